"""What a plugin declares to add to the case format: kinds of entity, and their keys."""

import keyword
import math
from collections.abc import Iterable
from functools import cache
from typing import Any, Literal

import attrs
from attrs import field, frozen

from cobre._case.entities import Equipment
from cobre._case.fields import PerBlock, PerStage, Ref
from cobre._case.model import Case, Override, Risk
from cobre._case.scalars import out_of_range
from cobre._declaring import is_key, must_be, names, one_of

_SCALARS = (float, int, bool, str)
_is_number = must_be("a number", lambda value: isinstance(value, int | float), TypeError)


class _Required:
    def __repr__(self) -> str:
        return "required"


REQUIRED: Any = _Required()


@frozen
class Key:
    """One key of a kind of entity, or one option of a risk measure.

    Args:
        name: End it in its unit, as in `power_mw`.
        default: Without one, the key must be given. With None, it may be left out, and then reads as NaN.
        type: float, int, bool or str. By default float, unless the default is a bool or text.
        varies: "stage" lets a number vary by stage, and "block" by stage and block.
        refers: The kind of entity that it names, such as "bus".
        choices: The words that it may be.
        least, most, above: The range of its numbers. By default, 0 or more.
        at_most: Another key, which it may not exceed.
        differs_from: Another key that refers to the same kind, and must name another entity.
    """

    name: str = field(validator=is_key)
    unit: str = field(default="", kw_only=True, validator=must_be("text", lambda unit: isinstance(unit, str)))
    default: Any = field(default=REQUIRED, kw_only=True)
    type: Any = field(kw_only=True, validator=must_be("float, int, bool or str", lambda own: own in _SCALARS))
    varies: Literal["stage", "block"] | None = field(
        default=None, kw_only=True, validator=one_of(None, "stage", "block")
    )
    refers: str | None = field(default=None, kw_only=True)
    choices: tuple[str, ...] = field(default=(), converter=names, kw_only=True)
    least: float = field(default=0.0, kw_only=True, validator=_is_number)
    most: float = field(default=math.inf, kw_only=True, validator=_is_number)
    above: float | None = field(default=None, kw_only=True, validator=attrs.validators.optional(_is_number))
    at_most: str | None = field(default=None, kw_only=True)
    differs_from: str | None = field(default=None, kw_only=True)
    help: str = field(default="", kw_only=True)

    @type.default
    def _type_of_default(self) -> Any:
        return next((own for own in (bool, str) if isinstance(self.default, own)), float)

    def __attrs_post_init__(self) -> None:
        if keyword.iskeyword(self.name) or self.name.endswith("_"):
            raise ValueError(f"the key {self.name!r} is a word of Python or ends in an underscore; rename it")
        if self.varies and not (self.is_number and self.type is float):
            raise ValueError(f"the key {self.name!r} is not a float, so it cannot vary by {self.varies}")
        if self.refers and self.choices:
            raise ValueError(f"the key {self.name!r} has both `refers` and `choices`; keep one")
        if self.default is not REQUIRED and self.default is not None and (problem := self._fault_of_default()):
            raise ValueError(f"the default of the key {self.name!r} is wrong: {problem}")

    @property
    def is_number(self) -> bool:
        return self.type in (float, int) and not self.refers and not self.choices

    def _fault_of_default(self) -> str | None:
        if self.refers:
            return "a reference can default to None only"
        if self.choices:
            return None if self.default in self.choices else f"give one of {', '.join(self.choices)}"
        if not isinstance(self.default, int | float if self.type is float else self.type):
            return f"give one {self.type.__name__}, not {self.default!r}"
        if not self.is_number:
            return None
        [attribute] = attrs.fields(attrs.make_class("Default", {self.name: _field(self)}))
        return out_of_range(attribute, self.default, self.default)


