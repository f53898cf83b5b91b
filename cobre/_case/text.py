"""The one place where bytes become text, and text becomes TOML or JSON data."""

import codecs
import json
import os
import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Any

import tomli

from cobre._case.files_read import note_file
from cobre._case.scalars import plain_text
from cobre._errors import CaseError
from cobre._limits import TEXT_BYTES, Limit

_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class NotText(CaseError):
    """A file's bytes fit no encoding that was tried."""


def beside(file: Path, name: str) -> Path:
    """The file that `file` names, with either kind of slash, and accents in whichever form the disk has them."""
    path = file.parent
    for part in Path(name.replace("\\", "/")).parts:
        spellings = [path / unicodedata.normalize(form, part) for form in ("NFC", "NFD")]
        path = next(filter(os.path.exists, spellings), path / part)
    return path


def is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError) as error:
        raise CaseError(f"{path}: cannot be opened ({error}); check the name and its permissions") from None


def check_file(path: Path, limit: Limit) -> None:
    if not is_file(path):
        raise CaseError(f"{path}: no such file; check the name and the folder")
    limit.check(path.stat().st_size, str(path))
    note_file(path)


def read_text(path: Path, limit: Limit = TEXT_BYTES) -> str:
    """Text with plain newlines, spaces and accents. Bytes that are not UTF-8 count as Windows-1252."""
    return decoded(path, limit)[0]


def decoded(path: Path, limit: Limit, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its encoding was a guess. A byte order mark beats the `encoding` that is given."""
    check_file(path, limit)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise CaseError(f"{path}: cannot be read ({error.strerror}); check its permissions") from None
    try:
        text, stray_runs = _with_strays_read(data.decode(_encoding(data, encoding), "surrogateescape"))
    except UnicodeError:
        text, stray_runs = None, 0
    if text is None or "\0" in text or (encoding and stray_runs):
        raise NotText(f"{path}: not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}; save it again as UTF-8")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return plain_text(text.rstrip("\x1a")), stray_runs > 0


def _with_strays_read(text: str) -> tuple[str, int]:
    """The text with its stray bytes read as Windows-1252, and the number of runs of them."""
    if text.isascii():
        return text, 0
    return _STRAY_BYTES.subn(lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252"), text)


def _encoding(data: bytes, given: str | None) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if given:
        return given
    start = data[:400]
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomli.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise CaseError(
            f"{path}: not valid TOML: {error}; text needs straight quotes, and numbers a decimal point"
        ) from None


def read_json(path: Path) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(table := dict(pairs)) < len(pairs):
            [(twice, _)] = Counter(key for key, _ in pairs).most_common(1)
            raise CaseError(f"{path}: the key {twice!r} stands twice in one object; keep one")
        return table

    try:
        return json.loads(read_text(path), object_pairs_hook=unique)
    except (ValueError, RecursionError) as error:
        raise CaseError(
            f"{path}: not valid JSON: {error}; look there for a comment, or a comma too many or too few"
        ) from None
