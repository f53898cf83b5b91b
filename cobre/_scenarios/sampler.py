"""Draws the opening tree and the paths through it. Every draw depends on the seed and on its own number alone."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from attrs import frozen

from cobre._case.model import Sampling
from cobre._scenarios.noise import TRAINING, NoiseModel
from cobre._types import Floats, Ints

_TREE, _PICKS, _FRESH, _REPLAY = range(4)


@frozen(eq=False)
class Paths:
    """Some paths: arrays of (paths, stages, ...)."""

    numbers: Sequence[int]
    openings: Ints
    noise: Floats
    replayed_m3s: Floats | None


def draw_tree(model: NoiseModel, seed: int) -> tuple[Floats, ...]:
    """Each stage's (openings, noise) array. Stages in one period share their draws."""
    if model.given is not None:
        return tuple(openings[:count] for openings, count in zip(model.given, model.openings, strict=True))
    return tuple(
        _correlated(model, stage, _standard(model, count, np.random.default_rng([seed, _TREE, model.periods[stage]])))
        for stage, count in enumerate(model.openings)
    )


def _standard(model: NoiseModel, count: int, rng: np.random.Generator) -> Floats:
    if model.method == "random":
        return rng.standard_normal((count, model.width))
    from scipy.special import ndtri
    from scipy.stats import qmc

    engine = {"latin_hypercube": qmc.LatinHypercube, "sobol": qmc.Sobol, "halton": qmc.Halton}[model.method]
    with warnings.catch_warnings(action="ignore"):  # Sobol points like a power of two, but any count is sound
        return np.asarray(ndtri(np.clip(engine(model.width, seed=rng).random(count), 1e-12, 1 - 1e-12)))


def _correlated(model: NoiseModel, stage: int, independent: Floats) -> Floats:
    noise = independent.copy()
    for slots, root in model.roots[stage]:
        noise[..., slots] = independent[..., slots] @ root.T
    return noise


@frozen(eq=False)
class Sampler:
    """Paths for training or for simulation. With `enumerated`, path n is the n-th of the tree."""

    model: NoiseModel
    tree: tuple[Floats, ...]
    purpose: str
    sampling: Sampling
    seed: int
    enumerated: bool = False

    @property
    def path_count(self) -> int:
        return math.prod(self.model.openings)

    @property
    def in_sample(self) -> bool:
        return {self.sampling.inflow, self.sampling.load, self.sampling.sources} == {"in_sample"}

    def paths(self, numbers: Sequence[int]) -> Paths:
        openings = np.array([self._picks(stage, numbers) for stage in range(len(self.tree))]).T
        noise = np.stack([tree[picks] for tree, picks in zip(self.tree, openings.T, strict=True)], axis=1)
        schemes = {"hydro": self.sampling.inflow, "bus": self.sampling.load, "source": self.sampling.sources}
        if fresh := [self.model.parts[kind] for kind, scheme in schemes.items() if scheme == "out_of_sample"]:
            for path, number in zip(noise, numbers, strict=True):
                draws = self._rng(_FRESH, number).standard_normal((self.model.periods[-1] + 1, self.model.width))
                for stage, period in enumerate(self.model.periods):
                    drawn = _correlated(self.model, stage, draws[period])
                    for part in fresh:
                        path[stage, part] = drawn[part]
        replays = self.model.replays.get(self.purpose)
        replayed_m3s = None if replays is None else replays[self._dealt(len(replays), numbers, _REPLAY, 0)]
        return Paths(numbers, openings, noise, replayed_m3s)

    def _picks(self, stage: int, numbers: Sequence[int]) -> list[int]:
        count = self.model.openings[stage]
        if self.enumerated:
            below = math.prod(self.model.openings[stage + 1 :])
            return [number // below % count for number in numbers]
        return self._dealt(count, numbers, _PICKS, stage)

    def _dealt(self, count: int, numbers: Sequence[int], *stream: int) -> list[int]:
        """Choices dealt like cards: each comes once in every `count` paths, in a fresh order each time."""
        if count == 1:
            return [0] * len(numbers)
        decks = {deck: self._rng(*stream, deck).permutation(count) for deck in {number // count for number in numbers}}
        return [int(decks[number // count][number % count]) for number in numbers]

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, 1 + (self.purpose != TRAINING), self.sampling.seed or 0, *stream])
