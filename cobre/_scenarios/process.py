"""Turns noise into a stage's inputs: each hydro's inflow, each bus's load and each source's availability."""

from collections.abc import Mapping

import numpy as np
from attrs import frozen

from cobre._case.model import Case
from cobre._scenarios.inflow import Inflows, build_inflows
from cobre._scenarios.noise import NoiseModel, build_noise
from cobre._study.entities import Entities
from cobre._types import Bools, Floats


@frozen(eq=False)
class Step:
    """Some outcomes of one stage, a row each. `responds` is false where an inflow was truncated or replayed."""

    inputs: Floats
    memory: Floats
    responds: Bools


@frozen(eq=False)
class Process:
    """The memory of past inflows never depends on a decision, so it is kept out of the LP, as one flat vector."""

    inflows: Inflows
    base: Floats
    scale: Floats
    floor: Floats
    ceiling: Floats
    varies: Bools
    noise: NoiseModel

    @property
    def initial_memory(self) -> Floats:
        return self.inflows.initial_memory.ravel()

    @property
    def truncates_lags(self) -> bool:
        """Whether truncation makes the future cost non-convex in the memory."""
        return bool(self.inflows.weights.any() and self.floor[0] == 0)

    def ranges(self, stage: int) -> list[tuple[Floats, Floats]]:
        """The least and the most that the inflows, the loads and the availabilities can be."""
        fixed = np.clip(self.base[stage], self.floor, self.ceiling)
        lower, upper = (np.where(self.varies[stage], end, fixed) for end in (self.floor, self.ceiling))
        return [(lower[part], upper[part]) for part in self.noise.parts.values()]

    def step(self, stage: int, memory: Floats, noise: Floats, replayed_m3s: Floats | None = None) -> Step:
        """`memory` is one vector, or a row for each row of `noise`. `replayed_m3s` replaces inflows unless NaN."""
        model = self.inflows
        hydros, slots = model.initial_memory.shape
        raw = self.base[stage] + self.scale[stage] * noise
        lags = memory.reshape(-1 if slots else 1, hydros, slots)
        if slots:
            raw[:, :hydros] += (model.weights[stage] * lags).sum(axis=-1)
        responds = raw[:, :hydros] >= self.floor[:hydros]
        if replayed_m3s is not None:
            responds &= np.isnan(replayed_m3s)
            raw[:, :hydros] = np.where(np.isnan(replayed_m3s), raw[:, :hydros], replayed_m3s)
        inputs = np.clip(raw, self.floor, self.ceiling)
        after = lags @ model.carry[stage] + inputs[:, :hydros, None] * model.gain[stage]
        return Step(inputs, after.reshape(len(noise), hydros * slots), responds)

    def pull_back(self, stage: int, responds: Bools, by_input: Floats, by_memory: Floats) -> Floats:
        """Slopes by the incoming memory, from the slopes by a step's inputs and by its outgoing memory."""
        model = self.inflows
        hydros, slots = model.initial_memory.shape
        later = by_memory.reshape(len(by_memory), hydros, slots)
        by_inflow = (by_input[:, :hydros] + later @ model.gain[stage]) * responds
        earlier = later @ model.carry[stage].T + by_inflow[:, :, None] * model.weights[stage]
        return np.asarray(earlier.reshape(by_memory.shape))


def build_process(case: Case, entities: Mapping[str, Entities], notes: list[str]) -> Process:
    hydros, buses, sources = entities["hydro"], entities["bus"], entities["source"]
    inflows = build_inflows(case, hydros, notes)
    scale = np.hstack([inflows.scale_m3s, buses.load_std_mw, sources.availability_std])
    varies = scale > 0
    varies[:, : len(hydros)] |= inflows.weights.any(axis=-1)
    noise = build_noise(case, entities, scale > 0)
    for replay in noise.replays.values():
        varies[:, : len(hydros)] |= ~np.isnan(replay).all(axis=0)
    inflow_floor = 0.0 if case.uncertainty.inflow_non_negativity.startswith("truncation") else -np.inf
    load_floor = np.where(buses.load_std_mw.any(axis=0), 0.0, -np.inf)
    return Process(
        inflows=inflows,
        base=np.hstack([inflows.base_m3s, buses.load_mw, sources.availability]),
        scale=scale,
        floor=np.concatenate([np.full(len(hydros), inflow_floor), load_floor, np.zeros(len(sources))]),
        ceiling=np.concatenate([np.full(len(hydros) + len(buses), np.inf), np.ones(len(sources))]),
        varies=varies,
        noise=noise,
    )
