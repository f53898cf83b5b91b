"""What an earlier release shipped runs unchanged, and what it stored opens, simulates and resumes."""

import json
import os
import shutil
import subprocess
import sys

import pytest

import cobre
from pages import run_page
from support import FIELD, FIXTURES

RELEASE = FIXTURES / "release-9c25bb6"
STORED = RELEASE / "stored"


@pytest.fixture
def stored(tmp_path):
    """A copy of a stored folder, and its summary."""

    def copy(name):
        folder = shutil.copytree(STORED / name, tmp_path / name)
        return folder, json.loads((folder / "summary.json").read_text())

    return copy


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted((RELEASE / "manual").glob("*.md")), ids=lambda page: page.name)
def test_the_code_in_its_manual_runs(page, tmp_path):
    run_page(page, tmp_path)


@pytest.mark.slow
def test_its_example_plugins_pass_their_tests(tmp_path):
    plugins = shutil.copytree(RELEASE / "plugins", tmp_path / "plugins")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, plugins.iterdir()))}
    done = subprocess.run(
        [sys.executable, "-m", "pytest"], cwd=plugins, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("solver", ["highs", "ortools"])
@pytest.mark.slow
def test_a_sampled_policy_simulates_and_resumes(stored, tmp_path, solver):
    (folder, then), case = stored(f"river-{solver}"), STORED / "river.toml"
    again = cobre.simulate(case, folder, tmp_path / "again", solver=solver, scenarios=6).summary
    assert (again["lower_bound"], again["what_if"]) == (then["lower_bound"], [])
    assert again["simulated_cost"] == pytest.approx(then["simulated_cost"], rel=1e-6)
    for iterations in (4, 5):  # from format 1, and then from the format that replaced it
        resumed = cobre.run(case, folder, resume=True, solver=solver, iterations=iterations, scenarios=0)
        bounds = resumed.table("convergence").lower_bound
        assert (len(bounds), bounds[2]) == (iterations, then["lower_bound"])
        assert bounds.is_monotonic_increasing


def test_a_policy_runs_from_new_storage(stored):
    folder, _ = stored("policy-from-new-storage")
    results = cobre.simulate(FIELD / "policies/policy-from-new-storage/lower.toml", folder, overwrite=True)
    assert results.summary["simulated_cost"] == pytest.approx(720 * (160 * 100 + 40 * 0.002))
    assert results.lower_bound == pytest.approx(results.summary["simulated_cost"])


def test_an_upper_bound_that_was_of_another_policy_is_measured_again(stored):
    folder, then = stored("gap-closed-other-policy")
    now = cobre.simulate(FIELD / "proofs/gap-closed-other-policy/case.toml", folder, overwrite=True).summary
    assert now["upper_bound"] == pytest.approx(now["simulated_cost"])
    assert now["upper_bound"] > 1.05 * then["upper_bound"]


def test_a_plan_that_was_optimal_in_the_tail_alone_is_trained_further(stored):
    folder, _ = stored("cvar1-plan")
    now = cobre.run(FIELD / "proofs/cvar1-plan/case.toml", folder, resume=True).summary
    assert now["simulated_cost"] == pytest.approx((9_888_000 + 240_120) / 2)


def test_an_edited_plugin_is_found_out_by_solving(stored):
    (folder, then), given = stored("resume-changed-plugin"), FIELD / "policies/resume-changed-plugin"
    with pytest.raises(cobre.OutputError, match="a plugin has changed"):
        cobre.run(cobre.load(given / "case.toml", plugins=[given / "tax_v2.py"]), folder, resume=True)
    now = cobre.run(cobre.load(given / "case.toml", plugins=[given / "tax_v1.py"]), folder, resume=True).summary
    assert (now["lower_bound"], now["convergence"]["status"]) == (then["lower_bound"], "proved")


@pytest.mark.parametrize("name", ["given-scenarios-train-on-zero", "replay-truncation-bound"])
def test_cuts_that_were_wrong_still_simulate_and_claim_nothing(stored, name):
    folder, _ = stored(name)
    now = cobre.simulate(FIELD / "proofs" / name / "case.toml", folder, overwrite=True, scenarios=3).summary
    assert (now["lower_bound"], now["bound_is_valid"], now["convergence"]["status"]) == (None, False, "unknown")
    assert now["scenarios"] == 3
