"""One contract for every solver, and the proof that it catches a faulty one."""

from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy.sparse import csr_array

from cobre import Basis, CaseError, LinearProgram, Solution, Solver, Status, UsageError
from cobre._plugins.host import Host
from cobre.testing import check_solver, solve, tiny_case
from cobre_highs._session import HighsSession

SCIPY = Path(__file__).parents[2] / "plugins/scipy-solver/cobre_scipy_solver/__init__.py"


@pytest.mark.parametrize("name", ["highs", "ortools", "scipy"])
def test_the_solver_keeps_the_contract(name):
    check_solver(Host([SCIPY]).solvers[name])


class Tampered:
    def __init__(self, session, change):
        self._session, self._change = session, change

    def __getattr__(self, name):
        return getattr(self._session, name)

    def solve(self, attempt=0):
        return self._change(self._session.solve(attempt))


@pytest.mark.parametrize(
    ("change", "promise"),
    [
        (lambda s: attrs.evolve(s, row_duals=-s.row_duals), "A dual is the objective's rise"),
        (lambda s: attrs.evolve(s, column_duals=abs(s.column_duals)), "a fixed column has a dual of either sign"),
        (lambda s: attrs.evolve(s, objective=s.objective - 100), "with its offset"),
        (lambda s: s if s.status is Status.OPTIMAL else Solution(Status.FAILED), "An infeasible LP is a status"),
    ],
)
def test_the_contract_names_a_broken_promise(change, promise):
    highs = Host().solvers["highs"]
    with pytest.raises(AssertionError, match=promise):
        check_solver(Solver("faulty", lambda program, options: Tampered(highs.load(program, options), change)))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"name": "higs"}, r"solver.name: .*did you mean 'highs'"),
        ({"time_limt": 5}, r"solver.time_limt: highs has no such option; did you mean 'time_limit'"),
        ({"presolve": "perhaps"}, r"solver.presolve: .*perhaps"),
        ({"name": "ortools", "use_scalling": False}, r"solver.use_scalling: .*did you mean 'use_scaling'"),
        ({"name": "ortools", "use_scaling": "perhaps"}, r"solver.use_scaling: "),
    ],
)
def test_options_are_checked_by_name_and_by_value(table, message):
    with pytest.raises(CaseError, match=message):
        solve(tiny_case({"solver": table}))


def test_options_reach_the_solver_that_the_case_names():
    study = tiny_case({"solver": {"name": "ortools", "use_scaling": False}})
    assert solve(study, scenarios=0).summary["solver"] == "ortools"
    other = solve(study, solver="highs", scenarios=0).summary
    assert other["solver"] == "highs"
    assert any("use_scaling" in note for note in other["notes"])


def test_an_unknown_solver_flag_is_bad_usage():
    with pytest.raises(UsageError, match="did you mean 'ortools'"):
        solve(tiny_case(), solver="or-tools")


def test_highs_says_which_bound_a_column_with_no_dual_is_at():
    """Nothing has a cost, and x + y = 3 with both at most 2. So one is basic, and the other at its upper bound."""
    program = LinearProgram(np.zeros(2), np.zeros(2), np.full(2, 2.0), csr_array([[1.0, 1.0]]), *np.full((2, 1), 3.0))
    session = HighsSession(program, {})
    session.solve()
    assert sorted(session.basis().columns) == [Basis.BASIC, Basis.UPPER]
