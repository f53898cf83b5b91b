"""Parses the linear expressions of users' constraints.

relation = sum [("<=" | ">=" | "==") sum]
sum      = product {("+" | "-") product}
product  = factor {("*" | "/") factor}
factor   = {"+" | "-"} (number | "@" name | call | "sum(" set "," sum ")" | "(" sum ")")
call     = name ["(" arguments ")"]
set      = (kind | group) ["(" key "=" value {"," key "=" value} ")"]

A total may also have the factor "total(" sum ")".
Inside "sum(", and in a constraint with for_each, the name of the kind stands for each entity in turn.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, NoReturn, Protocol, TypeAlias

import numpy as np
from attrs import frozen

from cobre._case.fields import Ref
from cobre._case.scalars import LARGEST
from cobre._errors import CaseError
from cobre._limits import EXPRESSION_DEPTH, EXPRESSION_LENGTH, EXPRESSION_TERMS, TERM_CELLS
from cobre._types import Floats

Number: TypeAlias = float | Floats
"""A number, or one for each stage and block."""

_SPACE = re.compile(r"\s*")
_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.A)
_NAME = re.compile(r"[^\W\d]\w*(?:\.[^\W\d]\w*)?")
_SUM = re.compile(r"sum\s*\(")
_TOTAL = re.compile(r"total\s*\(")
_RATE_KEY = re.compile(r"(?!.*_per_).*_(mw|m3s)")
_SET = re.compile(r"[^,()]+")
_PARAMETER = re.compile(r"@(\w+)")
_RELATION = re.compile("<=|>=|==")
_KEYWORD = re.compile(r"([a-z_][a-z0-9_]*)\s*=\s*")
_ARGUMENT = re.compile(r""""([^"]*)"|'([^']*)'|([^,()]+)""")
_CURES = {
    "": "join terms with + or -, and write 2 * x for a product",
    ",": "write numbers with a decimal point, and no thousands separator",
    ")": "no bracket is open here, so remove it",
    **dict.fromkeys("<>=≤≥", "write one relation, as <=, >= or ==; for a range, give lower and upper"),
}
_ID = re.compile(r"\d{1,18}", re.A)


class Spot(NamedTuple):
    """A position in an expression, to point an error at."""

    place: str
    text: str
    offset: int

    def fail(self, message: str) -> NoReturn:
        start = max(0, self.offset - 40)
        excerpt = re.sub(r"\s", " ", self.text[start : self.offset + 40])
        pointer = " " * (self.offset - start) + "^"
        raise CaseError(f"{self.place}, column {self.offset + 1}: {message}\n    {excerpt}\n    {pointer}")


class Member(NamedTuple):
    """The entity that the name of a kind stands for."""

    kind: str
    position: int


Argument: TypeAlias = Ref | Member


class Call(NamedTuple):
    """A variable, a key or a set, with its arguments, each with its spot. Positional ones have the keyword ""."""

    name: str
    spot: Spot
    arguments: tuple[tuple[str, Argument, Spot], ...]


@frozen(eq=False)
class Sum:
    constant: Number = 0.0
    terms: tuple[tuple[Number, Call], ...] = ()

    def times(self, factor: Number) -> "Sum":
        return Sum(self.constant * factor, tuple((coefficient * factor, call) for coefficient, call in self.terms))


class Meanings(Protocol):
    """What the names in an expression stand for."""

    def parameter(self, name: str, spot: Spot, depth: int) -> Sum: ...

    def key(self, call: Call) -> Sum | None:
        """The value of an entity's key. None if the call names no key, and so is of a variable."""

    def members(self, call: Call) -> Sequence[Member]: ...

    def follow(self, member: Member, key: str, spot: Spot) -> Member:
        """The entity that one of a member's keys refers to."""

    @property
    def blind(self) -> "Meanings":
        """Meanings that look nothing up, to check the form of an expression alone."""


