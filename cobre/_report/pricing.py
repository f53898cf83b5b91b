"""Charts of what the prices cost and bought."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cobre._report.charts import (
    BLUE,
    CATEGORY_COLOURS,
    ORANGE,
    ROW_PIXELS,
    Chart,
    Figure,
    drawing,
    figure,
    money,
    numbers,
    plain,
    row_axis,
    stage_axis,
    titled,
)
from cobre._results.results import Results

HEAT_ROWS = 25
_COST_ROWS = 14
_ROOM_FOR_LABELS = 1.45
_HEAT = [[0, "#fdf0d5"], [0.5, "#ee9b3a"], [1, "#8f1d14"]]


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
    height = max(320, 80 + ROW_PIXELS * len(terms))
    return {"costs": {"Costs": drawing([bars], x, row_axis(labels), height=height)}}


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
    return drawing([heat], x, row_axis(labels), height=max(170, 70 + ROW_PIXELS * len(names)), plot_bgcolor="#f6f8fa")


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
