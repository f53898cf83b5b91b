"""Shared by the tests: small cases on disk, and the command line."""

import copy
import json
import subprocess
import sys
from pathlib import Path

import tomli_w

FIXTURES = Path(__file__).parent / "fixtures"
FIELD = FIXTURES / "field"
"""Small inputs that users could write, each of which shows one kind of fault."""
PRICES = {
    "deficit_segments": [{"cost": 5000}],
    "excess_cost": 100,
    "storage_violation_below_cost": 5e6,
    "filling_target_violation_cost": 4000,
    "turbined_violation_below_cost": 500,
    "outflow_violation_below_cost": 500,
    "outflow_violation_above_cost": 500,
    "generation_violation_below_cost": 1000,
    "evaporation_violation_cost": 4500,
    "water_withdrawal_violation_cost": 3000,
    "spillage_cost": 0.01,
    "turbined_cost": 0.05,
    "diversion_cost": 0.1,
    "curtailment_cost": 0.005,
    "exchange_cost": 0.1,
}
HOURS = 720
HM3_PER_M3S = 0.0036 * HOURS


def small_case(stages=2, *, hydro=None, thermal=None, bus=None, penalties=None, **sections):
    """One bus of 100 MW, one thermal and one lake, over stages of 720 hours. Arguments change or add keys."""
    case = {
        "format": 1,
        "stages": [
            {"start": f"{2027 + t // 12}-{t % 12 + 1:02}-01", "end": f"{2027 + (t + 1) // 12}-{(t + 1) % 12 + 1:02}-01"}
            | {"block_hours": [HOURS]}
            for t in range(stages)
        ],
        "penalties": PRICES | (penalties or {}),
        "buses": [{"name": "main", "load_mw": 100} | (bus or {})],
        "thermals": [{"name": "gas", "bus": "main", "cost_per_mwh": 120, "max_generation_mw": 100} | (thermal or {})],
        "hydros": [
            {"name": "lake", "bus": "main", "max_storage_hm3": 200, "initial_storage_hm3": 100, "inflow_m3s": 20}
            | {"productivity_mw_per_m3s": 1, "max_turbined_m3s": 100}
            | (hydro or {})
        ],
    }
    return copy.deepcopy(case | sections)


def parts(study):
    """What stands behind a study, for the tests that look inside the engine."""
    from cobre._api.loading import loaded

    return loaded(study)


def write_toml(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(tomli_w.dumps(data), encoding="utf-8")
    return path


def command(*arguments):
    return [sys.executable, "-m", "cobre", *map(str, arguments)]


def cli(*arguments, **options):
    """Run the command line in a process of its own."""
    return subprocess.run(command(*arguments), capture_output=True, text=True, timeout=600, **options)


def invoke(*arguments):
    """Run the command line in this process, which is far quicker. The result has exit_code, stdout and stderr."""
    from typer.testing import CliRunner

    from cobre._cli.commands import app

    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def invoke_json(*arguments):
    return json.loads(invoke(*arguments, "--format", "json").stdout)
