"""The reader of Cobre folders."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cobre import Reader, Reading, hookimpl

__all__: list[str] = []


def _recognises(path: Path) -> bool:
    return any((path / name).is_file() for name in ("config.json", "stages.json"))


def _reader(name: str, version: str | None) -> Reader:
    def read(reading: Reading) -> Mapping[str, Any]:
        """A Cobre folder with config.json."""
        from cobre_folders._case import read_folder  # here, since a TOML case never needs its many classes

        return read_folder(reading, version)

    return Reader(name, _recognises if version is None else lambda _: False, read)


@hookimpl
def cobre_readers() -> list[Reader]:
    """The first tells the version by itself. The others are used only when they are named."""
    return [_reader("cobre", None), *(_reader(f"cobre-{version}", version) for version in ("0.18", "0.19"))]
