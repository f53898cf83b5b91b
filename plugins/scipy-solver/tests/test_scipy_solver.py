import pytest

import cobre_scipy_solver
from cobre import CaseError
from cobre.testing import check_solver, solve, tiny_case


def test_it_keeps_the_contract():
    check_solver(cobre_scipy_solver.SCIPY)


@pytest.mark.parametrize("method", ["sddp", "extensive"])
def test_it_finds_the_optimum(method):
    study = tiny_case('solver = { name = "scipy", time_limit = 60 }', plugins=[cobre_scipy_solver])
    results = solve(study, method=method)
    hydro_mwh = 100 / 0.0036 + 2 * 720 * 20
    assert results.summary["solver"] == "scipy"
    assert results.lower_bound == pytest.approx(120 * (2 * 720 * 100 - hydro_mwh) + 0.05 * hydro_mwh)


def test_a_bad_option_is_refused():
    with pytest.raises(CaseError, match=r"solver.time_limit: .*above 0"):
        solve(tiny_case('solver = { name = "scipy", time_limit = "1h" }', plugins=[cobre_scipy_solver]))


def test_it_is_not_the_default():
    assert solve(tiny_case(plugins=[cobre_scipy_solver]), scenarios=0).summary["solver"] != "scipy"
