"""Tiny random cases with outcomes, nodes, delays and valued or endless horizons. One seed always gives one case."""

import copy
import math
from datetime import date, timedelta
from itertools import pairwise
from random import Random
from typing import NamedTuple

from independent import cases, graph_tree
from independent.cases import between, by_stage, chance
from independent.short_term import Clock, is_ordered_ahead
from independent.whole_horizon import at, stage_count

MAX_PATHS = 36
MAX_PATHS_A_ROUND = 8
MAX_ENDLESS_BRANCHES = 4
BLOCK_KEYS = ("cost_per_mwh", "max_generation_mw", "min_outflow_m3s", "max_turbined_m3s", "direct_mw")
STAGE_KEYS = (
    *BLOCK_KEYS,
    *("load_mw", "load_factor", "inflow_m3s", "inflow_std_m3s", "max_storage_hm3"),
    *("annual_discount_rate", "openings", "cvar_weight", "cvar_alpha"),
)


class Branching(NamedTuple):
    """How many ways one stage can go. With 0 it lists no nodes, or no outcomes."""

    nodes: int
    outcomes: int
    openings: int

    @property
    def ways(self) -> int:
        return math.prod(max(1, count) for count in self)


def random_case(random: Random) -> dict:
    endless = chance(random, 0.3)
    shape = random_shape(random, endless)
    case = random_system(random, [stage.openings for stage in shape])
    if endless:
        make_endless(random, case, certain=all(stage.ways == 1 for stage in shape))
    else:
        add_end_value(random, case)
    add_delays(random, case)
    if any(stage.outcomes for stage in shape):
        case["outcomes"] = random_outcomes(random, case, [stage.outcomes for stage in shape])
    if any(stage.nodes for stage in shape):
        case["nodes"] = random_nodes(random, case, [stage.nodes for stage in shape])
    case["run"] = random_run(random, case)
    return case


def random_shape(random: Random, endless: bool) -> list[Branching]:
    stages = random.choice([1, 2, 2, 3, 3] if endless else [2, 3, 3, 4, 4])
    if chance(random, 0.3 if endless else 0.05):
        return [Branching(0, 0, 1)] * stages
    node_counts = random.choice([[0], [0, 1, 2, 2, 2, 2]])
    outcome_counts = random.choice([[0], [0, 2, 2, 3], [0, 2, 2, 3], [0, 0, 2]])
    opening_counts = random.choice([[1], [1, 1, 2]])
    while True:
        shape = [Branching(*map(random.choice, (node_counts, outcome_counts, opening_counts))) for _ in range(stages)]
        ways = [stage.ways for stage in shape]
        fits_a_round = math.prod(ways) <= MAX_PATHS_A_ROUND and max(ways) <= MAX_ENDLESS_BRANCHES
        if fits_a_round if endless else math.prod(ways) <= MAX_PATHS:
            return shape


# ---- The system


def random_system(random: Random, openings: list[int]) -> dict:
    stages = len(openings)
    block_shares = random.choice([[1.0], [0.25, 0.75], [0.25, 0.5, 0.25]])
    bus_names = ["north", "south"][: random.randint(1, 2)]
    buses = [cases.random_bus(random, name, openings, len(block_shares)) for name in bus_names]
    methods = ["none", "penalty", "truncation", "truncation_with_penalty", "capped_penalty"]
    case = {
        "format": 1,
        "name": "tiny",
        "horizon": {
            "start": date(cases.YEAR, random.randint(2, 8), 1),
            "months": stages,
            "block_shares": block_shares,
            "chronological": len(block_shares) > 1 and chance(random, 0.5),
            "annual_discount_rate": random.choice([0, 0.12, by_stage(random, stages, 0, 0.9)]),
        },
        "penalties": cases.random_penalties(random),
        "uncertainty": {"openings": openings, "inflow_non_negativity": random.choice(methods)},
        "risk": cases.random_risk(random, stages) if chance(random, 0.7) else {},
        "buses": buses,
        "thermals": [random_thermal(random, name, buses, stages) for name in ["coal", "gas"]],
    }
    case["hydros"] = cases.random_cascade(random, case)
    if not any("noise" in entity for entity in buses + case["hydros"]):
        case["uncertainty"]["openings"] = [1] * stages
    if len(buses) == 2:
        case["lines"] = [cases.random_line(random)]
    return case


