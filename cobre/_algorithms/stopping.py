"""When training stops."""

from collections.abc import Sequence

from cobre._case.model import Run, Stop
from cobre._errors import CaseError
from cobre._policy.certificate import Interval, bounds_cross, gap, nothing_to_gain
from cobre._policy.evidence import Evidence
from cobre._policy.policy import Iteration


def check_rules(run: Run, whole_tree: bool, risk_averse: bool) -> None:
    """Refuse a rule that could never be met."""
    stop = run.stop
    if not whole_tree and (stop.gap is not None or stop.relative_gap is not None):
        raise CaseError(
            'run.stop: a gap needs an upper bound, which sampled passes lack; set forward_passes = "all" and train '
            "in_sample, or give statistical_gap"
        )
    if not whole_tree and risk_averse and stop.statistical_gap is not None:
        raise CaseError(
            "run.stop.statistical_gap: a sample cannot measure a risk-adjusted cost; give stall_iterations, or set "
            'forward_passes = "all"'
        )


def sample_is_due(run: Run, iteration: int) -> bool:
    stop = run.stop
    return (
        stop.statistical_gap is not None and iteration >= stop.min_iterations and not iteration % stop.statistical_every
    )


def reason_to_stop(run: Run, history: Sequence[Iteration], evidence: Evidence, seconds: float) -> str | None:
    """`evidence` is that of the cuts as they now are, and `seconds` counts from the start of this command."""
    if evidence.plan and bounds_cross(evidence.plan, evidence.lower_bound):
        return "the bounds crossed"
    if evidence.plan and nothing_to_gain(evidence.plan, evidence.lower_bound):
        return "the bounds met"
    rules = _rules(run, history, evidence, seconds)
    enough = all if run.stop.when == "all" else any
    if rules and enough(rules.values()) and len(history) >= run.stop.min_iterations:
        return " and ".join(reason for reason, is_met in rules.items() if is_met)
    if len(history) >= run.iterations:
        return "iteration limit"
    return "time limit" if run.time_limit_seconds is not None and seconds >= run.time_limit_seconds else None


def has_stalled(stop: Stop, history: Sequence[Iteration], bound: float) -> bool:
    window = stop.stall_iterations
    if not window or len(history) <= window:
        return False
    return abs(bound - history[-1 - window].lower_bound) < stop.stall_tolerance * max(abs(bound), 1.0)


def _rules(run: Run, history: Sequence[Iteration], evidence: Evidence, seconds: float) -> dict[str, bool]:
    """Whether each rule of `[run.stop]` is met, by the reason that it gives."""
    stop, bound, plan = run.stop, evidence.lower_bound, evidence.plan
    size, rules = max(abs(bound), 1.0), {}
    if window := stop.stall_iterations:
        # A bound that stalls on coarse LPs may be far from the optimum, so only exact ones can show a stall.
        exact = not any(row.coarse for row in history[-window:])
        rules["the bound stalled"] = exact and has_stalled(stop, history, bound)
    if stop.gap is not None or stop.relative_gap is not None:
        asked = max((stop.gap or 0.0) / size, stop.relative_gap or 0.0)
        rules["the gap closed"] = plan is not None and gap(plan.cost, bound) <= asked
    if stop.statistical_gap is not None and plan:  # an exact gap needs no test
        rules["the exact gap is within statistical_gap"] = gap(plan.cost, bound) <= stop.statistical_gap
    elif stop.statistical_gap is not None:
        sample = evidence.sample
        rules["the statistical test passed"] = bool(sample and Interval.of(sample, bound).passes(stop.statistical_gap))
    if stop.seconds is not None:
        rules["time limit"] = seconds >= stop.seconds
    return rules
