"""What must hold for any case. COBRE_TEST_SEEDS=START:STOP tries other seeds."""

import os
import random
from itertools import count

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import cobre
from cobre._model.coarse import coarse_lp
from support import parts, write_toml

from .random_cases import random_case

pytestmark = pytest.mark.slow

OPTIONS = {"rules": {"severity": {"filling-sufficiency": "off"}}}


def seeds(usual):
    return pytest.mark.parametrize("seed", range(*map(int, os.environ.get("COBRE_TEST_SEEDS", usual).split(":"))))


@pytest.fixture
def load(tmp_path):
    return lambda case, **options: cobre.load(write_toml(tmp_path / "case.toml", case | OPTIONS), **options)


@pytest.fixture
def run(tmp_path):
    folders = (tmp_path / f"out{n}" for n in count())
    return lambda study, **options: cobre.run(study, next(folders), workers=1, **({"scenarios": 0} | options))


def close_to(cost):
    return pytest.approx(cost, rel=1e-6, abs=1e-3)


def last_resort_columns(lp):
    columns = [limit.columns for limit in lp.limits if limit.category is cobre.Category.LAST_RESORT]
    return np.concatenate([np.empty(0, dtype=int), *columns])


@seeds("0:12")
def test_every_stage_is_feasible_from_any_state_under_any_inflow(seed, load):
    study, rng = load(random_case(seed)), np.random.default_rng(seed)
    least = most = parts(study).built.lps[0].initial_state
    for lp in parts(study).built.lps:
        program, inputs = lp.program, np.arange(len(lp.inputs))
        rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
        for shares in (np.zeros, np.ones, lambda n: rng.integers(2, size=n), rng.random):
            lower, upper = program.column_lower.copy(), program.column_upper.copy()
            low, high = np.maximum(lower[inputs], -5000), np.minimum(upper[inputs], 5000)
            lower[inputs] = upper[inputs] = low + shares(len(inputs)) * (high - low)
            lower[lp.state_in] = upper[lp.state_in] = least + shares(len(least)) * (most - least)
            assert milp(np.zeros(len(lower)), constraints=rows, bounds=Bounds(lower, upper)).success
        least, most = program.column_lower[lp.state_out], program.column_upper[lp.state_out]


@seeds("0:12")
def test_a_coarse_lp_never_costs_more_and_has_the_same_states(seed, load):
    rng = np.random.default_rng(seed)
    for lp in parts(load(random_case(seed))).built.lps:
        coarse, program = coarse_lp(lp), lp.program
        low, high = np.maximum(program.column_lower[lp.given], -500), np.minimum(program.column_upper[lp.given], 500)
        given, worth = low + rng.random(len(low)) * (high - low), rng.uniform(0, 1e5, len(lp.state_out))
        exact = least_cost(lp, given, worth)
        assert least_cost(coarse, given, worth) <= exact + 1e-7 * abs(exact) + 1e-3


def least_cost(lp, given, worth_of_states):
    program = lp.program
    cost, lower, upper = program.cost.copy(), program.column_lower.copy(), program.column_upper.copy()
    lower[lp.given] = upper[lp.given] = given
    cost[lp.state_out] -= worth_of_states
    rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
    found = milp(cost, constraints=rows, bounds=Bounds(lower, upper))
    return found.fun + program.offset if found.success else np.inf


@seeds("0:16")
def test_both_methods_and_both_solvers_give_one_optimum(seed, load, run):
    study = load(random_case(seed) | {"run": {"forward_passes": "all"}})
    optimum = run(study, method="extensive", solver="highs").lower_bound
    assert run(study, method="extensive", solver="ortools").lower_bound == close_to(optimum)
    for solver in ("highs", "ortools"):
        summary = run(study, solver=solver).summary
        assert summary["lower_bound"] == close_to(optimum)
        assert summary["upper_bound"] == close_to(optimum)


@seeds("16:20")
def test_sampled_passes_reach_the_optimum_from_below(seed, load, run):
    study = load(random_case(seed, uncertain=True) | {"run": {"forward_passes": 6}})
    optimum = run(study, method="extensive").lower_bound
    bounds = run(study, iterations=25).table("convergence").lower_bound
    assert bounds.iloc[-1] == close_to(optimum)
    assert bounds.max() == close_to(optimum)


@seeds("20:23")
def test_the_order_of_entities_changes_no_result(seed, load, run):
    case, shuffler = random_case(seed), random.Random(seed)
    for kind in ("buses", "lines", "hydros", "thermals", "sources", "contracts", "pumps", "constraints"):
        case[kind] = [entity | {"id": number} for number, entity in enumerate(case[kind])]
    shuffled = {
        key: shuffler.sample(value, len(value)) if isinstance(value, list) and key != "stages" else value
        for key, value in case.items()
    }
    first, second = (run(load(data), iterations=3, scenarios=2) for data in (case, shuffled))
    assert first.lower_bound == second.lower_bound
    assert first.summary["costs"] == second.summary["costs"]
    assert first.table("hydros").equals(second.table("hydros"))


