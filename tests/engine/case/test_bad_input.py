"""Bad input exits 1, names the file, the place and the cure, and writes nothing."""

from dataclasses import dataclass
from math import inf, nan

import pytest

import cobre
from cobre._case.structure import structure
from engine.case.samples import faults_of, full_folder, write_folder
from support import invoke, small_case, write_toml

BOUNDED = [{"depth_mw": 10, "cost": 5000}]
LINE = {"name": "tie", "from_bus": "main", "to_bus": "main", "direct_mw": 1, "reverse_mw": 1}


def without(case, kind, key):
    del case[kind][0][key]
    return case


def constrained(**keys):
    return small_case(constraints=[{"name": "cap", "expression": "thermal_generation(gas)"} | keys])


TOML = {
    "unknown key": (small_case(hydro={"min_outflow": 1}), "hydros[0] ('lake').min_outflow", "'min_outflow_m3s'?"),
    "unknown section": (small_case(uncertainity={}), "uncertainity", "did you mean 'uncertainty'?"),
    "unknown penalty": (small_case(penalties={"spilage_cost": 1}), "penalties: spilage_cost", "'spillage_cost'?"),
    "dangling name": (small_case(thermal={"bus": "mian"}), "thermals[0] ('gas').bus", "did you mean 'main'?"),
    "dangling id": (small_case(hydro={"downstream": 7}), "hydros[0] ('lake').downstream", "id 7; choose from 0"),
    "river loop": (small_case(hydro={"downstream": "lake"}), "('lake').downstream", "lake -> lake; end it"),
    "NaN": (small_case(bus={"load_mw": [1, nan]}), "buses[0] ('main').load_mw", "NaN is not a value; give"),
    "infinity": (small_case(hydro={"max_storage_hm3": inf}), "('lake').max_storage_hm3", "give a finite"),
    "bounded last segment": (small_case(penalties={"deficit_segments": BOUNDED}), "deficit_segments", "leave out"),
    "deficit by stage": (
        small_case(overrides=[{"bus": "main", "stages": [1], "deficit_segments": [{"cost": 1}]}]),
        "overrides[0]: deficit_segments",
        "cannot be set at the stage tier; set it at",
    ),
    "too few values": (small_case(bus={"load_mw": [1]}), "('main').load_mw", "1 values for 2 stages; give"),
    "crossed limits": (small_case(thermal={"min_generation_mw": 101}), ".min_generation_mw", "lower one"),
    "line to itself": (small_case(lines=[LINE]), "lines[0] ('tie')", "name two different"),
    "later format": (small_case(format=2), "format", "upgrade"),
    "no such season": (small_case(hydro={"inflow_model": [{"season": 12}]}), ".inflow_model", "no season 12; choose"),
    "idle override": (small_case(overrides=[{"hydro": "lake"}]), "overrides", "give it a penalty"),
    "crossed by a relation": (constrained(expression="thermal_generation(gas) <= 5", lower=6), "('cap')", "lower one"),
    # Each of these takes away something that a later check would miss.
    "misspelt required key": (
        without(small_case(hydro={"max_storage": 200, "min_storage_hm3": 50}), "hydros", "max_storage_hm3"),
        "('lake').max_storage",
        "did you mean 'max_storage_hm3'?",
    ),
    "NaN productivity": (small_case(hydro={"productivity_mw_per_m3s": nan}), ".productivity_mw_per_m3s", "NaN"),
    "missing bus": (without(small_case(), "thermals", "bus"), "thermals[0] ('gas')", "'bus' is missing; add it"),
    "NaN bound": (constrained(upper=nan), "('cap').upper", "NaN"),
    "NaN price of a constraint": (constrained(upper=1, penalty=nan), "('cap').penalty", "NaN"),
    "missing expression": (without(constrained(upper=1), "constraints", "expression"), "('cap')", "is missing"),
    "NaN depth": (
        small_case(penalties={"deficit_segments": [{"depth_mw": nan, "cost": 1}, {"cost": 2}]}),
        "penalties.deficit_segments: [0].depth_mw",
        "NaN",
    ),
    "NaN override": (small_case(overrides=[{"hydro": "lake", "spillage_cost": nan}]), "[0].spillage_cost", "NaN"),
    "table for a list": (small_case(buses={"name": "main"}), "buses", "[[name]]"),
    "months as text": ({"horizon": {"start": "2027-01-01", "months": "3"}}, "horizon.months", "without quotes"),
    "missing table": (
        without(small_case(tables={"planes": "case.toml.csv"}), "hydros", "productivity_mw_per_m3s"),
        "case.toml.csv",
        "no such file; check",
    ),
}


