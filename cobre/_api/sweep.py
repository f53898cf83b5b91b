"""Retrains a case at each of several prices for one penalty, on the same scenarios."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import attrs

from cobre._api.explaining import chosen_entity
from cobre._api.loading import loaded, study_of
from cobre._api.run import run
from cobre._case.fields import Ref, Segment, frozen_prices
from cobre._case.model import Override
from cobre._errors import Faults, UsageError
from cobre._files import refuse_to_replace, write_json
from cobre._model.stage_lp import RESOURCE
from cobre._penalty import SYSTEM, Category, Penalty
from cobre._results.results import Results
from cobre._results.store import RESULTS_FORMAT, SWEEP, locked
from cobre._study.face import Study

_LOCK = ".cobre-sweep-lock"
_REAL = (RESOURCE, Category.RECOURSE.value)


def sweep(
    study: Study,
    name: str,
    prices: Sequence[float],
    entity: dict[str, Ref | None],
    out: Path | None,
    overwrite: bool,
    **settings: Any,
) -> dict[str, Any]:
    """Real cost is what is paid for fuel, contracts, deficit and excess: all but the prices that only steer."""
    parts = loaded(study)
    penalty, position = parts.resolved.penalty(name), chosen_entity(parts.resolved, name, entity)
    limits = set(keys_priced_by(study, name))
    if not any(study.applies(key)[:, slice(None) if position is None else position].any() for key in limits):
        raise UsageError(
            f"nothing here is priced by {name}, so its value changes nothing; name a limit that the case has"
        )
    if not any(limit.penalty in limits for lp in parts.built.lps for limit in lp.limits):
        raise UsageError(f"{name} prices no slack, so there is no violation to tabulate; name the penalty of a limit")
    if settings.get("scenarios") == 0:
        raise UsageError("a sweep measures violations in a simulation; ask for 1 or more scenarios")
    label = None if position is None else parts.resolved.labels[penalty.entity][position]
    with locked(out, _LOCK) if out else nullcontext():
        if out:
            refuse_to_replace(out / SWEEP, overwrite)
        points = []
        for price in sorted(set(prices)):
            with tempfile.TemporaryDirectory() as scratch:
                results = run(_repriced(study, name, price, position), scratch, **settings)
                points.append({"value": price} | _point(results, limits, label))
        result = _curve(study, penalty, label, points)
        if out:
            write_json(out / SWEEP, result)
    return result


def _curve(study: Study, penalty: Penalty, label: str | None, points: list[dict[str, Any]]) -> dict[str, Any]:
    clean = [point["value"] for point in points if point["violation_amount"] == 0]
    least = min(point["violation_amount"] for point in points)
    return {
        "format": RESULTS_FORMAT,
        "case": study.case.name,
        "penalty": penalty.name,
        "entity": label,
        "unit": penalty.unit,
        "amount_unit": penalty.amount_unit,
        "points": points,
        "cheapest_compliant": min(clean, default=None),
        "cheapest_least_violation": min(p["value"] for p in points if p["violation_amount"] <= least * (1 + 1e-6)),
    }


def keys_priced_by(study: Study, name: str) -> list[str]:
    """The penalty, and the directional ones that would otherwise shadow it."""
    return [name, *(other.name for other in study.penalties.values() if other.fallback == name)]


def _repriced(study: Study, name: str, price: float, position: int | None) -> Study:
    case = study.case
    settings = attrs.evolve(case.run, scenarios=case.run.scenarios or None)
    overrides = (
        *case.overrides,
        *(o for key in keys_priced_by(study, name) for o in overrides_at(study, key, price, position)),
    )
    return study_of(attrs.evolve(case, overrides=overrides, run=settings), loaded(study).host, Faults())


def overrides_at(study: Study, name: str, price: float, position: int | None) -> Iterator[Override]:
    """The price at the highest tier that the penalty has. A piecewise one gets it as its last segment and its cap."""
    penalty, origin = study.penalties[name], "--values"
    stages = tuple(range(study.stage_count)) if "stage" in penalty.tiers else None
    if penalty.entity == SYSTEM or (position is None and penalty.tiers == ("global",)):
        yield Override(stages=stages, penalties=frozen_prices({name: price}), origin=origin)
        return
    for entity in study.entities(penalty.entity).positions if position is None else [position]:
        value: Any = price
        if penalty.piecewise:
            *first, _ = loaded(study).resolved.cascade.segments(name, 0, entity)
            value = (*(Segment(min(segment.cost, price), segment.depth_mw) for segment in first), Segment(price))
        if penalty.entity != "constraint" or study.applies(name)[:, entity].any():  # a hard constraint stays hard
            number = study.entities(penalty.entity).ids[entity]
            yield Override(
                kind=penalty.entity, entity=number, stages=stages, penalties=frozen_prices({name: value}), origin=origin
            )


def _point(results: Results, limits: set[str], entity: str | None) -> dict[str, Any]:
    summary, broken = results.summary, results.table("violations")
    broken = broken[broken.penalty.isin(limits) & ((broken.entity == entity) | (entity is None))]
    return {
        "real_cost": sum(cost for term, cost in summary["costs"].items() if summary["cost_categories"][term] in _REAL),
        "violation_amount": float(broken.mean_amount.sum()),
        "bought_amount": float(broken.bought_amount.sum()),
        "simulated_cost": summary["simulated_cost"],
        "lower_bound": summary["lower_bound"],
        "convergence": summary["convergence"]["status"],
        "findings": [finding["rule"] for finding in summary["findings"]],
    }
