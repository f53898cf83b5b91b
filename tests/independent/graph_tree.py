"""The scenario tree of a case with outcomes, nodes or an endless horizon, written from the manual alone.

A *stage* is one that the case lists. A *position* counts stages as they happen, and runs on through the rounds of an
endless horizon.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass

from independent import whole_horizon
from independent.whole_horizon import Node, at, stage_count

KINDS = {"hydro": "hydros", "thermal": "thermals", "bus": "buses", "line": "lines"}
KIND_OF_KEY = {
    "load_mw": "bus",
    "excess_cost": "bus",
    "cost_per_mwh": "thermal",
    "inflow_m3s": "hydro",
    "turbined_cost": "hydro",
    "outflow_violation_below_cost": "hydro",
}


@dataclass(frozen=True)
class Event(Node):
    """A node of the tree: one of the case's nodes, one outcome and one opening, after one history."""

    position: int
    node_name: str | None
    outcome_name: str | None
    case: dict  # as the changes leave it; true of this stage alone


def is_endless(case: dict) -> bool:
    return "repeat_from" in case["horizon"]


def stage_at(case: dict, position: int) -> int:
    if position < stage_count(case):
        return position
    first = case["horizon"]["repeat_from"]
    return first + (position - first) % (stage_count(case) - first)


def discount_between(case: dict, first_position: int, last_position: int) -> float:
    """What $1 at the start of the last position is worth at the start of the first."""
    return math.prod(whole_horizon.discount(case, stage_at(case, n)) for n in range(first_position, last_position))


# ---- Changes


def changed(case: dict, stage: int, changes: list[dict]) -> dict:
    """The case with the changes laid over it, in their order."""
    result = case | {section: copy.deepcopy(case.get(section, [])) for section in KINDS.values()}
    for change in changes:
        if stage not in change.get("stages", [stage]):
            continue
        for key in change.keys() - {*KINDS, "stages", "blocks"}:
            for entity in reached(result, change, key):
                change_value(result, entity, key, change, stage)
    return result


def reached(case: dict, change: dict, key: str) -> list[dict]:
    for kind, section in KINDS.items():
        if kind in change:
            return [entity for entity in case[section] if entity["name"] == change[kind]]
    return case[KINDS[KIND_OF_KEY[key]]]


def change_value(case: dict, entity: dict, key: str, change: dict, stage: int) -> None:
    def new(old: float) -> float:
        return old * change[key]["times"] if isinstance(change[key], dict) else at(change[key], stage)

    if key in case["penalties"]:
        entity.setdefault("penalties", {})[key] = new(whole_horizon.penalty(case, entity, key))
        return
    blocks = range(len(whole_horizon.block_hours(case, stage)))
    before = [at(entity.get(key, math.inf if key.startswith("max_") else 0), stage, block) for block in blocks]
    after = [new(old) if block in change.get("blocks", blocks) else old for block, old in enumerate(before)]
    entity[key] = [after] * stage_count(case)


# ---- What may happen in a stage


def listed_nodes(case: dict, stage: int) -> list[dict]:
    return [node for node in case.get("nodes", []) if node["stage"] == stage]


def nodes_after(case: dict, stage: int, name_before: str | None) -> list[tuple[dict, float]]:
    """Each node that can follow the named one, with its probability. An empty table stands for no node."""
    nodes = listed_nodes(case, stage)
    if name_before is None:
        weighed = [(node, node.get("probability", 1 / len(nodes))) for node in nodes]
    else:
        weighed = [(node, node["after"].get(name_before, 0)) for node in nodes]
    return [(node, probability) for node, probability in weighed if probability > 0] or [({}, 1.0)]


def outcomes_in(case: dict, stage: int) -> list[tuple[dict, float]]:
    outcomes = [outcome for outcome in case.get("outcomes", []) if stage in outcome.get("stages", [stage])]
    return [(outcome, outcome.get("probability", 1 / len(outcomes))) for outcome in outcomes] or [({}, 1.0)]


def changed_by(case: dict, stage: int, node: dict, outcome: dict) -> dict:
    return changed(case, stage, [*node.get("changes", []), *outcome.get("changes", [])])


def inflows_m3s(case: dict, now: dict, stage: int, opening: int, before: Node | None) -> dict[str, float]:
    """Noise and the lag are added to the changed mean. The lag is a departure from the case's own mean."""
    flows_m3s = {}
    for own, hydro in zip(case["hydros"], now["hydros"], strict=True):
        phi = own["inflow_model"][0]["coefficients"][0] if "inflow_model" in own else 0
        anomaly = math.sqrt(1 - phi**2) * whole_horizon.noise(own, stage, opening)
        if phi:
            anomaly += phi * whole_horizon.past_anomaly(own, before)
        flow_m3s = at(hydro["inflow_m3s"], stage) + at(hydro.get("inflow_std_m3s", 0), stage) * anomaly
        truncated = whole_horizon.negative_inflow_method(case).startswith("truncation")
        flows_m3s[own["name"]] = max(0.0, flow_m3s) if truncated else flow_m3s
    return flows_m3s


def events_after(case: dict, tree: list[Event], parent: int | None) -> Iterator[Event]:
    before = None if parent is None else tree[parent]
    position = before.position + 1 if before else 0
    stage = stage_at(case, position)
    openings = at(case["uncertainty"]["openings"], stage)
    for node, node_probability in nodes_after(case, stage, before and before.node_name):
        for outcome, outcome_probability in outcomes_in(case, stage):
            now = changed_by(case, stage, node, outcome)
            for opening in range(openings):
                yield Event(
                    parent=parent,
                    stage=stage,
                    probability=node_probability * outcome_probability / openings,
                    inflow_m3s=inflows_m3s(case, now, stage, opening, before),
                    load_mw={bus["name"]: whole_horizon.load_mw(bus, stage, opening) for bus in now["buses"]},
                    position=position,
                    node_name=node.get("name"),
                    outcome_name=outcome.get("name"),
                    case=now,
                )


def build_tree(case: dict, positions: int, max_events: float = math.inf) -> list[Event]:
    """So many positions of the tree, or as many whole ones as fit in `max_events`. Parents come first."""
    tree: list[Event] = []
    parents: list[int | None] = [None]
    for _ in range(positions):
        level = [event for parent in parents for event in events_after(case, tree, parent)]
        if len(tree) + len(level) > max_events:
            break
        parents = list(range(len(tree), len(tree) + len(level)))
        tree += level
    return tree