def random_thermal(random: Random, name: str, buses: list[dict], stages: int) -> dict:
    limits = {"min_generation_mw": random.choice([0, 5, 15]), "max_generation_mw": by_stage(random, stages, 40, 100)}
    return cases.random_thermal(random, name, buses, stages) | limits


def has_lag(hydro: dict) -> bool:
    return "inflow_model" in hydro


def add_delays(random: Random, case: dict) -> None:
    """The hours include whole months, which put an instant on the boundary between two stages."""
    start = case["horizon"]["start"]
    for hydro in case["hydros"]:
        if "downstream" in hydro and chance(random, 0.45):
            hydro["travel_time_hours"] = random.choice([60, 300, 720, 744, 1000, 1600])
            edges = [start - timedelta(days=days) for days in (70, random.randint(1, 40), 0)]
            hydro["past_releases"] = [
                {"start": first, "end": last, "outflow_m3s": between(random, 0, 90)} for first, last in pairwise(edges)
            ]
    if stage_count(case) > 1 and chance(random, 0.4):
        gas, clock = case["thermals"][-1], Clock(case, stage_count(case))
        spare_stages = stage_count(case) > 2
        if chance(random, 0.5):
            gas["lead_stages"] = random.randint(1, 2 if spare_stages else 1)
        else:
            gas["lead_time_hours"] = random.choice([720, 730, 744, 1000, *([1464, 1600] if spare_stages else [])])
        committed = [stage for stage in range(stage_count(case)) if clock.ordered_at(gas, stage) < 0]
        if committed:
            gas["committed_mw"] = [between(random, 15, 40) for _ in committed]


# ---- The end of the study


def add_end_value(random: Random, case: dict) -> None:
    end = random.choice(["nothing", "nothing", "value", "cuts"])
    if end == "nothing":
        return
    with_cuts = case["hydros"][: random.randint(1, 3)] if end == "cuts" else []
    for hydro in case["hydros"][len(with_cuts) :]:
        hydro["final_value_per_hm3"] = random.choice([0, between(random, 5e3, 1e5), between(random, 5e3, 1e5)])
    if with_cuts:
        case["horizon"]["future"] = "cuts.csv"
        case["cuts"] = [
            {"intercept": steepness * between(random, 1e7, 2e7)}
            | {f"storage[{hydro['name']}]": -(steepness**2) * between(random, 1e4, 3e4) for hydro in with_cuts}
            for steepness in range(1, random.randint(2, 4))
        ]


def make_endless(random: Random, case: dict, certain: bool) -> None:
    """The rates are so high that a month counts for about 0.5 of the one before if certain, and else for 0.1."""
    stages = stage_count(case)
    rates = [1e3, 1e4, 1e5] if certain else [1e10, 1e12, 1e14]
    rate = random.choice([random.choice(rates), [random.choice(rates) for _ in range(stages)]])
    case["horizon"] |= {"repeat_from": random.randrange(stages), "annual_discount_rate": rate}
    if chance(random, 0.5):
        for hydro in filter(has_lag, case["hydros"]):
            del hydro["inflow_model"]
            hydro.pop("recent_inflows", None)
    # A case is refused unless the two stages that come before the repeated ones have the same statistics.
    for hydro in filter(has_lag, case["hydros"]):
        for key in ("inflow_m3s", "inflow_std_m3s"):
            hydro[key][-1] = hydro[key][max(0, case["horizon"]["repeat_from"] - 1)]
    # With lags, a cap or truncation makes the bound an estimate. Under "none", the last resort widens the bracket.
    methods = ["penalty"] if any(map(has_lag, case["hydros"])) else ["penalty", "truncation", "capped_penalty"]
    case["uncertainty"]["inflow_non_negativity"] = random.choice(methods)


# ---- Outcomes and nodes


def random_probabilities(random: Random, count: int) -> list[float]:
    edges_percent = [0, *sorted(random.sample(range(10, 95, 5), count - 1)), 100]
    return [(last - first) / 100 for first, last in pairwise(edges_percent)]


