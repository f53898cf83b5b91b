"""The search: probes close in on the price, and a whole run has the last word.

It takes it that a higher price breaks the limit no more often. Prices span many powers of ten, so it works in ratios.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from attrs import frozen

from cobre._api.calibration.trials import FullRun, Trial, Trials

WITHIN = 1.05
_LONGEST_STEP = 10.0
_SHORTEST_STEP = 1.04  # still within 5% once the price is rounded

_Try = Callable[[float, Trial], Trial]


class Bracket(NamedTuple):
    """`too_low` misses the target; it is None if the lowest price meets it. `last` misses it only if all do."""

    too_low: Trial | None
    last: FullRun


@frozen
class Search:
    """With `confirm`, each run trains from nothing, as the user's own will. On a small tree it always does."""

    trials: Trials
    at_most: float
    confirm: bool
    lowest_price: float
    highest_price: float

    def bracket(self) -> Bracket:
        too_low, enough = self._by_probes()
        if enough is None:
            assert too_low
            last = self._confirmed(too_low)
            if not self.meets(last):
                return Bracket(too_low, last)
            # The probes were wrong at every price, so only runs can be trusted.
            too_low, enough = self._by_runs_below(last)
        elif not self.meets(last := self._confirmed(enough)):
            too_low, enough = self._climbed(self._run, last, _SHORTEST_STEP)
        else:
            enough = last
        if too_low and enough:
            too_low, enough = self._halved(self._run, too_low, enough)
        closing = enough or too_low
        assert isinstance(closing, FullRun)
        return Bracket(too_low, closing)

    def meets(self, trial: Trial) -> bool:
        return trial.frequency <= self.at_most

    def _by_probes(self) -> tuple[Trial | None, Trial | None]:
        own, probe = self.trials.own, self.trials.probe
        is_a_trial = not self.trials.own_price_varies and own.price > 0
        start = own if is_a_trial else probe(own.price or _rounded(self.lowest_price), None)
        enough: Trial | None = start
        if not self.meets(start):
            too_low, enough = self._climbed(probe, start, _LONGEST_STEP)
        elif self.meets(too_low := probe(self._bottom(), None)):
            return None, too_low
        return self._halved(probe, too_low, enough) if enough else (too_low, None)

    def _by_runs_below(self, enough: Trial) -> tuple[Trial | None, Trial]:
        bottom = self.trials.run(self._bottom())
        return (None, bottom) if self.meets(bottom) else (bottom, enough)

    def _bottom(self) -> float:
        return _rounded(min(self.lowest_price, self.trials.own.price / _LONGEST_STEP or math.inf))

    def _climbed(self, attempt: _Try, too_low: Trial, step: float) -> tuple[Trial, Trial | None]:
        """Up in ever longer steps: the last trial that misses the target, and the first that meets it, if any does."""
        own, top = self.trials.own, _rounded(self.highest_price)
        while too_low.price < top:
            price = min(_rounded(too_low.price * step), top)
            passes_own_price = too_low.price < own.price <= price and not self.trials.own_price_varies
            trial = own if passes_own_price and self.meets(own) else attempt(price, too_low)
            if self.meets(trial):
                return too_low, trial
            too_low, step = trial, min(step**2, _LONGEST_STEP)
        return too_low, None

    def _halved(self, attempt: _Try, too_low: Trial, enough: Trial) -> tuple[Trial, Trial]:
        while enough.price > WITHIN * too_low.price:
            trial = attempt(_rounded(math.sqrt(too_low.price * enough.price)), too_low)
            too_low, enough = (too_low, trial) if self.meets(trial) else (trial, enough)
        return too_low, enough

    def _confirmed(self, trial: Trial) -> FullRun:
        if isinstance(trial, FullRun):
            return trial
        return self.trials.run(trial.price, None if self._afresh else trial)

    def _run(self, price: float, below: Trial) -> Trial:
        return self.trials.run(price, None if self._afresh else self.trials.probe(price, below))

    @property
    def _afresh(self) -> bool:
        return self.confirm or self.trials.own.on_small_tree


def _rounded(price: float) -> float:
    """To three digits, so that the price that is printed is the one that was tried."""
    return float(f"{price:.3g}")
