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
_STAGING, _ASIDE = ".cobre-staging", ".cobre-replaced"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cure = (
            "free some space and try again; a run can --resume"
            if full
            else "check the path and its permissions, and close any program that has it open"
        )
        reason = os.strerror(error.errno) if error.errno else error
        raise OutputError(f"{error.filename or path}: cannot be written ({reason}); {cure}") from None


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


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """The summary lists the run's files, so that a later run replaces those and no others."""
    files = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.*") if path.name != SUMMARY)
    write_json(folder / SUMMARY, summary | {"files": files})


class Store:
    """Touches only the files that a run writes. Others in the folder are left alone."""

    def __init__(self, path: Path, *, replace: bool, keep_policy: bool) -> None:
        self.path = path
        taken = [name for name in (*_RESULTS, POLICY) if os.path.lexists(path / name)]
        if path.exists() and not path.is_dir():
            raise OutputError(f"{path}: is a file; name a folder for the results")
        if taken and not replace:
            onward = "go on with --resume, " if POLICY in taken else ""
            raise OutputError(
                f"{path}: already holds {', '.join(taken)}; choose another --out, "
                f"{onward}or replace them with --overwrite"
            )
        self._stale = bool(taken) and not keep_policy
        with writing(path):
            path.mkdir(parents=True, exist_ok=True)

    def clear_old(self) -> None:
        """Remove the run that is being replaced, now that the new one has something to show."""
        if self._stale:
            with writing(self.path):
                self._swap([*self._old_files(), POLICY], self.path, [])
            self._stale = False

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """A scratch folder whose files become the results if the block ends well."""
        scratch = self.path / _STAGING
        try:
            with writing(self.path):
                shutil.rmtree(scratch, ignore_errors=True)
                scratch.mkdir()
                yield scratch
                new = [*read_stored_json(scratch / SUMMARY)["files"], SUMMARY]
                for name in new:
                    with (scratch / name).open("r+b") as file:
                        os.fsync(file.fileno())
                self._swap([*self._old_files(), *new, *([POLICY] if self._stale else [])], scratch, new)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

    def _old_files(self) -> list[str]:
        listed: list[str] = []
        with suppress(OutputError):
            listed = read_stored_json(self.path / SUMMARY).get("files", [])
        return [SUMMARY, REPORT, *(name for name in listed if name.partition("/")[0] in _RESULTS and ".." not in name)]

    def _swap(self, old: list[str], source: Path, new: list[str]) -> None:
        """Move the old files out and the new ones in. If one will not move, as when Excel holds it, all move back."""
        aside = self.path / _ASIDE
        moves = [(self.path / name, aside / name) for name in dict.fromkeys(old) if (self.path / name).is_file()]
        moves += [(source / name, self.path / name) for name in new]
        done: list[tuple[Path, Path]] = []
        try:
            for origin, target in moves:
                target.parent.mkdir(parents=True, exist_ok=True)
                done.append((origin, origin.replace(target)))
        except BaseException:
            for origin, target in reversed(done):
                target.replace(origin)
            raise
        finally:
            for folder in {(self.path / name).parent for name in old} - {self.path}:
                with suppress(OSError):
                    folder.rmdir()
            shutil.rmtree(aside, ignore_errors=True)
