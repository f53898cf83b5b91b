"""The Policy: cuts, where they come from, and everything that the next iteration of training starts from."""

import hashlib
import json
from collections.abc import Mapping, Sequence

import numpy as np
from attrs import define, field, frozen
from numpy.typing import NDArray

from cobre._model.convexity import Sharing
from cobre._model.fingerprint import Fingerprint
from cobre._model.graph import Model
from cobre._policy.cuts import CutPool
from cobre._policy.evidence import Evidence, Trouble
from cobre._policy.unfinished import Unfinished
from cobre._types import Bools, Floats, Ints


@frozen
class Iteration:
    """One row of the convergence table. `upper_bound` exists only when a pass covers the whole tree.

    `coarse` says that some of the iteration's cuts come from coarse LPs.
    """

    iteration: int
    lower_bound: float
    forward_cost: float
    upper_bound: float | None
    elapsed_seconds: float
    cuts: int
    solves: int
    retries: int
    coarse: bool = False


@frozen(eq=False)
class Start:
    """Where a node's last solves ended: the cuts that bound them lately and, if the solver gives one, the basis.

    The basis covers the whole stage LP, then the future cost's column, and then the rows of `cuts`.
    """

    cuts: Ints
    columns: NDArray[np.int8]
    rows: NDArray[np.int8]


COLD = Start(np.empty(0, np.intp), np.empty(0, np.int8), np.empty(0, np.int8))


@define
class Hints:
    """What makes solves quick. It is stored because it also breaks ties, and a resumed run must break them alike.

    `starts` is keyed by node, task and roughness: a basis suits the costs that it was found under.
    """

    dormant: dict[int, Bools] = field(factory=dict)
    starts: dict[tuple[int, int, int], Start] = field(factory=dict)

    def copy(self) -> "Hints":
        return Hints(dict(self.dormant), dict(self.starts))


@frozen(eq=False, kw_only=True)
class CoarseProgress:
    """How far training on coarse LPs has come. A round is a forward pass and a backward pass.

    Attributes:
        layout: That of the coarse LPs, which `hints` are for.
        rounds: Those that are finished. `rise` is what the one after them has added to the cuts so far.
        probes: How many points were solved on both LPs. `left_out` is what the coarse ones cost less there, in all.
    """

    layout: str
    hints: Hints = field(factory=Hints)
    rounds: int = 0
    rise: float = 0.0
    probes: int = 0
    left_out: float = 0.0


@frozen(eq=False)
class Origin:
    """The Model that a policy was trained on. A policy of format 1 has no `fingerprint` and no initial values.

    The openings are kept, since cuts hold for them alone and a seed may draw others in a later numpy. `digests` are
    those of the case's parts, and `layout` is that of the LPs, which hints depend on and cuts do not.
    """

    case: str
    digests: Mapping[str, str]
    fingerprint: Fingerprint | None
    seed: int
    openings: tuple[Floats, ...]
    states: tuple[str, ...]
    initial_state: Floats | None
    initial_memory: Floats | None
    layout: str
    futures_by_name: Sequence[Mapping[str, int]] | None = None


def layout_of(model: Model) -> str:
    """A digest of the order of the LPs' columns and rows."""
    groups = [[(g.name, len(g.entities)) for g in (*n.lp.column_groups, *n.lp.row_groups)] for n in model.nodes]
    groups += [[("given cuts", len(future.given.rows))] for future in model.futures if future.given]
    return hashlib.sha256(json.dumps(groups).encode()).hexdigest()[:16]


@frozen(eq=False)
class Policy:
    """`cuts` has a pool for each future of the Model. `trouble` is that of all training, and `last_trouble` that of the
    last iteration. `spot_checked` says that some cuts came with no fingerprint, and were only tested at a few points.
    With `unfinished`, the last row of `history` is of an iteration that has not ended. With `coarse`, training
    is to go on with coarse LPs.
    """

    origin: Origin
    sharing: Sharing
    cuts: tuple[CutPool, ...]
    evidence: Evidence | None = None
    history: tuple[Iteration, ...] = ()
    paths_drawn: int = 0
    hints: Hints = field(factory=Hints)
    trouble: Trouble = field(factory=Trouble)
    last_trouble: Trouble = field(factory=Trouble)
    spot_checked: bool = False
    unfinished: Unfinished | None = None
    coarse: CoarseProgress | None = None


def with_given_cuts(model: Model, pools: Sequence[CutPool]) -> list[CutPool]:
    """A policy's pools, with the Model's own cuts at each end that has any. A policy does not store those."""
    states, after_last = len(model.initial_state), model.nodes[-1].stage + 1
    return [
        CutPool.of_given(future.given, states, after_last) if future.given else pool
        for future, pool in zip(model.futures, pools, strict=True)
    ]


def no_cuts(model: Model, sharing: Sharing) -> tuple[CutPool, ...]:
    sizes = len(model.initial_state), len(model.initial_memory)
    return tuple(CutPool(*sizes, anchored=sharing is Sharing.NEVER) for _ in model.futures)
