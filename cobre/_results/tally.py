"""Running totals over a simulation's batches, in memory that hardly grows with the number of scenarios."""

import heapq
import math
from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa
from attrs import define, field

from cobre._lp.compiled import Limit
from cobre._policy.problem import Problem
from cobre._results.tabulate import Batch

TAIL_SHARE = 0.05
_VIOLATIONS = pa.schema(
    {
        **dict.fromkeys(("limit", "penalty", "category", "kind", "entity"), pa.string()),
        "stage": pa.int32(),
        "unit": pa.string(),
        **dict.fromkeys(("frequency", "mean_amount", "tail_amount", "mean_cost"), pa.float64()),
        **dict.fromkeys(("unavoidable_amount", "bought_amount"), pa.float64()),
        "verdict": pa.string(),
    }
)


@define
class _Cell:
    count: int = 0
    amount: float = 0.0
    unavoidable: float = 0.0
    cost: float = 0.0
    largest: list[float] = field(factory=list)


class Tally:
    def __init__(self, problem: Problem, scenarios: int) -> None:
        self._problem, self._scenarios = problem, scenarios
        self._tail = math.ceil(TAIL_SHARE * scenarios)
        self._costs: dict[str, float] = defaultdict(float)
        self._cells: dict[tuple[int, int, int], _Cell] = defaultdict(_Cell)
        self._scenarios_with: dict[str, int] = defaultdict(int)
        self._first: float | None = None
        self._spread = np.zeros(2)

    def add(self, batch: Batch) -> None:
        totals = sum(batch.costs.values(), np.zeros(batch.size))
        self._first = float(totals[0]) if self._first is None else self._first
        self._spread += [(totals - self._first).sum(), ((totals - self._first) ** 2).sum()]
        for term, costs in batch.costs.items():
            self._costs[term] += float(costs.sum())
        hit: dict[str, Any] = defaultdict(lambda: np.zeros(batch.size, dtype=bool))
        for broken in batch.broken:
            limit = self._problem.stages[broken.stage].limits[broken.limit]
            for column, entity in enumerate(broken.entities.tolist()):
                cell, amounts = self._cells[broken.stage, broken.limit, entity], broken.amounts[:, column]
                hit[self._name(limit, entity)] |= amounts > 0
                cell.count += int(np.count_nonzero(amounts))
                cell.amount += float(amounts.sum())
                cell.unavoidable += float(broken.unavoidable[:, column].sum())
                cell.cost += float(broken.costs[:, column].sum())
                for amount in amounts[amounts > 0].tolist():
                    (heapq.heappush if len(cell.largest) < self._tail else heapq.heappushpop)(cell.largest, amount)
        for name, scenarios in hit.items():
            self._scenarios_with[name] += int(scenarios.sum())

    def violations(self) -> pa.Table:
        rows = []
        for (stage, position, entity), cell in self._cells.items():
            limit = self._problem.stages[stage].limits[position]
            bought = cell.amount - cell.unavoidable
            verdict = "unavoidable" if bought == 0 else "bought" if cell.unavoidable == 0 else "both"
            values = (
                *(self._name(limit, entity), limit.penalty, limit.category.value, limit.group.kind),
                *(self._problem.labels[limit.group.kind][entity], stage, limit.unit),
                *(cell.count / self._scenarios, cell.amount / self._scenarios, math.fsum(cell.largest) / self._tail),
                *(figure / self._scenarios for figure in (cell.cost, cell.unavoidable, bought)),
                "unknown" if math.isnan(bought) else verdict,
            )
            rows.append(dict(zip(_VIOLATIONS.names, values, strict=True)))
        return pa.Table.from_pylist(sorted(rows, key=lambda r: (r["limit"], r["entity"], r["stage"])), _VIOLATIONS)

    def summary(self) -> dict[str, Any]:
        count = self._scenarios
        costs = {term: total / count for term, total in sorted(self._costs.items(), key=lambda item: -abs(item[1]))}
        variance = max(self._spread[1] - self._spread[0] ** 2 / count, 0.0) / max(count - 1, 1)
        limits: dict[str, dict[str, Any]] = {}
        for row in self.violations().to_pylist():
            about = {key: row[key] for key in ("penalty", "category", "unit")}
            figures = dict.fromkeys(("amount", "unavoidable_amount", "bought_amount", "cost"), 0.0)
            total = limits.setdefault(
                row["limit"], about | {"frequency": self._scenarios_with[row["limit"]] / count} | figures
            )
            total["amount"] += row["mean_amount"]
            total["cost"] += float(row["mean_cost"] * self._problem.present_value[row["stage"]])
            for key in ("unavoidable_amount", "bought_amount"):
                total[key] += 0.0 if math.isnan(row[key]) else row[key]
        categories = {term: category for lp in self._problem.stages for term, category in lp.terms.items()}
        return {
            "scenarios": count,
            "simulated_cost": math.fsum(costs.values()),
            "simulated_cost_std_error": math.sqrt(variance / count),
            "costs": costs,
            "cost_categories": {term: categories[term] for term in costs},
            "violations": dict(sorted(limits.items(), key=lambda item: -item[1]["cost"])),
        }

    def _name(self, limit: Limit, entity: int) -> str:
        return limit.name_at(entity, self._problem.labels)
