"""Prices in $/MWh. One hm3 through 1 MW per m3/s gives 1 / 0.0036 MWh."""

import tomllib
from importlib.resources import files

import pytest

import cobre
from support import HOURS, small_case, write_toml

RULE = "effective-ordering"
STORAGE, INFLOW, OUTFLOW = "storage_violation_below_cost", "inflow_nonnegativity_cost", "outflow_violation_below_cost"
BUYS_INFLOW = {"inflow_non_negativity": "penalty"}
EVAPORATES = {"evaporation_mm": [100] * 12, "geometry": [{"volume_hm3": 0, "area_km2": 5}]}
FILLS = {"filling_start_stage": 0, "entry_stage": 1, "min_storage_hm3": 110, "filling_min_rate_m3s": 10}


def example(name, **prices):
    case = tomllib.loads((files("cobre") / "_examples" / name / "case.toml").read_text(encoding="utf-8"))
    case["penalties"] |= prices
    return case


def river(upper=None, lower=None, **keys):
    """The lake, at 1 MW per m3/s, above a plant at 3: its water is worth 4."""
    case = small_case(hydro={"downstream": "mouth"} | (upper or {}), **keys)
    mouth = {"name": "mouth", "bus": "main", "max_storage_hm3": 0, "initial_storage_hm3": 0, "inflow_m3s": 0}
    case["hydros"].append(mouth | {"productivity_mw_per_m3s": 3, "max_turbined_m3s": 100} | (lower or {}))
    return case


@pytest.mark.slow
@pytest.mark.parametrize(("name", "remarks"), [("dry-season", []), ("river", ["emptied-by-the-horizon"])])
def test_the_examples_draw_no_warning_on_their_prices(operate, name, remarks):
    assert list(operate(example(name), method="sddp", rules="standard", iterations=10, scenarios=100)) == remarks


def test_a_cheap_dead_volume_passes_the_seven_rules_and_its_suggested_price_stops_the_draining(check, operate):
    found = check(example("dry-season", **{STORAGE: 1e4}))
    assert list(found) == [RULE]
    worst = found[RULE].worst
    assert "27.7 $/MWh" in found[RULE].message
    assert (found[RULE].count, worst["hydro"], worst["per_mwh"]) == (3, "upper", pytest.approx(1e4 * 0.0036 / 1.3))
    # An hm3 saves deficit through both plants, and the minimum outflow below as well.
    assert 1 < worst["suggested"] / ((1.3 * 5000 + 900) / 0.0036) < 1.2
    assert f"Raise it to {worst['suggested']:.0f}." in found[RULE].message
    assert "dead-volume-turbined" in operate(example("dry-season", **{STORAGE: 1e4}))
    assert operate(example("dry-season", **{STORAGE: worst["suggested"]})) == {}


@pytest.mark.parametrize(
    ("key", "keys", "boundary", "safe", "per_mwh"),
    [
        (STORAGE, {"upper": {"min_storage_hm3": 10}}, 5000 * 4 / 0.0036, +1, 5000),
        (INFLOW, {"uncertainty": BUYS_INFLOW}, 5000 * 4, +1, 5000),
        (
            "filling_target_violation_cost",
            {"upper": FILLS | {"min_storage_hm3": [110, 110]}},
            5000 * 3 / 0.0036,
            -1,
            5000,
        ),
        (OUTFLOW, {"upper": {"min_outflow_m3s": 5}}, 5000 * 4, -1, 5000),
        (OUTFLOW, {"upper": {"min_outflow_m3s": 5}}, 120 * 4, +1, 120),
        (OUTFLOW, {"lower": {"min_outflow_m3s": 5}}, 120 * 3, +1, 120),
        ("outflow_violation_above_cost", {"upper": {"max_outflow_m3s": 50}}, 120 * 4, +1, 120),
        ("turbined_violation_below_cost", {"upper": {"min_turbined_m3s": 5}}, 120, +1, 120),
        ("generation_violation_below_cost", {"upper": {"min_generation_mw": 5}}, 5000, -1, 5000),
        ("evaporation_violation_cost", {"upper": EVAPORATES}, 5000 * 4, -1, 5000),
        ("water_withdrawal_violation_cost", {"upper": {"withdrawal_m3s": 5}}, 120 * 4, +1, 120),
        ("missing_water_cost", {"upper": {"inflow_m3s": -5}}, 5000 * 4 / 0.0036, +1, 5000),
    ],
)
def test_each_price_at_its_boundary(check, key, keys, boundary, safe, per_mwh):
    def at(price):
        return check(river(**keys, penalties={STORAGE: 1e8, key: price})).get(RULE)

    assert at(boundary * (1 + safe * 1e-6)) is None
    worst = at(boundary).worst
    assert (worst["per_mwh"], worst["against_per_mwh"]) == pytest.approx((per_mwh, per_mwh))
    assert at(worst["suggested"]) is None


def test_limits_that_no_plant_has_are_not_counted(check):
    keys = STORAGE, INFLOW, OUTFLOW, "turbined_violation_below_cost", "evaporation_violation_cost"
    assert RULE not in check(river(penalties=dict.fromkeys(keys, 1) | {"filling_target_violation_cost": 1e9}))


def test_the_default_inflow_slack_is_cheaper_than_deficit(check):
    found = check(small_case(uncertainty=BUYS_INFLOW))[RULE]
    assert (found.count, found.worst["penalty"], found.worst["per_mwh"]) == (2, INFLOW, 1000)


