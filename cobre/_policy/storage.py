"""A policy on disk: one NumPy .npz archive of plain arrays and a JSON header. It is never a pickle.

Format 2 numbers its pools by future. Format 1 numbers them by the stage before, and knows its case by digests alone.
Format 3 is for large policies. It is the archive of format 2 with no rows in its pools, inside a file to which the
rows are appended: see `cut_file`.
"""

import io
import json
import zipfile
import zlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from cobre._errors import OutputError
from cobre._files import replacing
from cobre._model.convexity import Sharing
from cobre._policy.appending import save_appending
from cobre._policy.cut_file import APPENDED_FORMAT, MAGIC, NUMBER, CutFile, Saved
from cobre._policy.cuts import CutPool
from cobre._policy.evidence import Evidence, Plan, Sample, Trouble
from cobre._policy.policy import CoarseProgress, Hints, Iteration, Origin, Policy, Start
from cobre._policy.rows import rows_of
from cobre._policy.unfinished import Unfinished
from cobre._types import Floats

POLICY_FORMAT = 2
_WRITTEN_WHOLE_BYTES = 16 * 2**20
"""A policy with more bytes of cuts is saved in format 3."""
_START_PARTS = ("cuts", "columns", "rows")
_COARSE = "coarse_"
_UNREADABLE = (
    OSError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


def save_policy(path: Path, policy: Policy) -> None:
    origin, evidence = policy.origin, policy.evidence
    assert evidence and origin.fingerprint is not None
    plan = evidence.plan
    index_of_hints, hints = _plain_hints(policy.hints)
    index_of_coarse_hints, coarse_hints = _plain_hints(policy.coarse.hints if policy.coarse else Hints(), _COARSE)
    header = {
        "format": POLICY_FORMAT,
        "case": origin.case,
        "digests": origin.digests,
        "parts": list(origin.fingerprint),
        "seed": origin.seed,
        "states": origin.states,
        "layout": origin.layout,
        "futures_by_name": origin.futures_by_name,
        "sharing": policy.sharing.value,
        "spot_checked": policy.spot_checked,
        "feasibility_cuts": [list(pool.reasons.items()) for pool in policy.cuts],
        "paths_drawn": policy.paths_drawn,
        "unfinished": policy.unfinished and policy.unfinished.header(),
        "history": [attrs.asdict(row) for row in policy.history],
        "lower_bound": evidence.lower_bound,
        "plan": plan and {"cost": plan.cost, "mean_cost": plan.mean_cost, "settled": plan.settled},
        "sample": evidence.sample and attrs.asdict(evidence.sample),
        "trouble": [_plain_trouble(trouble) for trouble in (policy.trouble, policy.last_trouble)],
        **index_of_hints,
        "coarse": policy.coarse and attrs.asdict(policy.coarse, recurse=False) | {"hints": index_of_coarse_hints},
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
        "fingerprint": np.array(list(origin.fingerprint.values())),
        "initial_state": origin.initial_state,
        "initial_memory": origin.initial_memory,
        **hints,
    }
    arrays |= {f"openings_{node}": noise for node, noise in enumerate(origin.openings)}
    arrays |= {f"plan_{step}": states for step, states in enumerate(plan.states if plan else ())}
    arrays |= policy.unfinished.arrays() if policy.unfinished else {}
    arrays |= coarse_hints if policy.coarse else {}
    _write(path, arrays, policy.cuts)


def _write(path: Path, arrays: dict[str, Any], pools: Sequence[CutPool]) -> None:
    cut_bytes = sum(pool.count * pool.width for pool in pools) * NUMBER.itemsize
    appends = cut_bytes > _WRITTEN_WHOLE_BYTES or any(pool.in_a_file for pool in pools)
    arrays = arrays | {
        f"cuts_{future}": pool.rows_from(pool.count if appends else 0) for future, pool in enumerate(pools)
    }
    if appends:
        archive = io.BytesIO()
        np.savez(archive, **arrays)
        save_appending(path, pools, archive.getbuffer())
    else:
        with replacing(path) as file:
            np.savez(file, **arrays)


def load_policy(path: Path) -> Policy:
    try:
        with path.open("rb") as file:
            appended = file.read(len(MAGIC)) == MAGIC
            file.seek(0)
            inner, saved = CutFile(path).load() if appended else (None, None)
            with np.load(file if inner is None else io.BytesIO(inner), allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                if header["format"] not in (1, POLICY_FORMAT, APPENDED_FORMAT):
                    raise OutputError(
                        f"{path}: has format {header['format']}, and this version reads up to {APPENDED_FORMAT}; "
                        "upgrade"
                    )
                return _format_1(archive, header) if header["format"] == 1 else _format_2(archive, header, saved)
    except _UNREADABLE as error:
        raise OutputError(f"{path}: is damaged, or is not a policy ({type(error).__name__}); train again") from None


def _format_2(archive: Any, header: dict[str, Any], saved: Sequence[Saved] | None) -> Policy:
    """`saved` has the rows of the pools, in format 3."""
    sharing = Sharing(header["sharing"])
    origin = _origin(archive, header, header["digests"])
    plan = header["plan"] and Plan(_numbered(archive, "plan"), **header["plan"])
    pools = _pools(_numbered(archive, "cuts"), len(origin.states), sharing is Sharing.NEVER, saved)
    for pool, listed in zip(pools, header["feasibility_cuts"], strict=True):
        pool.reasons |= {range(pool.count)[cut]: tuple(map(tuple, reasons)) for cut, reasons in listed}
    trouble, last_trouble = map(_trouble, header["trouble"])
    return Policy(
        origin=attrs.evolve(
            origin,
            fingerprint=dict(zip(header["parts"], archive["fingerprint"], strict=True)),
            initial_state=archive["initial_state"],
            initial_memory=archive["initial_memory"],
        ),
        sharing=sharing,
        cuts=pools,
        evidence=Evidence(float(header["lower_bound"]), plan, header["sample"] and Sample(**header["sample"])),
        history=_history(header),
        paths_drawn=int(header["paths_drawn"]),
        hints=_hints(archive, header),
        trouble=trouble,
        last_trouble=last_trouble,
        spot_checked=bool(header["spot_checked"]),
        unfinished=Unfinished.stored(header["unfinished"], archive) if header.get("unfinished") else None,
        coarse=_coarse(archive, header["coarse"]) if header.get("coarse") else None,
    )


def _format_1(archive: Any, header: dict[str, Any]) -> Policy:
    """Its sharing, its bound and its plan are as stored. They must be measured again before anything rests on them."""
    origin, history = _origin(archive, header, header["fingerprint"]), _history(header)
    after_stages, starts = _numbered(archive, "cuts"), _starts(archive, header)
    planned = _numbered(archive, "plan")
    dormant = {}
    # A basis has an entry for each column and one more. A solver with no bases leaves the masks' lengths unknown.
    lengths = [len(starts[stage, 0, 0].columns) - 1 for stage in range(len(after_stages))]
    if min(lengths) >= 0:
        dormant = dict(enumerate(_split(archive["dormant"], lengths)))
    return Policy(
        origin=origin,
        sharing=Sharing.NEVER if header["anchored"] else Sharing.UNPROVEN,
        cuts=_pools((after_stages[0][:0], *after_stages), len(origin.states), bool(header["anchored"])),
        evidence=Evidence(history[-1].lower_bound, Plan(planned, np.nan, np.nan, False) if planned else None),
        history=history,
        paths_drawn=int(header["paths_drawn"]),
        hints=Hints(dormant, starts),
        trouble=Trouble(retries=sum(row.retries for row in history)),
        spot_checked=True,
    )


def _origin(archive: Any, header: dict[str, Any], digests: dict[str, str]) -> Origin:
    return Origin(
        case=str(header["case"]),
        digests=dict(digests),
        fingerprint=None,
        seed=int(header["seed"]),
        openings=_numbered(archive, "openings"),
        states=tuple(header["states"]),
        initial_state=None,
        initial_memory=None,
        layout=str(header["layout"]),
        futures_by_name=header.get("futures_by_name"),
    )


def _numbered(archive: Any, name: str) -> tuple[Floats, ...]:
    count = sum(key.startswith(f"{name}_") for key in archive.files)
    arrays = tuple(archive[f"{name}_{number}"].astype(float) for number in range(count))
    if any(array.ndim != 2 or not np.isfinite(array).all() for array in arrays):
        raise ValueError(name)
    return arrays


def _pools(
    rows: tuple[Floats, ...], states: int, anchored: bool, saved: Sequence[Saved] | None = None
) -> tuple[CutPool, ...]:
    memory = (rows[0].shape[1] - 1 - states) // (1 + anchored)
    kept = rows if saved is None else rows_of(saved, rows)
    pools = tuple(CutPool(states, memory, anchored, own) for own in kept)
    if memory < 0 or any(own.shape[1] != pools[0].width for own in rows):
        raise ValueError("cuts")
    return pools


def _history(header: dict[str, Any]) -> tuple[Iteration, ...]:
    first, *rest = (Iteration(**row) for row in header["history"])
    return (first, *rest)


def _plain_hints(hints: Hints, prefix: str = "") -> tuple[dict[str, Any], dict[str, Any]]:
    """Their keys and lengths, for the header, and the arrays that hold them end to end."""
    starts, dormant = sorted(hints.starts.items()), sorted(hints.dormant.items())
    index = {
        "starts": [[*key, *(len(getattr(start, part)) for part in _START_PARTS)] for key, start in starts],
        "dormant": [[node, len(mask)] for node, mask in dormant],
    }
    arrays = {f"{prefix}dormant": np.concatenate([np.empty(0, bool), *(mask for _, mask in dormant)])}
    for part in _START_PARTS:
        pieces = [getattr(start, part) for _, start in starts]
        arrays[f"{prefix}start_{part}"] = np.concatenate([np.empty(0, np.int8), *pieces])
    return index, arrays


def _hints(archive: Any, index: dict[str, Any], prefix: str = "") -> Hints:
    nodes, lengths = np.array(index["dormant"], dtype=int).reshape(-1, 2).T
    masks = _split(archive[f"{prefix}dormant"], lengths)
    return Hints(dict(zip(nodes.tolist(), masks, strict=True)), _starts(archive, index, prefix))


def _coarse(archive: Any, plain: dict[str, Any]) -> CoarseProgress:
    return attrs.evolve(CoarseProgress(**plain), hints=_hints(archive, plain["hints"], _COARSE))


def _starts(archive: Any, header: dict[str, Any], prefix: str = "") -> dict[tuple[int, int, int], Start]:
    index = np.array(header["starts"], dtype=int).reshape(-1, 6)
    keys, lengths = index[:, :3].tolist(), index[:, 3:].T
    pieces = [_split(archive[f"{prefix}start_{part}"], own) for part, own in zip(_START_PARTS, lengths, strict=True)]
    return {tuple(key): Start(*own) for key, *own in zip(keys, *pieces, strict=True)}


def _split(array: Any, lengths: Any) -> list[Any]:
    return np.split(array, np.cumsum(lengths, dtype=np.intp))[:-1]


def _plain_trouble(trouble: Trouble) -> dict[str, Any]:
    used = [[name, stage, solves] for (name, stage), solves in trouble.last_resorts.items()]
    return attrs.asdict(trouble, recurse=False) | {"last_resorts": used}


def _trouble(plain: dict[str, Any]) -> Trouble:
    used = Counter({(name, stage): solves for name, stage, solves in plain["last_resorts"]})
    return attrs.evolve(Trouble(**plain), last_resorts=used)
