"""Joins a study's stages into a Model."""

from collections.abc import Sequence

import numpy as np
from attrs import evolve

from cobre._build.measures import ChosenMeasure
from cobre._model.graph import Edge, Future, Model, Node
from cobre._model.risk import Risk
from cobre._model.stage_lp import StageLP
from cobre._scenarios.process import Process
from cobre._study.study import Resolved
from cobre._types import Floats


def chain(study: Resolved, process: Process, measure: ChosenMeasure, lps: Sequence[StageLP], openings: Sequence[Floats]) -> Model:
    """A node for each stage, with equally likely openings. Future t leads to stage t, and the last one is the end."""
    nodes = [
        Node(
            stage=stage,
            lp=lp,
            inputs=evolve(inputs, counts_negatives=bool((lp.inputs >= len(inputs.base)).any())),
            noise=noise,
            probabilities=np.full(len(noise), 1 / len(noise)),
            discount=float(study.discounts[stage]),
            present_value=float(study.present_value[stage]),
            future=stage + 1,
        )
        for stage, (lp, inputs, noise) in enumerate(zip(lps, process.stages, openings, strict=True))
    ]
    risks: dict[object, Risk] = {}  # trying a measure takes time, and most stages are alike
    futures = []
    for node in nodes:
        weigher = measure.in_stage(node.stage)
        if (alike := (len(node.noise), *weigher.options.values())) not in risks:
            risks[alike] = Risk.of(weigher, node.probabilities)
        futures.append(Future((Edge(node.stage, 1.0),), risks[alike]))
    return Model(
        nodes=tuple(nodes),
        futures=(*futures, Future()),
        start=0,
        initial_state=lps[0].initial_state,
        initial_memory=process.initial_memory,
        memory_names=process.memory_names,
        labels=study.labels,
        plurals=study.case.PLURALS,
    )
