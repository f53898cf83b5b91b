"""The GLOP solver of OR-Tools."""

from collections.abc import Iterable, Mapping
from typing import Any

from cobre import LinearProgram, Session, Solver, hookimpl

__all__: list[str] = []


def _load(program: LinearProgram, options: Mapping[str, Any]) -> Session:
    from cobre_ortools._session import GlopSession

    return GlopSession(program, options)


def _options() -> Iterable[str]:
    from ortools.glop.parameters_pb2 import GlopParameters

    return list(GlopParameters.DESCRIPTOR.fields_by_name)


@hookimpl
def cobre_solvers() -> list[Solver]:
    return [Solver("ortools", _load, options=_options, help="GLOP, the simplex solver of OR-Tools.")]
