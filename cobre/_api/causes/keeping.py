"""Stores the causes of a run's largest violations with its results, for the report."""

from collections.abc import Sequence
from pathlib import Path

from attrs import asdict

from cobre._api.causes.inquiry import explain_scene
from cobre._api.job import Job
from cobre._files import write_json
from cobre._model.graph import Model
from cobre._policy.policy import Policy, with_given_cuts
from cobre._results.shortlist import Sighting
from cobre._results.store import CAUSES, RESULTS_FORMAT
from cobre._solving.problem import Problem

EXPLAINED = 5


def write_causes(folder: Path, job: Job, model: Model, policy: Policy | None, largest: Sequence[Sighting]) -> None:
    """The digests let `why` tell whether it is given the same case. With no violation, there is no file."""
    if not largest:
        return
    problem, pools = Problem.of(model, job.solver), with_given_cuts(model, policy.cuts) if policy else None
    violations = [asdict(explain_scene(problem, seen.scene, seen.subject, pools)) for seen in largest]
    write_json(
        folder / CAUSES, {"format": RESULTS_FORMAT, "digests": dict(job.parts.digests), "violations": violations}
    )
