"""Mutated inputs end in a result or in a CaseError. COBRE_FUZZ sets how many, and COBRE_FUZZ_FIRST the first seed."""

import csv
import io
import os
import random
import re
import traceback
import warnings
from datetime import date, datetime
from math import inf, nan

import pyarrow as pa
import pytest

import cobre
from engine.case.samples import full_case, full_folder, history_m3s, json_copy, month, write_file, write_folder

pytestmark = pytest.mark.slow

COUNT = int(os.environ.get("COBRE_FUZZ", "204"))
FIRST = int(os.environ.get("COBRE_FUZZ_FIRST", "0"))
NUMBERS = [
    0,
    1,
    2,
    -1,
    3,
    13,
    61,
    0.5,
    -0.5,
    1e-300,
    1e-12,
    1e9,
    1e14,
    -1e14,
    9e17,
    1e300,
    2**31,
    2**62,
    nan,
    inf,
    -inf,
]
VALUES = [
    *(*NUMBERS, "", " ", "x", "all", "Foz", "1", "2027-02-30", "9000-12-31", "1000-01-01", True, False),
    *([], [[]], [1], [1, 2, 3], [[1, 2], 1, 1], ["x"], [{}], {}, {"x": 1}),
]
CELLS = [*map(str, NUMBERS), "", "x", "1,5", "1.234,5", '"', "01/02/2027", "2027-13-01", "id:9", "Foz", "1e999", "²"]
WORDS = [
    *"( ) ( ) + - * / , <= >= == = < @ ' \" . e 0 1 2 1e17 1e-300 1e999 9999999999999999999999 bus= block=".split(),  # noqa: SIM905
    *("@share", "@fuel", "@rate", "gas", "Foz", "new", "tie", "hydro_storage", "line_exchange", "source_bus=4", "\n"),
    *("deficit(4)", "turbined(Foz, 1)", "evaporation(new)", "anticipated_decision(gas)", "constraint_value(cap)", "²"),
]
OVERLAY = {
    key: full_case()[key]
    for key in ("penalties", "overrides", "constraints", "parameters", "correlations", "uncertainty", "risk", "run")
} | {"rules": full_case()["rules"], "families": {"minimum_storage": "hard"}, "solver": {"name": "highs"}}
TABLES = {
    "values.csv": "hydro,stage,block,min_outflow_m3s,spillage_cost\nFoz,0,,6.5,0.02\nFoz,1,0,7,\nnew,2,,1,0.03\n",
    "wide.csv": "date,Três Marias\n" + "".join(f"{month(n)},{history_m3s(n)}\n" for n in range(-36, 0)),
    "planes.csv": "hydro,stage,gamma_0,gamma_q\nFoz,,0,0.6\nFoz,1,5,0.4\n",
    "model.csv": "hydro,season,mean_m3s,std_m3s,coefficients_1,coefficients_2\nFoz,0,20,2,0.5,\nFoz,1,20,2,0.4,0.1\n",
}
LISTED = {"values": "values.csv", "inflow_history": "wide.csv", "planes": "planes.csv", "inflow_model": "model.csv"}


def slots(data):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        yield data, key
        if isinstance(value, dict | list):
            found = list(slots(value))
            yield from found if len(value) < 12 else found[:8]  # long lists would take all the attention


def mutate_data(data, rng):
    data = json_copy(data)
    for _ in range(rng.choice([1, 1, 2, 3])):
        if not (found := list(slots(data))):
            break
        (parent, key), way = rng.choice(found), rng.random()
        if way < 0.15:
            del parent[key]
        elif way < 0.2 and isinstance(parent, dict):
            parent[key[:-1]] = parent.pop(key)
        elif way < 0.25 and isinstance(parent, list):
            parent.append(json_copy(parent[key]))
        elif way < 0.35:
            other, other_key = rng.choice(found)
            parent[key] = json_copy(other[other_key])
        elif way < 0.8 and type(parent[key]) in (int, float):
            parent[key] = rng.choice(NUMBERS)
        elif way < 0.8 and isinstance(parent[key], date):
            parent[key] = rng.choice([month(rng.randint(-60, 20)), date.min, date(9000, 1, 1), datetime(2027, 1, 1, 9)])
        else:
            parent[key] = json_copy(rng.choice(VALUES))
    return data


def mutate_bytes(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, size = rng.randrange(len(data) + 1), rng.choice([1, 1, 1, 4, 40, len(data)])
        data[at : at + size] = rng.choice([b"", rng.randbytes(1), data[at : at + size] * 2, b"9", b"-", b'"', b"\n"])
    return bytes(data)


def mutate_cells(text, rng):
    rows = list(csv.reader(io.StringIO(text)))
    for _ in range(rng.choice([1, 2])):
        row = rng.choice(rows)
        row[rng.randrange(len(row))] = rng.choice([*CELLS, *rng.choice(rows)])
    return "".join(",".join(row) + "\n" for row in rows)


def mutate_expression(text, rng):
    words = re.findall(r"@?\w+|\S", text)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(words) + 1)
        words[at : at + rng.choice([0, 1])] = rng.choices(WORDS, k=rng.choice([0, 1, 2]))
    return " ".join(words)


def mutate_file(target, files, folder, rng):
    """Writes one changed file, and returns its name."""
    if target == "expression":
        case = json_copy(files["case.toml"])
        entry = rng.choice([*case["constraints"], case["parameters"][2]])
        entry["expression"] = mutate_expression(entry["expression"], rng)
        write_file(folder / "case.toml", case)
        return "case.toml"
    name = rng.choice([name for name in files if name.endswith(target)])
    path = folder / name
    if rng.random() < 0.25:
        path.write_bytes(mutate_bytes(path.read_bytes(), rng))
    elif target == ".csv":
        path.write_text(mutate_cells(files[name], rng), encoding="utf-8")
    else:
        while True:
            try:
                write_file(path, mutate_data(files[name], rng))
                break
            except (TypeError, AttributeError, OverflowError, pa.ArrowException):
                continue  # this format cannot hold that mutation
    return name


@pytest.mark.parametrize("target", ["case.toml", "overlay.toml", ".csv", "expression", ".json", ".parquet"])
def test_mutated_input_ends_in_a_result_or_a_case_error(target, tmp_path):
    in_folder = target in (".json", ".parquet")
    files = full_folder() if in_folder else {"case.toml": full_case(), "overlay.toml": OVERLAY}
    if target == ".csv":
        files["case.toml"]["tables"] = LISTED
    write_folder(tmp_path, files)
    if target == ".csv":
        files |= TABLES
        for name, text in TABLES.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
    clean = {name: (tmp_path / name).read_bytes() for name in files}
    overlays = [tmp_path / "overlay.toml"] if target == "overlay.toml" else []
    cobre.load(tmp_path, overlays=overlays)
    failures, refused = [], 0
    for seed in range(FIRST, FIRST + -(-COUNT // 6)):
        name = mutate_file(target, files, tmp_path, random.Random(f"{target} {seed}"))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                cobre.check(cobre.load(tmp_path, overlays=overlays))
        except cobre.CobreError as error:
            refused += 1
            named = tmp_path.name in str(error)
            if not named or not (isinstance(error, cobre.CaseError) or "plugins.require" in str(error)):
                failures.append(f"seed {seed}, {name}: {error!r}")
        except Exception as error:
            failures.append(f"seed {seed}, {name}: {error!r} at {traceback.extract_tb(error.__traceback__)[-2:]}")
        (tmp_path / name).write_bytes(clean[name])
    assert not failures, "\n".join(failures)
    assert refused
