"""A policy on disk: one NumPy .npz archive of plain arrays and a JSON header. It is never a pickle."""

import hashlib
import json
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from cobre._errors import OutputError
from cobre._lp.compiled import names_of
from cobre._policy.cuts import CutPool
from cobre._policy.loaded import Start
from cobre._policy.sddp import Iteration, Training
from cobre._results.store import POLICY, replacing
from cobre._study.study import Study
from cobre._types import Floats

POLICY_FORMAT = 1
_SAVING_SHARE = 0.02
_LONGEST_WAIT_SECONDS = 5.0
_UNREADABLE = (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


def _layout(study: Study) -> str:
    """A digest of the order of the stage LPs' columns and rows, which bases depend on and cuts do not."""
    groups = [[(g.name, len(g.entities)) for g in (*lp.column_groups, *lp.row_groups)] for lp in study._lps]
    return hashlib.sha256(json.dumps(groups).encode()).hexdigest()[:16]


@attrs.frozen(eq=False)
class Checkpoint:
    """The opening tree is stored, since cuts hold for it alone and a seed may draw another in a later numpy."""

    training: Training
    seed: int
    tree: tuple[Floats, ...]


@contextmanager
def checkpointing(save: Callable[[Training], None]) -> Iterator[Callable[[Training], None]]:
    """Yields what to call after each iteration. It saves each time, unless that would slow training down.

    However the block ends, the last finished iteration is saved.
    """
    unsaved: list[Training] = []
    not_before = 0.0

    def flush() -> None:
        nonlocal not_before
        began = time.perf_counter()
        if unsaved:
            save(unsaved[0])
            unsaved.clear()
        not_before = began + min((time.perf_counter() - began) / _SAVING_SHARE, _LONGEST_WAIT_SECONDS)

    def after_each(done: Training) -> None:
        unsaved[:] = [done.snapshot()]
        if time.perf_counter() >= not_before:
            flush()

    try:
        yield after_each
    except BaseException:
        with suppress(OutputError):  # the first error is the one to report, and the last checkpoint stands
            flush()
        raise
    flush()


def save_policy(folder: Path, study: Study, parts: Mapping[str, str], checkpoint: Checkpoint) -> None:
    training = checkpoint.training
    starts = sorted(training.starts.items())
    header = {
        "format": POLICY_FORMAT,
        "case": study.case.name,
        "fingerprint": parts,
        "seed": checkpoint.seed,
        "states": list(names_of(study._lps[0].state_groups, study._labels)),
        "anchored": training.pools[0].anchored,
        "paths_drawn": training.paths_drawn,
        "history": [attrs.asdict(row) for row in training.history],
        "layout": _layout(study),
        "starts": [[*key, len(start.cuts), len(start.columns), len(start.rows)] for key, start in starts],
    }
    arrays: dict[str, Any] = {f"cuts_{stage}": pool.rows for stage, pool in enumerate(training.pools)}
    arrays |= {f"openings_{stage}": openings for stage, openings in enumerate(checkpoint.tree)}
    arrays |= {f"plan_{stage}": states for stage, states in enumerate(training.plan or ())}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    arrays["dormant"] = np.concatenate([np.empty(0, bool), *(mask for mask in training.dormant if mask is not None)])
    for name in ("cuts", "columns", "rows"):
        arrays[f"start_{name}"] = np.concatenate([getattr(start, name) for _, start in starts])
    with replacing(folder / POLICY) as file:
        np.savez(file, **arrays)


def load_policy(folder: Path, study: Study, parts: Mapping[str, str]) -> Checkpoint:
    path = folder if folder.is_file() else folder / POLICY
    if not path.is_file():
        raise OutputError(f"{folder}: holds no {POLICY}; name the --out folder of a run with --method sddp")
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["format"] != POLICY_FORMAT:
                raise OutputError(
                    f"{path}: has format {header['format']}, and this version reads {POLICY_FORMAT}; upgrade"
                )
            stored = header["fingerprint"]
            if differing := [name for name in {**stored, **parts} if stored.get(name) != parts.get(name)]:
                more = f", and {len(differing) - 8} more" if len(differing) > 8 else ""
                raise OutputError(
                    f"{path}: is the policy of another case ({header['case']!r}). "
                    f"These differ: {'; '.join(differing[:8])}{more}. "
                    "Give the case, overlays and plugins that it was trained with, or train again"
                )
            tree = tuple(archive[f"openings_{stage}"] for stage in range(study.stage_count))
            return Checkpoint(_training(archive, header, study), int(header["seed"]), tree)
    except _UNREADABLE as error:
        raise OutputError(f"{path}: is damaged, or is not a policy ({type(error).__name__}); train again") from None


def _training(archive: Any, header: dict[str, Any], study: Study) -> Training:
    sizes = len(study._lps[0].state_out), len(study._process.initial_memory), bool(header["anchored"])
    pools = [CutPool(*sizes, archive[f"cuts_{stage}"].astype(float)) for stage in range(study.stage_count)]
    if any(pool.rows.shape[1:] != CutPool(*sizes).rows.shape[1:] or not np.isfinite(pool.rows).all() for pool in pools):
        raise ValueError
    history = [Iteration(**row) for row in header["history"]]
    training = Training(pools, [None] * len(pools), history=history, paths_drawn=int(header["paths_drawn"]))
    if "plan_0" in archive:
        training.plan = [archive[f"plan_{stage}"] for stage in range(study.stage_count)]
    if header["layout"] == _layout(study):  # hints for another layout of the LP are of no use, and no loss
        training.dormant = list(
            np.split(archive["dormant"], np.cumsum([len(lp.program.cost) for lp in study._lps])[:-1])
        )
        index = np.array(header["starts"])
        pieces = [
            np.split(archive[f"start_{name}"], np.cumsum(index[:, 3 + i])[:-1])
            for i, name in enumerate(("cuts", "columns", "rows"))
        ]
        training.starts = {tuple(key): Start(*own) for key, *own in zip(index[:, :3].tolist(), *pieces, strict=True)}
    return training
