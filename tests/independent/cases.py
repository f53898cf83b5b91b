"""Tiny random cases, and ways to run them. One seed always gives the same trial."""

import copy
import math
from dataclasses import dataclass
from datetime import date
from random import Random

from independent.whole_horizon import stage_count

SOLVERS = ("highs", "ortools")
MAX_PATHS = 27
YEAR = 2027
FIRST_HISTORY_YEAR = 2001


@dataclass(frozen=True)
class Step:
    """One command on the trial's policy: "run" starts it, "resume" trains it further, and "simulate" only uses it."""

    command: str
    case: dict
    solver: str


def trial(seed: int) -> list[Step]:
    """A run, perhaps split in two, and perhaps then a simulation of its policy from other storage."""
    random = Random(seed)
    case = random_case(random)
    case["run"]["coarse_start"] = seed % 2 == 1
    solver = random.choice(SOLVERS)
    steps = [Step("run", case, solver)]

    if case["run"]["iterations"] > 1 and chance(random, 0.35):
        first_half = with_new_storage(random, case) if chance(random, 0.4) else copy.deepcopy(case)
        first_half["run"]["iterations"] = random.randint(1, min(6, case["run"]["iterations"] - 1))
        steps = [Step("run", first_half, random.choice(SOLVERS)), Step("resume", case, solver)]

    if chance(random, 0.25):
        elsewhere = with_new_storage(random, case)
        if elsewhere["run"].get("scenarios") == 0:
            elsewhere["run"]["scenarios"] = 2
        steps.append(Step("simulate", elsewhere, random.choice(SOLVERS)))
    return steps


def with_new_storage(random: Random, case: dict) -> dict:
    changed = copy.deepcopy(case)
    for hydro in changed["hydros"]:
        hydro["initial_storage_hm3"] = initial_storage_hm3(random, hydro["max_storage_hm3"])
    return changed


def random_case(random: Random) -> dict:
    openings = random_openings(random)
    stages = len(openings)
    block_shares = random.choice([[1.0], [0.25, 0.75]])
    buses = [
        random_bus(random, name, openings, len(block_shares)) for name in ["north", "south"][: random.randint(1, 2)]
    ]
    case = {
        "format": 1,
        "name": "tiny",
        "horizon": {
            "start": date(YEAR, random.randint(2, 8), 1),
            "months": stages,
            "block_shares": block_shares,
            "annual_discount_rate": random.choice([0, 0.12, by_stage(random, stages, 0, 0.9)]),
        },
        "penalties": random_penalties(random),
        "uncertainty": {
            "openings": openings,
            "inflow_non_negativity": random.choice(
                ["none", "penalty", "truncation", "truncation", "truncation_with_penalty"]
            ),
        },
        "risk": random_risk(random, stages),
        "buses": buses,
        "thermals": [random_thermal(random, name, buses, stages) for name in ["coal", "gas"][: random.randint(1, 2)]],
    }
    case["hydros"] = random_cascade(random, case)
    if not any("noise" in entity for entity in buses + case["hydros"]):
        case["uncertainty"]["openings"] = [1] * stages  # Where nothing varies, the product's tree has one path.
    if len(buses) == 2:
        case["lines"] = [random_line(random)]
    if chance(random, 0.3):
        case["families"] = {"fuel_stock": random_fuel_stock(random)}
    case["run"] = random_run(random, case)
    add_replayed_series(random, case)
    return case


# ---- Draws


def chance(random: Random, probability: float) -> bool:
    return random.random() < probability


def between(random: Random, low: float, high: float) -> float:
    return round(random.uniform(low, high), 2)


def by_stage(random: Random, stages: int, low: float, high: float) -> list[float]:
    return [between(random, low, high) for _ in range(stages)]


def random_noise(random: Random, openings: list[int]) -> list[dict]:
    return [
        {"stage": stage, "opening": opening, "value": between(random, -2, 2)}
        for stage, count in enumerate(openings)
        for opening in range(count)
    ]


# ---- The system


def random_openings(random: Random) -> list[int]:
    stages = random.choice([2, 3, 3, 4, 4])
    if chance(random, 0.05):
        return [1] * stages
    while True:
        openings = [random.choice([1, 2, 2, 3, 3]) for _ in range(stages)]
        if math.prod(openings) <= MAX_PATHS:
            return openings


