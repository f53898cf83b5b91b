"""The optimum of a tree of events as one LP, and a bracket on that of an endless horizon. From the manual alone.

A table of cuts is under a key of our own, "cuts": a list of rows, each with the columns of `horizon.future`.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from independent import graph_tree, whole_horizon
from independent.graph_tree import Event
from independent.short_term import Clock, EventModel
from independent.whole_horizon import HM3_PER_M3S_HOUR, MONEY_UNIT, Node, Program, Terms, at, penalty, scaled

MAX_UNROLLED_EVENTS = 400
NEGLIGIBLE_DISCOUNT = 1e-9
OBJECTIVE_SCALE = 1e4  # keeps the costs of deeply discounted events above the solver's tolerance
TAIL_POSITIONS = 80  # enough for a discount of 0.6 a stage to leave less than 1e-17


class Bracket(NamedTuple):
    """In $ of stage 0."""

    low: float
    high: float


class TreeProgram:
    """Every event's decisions. `costs` has each one's own cost, and at a leaf also the worth of what it leaves."""

    def __init__(self, case: dict, tree: list[Event]) -> None:
        self.case, self.tree, self.program = case, tree, Program()
        clock = Clock(case, tree[-1].position + 1)
        start = self.program.constants(whole_horizon.initial_state(case))
        self.models: list[EventModel] = []
        self.costs: list[int] = []
        for event in tree:
            incoming = start if event.parent is None else self.models[event.parent].outgoing
            model = EventModel(self.program, clock, event, incoming)
            end = self.end_cost(model) if event.position == tree[-1].position else []
            self.models.append(model)
            self.costs.append(self.program.total([(1, model.cost), *end]))

    def end_cost(self, model: EventModel) -> Terms:
        """The highest cut less the final values, discounted from the end of the study."""
        hydros = self.case["hydros"]
        storage_hm3 = {hydro["name"]: model.outgoing[whole_horizon.storage_of(hydro)] for hydro in hydros}
        cost = [(-hydro.get("final_value_per_hm3", 0) / MONEY_UNIT, storage_hm3[hydro["name"]]) for hydro in hydros]
        if "cuts" in self.case:
            future = self.program.variable(-math.inf)
            cost.append((1, future))
            for cut in self.case["cuts"]:
                slopes = [(cut.get(f"storage[{name}]", 0), column) for name, column in storage_hm3.items()]
                self.program.at_least([(1, future), *scaled(-1 / MONEY_UNIT, slopes)], cut["intercept"] / MONEY_UNIT)
        return scaled(whole_horizon.discount(self.case, model.node.stage), cost)

    def nested_cost(self) -> Terms:
        outcomes: dict[int | None, list[tuple[Event, int]]] = defaultdict(list)  # by parent, with their values
        for index, event in reversed(list(enumerate(self.tree))):
            future = scaled(whole_horizon.discount(self.case, event.stage), self.measure(outcomes[index]))
            outcomes[event.parent].append((event, self.program.total([(1, self.costs[index]), *future])))
        return self.measure(outcomes[None])

    def measure(self, outcomes: list[tuple[Event, int]]) -> Terms:
        """(1 - w) E[V] + w CVaR, where CVaR = min over t of t + E[max(0, V - t)] / alpha."""
        mean = [(event.probability, value) for event, value in outcomes]
        weight, alpha = whole_horizon.risk(self.case, outcomes[0][0].stage) if len(outcomes) > 1 else (0, 1)
        if weight == 0 or alpha == 1:
            return mean
        threshold = self.program.variable(-math.inf)
        tail = [(1, threshold)]
        for probability, value in mean:
            overshoot = self.program.variable()
            self.program.at_least([(1, overshoot), (-1, value), (1, threshold)], 0)
            tail.append((probability / alpha, overshoot))
        return [*scaled(1 - weight, mean), *scaled(weight, tail)]


def optimum(case: dict, tree: list[Event]) -> float:
    """The least nested cost, in $ of stage 0."""
    whole = TreeProgram(case, tree)
    return whole_horizon.least_cost(whole.program, scaled(OBJECTIVE_SCALE, whole.nested_cost())) / OBJECTIVE_SCALE


# ---- An endless horizon


def bracket(case: dict) -> Bracket:
    """No stage earns money, so the optimum is at least that of the first stages, and at most a plain policy's more."""
    positions = 1
    while graph_tree.discount_between(case, 0, positions) > NEGLIGIBLE_DISCOUNT:
        positions += 1
    tree = graph_tree.build_tree(case, positions, MAX_UNROLLED_EVENTS)
    low, unrolled = optimum(case, tree), tree[-1].position + 1
    tail = sum(
        graph_tree.discount_between(case, 0, position) * cost
        for position, cost in enumerate(dearest_stage_costs(case, unrolled + TAIL_POSITIONS))
        if position >= unrolled
    )
    return Bracket(low, low + tail)


