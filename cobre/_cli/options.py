"""Arguments and flags that several commands share."""

import gc
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from cobre._errors import UsageError, suggest

if TYPE_CHECKING:
    from cobre._study.face import Study


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"


class Methods(StrEnum):
    SDDP = "sddp"
    EXTENSIVE = "extensive"


_CASE = "A TOML file, a folder with case.toml, a Cobre folder, or what a plugin reads."
Case = Annotated[Path, Argument(help=_CASE)]
CaseAmongFlags = Annotated[str, Argument(help=_CASE)]
PenaltyName = Annotated[str, Argument(metavar="PENALTY", help="A penalty's key; `cobre plugins` lists them.")]
Overlays = Annotated[list[Path] | None, Option("--with", metavar="FILE", help="An overlay. Repeatable; later wins.")]
Plugins = Annotated[list[Path] | None, Option("--plugin", metavar="FILE", help="A .py plugin to load. Repeatable.")]
Reader = Annotated[
    str | None, Option(metavar="NAME", help="Read the case with this reader; `cobre plugins` lists them.")
]
Output = Annotated[Format, Option("--format", help="How to print the result.")]
Rules = Annotated[str | None, Option(metavar="SET", help="A rule set's name, or a TOML file.")]
Solver = Annotated[str | None, Option(metavar="NAME", help="The LP solver; `cobre plugins` lists them.")]
Method = Annotated[Methods | None, Option(help="SDDP, or the whole scenario tree as one LP.")]
Iterations = Annotated[int | None, Option(min=1, metavar="N", help="The most SDDP iterations, in all.")]
Scenarios = Annotated[int | None, Option(min=0, metavar="N", help="Scenarios to simulate; 0 for no simulation.")]
Seed = Annotated[int | None, Option(min=0, metavar="N", help="The seed of every random draw.")]
Workers = Annotated[int | None, Option(min=1, metavar="N", help="Processes. By default, the cores of a large case.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier command wrote there.")]
Csv = Annotated[bool, Option("--csv", help="Write the tables as CSV too.")]
PolicyFolder = Annotated[Path, Option(metavar="DIR", help="The --out folder of the run that trained it.")]
TAKES_AN_ENTITY: dict[str, Any] = {
    "context_settings": {"allow_extra_args": True, "ignore_unknown_options": True},
    "epilog": "Name an entity by its kind, with its name or id: --hydro upper, --bus 2, --constraint gas-supply, ...",
}
StageNumber = Annotated[int, Option("--stage", min=0, metavar="N", help="Stages count from 0.")]


def entity_flags(words: Sequence[str]) -> tuple[dict[str, str | int | None], list[str]]:
    """The entity in `--KIND NAME` or `--KIND=NAME`, and the words that are no part of such a flag."""
    entity: dict[str, str | int | None] = {}
    others, rest = [], iter(words)
    for word in rest:
        if not word.startswith("--"):
            others.append(word)
            continue
        kind, joined, name = word.removeprefix("--").partition("=")
        kind = kind.replace("-", "_")
        entity[kind] = name if joined else next(rest, None)
    return entity, others


def require_kinds(entity: Mapping[str, object], kinds: Collection[str]) -> None:
    """The kinds are known only once the plugins are loaded."""
    for kind, name in entity.items():
        if kind not in kinds:
            cure = suggest(f"--{kind}", (f"--{known}" for known in kinds))
            raise UsageError(f"there is no flag --{kind}; for an entity, {cure}")
        if name is None:
            raise UsageError(f"--{kind} needs a name or an id; give one after it")


def amounts(flag: str, words: Sequence[str], example: str) -> list[float]:
    parts = [part for word in words for part in re.split(r"[,;\s]+", word) if part]
    if not parts or not all(re.fullmatch(r"(0|[1-9]\d*|(?=\.\d))(\.\d*)?([eE][+-]?\d{1,2})?", part) for part in parts):
        raise UsageError(
            f"{flag} {' '.join(words)}: give numbers of 0 or more, with no thousands separator, as in {example}"
        )
    return [float(part) for part in parts]


def passes(word: str | None) -> int | Literal["all"] | None:
    if word is None or word == "all":
        return None if word is None else "all"
    if not (word.isdecimal() and len(word) < 10):
        raise UsageError(f'--forward-passes {word}: give a whole number, or "all"')
    return int(word)


def storages(flags: Sequence[str]) -> dict[str | int, list[float]]:
    """Each hydro's storages, from flags such as `upper=50,100`."""
    found: dict[str | int, list[float]] = {}
    for flag in flags:
        name, _, values = flag.rpartition("=")
        if not name or name in found:
            raise UsageError(f"--storage {flag}: name each hydro once, as in --storage upper=50,100")
        found[name] = amounts(f"--storage {name}=", [values], "50,100.5")
    return found


def load_case(case: Path, overlays: list[Path] | None, plugins: list[Path] | None, reader: str | None) -> "Study":
    from cobre._api.loading import load

    with _making_lasting_objects():
        return load(case, overlays=overlays or (), plugins=plugins or (), reader=reader)


@contextmanager
def _making_lasting_objects() -> Iterator[None]:
    """A large case is a million small objects and little garbage, so they join the oldest generation unsearched."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.unfreeze()
        gc.enable()
