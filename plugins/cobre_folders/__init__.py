"""The reader of Cobre folders."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cobre import Reader, Reading, hookimpl

__all__: list[str] = []


def _recognises(path: Path) -> bool:
    return any((path / name).is_file() for name in ("config.json", "stages.json"))


def _read(reading: Reading) -> Mapping[str, Any]:
    """A Cobre folder with config.json."""
    from cobre_folders._case import read_folder  # here, since a TOML case never needs its many classes

    return read_folder(reading)


@hookimpl
def cobre_readers() -> list[Reader]:
    return [Reader("cobre", _recognises, _read)]