def dearest_stage_costs(case: dict, positions: int) -> Iterator[float]:
    """For each position, the most that a plain policy pays there in $, after any history."""
    names = [hydro["name"] for hydro in case["hydros"]]
    clock = Clock(case, positions)
    water_hm3 = sum(
        hydro["initial_storage_hm3"] + sum(clock.past_release_hm3(hydro, position) for position in range(positions))
        for hydro in case["hydros"]
    )
    variants = [
        [
            graph_tree.changed_by(case, stage, node, outcome)
            for node in graph_tree.listed_nodes(case, stage) or [{}]
            for outcome, _ in graph_tree.outcomes_in(case, stage)
        ]
        for stage in range(whole_horizon.stage_count(case))
    ]
    extremes: list[Node | None] = [None]  # An inflow is monotone in its lag, so the driest and wettest pasts bound it.
    for position in range(positions):
        stage = graph_tree.stage_at(case, position)
        choices = [(now, n) for now in variants[stage] for n in range(at(case["uncertainty"]["openings"], stage))]
        flows_m3s = [graph_tree.inflows_m3s(case, now, stage, n, before) for now, n in choices for before in extremes]
        driest_m3s, wettest_m3s = ({name: pick(f[name] for f in flows_m3s) for name in names} for pick in (min, max))
        extremes = [Node(None, stage, 1, driest_m3s, {}), Node(None, stage, 1, wettest_m3s, {})]
        water_hm3 += HM3_PER_M3S_HOUR * sum(clock.block_hours[position]) * sum(max(0, f) for f in wettest_m3s.values())
        yield max(plain_cost(now, stage, n, driest_m3s, water_hm3) for now, n in choices)


def plain_cost(case: dict, stage: int, opening: int, inflow_m3s: dict[str, float], water_hm3: float) -> float:
    """At most what it costs to run thermals at their minimum, shed all load, break every minimum and spill all water.

    A negative inflow is bought back, so the case must have a penalty method or truncate.
    """
    cost = 0.0
    for hydro in case["hydros"]:
        cost += penalty(case, hydro, "spillage_cost") * water_hm3 / HM3_PER_M3S_HOUR
        cost += penalty(case, hydro, "storage_violation_below_cost") * at(hydro["min_storage_hm3"], stage)
    for block, hours in enumerate(whole_horizon.block_hours(case, stage)):
        for thermal in case["thermals"]:
            price_per_mwh = at(thermal["cost_per_mwh"], stage, block)
            price_per_mwh += max(penalty(case, bus, "excess_cost") for bus in case["buses"])
            cost += hours * price_per_mwh * at(thermal["min_generation_mw"], stage, block)
        for bus in case["buses"]:
            load_mw = whole_horizon.load_mw(bus, stage, opening) * at(bus.get("load_factor", 1), stage, block)
            cost += hours * load_mw * penalty(case, bus, "deficit_segments")[-1]["cost"]
        for hydro in case["hydros"]:
            shortfalls_m3s = {
                "turbined_violation_below_cost": at(hydro["min_turbined_m3s"], stage, block),
                "outflow_violation_below_cost": at(hydro["min_outflow_m3s"], stage, block),
                "inflow_nonnegativity_cost": max(0.0, -inflow_m3s[hydro["name"]]),
            }
            cost += hours * sum(penalty(case, hydro, name) * flow_m3s for name, flow_m3s in shortfalls_m3s.items())
    return cost