def random_change(random: Random, case: dict, only_flows: bool) -> dict:
    def value(low: float, high: float) -> float | list[float] | dict:
        times = {"times": between(random, 0.7, 1.6)}
        return random.choice([between(random, low, high), by_stage(random, stage_count(case), low, high), times])

    def price(low: float, high: float) -> float | dict:
        return random.choice([between(random, low, high), {"times": between(random, 0.5, 3)}])

    hydro, bus = random.choice(case["hydros"]), random.choice(case["buses"])
    thermal = random.choice([thermal for thermal in case["thermals"] if not is_ordered_ahead(thermal)])
    flows = [
        {"hydro": hydro["name"], "inflow_m3s": value(0, 120)},
        {"hydro": hydro["name"], "inflow_m3s": value(0, 120)},
        {"inflow_m3s": value(0, 120)},
        {"bus": bus["name"], "load_mw": value(30, 200)},
        {"load_mw": value(30, 200)},
    ]
    others = [
        {"thermal": thermal["name"], "cost_per_mwh": value(10, 500)},
        {"thermal": thermal["name"], "cost_per_mwh": value(10, 500), "max_generation_mw": between(random, 15, 120)},
        {"thermal": thermal["name"], "max_generation_mw": between(random, 15, 120)},
        {"hydro": hydro["name"], "max_storage_hm3": between(random, 55, 600)},
        {"hydro": hydro["name"], "max_generation_mw": between(random, 30, 80)},
        {"hydro": hydro["name"], "min_outflow_m3s": value(10, 90)},
        {"hydro": hydro["name"], "outflow_violation_below_cost": price(20, 2000)},
        {"hydro": hydro["name"], "storage_violation_below_cost": price(1e4, 1e6)},
        {"turbined_cost": price(1, 60)},
        {"excess_cost": price(1, 200)},
        *([{"line": "link", "direct_mw": value(0, 60)}] if "lines" in case else []),
    ]
    if "noise" in hydro and not has_lag(hydro):
        flows.append({"hydro": hydro["name"], "inflow_std_m3s": {"times": between(random, 0.3, 2)}})
    change = random.choice(flows if only_flows or chance(random, 0.3) else others)
    blocks = len(case["horizon"]["block_shares"])
    if blocks > 1 and change.keys() & set(BLOCK_KEYS) and chance(random, 0.3):
        change["blocks"] = [random.randrange(blocks)]
    return change


def random_changes(random: Random, case: dict, only_flows: bool) -> list[dict]:
    """No two change the same key: the manual gives an order only between a node's changes and an outcome's."""
    changes, taken = [], set()
    for _ in range(random.choice([0, 1, 2, 3, 4])):
        change = random_change(random, case, only_flows)
        keys = change.keys() - {*graph_tree.KINDS, "blocks"}
        if not keys & taken:
            changes.append(change)
            taken |= keys
    return changes


def random_outcomes(random: Random, case: dict, counts: list[int]) -> list[dict]:
    """Stages with the same number of outcomes share them."""
    outcomes, only_flows = [], chance(random, 0.25)
    for count in sorted(set(counts) - {0}):
        stages = [stage for stage, own in enumerate(counts) if own == count]
        equally_likely = chance(random, 0.1)
        for number, probability in enumerate(random_probabilities(random, count)):
            outcome = {"name": f"{number + 1} of {count}", "changes": random_changes(random, case, only_flows)}
            if len(stages) < len(counts):
                outcome["stages"] = stages
            if not equally_likely:
                outcome["probability"] = probability
            if outcome["changes"] and chance(random, 0.2):
                outcome["changes"][0]["stages"] = [random.choice(stages)]
            outcomes.append(outcome)
    return outcomes


def random_nodes(random: Random, case: dict, counts: list[int]) -> list[dict]:
    """Markov states, or a tree in which each node has children of its own."""
    endless = graph_tree.is_endless(case)
    is_tree, only_flows = not endless and chance(random, 0.5), chance(random, 0.25)
    layers: list[list[dict]] = []
    for stage, count in enumerate(counts):
        parents = layers[-1] if layers else []
        layers.append([])
        for family in [[parent] for parent in parents] if is_tree and parents else [parents]:
            prefix = f"{family[0]['name']}, " if is_tree and family else f"{stage} " if endless else ""
            nodes = [
                {"name": prefix + name, "stage": stage, "changes": random_changes(random, case, only_flows)}
                for name in ["dry", "wet"][:count]
            ]
            link(random, family, nodes)
            layers[-1] += nodes
    if endless and (layers[-1] or case["horizon"]["repeat_from"] > 0):
        link(random, layers[-1], layers[case["horizon"]["repeat_from"]])
    return [node for layer in layers for node in layer]


