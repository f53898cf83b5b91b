"""A run, a sweep or both as one HTML file that works offline."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, UndefinedError
from plotly.offline import get_plotlyjs

from cobre._errors import OutputError
from cobre._files import write_lines
from cobre._report import causes, ladder, operation, pricing
from cobre._report.charts import Chart, counted, figure, money
from cobre._results.results import Results
from cobre._results.store import REPORT, SUMMARY, SWEEP, read_stored_json


def write_report(folder: Path) -> Path:
    """Write the parts that the folder has data for, and return the file's path."""
    sweep = read_stored_json(folder / SWEEP) if (folder / SWEEP).is_file() else None
    results = Results(folder) if sweep is None or (folder / SUMMARY).is_file() else None
    try:
        page = _page(results, sweep)
    except (KeyError, TypeError, UndefinedError) as error:
        raise OutputError(f"{folder}: its results are damaged ({error}); run the case again") from error
    write_lines(folder / REPORT, [page])
    return folder / REPORT


def _page(results: Results | None, sweep: dict[str, Any] | None) -> str:
    summary = results.summary if results else {}
    charts: dict[str, Chart] = {}
    if results:
        charts |= ladder.ladders(results) | operation.convergence(results)
    if results and "simulated_cost" in summary:
        charts |= operation.fans(results) | operation.generation(results) | operation.quantities(results)
        charts |= pricing.costs(summary) | pricing.heat_map(results) | operation.branches(results)
    if sweep:
        charts |= pricing.sweep_curve(sweep)
    templates = Environment(loader=PackageLoader(__name__, "."), autoescape=True, undefined=StrictUndefined)
    templates.filters |= {"counted": counted, "figure": figure, "money": money}
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates.get_template("page.html").render(
        case=(summary or sweep or {})["case"],
        summary=summary,
        sweep=sweep,
        charts=charts,
        views={name: list(chart.values()) for name, chart in charts.items()},
        off_the_ladder=ladder.left_out(results) if results else [],
        explained=causes.explained(results) if results else [],
        fan_scenarios=operation.FAN_SCENARIOS,
        heat_rows=pricing.HEAT_ROWS,
        plotly=get_plotlyjs(),
    )
