"""`cobre check --fix`."""

import pytest

import cobre
from support import invoke, invoke_json, small_case, write_toml

OUTFLOW = "outflow_violation_below_cost"
PLUGIN = """
from cobre import Breach, Fix, Rule, hookimpl

def check(study):
    return Breach(1, "too cheap") if study.price("excess_cost").min() < 200 else None

@hookimpl
def cobre_rules():
    return [Rule("house", check, fix=lambda study: Fix("say why\\nformat = 2", {"penalties": {"excess_cost": 200}}))]
"""


def fixed(tmp_path, case, *flags):
    """What the command reports, and the study under its overlay."""
    file, overlay = write_toml(tmp_path / "case.toml", case), tmp_path / "fix.toml"
    report = invoke_json("check", file, "--fix", overlay, *flags)["fix"]
    return report, cobre.load(file, overlays=[overlay] if report["file"] else [])


def river(productivities, **prices):
    case = small_case(penalties=prices, hydro={"min_outflow_m3s": 10})
    case["hydros"] = [
        case["hydros"][0] | {"name": f"plant {number}", "productivity_mw_per_m3s": own}
        for number, own in enumerate(productivities)
    ]
    return case


@pytest.mark.parametrize(
    "prices",
    [
        {"storage_violation_below_cost": 1000},
        {"filling_target_violation_cost": 5e4, "evaporation_violation_cost": 1e4},
        {OUTFLOW: 10, "turbined_cost": 0.001},
        {"deficit_segments": [{"depth_mw": 5, "cost": 50}, {"cost": 60}]},
    ],
)
def test_the_overlay_leaves_nothing_to_find(tmp_path, prices):
    case = small_case(penalties=prices, hydro={"min_outflow_m3s": 10, "min_storage_hm3": 20})
    report, study = fixed(tmp_path, case)
    assert report["mended"]
    assert (report["left"], cobre.check(study)) == ({}, [])


def test_segments_and_prices_that_were_right_are_kept(tmp_path):
    case = river([1, 1], deficit_segments=[{"depth_mw": 5, "cost": 50}, {"cost": 60}], **{OUTFLOW: 10})
    case["hydros"][1]["penalties"] = {OUTFLOW: 125}
    _, study = fixed(tmp_path, case)
    assert study.segments("deficit_segments", 0, 0)[0] == {"cost": 50, "depth_mw": 5}
    assert study.price(OUTFLOW)[0, 1] == 125


def test_a_deficit_that_is_too_low_rises_above_the_limits_and_they_stay(tmp_path):
    _, study = fixed(tmp_path, river([1, 0.5], deficit_segments=[{"cost": 50}]))
    assert study.price("deficit_segments").min() > 500 / 0.5
    assert (study.price(OUTFLOW) == 500).all()


def test_plants_far_apart_get_one_price_in_mwh_and_the_clash_is_said(tmp_path):
    """At 0.01 MW per m3/s, a price under deficit is under 50, so as a bare number it cannot exceed gas at 120."""
    report, study = fixed(tmp_path, river([0.01, 0.1, 1, 10]))
    assert report["mended"] == ["effective-ordering"]
    assert "effective-ordering cannot both hold" in report["left"]["violations-above-resources"]
    per_mwh = study.price(OUTFLOW) / study.mwh_per_unit(OUTFLOW)
    assert ((per_mwh > 120) & (per_mwh < 5000)).all()
    assert "per_mwh" in (tmp_path / "fix.toml").read_text()


def test_a_plugins_rule_offers_a_fix(tmp_path):
    (tmp_path / "house.py").write_text(PLUGIN)
    report, study = fixed(tmp_path, small_case(), "--plugin", tmp_path / "house.py")
    assert (report["mended"], study.price("excess_cost").min()) == (["house"], 200)


def test_a_sound_case_gets_no_file(tmp_path):
    assert fixed(tmp_path, small_case())[0] == {"file": None, "mended": [], "left": {}}


def test_no_file_is_replaced_unasked_and_the_case_never(tmp_path):
    case, other = (
        write_toml(tmp_path / name, small_case(penalties={OUTFLOW: 10})) for name in ("case.toml", "old.toml")
    )
    before = case.read_text()
    assert "--overwrite" in invoke("check", case, "--fix", other).stderr
    assert "never edits" in invoke("check", tmp_path, "--fix", case, "--overwrite").stderr
    assert case.read_text() == other.read_text() == before
    assert invoke("check", case, "--fix", other, "--overwrite").exit_code == 0
    assert other.read_text() != before


@pytest.mark.real
def test_a_short_overlay_puts_brazils_prices_in_order(shared, tmp_path):
    case, overlay = shared / "cases/real/sin2023-12", tmp_path / "fix.toml"
    assert invoke("check", case, "--fix", overlay).exit_code == 0
    assert len(overlay.read_text().splitlines()) < 100
    assert "effective-ordering" not in [found.rule for found in cobre.check(cobre.load(case, overlays=[overlay]))]
