"""Single values as people write them, and the ranges that fields allow."""

import math
import re
import unicodedata
from itertools import chain
from typing import Any

from attrs import Attribute

LARGEST = 1e18
SMALLEST = 1e-100  # anything nearer 0 is rounding noise, and dividing by it would overflow
_LOOKALIKES = {"\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}


def shown(value: object) -> str:
    try:
        text = repr(value)
    except (ValueError, RecursionError):
        return "a huge value"
    return text if len(text) <= 60 else text[:57] + "..."


def plain_text(text: str) -> str:
    """With accents in one Unicode form, no-break spaces as spaces, and no invisible marks."""
    if text.isascii():
        return text
    for odd, plain in _LOOKALIKES.items():
        text = text.replace(odd, plain)
    return unicodedata.normalize("NFC", text)


def clean_text(text: str) -> str:
    return plain_text(text).strip()


def as_number(value: object) -> float:
    if type(value) is float and SMALLEST <= abs(value) <= LARGEST:  # nearly all, and a real case has 300,000
        return value
    if isinstance(value, list):
        raise ValueError(f"expected a number, not {shown(value)}; this key cannot vary in that way, so give one")
    if isinstance(value, str) and (percent := re.fullmatch(r"\s*([+-]?\d{1,9}(?:[.,]\d+)?)\s*%\s*", value)):
        digits = percent[1].replace(",", ".")
        raise ValueError(
            f"expected a number, not {shown(value)}; write the share, {float(digits) / 100:.12g}, or {digits} if the "
            "key ends in _percent"
        )
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"expected a number, not {shown(value)}; write it without quotes, as in 12.5")
    if isinstance(value, float) and math.isnan(value):
        raise ValueError("NaN is not a value; give a number")
    if abs(value) > LARGEST and not (isinstance(value, float) and math.isinf(value)):
        raise ValueError(f"{shown(value)} is too large; give a number below 1e18, or leave a limit out to lift it")
    return float(value) if abs(value) >= SMALLEST else 0.0


def as_integer(value: object) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int) or abs(value) >= 2**64:
        cure = "write it without quotes" if isinstance(value, str) else "give one"
        raise ValueError(f"expected a whole number, not {shown(value)}; {cure}, as in 12")
    return value


def as_text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f"expected text, not {shown(value)}; put it in quotes")
    if re.search("[\ud800-\udfff\0]", value):
        raise ValueError(f"{shown(value)} holds a character that is not text; retype it")
    return clean_text(value)


def as_flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"expected true or false, not {shown(value)}; write one of these two words, without quotes")
    return value


def numbers_in(value: Any) -> list[float]:
    if not isinstance(value, tuple):
        return [value] if isinstance(value, (int, float)) else []
    if set(map(type, value)) == {float}:
        return list(value)
    return list(chain.from_iterable(map(numbers_in, value)))


def out_of_range(attribute: "Attribute[Any]", low: float, high: float) -> str | None:
    """What is wrong with a field whose numbers run from `low` to `high`."""
    rules = attribute.metadata
    for end in (low, high):
        if math.isinf(end) and end != attribute.default and not rules.get("infinite"):
            return f"{end} is not allowed here; give a finite number"
    if rules.get("above") is not None and low <= rules["above"]:
        return f"{low:g} is too low; give more than {rules['above']:g}"
    if low < rules.get("least", -math.inf):
        return f"{low:g} is too low; give at least {rules['least']:g}"
    if high > rules.get("most", math.inf):
        return f"{high:g} is too high; give at most {rules['most']:g}"
    return None
