"""The whole scenario tree as one LP, written from the manual alone. It imports nothing from the product.

A case is a plain dict with the keys of the TOML format. Only the keys that `cases` writes are understood: monthly
stages, plants of constant productivity, at most one inflow lag, and openings given by `noise`. Hard limits are
under a key of our own, "hard", as `HardLimit`s: no expression is parsed here.

    optimum(case)                 the least nested cost
    read_plan(case, table)        the state that a simulation of every path hands on at each node
    price(case, plan)             what that plan costs, whatever the simulation says that it costs
    optimum_from(case, plan, n)   the least cost from node n on, given the state that the plan brings there
"""

import calendar
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linprog
from scipy.sparse import coo_array

HM3_PER_M3S_HOUR = 0.0036
GWH_PER_MWH = 1e-3
MONEY_UNIT = 1e3  # The LP counts in thousands of $, which centres its coefficients on 1.
SAME_DECISION = 1e-6  # hm3, GWh, m3/s or MW


class Quantity(NamedTuple):
    """A quantity of one entity, named by its place in the result tables."""

    table: str
    column: str
    entity: str


class HardLimit(NamedTuple):
    """On the sum of some entities' "storage", "outflow", "deficit" or "energy". The last is a total over the stages."""

    what: str
    entities: list[str]
    stages: list[int]
    bound: float
    is_floor: bool


State = dict[Quantity, float]
StateColumns = dict[Quantity, int]
Terms = list[tuple[float, int]]  # (coefficient, column of the LP)
TableReader = Callable[[str], pd.DataFrame]


class BadPlanError(Exception):
    """The result tables hold no plan that could be followed on the tree."""


# ---- Reading a case


def at(value, stage: int, block: int = 0):
    """A value given as one number, as a list by stage, or as a list by stage and block."""
    if isinstance(value, list):
        value = value[stage]
    return value[block] if isinstance(value, list) else value


def stage_count(case: dict) -> int:
    return case["horizon"]["months"]


def days(case: dict, stage: int) -> int:
    start = case["horizon"]["start"]
    years, month = divmod(start.month - 1 + stage, 12)
    return calendar.monthrange(start.year + years, month + 1)[1]


def block_hours(case: dict, stage: int) -> list[float]:
    return [24 * days(case, stage) * share for share in case["horizon"].get("block_shares", [1])]


def discount(case: dict, stage: int) -> float:
    """What a stage multiplies its future cost by: (1 + rate) ^ (-days / 365.25)."""
    rate = at(case["horizon"].get("annual_discount_rate", 0), stage)
    return (1 + rate) ** (-days(case, stage) / 365.25)


def risk(case: dict, stage: int) -> tuple[float, float]:
    """The CVaR weight and alpha that weigh this stage's own outcomes."""
    settings = case.get("risk", {})
    return at(settings.get("cvar_weight", 0), stage), at(settings.get("cvar_alpha", 1), stage)


def penalty(case: dict, entity: dict, name: str):
    return entity.get("penalties", {}).get(name, case["penalties"].get(name))


def negative_inflow_method(case: dict) -> str:
    return case["uncertainty"].get("inflow_non_negativity", "none")


def fuel_options(case: dict) -> dict | None:
    return case.get("families", {}).get("fuel_stock")


def storage_of(hydro: dict) -> Quantity:
    return Quantity("hydros", "storage_hm3", hydro["name"])


def fuel_of(thermal: dict) -> Quantity:
    return Quantity("thermals", "fuel_gwh", thermal["name"])


def total_of(number: int) -> Quantity:
    return Quantity("constraints", "value", f"limit-{number}")


def initial_state(case: dict) -> State:
    state = {storage_of(hydro): hydro["initial_storage_hm3"] for hydro in case["hydros"]}
    if fuel := fuel_options(case):
        state |= {fuel_of(thermal): fuel["initial_gwh"] for thermal in case["thermals"]}
    return state | {total_of(n): 0.0 for n, limit in enumerate(case.get("hard", [])) if limit.what == "energy"}


# ---- The tree


@dataclass(frozen=True)
class Node:
    """One outcome of one stage, after one history. A tree is a list of nodes in which parents come first."""

    parent: int | None
    stage: int
    probability: float  # given the parent
    inflow_m3s: dict[str, float]  # by hydro
    load_mw: dict[str, float]  # by bus, before the blocks' factors


