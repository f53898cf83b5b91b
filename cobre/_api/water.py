"""The future cost and the water values at storages that the user chooses."""

from collections.abc import Mapping
from functools import cache
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from attrs import evolve
from numpy.typing import ArrayLike

from cobre._algorithms.dispatch import Dispatch
from cobre._algorithms.passes import Passes
from cobre._algorithms.schedule import Schedule
from cobre._algorithms.sddp import Trainer
from cobre._algorithms.simulation import walk
from cobre._api.job import Job
from cobre._api.loading import loaded
from cobre._api.sources import Source, StrPath
from cobre._api.stored import match, policy_file
from cobre._case.fields import Ref
from cobre._case.model import Run
from cobre._errors import CaseError, UsageError, suggest
from cobre._lp.program import Status
from cobre._model.convexity import Sharing, sharing_of
from cobre._model.graph import Model
from cobre._model.sampling import Scheme, mean_path
from cobre._model.stage_lp import group_names
from cobre._policy.certificate import nothing_to_gain
from cobre._policy.evidence import Trouble
from cobre._policy.policy import Hints, Policy, no_cuts
from cobre._solving.node_solver import NodeFailure
from cobre._solving.problem import Problem
from cobre._study.face import Study
from cobre._types import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

_STORAGE = "storage"
_USUAL_LEVELS = 11
_SMALL_TREE = 20_000
"""Coefficients in all the LPs that are still to come. So few are trained to the optimum at every point."""


class _Value(NamedTuple):
    cost: float
    slopes: Floats
    exact: bool
    remarks: list[str]


def water_values(
    case: Study | Source,
    policy: StrPath,
    *,
    stage: int = 0,
    after: str | None = None,
    storage_hm3: Mapping[Ref, ArrayLike] | None = None,
    iterations: int | None = None,
    solver: str | None = None,
    rules: StrPath | None = None,
) -> "pd.DataFrame":
    """The cost from the start of `stage` on, and what one more hm3 in each reservoir would save, at some storages.

    Args:
        after: The node of the stage before, where the future depends on it. By default, the likeliest.
        storage_hm3: For some hydros, one storage or a list; lists are of one length, and make a point each. Every
            other state is where the policy leaves it under mean noise. By default, 11 points from empty to full.
        iterations: Train this much further from each point, in memory. By default a small tree is trained until its
            bounds meet, and a large one not at all.

    Returns:
        A row for each `point` and `hydro`: `stage`, `storage_hm3`, `water_value_per_hm3`, `future_cost`, and whether
        those two are `exact`. Money is that of the stage. A `remark` says what else to know of the point.
    """
    import pandas as pd

    job = Job(loaded(case), solver, rules, {"iterations": iterations or None})
    job.parts.resolved.require_stage(stage)
    found = match(job, policy_file(job, policy))
    found.require_same_model()
    model, trained = _from_stage(job, found.model, found.policy, stage), evolve(found.policy, hints=Hints())
    model, on_node = _after_node(model, stage, after)
    slots = _storage_slots(model)
    names, rows = job.study.hydros.names, []
    for point, storages_hm3 in enumerate(_points(job, model, slots, storage_hm3)):
        state = model.initial_state.copy()
        state[slots] = storages_hm3
        cost, slopes, exact, remarks = _value(job, evolve(model, initial_state=state), trained, iterations)
        rows += [
            (point, stage, name, held_hm3, 0.0 - slope, cost, exact, "; ".join([*on_node, *remarks]))
            for name, held_hm3, slope in zip(names, storages_hm3, slopes[slots], strict=True)
        ]
    return pd.DataFrame(
        rows,
        columns=["point", "stage", "hydro", "storage_hm3", "water_value_per_hm3", "future_cost", "exact", "remark"],
    )


def _from_stage(job: Job, model: Model, policy: Policy, stage: int) -> Model:
    """The model that starts at a stage, in the state and with the memory that the policy brings there."""
    if stage == 0:
        opened = list(map(cache(job.parts.builder.opened), job.parts.built.by_branch[0]))
        return job.parts.model(policy.origin.seed, opened).with_openings([node.noise for node in model.nodes])
    plan = policy.evidence.plan if policy.evidence and model.path_count == 1 else None
    with job.team(Problem.of(model, job.solver), policy) as team:
        [visit] = islice(walk(team.worker, mean_path(model), {}, plan.states if plan else None), stage - 1, stage)
    node, made = model.nodes[visit.node], visit.decisions
    return evolve(
        model, start=node.future, initial_state=made.values[0, node.lp.state_out], initial_memory=made.memories[0]
    )


