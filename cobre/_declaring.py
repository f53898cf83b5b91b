"""What the declarations of plugins have in common."""

from collections.abc import Iterable
from functools import partial

from attrs import validators

is_name = validators.and_(validators.instance_of(str), validators.min_len(1))


def names(value: Iterable[str]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(value)


def first_line(function: object) -> str:
    while isinstance(function, partial):
        function = function.func
    return (function.__doc__ or "").strip().partition("\n")[0]
