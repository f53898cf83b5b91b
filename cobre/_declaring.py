"""What the declarations of plugins have in common. A check fails with a sentence for the plugin's author."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeAlias

from attrs import Attribute

Check: TypeAlias = Callable[[Any, "Attribute[Any]", Any], None]


def must_be(what: str, holds: Callable[[Any], object], error: type[Exception] = ValueError) -> Check:
    def check(declared: Any, attribute: "Attribute[Any]", value: Any) -> None:
        if not holds(value):
            who = type(declared).__name__ + ("" if attribute.name == "name" else f" {declared.name!r}")
            raise error(f"the {attribute.name} of {who} must be {what}, not {value!r:.80}")

    return check


def one_of(*choices: object) -> Check:
    return must_be("one of " + ", ".join(map(repr, choices)), lambda value: value in choices)


def matching(pattern: str, what: str) -> Check:
    return must_be(what, lambda value: isinstance(value, str) and re.fullmatch(pattern, value))


is_name = matching(r"(?s).+", "some text")
is_key = matching(r"[a-z][a-z0-9_]*", "lower-case letters, digits and underscores, as in heat_store")
is_function = must_be("a function", callable, TypeError)


def names(value: Iterable[str]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(value)


def first_line(function: object) -> str:
    while isinstance(function, partial):
        function = function.func
    return (function.__doc__ or "").strip().partition("\n")[0]
