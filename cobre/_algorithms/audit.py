"""Tests a policy that has no fingerprint against a Model, by solving."""

from attrs import evolve

from cobre._algorithms.dispatch import Dispatch
from cobre._algorithms.passes import Passes
from cobre._model.convexity import Sharing
from cobre._model.sampling import Sampler, Scheme
from cobre._model.tree import Tree
from cobre._policy.certificate import gap, nothing_to_gain
from cobre._policy.evidence import Evidence
from cobre._policy.policy import Policy
from cobre._workers.team import Team

_AUDIT_STREAM = 4
_TOLERANCE = 1e-6


def audited(team: Team, policy: Policy) -> Policy | None:
    """The policy with its evidence measured again. None if its cuts or its bound cannot be this Model's.

    A cut was made from the cuts after it, and those have only risen since. So wherever a new cut is made now, it is
    at least as high as the old ones. That is tried along one path, which finds most changes but not all.
    """
    dispatch = Dispatch(team, policy.hints.copy())
    model, passes = team.worker.model, Passes(dispatch)
    path = Sampler(model, Scheme(), (policy.origin.seed, _AUDIT_STREAM)).paths([0])
    trials = (
        [] if policy.sharing is Sharing.UNPROVEN else passes.forward(path, "the test of the stored cuts, path").trials
    )
    for future, points in trials:
        [(_, value)] = dispatch.cuts_at(future, points)
        if gap(float(policy.cuts[future].heights(points.states, points.memories)[0]), value) > _TOLERANCE:
            return None
    if (stored := policy.evidence) is None:
        return policy
    if abs(gap(passes.lower_bound(), stored.lower_bound)) > _TOLERANCE:
        return None
    plan = stored.plan and passes.measure(Tree(model, "the stored plan"), "the stored plan", stored.plan.states)
    holds = plan and not dispatch.effort.trouble.failed_plans and nothing_to_gain(plan, stored.lower_bound)
    return evolve(policy, evidence=Evidence(stored.lower_bound, plan if holds else None))
