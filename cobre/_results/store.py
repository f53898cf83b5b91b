"""A results folder. Every file appears whole or not at all, and summary.json appears last."""

import errno
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from cobre._errors import OutputError

RESULTS_FORMAT = 1
SUMMARY, POLICY, SIMULATION, REPORT, SWEEP = "summary.json", "policy.npz", "simulation", "report.html", "sweep.json"
_RESULTS = (
    SUMMARY,
    "convergence.parquet",
    "penalties.parquet",
    "violations.parquet",
    SIMULATION,
    "fitted",
    "csv",
    REPORT,
)
_STAGING = ".cobre-staging"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cure = "free some space, and go on with --resume" if full else "check the path and its permissions"
        raise OutputError(
            f"{path}: cannot be written ({os.strerror(error.errno) if error.errno else error}); {cure}"
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on the disk."""
    partial = path.with_name(f".{path.name}.cobre-partial")
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_lines(path: Path, lines: Iterable[str]) -> None:
    with replacing(path) as file:
        file.writelines(f"{line}\n".encode() for line in lines)


def write_json(path: Path, data: Any) -> None:
    write_lines(path, [json.dumps(data, indent=2, allow_nan=False)])


def read_stored_json(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        data = None
    if not isinstance(data, dict) or "format" not in data:
        raise OutputError(f"{path}: is damaged, or was not written by cobre; run the case again")
    if data["format"] != RESULTS_FORMAT:
        raise OutputError(f"{path}: has format {data['format']}, and this version reads {RESULTS_FORMAT}; upgrade")
    return data


def refuse_to_replace(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise OutputError(f"{path}: exists already; choose another name, or replace it with --overwrite")


class Store:
    """Touches only the names that a run writes. Other files in the folder are left alone."""

    def __init__(self, path: Path, *, replace: bool, keep_policy: bool) -> None:
        self.path = path
        self._old = [name for name in (*_RESULTS, POLICY) if os.path.lexists(path / name)]
        if path.exists() and not path.is_dir():
            raise OutputError(f"{path}: is a file; name a folder for the results")
        if self._old and not replace:
            raise OutputError(
                f"{path}: already holds {', '.join(self._old)}; choose another --out, "
                "go on with --resume, or replace them with --overwrite"
            )
        if keep_policy:
            self._old = []
        with writing(path):
            path.mkdir(parents=True, exist_ok=True)

    def clear_old(self) -> None:
        """Remove the run that is being replaced, now that the new one has something to show."""
        with writing(self.path):
            while self._old:
                _remove(self.path / self._old.pop(0))

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """A scratch folder whose files become the results if the block ends well."""
        scratch = self.path / _STAGING
        try:
            with writing(self.path):
                _remove(scratch)
                scratch.mkdir()
                yield scratch
                for written in scratch.rglob("*.*"):
                    with written.open("r+b") as file:
                        os.fsync(file.fileno())
                self.clear_old()
                for name in _RESULTS:
                    _remove(self.path / name)
                for name in reversed(_RESULTS):
                    if (scratch / name).exists():
                        (scratch / name).replace(self.path / name)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def _remove(path: Path) -> None:
    """A folder is moved aside first, so that a kill never leaves half of it under its own name."""
    if path.is_dir() and not path.is_symlink():
        aside = path.with_name(".cobre-removing")
        shutil.rmtree(aside, ignore_errors=True)
        shutil.rmtree(path.replace(aside))
    else:
        path.unlink(missing_ok=True)
