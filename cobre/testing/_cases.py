"""Tiny cases whose optimum can be worked out by hand."""

import shutil
import tempfile
import weakref
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import tomli

from cobre._api.loading import load
from cobre._api.run import run
from cobre._build.family import Family
from cobre._build.stage import Stage
from cobre._plugins.hooks import hookimpl
from cobre._results.results import Results
from cobre._study.face import Study

_BASE = Path(__file__).with_name("tiny.toml")
_FIRST_YEAR = 2027


def tiny_case(
    more: str | Mapping[str, Any] = "",
    *,
    stages: int = 2,
    block_hours: Sequence[float] = (720,),
    bus: Mapping[str, Any] | None = None,
    thermal: Mapping[str, Any] | None = None,
    hydro: Mapping[str, Any] | None = None,
    plugins: Iterable[object] = (),
) -> Study:
    """A study of one bus, one thermal and one hydro, over months from January 2027, each of 720 hours.

    The bus "main" has a load of 100 MW. The thermal "gas" gives up to 100 MW at 120 $/MWh. The hydro "lake" holds
    100 of 200 hm3, takes in 20 m3/s, and turbines up to 100 m3/s at 1 MW each, for 0.05 $/(m3/s·h).

    Args:
        more: TOML text, or the same as a dict. Its tables are laid over the case's, and its lists added to them.
        bus, thermal, hydro: Keys to set on that entity. None removes a key.
        plugins: As for `cobre.load`.
    """
    case = tomli.loads(_BASE.read_text(encoding="utf-8"))
    starts = [date(_FIRST_YEAR + month // 12, month % 12 + 1, 1) for month in range(stages + 1)]
    case["stages"] = [
        {"start": starts[t], "end": starts[t + 1], "block_hours": list(block_hours)} for t in range(stages)
    ]
    for key, changes in (("buses", bus), ("thermals", thermal), ("hydros", hydro)):
        case[key] = [{name: value for name, value in {**case[key][0], **(changes or {})}.items() if value is not None}]
    for key, value in (tomli.loads(more) if isinstance(more, str) else more).items():
        if isinstance(value, Mapping) and isinstance(case.get(key), dict):
            case[key] |= value
        elif isinstance(value, list | tuple) and isinstance(case.get(key), list):
            case[key] += value
        else:
            case[key] = value
    return load(case, plugins=plugins)


def force_slack(name: str, amount: float, *, stage: int | None = None) -> object:
    """A plugin that holds the slack `name`, or any other variable, at `amount` or more, in one stage or in all.

    It acts on each entity and block where the variable can reach `amount`. A stage with none is an error.
    """

    def force(built: Stage) -> None:
        if stage is not None and not 0 <= stage < built.study.stage_count:
            raise ValueError(f"there is no stage {stage}")
        if stage in (None, built.index):
            reaches = built.bounds(built[name])[1] >= amount
            if not np.any(reaches):
                raise ValueError(f"{name} cannot reach {amount:g}; give the case a limit that can be broken so far")
            # A hard limit would put a cap on the slacks that make water, which is not what forcing one asks for.
            bends_physics = any(own.physical and own.term == name for own in built.study.penalties.values())
            built.hard(label, built[name] >= amount, where=reaches, physical=bends_physics)

    # Families that are last are built in the order of their names, and "~" comes after every letter.
    label = f"~force {name} to {amount:g}" + ("" if stage is None else f" in stage {stage}")
    return SimpleNamespace(__name__=label, cobre_families=hookimpl(lambda: [Family(label, force, last=True)]))


def solve(study: Study, **options: Any) -> Results:
    """`cobre.run` in a temporary folder, which lasts as long as the results. By default, as one LP."""
    folder = tempfile.mkdtemp(prefix="cobre-")
    try:
        results = run(study, folder, **{"method": "extensive", "workers": 1, **options})
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(results, shutil.rmtree, folder, ignore_errors=True)
    return results
