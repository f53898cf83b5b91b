"""With hard limits, SDDP and the independent LP agree on the optimum, or both find none.

For more seeds than pytest runs, with tests/ on PYTHONPATH:

    python -m independent.test_hard_limits FIRST LAST
"""

import math
import sys
from collections import Counter
from random import Random

import pytest

import cobre
from cobre.testing import solve
from independent import cases, plugin, whole_horizon
from independent.whole_horizon import HardLimit

pytestmark = pytest.mark.slow

SEEDS = (*range(8), 29, 39)
TERMS = {
    "storage": "hydro_storage({})",
    "outflow": "hydro_outflow({})",
    "deficit": "bus_deficit({})",
    "energy": "thermal_generation({}) / 1000",
}


def random_limit(random, case):
    count = whole_horizon.stage_count(case)
    stages = random.choice([[count - 1], [count - 1], [random.randrange(count)], list(range(count))])
    what = random.choice(["storage", "storage", "storage", "outflow", "deficit", "energy"])
    listed = case[{"deficit": "buses", "energy": "thermals"}.get(what, "hydros")]
    entities = random.sample(listed, random.choice([1, 1, len(listed)]))
    if what == "storage":
        most = sum(hydro["max_storage_hm3"] for hydro in entities)
    elif what == "energy":
        stages = list(range(count))
        least, most = (0.73 * count * sum(t[f"{end}_generation_mw"] for t in entities) for end in ("min", "max"))
        bound = cases.between(random, 1.1 * least, 0.9 * most)
        return HardLimit(what, [t["name"] for t in entities], stages, bound, cases.chance(random, 0.3))
    else:
        most = 60
    bound = cases.between(random, 0.02 * most, 0.7 * most)
    return HardLimit(what, [entity["name"] for entity in entities], stages, bound, what != "deficit")


def as_constraint(number, limit):
    expression = " + ".join(TERMS[limit.what].format(name) for name in limit.entities)
    constraint = {"name": f"limit-{number}", "expression": expression, "stages": limit.stages}
    constraint["lower" if limit.is_floor else "upper"] = limit.bound
    return constraint | ({"total": "stages"} if limit.what == "energy" else {})


def trial(seed):
    """A case, and its hard limits. Most train on the whole tree, and so must reach the optimum."""
    random = Random(seed)
    case = cases.random_case(random)
    if cases.chance(random, 0.5):  # under the penalty methods, water can always be bought
        case["uncertainty"]["inflow_non_negativity"] = random.choice(["none", "truncation"])
    sampled = {"forward_passes": 3, "iterations": 12, "training": case["run"]["training"], "seed": seed}
    case["run"] = sampled if cases.chance(random, 0.3) else {"forward_passes": "all", "iterations": 300}
    case["run"]["coarse_start"] = seed % 2 == 1
    return case, [random_limit(random, case) for _ in range(random.randint(1, 3))], random.choice(cases.SOLVERS)


def check(seed):
    """What kind of trial it was. Raises an AssertionError for a wrong answer."""
    case, limits, solver = trial(seed)
    study = cobre.load(case | {"constraints": [as_constraint(*own) for own in enumerate(limits)]}, plugins=[plugin])
    optimum = whole_horizon.optimum(case | {"hard": limits})
    on_whole_tree = case["run"]["forward_passes"] == "all"
    for method in ("extensive", "sddp"):
        try:
            results = solve(study, method=method, solver=solver, rules="lenient", scenarios=0)
        except cobre.SolveError as error:
            assert optimum == math.inf, f"{method} stops where the optimum is {optimum}: {error}"
            assert "is infeasible" in str(error)
            assert "'limit-" in str(error)
            continue
        if method == "extensive" or on_whole_tree:
            assert results.lower_bound == pytest.approx(optimum, rel=1e-6, abs=0.01), method
            assert results.summary["convergence"]["status"] == "proved"
        else:
            assert results.lower_bound <= optimum + 1e-6 * abs(optimum)
    if optimum == math.inf:
        return "no solution"
    return "feasibility cuts" if "feasibility_cuts" in results.tables else "no need of feasibility cuts"


@pytest.mark.parametrize("seed", SEEDS)
def test_both_find_the_same_optimum_or_none(seed):
    assert check(seed)


def main(first, last):
    kinds = Counter()
    for seed in range(first, last + 1):
        try:
            kinds[check(seed)] += 1
        except Exception as error:
            print(f"seed {seed}: {type(error).__name__}: {error}", flush=True)
            kinds["wrong"] += 1
    print(dict(kinds))
    return int("wrong" in kinds)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), int(sys.argv[2])))
