"""A penalty: a price that a plugin declares."""

import math
from collections.abc import Callable
from enum import StrEnum
from numbers import Real
from typing import Any, Literal

from attrs import field, frozen
from numpy.typing import ArrayLike

from cobre._declaring import is_key, is_name, matching, must_be, names, one_of

SYSTEM = "system"
AS_WRITTEN = "constraint, as written"
"""Among the labels: each constraint's name in the case. Those of one `for_each` share it, and so share a cost term."""
TIERS = ("stage", "entity", "global")


class Category(StrEnum):
    """What a penalty is for."""

    RECOURSE = "recourse"
    VIOLATION = "violation"
    REGULARIZATION = "regularization"
    LAST_RESORT = "last-resort"


def _category(value: str) -> Category:
    if value not in tuple(Category):
        raise ValueError(f"the category of a Penalty must be one of {', '.join(Category)}, not {value!r}")
    return Category(value)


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
        piecewise: Its slack is always built in segments, even one. Any price but a regularization may have segments.
        alias: A short key that means this penalty on its entity and in that entity's overrides.
        physical: The slack bends physics: it makes or loses water, or digs into the dead volume.
            No violation counts as avoidable by using more of it.
        productivity: What puts a hydro's price on water into $/MWh: the plant's own, or that of the whole
            river from the plant down.
    """

    name: str = field(validator=is_key)
    entity: str = field(kw_only=True, validator=is_name)
    unit: str = field(kw_only=True, validator=matching(r"\$/.+", "a price such as $/MWh or $/t"))
    category: Category = field(default=Category.VIOLATION, converter=_category, kw_only=True)
    default: float | Callable[[Any], ArrayLike] | None = field(default=None, kw_only=True)
    help: str = field(default="", kw_only=True)
    tiers: tuple[str, ...] = field(
        default=TIERS,
        converter=names,
        kw_only=True,
        validator=must_be(f"some of {TIERS}", lambda tiers: set(tiers) <= set(TIERS)),
    )
    fallback: str | None = field(default=None, kw_only=True)
    piecewise: bool = field(default=False, kw_only=True)
    alias: str | None = field(default=None, kw_only=True)
    physical: bool = field(default=False, kw_only=True)
    productivity: Literal["river", "plant"] = field(default="river", kw_only=True, validator=one_of("river", "plant"))

    def __attrs_post_init__(self) -> None:
        if self.entity == SYSTEM:
            object.__setattr__(self, "tiers", tuple(tier for tier in self.tiers if tier != "entity"))
        if self.default is None or callable(self.default):
            return
        is_finite = isinstance(self.default, Real) and math.isfinite(self.default)
        if not is_finite or (self.default < 0 and self.category != Category.REGULARIZATION):
            raise ValueError(f"the default of {self.name} must be a finite price of 0 or more, not {self.default!r}")

    @property
    def term(self) -> str:
        """Its name in the cost breakdown."""
        return self.name.removesuffix("_cost").removesuffix("_segments")

    @property
    def takes_segments(self) -> bool:
        """Whether its price may rise with the amount."""
        return self.piecewise or self.category != Category.REGULARIZATION

    @property
    def hourly(self) -> bool:
        """Whether what it prices is a rate, charged for each hour."""
        return self.unit.endswith(("Wh", "·h)", "*h)", ".h)", " h)"))

    @property
    def amount_unit(self) -> str:
        """The unit of what it prices: "MWh" for $/MWh."""
        return self.unit.removeprefix("$/").removeprefix("(").removesuffix(")")
