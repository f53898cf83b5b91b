"""Turns parsed TOML or JSON into attrs classes with cattrs, and its errors into messages."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, MutableMapping, MutableSequence
from contextlib import suppress
from datetime import date
from functools import cache
from types import GenericAlias
from typing import Any, Literal, NamedTuple, TypeVar, get_args, get_origin

import attrs
from cattrs import Converter
from cattrs.errors import ClassValidationError, IterableValidationError
from cattrs.gen import make_dict_structure_fn, override

from cobre._case.branching import Change, NewValue, Times
from cobre._case.dates import as_date
from cobre._case.entities import Constraint
from cobre._case.fields import (
    UNREAD,
    Cost,
    Group,
    Members,
    PerBlock,
    PerMWh,
    PerStage,
    Price,
    Prices,
    Ref,
    Segment,
    frozen_prices,
)
from cobre._case.model import Override, Passes
from cobre._case.moments import Moment, as_moment
from cobre._case.scalars import as_flag, as_integer, as_number, as_text, numbers_in, out_of_range, shown
from cobre._errors import CaseError, Faults, nearest, suggest

_T = TypeVar("_T")
_Hook = Callable[[Any, Any], Any]
_Slot = tuple[dict[Any, Any], Any]
CONSTRAINT_PRICE_KEY = "penalty"
_MENDING_ROUNDS = 6

_converter = Converter()


class _Fault(NamedTuple):
    """`slot` is the table and key that hold the fault. `wanted` is the type of a key that is missing."""

    path: str
    message: str
    slot: _Slot | None
    wanted: Any = None


class _KeyFault(ValueError):
    """A fault at one key of a table."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class _Lack(ValueError):
    """A table lacks a key that another of its keys calls for."""


def structure(raw: object, kind: type[_T], file: str, at: str = "", faults: Faults | None = None) -> _T:
    """Raises a CaseError with every fault, each placed by its path in the file.

    Given `faults`, they are added there if the rest can be read without the faulty keys, which leave `raw`. The same
    reading can then go on to find faults between entries.
    """
    messages: list[str] = []
    for attempt in range(_MENDING_ROUNDS):
        try:
            result = _converter.structure(raw, kind)
        except Exception as error:
            found = list(_faults(error, at, raw))
        else:
            if faults is not None:
                faults.extend(messages)
            return result
        messages += [
            f"{file}: {fault.path or 'top level'}: {fault.message}"
            for fault in found
            if fault.message and not (attempt and fault.wanted)
        ]
        if faults is None or sum(map(_mended, found)) < len(found):
            break
    raise CaseError(*messages)


def _mended(fault: _Fault) -> bool:
    """Take a faulty key out, or put a stand-in for one that is missing. Nothing can stand in for an identity."""
    if fault.slot is None:
        return False
    table, key = fault.slot
    if fault.wanted is None:
        table.pop(key, None)
    elif fault.wanted == Ref or key.endswith(("bus_id", "_hydro_id")):
        table[key] = UNREAD
    elif fault.wanted in (float, PerStage, PerBlock):
        table[key] = 1.0
    elif attrs.has(fault.wanted):
        table[key] = {}
    elif key == "expression" or get_origin(fault.wanted) is Literal:
        table[key] = next(iter(get_args(fault.wanted)), "")
    else:
        return False
    return True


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


def _fields_of(kind: type) -> Any:
    return attrs.fields(kind) if attrs.has(kind) else dataclasses.fields(kind)


def _keys_of(kind: type) -> Mapping[str, Any]:
    """The fields of a class that a file may set, by key."""
    if not attrs.has(kind):
        return {f.name: f for f in dataclasses.fields(kind)}
    return {f.name.removesuffix("_"): f for f in attrs.fields(kind) if not f.metadata.get("internal")}


keys_of: Callable[[type], Mapping[str, Any]] = cache(_keys_of)


