"""Solves one stage, to look at it or to export its LP."""

from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve

from cobre._algorithms.diagnosis import whole_lp
from cobre._algorithms.simulation import operated, walk
from cobre._api.job import Job
from cobre._api.stored import match, policy_file, untrained
from cobre._files import write_lines
from cobre._lp.mps import mps_lines
from cobre._model.sampling import mean_path
from cobre._policy.certificate import remarks
from cobre._policy.evidence import Trouble
from cobre._policy.policy import with_given_cuts
from cobre._results.tabulate import tabulate
from cobre._solving.node_solver import NodeFailure
from cobre._solving.problem import Problem
from cobre._types import Floats


def solve_stage(job: Job, stage: int, stored: Path | None, export: Path | None) -> dict[str, Any]:
    """The stages before it are solved first, to give it a state. Each takes the mean of its openings' noise."""
    job.parts.resolved.require_stage(stage)
    notes_before = len(job.notes)
    if stored:
        found = match(job, policy_file(job, stored))
        found.require_same_model()
        model, policy, problem = found.model, found.policy, Problem.of(found.model, job.solver)
    else:
        model = job.model(job.settings.seed)
        floors = np.where([future.given is not None for future in model.futures], model.floors, 0.0)
        policy, problem = (
            untrained(job, model),
            evolve(Problem.of(model, job.solver), floors=floors),
        )
    path, trouble = mean_path(model), Trouble()
    plan = policy.evidence.plan if policy.evidence and model.path_count == 1 else None

    def write(node: int, given: Floats, levels: Floats) -> None:
        if export and model.nodes[node].stage == stage:
            write_lines(export, mps_lines(whole_lp(problem, node, given, with_given_cuts(model, policy.cuts), levels)))

    with job.team(problem, policy) as team:
        try:
            [visit] = islice(walk(team.worker, path, {}, plan.states if plan else None), stage, stage + 1)
        except NodeFailure as failure:
            write(failure.node, failure.given, failure.levels)
            raise
    write(visit.node, visit.decisions.givens[0], visit.decisions.levels[0])
    batch = tabulate(model, path, [operated(problem, visit, trouble)])
    tables = {
        name: [
            {key: None if cell != cell else cell for key, cell in row.items()}
            for row in table.drop_columns(["scenario", "stage"]).to_pylist()
        ]
        for name, table in batch.tables.items()
    }
    [totals] = tables.pop("stages")
    height, width = model.nodes[visit.node].lp.program.matrix.shape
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
        "notes": [*job.notes[notes_before:], *remarks(Trouble(), Trouble(), trouble)],
    }
