"""The HiGHS solver, through highspy."""

from collections.abc import Iterable, Mapping
from typing import Any

from cobre import LinearProgram, Session, Solver, hookimpl

__all__: list[str] = []


def _load(program: LinearProgram, options: Mapping[str, Any]) -> Session:
    from cobre_highs._session import HighsSession

    return HighsSession(program, options)


def _options() -> Iterable[str]:
    from cobre_highs._session import option_names

    return option_names()


@hookimpl
def cobre_solvers() -> list[Solver]:
    return [Solver("highs", _load, options=_options, default=True, help="HiGHS dual simplex, through highspy.")]
