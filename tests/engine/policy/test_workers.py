import subprocess
import sys

import pandas as pd
import pytest

import cobre
from support import cli, command

pytestmark = pytest.mark.slow

DYING_SOLVER = """
import multiprocessing, os
import cobre, cobre_highs

[HIGHS] = cobre_highs.cobre_solvers()

def load(program, options):
    if multiprocessing.parent_process():
        os._exit(9)
    return HIGHS.load(program, options)

@cobre.hookimpl
def cobre_solvers():
    return [cobre.Solver("dying", load)]
"""


def assert_same(first, second):
    assert first.lower_bound == second.lower_bound
    assert first.summary["costs"] == second.summary["costs"]
    for name in set(first.tables) - {"convergence"}:
        pd.testing.assert_frame_equal(first.table(name), second.table(name), check_exact=True)


@pytest.mark.parametrize("solver", ["highs", "ortools"])
def test_the_worker_count_changes_no_result(stochastic, tmp_path, solver):
    one, three = (cobre.run(stochastic, tmp_path / str(n), workers=n, scenarios=210, solver=solver) for n in (1, 3))
    assert three.summary["workers"] == 3
    assert_same(one, three)


def test_two_mpi_ranks_give_the_results_of_one_process(stochastic, tmp_path, mpiexec):
    run = command("run", stochastic, "--out", tmp_path / "mpi", "--scenarios", 210)
    done = subprocess.run([*mpiexec, *run], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Lower bound") == 1
    ranks = cobre.Results(tmp_path / "mpi")
    assert ranks.summary["workers"] == 2
    assert_same(ranks, cobre.run(stochastic, tmp_path / "one", workers=1, scenarios=210))


def test_a_bad_case_under_mpi_ends_every_rank(tmp_path, mpiexec):
    run = command("run", tmp_path / "nowhere", "--out", tmp_path / "out")
    done = subprocess.run([*mpiexec, *run], capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert done.stderr.count("no case here") == 1


def test_a_dead_worker_is_reported(stochastic, tmp_path):
    (tmp_path / "dying.py").write_text(DYING_SOLVER)
    flags = "--plugin", tmp_path / "dying.py", "--solver", "dying", "--workers", 2
    done = cli("run", stochastic, "--out", tmp_path / "out", *flags)
    assert done.returncode == 3
    assert "worker 1" in done.stderr
    assert "exit status 9" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_script_needs_no_main_guard(stochastic, tmp_path):
    script = tmp_path / "study.py"
    script.write_text(f"import cobre\nprint(cobre.run({str(stochastic)!r}, 'out', workers=2).summary['workers'])")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, cwd=tmp_path, timeout=120)
    assert (done.stdout, done.stderr) == ("2\n", "")