def assert_refused(case, tmp_path, *words):
    [fault] = faults_of(case)
    for word in words:
        assert word in fault
    result = invoke("run", case, "--out", tmp_path / "out", "--workers", 1)
    assert result.exit_code == 1
    assert "".join(fault.split()) in "".join(result.stderr.split())
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("kind", TOML)
def test_a_fault_in_toml_is_reported_once(kind, tmp_path):
    case, place, cure = TOML[kind]
    assert_refused(write_toml(tmp_path / "case.toml", case), tmp_path, str(tmp_path / "case.toml"), place, cure)


def test_one_reading_of_toml_gathers_every_fault(tmp_path):
    case = small_case(
        hydro={"max_storage_hm3": nan, "downstream": "sea", "min_outflow_m3s": -1},
        thermal={"colour": "red"},
        bus={"load_mw": [1, 2, 3]},
        penalties={"deficit_segments": BOUNDED},
        constraints=[{"name": "cap", "expression": "2 thermal_generation(gas)", "upper": 1}],
        families={"nothing": "off"},
    )
    faults = faults_of(write_toml(tmp_path / "case.toml", without(case, "thermals", "cost_per_mwh")))
    words = ["NaN", "'sea'", "-1 is too low", "colour", "3 values", "unbounded", "column 3", "nothing", "is missing"]
    assert len(faults) == len(words)
    assert all(any(word in fault for fault in faults) for word in words)


def changed(*changes):
    """The full folder with each (file, path, value) set. The value `...` removes the key."""
    files = full_folder()
    for file, path, value in changes:
        *steps, last = [file, *(int(step) if step.isdigit() else step for step in path.split())]
        parent = files
        for step in steps:
            parent = parent[step]
        if value is ...:
            del parent[last]
        else:
            parent[last] = value
    return files


