"""The example plugins as a user meets them. Each also has tests of its own, beside it."""

import ast
from pathlib import Path

import pytest

import cobre
from cobre.testing import solve, tiny_case
from support import invoke_json, small_case, write_toml

EXAMPLES = {path.parents[1].name: path for path in (Path(__file__).parents[3] / "plugins").glob("*/*/__init__.py")}


@pytest.mark.parametrize("name", sorted(EXAMPLES))
def test_it_uses_the_public_api_alone(name):
    for node in ast.walk(ast.parse(EXAMPLES[name].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("cobre"):
            assert node.module == "cobre"
            assert {alias.name for alias in node.names} <= set(cobre.__all__)
        if isinstance(node, ast.Attribute) and node.attr.startswith("_"):
            assert ast.unparse(node.value) == "self"


def test_together_they_leave_a_case_alone():
    plain, extended = (solve(tiny_case(plugins=plugins)) for plugins in ([], EXAMPLES.values()))
    for key in ("lower_bound", "costs", "findings", "solver"):
        assert extended.summary[key] == plain.summary[key]
    assert extended.columns("hydros") == plain.columns("hydros")


def test_loose_files_reach_the_workers(tmp_path):
    lake = {"inflow_m3s": [70, 40, 15], "inflow_std_m3s": [10, 15, 5], "max_storage_hm3": 60, "initial_storage_hm3": 30}
    case = write_toml(tmp_path / "case.toml", small_case(3, hydro=lake, uncertainty={"openings": 2}))
    ramp = {
        "plugins": {"require": ["cobre_outflow_ramp"]},
        "families": {"outflow_ramp": {"max_change_m3s": {"lake": 10}}},
        "penalties": {"outflow_ramp_violation_cost": 800},
    }
    ramped = "--with", write_toml(tmp_path / "ramp.toml", ramp), "--plugin", EXAMPLES["outflow-ramp"]

    def run(out, *flags):
        return invoke_json("run", case, "--out", tmp_path / out, "--scenarios", 8, *flags)

    without, optimum = run("a", "--method", "extensive"), run("b", *ramped, "--method", "extensive")
    scipy = "--plugin", EXAMPLES["scipy-solver"], "--solver", "scipy"
    trained = run("c", *ramped, *scipy, "--workers", 2, "--iterations", 8)
    assert (trained["workers"], trained["solver"]) == (2, "scipy")
    assert trained["lower_bound"] == pytest.approx(optimum["lower_bound"], rel=1e-7)
    assert optimum["lower_bound"] > 1.01 * without["lower_bound"]


def test_a_plugins_price_is_explained(tmp_path):
    override = {"hydro": "lake", "stages": [1], "outflow_ramp_violation_cost": 900}
    case = small_case(penalties={"outflow_ramp_violation_cost": 800}, overrides=[override])
    found = invoke_json(
        *("explain", write_toml(tmp_path / "case.toml", case), "outflow_ramp_violation_cost"),
        *("--hydro", "lake", "--stage", 1, "--plugin", EXAMPLES["outflow-ramp"]),
    )
    assert (found["value"], found["tier"], found["shadowed"][0]["value"]) == (900, "stage", 800)
