"""The claims of `test_claims`, for outcomes, nodes, delays, and horizons that are valued, endless or cut in two.

For more seeds than pytest runs, with tests/ on PYTHONPATH:

    python -m independent.test_graph_claims FIRST LAST
"""

import functools
import sys
import tempfile
import traceback
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from random import Random

import pandas as pd
import pytest

import cobre
from independent import cases, graph_cases, graph_optimum, graph_plan, graph_tree, test_claims
from independent.graph_optimum import Bracket
from independent.graph_tree import Event
from independent.test_claims import ABSOLUTE_TOLERANCE, BOUNDS_MET, OPTIONS, RELATIVE_TOLERANCE, Truth
from independent.whole_horizon import BadPlanError, Plan, stage_count

# Between them these meet every one of `graph_cases.features`. A change to the draws gives every seed another case, so
# choose again then.
SEEDS = (17, 21, 33, 34, 43, 55)
LONG_ITERATIONS = 300
ENDLESS_ITERATIONS = (15, 60, 240)  # Training goes on to the next only while the bound is short of the bracket.
UNMEASURED_SHARE = 1e-6  # of the future, where the simulation of an endless horizon with one path stops


@dataclass(frozen=True)
class Trial:
    case: dict
    folder: Path
    random: Random

    @property
    def policy(self) -> Path:
        return self.folder / "policy"

    def options(self) -> dict:
        return OPTIONS | {"solver": self.random.choice(cases.SOLVERS)}

    def load(self, name: str, case: dict) -> cobre.Study:
        if "cuts" in case:
            pd.DataFrame(case["cuts"]).to_csv(self.folder / case["horizon"]["future"], index=False)
        written = {key: value for key, value in case.items() if key != "cuts"}
        return test_claims.load(written, self.folder / f"{name}.toml")

    def with_run(self, **settings) -> dict:
        return self.case | {"run": self.case["run"] | settings}


def labelled(label: str, *groups: Iterator[str]) -> Iterator[str]:
    return (f"{label}: {claim}" for claims in groups for claim in claims)


def with_branches_as_openings(case: dict, tree: list[Event]) -> dict:
    """`test_claims` tells from the openings in which stages risk can make a difference."""
    branches = Counter((event.stage, event.parent) for event in tree)
    openings = [max(n for (own, _), n in branches.items() if own == stage) for stage in range(stage_count(case))]
    return case | {"uncertainty": case["uncertainty"] | {"openings": openings}}


# ---- A horizon with an end


def truth_of(case: dict, tree: list[Event], optimum: float, every_path: cobre.Results) -> Truth:
    cost = graph_plan.price(case, tree, functools.cache(every_path.table))
    return Truth(with_branches_as_openings(case, tree), optimum, Plan(tree, {}, []), cost)


def false_summary(summary: dict, truth: Truth) -> Iterator[str]:
    yield from test_claims.false_bounds(summary, truth)
    yield from test_claims.false_stop(summary, truth)
    yield from test_claims.false_iterations(summary, truth.case)
    yield from test_claims.false_convergence(summary, truth)


def false_finite(trial: Trial) -> Iterator[str]:
    case = trial.case
    tree = graph_tree.build_tree(case, stage_count(case))
    optimum = graph_optimum.optimum(case, tree)

    study = trial.load("case", case)
    short = cobre.run(study, trial.policy, **trial.options())
    graph_plan.matching_paths(tree, short.table)
    long_case = trial.with_run(iterations=LONG_ITERATIONS, forward_passes="all", scenarios="all", stop={})
    long_study = trial.load("long", long_case)
    every_path = cobre.simulate(long_study, trial.policy, trial.folder / "every-path", **trial.options())
    truth = truth_of(case, tree, optimum, every_path)
    yield from labelled("short run", false_summary(short.summary, truth), test_claims.false_audit(every_path, truth))
    yield from test_claims.false_extensive(study, truth, trial.folder / "extensive")

    long = cobre.run(long_study, trial.policy, resume=True, **trial.options())
    truth = truth_of(long_case, tree, optimum, long)
    whole_tree_cost = test_claims.false_whole_tree_cost(long.summary, truth)
    yield from labelled("long run", false_summary(long.summary, truth), whole_tree_cost)
    if long.summary["stopped_by"] != BOUNDS_MET:
        yield f"long run: stopped by {long.summary['stopped_by']!r} at {long.lower_bound}; the optimum is {optimum}"
    elif not any(column.startswith("only_at_") for column in long.table("cuts")):  # Another study refuses such cuts.
        yield from false_first_stages(trial, long_case, truth)


