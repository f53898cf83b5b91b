"""Matches a policy with the Model of a study."""

from pathlib import Path

import numpy as np
from attrs import evolve, frozen

from cobre._algorithms.audit import audited
from cobre._api.job import Job
from cobre._api.sources import StrPath
from cobre._build.digest import HARMLESS
from cobre._errors import OutputError
from cobre._model.convexity import Sharing, sharing_of
from cobre._model.fingerprint import OUTCOMES, Fingerprint, differences
from cobre._model.graph import Model
from cobre._policy.policy import Hints, Origin, Policy, layout_of, no_cuts
from cobre._policy.storage import load_policy
from cobre._results.store import POLICY, UNFINISHED
from cobre._solving.problem import Problem
from cobre._types import Floats

_SHOWN = 8
_RECENT_INFLOWS = "recent_inflows of the hydros"
_SAME_START = 1e-12
_FAILED_AUDIT = (
    "the LPs, as solving them shows: a plugin has changed, or the cuts come from a fault that is now corrected"
)
OUTDATED = (
    "the policy was trained by an earlier version, which built other LPs for this case, so its bound no longer holds"
)


@frozen(eq=False)
class Match:
    """A stored policy, ready to run on `model`. Its evidence is None wherever it does not hold there.

    Attributes:
        differences: What keeps its cuts from holding for this model; empty if they do.
        same_case: The user changed none of those things.
        same_start: It was trained from this initial state, so its history is of this very problem.
        outdated: It was trained on the LPs that an earlier version made of this case.
    """

    path: Path
    policy: Policy
    model: Model
    differences: tuple[str, ...]
    same_case: bool
    same_start: bool
    outdated: bool

    def require_same_model(self, what_if: str = "") -> None:
        if self.outdated and self.same_case:
            raise OutputError(f"{self.path}: {OUTDATED}. It can still be simulated; for anything else, train again")
        if self.differences:
            raise _refusal(self.path, self.policy, self.differences, what_if)


def origin_of(job: Job, model: Model, seed: int) -> Origin:
    return Origin(
        case=job.study.case.name,
        digests=job.parts.digests,
        fingerprint=job.parts.fingerprint(model),
        seed=seed,
        openings=tuple(node.noise for node in model.nodes),
        states=model.state_names,
        initial_state=model.initial_state,
        initial_memory=model.initial_memory,
        layout=layout_of(model),
        futures_by_name=model.futures_by_name,
    )


def untrained(job: Job, model: Model) -> Policy:
    sharing = sharing_of(model)
    return Policy(origin_of(job, model, job.settings.seed), sharing, no_cuts(model, sharing))


def policy_file(job: Job, place: StrPath) -> Path:
    """A folder's policy is that of its finished run, if it has one."""
    path = Path(place)
    if path.is_file():
        return path
    found = [path / name for name in (POLICY, UNFINISHED) if (path / name).is_file()]
    if not found:
        raise OutputError(f"{path}: holds no {POLICY}; name the --out folder of a run with --method sddp")
    if len(found) > 1:
        job.notes.append(f"{found[1]} is from a later run that did not finish; name that file to use it instead")
    return found[0]


