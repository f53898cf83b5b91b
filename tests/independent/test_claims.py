"""No run claims what is not true: each summary.json is held against an LP that shares no code with the product.

For more seeds than pytest runs, with tests/ on PYTHONPATH:

    python -m independent.test_claims FIRST LAST
"""

import math
import sys
import tempfile
import traceback
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import cobre
from independent import cases, plugin, whole_horizon
from independent.whole_horizon import BadPlanError, Plan, PlanCost

pytestmark = pytest.mark.slow

# Between them these meet each sampling scheme, risk, truncation, stopping rule and kind of step. A change to the
# draws in `cases` gives every seed another trial, so choose again then.
SEEDS = (0, 5, 26, 27, 33, 52, 119, 172, 182, 201, 233, 278)
RELATIVE_TOLERANCE = 1e-6
ABSOLUTE_TOLERANCE = 0.01  # $
DEFAULT_STATISTICAL_GAP = 0.02
OPTIONS = {"rules": "lenient", "workers": 1}
BOUNDS_MET, GAP_CLOSED = "the bounds met", "the gap closed"


@dataclass(frozen=True)
class Truth:
    """What the independent LP knows of a case, and of the plan that a stored policy follows in it."""

    case: dict
    optimum: float
    plan: Plan
    cost: PlanCost

    @property
    def tolerance(self) -> float:
        return RELATIVE_TOLERANCE * abs(self.optimum) + ABSOLUTE_TOLERANCE

    def same(self, first: float, second: float) -> bool:
        return abs(first - second) <= self.tolerance + RELATIVE_TOLERANCE * abs(second - self.optimum)


@dataclass
class Verdict:
    false_claims: list[str] = field(default_factory=list)
    statuses: list[str] = field(default_factory=list)  # of convergence, one for each step


# ---- The claims. Each function yields a sentence for each one that is false.


def false_bounds(summary: dict, truth: Truth) -> Iterator[str]:
    lower, upper = summary["lower_bound"], summary["upper_bound"]
    if not summary["bound_is_valid"]:
        yield "bound_is_valid is false on a tiny tree"
    elif lower > truth.optimum + truth.tolerance:
        yield f"lower_bound {lower} is above the optimum {truth.optimum}"
    if upper is not None and upper < truth.optimum - truth.tolerance:
        yield f"upper_bound {upper} is below the optimum {truth.optimum}"
    if upper is not None and not truth.same(upper, truth.cost.nested):
        yield f"upper_bound {upper} is not the policy's cost {truth.cost.nested}"


def false_stop(summary: dict, truth: Truth) -> Iterator[str]:
    lower, upper, cost = summary["lower_bound"], summary["upper_bound"], truth.cost.nested
    if summary["stopped_by"] == BOUNDS_MET:
        if upper is None or not all(truth.same(value, truth.optimum) for value in (lower, upper, cost)):
            yield f"the bounds met at {lower} and {upper}, but the optimum is {truth.optimum}; the plan costs {cost}"
        elif ignores_outcomes(truth.case):
            yield from wasteful_nodes(truth)
    if summary["stopped_by"] == GAP_CLOSED:
        stop = truth.case["run"]["stop"]
        asked = max(stop.get("gap", 0), stop.get("relative_gap", 0) * abs(cost))
        if cost - lower > asked + truth.tolerance:
            yield f"the gap closed, but the policy costs {cost}, more than {asked} above the bound {lower}"


def wasteful_nodes(truth: Truth) -> Iterator[str]:
    """At a CVaR weight of 1 the total says nothing of the nodes outside the tail, so each is checked by itself."""
    for index, cost in enumerate(truth.cost.from_node):
        if whole_horizon.children(truth.plan.tree, index):
            least = whole_horizon.optimum_from(truth.case, truth.plan, index)
            if cost > least + truth.tolerance + RELATIVE_TOLERANCE * abs(least):
                yield f"the bounds met, but from node {index} the plan costs {cost} where {least} would do"
                return


def false_iterations(summary: dict, case: dict) -> Iterator[str]:
    done, limit = summary["iterations"], case["run"]["iterations"]
    least = min(limit, case["run"]["stop"].get("min_iterations", 0))
    if done > limit:
        yield f"{done} iterations were run, over the limit of {limit}"
    if done < least and summary["stopped_by"] not in (BOUNDS_MET, "the policy was given"):
        yield f"stopped by {summary['stopped_by']!r} after {done} iterations, short of min_iterations"