def _faults(error: BaseException, path: str, raw: Any, slot: _Slot | None = None) -> Iterator[_Fault]:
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
            if isinstance(inner, KeyError) and raw.get(key) is None:
                known = keys_of(error.cl)
                misspelt = any(nearest(other, known) == key for other in raw if other not in known)
                yield _Fault(path, "" if misspelt else f"the key {key!r} is missing; add it", (raw, key), field.type)
            else:
                yield from _faults(inner, f"{path}.{key}".lstrip("."), _item(raw, key), (raw, key))
    elif isinstance(error, ExceptionGroup):
        others = list(error.exceptions)
    elif isinstance(error, _Lack):
        others = []
        yield _Fault(path, str(error), None, str)
    elif isinstance(error, _KeyFault):
        others = []
        yield _Fault(f"{path}.{error.key}".lstrip("."), str(error), (raw, error.key) if isinstance(raw, dict) else None)
    else:
        others = []
        yield _Fault(path, str(error), slot)
    for inner in others:
        yield from _faults(inner, path, raw, slot)


def _item(raw: Any, key: Any) -> Any:
    try:
        return raw[key]
    except (LookupError, TypeError):
        return None


def _table(raw: object) -> dict[str, Any]:
    if not isinstance(raw, dict):
        raise ValueError(f"expected a table of keys and values, not {shown(raw)}; write it as {{ key = value }}")
    return raw


def _cure_for(key: str, keys: Mapping[str, Any]) -> str:
    homes = [name for name, field in keys.items() if attrs.has(field.type) and key in keys_of(field.type)]
    if homes:
        return f"move it into the table {homes[0]!r}"
    if "buses" in keys and not nearest(key, keys):
        return f"if it is a plugin's kind of entity, load that plugin; if not, {suggest(key, keys)}"
    return suggest(key, keys)


@cache
def _class_hook(kind: type) -> _Hook:
    keys = keys_of(kind)
    renames: dict[str, Any] = {f.name: override(rename=key) for key, f in keys.items() if f.name != key}
    renames |= {f.name: override(omit=True) for f in _fields_of(kind) if f.metadata.get("internal")}
    variants = {key: f.metadata for key, f in keys.items() if "tag" in f.metadata}

    @cache
    def generated() -> _Hook:
        """Compiled on first use, since most cases use few of the classes."""
        return make_dict_structure_fn(kind, _converter, **renames)

    def hook(raw: object, _: object) -> Any:
        given = {key: value for key, value in _table(raw).items() if value is not None and key != "$schema"}
        errors: list[Exception] = [
            _KeyFault(key, f"unknown key; {_cure_for(key, keys)}") for key in given if key not in keys
        ]
        try:
            result = generated()({key: given[key] for key in given if key in keys}, kind)
        except ClassValidationError as error:
            errors.append(error)
        else:
            errors += [_KeyFault(*fault) for fault in range_faults(result, {k: keys[k] for k in given if k in keys})]
            errors += _variant_faults(given, variants)
        if errors:
            raise ExceptionGroup(kind.__name__, errors)
        return result

    return hook


def _variant_faults(given: Mapping[str, Any], variants: Mapping[str, Any]) -> Iterator[Exception]:
    for key, rule in variants.items():
        tag, value = rule["tag"], given[rule["tag"]]
        if key in given and value not in rule["values"]:
            yield _KeyFault(key, f"does not go with the {tag} {value!r}; remove it, or change the {tag}")
        elif key not in given and value in rule["values"] and rule["needed"]:
            yield _Lack(f"the {tag} {value!r} needs the key {key!r}; add it")


