"""Charts of the prices, and of what they cost and bought."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cobre._report.charts import (
    BLUE,
    CATEGORY_COLOURS,
    ORANGE,
    Chart,
    Figure,
    drawing,
    figure,
    money,
    numbers,
    plain,
    stage_axis,
    titled,
)
from cobre._results.results import Results

HEAT_ROWS = 25
_COST_ROWS = 14
_ROW_PIXELS = 24
_ROOM_FOR_LABELS = 1.45
_ENDS = ("lowest", "median", "highest")
_HEAT = [[0, "#fdf0d5"], [0.5, "#ee9b3a"], [1, "#8f1d14"]]


def ladders(results: Results) -> dict[str, Chart]:
    """Two panels that share their rows, so that a price which changes its rank stands out."""
    prices = results.table("penalties").sort_values(["median_per_mwh", "median"], na_position="first")
    if prices.empty:
        return {}
    prices["label"] = [plain(f"{name}  {unit}") for name, unit in zip(prices.penalty, prices.unit, strict=True)]
    traces = [*_rungs(prices, "", "x"), *_rungs(prices, "_per_mwh", "x2")]
    scale = {"type": "log", "exponentformat": "power"}
    panels = drawing(
        traces,
        titled("as given, each in its own unit", domain=[0, 0.48], **scale),
        _rows(prices.label.tolist()) | {"showgrid": True},
        xaxis2=titled("in $/MWh", domain=[0.52, 1], anchor="y", **scale),
        height=110 + _ROW_PIXELS * len(prices),
        shapes=[
            {"type": "line", "xref": axis, "x0": cost, "x1": cost, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
            | {"line": {"color": CATEGORY_COLOURS["recourse"], "width": 1, "dash": "dot"}}
            for cost in [prices.highest_per_mwh[prices.category == "recourse"].max()]
            for axis in ("x", "x2")
            if cost > 0
        ],
    )
    return {"ladder": {"Prices": panels}}


def _rungs(prices: pd.DataFrame, suffix: str, axis: str) -> list[dict[str, Any]]:
    """A dot at the median, on a bar from the lowest to the highest. A log scale has no place for 0 or less."""
    traces = []
    for category, rows in prices[prices[f"highest{suffix}"] > 0].groupby("category"):
        ends = [rows[f"{end}{suffix}"].to_numpy() for end in _ENDS]
        dot = np.where(ends[1] > 0, ends[1], ends[2])
        colour = CATEGORY_COLOURS[str(category)]
        bar = {"array": numbers(ends[2] - dot), "arrayminus": numbers(np.where(ends[0] > 0, dot - ends[0], 0))}
        traces.append(
            {
                "name": category,
                "legendgroup": category,
                "showlegend": not suffix,
                "xaxis": axis,
                "mode": "markers",
                "x": numbers(dot),
                "y": rows.label.tolist(),
                "marker": {"color": colour, "size": 9},
                "error_x": bar | {"color": colour, "width": 0, "thickness": 3},
                "text": ["median {1}, from {0} to {2}".format(*map(figure, row)) for row in zip(*ends, strict=True)],
                "hovertemplate": "%{y}<br>%{text}" + (" $/MWh" if suffix else "") + "<extra></extra>",
            }
        )
    return traces


def costs(summary: Mapping[str, Any]) -> dict[str, Chart]:
    terms = [
        (plain(t), cost, summary["cost_categories"][t]) for t, cost in summary["costs"].items() if abs(cost) >= 0.5
    ]
    if len(rest := terms[_COST_ROWS:]) > 1:
        terms[_COST_ROWS:] = [(f"{len(rest)} other terms", sum(cost for _, cost, _ in rest), "regularization")]
    if not terms:
        return {}
    labels, amounts, categories = map(list, zip(*reversed(terms), strict=True))
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": numbers(amounts),
        "y": labels,
        "text": list(map(money, amounts)),
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "y+text",
        "marker": {"color": [CATEGORY_COLOURS[category] for category in categories]},
    }
    x = titled("mean discounted $", range=numbers(_ROOM_FOR_LABELS * np.array([min(0, *amounts), max(0, *amounts)])))
    height = max(320, 80 + _ROW_PIXELS * len(terms))
    return {"costs": {"Costs": drawing([bars], x, _rows(labels), height=height)}}


def heat_map(results: Results) -> dict[str, Chart]:
    """Every limit summed over its entities, and then each limit's dearest entities."""
    broken = results.table("violations")
    if broken.empty:
        return {}
    views = {"Every limit": _heat(results, broken, "limit")}
    for limit in results.summary["violations"]:
        rows = broken[broken.limit == limit]
        views[f"{limit}, by {rows.kind.iloc[0]} ({rows.entity.nunique()})"] = _heat(results, rows, "entity")
    return {"violations": views}


