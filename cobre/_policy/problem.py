"""The multistage problem, stripped to what a worker needs."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import frozen

from cobre._case.grids import as_series
from cobre._errors import CaseError, UsageError, suggest
from cobre._lp.compiled import Labels, StageLP
from cobre._lp.program import LinearProgram, Session, Solution, Status
from cobre._plugins.declarations import Category, Solver
from cobre._plugins.host import blaming
from cobre._scenarios.process import Process
from cobre._scenarios.sampler import draw_tree
from cobre._types import Bools, Floats

if TYPE_CHECKING:
    from cobre._study.study import Study

_SLIGHT = 1e-8


@frozen
class ChosenSolver:
    solver: Solver
    options: Mapping[str, Any]
    plugin: str

    def load(self, program: LinearProgram) -> Session:
        return self.solver.load(program, self.options)

    def blamed(self, passing: tuple[type[Exception], ...] = ()) -> AbstractContextManager[None]:
        return blaming(self.plugin, f"in solver {self.solver.name!r}", passing)


def solve_with_retries(session: Session) -> tuple[Solution, int]:
    """The solution, and the number of retries. Infeasible is believed once a colder attempt says so too."""
    verdicts = []
    for attempt in range(session.attempts):
        solution = session.solve(attempt)
        verdicts.append(solution.status)
        if solution.status is Status.OPTIMAL or verdicts.count(Status.INFEASIBLE) > 2:
            return solution, attempt
    return Solution(next((v for v in (Status.INFEASIBLE, Status.UNBOUNDED) if v in verdicts), Status.FAILED)), len(
        verdicts
    ) - 1


def choose_solver(study: "Study", name: str | None, notes: list[str]) -> ChosenSolver:
    """The solver that a flag, the case or the default names, with its options checked by name and by value."""
    host, case = study._host, study.case
    options = dict(case.solver)
    named = options.pop("name", None)
    if name is not None and name not in host.solvers:
        raise UsageError(f"no solver is called {name!r}; {suggest(name, host.solvers)}")
    if named is not None and (not isinstance(named, str) or named not in host.solvers):
        raise CaseError(
            f"{case.place_of('solver.name')}: no solver is called {named!r}; {suggest(str(named), host.solvers)}"
        )
    if name and named and name != named and options:
        notes.append(
            f"{case.place_of('solver')}: the options {', '.join(options)} are for {named}, so {name} runs without"
        )
        options = {}
    solver = host.solvers[name or named or host.default(host.solvers)]
    chosen = ChosenSolver(solver, options, host.origin(solver))
    with chosen.blamed():
        known = set(solver.options()) if options else set()
        faults = [
            f"{case.place_of(f'solver.{key}')}: {solver.name} has no such option; {suggest(key, known)}"
            for key in options
            if key not in known
        ]
        for key in options if not faults else ():
            try:
                solver.load(study._lps[0].program, {key: options[key]})
            except (ValueError, TypeError) as error:
                faults.append(
                    f"{case.place_of(f'solver.{key}')}: {str(error).splitlines()[0]}; see the solver's manual"
                )
    if faults:
        raise CaseError(*faults)
    return chosen


@frozen(eq=False)
class Problem:
    """`money` is the $ in one unit of a solver's objective. `floors[t]` bounds the cost after stage t from below.

    `slight[t]` marks the columns whose cost only breaks ties. Leaving it out can only lower a stage's optimum.
    """

    stages: Sequence[StageLP]
    process: Process
    tree: tuple[Floats, ...]
    discounts: Floats
    present_value: Floats
    floors: Floats
    cvar_alpha: Floats
    cvar_weight: Floats
    money: float
    slight: Sequence[Bools]
    solver: ChosenSolver
    labels: Labels

    @classmethod
    def of(cls, study: "Study", solver: ChosenSolver, seed: int) -> "Problem":
        stages, count = study._lps, study.stage_count
        floors = np.zeros(count)
        for t in range(count - 2, -1, -1):
            floors[t] = stages[t + 1].least_cost() + study._discounts[t + 1] * floors[t + 1]
        ordinary = [_ordinary_costs(lp) for lp in stages]
        return cls(
            stages=stages,
            process=study._process,
            tree=draw_tree(study._process.noise, seed),
            discounts=study._discounts,
            present_value=study.present_value,
            floors=floors,
            cvar_alpha=as_series(study.case.risk.cvar_alpha, count),
            cvar_weight=as_series(study.case.risk.cvar_weight, count),
            money=_money(ordinary),
            slight=[_slight(lp, costs) for lp, costs in zip(stages, ordinary, strict=True)],
            solver=solver,
            labels=study._labels,
        )

    @property
    def stage_size(self) -> int:
        """The coefficients of the largest stage LP."""
        return max(stage.program.matrix.nnz for stage in self.stages) + 1

    @property
    def node_count(self) -> int:
        nodes = 0
        for openings in reversed(self.tree):
            nodes = len(openings) * (1 + nodes)
        return nodes

    def risk_weights(self, stage: int, costs: Floats) -> Floats:
        """A stage's equally likely outcomes, along the last axis, reweighted by its risk measure."""
        alpha, weight, count = self.cvar_alpha[stage], self.cvar_weight[stage], costs.shape[-1]
        weights = np.full(costs.shape, 1 / count)
        if weight:
            tail = np.diff(np.minimum(np.arange(count + 1) / count, alpha)) / alpha
            np.put_along_axis(
                weights, np.argsort(-costs, axis=-1, kind="stable"), (1 - weight) / count + weight * tail, -1
            )
        return weights


def _ordinary_costs(stage: StageLP) -> Floats:
    costs: Floats = np.abs(stage.program.cost)
    for limit in stage.limits:
        if limit.category is Category.LAST_RESORT:
            costs[limit.columns] = 0.0
    return costs


def _money(costs: Sequence[Floats]) -> float:
    """A power of two midway, on a log scale, between the least and the greatest cost coefficient."""
    most = max(own.max(initial=0.0) for own in costs)
    least = min(own[own > 0].min(initial=np.inf) for own in costs)
    return float(2.0 ** np.round(np.log2(max(least, most * 1e-12) * most) / 2)) if most else 1.0


def _slight(stage: StageLP, ordinary_costs: Floats) -> Bools:
    cost, largest = stage.program.cost, float(ordinary_costs.max(initial=0.0))
    return (cost > 0) & (cost < _SLIGHT * largest) & (stage.program.column_lower >= 0)
