"""Tells the two kinds of case apart."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from cobre._case.folder import MARKERS, read_folder
from cobre._case.model import Case
from cobre._case.text import is_file
from cobre._case.toml_reader import read_toml_case, with_overlay
from cobre._errors import CaseError, Faults
from cobre._penalty import Penalty

CASE_FILE = "case.toml"


def read_case(path: Path, overlays: Sequence[Path], penalties: Mapping[str, Penalty], faults: Faults) -> Case:
    keys = [*penalties, *(penalty.alias for penalty in penalties.values() if penalty.alias)]
    if is_file(path / CASE_FILE):
        case = read_toml_case(path / CASE_FILE, keys, faults)
    elif any(is_file(path / marker) for marker in MARKERS):
        case = read_folder(path, penalties, faults)
    elif is_file(path):
        case = read_toml_case(path, keys, faults)
    else:
        raise CaseError(
            f"{path}: no case here; give a TOML file, a folder with {CASE_FILE}, or a Cobre folder with {MARKERS[0]}"
        )
    for overlay in overlays:
        with faults.reading():
            case = with_overlay(case, overlay, keys, faults)
    return case
