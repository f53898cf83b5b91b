import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import cobre
from support import cli, command, invoke, small_case, write_toml

pytestmark = pytest.mark.slow

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def bounds(results):
    return results.table("convergence").lower_bound.tolist()


def test_a_resumed_run_equals_one_that_never_stopped(stochastic, tmp_path):
    whole = cobre.run(stochastic, tmp_path / "whole", iterations=5, scenarios=10, seed=3)
    cobre.run(stochastic, tmp_path / "parts", iterations=2, scenarios=3, seed=3)
    parts = cobre.run(stochastic, tmp_path / "parts", iterations=5, scenarios=10, resume=True)
    assert bounds(parts) == bounds(whole)
    assert parts.summary["costs"] == whole.summary["costs"]
    assert parts.table("convergence").elapsed_seconds.is_monotonic_increasing


def test_simulating_a_stored_policy_repeats_the_run(stochastic, tmp_path):
    run = cobre.run(stochastic, tmp_path / "run", scenarios=20)
    assert (
        cobre.simulate(stochastic, run.path, tmp_path / "again", scenarios=20).summary["costs"] == run.summary["costs"]
    )
    assert (
        cobre.simulate(stochastic, run.path, tmp_path / "other", scenarios=20, seed=9).summary["costs"]
        != run.summary["costs"]
    )


def test_a_time_limit_stops_after_a_whole_iteration(stochastic, tmp_path):
    summary = cobre.run(stochastic, tmp_path / "out", iterations=10**6, time_limit=1e-9, scenarios=2).summary
    assert (summary["iterations"], summary["stopped_by"], summary["scenarios"]) == (1, "time limit", 2)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"hydro": {"max_storage_hm3": 300}}, "max_storage_hm3 of the hydros"),
        ({"hydro": {"name": "pond"}}, "name of the hydros"),
        ({"penalties": {"spillage_cost": 0.02}}, "the price spillage_cost"),
        ({"stages": 3}, "the stages"),
    ],
)
def test_a_policy_of_another_case_is_refused(tmp_path, change, named):
    out = cobre.run(write_toml(tmp_path / "a.toml", small_case()), tmp_path / "out").path
    other = write_toml(tmp_path / "b.toml", small_case(**change))
    before = (out / "policy.npz").read_bytes()
    for arguments in (("run", other, "--out", out, "--resume"), ("solve", other, "--policy", out)):
        done = invoke(*arguments)
        assert done.exit_code == 1
        assert named in done.stderr
    assert (out / "policy.npz").read_bytes() == before


def test_a_damaged_or_pickled_policy_is_refused(tmp_path):
    case = write_toml(tmp_path / "case.toml", small_case())
    policy = cobre.run(case, tmp_path / "out").path / "policy.npz"
    whole = policy.read_bytes()
    for content in (b"", whole[: len(whole) // 2], b"not an archive"):
        policy.write_bytes(content)
        with pytest.raises(cobre.OutputError, match="damaged"):
            cobre.simulate(case, policy.parent, tmp_path / "again")
    np.savez(policy, header=np.array([{"format": 1}], dtype=object))
    with pytest.raises(cobre.OutputError, match="damaged"):
        cobre.simulate(case, policy.parent, tmp_path / "again")


def start_and_wait_for_a_checkpoint(case, out, *flags):
    process = subprocess.Popen(
        command("run", case, "--out", out, *flags), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    while not (out / "policy.npz").exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)
    return process


def assert_opens(case, out):
    """Whatever is there is whole: every table of a finished run, and a policy that can be trained further."""
    if (out / "summary.json").exists():
        results = cobre.Results(out)
        assert all(results.table(name) is not None for name in results.tables)
        assert results.table("stages").scenario.nunique() == results.summary["scenarios"]
    if (out / "policy.npz").exists():
        resumed = cobre.run(case, out, resume=True, iterations=1, scenarios=1, workers=1)
        assert not any("afresh" in note for note in resumed.summary["notes"])
        return resumed.summary["iterations"]
    return 0


@posix_only
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_keeps_the_policy(stochastic, tmp_path, stop):
    process = start_and_wait_for_a_checkpoint(stochastic, tmp_path / "out", "--iterations", 10**6, "--workers", 2)
    process.send_signal(stop)
    _, errors = process.communicate(timeout=60)
    assert process.returncode == 130
    assert "--resume" in errors
    assert "Traceback" not in errors
    assert assert_opens(stochastic, tmp_path / "out") >= 1


@posix_only
@pytest.mark.parametrize("seed", range(6))
def test_a_kill_at_any_moment_leaves_files_that_open(stochastic, tmp_path, seed):
    process = start_and_wait_for_a_checkpoint(stochastic, tmp_path / "out", "--scenarios", 150)
    time.sleep(random.Random(seed).uniform(0, 0.4 * seed))
    process.kill()
    process.communicate()
    assert assert_opens(stochastic, tmp_path / "out") >= 1


@posix_only
@pytest.mark.parametrize("room_bytes", [0, 12_000, 18_000, 30_000])
def test_a_full_disk_is_reported_and_leaves_files_that_open(stochastic, tmp_path, room_bytes):
    """A cap on file size makes writes fail partway, as a full disk does, and needs no privilege."""
    import resource

    out = tmp_path / "out"
    first = cobre.run(stochastic, out, iterations=1, scenarios=2).summary

    def cap():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, room_bytes))

    done = cli("run", stochastic, "--out", out, "--resume", "--iterations", 6, "--scenarios", 1000, preexec_fn=cap)
    assert done.returncode == 1
    assert "free some space" in done.stderr
    assert "Traceback" not in done.stderr
    assert cobre.Results(out).summary == first
    assert not [path for path in out.iterdir() if path.name.startswith(".")]
    assert assert_opens(stochastic, out) >= 1


def test_a_policy_trained_under_a_plugins_hard_limit_is_refused_without_it(tmp_path):
    class Cap:
        @cobre.hookimpl
        def cobre_families(self):
            return [
                cobre.Family("cap", lambda stage: stage.hard("cap", stage["turbined"] <= 10), needs=["water_balance"])
            ]

    case = write_toml(tmp_path / "case.toml", small_case())
    out = cobre.run(cobre.load(case, plugins=[Cap()]), tmp_path / "out").path
    with pytest.raises(cobre.OutputError, match="the hard limits"):
        cobre.run(case, out, resume=True)