def listed_keys(keys: Iterable[Key]) -> tuple[Key, ...]:
    listed = tuple(keys) if isinstance(keys, Iterable) else (keys,)
    for position, key in enumerate(listed):
        if not isinstance(key, Key):
            raise TypeError(f"{key!r} is not a Key; give a list such as [Key('power_mw', unit='MW')]")
        if any(key.name == other.name for other in listed[:position]):
            raise ValueError(f"the key {key.name!r} stands twice; keep one")
    return listed


@frozen
class Kind:
    """A kind of entity. Besides its `keys`, each has `name`, `id`, `penalties`, `entry_stage` and `exit_stage`.

    Args:
        name: As in `Penalty(entity=...)`, `[[overrides]]` and `for_each`.
        plural: Its array in a case, its attribute on a study and on a stage, and its table in the results.
    """

    name: str = field(validator=is_key)
    plural: str = field(validator=is_key)
    keys: tuple[Key, ...] = field(converter=listed_keys)
    help: str = field(default="", kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.plural == self.name or keyword.iskeyword(self.plural):
            raise ValueError(f"the plural of {self.name!r} must differ from its name, and be no word of Python")
        keys = {key.name: key for key in self.keys}
        for key in self.keys:
            if key.at_most and not (key.is_number and key.at_most in keys and keys[key.at_most].is_number):
                raise ValueError(f"{self.name}.{key.name} must be a number, and its at_most must name another number")
            twin = keys.get(key.differs_from or "")
            if key.differs_from and not (twin and twin is not key and key.refers and twin.refers == key.refers):
                raise ValueError(f"{self.name}.{key.name}: differs_from must name another key that refers to its kind")


@cache
def case_type(kinds: tuple[Kind, ...], risk_options: tuple[tuple[str, Key], ...]) -> type[Case]:
    """The class of a case under some plugins: `Case`, with an array for each kind and more keys in `[risk]`.

    Each of `risk_options` comes with the name of its measure.
    """
    records = {
        kind.name: _record_type(kind.name, Equipment, {key.name: _field(key) for key in kind.keys}, kind.help)
        for kind in kinds
    }
    core = {kind: plural for kind, plural in Case.PLURALS.items() if kind != "constraint"}
    plurals = core | {kind.name: kind.plural for kind in kinds} | {"constraint": Case.PLURALS["constraint"]}
    override: Any = type("Override", (Override,), {"KINDS": tuple(plurals)})
    options = {key.name: _field(key, measure=measure) for measure, key in risk_options}
    risk = _record_type("risk", Risk, options, Risk.__doc__ or "")
    fields = {
        "risk": field(type=risk, default=risk()),
        "overrides": field(type=tuple[override, ...], default=()),
        **{plurals[kind]: field(type=tuple[record, ...], default=()) for kind, record in records.items()},  # type: ignore[valid-type]
    }
    body = {
        "__doc__": Case.__doc__,
        "PLURALS": plurals,
        "LISTS": plurals | {"parameter": Case.LISTS["parameter"]},
        "RECORD_TYPES": {**Case.RECORD_TYPES, **records},
    }
    return attrs.make_class("Case", fields, bases=(Case,), class_body=body, frozen=True, slots=True, kw_only=True)


def _record_type(name: str, base: type, fields: dict[str, Any], about: str) -> Any:
    title = name.title().replace("_", "")
    return attrs.make_class(
        title, fields, bases=(base,), class_body={"__doc__": about}, frozen=True, slots=True, kw_only=True
    )


def _field(key: Key, **metadata: Any) -> Any:
    metadata |= {"unit": key.unit, "help": key.help}
    own: Any = key.type
    if key.refers:
        own = Ref
        metadata |= {"refers": key.refers, "differs_from": key.differs_from}
    elif key.choices:
        own = Literal[key.choices]
    elif key.is_number:
        own = {"stage": PerStage, "block": PerBlock, None: key.type}[key.varies]
        metadata |= {"least": key.least, "most": key.most, "above": key.above, "at_most": key.at_most}
    if key.default is REQUIRED:
        return field(type=own, metadata=metadata)
    if key.default is None:
        return field(type=own | None, default=None, metadata=metadata)
    return field(type=own, default=key.type(key.default), metadata=metadata)
