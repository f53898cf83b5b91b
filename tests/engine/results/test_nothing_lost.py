"""One run at a time in a folder, an old run kept until a new one is whole, and launchers that are checked."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cobre
from cobre._results.store import locked
from support import FIELD, cli, command, small_case, write_toml

pytestmark = pytest.mark.slow

OUTPUTS = FIELD / "outputs"
CASE = OUTPUTS / "overwrite-loses-old/case.toml"
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits")


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def calling(action):
    """A plugin whose rule calls `action` in the middle of a run, once its policy is trained."""

    class Plugin:
        @cobre.hookimpl
        def cobre_rules(self):
            return [cobre.Rule("meanwhile", lambda study, results: action(), on="results")]

    return Plugin()


def test_a_second_run_is_kept_out_of_a_folder_in_use(tmp_path):
    dear, refusals = OUTPUTS / "two-runs-one-out/dear.toml", []

    def second_run():
        refusals.append(cli("run", CASE, "--with", dear, "--out", tmp_path, "--overwrite"))

    results = cobre.run(cobre.load(CASE, plugins=[calling(second_run)]), tmp_path, resume=True)
    assert (refusals[0].returncode, "another run is writing here" in refusals[0].stderr) == (1, True)
    assert results.lower_bound == pytest.approx(9_888_000)
    assert not [path for path in tmp_path.iterdir() if path.name.startswith(".")]


def test_simulate_respects_the_lock(tmp_path):
    cobre.run(CASE, tmp_path, scenarios=0)
    with locked(tmp_path), pytest.raises(cobre.OutputError, match="another run"):
        cobre.simulate(CASE, tmp_path)


@posix_only
def test_overwrite_on_a_full_disk_keeps_the_old_run(tmp_path):
    import resource

    before = contents(cobre.run(CASE, tmp_path).path)
    done = cli(
        "run",
        CASE,
        "--out",
        tmp_path,
        "--overwrite",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024)),
    )
    assert (done.returncode, "free some space" in done.stderr, "--resume" in done.stderr) == (1, True, False)
    assert contents(tmp_path) == before


def test_an_interrupted_overwrite_keeps_the_old_run_and_resumes_the_new(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    out, other = tmp_path / "out", write_toml(tmp_path / "other.toml", small_case())
    before = contents(cobre.run(CASE, out).path)
    with pytest.raises(KeyboardInterrupt):
        cobre.run(cobre.load(other, plugins=[calling(interrupt)]), out, overwrite=True)
    assert contents(out).items() > before.items()
    assert "did not finish" in cobre.simulate(CASE, out, tmp_path / "old").summary["notes"][0]
    resumed = cobre.run(other, out, resume=True)
    assert resumed.lower_bound == pytest.approx(cobre.run(other, tmp_path / "fresh").lower_bound)
    assert contents(out).keys() == contents(tmp_path / "fresh").keys()


def test_a_crash_at_any_move_loses_neither_run(tmp_path, monkeypatch):
    """The folder is copied as it stands before each rename, which is what a power cut would leave."""
    out, other = tmp_path / "out", write_toml(tmp_path / "other.toml", small_case())
    old, states, replace = cobre.run(CASE, out).summary, [], Path.replace

    def copying(origin, target):
        states.append(shutil.copytree(out, tmp_path / f"crash-{len(states)}"))
        return replace(origin, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copying)
        new = cobre.run(other, out, overwrite=True).summary
    assert len(states) > 20
    for folder in states:
        with pytest.raises(cobre.OutputError, match="already holds"):
            cobre.run(other, folder)  # which first finishes any moves that were begun
        results = cobre.Results(folder)
        assert results.summary in (old, new)
        assert results.table("costs").discounted_cost.sum() / results.summary["scenarios"] == pytest.approx(
            results.summary["simulated_cost"]
        )


@posix_only
def test_folder_entries_reach_the_disk_before_the_old_files_go(tmp_path, monkeypatch):
    cobre.run(CASE, tmp_path)
    synced_with_both_runs, fsync = [], os.fsync

    def watching(descriptor):
        if os.path.samestat(os.fstat(descriptor), tmp_path.stat()):
            synced_with_both_runs.append(
                len(list(tmp_path.glob("**/summary.json"))) == 2 and (tmp_path / ".cobre-replaced").exists()
            )
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", watching)
    cobre.run(CASE, tmp_path, overwrite=True)
    assert any(synced_with_both_runs)


def test_a_run_inside_a_pool_is_its_own_only_worker(tmp_path):
    folder = shutil.copytree(OUTPUTS / "pool-workers", tmp_path / "pool")
    done = subprocess.run([sys.executable, "pool.py"], cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    summary = cobre.Results(folder / "pool1").summary
    assert (summary["workers"], summary["lower_bound"]) == (1, pytest.approx(125_430_879, abs=1))


@pytest.mark.parametrize(
    "variables",
    [{"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "3"}, {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "3"}],
)
def test_a_launch_that_mpi_does_not_bear_out_is_refused(tmp_path, variables):
    done = cli("run", OUTPUTS / "mpi-launcher/case.toml", "--out", tmp_path / "out", env=os.environ | variables)
    assert (done.returncode, "COBRE_MPI=off" in done.stderr) == (2, True)
    assert not (tmp_path / "out").exists()
    assert cli("--version", env=os.environ | variables | {"COBRE_MPI": "off"}).returncode == 0


def test_a_launch_of_one_process_needs_no_mpi(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('not installed')")
    variables = {"OMPI_COMM_WORLD_SIZE": "1", "PMIX_RANK": "0", "PYTHONPATH": str(tmp_path)}
    assert cli("check", OUTPUTS / "mpi-launcher/case.toml", env=os.environ | variables).returncode == 0


def test_ranks_with_commands_of_their_own_each_run(tmp_path, mpiexec):
    run = " ".join(command("run", OUTPUTS / "mpi-launcher/case.toml")) + " --seed $PMI_RANK --out farm$PMI_RANK"
    done = subprocess.run([*mpiexec, "sh", "-c", run], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert [cobre.Results(tmp_path / f"farm{rank}").summary["seed"] for rank in (0, 1)] == [0, 1]
