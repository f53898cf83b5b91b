"""The LP solvers of OR-Tools: GLOP, CLP and PDLP."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from cobre import LinearProgram, PluginError, Session, Solver, hookimpl

__all__: list[str] = []


@contextmanager
def _naming_a_clash() -> Iterator[None]:
    """Both packages bring a HiGHS library. Where the two have one name, the second package gets the wrong one."""
    try:
        yield
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError) or "highspy" not in sys.modules:
            raise
        raise PluginError(
            f"ortools {version('ortools')} cannot be loaded into a process that has highspy {version('highspy')}; "
            "run `pip install --upgrade highspy ortools`, or use only one of them in a process"
        ) from None


def _load(program: LinearProgram, options: Mapping[str, Any]) -> Session:
    with _naming_a_clash():
        from cobre_ortools._algorithms import open_session

    return open_session(program, options)


def _options() -> Iterable[str]:
    with _naming_a_clash():
        from cobre_ortools._algorithms import option_names

    return option_names()


@hookimpl
def cobre_solvers() -> list[Solver]:
    return [
        Solver("ortools", _load, options=_options, help="OR-Tools: `algorithm` picks glop (the default), clp or pdlp.")
    ]
