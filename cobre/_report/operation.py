"""Charts of how training went and how the system is operated."""

from typing import Any

import numpy as np

from cobre._report.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Chart,
    Figure,
    drawing,
    numbers,
    stage_axis,
    titled,
)
from cobre._results.results import Results
from cobre._types import Floats

FAN_SCENARIOS = 1000
"""Quantiles need their scenarios in memory together, so a fan takes the first so many."""
_OFF_THE_SCALE = 2.0
_SUPPLY = (
    ("Hydro", "hydros", "generation_mw", BLUE),
    ("Wind, sun and others", "sources", "generation_mw", GREEN),
    ("Thermal", "thermals", "generation_mw", ORANGE),
    ("Imports", "contracts", "import_mw", PURPLE),
    ("Deficit", "buses", "deficit_mw", RED),
)
_BANDS = (("All scenarios", 0.0, 1.0, 0.10), ("5% to 95%", 0.05, 0.95, 0.16), ("25% to 75%", 0.25, 0.75, 0.26))


def convergence(results: Results) -> dict[str, Chart]:
    history = results.table("convergence")
    if history.lower_bound.isna().all():
        return {}
    lines: tuple[tuple[str, str, dict[str, Any]], ...] = (
        ("Forward passes", "forward_cost", {"mode": "markers", "marker": {"color": GREY, "size": 6}}),
        ("Upper bound", "upper_bound", {"mode": "lines+markers", "line": {"color": ORANGE}, "marker": {"size": 4}}),
        ("Lower bound", "lower_bound", {"mode": "lines+markers", "line": {"color": BLUE}, "marker": {"size": 6}}),
    )
    traces = [
        {"name": name, "x": history.iteration.tolist(), "y": numbers(history[column]), **style}
        for name, column, style in lines
        if history[column].notna().any()
    ]
    x = titled("iteration", dtick=-(-len(history) // 10), showgrid=False)
    y = titled("$")
    top = _OFF_THE_SCALE * max(history.lower_bound.max(), history.forward_cost.iloc[-1])
    if history.forward_cost.max() > top > 0:  # an untrained policy's cost would flatten the rest
        y["range"] = numbers([min(history.lower_bound.min(), 0.0), top])
    return {"convergence": {"Bounds": drawing(traces, x, y, hovermode="x unified")}}


def fans(results: Results) -> dict[str, Chart]:
    charts = {}
    if "storage_hm3" in results.columns("hydros"):
        names, storage_hm3 = _sample(results, "hydros", "hydro", "storage_hm3")
        views = {"All lakes together": _fan(results, storage_hm3.sum(axis=2), "hm3 at the end of the stage")}
        for position in np.flatnonzero(storage_hm3.any(axis=(0, 1))):
            views[f"Lake {names[position]}"] = _fan(results, storage_hm3[..., position], "hm3 at the end of the stage")
        charts["storage"] = views
    if "price_per_mwh" in results.columns("buses"):
        names, prices = _sample(results, "buses", "bus", "price_per_mwh")
        largest_first = np.argsort(-_sample(results, "buses", "bus", "load_mw")[1].sum(axis=(0, 1)), kind="stable")
        charts["prices"] = {f"Bus {names[bus]}": _fan(results, prices[..., bus], "$/MWh") for bus in largest_first}
    return charts


def generation(results: Results) -> dict[str, Chart]:
    labels, x = stage_axis(results.summary)
    traces: list[dict[str, Any]] = []
    for name, table, column, colour in _SUPPLY:
        if (mean_mw := _mean_total(results, table, column)).any():
            traces.append(
                {"type": "bar", "name": name, "x": labels, "y": numbers(mean_mw), "marker": {"color": colour}}
            )
    load = {"name": "Load", "x": labels, "y": numbers(_mean_total(results, "buses", "load_mw"))}
    traces.append(load | {"mode": "lines+markers", "line": {"color": "#1c2733", "width": 1.5}, "marker": {"size": 4}})
    return {
        "generation": {
            "Mean": drawing(traces, x, titled("mean MW", tickformat=",~r"), barmode="relative", hovermode="x unified")
        }
    }


def _mean_total(results: Results, table: str, column: str) -> Floats:
    """By stage: the sum over the entities, averaged over the scenarios."""
    total = np.zeros(len(results.summary["stages"]))
    if column in results.columns(table):
        for rows in results.batches(table, ["stage", column]):
            total += np.bincount(rows.stage, rows[column].fillna(0.0), len(total))
    return total / int(results.summary["scenarios"])


def _sample(results: Results, table: str, kind: str, column: str) -> tuple[list[str], Floats]:
    """The entities' names, and a column as (scenarios, stages, entities)."""
    names: list[str] = []
    pieces: list[Floats] = []
    for rows in results.batches(table, [kind, column]):
        names = names or list(rows[kind].unique())
        pieces.append(rows[column].to_numpy(float).reshape(-1, len(results.summary["stages"]), len(names)))
        if sum(map(len, pieces)) >= FAN_SCENARIOS:
            break
    return names, np.concatenate(pieces)[:FAN_SCENARIOS]


def _fan(results: Results, values: Floats, unit: str) -> Figure:
    labels, x = stage_axis(results.summary)
    traces: list[dict[str, Any]] = []
    for name, low, high, shade in _BANDS if np.ptp(values, axis=0).any() else ():
        edge = {"x": labels, "mode": "lines", "line": {"width": 0, "color": BLUE}, "legendgroup": name, "name": name}
        lower, upper = (
            edge | {"y": numbers(np.quantile(values, share, axis=0)), "hovertemplate": f"{word}: %{{y}}<extra></extra>"}
            for share, word in ((low, f"{low:.0%}" if low else "least"), (high, f"{high:.0%}" if low else "most"))
        )
        traces += [lower | {"showlegend": False}, upper | {"fill": "tonexty", "fillcolor": f"rgba(31,111,178,{shade})"}]
    median = {"name": "Median", "x": labels, "y": numbers(np.median(values, axis=0)), "mode": "lines+markers"}
    traces.append(median | {"line": {"color": BLUE}, "marker": {"size": 4}})
    return drawing(traces, x, titled(unit, rangemode="tozero", tickformat=",~r"), hovermode="x unified")
