"""Finds what complying would have cost, for the part of a violation that was bought.

The stage is solved with the violation free of charge, but held to an amount: first to what it was, and then to what was
unavoidable. The difference between the two is what complying takes. The dual of that hold is the price that ends it.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from cobre._lp.program import LinearProgram, Solution, Status
from cobre._model.scene import Scene, Slacks
from cobre._policy.evidence import Trouble
from cobre._solving.problem import Problem
from cobre._types import Bools, Floats, Ints

_FUTURE_UNIT = 1024.0
_CUTS_A_ROUND = 20
_MOST_ROUNDS = 100
_BROKEN = 1e-10
_LEFT_OVER = 1e-5
"""The share of the bought amount that stays. At the very least amount, any price above the right one is a dual."""


class Cuts(NamedTuple):
    """future cost >= levels + slopes . state. A cut for feasibility has 0 in the place of the future cost."""

    levels: Floats
    slopes: Floats
    for_feasibility: Bools

    def cost_at(self, state: Floats) -> float:
        return float((self.levels + self.slopes @ state)[~self.for_feasibility].max())


ExactFuture: TypeAlias = Callable[[Floats], Cuts | None]
"""Gives the one cut that touches the future cost at a state, or None if it cannot."""


class Compliance(NamedTuple):
    """What complying changes: each column's value, and in this stage's $ its cost and each outgoing state's worth.

    `price` is in $ for each unit of the amount. It is `exact` if every future cost was worked out exactly.
    """

    changes: Floats
    costs: Floats
    future_costs: Floats
    price: float
    exact: bool


class Complying:
    """The stage LP with one more column, the future cost above the scene's, and one more row, the amount.

    `leaves_no_solution` says that it came to a state from which the later stages, solved exactly, have none.
    """

    def __init__(self, problem: Problem, scene: Scene, slacks: Slacks, cuts: Cuts, exact: ExactFuture | None) -> None:
        self._node, self._money = problem.model.nodes[scene.node], problem.money
        self._scene, self._slacks, self._cuts, self._exact = scene, slacks, cuts, exact
        self.leaves_no_solution = False
        lp, program = self._node.lp, self._node.lp.program
        self._amount_row, self._width = program.matrix.shape
        self._cost = program.cost.copy()
        self._cost[slacks.columns] = 0.0
        lower, upper = program.column_lower.copy(), program.column_upper.copy()
        lower[lp.given] = upper[lp.given] = scene.values[lp.given]
        amount = np.zeros((1, self._width))
        amount[0, slacks.columns] = slacks.weights / slacks.weights.max()
        rows = sparse.vstack([program.matrix, sparse.csr_array(amount)], format="csr")
        matrix = sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=(self._amount_row + 1, self._width + 1))
        held = LinearProgram(
            cost=np.append(self._cost / self._money, self._node.discount * _FUTURE_UNIT),
            column_lower=np.append(lower, -np.inf),
            column_upper=np.append(upper, np.inf),
            matrix=matrix,
            row_lower=np.append(program.row_lower, -np.inf),
            row_upper=np.append(program.row_upper, np.inf),
        )
        self._session = problem.solver.open(held, Trouble())
        self._loaded = np.zeros(len(cuts.levels), dtype=bool)
        state = scene.values[lp.state_out]
        self._future_cost = cuts.cost_at(state)
        heights = np.where(cuts.for_feasibility, -np.inf, cuts.levels + cuts.slopes @ state)
        self._load(np.union1d(np.argsort(-heights)[:_CUTS_A_ROUND], np.flatnonzero(cuts.for_feasibility)))

    def compliance(self, unavoidable: float) -> Compliance | Status:
        """Or the status of the solve that failed. Both ends are solved here, so that a tie shows as no change."""
        amount, out = self._slacks.amount(self._scene.values), self._node.lp.state_out
        if (before := self._held_to(amount)).status is not Status.OPTIMAL:
            return Status.FAILED
        bought = amount - unavoidable
        left_over = min(_LEFT_OVER * max(bought, self._slacks.weights.max()), bought / 2)  # above a solver's tolerance
        if (after := self._held_to(unavoidable + left_over)).status is not Status.OPTIMAL:
            return after.status
        steps = (after.values - before.values) / (1 - left_over / bought)
        changes, future_rise = steps[:-1], steps[-1] * _FUTURE_UNIT * self._money * self._node.discount

        # The rise of the future cost is shared among the states by  slope x change, with the slopes of both ends.
        shares = (self._slopes_at(before.values[out]) + self._slopes_at(after.values[out])) * changes[out]
        future_costs = shares * (future_rise / shares.sum() if shares.sum() else 0.0)
        price = -after.row_duals[self._amount_row] * self._money / self._slacks.weights.max()
        return Compliance(changes, changes * self._cost, future_costs, float(price) + 0.0, self._exact is not None)

    def _slopes_at(self, state: Floats) -> Floats:
        cuts = self._cuts
        heights = np.where(cuts.for_feasibility, -np.inf, cuts.levels + cuts.slopes @ state)
        return np.asarray(cuts.slopes[heights.argmax()])

    def _held_to(self, amount: float) -> Solution:
        """Cuts are loaded as the solution breaks them."""
        most = np.array([amount / self._slacks.weights.max()])
        self._session.set_row_bounds(np.array([self._amount_row]), np.array([-np.inf]), most)
        for _ in range(_MOST_ROUNDS):
            if (solution := self._session.solve()).status is not Status.OPTIMAL:
                return solution
            state = solution.values[self._node.lp.state_out]
            self._learn(state)
            future_cost = self._future_cost + solution.values[-1] * _FUTURE_UNIT * self._money
            shortfalls = np.where(self._loaded, -np.inf, self._cuts.levels + self._cuts.slopes @ state - future_cost)
            worst = np.argsort(-shortfalls)[:_CUTS_A_ROUND]
            broken = worst[shortfalls[worst] > _BROKEN * (abs(future_cost) + self._money)]
            if not len(broken):
                return solution
            self._load(broken)
        return Solution(Status.FAILED)

    def _learn(self, state: Floats) -> None:
        """Add the exact cut at this state, if it says more than those known."""
        if self._exact is None:
            return
        if (cut := self._exact(state)) is None:
            self._exact, self.leaves_no_solution = None, True
        elif cut.cost_at(state) - self._cuts.cost_at(state) > _BROKEN * (abs(cut.cost_at(state)) + self._money):
            old = self._cuts
            self._cuts = Cuts(
                np.append(old.levels, cut.levels),
                np.vstack([old.slopes, cut.slopes]),
                np.append(old.for_feasibility, False),
            )
            self._loaded = np.append(self._loaded, False)

    def _load(self, chosen: Ints) -> None:
        """Each cut is the row  future - slopes . state >= level, scaled so that no slope is above 1."""
        slopes, for_cost = self._cuts.slopes[chosen], ~self._cuts.for_feasibility[chosen]
        largest = np.abs(slopes).max(axis=1, initial=0.0)
        scales = np.where(for_cost, np.maximum(largest, self._money), np.where(largest > 0, largest, 1.0))
        rows = np.zeros((len(chosen), self._width + 1))
        rows[:, self._node.lp.state_out], rows[:, -1] = -slopes, for_cost * _FUTURE_UNIT * self._money
        lower = (self._cuts.levels[chosen] - for_cost * self._future_cost) / scales
        self._session.add_rows(sparse.csr_array(rows / scales[:, None]), lower, np.full(len(chosen), np.inf))
        self._loaded[chosen] = True
