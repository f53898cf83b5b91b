"""What to do about a node that has no solution: find how its state should have differed, or ease its cuts."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cobre._lp.program import LinearProgram, Status
from cobre._policy.cuts import CutPool, Reasons
from cobre._policy.evidence import Trouble
from cobre._solving.problem import Problem
from cobre._types import Floats

_BINDS = 1e-9


class Distance(NamedTuple):
    """How far a state is from the nearest one that has a solution. It is convex, and these are its slopes."""

    value: float
    by_given: Floats
    by_memory: Floats
    reasons: Reasons


class Elastic:
    """A node's LP under its feasibility cuts, with no costs but those of two kinds of stretch:

        incoming state + up - down = the state that was handed over
        - slopes . outgoing state + ease >= level,  for each feasibility cut

    It stretches the state if `moves_state`, and else the cuts.
    """

    def __init__(self, problem: Problem, index: int, pool: CutPool, moves_state: bool) -> None:
        self._node, self._pool = problem.model.nodes[index], pool
        lp, program = self._node.lp, self._node.lp.program
        self._hard_limits = lp.hard_limits(problem.model.labels)
        self._cuts = np.flatnonzero(pool.for_feasibility)
        (height, width), states, cuts = program.matrix.shape, len(lp.state_in), len(self._cuts)
        self._links, self._cut_rows = height + np.arange(states), height + states + np.arange(cuts)
        self._eases = width + 2 * states + np.arange(cuts)

        added = sparse.lil_array((states + cuts, width + 2 * states + cuts))
        own = np.arange(states)
        added[own, lp.state_in], added[own, width + own], added[own, width + states + own] = 1.0, 1.0, -1.0
        if cuts:
            added[states:, lp.state_out] = -pool.by_state[self._cuts]
            added[states + np.arange(cuts), self._eases] = 1.0
        widened = sparse.hstack([program.matrix, sparse.csr_array((height, 2 * states + cuts))])
        room = np.repeat([np.inf, 0.0] if moves_state else [0.0, np.inf], [2 * states, cuts])
        elastic = LinearProgram(
            cost=np.concatenate([np.zeros(width), np.ones(len(room))]),
            column_lower=np.concatenate([program.column_lower, np.zeros(len(room))]),
            column_upper=np.concatenate([program.column_upper, room]),
            matrix=sparse.csr_array(sparse.vstack([widened, added], format="csr")),
            row_lower=np.concatenate([program.row_lower, np.zeros(states + cuts)]),
            row_upper=np.concatenate([program.row_upper, np.zeros(states), np.full(cuts, np.inf)]),
        )
        self._session = problem.solver.open(elastic, Trouble())

    def distance(self, given: Floats, levels: Floats) -> Distance | Status:
        """INFEASIBLE says that no state has a solution under these inputs."""
        self._fix(given, levels)
        if (solution := self._session.solve()).status is not Status.OPTIMAL:
            return solution.status
        node, duals = self._node, solution.row_duals
        binds = np.abs(duals) > _BINDS
        reasons = {(node.stage, name) for name, rows in self._hard_limits.items() if binds[rows].any()}
        reasons.update(*(self._pool.reasons[cut] for cut in self._cuts[binds[self._cut_rows]].tolist()))
        return Distance(
            value=solution.objective,
            by_given=np.concatenate([solution.column_duals[: len(node.lp.inputs)], duals[self._links]]),
            by_memory=duals[self._cut_rows] @ self._pool.by_memory[self._cuts],
            reasons=tuple(sorted(reasons)),
        )

    def eased(self, given: Floats, levels: Floats) -> Floats:
        """`levels`, with the feasibility cuts lowered as little as gives a solution; without them if nothing does."""
        self._fix(given, levels)
        solution, eased = self._session.solve(), levels.copy()
        eased[self._cuts] -= (
            solution.values[self._eases] * (1 + _BINDS) if solution.status is Status.OPTIMAL else np.inf
        )
        return eased

    def _fix(self, given: Floats, levels: Floats) -> None:
        inputs, state = np.split(given, [len(self._node.lp.inputs)])
        self._session.set_column_bounds(np.arange(len(inputs)), inputs, inputs)
        upper = np.concatenate([state, np.full(len(self._cuts), np.inf)])
        self._session.set_row_bounds(
            np.concatenate([self._links, self._cut_rows]), np.concatenate([state, levels[self._cuts]]), upper
        )
