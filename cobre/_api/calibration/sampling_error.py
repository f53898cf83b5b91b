"""Confidence intervals for what some weighted scenarios show."""

import math

import numpy as np
from attrs import frozen
from scipy.special import betaincinv

from cobre._policy.certificate import CONFIDENCE
from cobre._policy.evidence import Sample
from cobre._types import Floats, Ints


@frozen(eq=False)
class Draws:
    """The scenarios, a row each. Those that replay one inflow series are one draw, and share a number in `draw`.

    With `whole_tree` nothing was sampled, so an interval is a point.
    """

    probabilities: Floats
    draw: Ints
    whole_tree: bool

    def mean(self, values: Floats) -> float:
        return math.fsum(self.probabilities * values)

    def interval_of_share(self, share: float) -> tuple[float, float]:
        """Clopper and Pearson's, which has a width at a share of 0 too. Unequal draws count as 1 / sum of weight²."""
        if self.whole_tree:
            return share, share
        count = 1 / float((np.bincount(self.draw, self.probabilities) ** 2).sum())
        hits, misses, tail = share * count, (1 - share) * count, (1 - CONFIDENCE) / 2
        low = float(betaincinv(hits, misses + 1, tail)) if hits > 0 else 0.0
        high = float(betaincinv(hits + 1, misses, 1 - tail)) if misses > 0 else 1.0
        return low, high

    def interval_of_mean(self, values: Floats) -> tuple[float, float] | None:
        """By Student's t over the n draws; None if there is only one.

        variance of the mean = n / (n - 1) x sum over draws of (sum of probability x (value - mean))²
        """
        mean = self.mean(values)
        if self.whole_tree:
            return mean, mean
        deviations = np.bincount(self.draw, self.probabilities * (values - mean))
        if (count := len(deviations)) == 1:
            return None
        std_error = math.sqrt(count / (count - 1) * float((deviations**2).sum()))
        half_width = Sample("tree", count, mean, std_error).half_width(CONFIDENCE)
        return mean - half_width, mean + half_width
