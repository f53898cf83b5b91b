"""A policy is accepted wherever its cuts hold, and nowhere else."""

import copy
import math
from datetime import date

import pytest

import cobre
from support import FIELD, invoke, small_case, write_toml

pytestmark = pytest.mark.slow

POLICIES = FIELD / "policies"
LAKE = {"inflow_std_m3s": 4, "inflow_model": [{"coefficients": [0.5]}], "min_outflow_m3s": 10}
CASE = small_case(3, hydro=LAKE, uncertainty={"openings": 2}, run={"forward_passes": "all"})
CASE["constraints"] = [{"name": "cap", "expression": "thermal_generation(gas)", "upper": 60, "penalty": 50}]
SERIES = [{"stage": stage, "scenario": 0, "inflow_m3s": 5} for stage in range(3)]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    return cobre.run(write_toml(folder / "case.toml", CASE), folder / "out", scenarios=0).path


def edited(tmp_path, section, change):
    case = copy.deepcopy(CASE)
    target = case.setdefault(section, {})
    (target[0] if isinstance(target, list) else target).update(change)
    return write_toml(tmp_path / "edited.toml", case)


@pytest.mark.parametrize(
    ("section", "change"),
    [
        ("hydros", {"initial_storage_hm3": 0}),
        ("hydros", {"initial_storage_hm3": 250}),
        ("hydros", {"inflow_scenarios": SERIES}),
        ("hydros", {"recent_inflows": [{"start": date(2026, 12, 1), "inflow_m3s": 12}]}),
        ("hydros", {"inflow_m3s": math.nextafter(20, 21), "id": 7}),
        ("constraints", {"description": "a permit", "expression": "1 * thermal_generation(0)"}),
        ("penalties", {"exchange_cost": 9}),  # there is no line
        ("run", {"seed": 5, "forward_passes": 2}),
    ],
)
def test_what_leaves_the_cuts_valid_is_accepted(trained, tmp_path, section, change):
    case = edited(tmp_path, section, change)
    summary = cobre.simulate(case, trained, tmp_path / "again").summary
    optimum = cobre.run(case, tmp_path / "whole", method="extensive", scenarios=0, seed=0).lower_bound
    assert summary["lower_bound"] <= optimum * (1 + 1e-9)
    assert summary["upper_bound"] >= optimum * (1 - 1e-9)


@pytest.mark.parametrize(
    ("section", "change", "named"),
    [
        ("buses", {"load_mw": [101, 100, 100]}, "the limit load_balance"),
        ("thermals", {"cost_per_mwh": [120, 120, 120.0001]}, "the cost of thermal_generation"),
        ("hydros", {"max_turbined_m3s": 99}, "the bounds of turbined"),
        ("hydros", {"inflow_std_m3s": 5}, "the uncertain inputs"),
        ("hydros", {"inflow_model": [{"coefficients": [0.4]}]}, "the inflow lags"),
        ("constraints", {"upper": 61}, "the limit generic"),
        ("uncertainty", {"openings": 3}, "the outcomes"),
        ("uncertainty", {"sampling": "halton"}, "the outcomes"),
        ("risk", {"cvar_weight": 0.5, "cvar_alpha": 0.5}, "the risk measure"),
        ("horizon", {"annual_discount_rate": 0.1}, "the discounting"),
    ],
)
def test_another_model_runs_only_as_a_what_if(trained, tmp_path, section, change, named):
    case, out = edited(tmp_path, section, change), tmp_path / "again"
    with pytest.raises(cobre.OutputError, match=f"{named}.*--what-if"):
        cobre.simulate(case, trained, out)
    assert not out.exists()
    results = cobre.simulate(case, trained, out, what_if=True, scenarios=2)
    summary = results.summary
    assert (summary["lower_bound"], summary["upper_bound"], summary["bound_is_valid"]) == (None, None, False)
    assert summary["convergence"]["status"] == "unknown"
    assert results.table("convergence").lower_bound.isna().all()
    assert (out / "policy.npz").read_bytes() == (trained / "policy.npz").read_bytes()


def test_a_what_if_prints_and_reports_no_bound(trained, tmp_path):
    case = edited(tmp_path, "buses", {"load_mw": 110})
    done = invoke("simulate", case, "--policy", trained, "--out", tmp_path / "out", "--what-if", "--scenarios", 2)
    assert "what-if" in done.stdout
    assert "Lower bound" not in done.stdout
    assert invoke("report", tmp_path / "out").exit_code == 0


def test_a_what_if_needs_the_same_states(trained, tmp_path):
    case = write_toml(tmp_path / "case.toml", CASE | {"hydros": [*CASE["hydros"], CASE["hydros"][0] | {"name": "new"}]})
    with pytest.raises(cobre.OutputError, match="the states"):
        cobre.simulate(case, trained, tmp_path / "out", what_if=True)


def test_under_truncation_cuts_hold_for_their_own_recent_inflows_alone(tmp_path):
    case = CASE | {"uncertainty": {"openings": 2, "inflow_non_negativity": "truncation"}}
    out = cobre.run(write_toml(tmp_path / "case.toml", case), tmp_path / "out", scenarios=0).path
    dry = case | {"hydros": [case["hydros"][0] | {"recent_inflows": [{"start": date(2026, 12, 1), "inflow_m3s": -90}]}]}
    with pytest.raises(cobre.OutputError, match="recent_inflows"):
        cobre.simulate(write_toml(tmp_path / "dry.toml", dry), out)


def test_a_policy_runs_from_new_storage(tmp_path):
    given = POLICIES / "policy-from-new-storage"
    cobre.run(given / "case.toml", tmp_path / "out")
    summary = cobre.simulate(given / "lower.toml", tmp_path / "out", tmp_path / "again").summary
    resumed = cobre.run(given / "lower.toml", tmp_path / "out", resume=True).summary
    costs = [own[key] for own in (summary, resumed) for key in ("lower_bound", "upper_bound", "simulated_cost")]
    assert costs == pytest.approx([720 * (160 * 100 + 40 * 0.002)] * 6)


@pytest.mark.parametrize("certain", [False, True])
def test_a_policy_runs_on_new_inflows(tmp_path, certain):
    """A certain inflow is a constant of the LP until a series moves it."""
    given, case = POLICIES / "policy-on-new-inflows", tmp_path / "case.toml"
    text = (given / "case.toml").read_text()
    case.write_text(text.partition("inflow_std_m3s")[0] if certain else text)
    cobre.run(case, tmp_path / "out", iterations=3, scenarios=0)
    results = cobre.simulate(cobre.load(case, overlays=[given / "o.toml"]), tmp_path / "out", scenarios=1)
    assert results.summary["simulated_cost"] == pytest.approx(720 * (188 * 100 + 12 * 0.002))
    assert results.summary["bound_is_valid"]


def test_the_cuts_of_an_edited_plugin_are_refused(tmp_path):
    given = POLICIES / "resume-changed-plugin"
    cobre.run(cobre.load(given / "case.toml", plugins=[given / "tax_v1.py"]), tmp_path)
    with pytest.raises(cobre.OutputError, match="the cost of thermal_generation"):
        cobre.run(cobre.load(given / "case.toml", plugins=[given / "tax_v2.py"]), tmp_path, resume=True)
