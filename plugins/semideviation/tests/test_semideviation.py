import pytest

import cobre_semideviation
from cobre.testing import solve, tiny_case

NOISE = [{"stage": t, "opening": n, "value": value} for t in (0, 1) for n, value in enumerate((-1, -1, 2))]


@pytest.mark.parametrize("solver", ["highs", "ortools"])
@pytest.mark.parametrize("method", ["sddp", "extensive"])
def test_the_mean_excess_is_added(method, solver):
    # In each stage the load is 40, 40 or 70 MW: a mean of 50, and a mean excess of 20 / 3.
    study = tiny_case(
        {"uncertainty": {"openings": 3}, "risk": {"measure": "semideviation", "semideviation_weight": [0.3, 0.9]}},
        bus={"load_mw": 50, "load_std_mw": 10, "noise": NOISE},
        hydro={"max_turbined_m3s": 0, "inflow_m3s": 0},
        plugins=[cobre_semideviation],
    )
    bound = solve(study, method=method, solver=solver, iterations=3, scenarios=0).lower_bound
    assert bound == pytest.approx(120 * 720 * (2 * 50 + (0.3 + 0.9) * 20 / 3))
