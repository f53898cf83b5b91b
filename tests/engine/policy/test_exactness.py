"""The short cuts that training takes change no optimum."""

import numpy as np
import pytest

import cobre
from cobre._policy.cuts import without_tiny_slopes
from support import HM3_PER_M3S, HOURS, small_case, write_toml

pytestmark = pytest.mark.slow


def test_a_cut_with_tiny_slopes_dropped_lies_below_the_original():
    rng = np.random.default_rng(0)
    slopes = rng.choice([-1, 1], (50, 6)) * 10.0 ** rng.uniform(-12, 6, (50, 6))
    lower, upper = np.array([0, -1e6, 5, 0, -np.inf, 0]), np.array([1e9, 1e6, 6, np.inf, np.inf, 1])
    intercepts, kept = without_tiny_slopes(np.zeros(50), slopes, lower, upper)
    assert (kept == 0).any()
    assert (kept[:, 4] == slopes[:, 4]).all()
    states = rng.uniform(lower.clip(-1e12), upper.clip(max=1e12), (200, 6))
    assert (intercepts + states @ (kept - slopes).T <= 1e-12).all()


def test_a_deterministic_case_stops_when_its_bounds_meet(tmp_path):
    summary = cobre.run(write_toml(tmp_path / "case.toml", small_case(3)), tmp_path / "out", iterations=50).summary
    turbined_mwh = (100 / HM3_PER_M3S + 3 * 20) * HOURS
    assert summary["lower_bound"] == pytest.approx(120 * (300 * HOURS - turbined_mwh) + 0.05 * turbined_mwh)
    assert summary["stopped_by"] == "the bounds met"
    assert summary["iterations"] < 10


def many_lakes(storage_price):
    """Prices at which some dormant slacks must wake."""
    case = small_case(3, bus={"load_mw": 220}, thermal={"max_generation_mw": 180}, uncertainty={"openings": 2})
    lake = case["hydros"][0] | {"min_storage_hm3": 60, "min_turbined_m3s": 12, "min_outflow_m3s": 5}
    lake |= {"evaporation_mm": [100] * 12, "geometry": [{"volume_hm3": 0}, {"volume_hm3": 200, "area_km2": 40}]}
    case["hydros"] = [
        lake
        | {"name": f"lake{n}", "inflow_m3s": 4 * n, "inflow_std_m3s": 4}
        | {
            "penalties": {
                "storage_violation_below_cost": storage_price * (1 + n),
                "evaporation_violation_cost": 100 * (1 + n),
            }
        }
        for n in range(4)
    ]
    return case | {"run": {"forward_passes": "all"}}


@pytest.mark.parametrize("solver", ["highs", "ortools"])
@pytest.mark.parametrize("storage_price", [3e3, 3e4])
def test_dormant_slacks_wake_when_they_are_worth_their_price(tmp_path, monkeypatch, solver, storage_price):
    monkeypatch.setattr("cobre._solving.reduction._LARGE_ROWS", 0)
    study = cobre.load(write_toml(tmp_path / "case.toml", many_lakes(storage_price)))
    whole = cobre.run(study, tmp_path / "whole", method="extensive", scenarios=0)
    sddp = cobre.run(study, tmp_path / "sddp", solver=solver, iterations=300, scenarios=4)
    assert sddp.lower_bound == pytest.approx(whole.lower_bound, rel=1e-8)
    assert {"storage_violation_below", "evaporation_violation_neg"} <= sddp.summary["violations"].keys()


def test_costs_that_only_break_ties_count_in_the_end(tmp_path):
    prices = {"storage_violation_below_cost": 1e9, "turbined_cost": 0.004, "spillage_cost": 0.001}
    hydro = {"min_storage_hm3": 10, "inflow_std_m3s": 5}
    case = write_toml(tmp_path / "case.toml", small_case(3, hydro=hydro, penalties=prices, uncertainty={"openings": 2}))
    optimum = cobre.run(case, tmp_path / "whole", method="extensive", scenarios=0).lower_bound
    bounds = cobre.run(case, tmp_path / "sddp", iterations=30, scenarios=0).table("convergence").lower_bound
    assert bounds.max() <= optimum * (1 + 1e-12)
    assert bounds.iloc[-1] == pytest.approx(optimum, rel=1e-10)


@pytest.mark.parametrize("solver", ["highs", "ortools"])
@pytest.mark.parametrize("seed", range(8))
def test_a_converged_policy_costs_its_bound_when_decisions_tie(tmp_path, solver, seed):
    """One flat fuel price makes many vertices tie under the cuts, though most of them lead to deficit."""
    rng = np.random.default_rng(seed)
    case = small_case(12, thermal={"max_generation_mw": 70}, hydro={"max_turbined_m3s": 50})
    case["hydros"] = [
        case["hydros"][0] | {"name": n, "inflow_m3s": rng.choice([0, 10, 20, 40], 12).tolist()} for n in "ab"
    ]
    study = cobre.load(write_toml(tmp_path / "case.toml", case))
    optimum = cobre.run(study, tmp_path / "whole", method="extensive", scenarios=0).lower_bound
    trained = cobre.run(study, tmp_path / "sddp", solver=solver)
    again = cobre.simulate(study, trained.path, tmp_path / "again", scenarios=3)
    assert [r.summary["simulated_cost"] for r in (trained, again)] == pytest.approx([optimum] * 2, rel=1e-7)


def test_a_gap_rule_without_an_upper_bound_is_refused(tmp_path):
    case = small_case(hydro={"inflow_std_m3s": 5}, run={"stop": {"gap": 1}})
    with pytest.raises(cobre.CaseError, match="forward_passes"):
        cobre.run(write_toml(tmp_path / "case.toml", case), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_whole_horizon_lp_simulates_no_undecided_node(tmp_path):
    case = small_case(hydro={"inflow_std_m3s": 5}, risk={"cvar_weight": 1, "cvar_alpha": 0.5})
    summary = cobre.run(write_toml(tmp_path / "case.toml", case), tmp_path / "out", method="extensive").summary
    assert "simulated_cost" not in summary
    assert any("cvar_weight" in note for note in summary["notes"])
