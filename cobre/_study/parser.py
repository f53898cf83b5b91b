"""Parses the linear expressions of users' constraints.

relation = sum [("<=" | ">=" | "==") sum]
sum      = product {("+" | "-") product}
product  = factor {("*" | "/") factor}
factor   = {"+" | "-"} (number | "@" name | name ["(" arguments ")"] | "(" sum ")")
"""

import re
from collections.abc import Callable
from typing import NamedTuple, NoReturn, TypeAlias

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
_NAME = re.compile(r"[^\W\d]\w*")
_PARAMETER = re.compile(r"@(\w+)")
_RELATION = re.compile("<=|>=|==")
_KEYWORD = re.compile(r"([a-z_]+)\s*=\s*")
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


class Call(NamedTuple):
    """A variable with its arguments, each with its spot. Positional ones have the keyword ""."""

    name: str
    spot: Spot
    arguments: tuple[tuple[str, Ref, Spot], ...]


@frozen(eq=False)
class Sum:
    constant: Number = 0.0
    terms: tuple[tuple[Number, Call], ...] = ()

    def times(self, factor: Number) -> "Sum":
        return Sum(self.constant * factor, tuple((coefficient * factor, call) for coefficient, call in self.terms))


class Parser:
    """`parameter` gives what an @name stands for; it gets the name, its spot and the nesting depth so far.

    `cells` is the number of stages x blocks, for each of which a term may need a coefficient.
    """

    def __init__(
        self, text: str, place: str, parameter: Callable[[str, Spot, int], Sum], depth: int = 0, cells: int = 1
    ) -> None:
        EXPRESSION_LENGTH.check(len(text), place)
        self._text, self._place, self._parameter, self._depth, self._cells = text, place, parameter, depth, cells
        self._offset = 0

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
            return self._parameter(name[1], spot, self._depth).times(sign)
        if name := self._match(_NAME):
            return Sum(0.0, ((sign, Call(name[0], spot, self._arguments() if self._take("(") else ())),))
        if not self._take("("):
            spot.fail("expected a number, a variable such as name(entity), an @parameter or a bracket")
        inner = self._sum()
        if not self._take(")"):
            self._spot().fail("expected ')'; close the bracket")
        return inner.times(sign)

    def _arguments(self) -> tuple[tuple[str, Ref, Spot], ...]:
        arguments: list[tuple[str, Ref, Spot]] = []
        while not self._take(")"):
            if arguments and not self._take(","):
                self._spot().fail("expected ',' or ')'; put quotes round a name that holds brackets or commas")
            keyword, spot = self._match(_KEYWORD), self._spot()
            if not (word := self._match(_ARGUMENT)):
                spot.fail("expected a name or an id, then ')'")
            text = word[word.lastindex or 0].strip()
            arguments.append(
                (keyword[1] if keyword else "", int(text) if word[3] and _ID.fullmatch(text) else text, spot)
            )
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
