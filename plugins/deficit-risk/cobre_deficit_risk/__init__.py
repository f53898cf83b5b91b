"""A supply criterion: the yearly risk of deficit at each bus."""

from collections import Counter

from cobre import Breach, Results, Rule, Study, hookimpl


def deficit_risk(study: Study, results: Results, *, max_risk: float) -> Breach | None:
    """In each calendar year, a bus may shed load in at most `max_risk` of the simulated scenarios.

    Bad:  deficit at some time in 2028 in 8 of 100 scenarios, with max_risk = 0.05.
    Good: in 5 of 100.
    """
    years = [int(stage["start"][:4]) for stage in results.summary["stages"]]
    scenarios_short: Counter[tuple[str, int]] = Counter()
    for slacks in results.batches("slacks", ["scenario", "stage", "limit", "entity"]):
        shed = slacks[slacks["limit"] == "deficit"]
        events = set(zip(shed["scenario"], shed["entity"], (years[stage] for stage in shed["stage"]), strict=True))
        scenarios_short.update((bus, year) for _, bus, year in events)
    risks = {key: count / results.summary["scenarios"] for key, count in sorted(scenarios_short.items())}
    too_high = [key for key, risk in risks.items() if risk > max_risk]
    if not too_high:
        return None
    bus, year = max(too_high, key=lambda key: risks[key])
    return Breach(
        len(too_high),
        f"The risk of deficit is above {max_risk:.1%} for {len(too_high)} (bus, year) pair(s). The worst is bus "
        f"{bus!r} in {year}, at {risks[bus, year]:.1%}. Add supply, or raise the cost of deficit.",
        {"bus": bus, "year": year, "risk": risks[bus, year]},
    )


@hookimpl
def cobre_rules() -> list[Rule]:
    return [Rule("deficit-risk", deficit_risk, on="results", severity="off", options={"max_risk": 0.05})]