def random_penalties(random: Random) -> dict:
    last_segment = {"cost": between(random, 900, 3000)}
    first_segment = {"depth_mw": between(random, 5, 30), "cost": between(random, 400, 800)}
    return {
        "deficit_segments": random.choice([[last_segment], [first_segment, last_segment]]),
        "excess_cost": random.choice([0.5, 100]),
        "exchange_cost": between(random, 0.1, 3),
        "spillage_cost": between(random, 0.01, 0.04),
        "turbined_cost": between(random, 0.05, 2),
        "storage_violation_below_cost": random.choice([2e4, 2e5, 1e6]),
        "outflow_violation_below_cost": between(random, 50, 900),
        "turbined_violation_below_cost": between(random, 50, 900),
        "inflow_nonnegativity_cost": random.choice([150, 1000, 6000]),
        "missing_water_cost": random.choice([3e5, 8e6]),
    }


def random_risk(random: Random, stages: int) -> dict:
    if chance(random, 0.4):
        return {}
    weights = [random.choice([0, 0.5, 1]) for _ in range(stages)]
    alphas = [random.choice([0.2, 0.5, 0.75, 1]) for _ in range(stages)]
    return {
        "cvar_weight": random.choice([1, 1, between(random, 0.1, 0.9), weights]),
        "cvar_alpha": random.choice([0.5, between(random, 0.05, 0.9), alphas]),
    }


def random_bus(random: Random, name: str, openings: list[int], blocks: int) -> dict:
    bus = {"name": name, "load_mw": by_stage(random, len(openings), 50, 150)}
    if blocks > 1:
        bus["load_factor"] = [[between(random, 0.6, 1.4) for _ in range(blocks)] for _ in openings]
    if chance(random, 0.4):
        bus["load_std_mw"] = random.choice([10, 20, 60])  # The last can take a load down to its floor of 0.
        bus["noise"] = random_noise(random, openings)
    return bus


def random_line(random: Random) -> dict:
    return {
        "name": "link",
        "from_bus": "north",
        "to_bus": "south",
        "direct_mw": between(random, 20, 120),
        "reverse_mw": between(random, 20, 120),
        "losses_percent": random.choice([0, 3, 10]),
    }


def random_thermal(random: Random, name: str, buses: list[dict], stages: int) -> dict:
    return {
        "name": name,
        "bus": random.choice(buses)["name"],
        "cost_per_mwh": by_stage(random, stages, 30, 300),
        "min_generation_mw": random.choice([0, 5, 30]),
        "max_generation_mw": between(random, 40, 120),
    }


def random_fuel_stock(random: Random) -> dict:
    return {
        "initial_gwh": between(random, 0, 40),
        "capacity_gwh": between(random, 40, 80),
        "delivery_gwh": between(random, 0, 30),
        "spot_cost_per_gwh": between(random, 5e4, 5e5),
    }


def initial_storage_hm3(random: Random, max_storage_hm3: float) -> float:
    return max_storage_hm3 * random.choice([0, 1, between(random, 0, 1), between(random, 0, 1), between(random, 0, 1)])


def random_cascade(random: Random, case: dict) -> list[dict]:
    names = ["upper", "middle", "lower"][: random.choice([1, 2, 2, 3])]
    hydros = [random_hydro(random, name, case) | random_inflow(random, case) for name in names]
    for hydro, below in zip(hydros, names[1:], strict=False):
        hydro["downstream"] = below
    return hydros


def random_hydro(random: Random, name: str, case: dict) -> dict:
    max_storage_hm3 = between(random, 60, 500)
    return {
        "name": name,
        "bus": random.choice(case["buses"])["name"],
        "min_storage_hm3": random.choice([0, between(random, 5, 50)]),
        "max_storage_hm3": max_storage_hm3,
        "initial_storage_hm3": initial_storage_hm3(random, max_storage_hm3),
        "productivity_mw_per_m3s": between(random, 0.4, 1.2),
        "min_turbined_m3s": random.choice([0, 0, between(random, 5, 30)]),
        "max_turbined_m3s": between(random, 50, 150),
        "min_outflow_m3s": random.choice([0, by_stage(random, stage_count(case), 5, 50)]),
    }


