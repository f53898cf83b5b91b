"""Users' constraints: their expressions with the parameters put in, and their bounds as arrays."""

from collections.abc import Callable, Sequence
from math import inf, prod

import numpy as np
from attrs import frozen

from cobre._case.entities import Constraint, Parameter
from cobre._case.grids import as_grid
from cobre._case.model import Case
from cobre._errors import CaseError, Faults, suggest
from cobre._limits import TERM_CELLS
from cobre._study.parser import Parser, Spot, Sum
from cobre._types import Floats


def check_syntax(case: Case, faults: Faults) -> None:
    """The faults that expressions show by themselves, for a case too faulty to bind them to."""
    records: list[Constraint | Parameter] = [*case.constraints, *case.parameters]
    for record in records:
        if record.expression:
            with faults.gathering():
                Parser(record.expression, f"{record.origin}.expression", lambda *_: Sum(np.empty(0))).relation()


@frozen(eq=False)
class Formulas:
    """Each constraint's sum of terms, and its (stages, blocks, constraints) bounds on them."""

    sums: tuple[Sum, ...]
    lower: Floats
    upper: Floats

    @property
    def largest_coefficients(self) -> Floats:
        return np.array([max((np.max(np.abs(c)) for c, _ in whole.terms), default=0.0) for whole in self.sums])


def parse_formulas(
    constraints: Sequence[Constraint],
    parameters: Sequence[Parameter],
    computed: Callable[[Parameter], Floats],
    hours: Floats,
    faults: Faults,
) -> Formulas:
    reader = _Reader(parameters, computed, hours.shape)
    sums = [Sum()] * len(constraints)
    lower, upper = (np.full((*hours.shape, len(constraints)), end) for end in (-inf, inf))
    terms = 0
    for position, constraint in enumerate(constraints):
        with faults.gathering():
            sums[position], lower[..., position], upper[..., position] = reader.constraint(constraint)
        terms += len(sums[position].terms)
        TERM_CELLS.check(terms * hours.size, constraint.origin)
    for parameter in parameters:
        if parameter.expression is not None:
            with faults.gathering():
                reader.meaning(parameter.name, Spot(parameter.origin, parameter.expression, 0), 0)
    return Formulas(tuple(sums), lower, upper)


class _Reader:
    """Parses expressions, and works out each @parameter once."""

    def __init__(
        self, parameters: Sequence[Parameter], computed: Callable[[Parameter], Floats], shape: tuple[int, ...]
    ) -> None:
        self._parameters = {parameter.name: parameter for parameter in parameters}
        self._computed = computed
        self._shape = shape[0], shape[1]
        self._meanings: dict[str, Sum | None] = {}

    def constraint(self, constraint: Constraint) -> tuple[Sum, Floats, Floats]:
        whole, operator = self._parse(constraint.expression, constraint.origin, 0)
        return whole, *self._limits(constraint, whole, operator)

    def _parse(self, text: str, origin: str, depth: int) -> tuple[Sum, str | None]:
        return Parser(text, f"{origin}.expression", self.meaning, depth, prod(self._shape)).relation()

    def _limits(self, constraint: Constraint, whole: Sum, operator: str | None) -> tuple[Floats, Floats]:
        """The bounds on the variable terms. A relation's constant goes to its own side, on top of any bound there."""
        if not whole.terms:
            raise CaseError(f"{constraint.origin}.expression: holds no variable; name one, as in name(entity)")
        unbounded = (constraint.lower, constraint.upper) == (-inf, inf)
        if unbounded and operator is None and constraint.stages != ():
            raise CaseError(f"{constraint.origin}: has no bound; give lower, upper or both")
        active = np.zeros(self._shape, dtype=bool)
        stages = range(self._shape[0]) if constraint.stages is None else constraint.stages
        active[np.ix_(stages, constraint.blocks or range(self._shape[1]))] = True
        ends = []
        for given, none, own in ((constraint.lower, -inf, ">="), (constraint.upper, inf, "<=")):
            related = operator in (own, "==")
            end = as_grid(0.0 if related and given == none else given, *self._shape)
            ends.append(np.where(active, end - whole.constant if related or operator is None else end, none))
        if len(crossed := np.argwhere(ends[0] > ends[1])):
            at = tuple(crossed[0])
            raise CaseError(
                f"{constraint.origin}: in stage {at[0]} its variables must add up to at least {ends[0][at]:g} "
                f"and at most {ends[1][at]:g}; lower one bound or raise the other"
            )
        return ends[0], ends[1]

    def meaning(self, name: str, spot: Spot, depth: int) -> Sum:
        if name not in self._parameters:
            spot.fail(f"no parameter is called {name!r}; {suggest(name, self._parameters)}")
        if name not in self._meanings:
            self._meanings[name] = None
            try:
                self._meanings[name] = self._evaluate(self._parameters[name], depth)
            except CaseError:
                del self._meanings[name]
                raise
        return self._meanings[name] or spot.fail(f"@{name} is defined in terms of itself; break the cycle")

    def _evaluate(self, parameter: Parameter, depth: int) -> Sum:
        if parameter.computed is not None:
            return Sum(self._computed(parameter)[:, None])
        if parameter.expression is None:
            value = parameter.value
            return Sum(as_grid(value, *self._shape) if isinstance(value, tuple) else value or 0.0)
        whole, operator = self._parse(parameter.expression, parameter.origin, depth)
        if operator:
            raise CaseError(f"{parameter.origin}.expression: cannot hold {operator}; put that in a constraint")
        return whole
