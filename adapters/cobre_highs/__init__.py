"""The HiGHS solver, through highspy."""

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
        if isinstance(error, ModuleNotFoundError) or "ortools" not in sys.modules:
            raise
        raise PluginError(
            f"highspy {version('highspy')} cannot be loaded into a process that has ortools {version('ortools')}; "
            "run `pip install --upgrade highspy ortools`, or use only one of them in a process"
        ) from None


def _load(program: LinearProgram, options: Mapping[str, Any]) -> Session:
    with _naming_a_clash():
        from cobre_highs._session import HighsSession

    return HighsSession(program, options)


def _options() -> Iterable[str]:
    with _naming_a_clash():
        from cobre_highs._session import option_names

    return option_names()


@hookimpl
def cobre_solvers() -> list[Solver]:
    return [Solver("highs", _load, options=_options, default=True, help="HiGHS dual simplex, through highspy.")]
