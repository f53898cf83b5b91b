"""Writing a file so that it appears whole or not at all, and stays after a power cut."""

import errno
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from cobre._errors import OutputError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cure = (
            "free some space and try again"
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
            sync_folder(path.parent)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_lines(path: Path, lines: Iterable[str]) -> None:
    with replacing(path) as file:
        file.writelines(f"{line}\n".encode() for line in lines)


def write_json(path: Path, data: Any) -> None:
    write_lines(path, [json.dumps(data, indent=2, allow_nan=False)])


def refuse_to_replace(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise OutputError(f"{path}: exists already; choose another name, or replace it with --overwrite")


def sync_folder(folder: Path) -> None:
    """Put a folder's entries on the disk: a file that is synced can still be lost with its name."""
    with suppress(OSError):  # Windows and some network file systems cannot, and commit their entries by themselves
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
