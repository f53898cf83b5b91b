"""A long iteration is taken in batches. It can stop after any step, and then goes on as if it had not."""

import itertools
from contextlib import suppress

import numpy as np
import pytest

import cobre
from cobre._algorithms import dispatch, schedule, sddp, sharing_out
from cobre._algorithms.sddp import Position
from cobre._api import time_left
from cobre._case.model import Run
from cobre._policy.policy import Policy
from cobre._policy.storage import load_policy
from support import invoke, small_case, write_toml

pytestmark = pytest.mark.slow

LAGS = {"inflow_std_m3s": 8, "inflow_model": [{"coefficients": [0.6]}]}
MARKOV = [
    {"name": name, "stage": stage, "changes": [{"cost_per_mwh": cost}]}
    | ({"after": {"cheap": chance, "costly": 1 - chance}} if stage > 1 else {"probability": 0.5})
    for stage in (1, 2)
    for name, cost, chance in (("cheap", 90, 0.8), ("costly", 200, 0.2))
]
FLOOR = {"name": "floor", "expression": "hydro_storage(lake) >= 90", "stages": [2]}
CASES = {
    "lags": {"run": {"forward_passes": 7}},
    "fresh draws": {"run": {"forward_passes": 5, "training": {"inflow": "out_of_sample"}}},
    "whole tree": {"run": {"forward_passes": "all"}, "uncertainty": {"openings": 2}},
    "hard limit": {"run": {"forward_passes": 5}, "constraints": [FLOOR]},
    "nodes and risk": {"run": {"forward_passes": 1}, "nodes": MARKOV, "risk": {"cvar_alpha": 0.3, "cvar_weight": 0.5}},
    "endless": {"run": {"forward_passes": 1}, "horizon": {"repeat_from": 2, "annual_discount_rate": 1e4}},
    "coarse": {"run": {"forward_passes": 5, "coarse_start": True}},
    "coarse tree": {"run": {"forward_passes": "all", "coarse_start": True}, "uncertainty": {"openings": 2}},
    "coarse leaves": {"run": {"forward_passes": "all", "coarse_start": True}, "uncertainty": {"openings": [1, 1, 20]}},
    "coarse, hard limit": {"run": {"forward_passes": "all", "coarse_start": True}, "constraints": [FLOOR]},
}


def study_of(name):
    hydro = {"inflow_std_m3s": 5} if name == "endless" or "hard limit" in name else LAGS
    return cobre.load(small_case(3, hydro=hydro, **{"uncertainty": {"openings": 4}} | CASES[name]))


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    """Each point is a task of its own, and two openings are worth one."""
    monkeypatch.setattr(sharing_out, "_TASK_SIZE", 1)
    monkeypatch.setattr(sharing_out, "_FEWEST_OPENINGS", 2)


def assert_same_policy(one, other):
    one, other = (load_policy(folder / "policy.npz") for folder in (one, other))
    assert [(row.lower_bound, row.forward_cost, row.cuts, row.solves, row.coarse) for row in one.history] == [
        (row.lower_bound, row.forward_cost, row.cuts, row.solves, row.coarse) for row in other.history
    ]
    for ours, theirs in zip(one.cuts, other.cuts, strict=True):
        np.testing.assert_array_equal(ours.rows, theirs.rows)


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "lags")) for name in CASES])
def test_a_run_that_is_interrupted_again_and_again_ends_as_one_that_is_not(name, tmp_path, monkeypatch):
    study, settings = study_of(name), {"iterations": 2, "scenarios": 0, "workers": 1, "resume": True}
    cobre.run(study, tmp_path / "whole", **settings)
    monkeypatch.setattr(sddp, "_BRIEF_SECONDS", 0.0)
    steps, stepped, stops = itertools.count(1), sddp.Trainer._stepped, 0  # noqa: SLF001

    def interrupted(*arguments, **keywords):
        stepped(*arguments, **keywords)
        if next(steps) % (1 if CASES[name]["run"]["forward_passes"] == "all" else 3) == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(sddp.Trainer, "_stepped", interrupted)
    while not (tmp_path / "pieces/summary.json").exists():
        stops += 1
        with suppress(KeyboardInterrupt):
            cobre.run(study, tmp_path / "pieces", **settings)
    assert stops > 2
    assert_same_policy(tmp_path / "whole", tmp_path / "pieces")