HYDROS, THERMALS, BOUNDS = "system/hydros.json", "system/thermals.json", "constraints/thermal_bounds.parquet"
MODELS, GEOMETRY = "system/hydro_production_models.json", "system/hydro_geometry.parquet"
ROW = {"thermal_id": 0, "stage_id": 1, "max_generation_mw": 60.0}
FOLDER = {
    "unknown key": ((HYDROS, "hydros 0 downstream", 1), "hydros[0] ('upper').downstream", "'downstream_id'?"),
    "unknown column": ((BOUNDS, "0 max_generation", 1.0), "'max_generation'", "did you mean 'max_generation_mw'?"),
    "unknown file": (("constraints/termal_bounds.parquet", "", [ROW]), "not a file", "thermal_bounds.parquet'?"),
    "dangling id": ((THERMALS, "thermals 0 bus_id", 9), "thermals[0] ('Araucária')", "id 9; choose from 0, 1"),
    "dangling id in a table": ((BOUNDS, "0 thermal_id", 9), "row 1", "id 9; choose from 0, 1"),
    "river loop": ((HYDROS, "hydros 1 downstream_id", 0), "downstream", "upper -> middle -> upper; end it"),
    "NaN": ((THERMALS, "thermals 0 cost_per_mwh", nan), "('Araucária').cost_per_mwh", "NaN is not a value; give"),
    "NaN in a table": ((GEOMETRY, "1 height_m", nan), "row 2, column height_m", "NaN is not a value; give"),
    "infinity in a table": ((GEOMETRY, "1 height_m", inf), "row 2, column height_m", "give a finite"),
    "negative in a table": ((BOUNDS, "0 max_generation_mw", -1.0), "row 1, column max_generation_mw", "at least 0"),
    "rows that differ": ((BOUNDS, "", [ROW, ROW | {"max_generation_mw": 1.0}]), "row 2", "keep one"),
    "bounded last segment": (("penalties.json", "bus deficit_segments", BOUNDED), "deficit_segments", "leave out"),
    "deficit by stage": (
        ("constraints/penalty_overrides_bus.parquet", "0 deficit_segments", 9.0),
        "row 1: deficit_segments",
        "cannot be set at the stage tier",
    ),
    "key of another variant": ((HYDROS, "hydros 0 hydraulic_losses value", 0.1), "hydraulic_losses.value", "remove"),
    "missing section": ((HYDROS, "hydros 0 reservoir", ...), "hydros[0] ('upper')", "'reservoir' is missing; add it"),
    "missing bus": ((HYDROS, "hydros 0 unit_groups 0 bus_id", ...), "unit_groups[0]", "'bus_id' is missing"),
    "NaN productivity": ((MODELS, "production_models 2 stage_ranges 0 productivity_mw_per_m3s", nan), "[2]", "NaN"),
    "no iterations": (("config.json", "training stopping_rules 0 limit", 0), "stopping_rules[0].limit", "at least 1"),
    "missing file": (("system/lines.json", "", ...), "no such file", "check the name"),
}


@pytest.mark.parametrize("kind", FOLDER)
def test_a_fault_in_a_cobre_folder_is_reported_once(kind, tmp_path):
    change, place, cure = FOLDER[kind]
    assert_refused(write_folder(tmp_path / "case", changed(change)), tmp_path, change[0], place, cure)


def test_one_reading_of_a_folder_gathers_every_fault(tmp_path):
    kinds = ["unknown key", "dangling id in a table", "river loop", "NaN", "NaN in a table", "bounded last segment"]
    faults = faults_of(write_folder(tmp_path, changed(*(FOLDER[kind][0] for kind in kinds))))
    assert len(faults) == len(kinds)
    assert all(any(FOLDER[kind][2] in fault for fault in faults) for kind in kinds)


def test_a_misspelt_subfolder_is_not_skipped(tmp_path):
    write_folder(tmp_path, full_folder())
    (tmp_path / "constraints").rename(tmp_path / "constraint")
    [fault] = faults_of(tmp_path)
    assert "did you mean 'constraints'?" in fault


FEATURES = {
    "sampling_method": ("stages.json", "stages 1 sampling_method", "selective"),
    "policy.mode": ("config.json", "policy", {"mode": "warm_start"}),
    "historical load": ("config.json", "training scenario_source", {"load": {"scheme": "historical"}}),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_that_we_lack_is_refused_by_name(feature, tmp_path):
    case = write_folder(tmp_path / "case", changed(FEATURES[feature]))
    assert_refused(case, tmp_path, feature, FEATURES[feature][0], "Remove them")


def test_features_are_refused_in_one_message_even_beside_an_unreadable_file(tmp_path):
    write_folder(tmp_path, changed(*FEATURES.values()))
    (tmp_path / "system/lines.json").write_text("{")
    refusal, broken = faults_of(tmp_path)
    assert all(feature in refusal for feature in FEATURES)
    assert "lines.json: not valid JSON" in broken


def test_a_plugin_option_of_the_wrong_shape():
    @dataclass
    class Options:
        by_plant: dict[str, float]
        steps: list[float]

    assert structure({"by_plant": {"a": 1}, "steps": [2]}, Options, "case.toml") == Options({"a": 1}, [2])
    with pytest.raises(cobre.CaseError, match=r"by_plant: expected a table.*\n.*steps: expected a list"):
        structure({"by_plant": 5, "steps": 5}, Options, "case.toml")
