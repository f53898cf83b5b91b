"""Runs either solver in a process of its own, and measures that process."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

REFERENCES = {"cobre": "cobre-python==0.18.0", "novomodelo": "novomodelo-python==0.19.1"}
"""Each version of the reference, by its import name."""
BIN = Path(sys.executable).parent
_MEASURE = """
import os, subprocess, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
print(usage.ru_utime + usage.ru_stime, time.perf_counter() - began, usage.ru_maxrss / 1024)
sys.exit(status != 0)
"""
_REFERENCE_RUN = """
import importlib, json, sys, time
module, case, out, iterations, seed = sys.argv[1:]
trace, settings = [], {"simulation.enabled": False}
if int(iterations):
    settings["training.tree_seed"] = int(seed)
    settings["training.stopping_rules"] = [{"type": "iteration_limit", "limit": int(iterations)}]
note = lambda row: trace.append([time.process_time(), row["lower_bound"]])
importlib.import_module(module).run.run(case, output_dir=out, threads=1, config_overrides=settings, on_iteration=note)
print(json.dumps(trace))
"""


@dataclass
class Measured:
    cpu_s: float
    wall_s: float
    peak_mb: float
    trace: list  # (seconds, lower bound) after each iteration
    module: str = ""  # the reference's import name

    @property
    def bound(self):
        return self.trace[-1][1]


class Failed(SystemExit):
    pass


def timed(command):
    """CPU and wall seconds, peak memory and output of a command and its children.

    A child's peak is never below its parent's size, so a bare interpreter starts the command and measures it.
    """
    done = subprocess.run([sys.executable, "-S", "-c", _MEASURE, *map(str, command)], capture_output=True, text=True)
    if done.returncode:
        raise Failed(f"{command} failed:\n{done.stderr}")
    printed, _, figures = done.stdout.rstrip().rpartition("\n")
    return *map(float, figures.split()), printed


def reference_python(folder):
    """The reference needs Python 3.12 and shares our import name, so its versions get another environment."""
    python = folder / "bin" / "python"
    if not python.exists():
        pyenv = sorted(Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")).glob("versions/3.1[2-9]*/bin/python"))
        base = next(iter(pyenv), None) or shutil.which("python3.12") or shutil.which("python3.13")
        if not base:
            sys.exit("the reference needs Python 3.12 or later; put python3.12 on PATH")
        subprocess.run([base, "-m", "venv", folder], check=True)
    subprocess.run(
        [python, "-m", "pip", "install", "--quiet", *REFERENCES.values()], check=True, stderr=subprocess.DEVNULL
    )
    return python


def released_command(folder, commit):
    """The `cobre` of an earlier commit of ours, in an environment of its own."""
    if not (folder / "venv").exists():
        subprocess.run(["git", "clone", "--quiet", Path(__file__).parents[2], folder], check=True)
        subprocess.run(["git", "-C", folder, "checkout", "--quiet", commit], check=True)
        subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
        install = [
            BIN / "uv",
            "pip",
            "install",
            "--quiet",
            "--compile-bytecode",
            "--python",
            folder / "venv/bin/python",
        ]
        subprocess.run([*install, folder], check=True)
    return folder / "venv/bin/cobre"


def theirs(python, case, iterations, seed=42, keep=None):
    """The faster of the versions that take the case. With 0 iterations, the case's own rules stop it.

    Each version's output is kept in the folder `keep`, under its import name.
    """
    runs, refusals = [], []
    for module, version in REFERENCES.items():
        with tempfile.TemporaryDirectory() as scratch:
            out = Path(keep or scratch, module)
            try:
                *figures, printed = timed([python, "-I", "-c", _REFERENCE_RUN, module, case, out, iterations, seed])
            except Failed as refusal:
                refusals.append(refusal)
                print(f"   {version} does not run {case.name}: {str(refusal).splitlines()[-1][:200]}")
            else:
                runs.append(Measured(*figures, json.loads(printed.splitlines()[-1]), module))
    if not runs:
        raise refusals[0]
    return min(runs, key=lambda run: run.cpu_s)


def ours(
    case, iterations, seed=42, *more, workers=1, ranks=None, solver="highs", scenarios=0, cobre=BIN / "cobre", keep=None
):
    """`more` has further flags. The results are kept in the folder `keep`."""
    launcher = [BIN / "mpiexec", "-n", ranks] if ranks else []
    flags = ["--iterations", iterations, "--seed", seed, "--workers", workers, "--solver", solver, *more]
    with tempfile.TemporaryDirectory() as scratch:
        out = keep or scratch
        command = [cobre, "run", case, "--out", out, "--rules", "lenient", "--scenarios", scenarios, *flags]
        *figures, _ = timed([*launcher, *command])
        history = pd.read_parquet(Path(out, "convergence.parquet"))
    return Measured(*figures, history[["elapsed_seconds", "lower_bound"]].to_numpy().tolist())
