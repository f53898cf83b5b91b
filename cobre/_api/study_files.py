"""What a results folder keeps of the study itself: its prices, its words, and the models that were fitted."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from cobre._api.loading import Loaded
from cobre._case.writer import write_fitted_models
from cobre._files import write_json
from cobre._model.graph import Model
from cobre._plugins.rules import Rule
from cobre._results.arrow import from_rows
from cobre._results.store import LABELS, RESULTS_FORMAT
from cobre._results.tabulate import Column, column_name, layout_of
from cobre._results.writer import write_table
from cobre._study.face import Study
from cobre._study.study import Resolved

_HIGH_IMPACT = 70
_PENALTIES = pa.schema(
    {
        **dict.fromkeys(("penalty", "category", "kind", "unit"), pa.string()),
        "applies": pa.int64(),
        **{f"{end}{scale}": pa.float64() for scale in ("", "_per_mwh") for end in ("lowest", "median", "highest")},
    }
)


def write_study(folder: Path, study: Study, resolved: Resolved) -> None:
    write_table(folder / "penalties.parquet", from_rows(_price_ladder(study), _PENALTIES))
    fit, errors, ids = resolved.inflow_fit, resolved.production.errors, study.hydros.ids
    if fit.fitted or errors:
        records: dict[str, list[tuple[int, Any]]] = {
            "inflow_model": [(ids[position], fit.hydros[position].inflow_model) for position in fit.fitted],
            "planes": [(n, hydro.planes) for n, hydro in zip(ids, fit.hydros, strict=True) if hydro.fit_planes],
        }
        id_of = dict(zip(study.hydros.names, ids, strict=True))
        by_id = [(id_of[row["hydro"]], row) for row in errors]
        write_fitted_models(folder / "fitted", study.case, records, by_id, study.case.correlations or fit.correlations)


def write_labels(folder: Path, parts: Loaded, model: Model) -> None:
    """All that a report needs to speak in words, so that it can be made without the case or its plugins."""
    study = parts.study
    words = {name: label for own in parts.families for name, label in own.family.labels.items()}
    columns = {
        model.plurals.get(kind, kind): {column.name: _about(column) for column in own.values()}
        for kind, own in layout_of(model).items()
    }
    ends = zip(study.lines.names, study.lines.from_bus, study.lines.to_bus, strict=True)
    labels = {
        "format": RESULTS_FORMAT,
        "words": words,
        "columns": columns,
        "penalties": {name: penalty.term for name, penalty in study.penalties.items()},
        "lines": {line: [study.buses.names[start], study.buses.names[end]] for line, start, end in ends},
        "rules_on_results": [name for name, rule in parts.host.rules.items() if rule.on == "results"],
        "rules_on_data": [name for name, rule in parts.host.rules.items() if _doubts_the_data(rule)],
    }
    write_json(folder / LABELS, labels)


def _doubts_the_data(rule: Rule) -> bool:
    """Such a finding puts every figure in doubt, so a report shows it first."""
    return rule.advisory and rule.on != "results" and rule.impact >= _HIGH_IMPACT


def _about(column: Column) -> dict[str, str]:
    """A price or a figure whose usual column name went to a plugin's variable says which name that was."""
    output = column.output
    displaced = (output.dual or output.figure) and column.name != column_name(output)
    about = {"name": output.name, "kind": output.kind, "unit": output.unit}
    return about | ({"usually": column_name(output)} if displaced else {})


def _price_ladder(study: Study) -> list[dict[str, Any]]:
    """The range of each price over the entities and stages where it applies, and of the thermals' costs."""
    ladder = []
    for name, penalty in study.penalties.items():
        if (applies := study.applies(name)).any():
            prices = study.price(name)[applies]
            about = name, penalty.category.value, penalty.entity, penalty.unit
            ladder.append((*about, prices, prices / study.mwh_per_unit(name)[applies]))
    if len(costs := study.thermals.cost_per_mwh[study.thermals.in_service & (study.thermals.max_generation_mw > 0)]):
        ladder.append(("cost_per_mwh", "resource", "thermal", "$/MWh", costs, costs))
    return [
        dict(zip(_PENALTIES.names, (*about, len(prices), *_spread(prices), *_spread(per_mwh)), strict=True))
        for *about, prices, per_mwh in ladder
    ]


def _spread(values: Any) -> list[float | None]:
    known = values[~np.isnan(values)]
    return list(np.quantile(known, [0, 0.5, 1]).tolist()) if len(known) else [None] * 3
