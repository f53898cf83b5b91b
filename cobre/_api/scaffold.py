"""Writes new folders: the bundled examples, and converted cases."""

import re
import shutil
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from cobre._errors import OutputError, UsageError, suggest
from cobre._files import writing

_EXAMPLES = Path(__file__).parents[1] / "_examples"
_TEMPLATE = ".template"


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """A scratch folder whose files move to `path` once all are written. Nothing already there is replaced."""
    with writing(path):
        path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".cobre-", dir=path) as scratch:
            yield Path(scratch)
            written = sorted(Path(scratch).iterdir(), key=lambda file: file.suffix == ".toml")
            if taken := [file.name for file in written if (path / file.name).exists()]:
                raise OutputError(f"{path}: already holds {', '.join(taken)}; choose a new or empty folder")
            for file in written:
                shutil.move(file, path / file.name)


def write_example(name: str, folder: Path) -> list[Path]:
    """In a file that ends in .template, and in its path, PACKAGE stands for a name made from the folder's."""
    known = [example.name for example in _EXAMPLES.iterdir() if example.is_dir()]
    if name not in known:
        raise UsageError(f"no example is called {name!r}; {suggest(name, known)}")
    package, written = _package_name(folder), []
    with new_folder(folder) as scratch:
        for source in sorted(path for path in (_EXAMPLES / name).rglob("*") if path.is_file()):
            relative = Path(
                str(source.relative_to(_EXAMPLES / name)).removesuffix(_TEMPLATE).replace("PACKAGE", package)
            )
            text = source.read_text(encoding="utf-8")
            (scratch / relative).parent.mkdir(parents=True, exist_ok=True)
            (scratch / relative).write_text(
                text.replace("PACKAGE", package) if source.suffix == _TEMPLATE else text, encoding="utf-8"
            )
            written.append(folder / relative)
    return written


def _package_name(folder: Path) -> str:
    """cobre_ and the folder's name, unless that would replace our own distribution or hide an installed package."""
    plain = unicodedata.normalize("NFKD", folder.resolve().name).encode("ascii", "ignore").decode().lower()
    word = re.sub(r"[^a-z0-9]+", "_", plain).strip("_").removeprefix("cobre_") or "plugin"
    taken = word in ("penalties", "python") or find_spec(f"cobre_{word}")
    return f"cobre_{word}_plugin" if taken else f"cobre_{word}"
