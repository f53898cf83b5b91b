"""An order of sacrifice, against a small LP of its own that solves for the limits one after another.

Run this file with a first and a last seed to check more cascades than the suite does.
"""

import sys
from random import Random

import numpy as np
import pytest
from scipy.optimize import linprog

import cobre
from cobre.testing import solve, tiny_case

HOURS = 720
HM3_PER_M3S = 0.0036 * HOURS
LIMITS = {
    "water_withdrawal_violation_cost": ("water_withdrawal_violation_neg", "water_withdrawal_violation_pos"),
    "outflow_violation_below_cost": ("outflow_violation_below",),
    "outflow_violation_above_cost": ("outflow_violation_above",),
    "generation_violation_below_cost": ("generation_violation_below",),
}
COLUMNS = ("storage", "turbined", "spilled", *(slack for slacks in LIMITS.values() for slack in slacks))


def drought(random):
    """A river with tributaries, and too little water for its limits. Gas can serve all of the load."""
    stages, count = random.randint(1, 5), random.randint(2, 6)
    hydros = []
    for number in range(count):
        room_hm3 = random.choice([0, 40, 300])
        hydro = {"name": f"h{number}", "bus": "main", "max_storage_hm3": room_hm3, "max_turbined_m3s": 60}
        hydro |= {"initial_storage_hm3": room_hm3 * random.random(), "max_outflow_m3s": random.uniform(60, 90)}
        hydro |= {"productivity_mw_per_m3s": random.uniform(0.2, 2), "min_generation_mw": random.choice([0, 8])}
        for key, most in (("inflow_m3s", 30), ("withdrawal_m3s", 20), ("min_outflow_m3s", 60)):
            hydro[key] = [random.choice([0, 1, 1]) * random.uniform(1, most) for _ in range(stages)]
        hydros.append(
            hydro | ({"downstream": f"h{random.randint(number + 1, count - 1)}"} if number < count - 1 else {})
        )
    prices = {"deficit_segments": [{"cost": 5000}], "excess_cost": 100, "spillage_cost": 0.01, "turbined_cost": 0.05}
    return {
        "stages": [
            {"start": f"2027-0{t + 1}-01", "end": f"2027-0{t + 2}-01", "block_hours": [HOURS]} for t in range(stages)
        ],
        "penalties": prices | {name: random.uniform(1100, 4000) for name in LIMITS},
        "buses": [{"name": "main", "load_mw": 800}],
        "thermals": [{"name": "gas", "bus": "main", "cost_per_mwh": 10, "max_generation_mw": 800}],
        "hydros": hydros,
        "priorities": {"order": random.sample(sorted(LIMITS), random.randint(2, 3))},
    }


def least_violations(case):
    """The least of each limit in the order, with every earlier one held at its least."""
    hydros, stages = case["hydros"], len(case["stages"])
    shape = stages, len(hydros), len(COLUMNS)

    def row(*terms):
        cells = np.zeros(shape)
        for stage, hydro, column, coefficient in terms:
            cells[stage, hydro, COLUMNS.index(column)] += coefficient
        return cells.ravel()

    def outflow(t, h, sign):
        return [(t, h, "turbined", sign), (t, h, "spilled", sign)]

    equal, at_most, upper = [], [], np.full(shape, np.inf)
    for t, (h, own) in ((t, pair) for t in range(stages) for pair in enumerate(hydros)):
        above = [
            term
            for u, other in enumerate(hydros)
            if other.get("downstream") == own["name"]
            for term in outflow(t, u, -1)
        ]
        stored = [(t, h, "storage", 1 / HM3_PER_M3S), *([(t - 1, h, "storage", -1 / HM3_PER_M3S)] if t else [])]
        missed = [(t, h, "water_withdrawal_violation_neg", -1), (t, h, "water_withdrawal_violation_pos", 1)]
        came_m3s = own["inflow_m3s"][t] - own["withdrawal_m3s"][t] + (t == 0) * own["initial_storage_hm3"] / HM3_PER_M3S
        equal.append((row(*stored, *outflow(t, h, 1), *above, *missed), came_m3s))
        at_most.append((row(*outflow(t, h, -1), (t, h, "outflow_violation_below", -1)), -own["min_outflow_m3s"][t]))
        at_most.append((row(*outflow(t, h, 1), (t, h, "outflow_violation_above", -1)), own["max_outflow_m3s"]))
        power = (t, h, "turbined", -own["productivity_mw_per_m3s"])
        at_most.append((row(power, (t, h, "generation_violation_below", -1)), -own["min_generation_mw"]))
        asked_m3s = own["withdrawal_m3s"][t]
        upper[t, h, [0, 1, 3, 4]] = (
            own["max_storage_hm3"],
            own["max_turbined_m3s"],
            asked_m3s,
            np.inf if asked_m3s else 0,
        )

    least = {}
    for name in case["priorities"]["order"]:
        cost = np.broadcast_to([column in LIMITS[name] for column in COLUMNS], shape).ravel().astype(float)
        bounds = np.column_stack([np.zeros(upper.size), upper.ravel()])
        least[name] = linprog(cost, *zip(*at_most, strict=True), *zip(*equal, strict=True), bounds).fun
        at_most.append((cost, least[name] + 1e-9))
    return least