class Parser:
    """`cells` is the number of stages x blocks, for each of which a term may need a coefficient.

    `scope` has the entity that each kind's name stands for. `used` gathers those that the text names.
    `over_period` is given for a total, and is what `total(...)` does to a rate: add it up over the hours that count.
    """

    def __init__(
        self,
        text: str,
        place: str,
        meanings: Meanings,
        depth: int = 0,
        cells: int = 1,
        scope: Member | None = None,
        over_period: Callable[[Number], Floats] | None = None,
    ) -> None:
        EXPRESSION_LENGTH.check(len(text), place)
        self._text, self._place, self._meanings, self._depth, self._cells = text, place, meanings, depth, cells
        self._scope: Mapping[str, Member] = {scope.kind: scope} if scope else {}
        self._offset = self._rounds = 0
        self._over_period = over_period
        self.used: set[str] = set()
        self.summed_nothing = False

    def whole_set(self) -> Sequence[Member]:
        """For a text that is a set and nothing else."""
        members = self._meanings.members(self._set())
        if mark := self._peek():
            self._spot().fail(f"unexpected {mark!r}; give one kind or group, or a list of names")
        return members

    def relation(self) -> tuple[Sum, str | None]:
        """The left side less the right, and the operator between them if there is one."""
        with np.errstate(all="ignore"):
            whole = self._sum()
            operator = self._match(_RELATION)
            if operator:
                right = self._sum().times(-1.0)
                whole = Sum(whole.constant + right.constant, whole.terms + right.terms)
        if mark := self._peek():
            self._spot().fail(f"unexpected {mark!r}; {_CURES.get(mark, _CURES[''])}")
        if not all(np.all(np.abs(number) < LARGEST) for number in (whole.constant, *(c for c, _ in whole.terms))):
            Spot(self._place, self._text, 0).fail("a number here is too large; keep each below 1e18")
        return whole, operator[0] if operator else None

    def _sum(self) -> Sum:
        self._depth += 1
        EXPRESSION_DEPTH.check(self._depth, self._place)
        first = self._product()
        constant, terms = first.constant, list(first.terms)
        while self._peek() in ("+", "-"):
            part = self._product()
            constant = constant + part.constant
            terms += part.terms
            EXPRESSION_TERMS.check(len(terms), self._place)
            TERM_CELLS.check(len(terms) * self._cells, self._place)
        self._depth -= 1
        return Sum(constant, tuple(terms))

    def _product(self) -> Sum:
        scale: Number = 1.0
        linear = None
        operator, spot = "*", self._spot()
        while True:
            factor = self._factor()
            if factor.terms and (linear is not None or operator == "/"):
                spot.fail("this is not linear; multiply or divide a variable by numbers only")
            if factor.terms:
                linear = factor
            elif operator == "/" and not np.all(factor.constant):
                spot.fail("division by zero; change the divisor")
            else:
                scale = scale * factor.constant if operator == "*" else scale / factor.constant
            operator, spot = self._peek(), self._spot()
            if operator not in ("*", "/"):
                return Sum(scale) if linear is None else linear.times(scale)
            self._offset += 1

    def _factor(self) -> Sum:
        sign = 1.0
        while (mark := self._peek()) in ("+", "-"):
            sign = -sign if mark == "-" else sign
            self._offset += 1
        spot = self._spot()
        if number := self._match(_NUMBER):
            return Sum(sign * float(number[0]))
        if name := self._match(_PARAMETER):
            return self._meanings.parameter(name[1], spot, self._depth).times(sign)
        if self._match(_SUM):
            return self._over_set().times(sign)
        if self._over_period and self._match(_TOTAL):
            return self._total(self._over_period, spot).times(sign)
        if name := self._match(_NAME):
            call = Call(name[0], spot, self._arguments() if self._take("(") else ())
            value = self._meanings.key(call)
            if value and self._over_period and _RATE_KEY.fullmatch(call.name):
                spot.fail(
                    f"this key is a rate, and a total is an amount; write total({call.name}(...)) to count its hours"
                )
            return (value or Sum(0.0, ((1.0, call),))).times(sign)
        if not self._take("("):
            spot.fail("expected a number, a variable such as name(entity), an @parameter or a bracket")
        inner = self._sum()
        if not self._take(")"):
            self._spot().fail("expected ')'; close the bracket")
        return inner.times(sign)

    def _total(self, over_period: Callable[[Number], Floats], spot: Spot) -> Sum:
        self._over_period = None
        rate = self._sum()
        self._over_period = over_period
        if rate.terms or not self._take(")"):
            spot.fail("total(...) takes keys and numbers; write variables outside it, where they are added up already")
        return Sum(over_period(rate.constant)) if np.size(rate.constant) else rate

    def _set(self) -> Call:
        spot = self._spot()
        if not (name := self._match(_SET)):
            spot.fail("expected a kind of entity, such as hydro, or a group")
        return Call(name[0].strip(), spot, self._arguments() if self._take("(") else ())

    def _over_set(self) -> Sum:
        """The rest of `sum(SET, EXPRESSION)`. The expression is read once for each member."""
        chosen = self._set()
        if not self._take(","):
            chosen.spot.fail("name a kind or a group first, as in sum(hydro, hydro_storage(hydro))")
        members = self._meanings.members(chosen)
        start, outer, meanings, used_outside = self._offset, self._scope, self._meanings, self.used
        self.used, constant, terms = set(), Sum().constant, list(Sum().terms)
        for member in members:
            self._offset, self._scope = start, {**outer, member.kind: member}
            part = self._sum()
            constant, self._rounds = constant + part.constant, self._rounds + 1
            terms += part.terms
            EXPRESSION_TERMS.check(max(len(terms), self._rounds), self._place)
            TERM_CELLS.check(len(terms) * self._cells, self._place)
        if not members:
            self._meanings, self.summed_nothing = meanings.blind, True
            self._sum()
        elif members[0].kind not in self.used:
            chosen.spot.fail(
                f"the sum never uses the word {members[0].kind}; write it where each entity's name would go"
            )
        self._scope, self._meanings = outer, meanings
        self.used = used_outside | (self.used - {member.kind for member in members[:1]})
        if not self._take(")"):
            self._spot().fail("expected ')'; close the sum")
        return Sum(constant, tuple(terms))

    def _bare(self, word: str, spot: Spot) -> Argument:
        """A word without quotes: an id, a kind in scope, a reference from that as in `hydro.bus`, or a name."""
        kind, *keys = word.split(".")
        if kind not in self._scope:
            return int(word) if _ID.fullmatch(word) else word
        self.used.add(kind)
        member = self._scope[kind]
        for key in keys:
            member = self._meanings.follow(member, key, spot)
        return member

    def _arguments(self) -> tuple[tuple[str, Argument, Spot], ...]:
        arguments: list[tuple[str, Argument, Spot]] = []
        while not self._take(")"):
            if arguments and not self._take(","):
                self._spot().fail("expected ',' or ')'; put quotes round a name that holds brackets or commas")
            keyword, spot = self._match(_KEYWORD), self._spot()
            if not (word := self._match(_ARGUMENT)):
                spot.fail("expected a name or an id, then ')'")
            text = word[word.lastindex or 0].strip()
            arguments.append((keyword[1] if keyword else "", self._bare(text, spot) if word[3] else text, spot))
        return tuple(arguments)

    def _peek(self) -> str:
        self._offset = _SPACE.match(self._text, self._offset).end()  # type: ignore[union-attr]
        return self._text[self._offset : self._offset + 1]

    def _spot(self) -> Spot:
        self._peek()
        return Spot(self._place, self._text, self._offset)

    def _take(self, mark: str) -> bool:
        found = self._peek() == mark
        self._offset += found
        return found

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        self._peek()
        if match := pattern.match(self._text, self._offset):
            self._offset = match.end()
        return match
