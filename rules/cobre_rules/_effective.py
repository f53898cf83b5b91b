"""What prices do once they are on one scale: their order in $/MWh, and their range in the objective."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cobre import HM3_PER_M3S_HOUR, Breach, Category, Entities, Penalty, Rule, Study
from cobre_rules._ordering import DEFICIT, STORAGE, Floats

_FILLING = "filling_target_violation_cost"
_LESS_WITHDRAWN = "water_withdrawal_violation_neg_cost"
_LESS_EVAPORATED = "evaporation_violation_neg_cost"
_NO_SOURCE = ("stranded_water_cost",)
_FLOW_MINIMA = ("outflow_violation_below_cost", "turbined_violation_below_cost")
_MARGIN = 1.1
_ROUNDING = 1e-12


class _Bound(NamedTuple):
    """What a price must stay above or below, in its own unit, by stage and entity. NaN where there is no bound."""

    values: Floats
    against: str
    effect: str
    is_floor: bool = True
    hides_shortage: bool = False


class _River:
    """What one m3/s, released for an hour at each hydro, can save on its way down: (stages, hydros) arrays in $."""

    def __init__(self, study: Study) -> None:
        self._below = study.hydros.downstream
        own_mw = np.nan_to_num(study.mwh_per_unit("turbined_violation_below_cost"))
        deficit = np.nan_to_num(study.price(DEFICIT))[:, study.hydros.bus]
        minima = np.array([_price_in_force(study, name) for name in _FLOW_MINIMA])
        withdrawal = np.where(study.hydros.withdrawal_m3s > 0, _price_in_force(study, _LESS_WITHDRAWN), 0.0)
        passing = own_mw * (deficit + _price_in_force(study, "generation_violation_below_cost")) + minima.sum(axis=0)
        self.deficit = self._down(own_mw * deficit, 0.0)
        self.dearest_limit = self._down(0.0, np.maximum(minima.max(axis=0), withdrawal))
        self.everything = self._down(passing, withdrawal)

    def _down(self, added: Floats | float, instead: Floats | float) -> Floats:
        """At each plant the water earns `added` and flows on, or earns `instead` and stops."""
        total: Floats = np.maximum(added, instead)
        for _ in self._below:
            longer = np.maximum(added + np.where(self._below >= 0, total[:, self._below], 0.0), instead)
            if (longer == total).all():
                break
            total = longer
        return total


def _price_in_force(study: Study, name: str) -> Floats:
    return np.where(study.applies(name), study.price(name), 0.0)


def _per_flow_unit(penalty: Penalty) -> float:
    """What turns $/(m3/s·h) into the unit of a price on water; NaN for a price on anything else."""
    if penalty.entity == "hydro" and penalty.amount_unit == "hm3":
        return 1 / HM3_PER_M3S_HOUR
    return 1.0 if penalty.entity == "hydro" and penalty.amount_unit.startswith("m3/s") and penalty.hourly else np.nan


def _dearest_by_bus(study: Study, sellers: Entities, prices: Floats, offered: NDArray[np.bool_]) -> Floats:
    dearest = np.full((study.stage_count, len(study.buses)), np.nan)
    np.fmax.at(dearest.T, sellers.bus, np.where(offered & sellers.in_service, prices, np.nan).T)
    return dearest


def _dearest_thermal(study: Study) -> Floats:
    plants = study.thermals
    costs = plants.by_block("cost_per_mwh").max(axis=1)
    return _dearest_by_bus(study, plants, costs, plants.max_generation_mw > plants.min_generation_mw)


def _deficit_bounds(study: Study) -> Iterator[_Bound]:
    deals = study.contracts
    sold = (deals.direction == "export") & (deals.max_mw > deals.min_mw)
    revenue = _dearest_by_bus(study, deals, -deals.by_block("price_per_mwh").min(axis=1), sold)
    yield _Bound(_dearest_thermal(study), "a thermal at", "load would be shed before that thermal runs")
    yield _Bound(revenue, "an export at", "load would be shed to sell power", hides_shortage=True)


def _must_refill(study: Study) -> NDArray[np.bool_]:
    """The lakes that start the study below their minimum storage, in the first stage."""
    first = np.arange(study.stage_count)[:, None] == 0
    return np.asarray(
        first & study.applies(STORAGE) & (study.hydros.initial_storage_hm3 < study.hydros.min_storage_hm3)
    )


def _bounds(study: Study, penalty: Penalty, river: _River) -> Iterator[_Bound]:
    """A slack that supplies water or energy belongs above deficit; any other limit, between thermals and deficit."""
    over = study.entities(penalty.entity)
    bus, rate = over.positions if over.kind == "bus" else over.bus, study.mwh_per_unit(penalty)
    per_flow = _per_flow_unit(penalty)
    on_river = not math.isnan(per_flow) and penalty.productivity == "river"
    deficit = np.where(rate > 0, river.deficit * per_flow, np.nan) if on_river else study.price(DEFICIT)[:, bus] * rate
    supplies = np.full(rate.shape, penalty.physical and penalty.fallback is None)
    if penalty.name == _LESS_WITHDRAWN:  # where water is returned, this slack returns more without limit
        supplies = over.withdrawal_m3s < 0
    effect = "this slack would serve load before any is shed"
    yield _Bound(np.where(supplies, deficit, np.nan), "a deficit of", effect, hides_shortage=True)
    if on_river:
        # A tie leaves the slack no cheaper, and is common where one price serves every limit.
        limit = river.dearest_limit * per_flow * (1 - 2 * _ROUNDING)
        limit = np.where((supplies | (penalty.name == _LESS_EVAPORATED)) & (limit > 0), limit, np.nan)
        effect = "this slack would supply the water for that limit"
        yield _Bound(limit, "a minimum flow or withdrawal downriver at", effect, hides_shortage=True)
    if on_river and penalty.name != STORAGE:
        floor = np.where(supplies & _must_refill(study), _price_in_force(study, STORAGE), np.nan)
        floor *= HM3_PER_M3S_HOUR * per_flow * (1 - 2 * _ROUNDING)
        effect = "this slack would refill the lake, and hide that it is below its minimum"
        yield _Bound(floor, "a minimum storage at", effect, hides_shortage=True)
    if penalty.category == Category.VIOLATION:
        effect = "load would be shed to keep this limit"
        yield _Bound(np.where(supplies, np.nan, deficit), "a deficit of", effect, is_floor=False)
        if penalty.name != _FILLING:
            thermal = np.where(supplies, np.nan, _dearest_thermal(study)[:, bus] * rate)
            yield _Bound(thermal, "a thermal at", "it would be broken before that thermal runs")


def _is_on_a_bus(study: Study, kind: str) -> bool:
    return kind == "bus" or (kind != "system" and bool(np.all(getattr(study.entities(kind), "bus", -1) >= 0)))


def _ranked(study: Study) -> Iterator[tuple[Penalty, list[_Bound], Floats]]:
    """Each penalty that has a place in the order, its bounds, and the most that a unit of its slack can save."""
    river = _River(study)
    for name, penalty in sorted(study.penalties.items()):
        if name in _NO_SOURCE or not study.applies(name).any():
            continue
        unknown = np.full(study.price(name).shape, np.nan)
        if name == DEFICIT:
            yield penalty, list(_deficit_bounds(study)), unknown
        elif penalty.category in (Category.VIOLATION, Category.LAST_RESORT) and (_is_on_a_bus(study, penalty.entity)):
            saves = river.everything * _per_flow_unit(penalty) if penalty.entity == "hydro" else unknown
            bounds = list(_bounds(study, penalty, river))
            yield penalty, bounds, np.where(np.isnan(bounds[0].values), np.nan, saves)


def _round_between(floor: float, ceiling: float, upwards: bool) -> float:
    """A round price a little inside the bound that was crossed, and inside the other one too if there is room."""
    target = floor * _MARGIN if upwards else ceiling / _MARGIN
    if target <= 0:
        return 1.0 if upwards else 0.0
    step = 10.0 ** (math.floor(math.log10(target)) - 1)
    price = float(f"{(math.ceil if upwards else math.floor)(round(target / step, 9)) * step:.2g}")
    middles = (float(f"{(floor + ceiling) / 2:.{digits}g}") for digits in range(2, 16))
    return next((choice for choice in (price, *middles) if floor < choice < ceiling), price)


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


class _Inversion(NamedTuple):
    rank: tuple[bool, float]
    pairs: int
    sentence: str
    worst: dict[str, Any]


def _inversions(study: Study, penalty: Penalty, bounds: list[_Bound], saves: Floats) -> Iterator[_Inversion]:
    over, applies = study.entities(penalty.entity), study.applies(penalty)
    price, rate = study.price(penalty), study.mwh_per_unit(penalty)
    floor = np.fmax.reduce([np.full(price.shape, -np.inf), saves, *(b.values for b in bounds if b.is_floor)])
    ceiling = np.fmin.reduce([np.full(price.shape, np.inf), *(b.values for b in bounds if not b.is_floor)])
    floor, ceiling = np.where(applies, floor, -np.inf), np.where(applies, ceiling, np.inf)
    told = ~applies
    for bound in bounds:
        high, low = (price, bound.values) if bound.is_floor else (bound.values, price)
        inverted = ~told & (high <= low + _ROUNDING * np.abs(low))
        if not inverted.any():
            continue
        told = told | inverted
        ratio = np.where(inverted, low / np.maximum(high, _ROUNDING), -np.inf)
        at = stage, entity = np.unravel_index(ratio.argmax(), ratio.shape)
        one_price = floor.max() < ceiling.min()
        whose = slice(None) if one_price else entity
        suggested = _round_between(floor[:, whose].max(), ceiling[:, whose].min(), bound.is_floor)
        scale, unit = (rate[at], "$/MWh") if rate[at] > 0 else (1.0, penalty.unit)
        worth = f", worth {_amount(price[at] / scale)} $/MWh," if unit != penalty.unit else ""
        count, name = int(inverted.sum()), over.names[entity]
        yield _Inversion(
            (bound.hides_shortage, float(ratio[at])),
            count,
            f"{penalty.name} at {over.kind} {name!r} in stage {stage} is {price[at]:g} {penalty.unit}{worth} against "
            f"{bound.against} {_amount(bound.values[at] / scale)} {unit}: {bound.effect} (the worst of {count}). "
            f"{'Raise' if bound.is_floor else 'Lower'} it to {suggested:.15g}"
            + ("." if one_price else f" there; no one price suits every {over.kind}."),
            {"penalty": penalty.name, over.kind: name, "id": over.ids[entity], "stage": stage, "value": price[at]}
            | {"per_mwh": price[at] / rate[at], "against_per_mwh": bound.values[at] / rate[at], "suggested": suggested},
        )


def effective_ordering(study: Study) -> Breach | None:
    """In $/MWh, dead volume and made water must cost more than deficit, and other limits less, but more than fuel.

    Only the limits that a plant has are counted. Water is worth what the whole river below it can generate.

    Bad:  storage_violation_below_cost = 1e4 above 1.3 MW per m3/s, which is 27.7 $/MWh, with deficit at 5000.
    Good: storage_violation_below_cost = 5e6, which is 13,846 $/MWh.
    """
    found = [inversion for ranked in _ranked(study) for inversion in _inversions(study, *ranked)]
    if not found:
        return None
    found.sort(key=lambda inversion: inversion.rank, reverse=True)
    count = sum(inversion.pairs for inversion in found)
    lead = f"In $/MWh, {count} price(s), counted by entity and stage, are out of order."
    return Breach(count, "\n  ".join([lead, *(inversion.sentence for inversion in found)]), found[0].worst)


def price_range(study: Study, *, max_ratio: float) -> Breach | None:
    """The largest cost in a stage's objective must not dwarf the smallest, or a solver loses the small one in rounding.

    A price per hour counts for the stage's hours. A last-resort price counts only if the case sets it.

    Bad:  storage_violation_below_cost = 1e13, with spillage_cost = 0.001.
    Good: storage_violation_below_cost = 5e6.
    """
    hours = study.hours[:, None]
    costs = {"cost_per_mwh": np.abs(study.thermals.cost_per_mwh) * study.thermals.in_service * hours}
    for name, penalty in sorted(study.penalties.items()):
        chosen = study.tier(name) != "default" if penalty.category == Category.LAST_RESORT else True
        costs[name] = np.abs(_price_in_force(study, name)) * chosen * (hours if penalty.hourly else 1.0)
    largest = np.array([cost.max(axis=1, initial=0.0) for cost in costs.values()])
    smallest = np.array([cost.min(axis=1, initial=np.inf, where=cost > 0) for cost in costs.values()])
    ratio = largest.max(axis=0) / smallest.min(axis=0)
    if not (strained := ratio > max_ratio).any():
        return None
    stage, keys = int(ratio.argmax()), list(costs)
    dear, cheap = keys[largest[:, stage].argmax()], keys[smallest[:, stage].argmin()]
    return Breach(
        strained.sum(),
        f"In the objective of stage {stage}, {dear} is {ratio[stage]:.2g} times {cheap}. Beyond {max_ratio:g}, a "
        "solver may ignore the small price, slow down or fail. Lower the first, or raise the second.",
        {"stage": stage, "largest": dear, "smallest": cheap, "ratio": ratio[stage]},
    )


RULES = [
    Rule("effective-ordering", effective_ordering),
    Rule("price-range", price_range, options={"max_ratio": 1e10}),
]
