"""What any process can do with a problem and its cuts: take one node's decisions at some points."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from attrs import evolve, frozen

from cobre._lp.program import Status
from cobre._model.inputs import Step
from cobre._policy.checkpoints import Follower
from cobre._policy.cuts import Cut, CutPool
from cobre._policy.evidence import Trouble
from cobre._policy.policy import COLD, Start, with_given_cuts
from cobre._solving.feasibility import Elastic
from cobre._solving.loaded import Optimum
from cobre._solving.node_solver import NodeFailure, NodeSolver, Optima
from cobre._solving.problem import Problem
from cobre._solving.reduction import Reduction, dormant_at_first, reduce
from cobre._types import Bools, Floats, Ints

_Result = TypeVar("_Result", covariant=True)
_STATE_TOLERANCE = 1e-6
_SAME_STATE = 1e-11


class Task(Protocol[_Result]):
    """A task's result depends on the task and on the cuts alone, so any worker may run it."""

    def run(self, worker: "Worker") -> _Result: ...


class Lead(NamedTuple):
    """A node, and the hints to start solving it from."""

    node: int
    dormant: Bools | None = None
    start: Start = COLD


class Learned(NamedTuple):
    """What a task found out that helps the node's next one, and how its solves went."""

    lead: Lead
    solves: int
    trouble: Trouble


@frozen(eq=False)
class Points:
    """Where a node is entered, a row each: a name for messages, the incoming state, and the incoming memory."""

    names: Sequence[str]
    states: Floats
    memories: Floats

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, rows: Ints) -> "Points":
        return Points([self.names[row] for row in rows.tolist()], self.states[rows], self.memories[rows])


@frozen(eq=False)
class Decisions:
    """A node, solved at some points: a row each. `givens` and `levels` are those that `NodeSolver.solve` took."""

    givens: Floats
    levels: Floats
    optima: Optima
    values: Floats
    future_costs: Floats
    memories: Floats
    learned: Learned


class Worker:
    def __init__(self, problem: Problem, cuts: Sequence[CutPool]) -> None:
        self.problem, self.model = problem, problem.model
        self.cuts = with_given_cuts(self.model, [pool.snapshot() for pool in cuts])
        self._reductions: dict[int, Reduction] = {}
        self._follower: Follower | None = None
        self.coarse: Worker | None = None

    def take_coarse(self, problem: Problem) -> None:
        """From now on `coarse` is a worker for that problem, with the very same cuts."""
        self.coarse = Worker(problem, self.cuts)
        self.coarse.cuts = self.cuts

    def follow(self, checkpoint: Path) -> None:
        """Cuts need not stay in memory once they are saved in this file."""
        self._follower = Follower(checkpoint)

    def add_cut(self, future: int, cut: Cut) -> None:
        self.cuts[future].add(cut)
        if self._follower:
            self._follower.note_new_cut(self.cuts)

    def for_another_process(self) -> "Worker":
        """The same worker, without what it can work out again."""
        other = Worker(self.problem, self.cuts)
        other._follower = self._follower
        if self.coarse:
            other.take_coarse(self.coarse.problem)
        return other

    def solve(
        self, lead: Lead, step: Step, states: Floats, names: Sequence[str], rough: bool = False, eases: bool = False
    ) -> tuple[Optima, Floats, Floats, Learned]:
        """The optima, the `givens` and `levels` that they are for, and what was learned.

        With `eases`, a point that cannot keep the feasibility cuts comes as near to them as it can. A scenario that is
        worse than any opening may be past helping in theory, and still keep every hard limit in the end.
        """
        node, known = self.model.nodes[lead.node], self._reductions.get(lead.node)
        if lead.dormant is None or known is None or not np.array_equal(known.dormant, lead.dormant):
            dormant = dormant_at_first(node.lp) if lead.dormant is None else lead.dormant
            known = self._reductions[lead.node] = reduce(node.lp, dormant, self.problem.money)
        pool = self.cuts[node.future]
        solver = NodeSolver(self.problem, lead.node, pool, known, lead.start, rough)
        givens, levels = self.givens(lead.node, step, states), pool.levels(step.memory)
        try:
            optima = solver.solve(givens, levels, names)
        except NodeFailure:
            if not (eases and pool.reasons):
                raise
            elastic = Elastic(self.problem, lead.node, pool, moves_state=False)
            levels = np.array([elastic.eased(*point) for point in zip(givens, levels, strict=True)])
            optima = solver.solve(givens, levels, names)
        learned = Learned(Lead(lead.node, solver.reduction.dormant, solver.start), solver.solves, solver.trouble)
        return optima, givens, levels, learned

    def givens(self, node: int, step: Step, states: Floats) -> Floats:
        return np.hstack([step.inputs[:, self.model.nodes[node].lp.inputs], states])

    def decide(
        self,
        lead: Lead,
        points: Points,
        noise: Floats,
        replayed: Floats | None = None,
        planned: Floats | None = None,
        eases: bool = False,
    ) -> Decisions:
        """`planned` has the state for each point to hand on, where a measured plan says which of a tie to take."""
        node = self.model.nodes[lead.node]
        step = node.inputs.step(points.memories, noise, replayed)
        optima, givens, levels, learned = self.solve(lead, step, points.states, points.names, eases=eases)
        values, future_costs = optima.of(Optimum.values), optima.of(Optimum.future_costs)

        # A state is clipped to its bounds, but only within a solver's tolerance.
        program, out = node.lp.program, node.lp.state_out
        states = values[:, out].clip(program.column_lower[out], program.column_upper[out])
        for point in (np.abs(states - values[:, out]) > _STATE_TOLERANCE * (100 + np.abs(states))).nonzero()[0]:
            raise NodeFailure(lead.node, Status.FAILED, givens[point], levels[point], points.names[point])
        values[:, out] = states

        if planned is not None:
            values = self._handing_on(lead.node, values, planned, learned.trouble)
            pool = self.cuts[node.future]
            heights = (levels + values[:, out] @ pool.by_state.T)[:, ~pool.for_feasibility]
            future_costs = heights.max(axis=1, initial=self.problem.future_floor(node.future, heights.size > 0))
        return Decisions(givens, levels, optima, node.lp.without_rounding(values), future_costs, step.memory, learned)

    def _handing_on(self, node: int, values: Floats, planned: Floats, trouble: Trouble) -> Floats:
        """The best decisions that hand on the planned states. They are optimal for the same LP, so its duals hold."""
        lp, values = self.model.nodes[node].lp, values.copy()
        on_plan = np.isclose(values[:, lp.state_out], planned, rtol=_SAME_STATE, atol=0.0).all(axis=1)
        if on_plan.all():
            return values
        session = self.problem.solver.open(evolve(lp.program, cost=lp.program.cost / self.problem.money), trouble)
        fixed = np.union1d(lp.given, lp.state_out)
        for point in np.flatnonzero(~on_plan):
            wanted = values[point].copy()
            wanted[lp.state_out] = planned[point]
            session.set_column_bounds(fixed, wanted[fixed], wanted[fixed])
            if (solution := session.solve()).status is Status.OPTIMAL:
                values[point] = solution.values
            else:
                trouble.failed_plans += 1
        return values
