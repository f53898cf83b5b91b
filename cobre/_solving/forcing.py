"""Finds what forced the unavoidable part of a violation.

The stage is solved for the least violation at this one entity, on the terms of `avoidance`. The duals of that LP prove
that no less is possible. Whatever has a dual is a step of the proof, and so a cause; nothing else is.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from attrs import evolve

from cobre._lp.program import Solution, Status
from cobre._model.scene import Scene, Slacks, Subject
from cobre._policy.evidence import Trouble
from cobre._solving.avoidance import held_columns
from cobre._solving.problem import Problem
from cobre._solving.subjects import column_subjects, is_balance, row_subjects
from cobre._types import Ints

Role: TypeAlias = Literal["limit", "maximum", "minimum", "start", "input", "kept", "balance"]
_ROLES: tuple[Role, ...] = ("limit", "maximum", "minimum", "start", "input", "kept", "balance")
_ROW_ROLES = ("limit", "balance")
_NO_DUAL = 1e-9
_ROOM = 1e-9
_ENDED = 1e-6
_MOST_STEPS = 6


class Obstacle(NamedTuple):
    """Rows or columns that stand in the way. `value` is a column's, and `sign` the way in which it would help."""

    subject: Subject
    role: Role
    value: float | None
    sign: float


class Forcing:
    """`obstacles` is empty if the solver failed. Those at the violation's own entity come first in each role."""

    def __init__(self, problem: Problem, scene: Scene, subject: Subject, slacks: Slacks) -> None:
        lp = self._lp = problem.model.nodes[scene.node].lp
        self._columns, self._rows = column_subjects(lp, problem.model.labels), row_subjects(lp, problem.model.labels)

        # The other entities keep the share that the violations table gives them, so the least here is the table's too.
        caps = scene.values.copy()
        caps[slacks.fellows] = np.fmin(scene.unavoidable, scene.values)[slacks.fellows]
        self._capped = held_columns(lp)
        self._capped[slacks.fellows] = self._capped[slacks.columns] = True
        lower = lp.program.column_lower.copy()
        upper = np.where(self._capped, np.maximum(caps * (1 + _ROOM), lower), lp.program.column_upper)
        lower[lp.given] = upper[lp.given] = scene.values[lp.given]
        cost = np.zeros(len(lower))
        cost[slacks.columns] = slacks.weights / slacks.weights.max()
        self._program = evolve(lp.program, cost=cost, offset=0.0, column_lower=lower, column_upper=upper)
        self._session = problem.solver.open(self._program, Trouble())
        self._least = self._session.solve()
        self.failed = self._least.status is not Status.OPTIMAL
        self.obstacles = [] if self.failed else self._obstacles(subject)

    def _obstacles(self, broken: Subject) -> list[Obstacle]:
        found: dict[Subject, Obstacle] = {}
        row_duals, column_duals = self._least.row_duals, self._least.column_duals
        for row in np.flatnonzero(np.abs(row_duals) > _NO_DUAL).tolist():
            obstacle = Obstacle(self._rows[row], "balance" if is_balance(self._lp, row) else "limit", None, 1.0)
            found.setdefault(obstacle.subject, obstacle)
        # dual x value is a column's share of the proof, so the largest plants and stores are named first.
        shares = np.abs(column_duals * self._least.values)
        for column in sorted(np.flatnonzero(np.abs(column_duals) > _NO_DUAL).tolist(), key=lambda own: -shares[own]):
            subject, sign = self._columns[column], -float(np.sign(column_duals[column]))
            if subject != broken and (role := self._role(column, sign)):
                value = None if role == "kept" else float(self._least.values[column]) + 0.0
                found.setdefault(subject, Obstacle(subject, role, value, sign))
        return sorted(found.values(), key=lambda own: (_ROLES.index(own.role), own.subject[1:] != broken[1:]))

    def _role(self, column: int, sign: float) -> Role | None:
        """None for an amount that merely cannot be negative."""
        if column < len(self._lp.inputs):
            return "input"
        if column in self._lp.state_in:
            return "start"
        if sign > 0:
            return "kept" if self._capped[column] else "maximum"
        return "minimum" if self._program.column_lower[column] else None

    def easing(self, obstacle: Obstacle) -> float | None:
        """How far this obstacle alone must move, in every block, for the violation to end. None if no move does it.

        The least violation is convex in the move, so Newton's steps reach its zero from below:

            move += violation left / the sum of the obstacle's duals
        """
        if obstacle.role in ("kept", "balance"):
            return None
        subjects = self._rows if obstacle.role in _ROW_ROLES else self._columns
        places = np.array([place for place, subject in enumerate(subjects) if subject == obstacle.subject], np.intp)
        move, solution, found = 0.0, self._least, None
        for _ in range(_MOST_STEPS):
            if (rate := self._rate(obstacle, places, solution)) <= _NO_DUAL:
                break
            move += solution.objective / rate
            if not self._within_reach(obstacle, places, move):
                break
            self._move(obstacle, places, move)
            if (solution := self._session.solve()).status is not Status.OPTIMAL:
                break
            if solution.objective <= _ENDED * self._least.objective:
                found = move
                break
        self._move(obstacle, places, 0.0)
        return found

    def _rate(self, obstacle: Obstacle, places: Ints, solution: Solution) -> float:
        if obstacle.role in _ROW_ROLES:
            return float(np.abs(solution.row_duals[places]).sum())
        return float((-obstacle.sign * solution.column_duals[places]).clip(min=0).sum())

    def _within_reach(self, obstacle: Obstacle, places: Ints, move: float) -> bool:
        """A state or an input must stay in its range: a reservoir cannot start above its maximum, or below empty."""
        lp = self._lp
        if obstacle.role not in ("start", "input"):
            return True
        ranges = np.concatenate([places, lp.state_out[np.isin(lp.state_in, places)]])
        moved = self._program.column_lower[places[0]] + obstacle.sign * move
        return bool(lp.program.column_lower[ranges].min() <= moved <= lp.program.column_upper[ranges].max())

    def _move(self, obstacle: Obstacle, places: Ints, move: float) -> None:
        program = self._program
        if obstacle.role in _ROW_ROLES:
            self._session.set_row_bounds(places, program.row_lower[places] - move, program.row_upper[places] + move)
            return
        shift = obstacle.sign * move
        lower = program.column_lower[places] + shift * (obstacle.role != "maximum")
        upper = program.column_upper[places] + shift * (obstacle.role != "minimum")
        self._session.set_column_bounds(places, lower, upper)
