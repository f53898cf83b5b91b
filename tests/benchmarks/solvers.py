"""Compares HiGHS with each algorithm of OR-Tools, by CPU time. Every ratio is from this one run.

Usage: python tests/benchmarks/solvers.py --cases DIR [--limit SECONDS]. It takes about four minutes.
"""

import argparse
import importlib
import json
import resource
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import tomli_w

import cobre

SOLVERS = {"highs": {"name": "highs"}} | {
    algorithm: {"name": "ortools", "algorithm": algorithm} for algorithm in ("glop", "clp", "pdlp")
}
LIBRARIES = {"highs": "highspy", "ortools": "ortools.linear_solver.pywraplp"}
JOBS = (
    ("upstream/1dtoy-tree", {"method": "sddp", "iterations": 20}),
    ("upstream/4ree-tree", {"method": "sddp", "iterations": 10}),
    ("real/sin2023-det", {"method": "sddp", "iterations": 3}),
    ("upstream/4ree-4stage-tree", {"method": "extensive"}),
    ("real/sin2023-det", {"method": "extensive"}),
)


def solve(case, solver, settings):
    """The CPU time of one run, without that of reading the case and of importing the solver's library."""
    with tempfile.TemporaryDirectory() as folder:
        overlay = Path(folder, "solver.toml")
        overlay.write_text(tomli_w.dumps({"solver": SOLVERS[solver]}), encoding="utf-8")
        study, run = cobre.load(case, overlays=[overlay]), cobre.run
        importlib.import_module(LIBRARIES[SOLVERS[solver]["name"]])
        began = time.process_time()
        try:
            results = run(study, Path(folder, "out"), rules="lenient", scenarios=0, workers=1, **settings)
        except cobre.SolveError as error:
            return {"cpu_s": time.process_time() - began, "failed": str(error)}
        return {"cpu_s": time.process_time() - began, "bound": results.lower_bound}


def in_a_fresh_process(case, solver, settings, limit):
    with tempfile.TemporaryDirectory() as scratch:  # a process that is stopped cannot clear its own files
        job = json.dumps([scratch, limit, str(case), solver, settings])
        done = subprocess.run([sys.executable, __file__, "--job", job], stdout=subprocess.PIPE, text=True)
    if done.returncode == -signal.SIGKILL:
        return {"stopped_at_cpu_s": limit}
    done.check_returncode()
    return json.loads(done.stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, default=Path(__file__).resolve().parents[3] / "shared/cases")
    parser.add_argument("--limit", type=int, default=30, help="CPU seconds after which a process is stopped")
    parser.add_argument("--job", type=json.loads, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.job:
        tempfile.tempdir, limit, *job = arguments.job
        resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))
        print(json.dumps(solve(*job)))
        return
    if not arguments.cases.is_dir():
        parser.error(f"{arguments.cases} is not a folder; name the benchmark cases with --cases")
    for case, settings in JOBS:
        rows = {}
        for solver in SOLVERS:
            row = rows[solver] = in_a_fresh_process(arguments.cases / case, solver, settings, arguments.limit)
            if "bound" in row and "bound" in rows["highs"]:
                row["cpu_ratio"] = row["cpu_s"] / rows["highs"]["cpu_s"]
            print(json.dumps({"case": case, **settings, "solver": solver, **row}), flush=True)


if __name__ == "__main__":
    main()