def false_convergence(summary: dict, truth: Truth) -> Iterator[str]:
    status, lower, upper = summary["convergence"]["status"], summary["lower_bound"], summary["upper_bound"]
    cost = truth.cost.nested
    if status not in ("proved", "likely", "not-converged", "unknown"):
        yield f"the convergence status {status!r} is not in the manual"
    if status == "proved" and not truth.same(cost, truth.optimum):
        yield f"convergence is proved, but the policy costs {cost} and the optimum is {truth.optimum}"
    if status == "not-converged" and upper is not None and upper <= lower + 1e-12 * abs(lower):
        yield f"not converged, but upper_bound {upper} is not above lower_bound {lower}"
    if status == "likely":
        width = truth.case["run"]["stop"].get("statistical_gap", DEFAULT_STATISTICAL_GAP)
        if is_risk_averse(truth.case):
            yield "convergence is likely under CVaR, where a mean of scenarios cannot show it"
        elif cost - truth.optimum > 3 * width * abs(cost):
            yield f"convergence is likely within {width}, but the policy costs {cost}; the optimum is {truth.optimum}"


def false_std_error(results: cobre.Results, truth: Truth) -> Iterator[str]:
    scenarios, std_error = results.summary["scenarios"], results.summary["simulated_cost_std_error"]
    if scenarios == 1 and std_error is not None:
        yield f"one scenario has a standard error of {std_error}"
    if scenarios > 1 and std_error == 0:
        costs = results.table("stages").groupby("scenario")["discounted_cost"].sum()
        if np.ptp(costs.to_numpy()) > truth.tolerance and not is_whole_tree(results, truth):
            yield f"the standard error is 0, but {scenarios} sampled scenarios cost {costs.min()} to {costs.max()}"


def false_replay(results: cobre.Results, case: dict) -> Iterator[str]:
    hydro = case["hydros"][0]
    series_m3s = cases.replayed_series(case, hydro)
    if series_m3s is None or case["run"].get("scenarios", "all") != "all":
        return
    inflow = whole_horizon.Quantity("hydros", "incremental_inflow_m3s", hydro["name"])
    replayed_m3s = whole_horizon.by_scenario_and_stage(results.table, [inflow])[inflow]
    scenarios = results.summary["scenarios"]
    if scenarios != len(series_m3s) or sorted(replayed_m3s.round(6).tolist()) != sorted(series_m3s):
        yield f"{scenarios} scenarios did not replay each of {len(series_m3s)} series once"


def false_summary(results: cobre.Results, truth: Truth) -> Iterator[str]:
    yield from false_bounds(results.summary, truth)
    yield from false_stop(results.summary, truth)
    yield from false_iterations(results.summary, truth.case)
    yield from false_convergence(results.summary, truth)
    if results.summary.get("scenarios"):
        yield from false_std_error(results, truth)
        yield from false_replay(results, truth.case)
    elif truth.case["run"].get("scenarios") != 0:
        yield "nothing was simulated"


def false_whole_tree_cost(summary: dict, truth: Truth) -> Iterator[str]:
    if not math.isclose(
        summary["simulated_cost"], truth.cost.mean, rel_tol=RELATIVE_TOLERANCE, abs_tol=truth.tolerance
    ):
        yield f"simulated_cost {summary['simulated_cost']} is not the plan's mean cost {truth.cost.mean}"
    if truth.cost.nested < truth.optimum - truth.tolerance:
        yield f"the check itself is wrong: a plan costs {truth.cost.nested}, below the optimum {truth.optimum}"


def false_extensive(study: cobre.Study, truth: Truth, folder: Path) -> Iterator[str]:
    for solver in cases.SOLVERS:
        results = cobre.run(study, folder / solver, solver=solver, method="extensive", scenarios=0, **OPTIONS)
        bound = results.summary["lower_bound"]
        if not truth.same(bound, truth.optimum):
            yield f"the extensive method on {solver} gives {bound}, but the optimum is {truth.optimum}"


# ---- What the claims depend on


def stage_risks(case: dict) -> list[tuple[float, float]]:
    """The CVaR weight and alpha of each stage in which they can make a difference."""
    uncertain_stages = [stage for stage, count in enumerate(case["uncertainty"]["openings"]) if count > 1]
    risks = [whole_horizon.risk(case, stage) for stage in uncertain_stages]
    return [(weight, alpha) for weight, alpha in risks if weight > 0 and alpha < 1]


def is_risk_averse(case: dict) -> bool:
    return bool(stage_risks(case))


def ignores_outcomes(case: dict) -> bool:
    return any(weight == 1 for weight, _ in stage_risks(case))


