"""What a planner must know before trusting a calibrated price."""

from collections.abc import Iterator

import numpy as np

from cobre._api.calibration.search import Bracket
from cobre._api.calibration.target import Target
from cobre._api.calibration.trials import FullRun
from cobre._policy.certificate import Status


def warnings(target: Target, own: FullRun, found: Bracket) -> Iterator[str]:
    too_low, last = found
    runs = {"the case's own price": own} | ({} if last is own else {f"{last.price:g}": last})
    for price, run in runs.items():
        verdict = run.summary["convergence"]
        if verdict["status"] in (Status.NOT_CONVERGED, Status.UNKNOWN):
            yield f"at {price}, more training may change the frequency and the cost. {verdict['sentence']}"
    if too_low and too_low.price < last.price and not too_low.proved:
        yield (
            f"the policy that missed the target at {too_low.price:g} is not proved optimal, "
            "so a better trained one may meet it at a lower price"
        )
    if last is own:
        return
    if not last.trained_afresh:
        yield (
            "these figures are of the search's own policy, which trained further on the scenarios that broke the "
            "limit. A new run at this price may break it more often; --confirm finds a price that holds in a new run"
        )
    if others := [f"{price:g}" for price in target.prices_in(last.model) if not np.isclose(price, last.price)]:
        yield (
            f"the case sets this price after every overlay, as an outcome or a node can, so in places it is "
            f"{', '.join(others[:3])} and not {last.price:g}"
        )
    if followers := _followers(target, own, last):
        yield f"the price of {', '.join(followers)} follows this one and is paid, so the extra cost includes that"


def notes(own: FullRun, last: FullRun) -> Iterator[str]:
    yield from last.summary["notes"]
    model = own.model
    if model.endless:
        yield "the horizon is endless: the frequency and the extra cost cover the listed stages once"
    if any(future.given for future in model.futures):
        yield "the cuts that value the end of the horizon stay as they are, whatever the price"
    if model.risk_averse:
        yield "the frequency and the extra cost are plain means, with no extra weight on expensive outcomes"


def _followers(target: Target, own: FullRun, last: FullRun) -> list[str]:
    """The other penalties whose price moved, such as a last resort at its default, where either run pays them."""
    return [
        name
        for name, penalty in target.study.penalties.items()
        if name not in target.keys
        and any(run.summary["costs"].get(penalty.term) for run in (own, last))
        and not np.array_equal(own.study.price(name), last.study.price(name), equal_nan=True)
    ]