def range_faults(result: object, keys: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, attribute in keys.items():
        found = numbers_in(getattr(result, attribute.name))
        if found and (problem := out_of_range(attribute, min(found), max(found))):
            yield key, problem


def _list_hook(kind: Any) -> _Hook:
    container, item = get_origin(kind), get_args(kind)[0]
    as_list: Any = GenericAlias(MutableSequence, item)

    def hook(raw: object, _: object) -> Any:
        if not isinstance(raw, list | tuple):
            raise ValueError(f"expected a list, not {shown(raw)}; write [...], or [[name]] for a list of tables")
        if item is float:
            with suppress(ValueError):  # cattrs is slower, and says where each fault is
                return container(map(as_number, raw))
        return container(_converter.structure(raw, as_list))

    return hook


def _mapping_hook(kind: Any) -> _Hook:
    as_dict: Any = GenericAlias(MutableMapping, get_args(kind))
    return lambda raw, _: _converter.structure(_table(raw), as_dict)


def _choice(raw: object, kind: Any) -> Any:
    if raw not in get_args(kind):
        raise ValueError(f"{shown(raw)} is not a choice here; {suggest(str(raw), get_args(kind))}")
    return raw


def _per_stage(raw: object, _: object = None) -> PerStage:
    if isinstance(raw, dict):
        raise ValueError("expected a number, one a stage, or { by_month = [...] } with 12 values, January first")
    return tuple(map(as_number, raw)) if isinstance(raw, list | tuple) else as_number(raw)


def _per_block(raw: object, _: object = None) -> PerBlock:
    return tuple(map(_per_stage, raw)) if isinstance(raw, list | tuple) else _per_stage(raw)


def _passes(raw: object, _: object) -> Passes:
    if isinstance(raw, str) and raw != "all":
        raise ValueError(f'expected a whole number or "all", not {shown(raw)}; write a number without quotes')
    return "all" if raw == "all" else as_integer(raw)


def _reference(raw: object, _: object = None) -> Ref:
    return as_text(raw) if isinstance(raw, str) else as_integer(raw)


def _price(raw: object, _: object = None) -> Price:
    if isinstance(raw, list | tuple):
        if not all(isinstance(item, dict) for item in raw):
            raise ValueError("a price is one number, or a list of {depth, cost}; vary it by stage in [[overrides]]")
        try:
            return _converter.structure([_in_full(segment) for segment in raw], tuple[Segment, ...])
        except Exception as error:  # one fault for the whole price, so that no part of it is kept
            raise ValueError(
                "; ".join(f"{f.path}: {f.message}" for f in _faults(error, "", raw) if f.message)
            ) from None
    return _cost(raw)


def _in_full(segment: dict[str, Any]) -> dict[str, Any]:
    """In a segment, `per_mwh = 3` is short for `cost = { per_mwh = 3 }`."""
    if "per_mwh" not in segment or "cost" in segment:
        return segment
    return {key: value for key, value in segment.items() if key != "per_mwh"} | {
        "cost": {"per_mwh": segment["per_mwh"]}
    }


def _cost(raw: object, _: object = None) -> Cost:
    if not isinstance(raw, dict):
        return _finite_price(raw)
    if raw.keys() != {"per_mwh"}:
        raise ValueError(
            "expected a number, { per_mwh = 3000 } or a list of segments; vary a price by stage in [[overrides]]"
        )
    return PerMWh(_finite_price(raw["per_mwh"]))


def _finite_price(raw: object) -> float:
    if math.isinf(price := as_number(raw)):
        raise ValueError('a price must be finite; to forbid a violation, set its family to "hard" in [families]')
    return price


def _prices(raw: object, _: object = None) -> Prices:
    given = {key: value for key, value in _table(raw).items() if value is not None}
    return frozen_prices(_converter.structure(given, dict[str, Price]))


def _override(raw: object, own: type[Override]) -> Override:
    given = dict(_table(raw))
    kinds = [kind for kind in own.KINDS if kind in given]
    if len(kinds) > 1:
        raise ValueError(f"names both a {kinds[0]} and a {kinds[1]}; give each its own [[overrides]] entry")
    entity = _reference(given.pop(kinds[0])) if kinds else None
    stages = given.pop("stages", None)
    if stages is not None:
        if not isinstance(stages, list):
            raise ValueError(f"stages: expected a list, not {shown(stages)}; write it as in [0, 1]")
        stages = tuple(map(as_integer, stages))
    for key, value in given.items():
        if key == "stage" or (isinstance(value, str) and not key.endswith(("_cost", "_segments", "penalty"))):
            cure = suggest(key, [*own.KINDS, "stages"])
            raise ValueError(f"{key}: expected a price, a kind of entity that a plugin declares, or `stages`; {cure}")
    if stages == ():
        raise ValueError("stages: the list is empty; name a stage, or leave the key out to mean every stage")
    return Override(kind=kinds[0] if kinds else None, entity=entity, stages=stages, penalties=_prices(given))


def _change(raw: object, _: object) -> Change:
    """Which key names the entity is known only with the plugins' kinds, so that key is still among the values."""
    given = dict(_table(raw))
    when: Change = _plain_change(
        {key: given.pop(key) for key in ("stages", "blocks") if key in given} | {"values": {}}, Change
    )
    values: dict[str, Any] = {}
    for key, value in given.items():
        if isinstance(value, list) and any(isinstance(entry, str) for entry in value):
            raise _KeyFault(key, "a change names one entity, or none to mean all; write a change for each")
        try:
            values[key] = as_text(value) if isinstance(value, str) else _new_value(value)
        except ValueError as error:
            raise _KeyFault(key, str(error)) from None
    return attrs.evolve(when, values=values)


def _new_value(raw: object, _: object = None) -> NewValue:
    if not isinstance(raw, dict):
        return _per_block(raw)
    if raw.keys() != {"times"} or math.isinf(factor := as_number(raw["times"])):
        raise ValueError("expected a number, one a stage, or a factor as in { times = 1.05 }")
    return Times(factor)


def _members(raw: object, _: object) -> Members:
    return tuple(map(as_text, raw)) if isinstance(raw, list | tuple) else as_text(raw)


def _group(raw: object, _: object) -> Any:
    return _converter.structure(raw, Mapping[str, tuple[Ref, ...]] if isinstance(raw, dict) else tuple[str, ...])


def _constraint(raw: object, kind: type) -> Any:
    given = dict(_table(raw))
    if CONSTRAINT_PRICE_KEY in given:
        try:
            _price(price := given.pop(CONSTRAINT_PRICE_KEY))
        except ValueError as error:
            raise _KeyFault(CONSTRAINT_PRICE_KEY, str(error)) from None
        given["penalties"] = _table(given.get("penalties", {})) | {CONSTRAINT_PRICE_KEY: price}
    return _plain_constraint(given, kind)


def _made_from(origin: object) -> Callable[[object], bool]:
    return lambda kind: get_origin(kind) is origin


def _register(kind: object, hook: _Hook) -> None:
    _converter.register_structure_hook_func(lambda other: bool(other == kind), hook)


_converter.register_structure_hook_factory(lambda t: attrs.has(t) or dataclasses.is_dataclass(t), _class_hook)
_converter.register_structure_hook_factory(lambda t: _made_from(tuple)(t) and get_args(t)[-1] is ..., _list_hook)
_converter.register_structure_hook_factory(_made_from(list), _list_hook)
_converter.register_structure_hook_factory(_made_from(Mapping), _mapping_hook)
_converter.register_structure_hook_factory(_made_from(dict), _mapping_hook)
_converter.register_structure_hook_func(_made_from(Literal), _choice)
_converter.register_structure_hook(float, lambda raw, _: as_number(raw))
_converter.register_structure_hook(int, lambda raw, _: as_integer(raw))
_converter.register_structure_hook(bool, lambda raw, _: as_flag(raw))
_converter.register_structure_hook(str, lambda raw, _: as_text(raw))
_converter.register_structure_hook(date, lambda raw, _: as_date(raw))
for _kind, _hook in (
    (PerStage, _per_stage),
    (PerBlock, _per_block),
    (Ref, _reference),
    (Price, _price),
    (Cost, _cost),
    (Members, _members),
    (Moment, lambda raw, _: as_moment(raw)),
):
    _register(_kind, _hook)
    _register(_kind | None, _hook)
for _kind in (Passes, Passes | None):
    _register(_kind, _passes)
_register(Prices, _prices)
_register(Group, _group)
_register(NewValue, _new_value)
_plain_change = _class_hook(Change)
_register(Change, _change)
_converter.register_structure_hook_func(lambda kind: isinstance(kind, type) and issubclass(kind, Override), _override)
_plain_constraint = _class_hook(Constraint)
_register(Constraint, _constraint)