def false_first_stages(trial: Trial, trained_case: dict, truth: Truth) -> Iterator[str]:
    """A study cut in two: closed by the cuts of the whole at its optimum, the first stages have that optimum too."""
    stages = trial.random.randrange(1, stage_count(trained_case))
    study = trial.load("head", graph_cases.first_stages(trained_case, stages, trial.policy.name))
    for method in ("sddp", "extensive"):
        bound = cobre.run(study, trial.folder / f"head-{method}", method=method, **trial.options()).lower_bound
        if not truth.same(bound, truth.optimum):
            yield f"cut after {stages} stage(s), {method} gives {bound}, but the whole's optimum is {truth.optimum}"


# ---- An endless horizon


def tolerance(bracket: Bracket) -> float:
    return RELATIVE_TOLERANCE * bracket.low + ABSOLUTE_TOLERANCE


def false_endless_summary(summary: dict, case: dict, bracket: Bracket) -> Iterator[str]:
    lower, upper, status = summary["lower_bound"], summary["upper_bound"], summary["convergence"]["status"]
    if not summary["bound_is_valid"]:
        yield "bound_is_valid is false"
    if lower > bracket.high + tolerance(bracket):
        yield f"lower_bound {lower} is above the optimum, which is in {bracket}"
    if upper is not None and upper < bracket.low - tolerance(bracket):
        yield f"upper_bound {upper} is below the optimum, which is in {bracket}"
    if status not in ("likely", "not-converged", "unknown"):
        yield f"the status is {status!r}"
    if summary["stopped_by"] == BOUNDS_MET and lower < bracket.low - tolerance(bracket):
        yield f"the bounds met at {lower}, but the optimum is in {bracket}"
    if status == "likely":
        width = case["run"]["stop"].get("statistical_gap", test_claims.DEFAULT_STATISTICAL_GAP)
        if test_claims.is_risk_averse(case):
            yield "convergence is likely under CVaR, where a mean of scenarios cannot show it"
        elif bracket.low - lower > 3 * width * bracket.low:
            yield f"convergence is likely within {width} at a bound of {lower}, but the optimum is in {bracket}"
    if max(case["uncertainty"]["openings"]) == 1:
        cost = summary["simulated_cost"]
        if cost < bracket.low - tolerance(bracket) - UNMEASURED_SHARE * bracket.high:
            yield f"the only path costs {cost}, below the optimum, which is in {bracket}"


def false_endless(trial: Trial) -> Iterator[str]:
    bracket = graph_optimum.bracket(trial.case)
    listed = graph_tree.build_tree(trial.case, stage_count(trial.case))
    one_more = graph_tree.build_tree(trial.case, stage_count(trial.case) + 1)
    long_case = trial.with_run(forward_passes=2, stop={})
    long_study = trial.load("long", long_case)
    runs = [(trial.case, trial.load("case", trial.case), None)]
    runs += [(long_case, long_study, iterations) for iterations in ENDLESS_ITERATIONS]
    for number, (case, study, iterations) in enumerate(runs):
        results = cobre.run(study, trial.policy, iterations=iterations, resume=number > 0, **trial.options())
        graph_plan.matching_paths(listed, results.table)
        claims = false_endless_summary(results.summary, with_branches_as_openings(case, one_more), bracket)
        yield from labelled(f"endless, {results.summary['iterations']} iterations", claims)
        if number > 0 and results.lower_bound >= bracket.low - tolerance(bracket):
            return
    yield f"endless: long training ends at {results.lower_bound}, short of the optimum, which is in {bracket}"