def link(random: Random, parents: list[dict], nodes: list[dict]) -> None:
    """Gives the nodes their probabilities. A parent other than the first may lead to one node alone."""
    if not nodes:
        return
    if not parents:
        for node, probability in zip(nodes, random_probabilities(random, len(nodes)), strict=True):
            node["probability"] = probability
    for parent in parents:
        followers = [random.choice(nodes)] if parent is not parents[0] and chance(random, 0.2) else nodes
        for node, probability in zip(followers, random_probabilities(random, len(followers)), strict=True):
            node.setdefault("after", {})[parent["name"]] = probability


# ---- Runs


def random_run(random: Random, case: dict) -> dict:
    whole_tree = [] if graph_tree.is_endless(case) else ["all", "all"]
    run = {
        "seed": random.randrange(1000),
        "iterations": random.choice([1, 2, 3, 6, 12]),
        "forward_passes": random.choice([1, 2, 4, *whole_tree]),
        "scenarios": random.choice([5, 40, 100, *whole_tree]),
    }
    return run | {"stop": cases.random_stop(random, run["forward_passes"] == "all", risk_neutral=not case["risk"])}


def first_stages(case: dict, stages: int, future: str) -> dict:
    """The study's first stages, closed by the cuts in the folder `future` in the place of its own end."""
    head = cut_short({key: value for key, value in copy.deepcopy(case).items() if key != "cuts"}, stages)
    head["horizon"] |= {"months": stages, "future": future}
    for hydro in head["hydros"]:
        hydro.pop("final_value_per_hm3", None)
    for own, thermal in zip(case["thermals"], head["thermals"], strict=True):
        if is_ordered_ahead(own):
            thermal["later_deliveries"] = [
                {"later_stage": stage - stages}
                | {key: at(own[key], stage) for key in ("cost_per_mwh", "min_generation_mw", "max_generation_mw")}
                for stage in range(stages, stage_count(case))
            ]
    return head


def cut_short(value, stages: int, key: str = ""):
    """Drops every value by stage, record and change that is about a later stage."""
    if isinstance(value, dict):
        return {name: cut_short(item, stages, name) for name, item in value.items()}
    if not isinstance(value, list):
        return value
    if key in STAGE_KEYS:
        return value[:stages]
    if key == "stages":
        return [stage for stage in value if stage < stages]
    return [
        cut_short(item, stages)
        for item in value
        if not isinstance(item, dict) or min(item.get("stages", [item.get("stage", 0)])) < stages
    ]


def features(case: dict) -> set[str]:
    """What a case puts to the test."""
    nodes, outcomes = case.get("nodes", []), case.get("outcomes", [])
    changes = [change for owner in nodes + outcomes for change in owner["changes"]]
    parent_counts = [len(node.get("after", {})) for node in nodes]
    present = {
        "outcomes": bool(outcomes),
        "Markov states": any(count > 1 for count in parent_counts),
        "tree of nodes": max(parent_counts, default=0) == 1,
        "noise": max(case["uncertainty"]["openings"]) > 1,
        "lags": any(map(has_lag, case["hydros"])),
        "CVaR": bool(case["risk"]),
        "chronological": case["horizon"]["chronological"],
        "table of cuts": "cuts" in case,
        "capped_penalty": case["uncertainty"]["inflow_non_negativity"] == "capped_penalty",
    }
    for key in ("travel_time_hours", "lead_stages", "lead_time_hours", "final_value_per_hm3"):
        present[key] = any(key in entity for entity in case["hydros"] + case["thermals"])
    found = {name for name, is_present in present.items() if is_present}
    for pair in (("outcomes", "noise"), ("outcomes", "lags"), ("chronological", "travel_time_hours")):
        found |= {" with ".join(pair)} if found.issuperset(pair) else set()
    found |= {f"nodes with {name}" for name in found & {"outcomes", "CVaR"} if nodes}
    if graph_tree.is_endless(case):
        kinds = found & {"outcomes", "Markov states", "noise"}
        found |= {"endless", *(f"endless with {name}" for name in kinds)}
        found |= set() if kinds or nodes else {"endless and certain"}
    keys = {key for change in changes for key in change} - {*graph_tree.KINDS, "stages", "blocks"}
    return found | {f"change of {'a penalty' if key in case['penalties'] else key}" for key in keys}
