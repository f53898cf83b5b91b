"""Training may start on coarse LPs. They give true lower bounds, and the exact LPs have the last word."""

import numpy as np
import pytest

import cobre
from cobre._model.coarse import coarse_lp
from cobre._model.stage_lp import group_names
from support import HM3_PER_M3S, parts, small_case

PEAK_HOURS, OTHER_HOURS = 180, 540
WATER_MWH = 9_000
# The load is 160 MW at the peak and 80 MW otherwise, so its mean is 100 MW. Gas gives 100 MW at 120 $/MWh.
# Two stages lack 2 x 60 MW x 180 h = 21,600 MWh at the peak. The water covers a part, and the rest costs 5,000 $/MWh.
GAS_MWH = 2 * (100 * PEAK_HOURS + 80 * OTHER_HOURS)
OPTIMUM = 120 * GAS_MWH + 5000 * (2 * 60 * PEAK_HOURS - WATER_MWH)
# With one mean block there is no peak, and the water only saves gas.
COARSE_OPTIMUM = 120 * (2 * 100 * 720 - WATER_MWH)


def peaky_case(**run):
    hydro = {"inflow_m3s": 0, "initial_storage_hm3": WATER_MWH / 720 * HM3_PER_M3S}
    case = small_case(2, hydro=hydro, bus={"load_factor": [[1.6, 0.8]] * 2}, penalties={"turbined_cost": 0})
    for stage in case["stages"]:
        stage["block_hours"] = [PEAK_HOURS, OTHER_HOURS]
    return case | {"run": {"coarse_start": True, "scenarios": 0} | run, "rules": {"extends": "lenient"}}


def sampled(case):
    """Two openings that differ in nothing that costs, so that passes are sampled and the optimum stays."""
    pond = case["hydros"][0] | {"name": "pond", "productivity_mw_per_m3s": 0, "max_storage_hm3": 1e4}
    case["hydros"].append(pond | {"inflow_m3s": 20, "inflow_std_m3s": 1})
    return case | {"uncertainty": {"openings": 2}}


def rows_named(lp, name):
    return np.flatnonzero(group_names(lp.row_groups) == name)


def test_blocks_become_their_mean():
    lp = parts(cobre.load(peaky_case())).built.lps[0]
    coarse = coarse_lp(lp)
    [balance] = rows_named(coarse, "load_balance")
    [gas] = np.flatnonzero(group_names(coarse.column_groups) == "thermal_generation")
    assert coarse.program.row_lower[balance] == pytest.approx(100)
    assert coarse.program.cost[gas] == pytest.approx(120 * 720)
    assert coarse.program.column_upper[gas] == pytest.approx(100)


def test_a_variable_with_a_limit_in_one_block_alone_keeps_its_blocks():
    limit = {"name": "quiet", "expression": "thermal_generation(gas) + hydro_turbined(lake) <= 50", "blocks": [1]}
    coarse = coarse_lp(parts(cobre.load(peaky_case() | {"constraints": [limit]})).built.lps[0])
    costs = coarse.program.cost[group_names(coarse.column_groups) == "thermal_generation"]
    assert costs == pytest.approx([120 * PEAK_HOURS, 120 * OTHER_HOURS])


def test_planes_that_add_little_are_left_out():
    """Generation is at most q, and at most 25 + q / 2. The third plane is never the lowest, and the fourth barely."""
    planes = [(0, 1.0), (25, 0.5), (40, 0.9), (12.499, 0.75)]
    case = peaky_case()
    case["hydros"][0]["planes"] = [
        {"gamma_0": at_0, "gamma_v": 0, "gamma_q": slope, "gamma_s": 0} for at_0, slope in planes
    ]
    case["hydros"][0]["max_generation_mw"] = 100
    coarse = coarse_lp(parts(cobre.load(case)).built.lps[0])
    assert coarse.program.row_upper[rows_named(coarse, "production_plane")] == pytest.approx([0, 25])


@pytest.mark.parametrize("solver", ["highs", "ortools"])
@pytest.mark.parametrize("passes", ["all", 2])
def test_exact_lps_take_over_and_reach_the_optimum(passes, solver, tmp_path):
    results = cobre.run(sampled(peaky_case(forward_passes=passes, iterations=8)), tmp_path, solver=solver, workers=1)
    history = results.table("convergence")
    assert results.lower_bound == pytest.approx(OPTIMUM)
    assert history.coarse.iloc[0]
    assert not history.coarse.iloc[-1]
    assert history.upper_bound.notna().all() == (passes == "all")


def test_coarse_lps_are_left_as_soon_as_they_miss_more_than_they_teach(tmp_path):
    """The first round raises the cut by one stage of gas, 8.6 million $. A peak that is missed costs 54 million $."""
    results = cobre.run(sampled(peaky_case(forward_passes=2, iterations=2)), tmp_path, workers=1)
    assert results.table("convergence").coarse.tolist() == [True, False]


def test_a_bound_that_stalls_on_coarse_lps_does_not_stop_training(tmp_path, monkeypatch):
    monkeypatch.setattr("cobre._algorithms.coarse_start.CoarseStart.goes_on_after", lambda *_: True)
    case = sampled(peaky_case(forward_passes=2, stop={"stall_iterations": 2}))
    results = cobre.run(case, tmp_path, workers=1)
    assert results.table("convergence").lower_bound[1] == pytest.approx(COARSE_OPTIMUM)
    assert results.summary["stopped_by"] == "the bound stalled"
    assert results.lower_bound == pytest.approx(OPTIMUM)


def test_a_hard_limit_that_only_the_exact_lps_see_is_kept(tmp_path):
    """With no deficit in the last stage, 60 MW x 180 h of water must be left for its peak."""
    case = peaky_case() | {"constraints": [{"name": "firm", "expression": "bus_deficit(main) <= 0", "stages": [1]}]}
    case["hydros"][0]["initial_storage_hm3"] *= 2
    results = cobre.run(case, tmp_path, workers=1)
    assert results.lower_bound == pytest.approx(OPTIMUM - 5000 * WATER_MWH)


@pytest.mark.parametrize("stage", [0, 1])
def test_a_hard_limit_that_holds_only_in_the_mean_is_reported_by_the_shortest_run(stage, tmp_path):
    case = sampled(peaky_case(forward_passes=2, iterations=1))
    case["hydros"][0]["max_turbined_m3s"] = 10
    case["constraints"] = [{"name": "firm", "expression": "bus_deficit(main) <= 0", "stages": [stage]}]
    with pytest.raises(cobre.SolveError, match="'firm'"):
        cobre.run(case, tmp_path, workers=1)


@pytest.mark.parametrize("setting", [None, False])
def test_a_small_case_has_no_coarse_start_unless_asked(setting, tmp_path):
    results = cobre.run(peaky_case(coarse_start=setting), tmp_path, workers=1)
    assert not results.table("convergence").coarse.any()


def test_a_resumed_run_may_leave_the_coarse_lps(tmp_path, monkeypatch):
    monkeypatch.setattr("cobre._algorithms.coarse_start.CoarseStart.goes_on_after", lambda *_: True)
    cobre.run(sampled(peaky_case(forward_passes=2)), tmp_path, iterations=2, workers=1)
    case = sampled(peaky_case(forward_passes=2, coarse_start=False))
    results = cobre.run(case, tmp_path, iterations=6, workers=1, resume=True)
    assert results.table("convergence").coarse.tolist() == [True] * 2 + [False] * 4
    assert results.lower_bound == pytest.approx(OPTIMUM)