def is_whole_tree(results: cobre.Results, truth: Truth) -> bool:
    """Whether the scenarios are the tree's paths, in any order and each as often as its probability says."""
    tree = truth.plan.tree
    outcomes = [whole_horizon.observed(truth.case, node) for node in tree]
    simulated = whole_horizon.by_scenario_and_stage(results.table, list(outcomes[0]))
    seen = np.hstack(list(simulated.values()))  # a row for each scenario

    paths = whole_horizon.paths(tree)
    expected = np.array([[outcomes[index][quantity] for quantity in simulated for index in path] for path in paths])
    probabilities = np.array([math.prod(tree[index].probability for index in path) for path in paths])
    for row in expected:
        share_seen = np.isclose(seen, row).all(axis=1).mean()
        share_expected = probabilities[np.isclose(expected, row).all(axis=1)].sum()
        if not math.isclose(share_seen, share_expected):
            return False
    return True


# ---- Running a trial


def load(case: dict, path: Path) -> cobre.Study:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(tomli_w.dumps(case), encoding="utf-8")
    return cobre.load(path, plugins=[plugin])


def take(step: cases.Step, study: cobre.Study, policy: Path, folder: Path) -> cobre.Results:
    if step.command == "simulate":
        return cobre.simulate(study, policy, folder / "simulated", solver=step.solver, **OPTIONS)
    return cobre.run(study, policy, solver=step.solver, resume=step.command == "resume", **OPTIONS)


def simulate_every_path(step: cases.Step, policy: Path, folder: Path) -> tuple[cobre.Results, Truth]:
    case = step.case | {"run": step.case["run"] | {"scenarios": "all", "simulation": {}}}
    study = load(case, folder / "every-path.toml")
    results = cobre.simulate(study, policy, folder / "every-path", solver=step.solver, **OPTIONS)
    plan = whole_horizon.read_plan(case, results.table)
    return results, Truth(step.case, whole_horizon.optimum(case), plan, whole_horizon.price(case, plan))


def false_audit(every_path: cobre.Results, truth: Truth) -> Iterator[str]:
    """The simulation that shows us the plan writes a summary too, and that must be as true as any other."""
    yield from false_whole_tree_cost(every_path.summary, truth)
    for claim in (*false_bounds(every_path.summary, truth), *false_convergence(every_path.summary, truth)):
        yield f"simulating every path: {claim}"


def check(seed: int, folder: Path) -> Verdict:
    """Runs the seed's trial in an empty folder, where its cases and results stay for a post-mortem."""
    verdict, policy = Verdict(), folder / "policy"
    for number, step in enumerate(cases.trial(seed)):
        label, step_folder = f"step {number} ({step.command}, {step.solver})", folder / f"step-{number}"
        try:
            study = load(step.case, step_folder / "case.toml")
            results = take(step, study, policy, step_folder)
            every_path, truth = simulate_every_path(step, policy, step_folder)
            claims = [*false_summary(results, truth), *false_audit(every_path, truth)]
            if number == 0:
                claims += false_extensive(study, truth, step_folder / "extensive")
        except (cobre.CobreError, BadPlanError) as error:
            verdict.false_claims.append(f"{label}: {type(error).__name__}: {error}")
            break
        verdict.false_claims += [f"{label}: {claim}" for claim in claims]
        verdict.statuses.append(results.summary["convergence"]["status"])
    return verdict


@pytest.mark.parametrize("seed", SEEDS)
def test_no_run_claims_what_is_not_true(seed, tmp_path):
    assert check(seed, tmp_path).false_claims == []


def main(first: int, last: int) -> int:
    """Checks the seeds from `first` to `last`, both included. The exit status is 1 if any claim was false."""
    seeds, failures, statuses = range(first, last + 1), 0, Counter()
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            try:
                verdict = check(seed, Path(folder))
            except Exception:  # A crash is a finding too, and must not hide the seeds after it.
                verdict = Verdict([f"crashed:\n{traceback.format_exc(limit=-2)}"])
        for claim in verdict.false_claims:
            print(f"seed {seed}, {claim}", flush=True)
        failures += bool(verdict.false_claims)
        statuses.update(verdict.statuses)
    print(f"{len(seeds)} cases, {failures} with a false claim")
    print("convergence, by step:", ", ".join(f"{count} {status}" for status, count in statuses.most_common()))
    return int(failures > 0)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit("usage: python -m independent.test_claims FIRST LAST")
    sys.exit(main(int(sys.argv[1]), int(sys.argv[2])))
