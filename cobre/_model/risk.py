"""A risk measure only reweights outcomes: the more expensive ones count for more than their probability."""

import numpy as np
from attrs import frozen

from cobre._types import Floats


@frozen
class Risk:
    """(1 - weight) x the mean + weight x the mean of the most expensive `alpha` share."""

    alpha: float = 1.0
    weight: float = 0.0

    @property
    def averse(self) -> bool:
        return self.weight > 0 and self.alpha < 1

    @property
    def ignores_outcomes(self) -> bool:
        """Whether an outcome can count for nothing, so that the cost does not say how to operate after it."""
        return self.averse and self.weight == 1

    def weights(self, costs: Floats, probabilities: Floats) -> Floats:
        """What each outcome, along the last axis, counts for."""
        probabilities = np.broadcast_to(probabilities, costs.shape)
        if not self.averse:
            return probabilities
        worst_first = np.argsort(-costs, axis=-1, kind="stable")
        reached = np.cumsum(np.take_along_axis(probabilities, worst_first, axis=-1), axis=-1)
        tail = np.empty(costs.shape)
        np.put_along_axis(tail, worst_first, np.diff(np.minimum(reached, self.alpha), prepend=0.0), axis=-1)
        return (1 - self.weight) * probabilities + self.weight * tail / self.alpha