# ---- Running a trial


def check_case(case: dict, folder: Path, random: Random) -> list[str]:
    """The false claims of a case's runs. Its files stay in the folder for a post-mortem."""
    trial, claims = Trial(case, folder, random), []
    try:
        for claim in false_endless(trial) if graph_tree.is_endless(case) else false_finite(trial):
            claims += [claim]
    except (cobre.CobreError, BadPlanError) as error:
        claims.append(f"{type(error).__name__}: {error}")
    return claims


def check(seed: int, folder: Path) -> list[str]:
    random = Random(seed)
    case = graph_cases.random_case(random)
    case["run"]["coarse_start"] = seed % 2 == 1
    return check_case(case, folder, random)


def feature_counts(seeds: range | tuple[int, ...]) -> Counter:
    return Counter(name for seed in seeds for name in graph_cases.features(graph_cases.random_case(Random(seed))))


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_no_run_claims_what_is_not_true(seed, tmp_path):
    assert check(seed, tmp_path) == []


def test_the_seeds_meet_every_feature():
    assert set(feature_counts(SEEDS)) == set(feature_counts(range(300)))


def test_a_forecast_leaves_later_rounds_at_their_mean(tmp_path):
    """One dry month, a normal one, then a whole year that repeats. With no noise, inflows must stay at their means."""
    months = 14
    lake = {"name": "lake", "bus": "main", "productivity_mw_per_m3s": 1, "max_turbined_m3s": 200}
    lake |= dict.fromkeys(
        ("min_storage_hm3", "max_storage_hm3", "initial_storage_hm3", "min_turbined_m3s", "min_outflow_m3s"), 0
    )
    lake |= {
        "inflow_m3s": [40] + [100] * (months - 1),
        "inflow_std_m3s": 10,
        "inflow_model": [{"coefficients": [0.6]}],
        "noise": [{"stage": stage, "opening": 0, "value": 0} for stage in range(months)],
    }
    gas = {"name": "gas", "bus": "main", "cost_per_mwh": 100, "min_generation_mw": 0, "max_generation_mw": 200}
    case = {
        "format": 1,
        "horizon": {"start": date(2027, 3, 1), "months": months, "annual_discount_rate": 100, "repeat_from": 2},
        "penalties": cases.random_penalties(Random(0)),
        "uncertainty": {"openings": 1, "inflow_non_negativity": "penalty"},
        "buses": [{"name": "main", "load_mw": 200}],
        "thermals": [gas],
        "hydros": [lake],
    }
    bracket = graph_optimum.bracket(case)
    bound = cobre.run(case, tmp_path / "results", iterations=15, scenarios=0, **OPTIONS).lower_bound
    assert bracket.low - tolerance(bracket) <= bound <= bracket.high + tolerance(bracket)


@pytest.mark.slow
def test_endless_training_reaches_a_lake_that_empties_after_many_rounds(tmp_path):
    assert check(274, tmp_path) == []


def main(first: int, last: int) -> int:
    """Checks the seeds from `first` to `last`, both included. The exit status is 1 if any claim was false."""
    seeds, failures = range(first, last + 1), 0
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            try:
                claims = check(seed, Path(folder))
            except Exception:  # A crash is a finding too, and must not hide the seeds after it.
                claims = [f"crashed:\n{traceback.format_exc(limit=-2)}"]
        for claim in claims:
            print(f"seed {seed}, {claim}", flush=True)
        failures += bool(claims)
    print(f"{len(seeds)} cases, {failures} with a false claim")
    print("cases by feature:", ", ".join(f"{count} {name}" for name, count in feature_counts(seeds).most_common()))
    return int(failures > 0)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit("usage: python -m independent.test_graph_claims FIRST LAST")
    sys.exit(main(int(sys.argv[1]), int(sys.argv[2])))
