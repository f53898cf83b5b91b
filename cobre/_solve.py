"""Solves one stage, to look at it or to export its LP."""

from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from cobre._errors import UsageError
from cobre._lp.mps import mps_lines
from cobre._policy.checkpoint import load_policy
from cobre._policy.diagnosis import explained, whole_lp
from cobre._policy.problem import Problem
from cobre._policy.sddp import Training
from cobre._policy.simulation import operated, planned_states, walk
from cobre._policy.stage_solver import StageFailure
from cobre._policy.worker import Worker
from cobre._results.store import write_lines
from cobre._results.tabulate import tabulate
from cobre._run import Job
from cobre._scenarios.sampler import Paths


def solve_stage(job: Job, stage: int, policy: Path | None, export: Path | None) -> dict[str, Any]:
    """The stages before it are solved first, to give it a state. Each takes the mean of its openings' noise."""
    study = job.study
    if not 0 <= stage < study.stage_count:
        raise UsageError(f"there is no stage {stage}; stages count from 0 to {study.stage_count - 1}")
    checkpoint = load_policy(policy, study, job.fingerprint) if policy else None
    problem = Problem.of(study, job.solver, job.settings.seed, checkpoint.tree if checkpoint else None)
    if checkpoint is None:
        problem.floors[:] = 0.0
    pools = (checkpoint.training if checkpoint else Training.fresh(problem, anchored=False)).pools
    noise = np.array([[openings.mean(axis=0) for openings in problem.tree]])
    paths = Paths([0], np.zeros(noise.shape[:2], dtype=np.intp), noise, None)
    one_path = problem.node_count == len(problem.stages)
    planned = planned_states(problem, checkpoint.training.plan if checkpoint and one_path else None, paths)
    with problem.solver.blamed((StageFailure,)):
        try:
            [visit] = islice(walk(Worker(problem, pools), paths, None, planned), stage, stage + 1)
        except StageFailure as failure:
            if export and failure.stage == stage:
                write_lines(export, mps_lines(whole_lp(problem, stage, failure.given, pools[stage], failure.levels)))
            raise explained(problem, pools, failure, None) from None
        batch = tabulate(problem, [0], [(stage, operated(problem, stage, visit))])
    if export:
        write_lines(export, mps_lines(whole_lp(problem, stage, visit.givens[0], pools[stage], visit.levels[0])))
    tables = {
        name: [
            {key: None if cell != cell else cell for key, cell in row.items()}
            for row in table.drop_columns(["scenario", "stage"]).to_pylist()
        ]
        for name, table in batch.tables.items()
    }
    [totals] = tables.pop("stages")
    height, width = problem.stages[stage].program.matrix.shape
    return {
        "stage": stage,
        "status": "optimal",
        "solver": job.solver.solver.name,
        "rows": height,
        "columns": width,
        **{key: totals[key] for key in ("objective", "cost", "future_cost")},
        "costs": {row["term"]: row["cost"] for row in tables.pop("costs")},
        "violations": tables.pop("slacks"),
        "tables": tables,
    }