def build_tree(case: dict) -> list[Node]:
    tree: list[Node] = []
    parents: list[int | None] = [None]
    for stage in range(stage_count(case)):
        first = len(tree)
        openings = at(case["uncertainty"]["openings"], stage)
        for parent in parents:
            before = None if parent is None else tree[parent]
            for opening in range(openings):
                inflows = {hydro["name"]: inflow_m3s(case, hydro, stage, opening, before) for hydro in case["hydros"]}
                loads = {bus["name"]: load_mw(bus, stage, opening) for bus in case["buses"]}
                tree.append(Node(parent, stage, 1 / openings, inflows, loads))
        parents = list(range(first, len(tree)))
    return tree


def children(tree: list[Node], parent: int | None) -> list[int]:
    """The outcomes that can follow a node; for None, those of stage 0."""
    return [index for index, node in enumerate(tree) if node.parent == parent]


def paths(tree: list[Node], parent: int | None = None) -> list[list[int]]:
    """Every path's nodes, with the last stage's opening changing fastest."""
    return [[child, *rest] for child in children(tree, parent) for rest in paths(tree, child)] or [[]]


def noise(entity: dict, stage: int, opening: int) -> float:
    draws = {(row["stage"], row["opening"]): row["value"] for row in entity.get("noise", [])}
    return draws[stage, opening] if draws else 0.0


def load_mw(bus: dict, stage: int, opening: int) -> float:
    """max(0, mean + std x noise)"""
    return max(0.0, at(bus["load_mw"], stage) + at(bus.get("load_std_mw", 0), stage) * noise(bus, stage, opening))


def inflow_m3s(case: dict, hydro: dict, stage: int, opening: int, before: Node | None) -> float:
    """a[t] = mean[t] + phi (std[t] / std[t-1]) (a[t-1] - mean[t-1]) + std[t] sqrt(1 - phi^2) noise"""
    mean_m3s, std_m3s = hydro["inflow_m3s"], hydro.get("inflow_std_m3s", 0)
    coefficients = hydro["inflow_model"][0]["coefficients"] if "inflow_model" in hydro else []
    (phi,) = coefficients or [0]
    flow_m3s = at(mean_m3s, stage) + at(std_m3s, stage) * math.sqrt(1 - phi**2) * noise(hydro, stage, opening)
    if phi:
        flow_m3s += phi * at(std_m3s, stage) * past_anomaly(hydro, before)
    return max(0.0, flow_m3s) if negative_inflow_method(case).startswith("truncation") else flow_m3s


def past_anomaly(hydro: dict, before: Node | None) -> float:
    """(a[t-1] - mean[t-1]) / std[t-1]. Before the study, stage 0's statistics stand in."""
    if before is not None:
        stage, past_m3s = before.stage, before.inflow_m3s[hydro["name"]]
    elif "recent_inflows" in hydro:
        stage, past_m3s = 0, hydro["recent_inflows"][-1]["inflow_m3s"]
    else:
        return 0.0
    return (past_m3s - at(hydro["inflow_m3s"], stage)) / at(hydro["inflow_std_m3s"], stage)


# ---- A linear program


class Program:
    def __init__(self) -> None:
        self.bounds: list[tuple[float, float]] = []
        self.equalities: list[tuple[Terms, float]] = []
        self.upper_limits: list[tuple[Terms, float]] = []

    def variable(self, lower: float = 0.0, upper: float = math.inf) -> int:
        self.bounds.append((lower, upper))
        return len(self.bounds) - 1

    def constants(self, state: State) -> StateColumns:
        return {quantity: self.variable(value, value) for quantity, value in state.items()}

    def equal(self, terms: Terms, value: float) -> None:
        self.equalities.append((terms, value))

    def at_most(self, terms: Terms, value: float) -> None:
        self.upper_limits.append((terms, value))

    def at_least(self, terms: Terms, value: float) -> None:
        self.at_most(scaled(-1, terms), -value)

    def total(self, terms: Terms) -> int:
        """A free variable that equals the terms."""
        column = self.variable(-math.inf)
        self.equal([*terms, (-1, column)], 0)
        return column

    def minimise(self, objective: Terms) -> np.ndarray | None:
        """The value of every variable, or None if the program is infeasible."""
        costs = self.matrix([(objective, 0)])[0].toarray()[0]
        rows = (*self.matrix(self.upper_limits), *self.matrix(self.equalities))
        result = linprog(costs, *rows, bounds=self.bounds, method="highs-ds")
        if not result.success and "infeasible" not in result.message:
            raise RuntimeError(f"the independent LP failed: {result.message}")
        return result.x if result.success else None

    def matrix(self, rows: list[tuple[Terms, float]]) -> tuple[coo_array | None, list[float] | None]:
        if not rows:
            return None, None
        entries = [(value, row, column) for row, (terms, _) in enumerate(rows) for value, column in terms]
        values, *places = zip(*entries, strict=True)
        return coo_array((values, places), shape=(len(rows), len(self.bounds))), [side for _, side in rows]