def match(job: Job, path: Path) -> Match:
    """Raises OutputError if the policy cannot run on this study at all."""
    policy = load_policy(path)
    stored, drawn = policy.origin, job.model(policy.origin.seed)
    origin = origin_of(job, drawn, stored.seed)
    edited = [
        part for part in {**stored.digests, **origin.digests} if stored.digests.get(part) != origin.digests.get(part)
    ]
    relevant = [part for part in edited if part not in HARMLESS]
    if misfits := _misfits(policy, drawn):
        raise _refusal(path, policy, tuple(dict.fromkeys([*relevant, *misfits])))

    sources = _stored_futures(policy, drawn)
    if sources is None:
        raise _refusal(path, policy, ("the names of the nodes, or which of them share a future",))
    if sources != sorted(sources):
        stored = evolve(stored, futures_by_name=drawn.futures_by_name, layout="")  # its hints are for the old order
        policy = evolve(policy, cuts=tuple(policy.cuts[source] for source in sources))

    if stored.fingerprint is None:
        policy = evolve(policy, sharing=_sharing_of_format_1(policy, drawn))
        # That format's release did not take a plant's series as its openings.
        changed = [*relevant, *([OUTCOMES] if job.parts.process.noise.listed else [])]
        same_memory, same_start = _RECENT_INFLOWS not in edited, not edited
    else:
        changed = differences(stored.fingerprint, origin.fingerprint or {})
        same_memory = _same(stored.initial_memory, drawn.initial_memory)
        same_start = same_memory and _same(stored.initial_state, drawn.initial_state)
    revised = _revised_since(job, stored, origin.fingerprint or {})
    changed += revised
    if [noise.shape for noise in stored.openings] != [noise.shape for noise in origin.openings]:
        changed.append(OUTCOMES)
    if not same_memory and policy.sharing in (Sharing.ON_THE_TREE, Sharing.NEVER):
        relevant.append(_RECENT_INFLOWS)
        changed.append("the inflow histories, for which alone the cuts hold under truncation")

    model = drawn if changed else drawn.with_openings(stored.openings)
    policy = evolve(
        policy,
        origin=stored if changed else evolve(origin, openings=stored.openings),
        evidence=policy.evidence if same_start and not changed else None,
        hints=policy.hints if stored.layout == origin.layout else Hints(),
        coarse=policy.coarse if stored.layout == origin.layout else None,
    )
    if stored.fingerprint is None and not changed:
        with job.team(Problem.of(model, job.solver), policy) as team:
            tested = audited(team, policy)
        policy, changed = tested or evolve(policy, evidence=None), [] if tested else [_FAILED_AUDIT]
    found = tuple(dict.fromkeys([*relevant, *changed])) if changed else ()
    only_revised = bool(revised) and set(changed) == set(revised)
    same_case = only_revised or (stored.fingerprint is None and not relevant)
    return Match(path, policy, model, found, same_case, same_start and not changed, bool(revised))


def _revised_since(job: Job, stored: Origin, now: Fingerprint) -> list[str]:
    """The parts of the LPs that the families build otherwise now than when the policy was trained.

    A fingerprint shows whether a policy is of the former LPs. One with no fingerprint is older than any revision, and
    solving a path would not do as a test: its cuts may be wrong only at states that the path does not visit.
    """
    if stored.fingerprint is not None and not differences(stored.fingerprint, now):
        return []
    if (former := job.parts.formerly()) is None:
        return []
    then = former.fingerprint(former.model(stored.seed))
    if stored.fingerprint is not None and differences(stored.fingerprint, then):
        return []
    return differences(then, now)


def _misfits(policy: Policy, model: Model) -> list[str]:
    """What a policy must share with a model even for a what-if."""
    shared = {
        "the stages": len(policy.cuts) == len(model.futures),
        "the states": policy.origin.states == model.state_names,
        "the number of inflow lags": policy.cuts[0].memory == len(model.initial_memory),
    }
    return [name for name, same in shared.items() if not same]


def _stored_futures(policy: Policy, model: Model) -> list[int] | None:
    """For each future of a model, the policy's future after the nodes of the same names. None if one has none."""
    sources = list(range(len(model.futures)))
    theirs = policy.origin.futures_by_name or [{"": stage + 1} for stage in range(model.steps)]
    for own, stored in zip(model.futures_by_name, theirs, strict=False):
        if len({*own.values()}) == len({*stored.values()}) == 1:
            continue
        pairs = {(future, stored.get(name, -1)) for name, future in own.items()}
        if len(pairs) > len(dict(pairs)) or any(source not in stored.values() for _, source in pairs):
            return None
        for future, source in pairs:
            sources[future] = source
    return sources


def _sharing_of_format_1(policy: Policy, model: Model) -> Sharing:
    """That format says only whether the cuts are anchored."""
    needed = sharing_of(model)
    return policy.sharing if Sharing.NEVER in (policy.sharing, needed) else needed


def _same(stored: Floats | None, now: Floats) -> bool:
    return stored is not None and np.allclose(stored, now, rtol=_SAME_START, atol=_SAME_START)


def _refusal(path: Path, policy: Policy, found: tuple[str, ...], what_if: str = "") -> OutputError:
    more = f", and {len(found) - _SHOWN} more" if len(found) > _SHOWN else ""
    return OutputError(
        f"{path}: is the policy of another case ({policy.origin.case!r}). "
        f"These differ: {'; '.join(found[:_SHOWN])}{more}. "
        f"Give the case, overlays and plugins that it was trained with, {what_if}or train again"
    )
