"""Arguments and flags that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"


class Methods(StrEnum):
    SDDP = "sddp"
    EXTENSIVE = "extensive"


Case = Annotated[Path, Argument(help="A TOML file, a folder with case.toml, or a Cobre 0.18 folder.")]
PenaltyName = Annotated[str, Argument(metavar="PENALTY", help="A penalty's key; `cobre plugins` lists them.")]
Overlays = Annotated[list[Path] | None, Option("--with", metavar="FILE", help="An overlay. Repeatable; later wins.")]
Plugins = Annotated[list[Path] | None, Option("--plugin", metavar="FILE", help="A .py plugin to load. Repeatable.")]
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
StageNumber = Annotated[int, Option("--stage", min=0, metavar="N", help="Stages count from 0.")]
Entity = Annotated[str | None, Option(metavar="NAME", help="A name or an id.", rich_help_panel="Which entity")]
