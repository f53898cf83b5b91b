"""The algorithms of OR-Tools: the setting, their options, and the check on an answer."""

import json
import os

import attrs
import numpy as np
import pytest
from scipy.sparse import csr_array

import cobre
from cobre import CaseError, LinearProgram, SolveError, Status
from cobre._plugins.host import Host
from cobre.testing import check_solver, solve, tiny_case
from cobre_ortools._checking import CheckedProgram
from support import HM3_PER_M3S, HOURS, small_case, write_toml

ADDED = pytest.mark.parametrize("algorithm", ["clp", "pdlp"])
METHODS = pytest.mark.parametrize("method", ["sddp", "extensive"])


def floats(*values):
    return np.array(values, dtype=float)


def ortools(**options):
    return {"solver": {"name": "ortools", **options}}


def two_plants():
    """Plants at 1 and 3 $ meet a load of 10, and the first gives up to 4. So they give 4 and 6, at a price of 3."""
    matrix = csr_array(np.ones((1, 2)))
    return LinearProgram(floats(1, 3), floats(0, 0), floats(4, np.inf), matrix, floats(10), floats(np.inf))


@ADDED
def test_the_algorithm_keeps_the_contract_in_silence(algorithm, capfd):
    check_solver(Host().solvers["ortools"], {"algorithm": algorithm})
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "session"),
    [({}, "Glop"), ({"algorithm": "glop"}, "Glop"), ({"algorithm": "clp"}, "Clp"), ({"algorithm": "pdlp"}, "Pdlp")],
)
def test_the_setting_picks_the_algorithm(options, session):
    assert type(Host().solvers["ortools"].load(two_plants(), options)).__name__ == f"{session}Session"


@ADDED
@METHODS
def test_a_lake_is_emptied_to_save_gas(algorithm, method, tmp_path):
    write_toml(tmp_path / "case/case.toml", small_case(**ortools(algorithm=algorithm)))
    results = cobre.run(tmp_path / "case", tmp_path / "out", method=method, rules="lenient", scenarios=0)
    hydro_mwh = (100 / HM3_PER_M3S + 2 * 20) * HOURS
    assert results.lower_bound == pytest.approx(120 * (2 * 100 * HOURS - hydro_mwh) + 0.05 * hydro_mwh, rel=1e-8)
    assert results.summary["convergence"]["status"] == "proved"


@ADDED
@METHODS
@pytest.mark.parametrize("name", ["d03-two-hydro-cascade", "d20-operational-violations"])
def test_a_case_gives_its_known_cost(shared, tmp_path, name, algorithm, method):
    case = shared / "cases/upstream" / name
    study = cobre.load(case, overlays=[write_toml(tmp_path / "solver.toml", ortools(algorithm=algorithm))])
    results = cobre.run(study, tmp_path / "out", method=method, rules="lenient", iterations=50, scenarios=0)
    assert results.lower_bound == pytest.approx(json.loads((case / "expected.json").read_text("utf-8"))["cost"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "simplex"}, 'solver.algorithm: the algorithm is "glop", "clp" or "pdlp", not .simplex.'),
        ({"algorithm": ["clp"]}, 'solver.algorithm: the algorithm is "glop", "clp" or "pdlp"'),
        ({"algorithm": "clp", "use_scaling": False}, "solver.use_scaling: clp does not take use_scaling.*glop"),
        ({"use_scaling": False, "algorithm": "pdlp"}, "solver.algorithm: pdlp does not take use_scaling.*glop"),
        ({"iteration_limit": 5}, "solver.iteration_limit: glop does not take iteration_limit.*pdlp"),
        ({"iteration_limit": 0, "algorithm": "pdlp"}, "solver.iteration_limit: iteration_limit is a whole number"),
        ({"algorithm": "pdlp", "iteration_limit": True}, "solver.iteration_limit: iteration_limit is a whole number"),
    ],
)
def test_a_bad_setting_is_one_fault(options, message):
    with pytest.raises(CaseError, match=message) as raised:
        solve(tiny_case(ortools(**options)))
    assert len(raised.value.faults) == 1


@METHODS
def test_pdlp_fails_where_it_is_stopped_short(method):
    with pytest.raises(SolveError, match="no optimum"):
        solve(tiny_case(ortools(iteration_limit=1, algorithm="pdlp")), method=method)


@ADDED
def test_bounds_that_cross_are_infeasible(algorithm, capfd):
    session = Host().solvers["ortools"].load(two_plants(), {"algorithm": algorithm})
    session.set_column_bounds(np.array([0]), floats(2), floats(1))
    assert session.solve().status is Status.INFEASIBLE
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("values", "price", "status"),
    [
        ((4, 6), 3, Status.OPTIMAL),
        ((4, 6 - 1e-6), 3, Status.FAILED),  # the load is not met
        ((4 - 1e-6, 6 + 1e-6), 3, Status.FAILED),  # feasible, but not the cheapest
        ((4, 6), 3 + 1e-6, Status.FAILED),  # a price above the cost of a plant without a limit
        ((4, 6), 3 - 1e-6, Status.FAILED),  # a feasible price, which leaves a gap
        ((4, 5), 2.5, Status.FAILED),  # both objectives are 19, by two errors that cancel
        ((4, np.nan), 3, Status.FAILED),
    ],
)
def test_only_an_exact_answer_passes_the_check(values, price, status):
    assert CheckedProgram(two_plants()).verified(floats(*values), floats(price)).status is status


def test_the_warnings_of_pdlp_stay_off_stdout(capfd):
    program = attrs.evolve(two_plants(), cost=floats(1e-25, 3))  # PDLP warns of so wide a range
    solution = Host().solvers["ortools"].load(program, {"algorithm": "pdlp"}).solve()
    assert solution.objective == pytest.approx(6 * 3)
    os.write(1, b"still open")
    assert capfd.readouterr().out == "still open"
