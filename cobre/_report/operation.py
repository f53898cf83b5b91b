"""Charts of how training went and how the system is operated."""

from itertools import cycle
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
    plain,
    stage_axis,
    titled,
)
from cobre._results.results import Results
from cobre._types import Floats

FAN_SCENARIOS = 1000
"""Quantiles need their scenarios in memory together, so a fan takes the first so many."""
_OFF_THE_SCALE = 2.0
_SUPPLY_COLUMNS = ("generation_mw", "import_mw", "discharge_mw", "deficit_mw")
"""Columns that hold power given to a bus, in whichever table they stand."""
_KNOWN_SUPPLY = {
    ("hydros", "generation_mw"): ("Hydro", BLUE),
    ("sources", "generation_mw"): ("Wind, sun and others", GREEN),
    ("thermals", "generation_mw"): ("Thermal", ORANGE),
    ("buses", "deficit_mw"): ("Deficit", RED),
}
_OTHER_COLOURS = (PURPLE, "#b5651d", "#d16ba5", "#5f9ea0", GREY)
_LINES = 8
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
    supplies = [(table, c) for table in _entity_tables(results) for c in _SUPPLY_COLUMNS if c in results.columns(table)]
    *first, deficit = _KNOWN_SUPPLY
    colours = cycle(_OTHER_COLOURS)
    for table, column in (*first, *(own for own in supplies if own not in _KNOWN_SUPPLY), deficit):
        if (mean_mw := _mean_total(results, table, column)).any():
            other = "Imports" if column == "import_mw" else plain(table.replace("_", " ").capitalize())
            name, colour = _KNOWN_SUPPLY.get((table, column)) or (other, next(colours))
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


def branches(results: Results) -> dict[str, Chart]:
    """The mean cost of a stage in each of its nodes and outcomes."""
    labels, x = stage_axis(results.summary)
    kinds = [kind for kind in ("node", "outcome") if kind in results.columns("stages")]
    if not kinds:
        return {}
    rows, views = results.table("stages", ["scenario", "stage", "cost", *kinds]), {}
    rows["chance"] = _probabilities(results)[rows.scenario]
    rows["weighted"] = rows.chance * rows.cost
    for kind in (kind for kind in kinds if rows[kind].notna().any()):
        sums = rows.groupby([kind, "stage"])[["chance", "weighted"]].sum().reset_index()
        points = {
            "x": [labels[stage] for stage in sums.stage],
            "y": numbers(sums.weighted / sums.chance),
            "text": [
                f"{plain(name)}, in {chance:.1%} of scenarios"
                for name, chance in zip(sums[kind], sums.chance, strict=True)
            ],
            "mode": "markers",
            "marker": {"color": BLUE, "opacity": 0.6, "size": numbers(6 + 24 * np.sqrt(sums.chance))},
            "hovertemplate": "%{text}<br>%{y:,.0f} $<extra></extra>",
        }
        in_order = {"categoryorder": "array", "categoryarray": labels}
        views[f"By {kind}"] = drawing([points], x | in_order, titled("the stage's cost, $", rangemode="tozero"))
    return {"branches": views} if views else {}


def quantities(results: Results) -> dict[str, Chart]:
    """Every column of every kind's table, so that whatever a plugin adds has a chart: its mean by stage."""
    labels, x = stage_axis(results.summary)
    views = {}
    for table, kind in _entity_tables(results).items():
        names, means = _means(results, table, kind)
        for column, by_entity in means.items():
            sizes = np.abs(np.nan_to_num(by_entity)).sum(axis=0)
            largest = [entity for entity in np.argsort(-sizes, kind="stable")[:_LINES] if sizes[entity] > 0]
            lines = [
                {"name": plain(names[entity]), "x": labels, "y": numbers(by_entity[:, entity]), "mode": "lines+markers"}
                for entity in largest
            ]
            if lines:
                y = titled(column, rangemode="tozero", tickformat=",~r")
                views[f"{table}: {column}"] = drawing(lines, x, y, hovermode="x unified", showlegend=True)
    return {"quantities": views} if views else {}


def _entity_tables(results: Results) -> dict[str, str]:
    """The tables with a row for each entity and stage, and the kind that names the entity."""
    return {
        table: columns[2]
        for table in results.tables
        if (columns := results.columns(table))[:2] == ["scenario", "stage"]
        and table not in ("costs", "stages")
        and columns[2] != "block"
    }


def _means(results: Results, table: str, kind: str) -> tuple[list[str], dict[str, Floats]]:
    """The entities' names, and each column's mean over the first scenarios as (stages, entities)."""
    names: list[str] = []
    columns, totals, scenarios = results.columns(table)[3:], np.zeros(1), 0
    chances = _probabilities(results)
    for rows in results.batches(table):
        names = names or list(rows[kind].unique())
        cells = rows[columns].to_numpy(float).reshape(-1, len(results.summary["stages"]), len(names), len(columns))
        totals, scenarios = (
            totals + np.tensordot(chances[scenarios : scenarios + len(cells)], cells, 1),
            scenarios + len(cells),
        )
        if scenarios >= FAN_SCENARIOS:
            break
    return names, {column: totals[..., position] / chances[:scenarios].sum() for position, column in enumerate(columns)}


def _mean_total(results: Results, table: str, column: str) -> Floats:
    """By stage: the sum over the entities, averaged over the scenarios."""
    total = np.zeros(len(results.summary["stages"]))
    if column in results.columns(table):
        chances = _probabilities(results)
        for rows in results.batches(table, ["scenario", "stage", column]):
            total += np.bincount(rows.stage, rows[column].fillna(0.0) * chances[rows.scenario], len(total))
    return total


def _probabilities(results: Results) -> Floats:
    if "scenarios" in results.tables:
        return results.table("scenarios", ["probability"]).probability.to_numpy(float)
    return np.full(results.summary["scenarios"], 1 / results.summary["scenarios"])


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
    chances = _probabilities(results)[: len(values)]

    def quantile(share: float) -> list[float | None]:
        if np.ptp(chances) == 0:
            return numbers(np.quantile(values, share, axis=0))
        return numbers(np.quantile(values, share, axis=0, weights=chances, method="inverted_cdf"))

    for name, low, high, shade in _BANDS if np.ptp(values, axis=0).any() else ():
        edge = {"x": labels, "mode": "lines", "line": {"width": 0, "color": BLUE}, "legendgroup": name, "name": name}
        lower, upper = (
            edge | {"y": quantile(share), "hovertemplate": f"{word}: %{{y}}<extra></extra>"}
            for share, word in ((low, f"{low:.0%}" if low else "least"), (high, f"{high:.0%}" if low else "most"))
        )
        traces += [lower | {"showlegend": False}, upper | {"fill": "tonexty", "fillcolor": f"rgba(31,111,178,{shade})"}]
    median = {"name": "Median", "x": labels, "y": quantile(0.5), "mode": "lines+markers"}
    traces.append(median | {"line": {"color": BLUE}, "marker": {"size": 4}})
    return drawing(traces, x, titled(unit, rangemode="tozero", tickformat=",~r"), hovermode="x unified")
