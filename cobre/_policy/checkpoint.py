"""A policy on disk: one NumPy .npz archive of plain arrays and a JSON header. It is never a pickle."""

import json
import zipfile
import zlib
from collections.abc import Mapping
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

POLICY_FORMAT = 1
_UNREADABLE = (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


def _shapes(study: Study) -> list[list[int]]:
    return [list(lp.program.matrix.shape) for lp in study._lps]


@attrs.frozen
class Checkpoint:
    training: Training
    seed: int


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
        "lp_shapes": _shapes(study),
        "starts": [[*key, len(start.cuts), len(start.columns), len(start.rows)] for key, start in starts],
    }
    arrays: dict[str, Any] = {f"cuts_{stage}": pool.rows for stage, pool in enumerate(training.pools)}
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
            return Checkpoint(_training(archive, header, study), int(header["seed"]))
    except _UNREADABLE as error:
        raise OutputError(f"{path}: is damaged, or is not a policy ({type(error).__name__}); train again") from None


def _training(archive: Any, header: dict[str, Any], study: Study) -> Training:
    sizes = len(study._lps[0].state_out), len(study._process.initial_memory), bool(header["anchored"])
    pools = [CutPool(*sizes, archive[f"cuts_{stage}"].astype(float)) for stage in range(study.stage_count)]
    if any(pool.rows.shape[1:] != CutPool(*sizes).rows.shape[1:] or not np.isfinite(pool.rows).all() for pool in pools):
        raise ValueError
    history = [Iteration(**row) for row in header["history"]]
    training = Training(pools, [None] * len(pools), history=history, paths_drawn=int(header["paths_drawn"]))
    if header["lp_shapes"] == _shapes(study):  # hints for another layout of the LP are of no use, and no loss
        training.dormant = list(np.split(archive["dormant"], np.cumsum([width for _, width in _shapes(study)])[:-1]))
        index = np.array(header["starts"])
        pieces = [
            np.split(archive[f"start_{name}"], np.cumsum(index[:, 3 + i])[:-1])
            for i, name in enumerate(("cuts", "columns", "rows"))
        ]
        training.starts = {tuple(key): Start(*own) for key, *own in zip(index[:, :3].tolist(), *pieces, strict=True)}
    return training
