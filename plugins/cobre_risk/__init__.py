"""The built-in risk measures."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from cobre import Key, RiskMeasure, hookimpl

__all__: list[str] = []

_Floats: TypeAlias = NDArray[np.float64]
_CVAR_OPTIONS = [
    Key("cvar_alpha", default=1, varies="stage", above=0, most=1, help="The share of outcomes in the expensive tail."),
    Key("cvar_weight", default=0, varies="stage", most=1, help="What the tail counts for, against the mean."),
]


def _expectation(costs: _Floats, probabilities: _Floats) -> _Floats:
    """The mean."""
    return probabilities


def _cvar(costs: _Floats, probabilities: _Floats, *, cvar_alpha: float, cvar_weight: float) -> _Floats:
    """(1 - cvar_weight) x the mean + cvar_weight x the mean of the most expensive cvar_alpha share."""
    worst_first = np.argsort(-costs, kind="stable")
    reached = np.minimum(np.cumsum(probabilities[worst_first]), cvar_alpha)
    in_tail = np.empty(len(costs))
    in_tail[worst_first] = np.diff(reached, prepend=0.0)
    return (1 - cvar_weight) * probabilities + cvar_weight * in_tail / cvar_alpha


@hookimpl
def cobre_risk_measures() -> list[RiskMeasure]:
    # With its options left alone, CVaR is the mean: so it can serve a case that names no measure.
    return [RiskMeasure("expectation", _expectation), RiskMeasure("cvar", _cvar, options=_CVAR_OPTIONS, default=True)]
