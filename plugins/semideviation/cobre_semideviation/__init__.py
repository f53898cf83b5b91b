"""A risk measure that adds to the mean cost a share of the mean excess over it."""

import numpy as np
from numpy.typing import NDArray

from cobre import Key, RiskMeasure, hookimpl

SHARE = Key("semideviation_weight", default=0.5, varies="stage", most=1, help="The share of the excess that is added.")


def semideviation(
    costs: NDArray[np.float64], probabilities: NDArray[np.float64], *, semideviation_weight: float
) -> NDArray[np.float64]:
    """The mean + semideviation_weight x the mean of max(0, cost - the mean)."""
    # With a = 1 above the mean and 0 elsewhere:  mean(a x (cost - mean cost)) = mean(cost x (a - mean a))
    above = costs > probabilities @ costs
    return np.asarray(probabilities * (1 + semideviation_weight * (above - probabilities @ above)))


@hookimpl
def cobre_risk_measures() -> list[RiskMeasure]:
    return [RiskMeasure("semideviation", semideviation, options=[SHARE])]
