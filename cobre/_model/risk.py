"""A risk measure only reweights outcomes: the more expensive ones count for more than their probability."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from cobre._blame import blaming
from cobre._types import Floats

_ROUNDING = 1e-9
_PROBED_OUTCOMES = 20
_PROBES = 12


@frozen(eq=False)
class Weigher:
    """A plugin's function, with its options in one stage."""

    name: str
    plugin: str
    function: Callable[..., ArrayLike]
    options: Mapping[str, Any] = field(factory=dict)

    def weights(self, costs: Floats, probabilities: Floats) -> Floats:
        """For a row of outcomes each."""
        with blaming(self.plugin, f"in risk measure {self.name!r}"):
            rows = zip(costs.copy(), probabilities.copy(), strict=True)
            weights = np.array([self.function(*row, **self.options) for row in rows], dtype=float)
            if weights.shape != costs.shape:
                raise ValueError("it must return one weight for each outcome")
            if not (weights.min() >= -_ROUNDING and np.abs(weights.sum(axis=1) - 1).max() <= _ROUNDING):
                raise ValueError("its weights must be 0 or more, and add up to 1")
        return np.asarray(weights.clip(min=0.0))


@frozen(eq=False)
class Risk:
    """How the outcomes of one future are weighed. With no `weigher`, by their probabilities.

    `ignores_outcomes` says that an outcome can count for nothing, so the cost does not say how to operate after it.
    """

    weigher: Weigher | None = None
    ignores_outcomes: bool = False

    @classmethod
    def of(cls, weigher: Weigher, probabilities: Floats) -> "Risk":
        """Learns what a measure is like by trying it, and refuses one whose cuts would be no lower bounds."""
        count = len(probabilities)
        if count == 1:
            return cls()
        # An outcome has its greatest weight when it alone is expensive, and its least when it alone is cheap.
        alone = np.arange(count) == np.linspace(0, count - 1, min(count, _PROBED_OUTCOMES)).round()[:, None]
        costs = np.vstack([alone * 1.0, alone * -1.0, probe_costs(count)])
        weights = weigher.weights(costs, np.broadcast_to(probabilities, costs.shape))
        if np.abs(weights - probabilities).max() <= _ROUNDING:
            return cls()
        # A cut keeps the weights that were found at one state, and must stay below the measure at every other.
        measured, others = (weights * costs).sum(axis=1), np.vstack([weights, probabilities]) @ costs.T
        with blaming(weigher.plugin, f"in risk measure {weigher.name!r}"):
            if (others > measured + _ROUNDING * np.abs(costs).max(axis=1)).any():
                raise ValueError(
                    "it is not coherent, so its cuts would be wrong: the weights that it gives some costs must make "
                    "their sum at least as high as the probabilities do, and as any other weights that it gives"
                )
        return cls(
            weigher, ignores_outcomes=bool((weights[:, probabilities > 0] <= _ROUNDING * probabilities.min()).any())
        )

    @property
    def averse(self) -> bool:
        return self.weigher is not None

    def weights(self, costs: Floats, probabilities: Floats) -> Floats:
        """What each outcome, along the last axis, counts for."""
        probabilities = np.broadcast_to(probabilities, costs.shape)
        if self.weigher is None:
            return probabilities
        return self.weigher.weights(np.atleast_2d(costs), np.atleast_2d(probabilities)).reshape(costs.shape)


def probe_costs(outcomes: int) -> Floats:
    """Rows of costs of many shapes and sizes, with no ties. Fingerprints rest on them, so they must never change."""
    row = np.arange(1, _PROBES + 1)[:, None]
    shapes = 1.01 + np.sin(row * 1.7 + np.arange(outcomes) * (row + np.sqrt(2)))
    return np.asarray(shapes ** (1 + row % 3) * 20.0 ** (row - 3))
