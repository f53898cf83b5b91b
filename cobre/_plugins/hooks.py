"""The hooks. A plugin is a module that implements any of them with `@cobre.hookimpl`.

Each hook takes no argument and returns a list of named objects. Names must be unique among all
plugins, and nothing depends on the order in which plugins load.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from cobre._build.family import Family
    from cobre._build.measures import RiskMeasure
    from cobre._case.kinds import Kind
    from cobre._case.readers import Reader
    from cobre._lp.program import Solver
    from cobre._penalty import Penalty
    from cobre._plugins.rules import Rule, RuleSet

hookimpl = pluggy.HookimplMarker("cobre")
_hookspec = pluggy.HookspecMarker("cobre")


@_hookspec
def cobre_penalties() -> Sequence["Penalty"]:
    """Prices. Each gets a TOML key, the cascade, `explain` and a term in the cost breakdown."""
    return []


@_hookspec
def cobre_rules() -> Sequence["Rule | RuleSet"]:
    """Checks on a study or on its results, and named sets of severities."""
    return []


@_hookspec
def cobre_families() -> Sequence["Family"]:
    """Functions that add variables, limits and states to each stage LP."""
    return []


@_hookspec
def cobre_solvers() -> Sequence["Solver"]:
    """LP solvers. Import the library inside `Solver.load`, so that listing plugins stays quick."""
    return []


@_hookspec
def cobre_kinds() -> Sequence["Kind"]:
    """Kinds of entity. Each gets its TOML array, tables, input checks, prices and result tables."""
    return []


@_hookspec
def cobre_readers() -> Sequence["Reader"]:
    """Other formats of case."""
    return []


@_hookspec
def cobre_risk_measures() -> Sequence["RiskMeasure"]:
    """Ways to weigh a stage's outcomes."""
    return []
