"""Priced, always-feasible hydrothermal planning.

The names in `__all__`, and `cobre.testing`, are the public API. They load on first use, so that the command line
starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cobre._namesake import warn_if_both_installed

if TYPE_CHECKING:
    from cobre._errors import (
        BusinessRuleViolation,
        CaseError,
        CobreError,
        OutputError,
        PluginError,
        RuleViolation,
        SolveError,
        UsageError,
    )
    from cobre._lp.algebra import Expression
    from cobre._lp.program import Basis, LinearProgram, Session, Solution, Status
    from cobre._lp.stage import Stage
    from cobre._plugins.declarations import Category, Family, Penalty, Solver
    from cobre._plugins.hooks import hookimpl
    from cobre._plugins.rules import Breach, Finding, Rule, RuleSet
    from cobre._results.results import Results
    from cobre._run import run, simulate
    from cobre._study.checking import check
    from cobre._study.entities import Entities
    from cobre._study.explaining import Explanation, explain
    from cobre._study.study import Study, load
    from cobre._types import HM3_PER_M3S_HOUR

_HOMES = {
    "_errors": "BusinessRuleViolation CaseError CobreError OutputError PluginError RuleViolation SolveError UsageError",
    "_lp.algebra": "Expression",
    "_lp.program": "Basis LinearProgram Session Solution Status",
    "_lp.stage": "Stage",
    "_plugins.declarations": "Category Family Penalty Solver",
    "_plugins.hooks": "hookimpl",
    "_plugins.rules": "Breach Finding Rule RuleSet",
    "_results.results": "Results",
    "_run": "run simulate",
    "_study.checking": "check",
    "_study.entities": "Entities",
    "_study.explaining": "Explanation explain",
    "_study.study": "Study load",
    "_types": "HM3_PER_M3S_HOUR",
}

__all__ = [
    "HM3_PER_M3S_HOUR",
    "Basis",
    "Breach",
    "BusinessRuleViolation",
    "CaseError",
    "Category",
    "CobreError",
    "Entities",
    "Explanation",
    "Expression",
    "Family",
    "Finding",
    "LinearProgram",
    "OutputError",
    "Penalty",
    "PluginError",
    "Results",
    "Rule",
    "RuleSet",
    "RuleViolation",
    "Session",
    "Solution",
    "SolveError",
    "Solver",
    "Stage",
    "Status",
    "Study",
    "UsageError",
    "check",
    "explain",
    "hookimpl",
    "load",
    "run",
    "simulate",
]

warn_if_both_installed()

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names.split():
                return globals().setdefault(name, getattr(import_module(f"cobre.{module}"), name))
        raise AttributeError(f"module 'cobre' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
