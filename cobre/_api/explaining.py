"""Why a penalty has the value that it has."""

import math
from typing import Any

from attrs import frozen

from cobre._api.loading import loaded
from cobre._api.sources import Source
from cobre._case.fields import Ref
from cobre._errors import CaseError, UsageError
from cobre._penalty import SYSTEM, Penalty
from cobre._study.cascade import Candidate
from cobre._study.energy import mwh_in
from cobre._study.face import Study
from cobre._study.study import Resolved


@frozen
class Explanation:
    """The winning value for one entity and stage, and the values that it shadows, the nearest first.

    `key` is the key that gave the value: the symmetric one, where a directional cost falls back on it.
    `per_mwh` is the value in $/MWh, where that has a meaning. `conversion` says how a price that was written in
    $/MWh came into the penalty's own unit.
    """

    penalty: str
    entity: str
    stage: int
    unit: str
    value: float | list[dict[str, Any]] | None
    tier: str
    source: str
    key: str
    per_mwh: float | None
    shadowed: tuple[Candidate, ...]
    conversion: str | None = None


def explain(case: Study | Source, penalty: str, *, stage: int = 0, **entity: Ref | None) -> Explanation:
    """Name the entity by its kind, as in `explain(study, "some_cost", hydro="upper", stage=2)`."""
    parts = loaded(case)
    study, resolved = parts.study, parts.resolved
    declared = resolved.penalty(penalty)
    resolved.require_stage(stage)
    position = chosen_entity(resolved, penalty, entity)
    if not resolved.labels[declared.entity]:
        raise UsageError(f"{penalty} is priced by {declared.entity}, and this case has no {declared.entity}")
    if position is None and len(resolved.labels[declared.entity]) != 1:
        raise UsageError(f"{penalty} is priced by {declared.entity}; say which one with --{declared.entity}")
    position = position or 0
    winner, *shadowed = resolved.cascade.candidates(penalty, stage, position)
    per_mwh = float(study.price(penalty)[stage, position] / study.mwh_per_unit(penalty)[stage, position])
    return Explanation(
        *(penalty, resolved.labels[declared.entity][position], stage, unit_at(study, declared, position)),
        *(winner.value, winner.tier, winner.source, winner.key),
        per_mwh=None if math.isnan(per_mwh) else per_mwh,
        shadowed=tuple(shadowed),
        conversion=_conversion(study, declared, stage, position, resolved.cascade.per_mwh(penalty, stage, position)),
    )


def _conversion(study: Study, penalty: Penalty, stage: int, position: int, per_mwh: float | None) -> str | None:
    rate = float(study.mwh_per_unit(penalty)[stage, position])
    if per_mwh is None or math.isnan(rate):
        return None
    whose = (
        "the plant's own productivity"
        if penalty.productivity == "plant"
        else "the productivity of the river from this plant down"
    )
    formula = (
        f"{per_mwh:.12g} $/MWh x {rate:.6g} MWh for each {penalty.amount_unit} = {per_mwh * rate:.12g} {penalty.unit}"
    )
    return formula if mwh_in(penalty) else f"{formula}, by {whose}"


def unit_at(study: Study, penalty: Penalty, position: int) -> str:
    if penalty.entity == "constraint" and penalty.alias:
        constraint = study.constraints.records[position]
        return "$/unit" if constraint.total or constraint.penalty_basis == "per_unit" else penalty.unit
    return penalty.unit


def chosen_entity(study: Resolved, penalty: str, entity: dict[str, Ref | None]) -> int | None:
    """The position of the entity that a caller named for a penalty, if it named one."""
    kind = study.penalty(penalty).entity
    given = {key: reference for key, reference in entity.items() if reference is not None}
    if given.keys() - {kind}:
        cure = "name no entity" if kind == SYSTEM else f"name one with --{kind}"
        raise UsageError(f"{penalty} is priced by {kind}, not by {min(given.keys() - {kind})}; {cure}")
    try:
        return study.entities[kind].find(given[kind]) if given else None
    except CaseError as error:
        raise UsageError(str(error)) from None
