"""Reads the plan in a simulation of every path of a tree of events, and prices it with the independent LP.

The tables do not show each order and each parcel of water on its way. They show what fixes these: the generation of a
thermal that is ordered ahead, and the outflow of a plant with a travel time.
"""

import math
from collections.abc import Iterator

import numpy as np

from independent import whole_horizon
from independent.graph_optimum import TreeProgram
from independent.graph_tree import Event
from independent.short_term import EventModel, is_ordered_ahead
from independent.whole_horizon import MONEY_UNIT, SAME_DECISION, BadPlanError, PlanCost, Quantity, TableReader, Terms

SAME_PROBABILITY = 1e-9


def names_in(table: TableReader, column: str) -> list[list[str | None]]:
    """The name of the node or of the outcome, by scenario and stage."""
    stages = table("stages").sort_values(["scenario", "stage"])
    names = stages[column] if column in stages else [None] * len(stages)
    cleaned = [name if isinstance(name, str) and name else None for name in names]
    return np.array(cleaned, dtype=object).reshape(stages["scenario"].nunique(), -1).tolist()


def matching_paths(tree: list[Event], table: TableReader) -> list[list[list[int]]]:
    """For each scenario, the paths with its nodes, outcomes, inflows and loads. Truncation can make two alike."""
    shown = [whole_horizon.observed(event.case, event) for event in tree]
    simulated = whole_horizon.by_scenario_and_stage(table, list(shown[0]))
    nodes, outcomes = names_in(table, "node"), names_in(table, "outcome")

    def fits(index: int, scenario: int) -> bool:
        event, stage = tree[index], tree[index].stage
        return (event.node_name, event.outcome_name) == (nodes[scenario][stage], outcomes[scenario][stage]) and all(
            abs(simulated[quantity][scenario, stage] - value) <= SAME_DECISION
            for quantity, value in shown[index].items()
        )

    paths, matches = whole_horizon.paths(tree), []
    for scenario in range(len(nodes)):
        matches.append([path for path in paths if all(fits(index, scenario) for index in path)])
        if not matches[-1]:
            seen = {f"{q.column}[{q.entity}]": values[scenario].tolist() for q, values in simulated.items()}
            raise BadPlanError(f"scenario {scenario} is no path: {nodes[scenario]}, {outcomes[scenario]}, {seen}")
    return matches


def path_of_each_scenario(tree: list[Event], table: TableReader) -> list[list[int]]:
    """Every path must come once, with its probability."""
    probabilities = table("scenarios").sort_values("scenario")["probability"].tolist()
    taken: list[list[int]] = []
    for scenario, matches in enumerate(matching_paths(tree, table)):
        path = next((path for path in matches if path not in taken), None)
        if path is None:
            raise BadPlanError(f"scenario {scenario} repeats a path")
        expected = math.prod(tree[index].probability for index in path)
        if abs(probabilities[scenario] - expected) > SAME_PROBABILITY:
            raise BadPlanError(f"scenario {scenario} has the probability {probabilities[scenario]}, not {expected}")
        taken.append(path)
    if len(taken) != len(whole_horizon.paths(tree)):
        raise BadPlanError(f"{len(taken)} scenarios were simulated, of {len(whole_horizon.paths(tree))} paths")
    return taken


def lasting_decisions(model: EventModel) -> Iterator[tuple[Quantity, int | None, Terms]]:
    """Each decision that ties an event to another: its place in the tables, its block if any, and its terms."""
    for hydro in model.case["hydros"]:
        storage = whole_horizon.storage_of(hydro)
        yield storage, None, [(1, model.outgoing[storage])]
        if "travel_time_hours" in hydro:
            for block, outflow_m3s in enumerate(model.amounts["outflow", hydro["name"]]):
                yield Quantity("hydros", "outflow_m3s", hydro["name"]), block, outflow_m3s
    for thermal in filter(is_ordered_ahead, model.case["thermals"]):
        yield Quantity("thermals", "generation_mw", thermal["name"]), None, model.mean_generation_mw[thermal["name"]]


def simulated_values(table: TableReader, quantity: Quantity, block: int | None) -> np.ndarray:
    def rows(name: str):
        return table(name) if block is None else table(f"{name}_by_block").query(f"block == {block}")

    return whole_horizon.by_scenario_and_stage(rows, [quantity])[quantity]


def event_costs(case: dict, tree: list[Event], table: TableReader) -> list[float]:
    """The least that each event can pay, in $, given the lasting decisions that the tables show."""
    paths = path_of_each_scenario(tree, table)
    for leeway in (0, SAME_DECISION):  # Leeway saves money, so it is given only if rounding makes the plan infeasible.
        whole = TreeProgram(case, tree)
        simulated = [simulated_values(table, *place) for *place, _ in lasting_decisions(whole.models[0])]
        for index, model in enumerate(whole.models):
            visitors = [scenario for scenario, path in enumerate(paths) if index in path]
            for (quantity, block, terms), values in zip(lasting_decisions(model), simulated, strict=True):
                here = values[visitors, model.node.stage]
                if block is None and np.ptp(here) > SAME_DECISION:  # Blocks can tie for a spill.
                    raise BadPlanError(f"the scenarios through event {index} differ in {quantity}: {here}")
                whole.program.at_least(terms, here[0] - leeway)
                whole.program.at_most(terms, here[0] + leeway)
        solution = whole.program.minimise([(1, cost) for cost in whole.costs])
        if solution is not None:
            return (MONEY_UNIT * solution[whole.costs]).tolist()
    raise BadPlanError("no decisions lead from each state of the plan to the next")


def price(case: dict, tree: list[Event], table: TableReader) -> PlanCost:
    """The cost of the whole plan. The cost from each event on is left out."""
    costs = event_costs(case, tree, table)
    nested, _ = whole_horizon.roll_back(case, tree, costs)
    mean, _ = whole_horizon.roll_back(case | {"risk": {}}, tree, costs)
    return PlanCost(nested, mean, from_node=[])
