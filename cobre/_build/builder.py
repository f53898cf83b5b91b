"""Runs the families over the stages."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from attrs import frozen

from cobre._blame import blaming
from cobre._build.compile import compile_stage
from cobre._build.draft import Draft, Ranges
from cobre._build.families import InForce
from cobre._build.stage import NEGATIVE_INFLOW, Author, Stage, axis_over
from cobre._build.terms import Binder
from cobre._errors import Faults
from cobre._model.stage_lp import StageLP
from cobre._penalty import SYSTEM
from cobre._scenarios.process import Process
from cobre._study.face import Study
from cobre._study.study import Resolved
from cobre._types import Bools, Floats

_INPUTS = {"inflow": "hydro", "load": "bus", "availability": "source"}


@frozen(eq=False)
class Built:
    """The stage LPs and, for each penalty that prices something, where it does: a (stages, entities) array."""

    lps: tuple[StageLP, ...]
    applies: Mapping[str, Bools]
    unit_mismatches: tuple[str, ...]
    kinds_with_variables: frozenset[str]


class Builder:
    def __init__(self, study: Study, resolved: Resolved, process: Process, families: Sequence[InForce]) -> None:
        self._study, self._resolved, self._process, self._families = study, resolved, process, families
        self._binder = Binder(resolved)
        self._states_made: dict[str, list[tuple[str, bytes]]] = {}
        self._with_slacks: set[str] = set()
        self._counts_negatives = False
        self.building = False

    def drafts(self) -> Iterator[Draft]:
        handed = None
        for index in range(self._study.stage_count):
            draft = self._draft(index, handed, for_replays=True)
            handed = draft.handed_on()
            yield draft

    def stage(self, draft: Draft, author: Author) -> Stage:
        return Stage(self._study, self._resolved.cascade, self._binder, draft, author)

    def build(self) -> Built:
        self.building, lps = True, []
        applies: dict[str, Bools] = {}
        unpriced: dict[str, tuple[int, int]] = {}
        mismatches: dict[str, None] = {}
        kinds: set[str] = set()
        asked, has_hard_limits = False, bool(self._study.hard_families)
        for draft in self.drafts():
            lps.append(compile_stage(draft, self._resolved.labels))
            asked |= draft.asked_for_negatives
            has_hard_limits |= bool(lps[-1].blamable_rows.any())
            if asked and has_hard_limits and not self._counts_negatives:  # which no stage could know before
                self._counts_negatives = True
                return self.build()
            kinds.update(variable.axis.kind for variable in draft.variables.values())
            mismatches |= dict.fromkeys(draft.mismatches)
            for name, entities in draft.priced.items():
                if len(entities):
                    nowhere = np.zeros(self._study.price(name).shape, dtype=bool)
                    applies.setdefault(name, nowhere)[draft.index, entities] = True
            for name, entity in draft.unpriced.items():
                unpriced.setdefault(name, (draft.index, entity))
        faults = Faults()
        for name in sorted(set(self._study.hard_families) - self._with_slacks):
            place = self._study.case.place_of(f"families.{name}")
            faults.add(place, 'has no soft limit here to make "hard"; remove this setting')
        self._refuse_unpriced(unpriced, faults)
        self.building = False
        return Built(tuple(lps), applies, tuple(mismatches), frozenset(kinds))

    def for_any_start(self, lp: StageLP) -> StageLP:
        """A stage's LP as it would be whatever the initial state, and with no series to replay.

        Both of those decide which rows and slacks an LP can do without, and neither changes what a cut means. This is
        the LP that a policy knows its stage by.
        """
        if lp.index and not self._process.widened(lp.index):
            return lp
        columns = lp.state_in if lp.index else lp.state_out
        handed = _by_state(lp, lp.program.column_lower[columns], lp.program.column_upper[columns])
        return compile_stage(self._draft(lp.index, handed, for_replays=False), self._resolved.labels)

    def opened(self, first: StageLP) -> StageLP:
        """The first stage's LP, able to start from any state that it could hand on, as well as from its own."""
        lower = np.minimum(first.program.column_lower[first.state_out], first.initial_state)
        upper = np.maximum(first.program.column_upper[first.state_out], first.initial_state)
        draft = self._draft(0, _by_state(first, lower, upper), for_replays=True)
        self._refuse_unpriced({name: (0, entity) for name, entity in draft.unpriced.items()}, Faults())
        return compile_stage(draft, self._resolved.labels)

    def _draft(self, index: int, handed: Ranges | None, for_replays: bool) -> Draft:
        hours = self._resolved.block_hours[index]
        draft = Draft(index, hours[hours > 0], handed)
        ranges = self._process.ranges(index, for_replays)
        for (name, kind), ends in zip(_INPUTS.items(), ranges, strict=True):
            draft.add_input(name, axis_over(self._study.entities(kind)), *ends)
        if self._counts_negatives:
            least_m3s, most_m3s = ranges[0]
            draft.add_input(NEGATIVE_INFLOW, axis_over(self._study.hydros), (-most_m3s).clip(0), (-least_m3s).clip(0))
        for in_force in self._families:
            self._add(in_force, draft)
        return draft

    def _add(self, in_force: InForce, draft: Draft) -> None:
        name, stage = in_force.family.name, self.stage(draft, in_force.author)
        slacks_before, states_before = len(draft.slacks), len(draft.states)
        with blaming(in_force.author.plugin, f"in family {name!r} at stage {draft.index}"), np.errstate(all="ignore"):
            in_force.family.build(stage)
            states = [(key, state.axis.members.tobytes()) for key, state in draft.states.items()][states_before:]
            if states != (first := self._states_made.setdefault(name, states)):
                keys = [key for key, _ in first]
                raise ValueError(f"its states {keys} must be made in every stage, over the same entities")
        if len(draft.slacks) > slacks_before:
            self._with_slacks.add(name)

    def _refuse_unpriced(self, unpriced: Mapping[str, tuple[int, int]], faults: Faults) -> None:
        """`unpriced` has the first stage and entity at which each penalty was needed and had no price."""
        for name, (index, entity) in unpriced.items():
            penalty = self._study.penalties[name]
            label = self._resolved.labels[penalty.entity][entity]
            who = "the case" if penalty.entity == SYSTEM else f"{penalty.entity} {label!r}"
            faults.add(
                self._study.case.place_of("penalties"),
                f"{who} needs a price for {name} in stage {index}, and none is given; "
                f"set {penalty.fallback or name}, in {penalty.unit}",
            )
        faults.raise_any()


def _by_state(lp: StageLP, lower: Floats, upper: Floats) -> Ranges:
    ranges, first = {}, 0
    for group in lp.state_groups:
        own = slice(first, first + len(group.entities))
        ranges[group.name], first = (lower[own], upper[own]), own.stop
    return ranges
