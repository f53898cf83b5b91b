"""`why`: finds the violation that a user asks about, and explains it."""

from collections.abc import Mapping

from cobre._api.causes.account import Why
from cobre._api.causes.inquiry import explain_scene
from cobre._api.causes.replay import Question, replay, require_same_case
from cobre._api.job import Job
from cobre._api.loading import loaded
from cobre._api.sources import Source, StrPath
from cobre._case.fields import Ref
from cobre._errors import CaseError, OutputError, UsageError, suggest
from cobre._model.scene import Subject
from cobre._results.results import Results
from cobre._study.face import Study

_SHOWN = 6


def why(
    case: Study | Source,
    results: Results | StrPath,
    limit: str,
    *,
    stage: int | None = None,
    scenario: int | None = None,
    solver: str | None = None,
    rules: StrPath | None = None,
    **entity: Ref | None,
) -> Why:
    """Explain one violation, as in `why(study, "results", "some_limit", hydro="upper", stage=2)`.

    `limit` is a name in the violations table. An entity or a stage that is left out is the one where the limit costs
    most, and a scenario the one where the amount is largest. Raises OutputError if the results are of another case.
    """
    stored = results if isinstance(results, Results) else Results(results)
    if "simulated_cost" not in stored.summary:
        raise OutputError(f"{stored.path}: holds no simulation, so it has no violations; add one with `cobre simulate`")
    job = Job(loaded(case), solver or stored.summary["solver"], rules, {})
    require_same_case(job, stored)
    if stage is not None:
        job.parts.resolved.require_stage(stage)
    subject, stage = _violation(job, stored, limit, entity, stage)
    found = replay(job, stored, _question(stored, subject, stage, scenario))
    return explain_scene(found.problem, found.scene, subject, found.pools, found.exact_future)


def _violation(
    job: Job, results: Results, limit: str, entity: Mapping[str, Ref | None], stage: int | None
) -> tuple[Subject, int]:
    table = results.table("violations").sort_values(["mean_cost", "mean_amount"], ascending=False, kind="stable")
    rows = table[table.limit == limit]
    if rows.empty:
        raise UsageError(_no_such_violation(job, limit, list(dict.fromkeys(table.limit))))
    kind = rows.kind.iloc[0]
    if (name := _entity_name(job, limit, kind, entity)) is not None:
        if name not in set(rows.entity):
            raise UsageError(f"{limit} was not broken at {kind} {name!r}; it was at {_some(list(rows.entity))}")
        rows = rows[rows.entity == name]
    if stage is not None:
        if stage not in set(rows.stage):
            at = f" at {kind} {name!r}" if name else ""
            raise UsageError(f"{limit} was not broken{at} in stage {stage}; try --stage {_some(sorted(rows.stage))}")
        rows = rows[rows.stage == stage]
    return Subject(limit, kind, rows.entity.iloc[0]), int(rows.stage.iloc[0])


def _no_such_violation(job: Job, limit: str, broken: list[str]) -> str:
    labels = job.parts.resolved.labels
    known = {
        own.name_at(entity, labels)
        for lp in job.parts.built.lps
        for own in lp.limits
        for entity in set(own.group.entities.tolist())
    }
    those = f"these were broken: {_some(broken)}" if broken else "no limit was broken"
    if limit in known:
        return f"{limit} was not broken in any scenario; {those}"
    return f"this case has no soft limit called {limit!r}; {suggest(limit, known)} ({those})"


def _entity_name(job: Job, limit: str, kind: str, entity: Mapping[str, Ref | None]) -> str | None:
    study = job.parts.resolved
    given = {key: reference for key, reference in entity.items() if reference is not None}
    if others := given.keys() - {kind}:
        cure = f"name one with --{kind}" if kind in study.case.PLURALS else "name no entity"
        raise UsageError(f"{limit} is a limit of a {kind}, not of a {min(others)}; {cure}")
    try:
        return study.labels[kind][study.entities[kind].find(given[kind])] if given else None
    except CaseError as error:
        raise UsageError(str(error)) from None


def _question(results: Results, subject: Subject, stage: int, scenario: int | None) -> Question:
    amounts: dict[int, float] = {}
    for rows in results.batches("slacks", ["scenario", "stage", "limit", "entity", "amount"]):
        own = rows[(rows.limit == subject.name) & (rows.entity == subject.entity) & (rows.stage == stage)]
        for number, amount in zip(own.scenario.tolist(), own.amount.tolist(), strict=True):
            amounts[number] = amounts.get(number, 0.0) + amount
    if not amounts:
        raise OutputError(f"{results.path}: its tables of slacks and of violations disagree; simulate again")
    worst_first = sorted(amounts, key=lambda number: -amounts[number])
    if scenario is None:
        scenario = worst_first[0]
    elif scenario not in range(count := results.summary["scenarios"]):
        raise UsageError(f"there is no scenario {scenario!r}; these results have 0 to {count - 1}")
    elif scenario not in amounts:
        raise UsageError(f"{subject.name} was not broken there in scenario {scenario}; try {_some(worst_first)}")
    return Question(subject, stage, scenario, amounts[scenario])


def _some(items: list[str] | list[int]) -> str:
    distinct = list(dict.fromkeys(map(repr, items)))
    return ", ".join(distinct[:_SHOWN]) + ", ..." * (len(distinct) > _SHOWN)