def test_a_plant_out_of_service_adds_nothing_to_the_water_above_it(check):
    found = check(river({"min_storage_hm3": 10}, {"entry_stage": 1}))[RULE]
    assert (found.count, found.worst["stage"]) == (1, 1)
    assert found.worst["per_mwh"] == pytest.approx(5e6 * 0.0036 / 4)


def test_water_meets_the_deficit_of_each_bus_that_it_can_serve(check):
    case = river({"min_storage_hm3": 10}, {"bus": "far"}, penalties={STORAGE: 6e6})
    case["buses"].append({"name": "far", "penalties": {"deficit_segments": [{"cost": 9000}]}})
    assert check(case)[RULE].worst["against_per_mwh"] == pytest.approx((5000 + 3 * 9000) / 4)


def test_water_that_generates_nothing_must_still_cost_more_than_the_minimum_flow_it_would_meet(check):
    def at(price):
        lake = {"productivity_mw_per_m3s": 0, "min_outflow_m3s": 5}
        return check(small_case(hydro=lake, uncertainty=BUYS_INFLOW, penalties={INFLOW: price})).get(RULE)

    assert at(500) is None
    assert (at(499).worst["penalty"], at(499).worst["per_mwh"]) == (INFLOW, None)


def test_made_water_must_not_be_a_cheap_way_to_refill_a_lake_that_starts_below_its_minimum(check):
    def at(price, minimum_hm3):
        case = small_case(hydro={"min_storage_hm3": minimum_hm3}, uncertainty=BUYS_INFLOW, penalties={INFLOW: price})
        return check(case).get(RULE)

    assert at(5e6 * 0.0036, 101) is None
    assert at(17_999, 100) is None
    found = at(17_999, 101)
    assert (found.count, found.worst["against_per_mwh"]) == (1, pytest.approx(18_000))
    assert at(found.worst["suggested"], 101) is None


def test_evaporation_must_not_be_a_cheap_way_to_meet_a_minimum_flow_below(check):
    def at(price):
        prices = {"evaporation_violation_cost": price, OUTFLOW: 900}
        return check(river(EVAPORATES, {"min_outflow_m3s": 5}, penalties=prices)).get(RULE)

    assert at(900) is None
    assert at(899).worst["penalty"] == "evaporation_violation_neg_cost"


def test_a_return_flow_can_be_raised_without_limit_so_its_slack_belongs_above_deficit(check):
    key = "water_withdrawal_violation_neg_cost"
    assert check(small_case(hydro={"withdrawal_m3s": -5}))[RULE].worst["penalty"] == key
    assert RULE not in check(small_case(hydro={"withdrawal_m3s": -5, "penalties": {key: 5001}}))


def test_deficit_must_not_be_a_cheaper_source_than_a_thermal_or_pay_for_an_export(check):
    def selling(price):
        export = {"name": "abroad", "bus": "main", "direction": "export", "max_mw": 10}
        return small_case(contracts=[export | {"price_per_mwh": -price}])

    for build in (selling, lambda cost: small_case(thermal={"cost_per_mwh": cost})):
        assert RULE not in check(build(4999))
        assert check(build(5000))[RULE].worst["penalty"] == "deficit_segments"


def test_every_inversion_is_told_and_a_source_of_water_comes_first(check):
    found = check(small_case(hydro={"min_outflow_m3s": 5}, uncertainty=BUYS_INFLOW, penalties={OUTFLOW: 1}))[RULE]
    assert found.count == 4
    assert [line.split()[0] for line in found.message.splitlines()[1:]] == [INFLOW, OUTFLOW]


def test_it_says_when_no_one_price_suits_every_plant(check):
    limit = {"min_turbined_m3s": 1}
    case = river(limit | {"productivity_mw_per_m3s": 0.01}, limit)  # below 50 at the lake, above 360 at the mouth
    found = check(case)[RULE]
    assert "no one price suits every hydro" in found.message
    assert 120 * 0.01 < found.worst["suggested"] < 5000 * 0.01


def test_a_plugins_penalty_takes_its_place_in_the_order(tmp_path):
    drawdown = cobre.Penalty("drawdown_cost", entity="hydro", unit="$/hm3", default=1000.0)

    def limit(stage):
        stage.soft("drawdown", stage["storage_in"] - stage["storage"] <= 10, penalty=drawdown)

    class Plugin:
        @cobre.hookimpl
        def cobre_penalties(self):
            return [drawdown]

        @cobre.hookimpl
        def cobre_families(self):
            return [cobre.Family("drawdown", limit, needs=["storage"])]

    [found] = cobre.check(cobre.load(write_toml(tmp_path / "case.toml", small_case()), plugins=[Plugin()]))
    assert (found.rule, found.worst["penalty"], found.worst["per_mwh"]) == (RULE, "drawdown_cost", pytest.approx(3.6))


def test_a_price_range_that_strains_a_solver_names_both_keys(check):
    def at(price, **lake):
        return check(small_case(hydro=lake, penalties={STORAGE: price})).get("price-range")

    boundary = 1e10 * 0.01 * HOURS
    assert at(boundary * 0.999, min_storage_hm3=10) is None
    assert at(boundary * 2) is None
    found = at(boundary * 2, min_storage_hm3=10)
    assert found.worst == {"stage": 0, "largest": STORAGE, "smallest": "spillage_cost", "ratio": pytest.approx(2e10)}
    assert f"{STORAGE} is 2e+10 times spillage_cost" in found.message


def test_a_price_of_zero_strains_nothing(check):
    assert "price-range" not in check(small_case(penalties={"spillage_cost": 0}))
