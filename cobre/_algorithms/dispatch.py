"""Hands one step of a pass to the workers as tasks, and keeps what they learn for the next."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from attrs import define, field

from cobre._algorithms.sharing_out import parts_of, points_a_task, shares_of, tour_of
from cobre._algorithms.tasks import FindTangents, MakeCuts, OnCoarseLPs, Operate, Operation, cuts_from
from cobre._model.graph import grouped
from cobre._policy.cuts import Cut
from cobre._policy.evidence import Trouble
from cobre._policy.policy import COLD, Hints
from cobre._solving.worker import Lead, Learned, Points
from cobre._types import Floats, Ints
from cobre._workers.team import Team

_SIBLINGS_A_TASK = 25
_BASES_A_NODE = 4
"""Task i starts from the basis that task i mod this many last ended on. More would only take memory."""


@define
class Effort:
    """How many LPs were solved, and what went less than well."""

    solves: int = 0
    trouble: Trouble = field(factory=Trouble)


class Coarse(NamedTuple):
    """The stages from `from_stage` on have coarse LPs, with hints of their own."""

    from_stage: int
    hints: Hints


class Dispatch:
    """Updates `hints` and `effort` as it goes. With `coarse`, its tasks go to the workers' coarse problem.

    Where a backward step has too few points to make `tasks_wanted` tasks, it shares out their openings too.
    """

    def __init__(
        self,
        team: Team,
        hints: Hints,
        tasks_wanted: int = 1,
        effort: Effort | None = None,
        coarse: Coarse | None = None,
    ) -> None:
        self.team, self.hints, self.effort = team, hints, effort or Effort()
        self._model, self._tasks_wanted, self._coarse = team.worker.model, tasks_wanted, coarse
        self._per_task = points_a_task(self._model)
        self._tours: dict[int, Ints] = {}

    @property
    def is_large(self) -> bool:
        """Whether one point is work enough for a task."""
        return self._per_task == 1

    def operate(
        self,
        nodes: Ints,
        points: Points,
        noise: Floats,
        replayed: Floats | None = None,
        planned: Floats | None = None,
        fewest_a_task: int = 1,
        ranks: Ints | None = None,
    ) -> Operation:
        """A row for each point. With `ranks`, a task takes a run of points in that order."""
        shares = [
            (node, lane, share)
            for node, own in grouped(nodes)
            for lane, share in enumerate(self._shares(own, fewest_a_task, ranks))
        ]
        tasks = [
            Operate(
                self._lead(node, lane), points[share], noise[share], rows_of(replayed, share), rows_of(planned, share)
            )
            for node, lane, share in shares
        ]
        parts = self._run(tasks, [lane for _, lane, _ in shares])
        in_order = np.argsort(np.concatenate([share for _, _, share in shares]))
        return Operation(*(np.concatenate(column)[in_order] for column in zip(*parts, strict=True)))

    def _shares(self, rows: Ints, fewest_a_task: int, ranks: Ints | None) -> list[Ints]:
        if ranks is None:
            return shares_of(rows, max(self._per_task, fewest_a_task))
        per_task = min(math.ceil(len(rows) / self._tasks_wanted), _SIBLINGS_A_TASK)
        return shares_of(rows[np.argsort(ranks[rows])], per_task)

    def cuts_at(self, future: int, points: Points, rough: bool = False) -> list[tuple[Cut, float]]:
        """A cut at each point, with its value there."""
        nodes = [edge.node for edge in self._model.futures[future].edges]
        tours = [self.tour(node) for node in nodes]
        shares = shares_of(np.arange(len(points)), self._per_task)
        parts = parts_of(tours, self._tasks_wanted // max(len(shares), 1) if self.is_large else 1)
        if not parts:
            whole = [
                MakeCuts(future, [self._lead(node, lane, rough) for node in nodes], tours, points[share], rough)
                for lane, share in enumerate(shares)
            ]
            return [cut for cuts in self._run(whole, range(len(whole)), rough) for cut in cuts]
        pieces = [(points[share], edge, openings) for share in shares for edge, openings in parts]
        tasks = [
            FindTangents(future, edge, self._lead(nodes[edge], lane, rough), openings, own, rough)
            for lane, (own, edge, openings) in enumerate(pieces)
        ]
        tangents = iter(self._run(tasks, range(len(tasks)), rough))
        return [
            cut
            for share in shares
            for cut in cuts_from(self.team.worker, future, points[share], [next(tangents) for _ in parts])
        ]

    def tour(self, index: int) -> Ints:
        if index not in self._tours:
            node = self._model.nodes[index]
            self._tours[index] = tour_of(node.inputs.moves(node.noise))
        return self._tours[index]

    def _hints_of(self, node: int) -> Hints:
        coarse = self._coarse
        return coarse.hints if coarse and self._model.nodes[node].stage >= coarse.from_stage else self.hints

    def _lead(self, node: int, lane: int, rough: bool = False) -> Lead:
        hints, lane = self._hints_of(node), lane % _BASES_A_NODE
        starts, keys = hints.starts, ((node, lane, int(rough)), (node, lane, 0), (node, 0, 0))
        return Lead(node, hints.dormant.get(node), next((starts[key] for key in keys if key in starts), COLD))

    def _run(self, tasks: Sequence[Any], lanes: Sequence[int], rough: bool = False) -> list[Any]:
        answers: list[tuple[Any, list[Learned]]] = self.team.map(
            [OnCoarseLPs(task) for task in tasks] if self._coarse else tasks
        )
        for lane, (_, lessons) in zip(lanes, answers, strict=True):
            for (node, dormant, start), solves, trouble in lessons:
                assert dormant is not None
                hints = self._hints_of(node)
                hints.starts[node, lane % _BASES_A_NODE, int(rough)] = start
                hints.dormant[node] = dormant & hints.dormant.get(node, dormant)
                self.effort.solves += solves
                self.effort.trouble.add(trouble)
        return [result for result, _ in answers]


def rows_of(table: Floats | None, rows: Ints) -> Floats | None:
    return None if table is None else table[rows]
