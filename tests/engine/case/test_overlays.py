import pytest

import cobre
from engine.case.samples import faults_of, full_folder, write_folder
from support import invoke_json, small_case, write_toml

CAP = {"name": "cap", "expression": "thermal_generation(0)", "upper": 10, "penalty": 300}


@pytest.fixture(params=["toml", "cobre"])
def case(request, tmp_path):
    if request.param == "cobre":
        return write_folder(tmp_path / "case", full_folder())
    return write_toml(tmp_path / "case.toml", small_case(3, constraints=[CAP], run={"scenarios": 2}))


def overlays(tmp_path, *layers):
    return [write_toml(tmp_path / f"layer{n}.toml", layer) for n, layer in enumerate(layers)]


def test_the_later_overlay_wins_and_explain_names_what_it_shadows(case, tmp_path):
    first, second = overlays(tmp_path, {"penalties": {"turbined_cost": 1}}, {"penalties": {"turbined_cost": 2}})
    answer = invoke_json(
        "explain", case, "turbined_cost", "--hydro", 0, "--stage", 0, "--with", first, "--with", second
    )
    assert (answer["value"], answer["tier"]) == (2, "global")
    assert str(second) in answer["source"]
    assert [shadowed["value"] for shadowed in answer["shadowed"][:2]] == [1, 0.05]
    assert str(first) in answer["shadowed"][0]["source"]
    assert cobre.explain(cobre.load(case, overlays=[second, first]), "turbined_cost", hydro=0).value == 1


def test_a_later_overlay_does_not_beat_a_higher_tier(case, tmp_path):
    layers = overlays(
        tmp_path,
        {"overrides": [{"hydro": 0, "stages": [1], "turbined_cost": 3}]},
        {"overrides": [{"hydro": 0, "turbined_cost": 2}]},
        {"penalties": {"turbined_cost": 1}},
    )
    study = cobre.load(case, overlays=layers)
    answers = [cobre.explain(study, "turbined_cost", hydro=0, stage=stage) for stage in range(3)]
    assert [(a.value, a.tier) for a in answers] == [(2, "entity"), (3, "stage"), (2, "entity")]


def test_settings_merge_key_by_key(case, tmp_path):
    layers = overlays(
        tmp_path,
        {"run": {"iterations": 9, "seed": 3, "stop": {"gap": 5}}, "rules": {"severity": {"resources-positive": "off"}}},
        {"run": {"seed": 0, "stop": {"seconds": 6}}, "rules": {"severity": {"storage-above-deficit": "error"}}},
    )
    merged = cobre.load(case, overlays=layers).case
    run = merged.run
    assert (run.iterations, run.seed, run.scenarios, run.stop.gap, run.stop.seconds) == (9, 0, 2, 5, 6)
    assert merged.rules.severity == {"resources-positive": "off", "storage-above-deficit": "error"}


def test_a_constraint_replaces_its_namesake_and_others_are_added(case, tmp_path):
    layers = overlays(tmp_path, {"constraints": [CAP | {"upper": 25}, CAP | {"name": "more", "upper": 35}]})
    constraints = cobre.load(case, overlays=layers).constraints
    assert constraints.names == ("cap", "more")
    assert constraints.upper.tolist() == [[25, 35]] * 3


def test_a_table_changes_an_entity(case, tmp_path):
    (tmp_path / "fuel.csv").write_text("thermal_id,stage,cost_per_mwh\n0,2,999\n")
    costs = cobre.load(case, overlays=overlays(tmp_path, {"tables": {"values": "fuel.csv"}})).thermals.cost_per_mwh
    assert (costs[:, 0] == 999).tolist() == [False, False, True]


def test_another_solver_drops_the_options_of_the_last(tmp_path):
    case = write_toml(tmp_path / "case.toml", small_case(solver={"name": "highs", "presolve": "off"}))
    same, other = overlays(tmp_path, {"solver": {"name": "highs"}}, {"solver": {"name": "ortools"}})
    assert cobre.load(case, overlays=[same]).case.solver == {"name": "highs", "presolve": "off"}
    assert cobre.load(case, overlays=[other]).case.solver == {"name": "ortools"}


def test_a_family_keeps_its_options_when_its_mode_changes(tmp_path):
    case = write_toml(tmp_path / "case.toml", small_case(families={"minimum_outflow": {"share": 1}}))
    study = cobre.load(case, overlays=overlays(tmp_path, {"families": {"minimum_outflow": "off"}}))
    assert study.case.families == {"minimum_outflow": {"share": 1, "mode": "off"}}


def test_faults_name_the_overlay_that_holds_them(case, tmp_path):
    layers = overlays(
        tmp_path, {"overrides": [{"hydro": "nowhere", "spillage_cost": 1}]}, {"stages": []}, {"families": {"x": "off"}}
    )
    faults = faults_of(case, overlays=[*layers, tmp_path / "absent.toml"])
    named = sorted(fault.partition(": ")[0] for fault in faults)
    assert named == sorted(map(str, [*layers, tmp_path / "absent.toml"]))


def test_a_key_outside_its_table_is_sent_there(tmp_path):
    case = write_toml(tmp_path / "case.toml", small_case())
    with pytest.raises(cobre.CaseError, match="iterations: unknown key; move it into the table 'run'"):
        cobre.load(case, overlays=[write_toml(tmp_path / "overlay.toml", {"iterations": 3})])