def scaled(factor: float, terms: Terms) -> Terms:
    return [(factor * coefficient, column) for coefficient, column in terms]


# ---- One node's decisions


class NodeModel:
    """Adds a node to a program. `outgoing` holds the state that it hands on, and `cost` its own cost in MONEY_UNIT."""

    def __init__(self, program: Program, case: dict, node: Node, incoming: StateColumns) -> None:
        self.program, self.case, self.node, self.incoming = program, case, node, incoming
        self.hours = block_hours(case, node.stage)
        self.outgoing: StateColumns = {}
        self.charges: Terms = []
        self.amounts: dict[tuple[str, str], list[Terms]] = defaultdict(list)  # by what and entity; one a block
        self.supply_mw = {(bus["name"], block): [] for bus in case["buses"] for block in range(len(self.hours))}

        for thermal in case["thermals"]:
            self.add_thermal(thermal)
        for line in case.get("lines", []):
            self.add_line(line)
        released_hm3 = {hydro["name"]: self.add_plant(hydro) for hydro in case["hydros"]}
        for hydro in case["hydros"]:
            self.add_lake(hydro, released_hm3)
        for bus in case["buses"]:
            self.add_bus(bus)
        for number, limit in enumerate(case.get("hard", [])):
            self.add_hard_limit(total_of(number), limit)
        self.cost = program.total(scaled(1 / MONEY_UNIT, self.charges))

    def given(self, entity: dict, key: str, block: int = 0, default: float = 0) -> float:
        return at(entity.get(key, default), self.node.stage, block)

    def priced(self, cost_per_unit: float, lower: float = 0.0, upper: float = math.inf) -> int:
        column = self.program.variable(lower, upper)
        self.charges.append((cost_per_unit, column))
        return column

    def penalised(self, entity: dict, name: str, time_weight: float, upper: float = math.inf) -> int:
        return self.priced(penalty(self.case, entity, name) * time_weight, upper=upper)

    def soft_minimum(self, hydro: dict, terms: Terms, minimum: float, name: str, time_weight: float) -> None:
        """terms + slack >= minimum"""
        if minimum > 0:
            self.program.at_least([*terms, (1, self.penalised(hydro, name, time_weight))], minimum)

    def add_hard_limit(self, total: Quantity, limit: HardLimit) -> None:
        holds = self.node.stage in limit.stages
        by_entity = [self.amounts[limit.what, entity] for entity in limit.entities]
        rows = [[term for terms in block for term in terms] for block in zip(*by_entity, strict=True)]
        if limit.what == "energy":
            self.outgoing[total] = self.program.total([(1, self.incoming[total]), *(rows[0] if holds else [])])
            rows, holds = [[(1, self.outgoing[total])]], self.node.stage == max(limit.stages)
        for row in rows if holds else ():
            (self.program.at_least if limit.is_floor else self.program.at_most)(row, limit.bound)

    def add_thermal(self, thermal: dict) -> None:
        burnt_gwh: Terms = []
        for block, hours in enumerate(self.hours):
            generation_mw = self.priced(
                self.given(thermal, "cost_per_mwh", block) * hours,
                lower=self.given(thermal, "min_generation_mw", block),
                upper=self.given(thermal, "max_generation_mw", block),
            )
            self.supply_mw[thermal["bus"], block].append((1, generation_mw))
            burnt_gwh.append((hours * GWH_PER_MWH, generation_mw))
        self.amounts["energy", thermal["name"]].append(burnt_gwh)
        if fuel := fuel_options(self.case):
            self.add_fuel_stock(fuel_of(thermal), fuel, burnt_gwh)

    def add_fuel_stock(self, stock: Quantity, fuel: dict, burnt_gwh: Terms) -> None:
        """0 <= stock - stock_in + burnt - bought <= delivery"""
        self.outgoing[stock] = self.program.variable(upper=fuel["capacity_gwh"])
        bought_gwh = self.priced(fuel["spot_cost_per_gwh"])
        delivered_gwh = [(1, self.outgoing[stock]), (-1, self.incoming[stock]), *burnt_gwh, (-1, bought_gwh)]
        self.program.at_least(delivered_gwh, 0)
        self.program.at_most(delivered_gwh, fuel["delivery_gwh"])

    def add_line(self, line: dict) -> None:
        """Limits and cost are on the power sent; the far bus receives it less the losses."""
        received_share = 1 - line.get("losses_percent", 0) / 100
        directions = [("direct_mw", line["from_bus"], line["to_bus"]), ("reverse_mw", line["to_bus"], line["from_bus"])]
        for block, hours in enumerate(self.hours):
            for limit, near, far in directions:
                sent_mw = self.penalised(line, "exchange_cost", hours, upper=self.given(line, limit, block))
                self.supply_mw[near, block].append((-1, sent_mw))
                self.supply_mw[far, block].append((received_share, sent_mw))

    def add_plant(self, hydro: dict) -> Terms:
        """Returns the hm3 that the plant releases: 0.0036 sum_k h_k (turbined + spilled)."""
        released_hm3: Terms = []
        for block, hours in enumerate(self.hours):
            turbined_m3s = self.penalised(hydro, "turbined_cost", hours, self.given(hydro, "max_turbined_m3s", block))
            spilled_m3s = self.penalised(hydro, "spillage_cost", hours)
            outflow_m3s = [(1, turbined_m3s), (1, spilled_m3s)]
            self.supply_mw[hydro["bus"], block].append((self.given(hydro, "productivity_mw_per_m3s"), turbined_m3s))
            released_hm3 += scaled(HM3_PER_M3S_HOUR * hours, outflow_m3s)
            self.amounts["outflow", hydro["name"]].append(outflow_m3s)

            min_turbined_m3s = self.given(hydro, "min_turbined_m3s", block)
            self.soft_minimum(hydro, [(1, turbined_m3s)], min_turbined_m3s, "turbined_violation_below_cost", hours)
            min_outflow_m3s = self.given(hydro, "min_outflow_m3s", block)
            self.soft_minimum(hydro, outflow_m3s, min_outflow_m3s, "outflow_violation_below_cost", hours)
        return released_hm3

    def add_lake(self, hydro: dict, released_hm3: dict[str, Terms]) -> None:
        """v - v_in + released - released from above - made = 0.0036 H inflow"""
        storage_hm3 = self.program.variable(upper=self.given(hydro, "max_storage_hm3"))
        self.outgoing[storage_of(hydro)] = storage_hm3
        self.amounts["storage", hydro["name"]].append([(1, storage_hm3)])
        min_storage_hm3 = self.given(hydro, "min_storage_hm3")
        self.soft_minimum(hydro, [(1, storage_hm3)], min_storage_hm3, "storage_violation_below_cost", 1)

        balance_hm3 = [(1, storage_hm3), (-1, self.incoming[storage_of(hydro)]), *released_hm3[hydro["name"]]]
        for above in self.case["hydros"]:
            if above.get("downstream") == hydro["name"]:
                balance_hm3 += scaled(-1, released_hm3[above["name"]])
        balance_hm3 += scaled(-1, self.made_water_hm3(hydro))
        self.program.equal(balance_hm3, HM3_PER_M3S_HOUR * sum(self.hours) * self.node.inflow_m3s[hydro["name"]])

    def made_water_hm3(self, hydro: dict) -> Terms:
        """The inflow slack under the penalty methods; under "none", the last resort of an empty lake."""
        method, total_hours = negative_inflow_method(self.case), sum(self.hours)
        if method.endswith("penalty"):
            return [(HM3_PER_M3S_HOUR * total_hours, self.penalised(hydro, "inflow_nonnegativity_cost", total_hours))]
        if method == "none" and self.inflow_can_be_negative(hydro):
            return [(1, self.penalised(hydro, "missing_water_cost", 1, self.most_missing_hm3(hydro)))]
        return []

    def most_missing_hm3(self, hydro: dict) -> float:
        """Beside hard limits: what a negative inflow takes, and nothing where the lake must not be empty."""
        limits = self.case.get("hard")
        if not limits:
            return math.inf
        own = [
            limit for limit in limits if limit[:2] == ("storage", [hydro["name"]]) and self.node.stage in limit.stages
        ]
        if any(limit.is_floor and limit.bound > 0 for limit in own):
            return 0.0
        return HM3_PER_M3S_HOUR * sum(self.hours) * max(0.0, -self.node.inflow_m3s[hydro["name"]])

    def inflow_can_be_negative(self, hydro: dict) -> bool:
        return self.given(hydro, "inflow_std_m3s") > 0 or self.given(hydro, "inflow_m3s") < 0

    def add_bus(self, bus: dict) -> None:
        """supply + deficit - excess = load x load_factor"""
        for block, hours in enumerate(self.hours):
            deficit_mw = [
                (1, self.priced(segment["cost"] * hours, upper=segment.get("depth_mw", math.inf)))
                for segment in penalty(self.case, bus, "deficit_segments")
            ]
            self.amounts["deficit", bus["name"]].append(deficit_mw)
            excess_mw = self.penalised(bus, "excess_cost", hours)
            demand_mw = self.node.load_mw[bus["name"]] * self.given(bus, "load_factor", block, default=1)
            self.program.equal([*self.supply_mw[bus["name"], block], *deficit_mw, (-1, excess_mw)], demand_mw)


