"""What `cobre calibrate` prints."""

import math
from collections.abc import Iterator
from pathlib import Path

from cobre._api.calibrating import Calibration
from cobre._cli.printing import lines


def print_calibration(found: Calibration, out: Path | None) -> None:
    remarks = [
        *(f"{finding.severity}: {finding.rule}: {finding.message}" for finding in found.findings),
        *(f"warning: {warning}" for warning in found.warnings),
        *(f"note: {note}" for note in found.notes),
    ]
    lines(*remarks, *([""] if remarks else []), *_verdict(found), "", *_figures(found))
    if out:
        lines("", f"{out} was not written." if found.price is None else f"Wrote {out}. Use it with --with {out}.")


def _verdict(found: Calibration) -> Iterator[str]:
    subject = found.penalty + ("" if found.entity is None else f" at {found.entity!r}")
    target = f"the limit is broken in at most {_percent(found.at_most)} of scenarios"
    if found.status == "found":
        yield f"{subject}: at {_price(found.price, found)}, {target}."
        yield f"At {_price(found.price_too_low, found)} it is broken more often."
    elif found.status == "any-price":
        yield f"{subject}: at any price above 0, {target}."
        yield f"That holds even at {_price(found.price, found)}, below every other cost."
    else:
        reachable = math.ceil(round(found.frequency * 1e4, 6)) / 1e4
        yield f"{subject}: a share of {_percent(found.at_most)} is out of reach."
        yield f"Even at {_price(found.price_too_low, found)} the limit is broken more often."
        yield f"The least reached is {_percent(found.frequency)}."
        if found.unavoidable_frequency:
            yield f"In {_percent(found.unavoidable_frequency)} of scenarios, some stage could not avoid the violation."
        if reachable < 1:
            yield f"For the price that reaches it, ask for --at-most {reachable:g}."


def _figures(found: Calibration) -> Iterator[str]:
    low, high = found.frequency_interval
    exact = low == high
    spread = "the whole tree" if exact else f"95% interval {_percent(low)} to {_percent(high)}"
    own = "which varies" if found.own_price is None else _price(found.own_price, found)
    yield f"Frequency   {_percent(found.frequency)} ({spread}, {found.scenarios} scenario(s))"
    yield f"Before      {_percent(found.own_frequency)}, at the case's own price, {own}"
    if found.extra_cost is not None:
        interval = found.extra_cost_interval
        if interval is None:
            spread = " (one draw gives no interval)"
        else:
            spread = "" if exact else f" (95% interval {round(interval[0]):,} to {round(interval[1]):,})"
        yield f"Extra cost  {round(found.extra_cost):,} ${spread}, not counting this penalty"


def _price(price: float | None, found: Calibration) -> str:
    return f"{price:,.15g} {found.unit}"


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"
