"""Users' constraints: their expressions bound to parameters, variables and entities, and their bounds as arrays."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from math import inf, prod

import numpy as np
from attrs import frozen

from cobre._case.entities import Constraint, Parameter
from cobre._case.fields import Ref
from cobre._case.grids import as_grid
from cobre._case.model import PLURALS, Case
from cobre._errors import CaseError, Faults, suggest
from cobre._limits import TERM_CELLS
from cobre._lp.draft import Variable
from cobre._plugins.declarations import SYSTEM
from cobre._study.entities import Entities
from cobre._study.parser import Call, Parser, Spot, Sum
from cobre._types import Floats, Ints

_ENDS = ("source_bus", "target_bus")


@frozen(eq=False)
class Terms:
    """Every use of one variable in the user's constraints.

    Use i adds `coefficients[:, i]` times `stage[variable][entities[i]]` to constraint `constraints[i]`.
    If `block` is given, it means that block's value; if not, each block's own.
    """

    variable: str
    block: int | None
    constraints: Ints
    entities: Ints
    coefficients: Floats


def check_syntax(case: Case, faults: Faults) -> None:
    """The faults that expressions show by themselves, for a case too faulty to bind them to."""
    records: list[Constraint | Parameter] = [*case.constraints, *case.parameters]
    for record in records:
        if record.expression:
            with faults.gathering():
                Parser(record.expression, f"{record.origin}.expression", lambda *_: Sum(np.empty(0))).relation()


class Formulas:
    def __init__(
        self,
        entities: Mapping[str, Entities],
        parameters: Sequence[Parameter],
        computed: Callable[[Parameter], Floats],
        hours: Floats,
        faults: Faults,
    ) -> None:
        self._entities = entities
        self._parameters = {parameter.name: parameter for parameter in parameters}
        self._computed = computed
        self._shape = stages, blocks = hours.shape
        self._meanings: dict[str, Sum | None] = {}
        self._bound: list[Terms] | None = None
        constraints = entities["constraint"]
        self._sums = [Sum()] * len(constraints)
        lower, upper = (np.full((stages, blocks, len(constraints)), end) for end in (-inf, inf))
        terms = 0
        for position, constraint in enumerate(constraints.records):
            with faults.gathering():
                whole, operator = self._parse(constraint.expression, constraint.origin, 0)
                lower[..., position], upper[..., position] = self._limits(constraint, whole, operator)
                self._sums[position] = whole
            terms += len(self._sums[position].terms)
            TERM_CELLS.check(terms * hours.size, constraint.origin)
        for parameter in parameters:
            if parameter.expression is not None:
                with faults.gathering():
                    self._meaning(parameter.name, Spot(parameter.origin, parameter.expression, 0), 0)
        constraints._set("lower", lower)
        constraints._set("upper", upper)
        self._active = (np.isfinite(lower) | np.isfinite(upper)) & (hours > 0)[..., None]
        largest = np.array([max((np.max(np.abs(c)) for c, _ in s.terms), default=0.0) for s in self._sums])
        constraints._set("largest_coefficient", largest)

    def terms(self, stage: int, blocks: int, variables: Mapping[str, Variable]) -> list[Terms]:
        if self._bound is None:
            self._bound = self._bind(variables)
        found = []
        for t in self._bound:
            axis = variables[t.variable].expression._axis if t.variable in variables else None
            if axis is not None and (t.block is None or t.block < blocks):
                slots = np.full(max(t.entities.max(), axis.members.max(initial=0)) + 1, -1)
                slots[axis.members] = np.arange(len(axis.members))
                has = slots[t.entities] >= 0  # an entity that lacks the variable in this stage adds nothing
                coefficients = t.coefficients[stage, :blocks][:, has]
                found.append(Terms(t.variable, t.block, t.constraints[has], slots[t.entities[has]], coefficients))
        return found

    def _parse(self, text: str, origin: str, depth: int) -> tuple[Sum, str | None]:
        return Parser(text, f"{origin}.expression", self._meaning, depth, prod(self._shape)).relation()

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

    def _meaning(self, name: str, spot: Spot, depth: int) -> Sum:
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

    def _bind(self, variables: Mapping[str, Variable]) -> list[Terms]:
        """A variable answers to its name, and to its name behind its kind, as in `hydro_storage`."""
        kinds = {
            name: variable.expression._axis.kind for name, variable in variables.items() if variable.expression._axis
        }
        spellings = {f"{kind}_{name}": name for name, kind in kinds.items() if not name.startswith(kind)}
        spellings |= {name: name for name in kinds}
        uses: dict[tuple[str, int | None], dict[tuple[int, int], Floats]] = defaultdict(dict)
        faults = Faults()
        for position, whole in enumerate(self._sums):
            for coefficient, call in whole.terms:
                with faults.gathering():
                    if call.name not in spellings:
                        call.spot.fail(f"no variable is called {call.name!r}; {suggest(call.name, spellings)}")
                    name = spellings[call.name]
                    entity, block, sign = self._subject(call, variables[name], position)
                    so_far = uses[name, block].get((position, entity), np.zeros(self._shape))
                    uses[name, block][position, entity] = so_far + sign * coefficient
        faults.raise_any()
        return [
            Terms(name, block, *np.array(list(found)).T, np.stack(list(found.values()), axis=-1))  # type: ignore[call-arg]
            for (name, block), found in uses.items()
        ]

    def _subject(self, call: Call, variable: Variable, constraint: int) -> tuple[int, int | None, float]:
        """The entity that a call names, its block, and -1 for a line named backwards."""
        axis = variable.expression._axis
        assert axis is not None
        plain = [(value, spot) for keyword, value, spot in call.arguments if not keyword]
        named = {keyword: (value, spot) for keyword, value, spot in call.arguments if keyword}
        if len(plain) + len(named) < len(call.arguments):
            call.spot.fail("an argument stands twice; keep one")
        sign = 1.0
        if axis.kind == SYSTEM:
            entity = 0
        elif axis.kind == "line" and not plain and named.keys() == set(_ENDS):
            source, target = (self._find("bus", *named.pop(end)) for end in _ENDS)
            entity, sign = self._line_between(source, target, call.spot)
        elif not plain:
            call.spot.fail(f"{call.name} needs a {axis.kind}; write {call.name}(its name or id)")
        else:
            entity = self._find(axis.kind, *plain.pop(0))
        for keyword, (value, spot) in named.items():
            if keyword == "block":
                plain.append((value, spot))
            elif keyword != "bus" or axis.kind not in PLURALS or not hasattr(self._entities[axis.kind], "bus"):
                spot.fail(f"{call.name} takes no {keyword}=; give the entity, then the block if you mean just one")
            elif self._entities[axis.kind].bus[entity] != self._find("bus", value, spot):
                spot.fail(f"that {axis.kind} is not on this bus; leave out bus=")
        if len(plain) > 1:
            plain[1][1].fail("too many arguments; give the entity, then the block if you mean just one")
        if entity not in axis.members:
            call.spot.fail(f"that {axis.kind} has no {call.name}; name one that has")
        block = self._block(*plain[0], constraint) if plain else None
        return entity, block, sign

    def _block(self, block: Ref, spot: Spot, constraint: int) -> int:
        blocks = np.count_nonzero(self._entities["constraint"]._hours, axis=1)
        fewest = int(blocks[self._active[..., constraint].any(axis=1)].min(initial=blocks.max()))
        if isinstance(block, str) or block >= fewest:
            spot.fail(
                f"there is no block {block!r} in every stage of this constraint; blocks count from 0 to {fewest - 1}"
            )
        return block

    def _find(self, kind: str, reference: Ref, spot: Spot) -> int:
        directory = self._entities[kind]._directory
        try:
            named = not directory.knows(reference) and directory.knows(str(reference))
            return directory.find(str(reference) if named else reference)
        except CaseError as error:
            spot.fail(str(error))

    def _line_between(self, source: int, target: int, spot: Spot) -> tuple[int, float]:
        lines = self._entities["line"]
        direct = (lines.from_bus == source) & (lines.to_bus == target)
        found = np.flatnonzero(direct | (lines.from_bus == target) & (lines.to_bus == source))
        if len(found) != 1:
            spot.fail(f"{len(found)} lines join these buses; name one line by its name or id")
        return int(found[0]), 1.0 if direct[found[0]] else -1.0