# ---- The optimum


def add_subtree(program: Program, case: dict, tree: list[Node], index: int, incoming: StateColumns) -> Terms:
    """Returns the node's value: its cost + discount x the risk measure of its children's values."""
    model = NodeModel(program, case, tree[index], incoming)
    future = add_outcomes(program, case, tree, children(tree, index), model.outgoing)
    return [(1, model.cost), *scaled(discount(case, tree[index].stage), future)]


def add_outcomes(program: Program, case: dict, tree: list[Node], outcomes: list[int], incoming: StateColumns) -> Terms:
    """Returns (1 - w) E[V] + w CVaR, where CVaR = min over t of t + E[max(0, V - t)] / alpha."""
    if not outcomes:
        return []
    weight, alpha = risk(case, tree[outcomes[0]].stage)
    threshold = program.variable(-math.inf)
    measure = [(weight, threshold)]
    for index in outcomes:
        value = program.total(add_subtree(program, case, tree, index, incoming))
        overshoot = program.variable()
        program.at_least([(1, overshoot), (-1, value), (1, threshold)], 0)
        measure += scaled(tree[index].probability, [(1 - weight, value), (weight / alpha, overshoot)])
    return measure


def least_cost(program: Program, objective: Terms) -> float:
    values = program.minimise(objective)
    if values is None:
        return math.inf
    return MONEY_UNIT * float(sum(coefficient * values[column] for coefficient, column in objective))


