"""Every error that we raise on purpose. Each reads as a message to a planner."""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cobre._findings import Finding

_FAULTS_SHOWN = 50
_CHOICES_SHOWN = 12
_ENTRY = re.compile(r".*?: \w+\[\d+\]")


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


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known name that `word` is likely a misspelling of."""
    choices = {name.casefold(): name for name in sorted(known)}
    near = difflib.get_close_matches(word.casefold()[:100], choices, n=1)
    return choices[near[0]] if near else None


def choose_from(known: Iterable[object]) -> str:
    """The cure that lists the first few choices."""
    if not (first := [str(choice) for choice in islice(known, _CHOICES_SHOWN + 1)]):
        return "there are none to choose from"
    return "choose from " + ", ".join(first[:_CHOICES_SHOWN]) + (", ..." if len(first) > _CHOICES_SHOWN else "")


def first_few(names: Sequence[str], shown: int) -> str:
    """As in "a, b, c and 4 more"."""
    return ", ".join(names[:shown]) + (f" and {len(names) - shown} more" if len(names) > shown else "")


def suggest(word: str, known: Iterable[str]) -> str:
    """The cure for a name that is not among `known`: the nearest one, or else the choices."""
    names = sorted(set(known))
    near = nearest(word, names)
    return choose_from(names) if near is None else f"did you mean {near!r}?"


def entry_of(place: str) -> str:
    """A place cut short after its entry in a list, as in "case.toml: hydros[2]"."""
    return match[0] if (match := _ENTRY.match(place)) else place


class Faults:
    """Gathers faults, so that one reading reports them all.

    `incomplete` says that some input was lost to a fault, so that whatever seems to be missing may have been there.
    """

    def __init__(self) -> None:
        self._messages: list[str] = []
        self.incomplete = False

    def __len__(self) -> int:
        return len(self._messages)

    def entries(self) -> set[str]:
        """The entries that have a fault so far."""
        return set(map(entry_of, self._messages))

    def lack(self, place: str, message: str) -> None:
        """Add a fault that says something is missing, unless an earlier fault may be the reason."""
        if not self.incomplete:
            self.add(place, message)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Like `gathering`, for a block in which any fault means that input was lost."""
        before = len(self)
        with self.gathering():
            yield
        self.incomplete |= len(self) > before

    def add(self, place: str, message: str) -> None:
        self._messages.append(f"{place}: {message}")

    def extend(self, messages: Iterable[str]) -> None:
        self._messages += messages

    @contextmanager
    def gathering(self, place: str = "") -> Iterator[None]:
        """Keep the faults of a CaseError raised inside, and go on after the block."""
        try:
            yield
        except CaseError as error:
            self.keep(error, place)

    def keep(self, error: CaseError, place: str = "") -> None:
        self._messages += [f"{place}: {fault}" if place else fault for fault in error.faults]

    def error(self) -> CaseError:
        return CaseError(*self._messages)

    def raise_any(self) -> None:
        if self._messages:
            raise self.error()
