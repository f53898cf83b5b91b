"""Single values as people write them, and the ranges that fields allow."""

import math
import re
import unicodedata
from datetime import date, datetime, time
from typing import Any

from attrs import Attribute

LARGEST = 1e18
SMALLEST = 1e-100  # anything nearer 0 is rounding noise, and dividing by it would overflow
_LOOKALIKES = {"\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}
_MONTHS = {
    name: number
    for language in (
        "jan feb mar apr may jun jul aug sep oct nov dec",
        "jan fev mar abr mai jun jul ago set out nov dez",
    )
    for number, name in enumerate(language.split(), 1)
}
_MONTH_NAMED = re.compile(r"(?:(\d{1,2})[-/. ])?([a-z]{3})[a-zç]{0,6}\.?[-/ ](\d{4})")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})(?:[-/.](\d{1,2}))?(?:[T ]00:00(?::00(?:\.0+)?)?(?:Z|\+00:?00)?)?")
_MONTH_YEAR = re.compile(r"(\d{1,2})[-/.](\d{4})")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4})(?: 0?0:00(?::00)?)?")


def shown(value: object) -> str:
    try:
        text = repr(value)
    except (ValueError, RecursionError):
        return "a huge value"
    return text if len(text) <= 60 else text[:57] + "..."


def plain_text(text: str) -> str:
    """With accents in one Unicode form, no-break spaces as spaces, and no invisible marks."""
    for odd, plain in _LOOKALIKES.items():
        text = text.replace(odd, plain)
    return unicodedata.normalize("NFC", text)


def clean_text(text: str) -> str:
    return plain_text(text).strip()


def as_number(value: object) -> float:
    if isinstance(value, list):
        raise ValueError(f"expected a number, not {shown(value)}; this key cannot vary in that way, so give one")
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
        raise ValueError(f"expected true or false, not {shown(value)}; write it without quotes")
    return value


def as_date(value: object, day_first: bool | None = None) -> date:
    """A date. With the year last, the order of day and month must be plain from it, or from `day_first`."""
    if isinstance(value, datetime):
        if value.time() != time():
            raise ValueError(f"{value} has a time of day; give the date alone, as in 2027-04-03")
        value = value.date()
    if isinstance(value, str):
        value = _parse_date(value.strip(), day_first)
    if not isinstance(value, date):
        raise ValueError(f"expected a date, not {shown(value)}; write it as in 2027-04-03")
    if not 1000 <= value.year <= 9000:
        raise ValueError(f"the year of {value} is out of range; give one from 1000 to 9000")
    return value


def day_comes_first(text: str) -> bool | None:
    """Whether a date with the year last can only be day/month (True), or only month/day (False)."""
    if not (match := _YEAR_LAST.fullmatch(text)):
        return None
    return False if int(match[2]) > 12 else True if int(match[1]) > 12 or "." in text else None


def _parse_date(text: str, day_first: bool | None) -> date | str:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = int(match[1]), int(match[2]), int(match[3] or 1)
    elif (match := _MONTH_NAMED.fullmatch(text.lower())) and match[2] in _MONTHS:
        year, month, day = int(match[3]), _MONTHS[match[2]], int(match[1] or 1)
    elif match := _MONTH_YEAR.fullmatch(text):
        year, month, day = int(match[2]), int(match[1]), 1
    elif match := _YEAR_LAST.fullmatch(text):
        first, second, year = map(int, match.groups())
        order = day_comes_first(text) if day_first is None else day_first
        if order is None and first != second:
            raise ValueError(f"{text} is ambiguous: the day or the month may come first; write it as year-month-day")
        day, month = (first, second) if order else (second, first)
    else:
        return text
    try:
        return date(year, month, day)
    except ValueError:
        raise ValueError(f"{text} is not a day of the calendar; write it as year-month-day") from None


def numbers_in(value: Any) -> list[float]:
    if isinstance(value, tuple):
        return [n for item in value for n in ((item,) if type(item) is float else numbers_in(item))]
    return [value] if isinstance(value, int | float) else []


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