def optimum(case: dict) -> float:
    """The least nested cost, in $ of stage 0."""
    program, tree = Program(), build_tree(case)
    start = program.constants(initial_state(case))
    return least_cost(program, add_outcomes(program, case, tree, children(tree, None), start))


# ---- The cost of a simulated policy


@dataclass(frozen=True)
class Plan:
    tree: list[Node]
    start: State
    handed_on: list[State]  # by node

    def arriving_at(self, index: int) -> State:
        parent = self.tree[index].parent
        return self.start if parent is None else self.handed_on[parent]


@dataclass(frozen=True)
class PlanCost:
    nested: float  # in $ of stage 0, under the case's risk measure
    mean: float  # in $ of stage 0
    from_node: list[float]  # the nested cost from each node on, in $ of its stage


def by_scenario_and_stage(table: TableReader, quantities: list[Quantity]) -> dict[Quantity, np.ndarray]:
    """Each quantity as an array of shape (scenarios, stages)."""
    frames = {name: table(name) for name in {quantity.table for quantity in quantities}}
    arrays = {}
    for quantity in quantities:
        frame = frames[quantity.table]
        names = frame[{"hydros": "hydro", "thermals": "thermal", "buses": "bus"}[quantity.table]]
        rows = frame[names == quantity.entity].sort_values(["scenario", "stage"])
        arrays[quantity] = rows[quantity.column].to_numpy().reshape(rows["scenario"].nunique(), -1)
    return arrays