def random_inflow(random: Random, case: dict) -> dict:
    """A certain inflow, a calm one that stays positive, or a wild one that often does not; with or without a lag."""
    stages = stage_count(case)
    inflow = {"inflow_m3s": by_stage(random, stages, 25, 70)}
    if chance(random, 0.1):
        # The manual does not say if this plant can make water when series are replayed, so it never pays to.
        return inflow | {"penalties": {"missing_water_cost": 2e7}}
    inflow["inflow_std_m3s"] = by_stage(random, stages, *random.choice([(3, 7), (25, 60), (25, 60)]))
    inflow["noise"] = random_noise(random, case["uncertainty"]["openings"])
    if chance(random, 0.55):
        inflow["inflow_model"] = [{"coefficients": [random.choice([-0.4, 0.3, 0.6, 0.85])]}]
        if chance(random, 0.7):
            start = case["horizon"]["start"]
            month_before = start.replace(month=start.month - 1)
            inflow["recent_inflows"] = [{"start": month_before, "inflow_m3s": between(random, 15, 80)}]
    return inflow


# ---- The run


def random_run(random: Random, case: dict) -> dict:
    run = {
        "seed": random.randrange(1000),
        "iterations": random.choice([1, 2, 3, 6, 12, 30]),
        "forward_passes": random.choice([1, 2, 4, "all", "all"]),
        "simulation": random_sampling(random, in_sample_share=0.4),
    }
    whole_tree = run["forward_passes"] == "all"
    run["training"] = {} if whole_tree else random_sampling(random, in_sample_share=0.5)
    run["stop"] = random_stop(random, whole_tree, risk_neutral=not case["risk"])

    counts = [0, 1, random.randint(2, 12), random.randint(2, 12)]
    if "out_of_sample" not in run["simulation"].values():
        counts += ["all", "all"]
    if run["simulation"].get("inflow") in ("given", "historical"):
        counts += [None, None]
    if (scenarios := random.choice(counts)) is not None:
        run["scenarios"] = scenarios
    return run


def random_sampling(random: Random, in_sample_share: float) -> dict:
    if chance(random, in_sample_share):
        return {}
    return {
        "inflow": random.choice(["in_sample", "out_of_sample", "out_of_sample", "given", "given", "historical"]),
        "load": random.choice(["in_sample", "in_sample", "out_of_sample"]),
    }


def random_stop(random: Random, whole_tree: bool, risk_neutral: bool) -> dict:
    stop = {}
    if chance(random, 0.3):
        stop |= {"stall_iterations": random.randint(1, 3), "stall_tolerance": random.choice([1e-4, 0.05])}
    if whole_tree and chance(random, 0.5):
        stop |= random.choice([{"relative_gap": 0.002}, {"relative_gap": 0.05}, {"relative_gap": 0.3}, {"gap": 1e6}])
    if risk_neutral and chance(random, 0.4):
        stop["statistical_gap"] = random.choice([0.02, 0.05, 0.1])
        if chance(random, 0.8):
            stop |= {"statistical_scenarios": random.choice([30, 60]), "statistical_every": random.randint(1, 3)}
    if stop and chance(random, 0.4):
        stop["min_iterations"] = random.randint(2, 6)
    return stop


def add_replayed_series(random: Random, case: dict) -> None:
    """Gives every plant the series that the run's sampling schemes replay."""
    schemes = {case["run"][phase].get("inflow") for phase in ("training", "simulation")}
    stages, first_month = range(stage_count(case)), case["horizon"]["start"].month
    scenarios, years = range(random.randint(1, 5)), range(random.randint(2, 4))
    for hydro in case["hydros"]:
        if "given" in schemes:
            hydro["inflow_scenarios"] = [
                {"stage": stage, "scenario": scenario, "inflow_m3s": between(random, 0, 120)}
                for scenario in scenarios
                for stage in stages
            ]
        if "historical" in schemes:
            hydro["inflow_history"] = [
                {
                    "start": date(FIRST_HISTORY_YEAR + year, first_month + stage, 1),
                    "inflow_m3s": between(random, 0, 120),
                }
                for year in years
                for stage in stages
            ]
            # What a plant with a history leaves out would be fitted, so it leaves out nothing.
            hydro.setdefault("inflow_std_m3s", 0)
            hydro.setdefault("inflow_model", [{"coefficients": []}])


def replayed_series(case: dict, hydro: dict) -> list[list[float]] | None:
    """The series that the simulation replays at a plant, each as its m3/s by stage; None if it draws its inflows."""
    key = {"given": "inflow_scenarios", "historical": "inflow_history"}.get(case["run"]["simulation"].get("inflow"))
    if key is None:
        return None
    flows_m3s, stages = [row["inflow_m3s"] for row in hydro[key]], stage_count(case)
    return [flows_m3s[first : first + stages] for first in range(0, len(flows_m3s), stages)]