@seeds("23:25")
def test_the_order_of_plugins_changes_no_result(seed, load, run):
    def plugin(name, variable):
        def charge(stage):
            stage.cost(name, 3.0 * stage.variable(name, stage.hydros, unit="MW", upper=1.0) - stage[variable])

        family = cobre.Family(name, charge, needs=["water_balance"])
        return type(name, (), {"cobre_families": cobre.hookimpl(lambda self: [family])})()

    plugins = [plugin("one", "turbined"), plugin("two", "storage")]
    first, second = (parts(load(random_case(seed), plugins=order)).built.lps for order in (plugins, plugins[::-1]))
    for ours, theirs in zip(first, second, strict=True):
        assert np.array_equal(ours.program.cost, theirs.program.cost)
        assert (ours.program.matrix != theirs.program.matrix).nnz == 0


@seeds("24:28")
def test_costs_by_term_sum_to_the_objective(seed, load, run):
    case = random_case(seed) | {"risk": {}, "run": {"forward_passes": "all", "scenarios": "all"}}
    results = run(load(case), scenarios=None, method="extensive" if seed % 4 < 2 else "sddp")
    assert sum(results.summary["costs"].values()) == close_to(results.lower_bound)
    by_term = results.table("costs").groupby(["scenario", "stage"]).cost.sum()
    assert by_term.tolist() == close_to(results.table("stages").cost.tolist())


@seeds("0:16")
def test_no_last_resort_is_bought_where_hard_limits_can_hold(seed, load, run):
    study = load(random_case(seed, uncertain=False))
    results, hard = run(study, method="extensive", scenarios=1), solve_with_hard_limits(study)
    used = [name for name, row in results.summary["violations"].items() if row["category"] == "last-resort"]
    assert bool(used) != hard.success
    if hard.success:
        constant = sum(
            lp.program.offset * weight for lp, weight in zip(parts(study).built.lps, study.present_value, strict=True)
        )
        assert results.lower_bound == close_to(hard.fun + constant)


def solve_with_hard_limits(study):
    """A deterministic case's stages, chained into one LP for scipy, with no slack of last resort."""
    programs = [lp.program for lp in parts(study).built.lps]
    starts = np.cumsum([0, *(len(program.cost) for program in programs)])[:-1]
    lower, upper, row_lower, row_upper = (
        np.concatenate([getattr(program, name) for program in programs])
        for name in ("column_lower", "column_upper", "row_lower", "row_upper")
    )
    placed = list(zip(starts, parts(study).built.lps, strict=True))
    upper[np.concatenate([start + last_resort_columns(lp) for start, lp in placed])] = 0
    pick = sparse.eye_array(len(lower), format="csr")
    came = pick[np.concatenate([start + lp.state_in for start, lp in placed[1:]])]
    went = pick[np.concatenate([start + lp.state_out for start, lp in placed[:-1]])]
    rows = LinearConstraint(sparse.block_diag([program.matrix for program in programs]), row_lower, row_upper)
    cost = np.concatenate([p.cost * weight for p, weight in zip(programs, study.present_value, strict=True)])
    return milp(cost, constraints=[rows, LinearConstraint(came - went, 0, 0)], bounds=Bounds(lower, upper))


@seeds("16:40")
def test_a_last_resort_exists_only_where_it_can_be_needed(seed, load):
    study = load(random_case(seed, uncertain=False))
    lakes = study.hydros
    lowered = np.vstack([lakes.initial_storage_hm3, lakes.max_storage_hm3[:-1]]) > lakes.max_storage_hm3
    unguarded = study.case.uncertainty.inflow_non_negativity == "none"
    possible = {
        "deficit_above_load_cost": np.False_,  # no case here caps its deficit
        "missing_water_cost": unguarded & (lakes.inflow_m3s < 0).any(axis=1, keepdims=True),
        "stranded_water_cost": ~lakes.in_service & lowered,
        "spillage_violation_cost": (lakes.min_spillage_m3s > 0) | np.isfinite(lakes.max_spillage_m3s),
        "diversion_violation_cost": lakes.in_service & (lakes.min_diversion_m3s > 0),
        "pumping_violation_cost": study.pumps.min_m3s > 0,
        "production_violation_cost": lakes.in_service & np.array([bool(planes) for planes in lakes.planes]),
    }
    assert possible.keys() == {n for n, p in study.penalties.items() if p.category is cobre.Category.LAST_RESORT}
    for name, where in possible.items():
        assert not (study.applies(name) & ~where).any(), name