def observed(case: dict, node: Node) -> dict[Quantity, float]:
    """What the result tables must show of a node's outcome. A table's load is the mean over the blocks' hours."""
    shown = {Quantity("hydros", "incremental_inflow_m3s", name): flow for name, flow in node.inflow_m3s.items()}
    hours = block_hours(case, node.stage)
    for bus in case["buses"]:
        factors = [at(bus.get("load_factor", 1), node.stage, block) for block in range(len(hours))]
        mean_factor = float(np.average(factors, weights=hours))
        shown[Quantity("buses", "load_mw", bus["name"])] = node.load_mw[bus["name"]] * mean_factor
    return shown


def read_plan(case: dict, table: TableReader) -> Plan:
    """The plan in the tables of a simulation whose scenario n is path n of the tree."""
    tree, start = build_tree(case), initial_state(case)
    all_paths = paths(tree)
    simulated = by_scenario_and_stage(table, [*start, *observed(case, tree[0])])
    scenarios = len(next(iter(simulated.values())))
    if scenarios != len(all_paths):
        raise BadPlanError(f"{scenarios} scenarios were simulated, but the tree has {len(all_paths)} paths")

    handed_on = []
    for index, node in enumerate(tree):
        visitors = [scenario for scenario, path in enumerate(all_paths) if index in path]
        here = {quantity: values[visitors, node.stage] for quantity, values in simulated.items()}
        for quantity, expected in observed(case, node).items():
            if np.abs(here[quantity] - expected).max() > SAME_DECISION:
                raise BadPlanError(f"node {index} has {quantity} = {expected}, but its scenarios saw {here[quantity]}")
        for quantity in start:
            if np.ptp(here[quantity]) > SAME_DECISION:
                raise BadPlanError(f"the scenarios through node {index} differ in {quantity}: {here[quantity]}")
        handed_on.append({quantity: float(here[quantity][0]) for quantity in start})
    return Plan(tree, start, handed_on)


def node_costs(case: dict, plan: Plan) -> list[float]:
    """The least that each node can pay, in $, to get from the state that it receives to the one that it hands on."""
    for leeway in (0, SAME_DECISION):  # Leeway saves money, so it is given only if rounding makes the plan infeasible.
        program, costs = Program(), []
        for index, node in enumerate(plan.tree):
            model = NodeModel(program, case, node, program.constants(plan.arriving_at(index)))
            for quantity, value in plan.handed_on[index].items():
                program.at_least([(1, model.outgoing[quantity])], value - leeway)
                program.at_most([(1, model.outgoing[quantity])], value + leeway)
            costs.append(model.cost)
        # With every state fixed the nodes are independent, so the least sum is the least cost of each.
        values = program.minimise([(1, cost) for cost in costs])
        if values is not None:
            return (MONEY_UNIT * values[costs]).tolist()
    raise BadPlanError("no decisions lead from each state of the plan to the next")


def weigh(outcomes: list[tuple[float, float]], weight: float, alpha: float) -> float:
    """(1 - w) x the mean + w x the mean of the dearest alpha share, of outcomes given as (value, probability)."""
    mean = sum(value * probability for value, probability in outcomes)
    tail_mean, share_left = 0.0, alpha
    for value, probability in sorted(outcomes, reverse=True):
        share = min(probability, share_left)
        tail_mean += value * share / alpha
        share_left -= share
    return (1 - weight) * mean + weight * tail_mean


def roll_back(case: dict, tree: list[Node], costs: list[float]) -> tuple[float, list[float]]:
    """The nested cost of the whole tree and from each node on, worked out from the last stage to the first."""
    values = list(costs)

    def future(parent: int | None, stage: int) -> float:
        outcomes = [(values[child], tree[child].probability) for child in children(tree, parent)]
        return weigh(outcomes, *risk(case, stage)) if outcomes else 0.0

    for index, node in reversed(list(enumerate(tree))):
        values[index] += discount(case, node.stage) * future(index, node.stage + 1)
    return future(None, 0), values


def price(case: dict, plan: Plan) -> PlanCost:
    costs = node_costs(case, plan)
    nested, from_node = roll_back(case, plan.tree, costs)
    mean, _ = roll_back(case | {"risk": {}}, plan.tree, costs)
    return PlanCost(nested, mean, from_node)


def optimum_from(case: dict, plan: Plan, index: int) -> float:
    """The least nested cost from a node on, in $ of its stage, given the state that the plan brings there."""
    program = Program()
    arriving = program.constants(plan.arriving_at(index))
    return least_cost(program, add_subtree(program, case, plan.tree, index, arriving))
