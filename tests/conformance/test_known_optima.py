"""Every case with a known optimum gives it, on both solvers and by both methods."""

import json
from pathlib import Path

import pytest

import cobre
from support import FIXTURES

FOLDERS = (
    "cases/penalty",
    "cases/always-feasible",
    "cases/upstream",
    "toml",
    "cases/extension",
    "cases/toml/language/for-each",
    "cases/toml/language/changes",
    "cases/toml/graph",
    "cases/toml/pricing",
    "cases/horizon",
    "cases/v19",
)
BATTERY = Path(__file__).parents[2] / "plugins/battery/cobre_battery/__init__.py"


def fault(case, expected, out, solver, method, overlays=()):
    """What is wrong with our answer. A cost of None only has to solve."""
    try:
        study = cobre.load(case, plugins=[BATTERY] if case.parent.name == "extension" else [], overlays=overlays)
        results = cobre.run(study, out, solver=solver, method=method, rules="lenient", iterations=200, scenarios=0)
    except cobre.CobreError as error:
        return str(error)
    cost, summary = expected["cost"], results.summary
    if cost is None:
        return None
    room = expected.get("cost_tolerance", 1e-6) * max(1.0, abs(cost))
    if abs(results.lower_bound - cost) > room:
        return f"got {results.lower_bound!r}, expected {cost!r}"
    if not summary["bound_is_valid"] or (summary["upper_bound"] or cost) < cost - room:
        return f"the bounds are wrong: {summary['convergence']['sentence']}"
    return None


def faults_in(folder, out, solver, method, overlays=()):
    """By case, for the cases that have any."""
    faults = {}
    for file in sorted(folder.rglob("expected.json")):
        case, expected = file.parent, json.loads(file.read_text(encoding="utf-8"))
        if "cost" in expected and method in expected.get("methods", [method]):
            faults[case.name] = fault(case, expected, out / case.name, solver, method, overlays)
    assert faults
    return {name: found for name, found in faults.items() if found}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sddp", "extensive"])
@pytest.mark.parametrize("solver", ["highs", "ortools"])
@pytest.mark.parametrize("folder", FOLDERS)
def test_each_case_gives_its_cost(shared, tmp_path, folder, solver, method):
    assert faults_in(shared / folder, tmp_path, solver, method) == {}


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["cases/always-feasible", "cases/extension", "cases/horizon", "cases/v19"])
def test_a_coarse_start_changes_no_optimum(shared, tmp_path, folder):
    assert faults_in(shared / folder, tmp_path, "highs", "sddp", [{"run": {"coarse_start": True}}]) == {}


@pytest.mark.parametrize("case", sorted((FIXTURES / "reference").iterdir()), ids=lambda case: case.name)
def test_our_own_folders_give_the_cost_that_the_reference_gives(tmp_path, case):
    expected = json.loads((case / "expected.json").read_text(encoding="utf-8"))
    assert fault(case, expected, tmp_path, "highs", "extensive") is None
