import pytest

import cobre_outflow_ramp
from cobre import CaseError
from cobre.testing import solve, tiny_case

NO_LAKE = {"max_storage_hm3": 0, "initial_storage_hm3": 0}


def case(hydro, more=(), stages=3, **options):
    settings = {
        "families": {"outflow_ramp": {"max_change_m3s": {"lake": 10}} | options},
        "penalties": {"outflow_ramp_violation_cost": 800},
    }
    return tiny_case(settings | dict(more), stages=stages, hydro=hydro, plugins=[cobre_outflow_ramp])


def ramp_cost(study):
    return solve(study, method="sddp").summary["costs"].get("outflow_ramp_violation", 0.0)


def test_rises_and_falls_beyond_the_limit_are_paid_for():
    assert ramp_cost(case(NO_LAKE | {"inflow_m3s": [20, 50, 35]})) == pytest.approx(800 * 720 * (20 + 5))


def test_the_first_stage_is_held_to_the_initial_outflow():
    study = case(NO_LAKE, initial_outflow_m3s={"lake": 45})
    assert ramp_cost(study) == pytest.approx(800 * 720 * (45 - 20 - 10))


def test_entering_and_leaving_service_are_no_ramps():
    assert ramp_cost(case(NO_LAKE | {"inflow_m3s": 50, "entry_stage": 1, "exit_stage": 2})) == 0


def test_a_lake_spreads_its_release_ahead_of_need():
    # The lake holds 60 m3/s for one stage. Water is worth most in the last, so the best ramp is 10, 20, 30.
    study = tiny_case(
        """
        families.outflow_ramp.max_change_m3s.lake = 10
        penalties.outflow_ramp_violation_cost = 800
        """,
        stages=3,
        thermal={"cost_per_mwh": [100, 110, 200]},
        hydro={"inflow_m3s": 0, "initial_storage_hm3": 60 * 720 * 0.0036},
        plugins=[cobre_outflow_ramp],
    )
    assert list(solve(study, method="sddp").table("hydros").outflow_m3s) == pytest.approx([10, 20, 30])


@pytest.mark.parametrize("solver", ["highs", "ortools"])
def test_the_cuts_carry_the_state_on_a_stochastic_tree(solver):
    lake = {"inflow_m3s": [70, 40, 15], "inflow_std_m3s": [10, 15, 5], "max_storage_hm3": 60, "initial_storage_hm3": 30}
    tree = {"uncertainty": {"openings": 3}}
    optimum = solve(case(lake, tree), solver=solver, scenarios=0).lower_bound
    trained = solve(case(lake, tree), solver=solver, scenarios=0, method="sddp", iterations=20).lower_bound
    assert trained == pytest.approx(optimum, rel=1e-7)
    assert optimum > 1.01 * solve(tiny_case(tree, stages=3, hydro=lake), scenarios=0).lower_bound


@pytest.mark.parametrize(
    ("options", "message"),
    [({"max_change_m3s": {"lake": -1}}, "negative"), ({"initial_outflow_m3s": {"pond": 1}}, "no max_change_m3s")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(CaseError, match=f"families.outflow_ramp.*{message}"):
        case({}, **options)


def test_it_is_idle_unless_asked_for():
    assert "mean_outflow" not in next(tiny_case(plugins=[cobre_outflow_ramp]).stages())