def broken_for_a_later_limit(seed):
    """Limits outside the order cost next to nothing, so only a later one can be the reason. The last has none."""
    case = drought(Random(seed))
    *earlier, _ = order = case["priorities"]["order"]
    case["penalties"] |= {name: 0.1 for name in LIMITS if name not in order}
    broken = solve(cobre.load(case), rules="lenient").summary["violations"]
    found = {
        name: sum(broken[slack]["amount"] for slack in LIMITS[name] if slack in broken) / HOURS for name in earlier
    }
    least = least_violations(case)
    return {name: (found[name], least[name]) for name in earlier if abs(found[name] - least[name]) > 1e-4}


@pytest.mark.parametrize("seed", range(10))
def test_no_limit_is_broken_to_keep_a_later_one(seed):
    assert broken_for_a_later_limit(seed) == {}


ORDER = ["water_withdrawal_violation_cost", "outflow_violation_below_cost"]
DRY = {"withdrawal_m3s": 15, "min_outflow_m3s": 50, "max_storage_hm3": 0, "initial_storage_hm3": 0}


def test_a_price_that_is_high_enough_stays_and_none_is_lowered():
    study = tiny_case({"priorities": {"order": ORDER}, "penalties": {ORDER[0]: 1e6}}, hydro=DRY)
    assert (study.price("water_withdrawal_violation_neg_cost") == 1e6).all()
    assert (study.price(ORDER[1]) == 500).all()


def test_explain_names_the_order_and_the_price_that_it_raised():
    found = cobre.explain(tiny_case({"priorities": {"order": ORDER}}, hydro=DRY), "water_withdrawal_violation_neg_cost")
    assert (found.tier, found.value, found.shadowed[0].value) == ("priorities", 2 * 500 + 3000, 3000)


def test_a_constraint_may_stand_in_the_order():
    reserve = {"name": "reserve", "expression": "hydro_storage(lake) >= 100", "penalty": 0.001}
    sections = {"constraints": [reserve], "priorities": {"order": ["reserve", ORDER[1]]}}
    results = solve(tiny_case(sections, hydro={"min_outflow_m3s": 50}))
    assert results.table("hydros").storage_hm3.tolist() == pytest.approx([100, 100])


def test_a_later_constraint_on_one_short_block_does_not_win():
    peak = {"name": "peak", "expression": "hydro_generation(lake, 0) >= 50", "penalty": 1000}
    sections = {"constraints": [peak], "priorities": {"order": ["outflow_violation_above_cost", "peak"]}}
    hydro = {"max_storage_hm3": 0, "initial_storage_hm3": 0, "inflow_m3s": 25, "max_outflow_m3s": 30}
    assert list(solve(tiny_case(sections, block_hours=[20, 700], hydro=hydro)).summary["violations"]) == ["peak"]


@pytest.mark.parametrize(
    ("order", "words"),
    [
        ([ORDER[0], "outflow_violation_bellow_cost"], "outflow_violation_below_cost"),
        ([*ORDER, ORDER[0]], "stands twice"),
        ([ORDER[0], "water_withdrawal_violation_neg_cost"], "price the same limit"),
        ([ORDER[0], "spillage_cost"], "leave it out"),
    ],
)
def test_a_wrong_name_is_refused(order, words):
    with pytest.raises(cobre.CaseError, match=rf"priorities\.order: .*{words}"):
        tiny_case({"priorities": {"order": order}})


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]), int(sys.argv[2]) + 1)
    wrong = {seed: found for seed in seeds if (found := broken_for_a_later_limit(seed))}
    print(f"{len(seeds)} cascades, {len(wrong)} wrong: {wrong}")
