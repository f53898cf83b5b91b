"""Prices that are aimed at an entity, a stage or a method, and that price nothing."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from cobre import Breach, Study
from cobre_rules._slips.facts import changes, from_json
from cobre_rules._slips.telling import Found, at, figure, in_setting, told
from cobre_rules._windows import Bools

_ADDED_INFLOW = "inflow_nonnegativity_cost"


class _Aim(NamedTuple):
    """A price as the case gives it. No position stands for every entity, and no stages for every stage."""

    penalty: str
    position: int | None
    stages: tuple[int, ...] | None
    price: object
    origin: str


def unused_price(study: Study, *, list_length: int) -> Breach | None:
    """A price that is aimed at one entity or at some stages should have a limit to price there.

    A general list of prices is normal, and is left alone: `[penalties]`, a price that every entity gets, and any list
    of `list_length` prices or more. The exception is `inflow_nonnegativity_cost`, which needs its method.

    Bad:  outflow_violation_below_cost on a plant with no min_outflow_m3s.
    Good: the same on the plant that has one.
    """
    aims = list(_aims(study, list_length))
    return told("Prices nothing", (*_without_method(study), *_idle(study, aims), *_outranked(study, aims)))


def _without_method(study: Study) -> Iterator[Found]:
    method = study.case.uncertainty.inflow_non_negativity
    price = study.global_price(_ADDED_INFLOW) if _ADDED_INFLOW in study.penalties else None
    key = f"penalties.{_ADDED_INFLOW}"
    if price is not None and not method.endswith("penalty"):
        problem = f'and no inflow is bought under "{method}"; {_cure(_ADDED_INFLOW, "hydro")}'
        overriding = [own.origin for own in study.case.overrides if _ADDED_INFLOW in own.penalties and not own.kind]
        yield (
            at(overriding[-1], _ADDED_INFLOW, problem, price) if overriding else in_setting(study, key, problem, price)
        )


def _cure(name: str, kind: str) -> str:
    if name == _ADDED_INFLOW:
        return 'set uncertainty.inflow_non_negativity = "penalty", or remove the price'
    if kind == "constraint":
        return "give it in a stage where the constraint holds, which for a total is the last stage of its sum"
    return "give the limit that it prices, aim it elsewhere, or remove it"


def _aims(study: Study, list_length: int) -> Iterator[_Aim]:
    @cache
    def named(key: str, kind: str | None) -> str | None:
        aliases = (name for name, own in study.penalties.items() if (own.alias, own.entity) == (key, kind))
        return key if key in study.penalties else next(aliases, None)

    for over in map(study.entities, study.case.PLURALS):
        for position, record in enumerate(over.records):
            # A constraint's own price goes with it: if that holds nowhere, `unused-input` says so.
            if len(record.penalties) < list_length and over.kind != "constraint":
                for key, price in record.penalties.items():
                    yield _Aim(named(key, over.kind) or key, position, None, price, f"{record.origin}.penalties")
    entries = [(own, own.penalties) for own in study.case.overrides] + [(own, own.values) for own in changes(study)]
    for entry, prices in entries:
        for key, price in prices.items() if len(prices) < list_length else ():
            if name := named(key, entry.kind):
                for aimed_at in _positions(study, entry.kind, entry.entity):
                    yield _Aim(name, aimed_at, entry.stages, price, entry.origin)


def _positions(study: Study, kind: str | None, entity: str | int | None) -> list[int | None]:
    """A constraint with for_each stands for every one that is made from it."""
    if kind is None or entity is None:
        return [None]
    over = study.entities(kind)
    if kind != "constraint":
        return [over.find(entity)]
    return [i for i, own in enumerate(over.records) if entity in (own.written_as, own.name, over.ids[i])]


def _in_use(study: Study, name: str) -> Bools:
    """Where a penalty prices something, or one that falls back on it does."""
    heirs = [own.name for own in study.penalties.values() if name in (own.name, own.fallback)]
    return np.asarray(np.any([study.applies(heir) for heir in heirs], axis=0))


def _idle(study: Study, aims: list[_Aim]) -> Iterator[Found]:
    by_penalty = defaultdict(list)
    for aim in aims:
        if aim.position is not None or aim.stages is not None:
            by_penalty[aim.penalty].append(aim)
    for name, own in by_penalty.items():
        in_use, kind = _in_use(study, name), study.penalties[name].entity
        aimed_at = {aim.position for aim in own} - {None}
        is_for_all = kind != "constraint" and 1 < len(aimed_at) == in_use.shape[1] and in_use.any()
        # The rows of a table are judged together, for each entity: it is usual to give a price for every stage.
        entries = defaultdict(list)
        for aim in () if is_for_all else own:
            is_a_row = aim.origin[-1:].isdigit()
            entries[aim.origin.rpartition(": ")[0] if is_a_row else aim.origin, aim.position].append(aim)
        for (_, position), rows in entries.items():
            where = in_use if position is None else in_use[:, position]
            stages = sorted({stage for aim in rows for stage in aim.stages or range(study.stage_count)})
            if not where[stages].any():
                who = "the case" if position is None else f"{kind} {study.entities(kind).names[position]!r}"
                when = f" in stage {', '.join(map(str, stages[:5]))}{', ...' * (len(stages) > 5)}" * bool(where.any())
                problem = f"{_shown(rows[0])} prices nothing, since {who} has no such limit{when}; {_cure(name, kind)}"
                yield at(rows[0].origin, f"{name} of {who}{when}", problem, penalty=name)


def _outranked(study: Study, aims: list[_Aim]) -> Iterator[Found]:
    """A global price in an overlay, where every entity that has the limit keeps a price of its own."""
    for aim in aims:
        penalty = study.penalties[aim.penalty]
        is_global = aim.position is None and aim.stages is None and aim.origin.endswith("[penalties]")
        if is_global and not penalty.fallback and not from_json(aim.origin):
            in_use = _in_use(study, aim.penalty)
            if in_use.any() and np.isin(study.tier(aim.penalty)[in_use], ("entity", "stage")).all():
                problem = (
                    f"{_shown(aim)} is a global price, and every {penalty.entity} that has the limit keeps a price of "
                    f"its own; set it in [[overrides]], for each {penalty.entity}"
                )
                yield at(aim.origin, aim.penalty, problem, penalty=aim.penalty)


def _shown(aim: _Aim) -> str:
    return f"{aim.penalty} = {figure(aim.price)}" if isinstance(aim.price, int | float) else aim.penalty
