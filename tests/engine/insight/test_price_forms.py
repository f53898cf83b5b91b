"""Prices in $/MWh and in segments. The lake stores nothing, so each cost is plain arithmetic."""

from types import SimpleNamespace

import pytest

import cobre
from cobre.testing import solve, tiny_case
from support import HOURS, invoke, invoke_json, small_case, write_toml

OUTFLOW, WITHDRAWAL = "outflow_violation_below_cost", "water_withdrawal_violation_cost"
POND = {"max_storage_hm3": 0, "initial_storage_hm3": 0}
RISING = [{"depth": 10, "cost": 200}, {"cost": 1000}]


def cost_of(prices, hydro, term="outflow_violation_below", **more):
    study = tiny_case({"penalties": prices} | more.pop("sections", {}), stages=1, hydro=POND | hydro, **more)
    return solve(study, rules="lenient").summary["costs"][term] / HOURS


def plugin(penalty, build):
    family = cobre.Family("own", build, needs=["water_balance"])
    hooks = {"cobre_penalties": lambda: [penalty], "cobre_families": lambda: [family]}
    return SimpleNamespace(__name__="own", **{name: cobre.hookimpl(hook) for name, hook in hooks.items()})


@pytest.mark.parametrize(
    ("price", "expected"),
    [
        (RISING, 10 * 200 + 20 * 1000),
        ({"per_mwh": 300}, 30 * 300 * 2),
        ([{"depth": 10, "per_mwh": 200}, {"cost": {"per_mwh": 1000}}], 2 * (10 * 200 + 20 * 1000)),
    ],
)
@pytest.mark.parametrize("tier", ["global", "entity", "stage"])
def test_each_form_at_each_tier(price, expected, tier):
    where = {"global": {}, "entity": {"hydro": "lake"}, "stage": {"hydro": "lake", "stages": [0]}}[tier]
    hydro = {"min_outflow_m3s": 50, "productivity_mw_per_m3s": 2}
    assert cost_of({}, hydro, sections={"overrides": [where | {OUTFLOW: price}]}) == pytest.approx(expected)


def test_segments_stop_where_the_slack_does():
    """Cheap as it is to withdraw less, no more than the 5 m3/s that were asked for can be left in the river."""
    prices = {WITHDRAWAL: [{"depth": 3, "cost": 1}, {"cost": 2}]}
    assert cost_of(prices, {"withdrawal_m3s": 5}, "water_withdrawal_violation_neg") == pytest.approx(3 * 1 + 2 * 2)


def test_an_outcome_multiplies_every_segment():
    outcomes = [{"name": "strict", "changes": [{OUTFLOW: {"times": 2}}]}]
    found = cost_of({OUTFLOW: RISING}, {"min_outflow_m3s": 50}, sections={"outcomes": outcomes})
    assert found == pytest.approx(2 * (10 * 200 + 20 * 1000))


@pytest.mark.parametrize("method", ["sddp", "extensive"])
def test_a_deficit_segment_is_a_share_of_the_load_that_came(method):
    """20 MW are there. Of loads of 100 and 200, a tenth is shed at 1000, and the rest at 5000."""
    sections = {"penalties": {"deficit_segments": [{"depth_share": 0.1, "cost": 1000}, {"cost": 5000}]}}
    sections["outcomes"] = [{"name": str(load), "changes": [{"load_mw": load}]} for load in (100, 200)]
    results = solve(tiny_case(sections, hydro=POND, thermal={"max_generation_mw": 0}), method=method)
    expected = (10 * 1000 + 70 * 5000 + 20 * 1000 + 160 * 5000) / 2 + 0.05 * 20
    assert results.lower_bound == pytest.approx(2 * HOURS * expected)


def test_a_plugins_charge_takes_both_forms():
    wear = cobre.Penalty("wear_cost", entity="hydro", unit="$/(m3/s·h)")
    prices = {"wear_cost": [{"depth": 15, "per_mwh": 1}, {"per_mwh": 4}]}
    own = plugin(wear, lambda stage: stage.charge(wear, stage["turbined"]))
    assert cost_of(prices, {"productivity_mw_per_m3s": 2}, "wear", plugins=[own]) == pytest.approx(2 * (15 + 5 * 4))


