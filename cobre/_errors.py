"""Every error that we raise on purpose. Each reads as a message to a planner."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cobre._plugins.rules import Finding

_FAULTS_SHOWN = 50


class CobreError(Exception):
    """The base of our errors."""

    exit_status = 1


class CaseError(CobreError):
    """Bad input. Each of `faults` gives the file, the place and the cure."""

    def __init__(self, *faults: str) -> None:
        self.faults = tuple(dict.fromkeys(faults))
        super().__init__(*self.faults)

    def __str__(self) -> str:
        hidden = len(self.faults) - _FAULTS_SHOWN
        return "\n".join([*self.faults[:_FAULTS_SHOWN], *([f"... and {hidden} more faults"] if hidden > 0 else [])])


class PluginError(CobreError):
    """A plugin is missing, broken or at odds with another."""


class UsageError(CobreError):
    """An argument names something that does not exist, or is out of range."""

    exit_status = 2


class OutputError(CobreError):
    """Results cannot be written, or a folder does not hold the results asked for."""


class RuleViolation(CobreError):
    """Rules of severity `error` fired. `findings` holds the warnings too."""

    def __init__(self, findings: Sequence["Finding"]) -> None:
        super().__init__("\n".join(f"{f.rule}: {f.message}" for f in findings if f.severity == "error"))
        self.findings = tuple(findings)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.findings,)


class BusinessRuleViolation(RuleViolation):
    """The case asks for something that can never happen, such as a fill too slow to reach the dead volume."""


class SolveError(CobreError):
    """An LP could not be solved, or a worker was lost."""

    exit_status = 3


def suggest(word: str, known: Iterable[str]) -> str:
    """The cure for a name that is not among `known`: the nearest one, or else the choices."""
    choices = {name.casefold(): name for name in sorted(known)}
    if near := difflib.get_close_matches(word.casefold()[:100], choices, n=1):
        return f"did you mean {choices[near[0]]!r}?"
    if not choices:
        return "there are none to choose from"
    return "choose from " + ", ".join(list(choices.values())[:12]) + (", ..." if len(choices) > 12 else "")


class Faults:
    """Gathers faults, so that one reading reports them all."""

    def __init__(self) -> None:
        self._messages: list[str] = []

    def __bool__(self) -> bool:
        return bool(self._messages)

    def add(self, place: str, message: str) -> None:
        self._messages.append(f"{place}: {message}")

    @contextmanager
    def gathering(self, place: str = "") -> Iterator[None]:
        """Keep the faults of a CaseError raised inside, and go on after the block."""
        try:
            yield
        except CaseError as error:
            self._messages += [f"{place}: {fault}" if place else fault for fault in error.faults]

    def raise_any(self) -> None:
        if self._messages:
            raise CaseError(*self._messages)
