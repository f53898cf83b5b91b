"""Choosing a solver, and retrying a solve that fails."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from attrs import frozen

from cobre._errors import CaseError, UsageError, suggest
from cobre._lp.program import LinearProgram, Session, Solution, Status
from cobre._plugins.declarations import Solver
from cobre._plugins.host import blaming

if TYPE_CHECKING:
    from cobre._study.study import Study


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
