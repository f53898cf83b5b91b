"""[families], and overlays on the reference's cases."""

import json

import pytest

from cobre import CaseError, Results, load
from cobre.testing import solve, tiny_case
from support import invoke_json, write_toml

# The lake holds 20 m3/s for one stage above its minimum, and as much below. The dead volume is priced at 1 $/hm3.
LAYER_HM3 = 20 * 720 * 0.0036
LAKE = {"min_storage_hm3": LAYER_HM3, "initial_storage_hm3": 2 * LAYER_HM3, "inflow_m3s": 0}


def cost(families):
    settings = {"families": families, "penalties": {"storage_violation_below_cost": 1}}
    return solve(tiny_case(settings, stages=1, hydro=LAKE), scenarios=0).lower_bound


def turbining(m3s):
    return 720 * (120 * (100 - m3s) + 0.05 * m3s)


@pytest.mark.parametrize(
    ("mode", "expected"),
    [
        ("on", turbining(40) + LAYER_HM3),
        ("off", turbining(40)),
        (False, turbining(40)),
        ("hard", turbining(20)),
        ({"mode": "hard"}, turbining(20)),
    ],
)
def test_a_family_is_soft_off_or_hard(mode, expected):
    assert cost({"minimum_storage": mode}) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("families", "message"),
    [
        ({"minimum_storge": "off"}, "did you mean 'minimum_storage'"),
        ({"minimum_storage": "firm"}, "'firm' is not a mode"),
        ({"minimum_storage": {"share": 1}}, "takes no options"),
        ({"storage": "off"}, "families.storage: the family 'minimum_storage' needs this one"),
        ({"thermals": "hard"}, "families.thermals: has no soft limit"),
    ],
)
def test_a_bad_switch_is_refused(families, message):
    with pytest.raises(CaseError, match=message):
        cost(families)


@pytest.mark.parametrize("solver", ["highs", "ortools"])
def test_hard_minimum_storage_gives_the_references_bound(shared, tmp_path, solver):
    [case] = (shared / "cases/penalty").glob("p25-*")
    overlay = write_toml(tmp_path / "hard.toml", {"families": {"minimum_storage": "hard"}})
    expected = json.loads((case / "expected.json").read_text())
    found = solve(load(case, overlays=[overlay]), method="sddp", solver=solver, scenarios=0).lower_bound
    assert found == pytest.approx(expected["lower_bound"], rel=1e-7)


@pytest.mark.real
def test_an_overlay_changes_the_real_system(shared, tmp_path):
    case = shared / "cases/real/sin2023-det-dry"
    plain = load(case)
    lake = int(plain.hydros.max_storage_hm3[0].argmax())
    name, full_hm3 = plain.hydros.ids[lake], float(plain.hydros.max_storage_hm3[0, lake])
    directive = {"name": "keep-full", "expression": f"hydro_storage({name})", "lower": full_hm3, "stages": [1]}
    override = {"constraint": "keep-full", "stages": [1], "penalty": 200.0}
    overlay = write_toml(
        tmp_path / "directive.toml", {"constraints": [directive | {"penalty": 1.0}], "overrides": [override]}
    )
    optimum_without = json.loads((case / "expected.json").read_text())["cost"]
    after = invoke_json(
        *("run", case, "--with", overlay, "--out", tmp_path / "out", "--rules", "lenient"),
        *("--iterations", 2, "--workers", 1),
    )
    hydros = Results(tmp_path / "out").table("hydros", ["stage", "hydro", "storage_hm3"])
    [held_hm3] = hydros.storage_hm3[(hydros.stage == 1) & (hydros.hydro == plain.hydros.names[lake])]
    charged = 200.0 * (full_hm3 - held_hm3) * plain.hours[1] * plain.present_value[1]
    assert after["costs"]["keep-full"] == pytest.approx(charged, rel=1e-6)
    assert charged > 0
    assert after["lower_bound"] > optimum_without
