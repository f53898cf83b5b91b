"""Turns noise into a node's uncertain inputs: each hydro's inflow, each bus's load and each source's availability."""

from typing import NamedTuple

import numpy as np
from attrs import frozen

from cobre._types import Bools, Floats, Ints


class Correlated(NamedTuple):
    """Some slots of the noise vector, and the symmetric root of their correlation matrix."""

    slots: Ints
    root: Floats


def correlate(independent: Floats, groups: tuple[Correlated, ...]) -> Floats:
    noise = independent.copy()
    for slots, root in groups:
        noise[..., slots] = independent[..., slots] @ root.T
    return noise


@frozen(eq=False)
class Step:
    """Some outcomes of one node, a row each. `responds` is false where an inflow was truncated or replayed."""

    inputs: Floats
    memory: Floats
    responds: Bools


@frozen(eq=False)
class Inputs:
    """The first inputs, the inflows, may depend on their own past. That *memory* is a row of slots for each:

        input       = clip(base + scale x noise + weights . memory, floor, ceiling)
        next memory = memory @ carry + input x gain

    The memory never depends on a decision, so it is kept out of the LP, as one flat vector.
    With `counts_negatives`, there is one more input for each inflow, after all others: max(0, -inflow).
    With `remembers_raw`, the memory takes an inflow as it was before the clip.

    Where outcomes change the inputs' means, a row of noise is twice as long, and its second half is added to them.
    """

    base: Floats
    scale: Floats
    floor: Floats
    ceiling: Floats
    weights: Floats
    carry: Floats
    gain: Floats
    correlations: tuple[Correlated, ...]
    counts_negatives: bool = False
    remembers_raw: bool = False

    @property
    def truncates_lags(self) -> bool:
        """Whether a floor on an input with lags can make the future cost non-convex in the memory."""
        return bool(self.weights.any() and np.isfinite(self.floor[: len(self.weights)]).any())

    def moves(self, noise: Floats) -> Floats:
        """How far each row of noise takes the inputs from their base."""
        width = len(self.base)
        return self.scale * noise if noise.shape[1] == width else self.scale * noise[:, :width] + noise[:, width:]

    def step(self, memory: Floats, noise: Floats, replayed: Floats | None = None) -> Step:
        """`memory` is one vector, or a row for each row of `noise`. `replayed` replaces inflows unless NaN."""
        inflows, slots = self.weights.shape
        raw = self.base + self.moves(noise)
        lags = memory.reshape(-1 if slots and inflows else 1, inflows, slots)
        if slots:
            raw[:, :inflows] += (self.weights * lags).sum(axis=-1)
        responds = raw[:, :inflows] >= self.floor[:inflows]
        if replayed is not None:
            responds &= np.isnan(replayed)
            raw[:, :inflows] = np.where(np.isnan(replayed), raw[:, :inflows], replayed)
        inputs = np.clip(raw, self.floor, self.ceiling)
        after = lags @ self.carry + (raw if self.remembers_raw else inputs)[:, :inflows, None] * self.gain
        if self.counts_negatives:
            inputs = np.hstack([inputs, (-inputs[:, :inflows]).clip(min=0.0)])
        return Step(inputs, after.reshape(len(noise), inflows * slots), responds)

    def pull_back(self, step: Step, by_input: Floats, by_memory: Floats) -> Floats:
        """The chain rule: slopes by the incoming memory, from those by a step's inputs and by its outgoing memory."""
        inflows, slots = self.weights.shape
        later = by_memory.reshape(len(by_memory), inflows, slots)
        by_lag = later @ self.gain
        by_inflow = by_input[:, :inflows] * step.responds + (by_lag if self.remembers_raw else by_lag * step.responds)
        if self.counts_negatives:
            by_inflow -= by_input[:, -inflows:] * (step.inputs[:, :inflows] < 0)
        earlier = later @ self.carry.T + by_inflow[:, :, None] * self.weights
        return np.asarray(earlier.reshape(by_memory.shape))

    def bends(self, by_input: Floats) -> bool:
        """Whether some slopes rest on the negative part of an inflow with lags, in which the cost is not convex."""
        return self.counts_negatives and bool(by_input[:, len(self.base) :][:, self.weights.any(axis=1)].any())