def _after_node(model: Model, stage: int, after: str | None) -> tuple[Model, list[str]]:
    """The model that starts after a node, and a remark if there was a choice and none was made."""
    futures = {name: node.future for node in model.nodes if node.stage == stage - 1 for name, _ in node.names if name}
    if after is not None:
        if after not in futures:
            raise UsageError(f"no node of the stage before is called {after!r}; {suggest(after, futures)}")
        return evolve(model, start=futures[after]), []
    if len(set(futures.values())) < 2:
        return model, []
    likeliest = next(name for name, future in futures.items() if future == model.start)
    return model, [f"this holds after the node {likeliest!r}; name another with --after"]


def _storage_slots(model: Model) -> Ints:
    slots = np.flatnonzero(group_names(model.nodes[0].lp.state_groups) == _STORAGE)
    if not len(slots):
        raise UsageError("this case stores no water, so it has no water values; give a case with a hydro")
    return slots


def _points(job: Job, model: Model, slots: Ints, chosen: Mapping[Ref, ArrayLike] | None) -> Floats:
    """(points, hydros) storages."""
    node, hydros = model.nodes_of(model.start)[0], job.study.hydros
    least_hm3, most_hm3 = (
        ends[node.lp.state_in[slots]] for ends in (node.lp.program.column_lower, node.lp.program.column_upper)
    )
    if chosen is not None and not isinstance(chosen, Mapping):
        raise UsageError('storage_hm3 must say which hydro; give a dict, as in {"upper": [50, 100]}')
    if not chosen:
        return np.asarray(np.linspace(least_hm3, most_hm3, _USUAL_LEVELS))
    columns: list[Any] = list(model.initial_state[slots, None])
    named = set()
    for reference, given in chosen.items():
        try:
            position = hydros.find(reference)
            columns[position] = np.asarray(given, dtype=float).ravel()
        except (CaseError, TypeError, ValueError) as error:
            raise UsageError(f"the storage of {reference!r}: {error}") from None
        if position in named:
            raise UsageError(f"hydro {hydros.names[position]!r} is named twice; give its storages once")
        named.add(position)
        within = (least_hm3[position] <= columns[position]) & (columns[position] <= most_hm3[position])
        if not within.size or not within.all():
            raise UsageError(
                f"hydro {hydros.names[position]!r} enters stage {node.stage} with {least_hm3[position]:g} to "
                f"{most_hm3[position]:g} hm3; give one or more storages in that range"
            )
    if len({len(column) for column in columns} - {1}) > 1:
        raise UsageError("the lists of storages differ in length; give each hydro one storage, or one for every point")
    return np.column_stack(np.broadcast_arrays(*columns))


def _value(job: Job, model: Model, policy: Policy, iterations: int | None) -> _Value:
    """The cost of a model from its start, its slope by each state, and whether both are exact.

    The first stage is solved at this very point. The stages after it count through the cuts, which are exact only
    where training has been; so more training, from here, is what makes the answer exact.
    """
    small = model.tree_size * model.lp_size <= _SMALL_TREE and not model.endless
    iterations = (Run().iterations if small else 0) if iterations is None else iterations
    sharing, cuts = policy.sharing, policy.cuts
    if small and iterations and sharing is not Sharing.FREELY:  # its cuts may not hold after this inflow history
        sharing = sharing_of(model)
        cuts = no_cuts(model, sharing)
    fresh = Policy(policy.origin, sharing, cuts)
    exact = model.steps == 1 and not model.endless
    valid, later = exact or sharing is Sharing.FREELY, Trouble() if exact else policy.last_trouble
    with job.team(Problem.of(model, job.solver), fresh) as team:
        try:
            if iterations and not exact:
                passes = "all" if small else Run().forward_passes
                run = Run(iterations=iterations, seed=job.settings.seed, forward_passes=passes)
                trainer = Trainer(team, Schedule(model, run, Scheme(), sharing), fresh)
                trainer.train()
                later = trainer.policy.last_trouble
                evidence, valid = trainer.policy.evidence, small or trainer.policy.sharing is Sharing.FREELY
                exact = bool(
                    valid and evidence and evidence.plan and nothing_to_gain(evidence.plan, evidence.lower_bound)
                )
            first = Dispatch(team, Hints())
            [(cut, cost)] = first.cuts_at(model.start, Passes(first).start(["the chosen storages"]))
        except NodeFailure as failure:
            if failure.status is not Status.INFEASIBLE:
                raise
            return _Value(
                np.nan, np.full(len(model.initial_state), np.nan), False, ["a hard limit cannot be kept from here"]
            )
    remarks = []
    if last_resorts := sorted({name for name, _ in (first.effort.trouble + later).last_resorts}):
        remarks.append(f"this rests on the price of a last resort, which is no real cost: {', '.join(last_resorts)}")
    if not valid:
        remarks.append("the cuts hold for other inflow histories, so this may be too high or too low")
    return _Value(cost, cut.by_state, exact, remarks)