def test_a_plugin_that_reads_a_price_as_a_number_refuses_segments():
    wear = cobre.Penalty("wear_cost", entity="hydro", unit="$/(m3/s·h)")
    own = plugin(wear, lambda stage: stage.cost("wear", stage["turbined"] * stage.price(wear)))
    with pytest.raises(cobre.CaseError, match="reads it as one number"):
        tiny_case({"penalties": {"wear_cost": RISING}}, plugins=[own])


@pytest.mark.parametrize(
    ("prices", "hydro", "words"),
    [
        ({OUTFLOW: RISING[::-1]}, {}, "the last segment must be unbounded"),
        ({OUTFLOW: [{"depth": 10, "cost": 900}, {"cost": 200}]}, {}, "list them by rising cost"),
        ({OUTFLOW: [{"depth_mw": 10, "cost": 1}, {"cost": 2}]}, {}, "write `depth`"),
        ({OUTFLOW: [{"depth_share": 0.1, "cost": 1}, {"cost": 2}]}, {}, "share of the load"),
        ({OUTFLOW: [{"depth": 1, "per_mwh": 1}, {"cost": 2}]}, {}, "give all in one unit"),
        ({"deficit_segments": [{"depth_share": 5, "cost": 1}, {"cost": 2}]}, {}, "shares from 0 to 1"),
        ({OUTFLOW: {"per_mwh": 5}}, {"productivity_mw_per_m3s": 0}, "hydro 'lake' can produce nothing in stage 0"),
        ({}, {"max_turbined_m3s": 0, "penalties": {"spillage_cost": {"per_mwh": 5}}}, "can produce nothing"),
        ({OUTFLOW: {"per_kwh": 5}}, {}, "{ per_mwh = 3000 }"),
    ],
)
def test_a_wrong_price_names_its_place_and_its_cure(tmp_path, prices, hydro, words):
    case = small_case(penalties=prices, hydro={"min_outflow_m3s": 50} | hydro)
    with pytest.raises(cobre.CaseError, match=r"case\.toml") as raised:
        cobre.load(write_toml(tmp_path / "case.toml", case))
    assert words in str(raised.value)


def test_a_plant_that_produces_nothing_and_has_no_such_limit_is_no_fault():
    study = tiny_case({"penalties": {OUTFLOW: {"per_mwh": 5}}}, hydro={"productivity_mw_per_m3s": 0})
    assert not study.applies(OUTFLOW).any()


def test_explain_shows_the_conversion(tmp_path):
    case = small_case(penalties={OUTFLOW: {"per_mwh": 3000}}, hydro={"productivity_mw_per_m3s": 1.5})
    file = write_toml(tmp_path / "case.toml", case)
    found = cobre.explain(file, OUTFLOW)
    assert (found.value, found.per_mwh) == (4500, 3000)
    assert "3000 $/MWh x 1.5 MWh for each m3/s·h = 4500 $/(m3/s·h)" in invoke("explain", file, OUTFLOW).stdout


@pytest.mark.parametrize(("new", "value"), [({"penalty": 70}, 70), ({}, None)])
def test_explain_shows_the_price_that_an_overlays_constraint_replaced(new, value):
    cap = {"name": "cap", "expression": "thermal_generation(gas) <= 90"}
    study = tiny_case({"constraints": [cap | {"penalty": 30}]}).variant({"constraints": [cap | new]})
    found = cobre.explain(study, "generic_violation_cost", constraint="cap")
    assert (found.value, [own.value for own in found.shadowed]) == (value, [30])
    assert "which an overlay replaced" in found.shadowed[0].source


def test_a_sweep_keeps_the_first_segments_and_refuses_a_price_that_the_order_sets(tmp_path):
    case = small_case(1, penalties={OUTFLOW: RISING}, hydro=POND | {"min_outflow_m3s": 50})
    [point] = invoke_json("sweep", write_toml(tmp_path / "case.toml", case), OUTFLOW, "--values", 700)["points"]
    assert point["lower_bound"] == pytest.approx(HOURS * (120 * 80 + 0.05 * 20 + 10 * 200 + 20 * 700))
    ordered = write_toml(tmp_path / "ordered.toml", case | {"priorities": {"order": [OUTFLOW, WITHDRAWAL]}})
    assert "take it out of that order" in invoke("sweep", ordered, OUTFLOW, "--values", 700).stderr
