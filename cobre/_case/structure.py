"""Turns parsed TOML or JSON into attrs classes with cattrs, and its errors into messages."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from types import GenericAlias
from typing import Any, Literal, TypeVar, get_args, get_origin

import attrs
from cattrs import Converter
from cattrs.errors import ClassValidationError, IterableValidationError
from cattrs.gen import make_dict_structure_fn, override

from cobre._case.entities import Constraint
from cobre._case.fields import PerBlock, PerStage, Price, Prices, Ref, Segment, frozen_prices
from cobre._case.model import PLURALS, Override, Passes
from cobre._case.scalars import as_date, as_flag, as_integer, as_number, as_text, numbers_in, out_of_range, shown
from cobre._errors import CaseError, Faults, suggest

_T = TypeVar("_T")
_Hook = Callable[[Any, Any], Any]
_Slot = tuple[dict[Any, Any], Any]
CONSTRAINT_PRICE_KEY = "penalty"

_converter = Converter()


class _KeyFault(ValueError):
    """A fault at one key of a table."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def structure(raw: object, kind: type[_T], file: str, at: str = "", faults: Faults | None = None) -> _T:
    """Raises a CaseError with every fault, each placed by its path in the file.

    Given `faults`, mere slips (an unknown key, a bad value for an optional key) are added there and the rest is
    returned, so that the same reading can go on to find faults between entries.
    """
    try:
        return _converter.structure(raw, kind)
    except Exception as error:
        found = list(_faults(error, at, raw))
    problem = CaseError(*(f"{file}: {path or 'top level'}: {text}" for path, text, _ in found))
    if faults is None or not all(slip for _, _, slip in found):
        raise problem
    for _, _, slip in found:
        assert slip is not None
        slip[0].pop(slip[1], None)
    try:
        rest = _converter.structure(raw, kind)
    except Exception:
        raise problem from None
    with faults.gathering():
        raise problem
    return rest


def structure_options(given: Mapping[str, Any], kind: type | None, place: str, required: bool) -> Any:
    """A plugin's options; None if it has none, or needs some and none are `required`."""
    file, _, at = place.rpartition(": ")
    if kind is None:
        if given:
            raise CaseError(f'{place}: this family takes no options, so remove {sorted(given)}; set only its "mode"')
        return None
    try:
        return structure(dict(given), kind, file, at)
    except CaseError:
        if required:
            raise
        return None


def keys_of(kind: type) -> dict[str, Any]:
    """The fields of a class that a file may set, by key."""
    if not attrs.has(kind):
        return {f.name: f for f in dataclasses.fields(kind)}
    return {f.name.removesuffix("_"): f for f in attrs.fields(kind) if not f.metadata.get("internal")}


def _faults(
    error: BaseException, path: str, raw: Any, slot: _Slot | None = None
) -> Iterator[tuple[str, str, _Slot | None]]:
    """Each fault's path and message, and the table and key that hold it."""
    if isinstance(error, IterableValidationError):
        noted, others = error.group_exceptions()
        for inner, note in noted:
            item = _item(raw, note.index)
            name = item.get("name") if isinstance(item, dict) else None
            step = f".{note.index}" if isinstance(note.index, str) else f"[{note.index}]"
            step += f" ({shown(name)})" if isinstance(name, str) else ""
            yield from _faults(inner, path + step, item, (raw, note.index) if isinstance(raw, dict) else None)
    elif isinstance(error, ClassValidationError):
        attributes, others = error.group_exceptions()
        for inner, field in attributes:
            key = field.name.removesuffix("_")
            if isinstance(inner, KeyError) and key not in raw:
                yield path, f"the key {key!r} is missing; add it", None
            else:
                yield from _faults(inner, f"{path}.{key}".lstrip("."), _item(raw, key), (raw, key))
    elif isinstance(error, ExceptionGroup):
        others = list(error.exceptions)
    elif isinstance(error, _KeyFault):
        others = []
        yield f"{path}.{error.key}".lstrip("."), str(error), (raw, error.key) if isinstance(raw, dict) else None
    else:
        others = []
        yield path, str(error), slot
    for inner in others:
        yield from _faults(inner, path, raw)


def _item(raw: Any, key: Any) -> Any:
    try:
        return raw[key]
    except (LookupError, TypeError):
        return None


def _table(raw: object) -> dict[str, Any]:
    if not isinstance(raw, dict):
        raise ValueError(f"expected a table of keys and values, not {shown(raw)}")
    return raw


def _class_hook(kind: type) -> _Hook:
    keys = keys_of(kind)
    renames: dict[str, Any] = {f.name: override(rename=key) for key, f in keys.items() if f.name != key}
    generated: _Hook = make_dict_structure_fn(kind, _converter, **renames)

    def hook(raw: object, _: object) -> Any:
        given = {key: value for key, value in _table(raw).items() if value is not None and key != "$schema"}
        errors: list[Exception] = [
            _KeyFault(key, f"unknown key; {suggest(key, keys)}") for key in given if key not in keys
        ]
        try:
            result = generated({key: given[key] for key in given if key in keys}, kind)
        except ClassValidationError as error:
            errors.append(error)
        else:
            errors += [_KeyFault(*fault) for fault in range_faults(result, {k: keys[k] for k in given if k in keys})]
        if errors:
            raise ExceptionGroup(kind.__name__, errors)
        return result

    return hook


