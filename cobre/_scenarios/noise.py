"""What a case says of its openings: how many, any that it gives, and how their noise is correlated."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import frozen

from cobre._case.grids import as_series
from cobre._case.model import Case
from cobre._case.periods import stage_periods
from cobre._errors import CaseError, Faults
from cobre._fitting.correlation import correlation_root
from cobre._limits import DRAWS, OPENINGS
from cobre._model.inputs import Correlated, correlate
from cobre._study.entities import Entities
from cobre._types import Bools, Floats, Ints

_USUAL_OPENINGS = 10
_KINDS = ("hydro", "bus", "source")


@frozen(eq=False)
class NoiseModel:
    """A noise vector runs over hydros, buses and sources; `parts` holds their slices. The tuples go by stage.

    `counts` openings are drawn, unless they are `given`. `listed` has the noise of the hydros whose inflow series are
    their openings, a row for each series, and NaN in every other slot.
    """

    parts: Mapping[str, slice]
    counts: tuple[int, ...]
    given: tuple[Floats, ...] | None
    listed: tuple[Floats, ...] | None
    periods: tuple[int, ...]
    roots: tuple[tuple[Correlated, ...], ...]
    method: str

    @property
    def width(self) -> int:
        return int(self.parts["source"].stop)

    def openings(self, seed: int) -> tuple[Floats, ...]:
        """Each stage's (openings, noise) array. Stages in one period draw the same ones."""
        by_stage = []
        for stage, count in enumerate(self.counts):
            if self.given is not None:
                noise = self.given[stage][:count]
            else:
                rng = np.random.default_rng([seed, 0, self.periods[stage]])
                noise = correlate(_standard(self, count, rng), self.roots[stage])
            by_stage.append(noise if self.listed is None else _joined(noise, self.listed[stage]))
        return tuple(by_stage)

    def recipe(self, stage: int) -> Floats:
        """What decides a stage's openings, other than the seed and the correlations."""
        count = self.counts[stage]
        drawn = [self.periods[stage], *self.method.encode()] if count > 1 else []
        own = np.array(drawn) if self.given is None else self.given[stage][:count].ravel()
        listed = np.empty(0) if self.listed is None else np.nan_to_num(self.listed[stage]).ravel()
        return np.concatenate([[count], own, listed])


def _joined(noise: Floats, listed: Floats) -> Floats:
    """Opening n goes with series n. Where their numbers differ, every opening goes with every series."""
    if len(noise) != len(listed):
        noise, listed = noise.repeat(len(listed), axis=0), np.tile(listed, (len(noise), 1))
    return np.where(np.isnan(listed), noise, listed)


def _standard(model: NoiseModel, count: int, rng: np.random.Generator) -> Floats:
    if model.method == "random":
        return rng.standard_normal((count, model.width))
    from scipy.special import ndtri
    from scipy.stats import qmc

    engine = {"latin_hypercube": qmc.LatinHypercube, "sobol": qmc.Sobol, "halton": qmc.Halton}[model.method]
    with warnings.catch_warnings(action="ignore"):  # Sobol points like a power of two, but any count is sound
        return np.asarray(ndtri(np.clip(engine(model.width, seed=rng).random(count), 1e-12, 1 - 1e-12)))


def build_noise(
    case: Case, entities: Mapping[str, Entities], random: Bools, listed: Sequence[Floats] | None
) -> NoiseModel:
    """`random` marks the (stages, slots) that take drawn or given noise."""
    ends = np.cumsum([0, *(len(entities[kind]) for kind in _KINDS)]).tolist()
    parts = {kind: slice(ends[i], ends[i + 1]) for i, kind in enumerate(_KINDS)}
    records = [record for kind in parts for record in entities[kind].records]
    has_given = any(record.noise for record in records)
    series = np.array([len(own) for own in listed] if listed else [1] * len(random))
    place = case.place_of("uncertainty.openings")
    counts = as_series(case.uncertainty.openings, len(random))
    if case.uncertainty.openings is None:
        counts[:] = 1 if has_given else np.where(series > 1, series, _USUAL_OPENINGS)
        for draw in (draw for record in records for draw in record.noise):
            counts[draw.stage] = max(counts[draw.stage], draw.opening + 1)
    if (counts % 1).any():
        raise CaseError(f"{place}: must be whole numbers; round them")
    OPENINGS.check(counts.max(), place)
    DRAWS.check(counts.sum() * len(records), place)
    needed = np.where(random.any(axis=1), counts, 1)
    joined = np.where(needed == series, needed, needed * series)
    OPENINGS.check(joined.max(), place)
    DRAWS.check(joined.sum() * len(records), place)
    return NoiseModel(
        parts=parts,
        counts=tuple(needed.astype(int).tolist()),
        given=_given_openings(records, counts.astype(int), random) if has_given else None,
        listed=None if listed is None else tuple(listed),
        periods=tuple(period.number for period in stage_periods(case)),
        roots=_roots(case, entities, parts),
        method=case.uncertainty.sampling,
    )


def _given_openings(records: Sequence[Any], counts: Ints, random: Bools) -> tuple[Floats, ...]:
    tree, faults = [np.full((count, len(records)), np.nan) for count in counts], Faults()
    for slot, record in enumerate(records):
        for draw in record.noise:
            if not 0 <= draw.opening < counts[draw.stage] or not math.isnan(tree[draw.stage][draw.opening, slot]):
                problem = f"opening {draw.opening} of stage {draw.stage} stands twice, or the stage has fewer"
                faults.add(f"{record.origin}.noise", f"{problem}; give each of its {counts[draw.stage]} once, from 0")
                break
            tree[draw.stage][draw.opening, slot] = draw.value
    for stage, openings in enumerate(tree):
        for opening, slot in np.argwhere(np.isnan(openings) & random[stage])[:1]:
            faults.add(f"{records[slot].origin}.noise", f"opening {opening} of stage {stage} is missing; add it")
    faults.raise_any()
    return tuple(np.nan_to_num(openings) for openings in tree)


def _roots(
    case: Case, entities: Mapping[str, Entities], parts: Mapping[str, slice]
) -> tuple[tuple[Correlated, ...], ...]:
    found = []
    for correlation in case.correlations:
        slots = parts[correlation.kind].start + np.array(
            [entities[correlation.kind].find(m) for m in correlation.members]
        )
        order = np.argsort(slots)
        root = correlation_root(np.array(correlation.matrix)[np.ix_(order, order)])
        found.append((correlation, Correlated(slots[order], root)))
    by_stage = []
    for stage in range(len(case.stages)):
        own = [pair for pair in found if stage in (pair[0].stages or ())]
        kinds = {correlation.kind for correlation, _ in own}
        chosen = own + [pair for pair in found if pair[0].stages is None and pair[0].kind not in kinds]
        slots_used = [slot for _, (slots, _) in chosen for slot in slots]
        if len(set(slots_used)) < len(slots_used):
            raise CaseError(f"{chosen[-1][0].origin}: an entity is in two correlations in stage {stage}; merge them")
        by_stage.append(tuple(root for _, root in chosen))
    return tuple(by_stage)