def _heat(results: Results, broken: pd.DataFrame, by: str) -> Figure:
    stages, x = stage_axis(results.summary)
    names = broken.groupby(by).mean_cost.sum().nlargest(HEAT_ROWS).index[::-1]
    sums = dict.fromkeys(("mean_cost", "mean_amount", "bought_amount"), "sum")
    cells = broken[broken[by].isin(names)].groupby([by, "stage"]).agg(sums | {"frequency": "max", "unit": "first"})
    decades, texts = np.full((len(names), len(stages)), np.nan), np.full((len(names), len(stages)), "", dtype=object)
    for cell in cells.reset_index().to_dict("records"):
        place = names.get_loc(cell[by]), cell["stage"]
        decades[place] = math.log10(max(cell["mean_cost"], 1.0))
        texts[place] = (
            f"{money(cell['mean_cost'])} for {figure(cell['mean_amount'])} {plain(cell['unit'])}, "
            f"{cell['bought_amount'] / cell['mean_amount']:.0%} of it bought<br>"
            f"in {'at least ' * (by == 'limit')}{cell['frequency']:.1%} of scenarios"
        )
    low, high = math.floor(np.nanmin(decades)), math.floor(np.nanmax(decades)) + 1
    ticks, labels = list(range(low, high + 1, 1 + (high - low) // 5)), [plain(name) for name in names]
    heat = {
        "type": "heatmap",
        "x": stages,
        "y": labels,
        "z": list(map(numbers, decades)),
        "text": texts.tolist(),
        "zmin": low,
        "zmax": high,
        "colorscale": _HEAT,
        "xgap": int(len(stages) < 60),
        "ygap": 2,
        "hoverongaps": False,
        "hovertemplate": "%{y}, %{x}<br>%{text}<extra></extra>",
        "colorbar": {"tickvals": ticks, "ticktext": [money(10.0**tick) for tick in ticks], "thickness": 10},
    }
    x |= {"dtick": math.ceil(len(stages) / 12)}
    return drawing([heat], x, _rows(labels), height=max(170, 70 + _ROW_PIXELS * len(names)), plot_bgcolor="#f6f8fa")


def sweep_curve(sweep: Mapping[str, Any]) -> dict[str, Chart]:
    points = pd.DataFrame(sweep["points"])
    line = {"x": numbers(points["value"]), "mode": "lines+markers"}
    traces = [
        line | {"name": "Violation", "y": numbers(points["violation_amount"]), "line": {"color": ORANGE}},
        line
        | {"name": "Of it, bought", "y": numbers(points["bought_amount"]), "line": {"color": ORANGE, "dash": "dot"}},
        line | {"name": "Real cost", "y": numbers(points["real_cost"]), "line": {"color": BLUE}, "yaxis": "y2"},
    ]
    x = titled(f"{sweep['penalty']}, {sweep['unit']}", type="log" if points["value"].min() > 0 else "linear")
    x |= {"tickvals": line["x"], "ticktext": list(map(figure, points["value"]))}
    y = titled(f"violation, {sweep['amount_unit']}", rangemode="tozero")
    right = titled("real cost, $", overlaying="y", side="right", showgrid=False, tickmode="auto")
    return {"sweep": {"Sweep": drawing(traces, x, y, yaxis2=right, hovermode="x unified")}}


def _rows(labels: list[str]) -> dict[str, Any]:
    """An axis with a row for each label, from the bottom up."""
    order = {"categoryorder": "array", "categoryarray": labels, "range": [-0.6, len(labels) - 0.4]}
    return {"type": "category", "dtick": 1, "showgrid": False, "ticklabelstandoff": 6, **order}
