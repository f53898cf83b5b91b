"""Lays out plain data as TOML for people. tomli-w spells the keys and scalars, but would give each number a line."""

import textwrap
from collections.abc import Mapping
from typing import Any

import tomli_w

_LINE_WIDTH = 120
_COMMENT_WIDTH = 116


def toml_text(document: Mapping[str, Any]) -> str:
    sections = [
        [
            toml_line(key, value)
            for key, value in document.items()
            if not isinstance(value, dict) and not is_tables(value)
        ]
    ]
    for key, value in document.items():
        for table in [value] if isinstance(value, dict) else value if is_tables(value) else []:
            header = f"[{key}]" if isinstance(value, dict) else f"[[{key}]]"
            sections.append([header, *(toml_line(name, item) for name, item in table.items())])
    return "\n\n".join("\n".join(lines) for lines in sections) + "\n"


def is_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)


def toml_line(key: str, value: Any, wrap: bool = True) -> str:
    start = tomli_w.dumps({key: 0}).removesuffix("0\n")
    is_long_list = isinstance(value, list) and len(start + inline(value)) > _LINE_WIDTH
    if wrap and is_long_list and not isinstance(next(iter(value), 0), int | float):
        return start + "[\n" + "".join(f"  {inline(item)},\n" for item in value) + "]"
    return start + inline(value)


def inline(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{ " + ", ".join(toml_line(key, item, wrap=False) for key, item in value.items()) + " }" if value else "{}"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    return tomli_w.dumps({"_": value}).removeprefix("_ = ").removesuffix("\n")


def comment_lines(text: str, indent: str = "") -> list[str]:
    """A name in it may hold a line break, which must not start a key."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return [f"{indent}# {line}" for line in textwrap.wrap(printable, _COMMENT_WIDTH, break_on_hyphens=False)]
