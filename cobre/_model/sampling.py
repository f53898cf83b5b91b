"""Paths through a Model. Every draw depends on the seed and on the path's own number alone."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from cobre._model.graph import Model, grouped
from cobre._model.inputs import correlate
from cobre._model.tree import Tree
from cobre._types import Floats, Ints

_PICKS, _FRESH, _REPLAY, _WITHIN = 1, 2, 3, 4
_DECK = 100
NO_OUTCOME = -1
"""In the place of an outcome, on a path that takes the mean of a node's openings."""


@frozen(eq=False)
class Series:
    """Inflows to replay, as (series, stages, hydros), NaN where the model applies. A label is a year or a number."""

    labels: tuple[int, ...]
    inflows: Floats


@frozen(eq=False)
class Scheme:
    """Where paths leave the openings: the slots of the noise that are drawn afresh, and the series to replay."""

    fresh: tuple[slice, ...] = ()
    series: Series | None = None

    @property
    def in_sample(self) -> bool:
        return not self.fresh and self.series is None


@frozen(eq=False)
class Paths:
    """Some paths, as arrays of (paths, steps, ...).

    `noise` is what a path meets, and `opening_noise` what it would have met in sample. `series` has the label of the
    series that it replays. `weights` is given where the paths do not count alike; its mean over them all is 1.
    """

    numbers: Sequence[int]
    outcomes: Ints
    nodes: Ints
    noise: Floats
    opening_noise: Floats
    replayed: Floats | None = None
    series: Ints | None = None
    weights: Floats | None = None


def names_along(model: Model, paths: Paths, step: int, rows: Ints) -> list[tuple[str, str]]:
    """The node and the outcome that some paths meet in one step, as the case names them."""
    futures = model.future_of[paths.nodes[rows, step - 1]] if step else np.full(len(rows), model.start)
    return [
        ("", "") if outcome == NO_OUTCOME else model.nodes[node].names[model.outcomes[future].openings[outcome]]
        for future, node, outcome in zip(futures, paths.nodes[rows, step], paths.outcomes[rows, step], strict=True)
    ]


@frozen(eq=False)
class Sampler:
    """`stream` seeds its draws. With a `tree`, path n is the tree's n-th.

    With `in_order` paths in all, they replay the series in turn, and each series counts the same.
    """

    model: Model
    scheme: Scheme
    stream: tuple[int, ...]
    tree: Tree | None = None
    in_order: int = 0

    def paths(self, numbers: Sequence[int], steps: int | None = None) -> Paths:
        """`steps` takes the paths of an endless model past its last stage. No series is replayed there."""
        listed = None if self.tree is None else self.tree.outcomes_to(np.array(numbers))
        futures, probabilities, by_step = np.full(len(numbers), self.model.start), np.ones(len(numbers)), []
        for step in range(steps or self.model.steps):
            outcomes = self._picks(step, futures, numbers) if listed is None else listed[:, step]
            nodes, noise, chances = self.model.draw(futures, outcomes)
            futures, probabilities = self.model.future_of[nodes], probabilities * chances
            by_step.append((outcomes, nodes, noise))
        outcomes, nodes, noise = (np.stack(part, axis=1) for part in zip(*by_step, strict=True))
        replayed, labels, weights = None, None, None if listed is None else probabilities * self.model.path_count
        if series := self.scheme.series:
            count = len(series.labels)
            chosen = np.array(numbers) % count if self.in_order else self._dealt(count, numbers, _REPLAY, 0)
            replayed, labels = series.inflows[chosen], np.array(series.labels)[chosen]
            replayed = np.pad(replayed, ((0, 0), (0, len(by_step) - replayed.shape[1]), (0, 0)), constant_values=np.nan)
            if self.in_order:
                replays = self.in_order // count + (chosen < self.in_order % count)
                weights = self.in_order / (count * replays)
        met = self._with_fresh_draws(noise, nodes, numbers) if self.scheme.fresh else noise
        return Paths(numbers, outcomes, nodes, met, noise, replayed, labels, weights)

    def _picks(self, step: int, futures: Ints, numbers: Sequence[int]) -> Ints:
        picks = np.empty(len(numbers), dtype=np.intp)
        for future, own in grouped(futures):
            probabilities, theirs = self.model.outcomes[future].probabilities, [numbers[path] for path in own]
            if (probabilities == probabilities[0]).all():
                picks[own] = self._dealt(len(probabilities), theirs, _PICKS, step)
                continue
            # Each path gets its own slice of (0, 1), and takes the outcome that holds a random point of that slice.
            within = np.array([self._rng(_WITHIN, step, number).random() for number in theirs])
            points = (self._dealt(_DECK, theirs, _PICKS, step) + within) / _DECK
            picks[own] = np.searchsorted(np.cumsum(probabilities)[:-1], points, side="right")
        return picks

    def _with_fresh_draws(self, noise: Floats, nodes: Ints, numbers: Sequence[int]) -> Floats:
        """Each stage has a draw of its own, as in sample, so that a policy meets the process that it trained on."""
        noise = noise.copy()
        for path, visited, number in zip(noise, nodes, numbers, strict=True):
            draws = self._rng(_FRESH, number).standard_normal(path.shape)
            for step, node in enumerate(visited):
                drawn = correlate(draws[step], self.model.nodes[node].inputs.correlations)
                for part in self.scheme.fresh:
                    path[step, part] = drawn[part]
        return noise

    def _dealt(self, count: int, numbers: Sequence[int], *stream: int) -> Ints:
        """Choices dealt like cards: each comes once in every `count` paths, in a fresh order each time."""
        if count == 1:
            return np.zeros(len(numbers), dtype=np.intp)
        decks = {deck: self._rng(*stream, deck).permutation(count) for deck in {number // count for number in numbers}}
        return np.array([decks[number // count][number % count] for number in numbers])

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([*self.stream, *stream])


def mean_path(model: Model) -> Paths:
    """The path through the likeliest nodes, each at the mean of its openings' noise."""
    nodes, future = [], model.futures[model.start]
    for _ in range(model.steps):
        nodes.append(max(future.edges, key=lambda edge: edge.probability).node)
        future = model.futures[model.nodes[nodes[-1]].future]
    noise = np.array([[model.nodes[node].probabilities @ model.nodes[node].noise for node in nodes]])
    return Paths([0], np.full((1, len(nodes)), NO_OUTCOME), np.array([nodes]), noise, noise)
