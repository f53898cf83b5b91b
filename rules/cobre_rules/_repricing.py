"""Finds a few overrides that put a penalty's prices between their bounds, and changes as few others as it can."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cobre import Penalty, Study
from cobre_rules._windows import Bools, Floats

RAISED = "priorities"
"""The tier of a price that no overlay can lower."""
_MARGIN = 1.1
_LISTED = 8
"""So many entities get a line each. Any more share one price, which replaces those that were right too."""


def round_between(floor: float, ceiling: float, upwards: bool) -> float:
    """A round price a little inside the bound that was crossed, and inside the other one too if there is room."""
    target = floor * _MARGIN if upwards else ceiling / _MARGIN
    if target <= 0:
        return 1.0 if upwards and ceiling > 1 else max(ceiling, 0.0) / 2 if upwards else 0.0
    step = 10.0 ** (math.floor(math.log10(target)) - 1)
    price = float(f"{(math.ceil if upwards else math.floor)(round(target / step, 9)) * step:.2g}")
    middles = (float(f"{(floor + ceiling) / 2:.{digits}g}") for digits in range(2, 16))
    return next((choice for choice in (price, *middles) if floor < choice < ceiling), price)


def repriced(
    study: Study, penalty: Penalty, cells: Bools, wrong: Bools, floor: Floats, ceiling: Floats
) -> list[dict[str, Any]]:
    """All arrays are (stages, entities). Only `cells` are looked at, and of those only where a price can fit."""
    tiers, price = study.tier(penalty), study.price(penalty)
    cells = cells & (np.maximum(floor, 0.0) < ceiling) & (tiers != RAISED)
    if not (wrong := wrong & cells).any():
        return []
    too_low, entries = price < ceiling, []
    at_the_top = np.isin(tiers, ("global", "default"))
    plain = all(len(study.segments(penalty, stage, entity)) == 1 for stage, entity in np.argwhere(cells).tolist())
    if plain and "global" in penalty.tiers and not penalty.fallback and (wrong & at_the_top).any():
        shared, when = cells & at_the_top, {}
    elif plain and "stage" in penalty.tiers and wrong.any(axis=0).sum() > _LISTED:
        shared, when = cells, {"stages": list(range(study.stage_count))}
    else:
        shared, when = np.zeros(cells.shape, dtype=bool), {}
    if (wrong & shared).any():
        value, fits = _one_for_most(study, penalty, shared, too_low[wrong & shared].mean() >= 0.5, floor, ceiling)
        if (shared & ~fits).any(axis=0).sum() < (wrong & shared).any(axis=0).sum():
            entries.append(when | {penalty.name: value})
            wrong = np.where(shared, ~fits, wrong)
            tiers = np.where(shared & bool(when), "stage", tiers)
            if not when and (wrong & ~at_the_top).any(axis=0).sum() > _LISTED:
                wrong = wrong & at_the_top  # the many that have prices of their own share one in the next call
    return entries + list(_by_entity(study, penalty, cells, wrong, too_low, floor, ceiling, tiers))


def _one_for_most(
    study: Study, penalty: Penalty, cells: Bools, upwards: bool, floor: Floats, ceiling: Floats
) -> tuple[Any, Bools]:
    """The price that suits the most cells, as a number or in $/MWh, and where it does."""
    rate = study.mwh_per_unit(penalty)
    # A price in $/MWh is refused where there is a limit and no energy, so any such cell must get a price of its own.
    can_convert = not (np.isnan(rate) & study.applies(penalty) & ~cells).any() and (rate[cells] > 0).any()
    best: tuple[Any, Bools] = 0.0, np.zeros(cells.shape, dtype=bool)
    for scale in [np.ones(cells.shape), *([rate] if can_convert else [])]:
        low, high = floor / scale, ceiling / scale
        usable = cells & (low < high)
        # The most intervals overlap just above one of their lower ends.
        lows, highs = np.sort(low[usable]), np.sort(high[usable])
        point = lows[np.argmax(np.searchsorted(lows, lows, side="right") - np.searchsorted(highs, lows, side="right"))]
        overlapping = usable & (low <= point) & (point < high)
        value = _inside(point, high[overlapping].min(), upwards)
        fits = usable & (low < value) & (value < high)
        if fits.sum() > best[1].sum():
            best = ({"per_mwh": value} if scale is rate else value), fits
    return best


def _inside(floor: float, ceiling: float, upwards: bool) -> float:
    return round_between(floor, ceiling, math.isinf(ceiling) or (upwards and math.isfinite(floor)))


def _by_entity(
    study: Study,
    penalty: Penalty,
    cells: Bools,
    wrong: Bools,
    too_low: Bools,
    floor: Floats,
    ceiling: Floats,
    tiers: Any,
) -> Iterator[dict[str, Any]]:
    over = study.entities(penalty.entity)
    for entity in np.flatnonzero(wrong.any(axis=0)).tolist():
        label = over.names[entity]
        who = {penalty.entity: label if label == over.records[entity].name else int(over.ids[entity])}
        stages, own = np.flatnonzero(wrong[:, entity]).tolist(), cells[:, entity]
        low, high, upwards = floor[:, entity], ceiling[:, entity], bool(too_low[stages, entity].mean() >= 0.5)
        now = study.price(penalty)[:, entity]
        everywhere = not (study.applies(penalty)[:, entity] & ~own).any() and low[own].max() < high[own].min()
        if "entity" in penalty.tiers and everywhere and "stage" not in tiers[stages, entity]:
            price = _kept_or_inside(now[own], low[own].max(), high[own].min(), upwards)
            yield who | {penalty.name: _like(study, penalty, stages[0], entity, price)}
        elif "stage" in penalty.tiers:
            while stages:  # each price takes all the stages that the lowest ceiling leaves room for
                top = high[stages].min()
                taken, stages = [t for t in stages if low[t] < top], [t for t in stages if low[t] >= top]
                price = _kept_or_inside(now[taken], low[taken].max(), top, upwards)
                yield who | {"stages": taken, penalty.name: _like(study, penalty, taken[0], entity, price)}


def _kept_or_inside(prices: Floats, floor: float, ceiling: float, upwards: bool) -> float:
    """An entity that only a shared price would put wrong keeps what it had."""
    kept = float(f"{prices.max():.6g}")
    return (
        kept
        if floor < kept < ceiling and floor < prices.min() and prices.max() < ceiling
        else _inside(floor, ceiling, upwards)
    )


def _like(study: Study, penalty: Penalty, stage: int, entity: int, price: float) -> Any:
    """Where there are segments, the new price is the last one's, and caps the others."""
    *first, _ = study.segments(penalty, stage, entity)
    return [*(own | {"cost": min(own["cost"], price)} for own in first), {"cost": price}] if first else price