def range_faults(result: object, keys: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, attribute in keys.items():
        found = list(numbers_in(getattr(result, attribute.name)))
        if found and (problem := out_of_range(attribute, min(found), max(found))):
            yield key, problem


def _list_hook(kind: Any) -> _Hook:
    as_list: Any = GenericAlias(list, get_args(kind)[0])

    def hook(raw: object, _: object) -> Any:
        if not isinstance(raw, list | tuple):
            raise ValueError(f"expected a list, not {shown(raw)}; write [...], or [[name]] for a list of tables")
        return tuple(_converter.structure(raw, as_list))

    return hook


def _mapping_hook(kind: Any) -> _Hook:
    as_dict: Any = GenericAlias(dict, get_args(kind))
    return lambda raw, _: _converter.structure(_table(raw), as_dict)


def _choice(raw: object, kind: Any) -> Any:
    if raw not in get_args(kind):
        raise ValueError(f"{shown(raw)} is not a choice here; {suggest(str(raw), get_args(kind))}")
    return raw


def _per_stage(raw: object, _: object = None) -> PerStage:
    return tuple(map(as_number, raw)) if isinstance(raw, list | tuple) else as_number(raw)


def _per_block(raw: object, _: object = None) -> PerBlock:
    return tuple(map(_per_stage, raw)) if isinstance(raw, list | tuple) else as_number(raw)


def _reference(raw: object, _: object = None) -> Ref:
    return as_text(raw) if isinstance(raw, str) else as_integer(raw)


def _price(raw: object, _: object = None) -> Price:
    if isinstance(raw, list | tuple):
        if not all(isinstance(item, dict) for item in raw):
            raise ValueError("a price is one number, or a list of {depth_mw, cost}; vary it by stage in [[overrides]]")
        return _converter.structure(raw, tuple[Segment, ...])
    if math.isinf(price := as_number(raw)):
        raise ValueError('a price must be finite; to forbid a violation, set its family to "hard" in [families]')
    return price


def _prices(raw: object, _: object = None) -> Prices:
    given = {key: value for key, value in _table(raw).items() if value is not None}
    return frozen_prices(_converter.structure(given, dict[str, Price]))


def _override(raw: object, _: object) -> Override:
    given = dict(_table(raw))
    kinds = [kind for kind in PLURALS if kind in given]
    if len(kinds) > 1:
        raise ValueError(f"names both a {kinds[0]} and a {kinds[1]}; give each its own [[overrides]] entry")
    entity = _reference(given.pop(kinds[0])) if kinds else None
    stages = _converter.structure(given.pop("stages"), tuple[int, ...]) if "stages" in given else None
    for key, value in given.items():
        if isinstance(value, str) or key == "stage":
            raise _KeyFault(key, f"expected a price, an entity or `stages`; {suggest(key, [*PLURALS, 'stages'])}")
    if not given or stages == ():
        raise ValueError("changes nothing; give it a penalty with its price, and at least one stage if any")
    return Override(kind=kinds[0] if kinds else None, entity=entity, stages=stages, penalties=_prices(given))


def _constraint(raw: object, kind: type) -> Any:
    given = dict(_table(raw))
    if CONSTRAINT_PRICE_KEY in given:
        given["penalties"] = _table(given.get("penalties", {})) | {
            CONSTRAINT_PRICE_KEY: given.pop(CONSTRAINT_PRICE_KEY)
        }
    return _plain_constraint(given, kind)


def _made_from(origin: object) -> Callable[[object], bool]:
    return lambda kind: get_origin(kind) is origin


def _register(kind: object, hook: _Hook) -> None:
    _converter.register_structure_hook_func(lambda other: bool(other == kind), hook)


_converter.register_structure_hook_factory(lambda t: attrs.has(t) or dataclasses.is_dataclass(t), _class_hook)
_converter.register_structure_hook_factory(lambda t: _made_from(tuple)(t) and get_args(t)[-1] is ..., _list_hook)
_converter.register_structure_hook_factory(_made_from(Mapping), _mapping_hook)
_converter.register_structure_hook_func(_made_from(Literal), _choice)
_converter.register_structure_hook(float, lambda raw, _: as_number(raw))
_converter.register_structure_hook(int, lambda raw, _: as_integer(raw))
_converter.register_structure_hook(bool, lambda raw, _: as_flag(raw))
_converter.register_structure_hook(str, lambda raw, _: as_text(raw))
_converter.register_structure_hook(date, lambda raw, _: as_date(raw))
for _kind, _hook in ((PerStage, _per_stage), (PerBlock, _per_block), (Ref, _reference), (Price, _price)):
    _register(_kind, _hook)
    _register(_kind | None, _hook)
for _kind in (Passes, Passes | None):
    _register(_kind, lambda raw, _: raw if raw == "all" else as_integer(raw))
_register(Prices, _prices)
_register(Override, _override)
_plain_constraint = _class_hook(Constraint)
_register(Constraint, _constraint)
