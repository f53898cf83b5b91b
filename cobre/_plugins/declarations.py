"""What a plugin declares: penalties, constraint families and solvers."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import is_dataclass
from enum import StrEnum
from functools import partial
from inspect import signature
from typing import TYPE_CHECKING, Any, Literal

from attrs import field, frozen, has, validators

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from cobre._lp.program import LinearProgram, Session
    from cobre._lp.stage import Stage
    from cobre._study.study import Study

ENTITY_KINDS = ("bus", "line", "hydro", "thermal", "source", "contract", "pump", "constraint")
SYSTEM = "system"
TIERS = ("stage", "entity", "global")

is_name = validators.and_(validators.instance_of(str), validators.min_len(1))


def names(value: Iterable[str]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(value)


class Category(StrEnum):
    """What a penalty is for."""

    RECOURSE = "recourse"
    VIOLATION = "violation"
    REGULARIZATION = "regularization"
    LAST_RESORT = "last-resort"


@frozen
class Penalty:
    """A price, declared once.

    Args:
        name: Its key in `[penalties]`, in an entity's `penalties` and in `[[overrides]]`.
        entity: The kind of entity that it varies by, or "system" for one price a stage.
        unit: A unit per hour, such as $/MWh or $/(m3/s·h), is charged for the hours of the block or stage.
            Any other, such as $/hm3 or $/t, is charged once.
        default: The price when no tier gives one: a number, or a function of the study that returns a
            (stages, entities) array. Without one, a case that needs the price must give it.
        tiers: Where a case may set it.
        fallback: A penalty to fall back on at each tier. The global tier then belongs to that one alone.
        piecewise: The value is a list of `{depth_mw, cost}` segments. As one number, it is the last cost.
        alias: A short key that means this penalty on its entity and in that entity's overrides.
        physical: The slack bends physics: it makes or loses water, or digs into the dead volume.
            No violation counts as avoidable by using more of it.
        productivity: What puts a hydro's price on water into $/MWh: the plant's own, or that of the whole
            river from the plant down.
    """

    name: str = field(validator=validators.matches_re(r"[a-z][a-z0-9_]*"))
    entity: str = field(kw_only=True, validator=validators.in_((*ENTITY_KINDS, SYSTEM)))
    unit: str = field(kw_only=True, validator=validators.matches_re(r"\$/.+"))
    category: Category = field(default=Category.VIOLATION, converter=Category, kw_only=True)
    default: "float | Callable[[Study], ArrayLike] | None" = field(default=None, kw_only=True)
    help: str = field(default="", kw_only=True)
    tiers: tuple[str, ...] = field(
        default=TIERS, converter=names, kw_only=True, validator=validators.deep_iterable(validators.in_(TIERS))
    )
    fallback: str | None = field(default=None, kw_only=True)
    piecewise: bool = field(default=False, kw_only=True)
    alias: str | None = field(default=None, kw_only=True)
    physical: bool = field(default=False, kw_only=True)
    productivity: Literal["river", "plant"] = field(default="river", kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.entity == SYSTEM:
            object.__setattr__(self, "tiers", tuple(tier for tier in self.tiers if tier != "entity"))
        if self.default is None or callable(self.default):
            return
        if not math.isfinite(self.default) or (self.default < 0 and self.category != Category.REGULARIZATION):
            raise ValueError(f"the default of {self.name} must be a finite price of 0 or more, not {self.default}")

    @property
    def term(self) -> str:
        """Its name in the cost breakdown."""
        return self.name.removesuffix("_cost").removesuffix("_segments")

    @property
    def hourly(self) -> bool:
        """Whether what it prices is a rate, charged for each hour."""
        return self.unit.endswith(("Wh", "·h)", "*h)", ".h)", " h)"))

    @property
    def amount_unit(self) -> str:
        """The unit of what it prices: "MWh" for $/MWh."""
        return self.unit.removeprefix("$/").removeprefix("(").removesuffix(")")


@frozen
class Family:
    """A piece of the stage LP.

    Args:
        build: Called once for each stage. It must make the same states in each.
        needs: Families that must be built first, because this one reads their variables.
        options: An attrs class or dataclass that `[families.NAME]` fills; `stage.options` is the instance.
            If it has required fields, the family is idle in cases without that table.
        last: Build after every family that is not `last`, so that any variable can be read.
    """

    name: str = field(validator=is_name)
    build: "Callable[[Stage], None]" = field(validator=validators.is_callable())
    needs: tuple[str, ...] = field(default=(), converter=names, kw_only=True)
    options: type | None = field(default=None, kw_only=True)
    last: bool = field(default=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.options is None:
            return
        if not isinstance(self.options, type) or not (has(self.options) or is_dataclass(self.options)):
            raise TypeError(f"the options of {self.name!r} must be an attrs class or a dataclass")
        if "mode" in signature(self.options).parameters:
            raise ValueError(f'{self.name!r} cannot have an option "mode": that key turns a family off or hard')

    @property
    def help(self) -> str:
        return first_line(self.build)


@frozen
class Solver:
    """An LP solver.

    Args:
        load: Opens a session on an LP, with the user's `[solver]` options. It raises ValueError for a bad value.
        options: Returns the names that `[solver]` may set.
        default: Used when nothing names a solver.
    """

    name: str = field(validator=is_name)
    load: "Callable[[LinearProgram, Mapping[str, Any]], Session]" = field(validator=validators.is_callable())
    options: Callable[[], Iterable[str]] = field(default=tuple, kw_only=True)
    help: str = field(default="", kw_only=True)
    default: bool = field(default=False, kw_only=True)


Severity = Literal["off", "warning", "error"]


def first_line(function: object) -> str:
    while isinstance(function, partial):
        function = function.func
    return (function.__doc__ or "").strip().partition("\n")[0]