def test_the_time_limit_stops_inside_an_iteration_with_cuts_in_every_stage(tmp_path, monkeypatch):
    monkeypatch.setattr(sddp, "_BRIEF_SECONDS", 0.0)
    study, settings = study_of("lags"), {"forward_passes": 12, "iterations": 1, "workers": 1, "scenarios": 2}
    stopped = cobre.run(study, tmp_path / "pieces", time_limit=1e-9, **settings)
    assert stopped.summary["stopped_by"] == "time limit"
    assert (
        "training stopped inside iteration 1, after 2 of its 12 passes; --resume goes on from there"
        in stopped.summary["notes"]
    )
    assert all(pool.count for pool in load_policy(stopped.path / "policy.npz").cuts[1:3])
    assert 0 < stopped.lower_bound <= cobre.run(study, tmp_path / "exact", method="extensive", scenarios=0).lower_bound
    assert invoke("report", stopped.path, "--xlsx").exit_code == 0

    resumed = cobre.run(study, tmp_path / "pieces", resume=True, **settings)
    assert not any("stopped inside" in note for note in resumed.summary["notes"])
    assert_same_policy(resumed.path, cobre.run(study, tmp_path / "whole", **settings).path)


def test_a_resume_with_other_passes_starts_the_iteration_again(tmp_path, monkeypatch):
    monkeypatch.setattr(sddp, "_BRIEF_SECONDS", 0.0)
    study = study_of("lags")
    cobre.run(study, tmp_path / "out", time_limit=1e-9, scenarios=0, workers=1)
    resumed = cobre.run(study, tmp_path / "out", resume=True, forward_passes="all", scenarios=0, workers=1)
    assert any("iteration 1 was begun with other passes" in note for note in resumed.summary["notes"])
    assert resumed.lower_bound == pytest.approx(
        cobre.run(study, tmp_path / "exact", method="extensive", scenarios=0).lower_bound
    )


def test_a_seed_in_the_case_that_the_policy_overrules_gets_a_note(tmp_path):
    study, settings = study_of("lags"), {"scenarios": 2, "workers": 1}
    assert not any("seed" in note for note in cobre.run(study, tmp_path, iterations=1, **settings).summary["notes"])
    reseeded = study.variant({"run": {"seed": 4}})
    resumed = cobre.run(reseeded, tmp_path, iterations=2, resume=True, **settings)
    for summary in (resumed.summary, cobre.simulate(reseeded, tmp_path, tmp_path / "again", **settings).summary):
        assert summary["seed"] == 0
        assert any("seed, 0, was used, and not the case's run.seed, 4" in note for note in summary["notes"])


@pytest.mark.parametrize("name", ["lags", "nodes and risk", "hard limit"])
def test_openings_that_are_shared_out_give_the_optimum(name, tmp_path, monkeypatch):
    parts, study = [], study_of(name).variant({"run": {"parallel_tasks": 64}})
    monkeypatch.setattr(dispatch, "parts_of", lambda *given: parts.append(sharing_out.parts_of(*given)) or parts[-1])
    trained = cobre.run(study, tmp_path / "sddp", forward_passes=6, iterations=6, scenarios=0, workers=1)
    assert all(parts)
    exact = cobre.run(study, tmp_path / "exact", method="extensive", scenarios=0)
    assert trained.lower_bound == pytest.approx(exact.lower_bound, rel=1e-7)


@pytest.mark.parametrize("name", ["lags", "coarse"])
def test_workers_do_not_change_batches_or_shared_openings(name, tmp_path):
    study = study_of(name)
    for workers in (1, 3):
        cobre.run(study, tmp_path / str(workers), iterations=2, scenarios=0, workers=workers)
    assert_same_policy(tmp_path / "1", tmp_path / "3")


@pytest.mark.parametrize(
    ("tasks", "expected"),
    [(4, [2] * 24 + [48 // 16, 51 // 16]), (10, [2] * 6 + [12 // 4, 15 // 4, 18 // 4] + [10 // 2] * 6 + [54 - 52])],
)
def test_batches_grow_with_the_passes_so_far_and_the_tasks_to_fill(tasks, expected, tmp_path, monkeypatch):
    sizes, batch = [], schedule.Schedule.batch
    monkeypatch.setattr(schedule.Schedule, "batch", lambda *given: sizes.append(batch(*given)) or sizes[-1])
    case = small_case(2, hydro={"inflow_std_m3s": 5}, uncertainty={"openings": 2}, run={"parallel_tasks": tasks})
    case = write_toml(tmp_path / "case.toml", case)
    done = invoke("run", case, "--out", tmp_path / "out", "--forward-passes", 54, "--iterations", 1, "--scenarios", 0)
    assert done.exit_code == 0
    assert sizes == expected
    assert invoke("run", case, "--out", tmp_path / "other", "--forward-passes", "some").exit_code == 2


def test_the_time_left_follows_the_pace(monkeypatch):
    clock, notes = iter([0.0, 0.0, 600.0]), []
    monkeypatch.setattr(time_left.time, "perf_counter", lambda: next(clock))
    left = time_left.TimeLeft(lambda _, note: notes.append(note), Run(iterations=10), Policy(None, None, ()))
    left.show(Position(0, 0.0, "forward"))
    left.show(Position(0, 0.25, "backward"))
    monkeypatch.undo()
    assert notes == ["backward; this iteration needs 30 min; up to 6 h left"]  # 9.75 iterations of 40 minutes
