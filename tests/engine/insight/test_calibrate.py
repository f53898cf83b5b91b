import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import cobre
from cobre._api.calibration.reuse import cuts_carry_over
from cobre._api.calibration.sampling_error import Draws
from support import HM3_PER_M3S, HOURS, invoke, invoke_json, parts, small_case, write_toml

pytestmark = pytest.mark.slow

OUTFLOW, STORAGE = "outflow_violation_below_cost", "storage_violation_below_cost"
EXAMPLES = Path(cobre.__file__).parent / "_examples"


@pytest.fixture
def case():
    """An m3/s released in stage 0 saves gas at 120; kept, it saves deficit at 5000. So compliance costs 4880."""
    lake = {"initial_storage_hm3": 30 * HM3_PER_M3S, "inflow_m3s": 0, "min_outflow_m3s": [25, 0]}
    return small_case(hydro=lake, thermal={"max_generation_mw": [100, 0]})


def with_outcomes(case, key, values):
    """Stage 0 has one of two values, the second with a probability of 0.1."""
    case["outcomes"] = [
        {"name": name, "stages": [0], "probability": chance, "changes": [{"hydro": "lake", key: value}]}
        for name, chance, value in zip(("usual", "rare"), (0.9, 0.1), values, strict=True)
    ]
    return case | {"run": {"scenarios": "all", "forward_passes": "all"}}


def just_above(found, threshold):
    return found.price_too_low <= threshold <= found.price <= 1.05 * found.price_too_low


@pytest.mark.parametrize(("own", "method"), [(500, "sddp"), (0, "sddp"), (500, "extensive")])
def test_it_finds_the_price_and_what_compliance_costs(case, own, method):
    case["penalties"][OUTFLOW] = own
    found = cobre.calibrate(case, OUTFLOW, at_most=0, method=method)
    assert just_above(found, 4880)
    assert (found.status, found.frequency, found.own_frequency, found.warnings) == ("found", 0, 1, ())
    assert found.extra_cost_interval == approx([25 * 4880 * HOURS] * 2)


def test_it_searches_down_from_a_price_that_is_more_than_enough(case):
    case["penalties"][OUTFLOW] = 1e5
    found = cobre.calibrate(case, OUTFLOW, at_most=0)
    assert just_above(found, 4880)
    assert found.extra_cost == approx(0, abs=1)


def test_scenarios_count_by_their_probability_and_unavoidable_ones_bound_the_target(case, tmp_path):
    case = with_outcomes(case, "min_outflow_m3s", [25, 40])  # there is water for 30
    found = cobre.calibrate(case, OUTFLOW, at_most=0.1)
    assert just_above(found, 4880)
    assert found.frequency_interval == (0.1, 0.1)
    assert found.extra_cost == approx((0.9 * 25 + 0.1 * 30) * 4880 * HOURS)
    beyond = cobre.calibrate(case, OUTFLOW, at_most=0.05, out=tmp_path / "price.toml")
    assert (beyond.status, beyond.price) == ("out-of-reach", None)
    assert beyond.frequency == beyond.unavoidable_frequency == 0.1
    assert not (tmp_path / "price.toml").exists()


def test_a_limit_that_keeps_itself_is_met_at_any_price(tmp_path):
    path = write_toml(tmp_path / "case.toml", small_case(1, hydro={"min_outflow_m3s": 5}))
    assert "at any price" in invoke("calibrate", path, OUTFLOW, "--at-most", 0).stdout


def test_a_price_that_an_outcome_keeps_is_named(case):
    found = cobre.calibrate(with_outcomes(case, "inflow_m3s", [0, 1]), OUTFLOW, at_most=1)
    assert (found.status, found.warnings) == ("any-price", ())
    case = with_outcomes(case, "inflow_m3s", [0, 1])
    case["outcomes"][1]["changes"] = [{"hydro": "lake", OUTFLOW: 7}]
    assert "in places it is 7" in cobre.calibrate(case, OUTFLOW, at_most=0.1).warnings[0]


NEG, BOTH = "water_withdrawal_violation_neg_cost", "water_withdrawal_violation_cost"
SHADOW = [{"hydro": "lake", "stages": [0], NEG: 1}]


@pytest.mark.parametrize(
    ("key", "overrides", "entity"), [(NEG, [], {}), (BOTH, SHADOW, {}), (BOTH, SHADOW, {"hydro": "lake"})]
)
def test_the_overlay_beats_every_tier_and_fallback(tmp_path, key, overrides, entity):
    case = small_case(1, hydro={"withdrawal_m3s": 5}, overrides=overrides)  # the water would save gas at 120
    found = cobre.calibrate(case, key, at_most=0, out=tmp_path / "price.toml", **entity)
    assert just_above(found, 120 - 0.05)
    assert cobre.load(case, overlays=tmp_path / "price.toml").price(NEG).tolist() == [[found.price]]


def test_deficit_is_calibrated(tmp_path):
    found = cobre.calibrate(small_case(1), "deficit_segments", at_most=0, out=tmp_path / "price.toml")
    assert just_above(found, 120)


def test_a_cheap_first_segment_does_not_put_the_target_out_of_reach(case):
    case["penalties"][OUTFLOW] = [{"depth": 5, "cost": 20}, {"cost": 9000}]
    found = cobre.calibrate(case, OUTFLOW, at_most=0)
    assert just_above(found, 4880)
    assert found.own_price is None


def test_a_small_tree_is_followed_on_every_path_unasked(case):
    case = with_outcomes(case, "min_outflow_m3s", (25, 500)) | {"run": {}}
    found = cobre.calibrate(case, OUTFLOW, at_most=0.1, method="extensive")
    assert (found.status, found.scenarios, found.frequency) == ("found", 2, approx(0.1))


def test_one_constraint_of_a_for_each_and_a_hard_one_stays_hard(tmp_path):
    cap = {"name": "cap", "for_each": "thermal", "expression": "thermal_generation(thermal) <= 90", "penalty": 1}
    hard = {"name": "firm", "expression": "thermal_generation(gas) <= 99"}
    case = small_case(1, hydro={"initial_storage_hm3": 0, "inflow_m3s": 0}, constraints=[cap, hard])
    for entity in ({}, {"constraint": "cap[gas]"}):
        out = tmp_path / f"{len(entity)}.toml"
        assert just_above(cobre.calibrate(case, "generic_violation_cost", at_most=0, out=out, **entity), 4880)
        assert cobre.load(case, overlays=out).hard_limits == cobre.load(case).hard_limits != ()


def test_a_price_that_a_rule_forbids_is_found_and_the_rule_is_named(case):
    case["rules"] = {"ordering": [{"name": "cap", "above": BOTH, "below": OUTFLOW, "severity": "error"}]}
    found = cobre.calibrate(case, OUTFLOW, at_most=0)
    assert just_above(found, 4880)
    assert ("cap", "error") in [(finding.rule, finding.severity) for finding in found.findings]


def test_cuts_carry_over_only_where_nothing_gets_cheaper(case):
    def model(**prices):
        return parts(cobre.load(case, overlays={"penalties": {OUTFLOW: 500} | prices})).model(0)

    assert cuts_carry_over(model(), model(**{OUTFLOW: 501}))
    assert not cuts_carry_over(model(), model(**{OUTFLOW: 499}))
    assert not cuts_carry_over(model(), model(**{OUTFLOW: 501, "excess_cost": 99}))


def test_the_intervals_are_the_textbook_ones():
    draws, values = Draws(np.full(40, 1 / 40), np.arange(40), False), np.arange(40.0) ** 2
    assert draws.interval_of_share(3 / 40) == approx(tuple(stats.binomtest(3, 40).proportion_ci()))
    assert draws.interval_of_share(0) == approx((0, 1 - 0.025 ** (1 / 40)))
    assert draws.interval_of_mean(values) == approx(tuple(stats.ttest_1samp(values, 0).confidence_interval()))
    replayed_twice = Draws(np.full(80, 1 / 80), np.tile(np.arange(40), 2), False)
    assert replayed_twice.interval_of_mean(np.tile(values, 2)) == approx(draws.interval_of_mean(values))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        *(((OUTFLOW, "--at-most", share), "from 0 to 1") for share in (5, -0.1, math.nan)),
        ((BOTH, "--at-most", 0), "nothing to calibrate"),
        (("spillage_cost", "--at-most", 0), "nothing to calibrate"),
        ((OUTFLOW, "--at-most", 0, "--scenarios", 0), "1 or more"),
        ((OUTFLOW, "--at-most", 0, "--bus", "main"), "priced by hydro"),
    ],
)
def test_bad_usage_gets_a_message(tmp_path, case, words, message):
    done = invoke("calibrate", write_toml(tmp_path / "case.toml", case), *words)
    assert (done.exit_code, message in done.stderr) == (2, True)


def test_it_overwrites_nothing_unasked_and_never_an_input(tmp_path, case):
    path, other = write_toml(tmp_path / "case.toml", case), write_toml(tmp_path / "other.toml", {"format": 1})
    words = "calibrate", path, OUTFLOW, "--at-most", 0, "--out"
    assert "exists already" in invoke(*words, other).stderr
    assert "would be lost" in invoke(*words, path, "--overwrite").stderr
    assert "would be lost" in invoke(*words, other, "--with", other, "--overwrite").stderr
    assert invoke(*words, other, "--overwrite").exit_code == 0
    assert OUTFLOW in other.read_text()


def test_the_dry_season_stops_draining_at_the_price_and_not_10_percent_below(tmp_path):
    dry, out = EXAMPLES / "dry-season", tmp_path / "price.toml"
    cheap = write_toml(tmp_path / "cheap.toml", {"penalties": {STORAGE: 1e4}})
    found = invoke_json("calibrate", dry, STORAGE, "--at-most", 0, "--with", cheap, "--out", out)

    def drains(overlay, folder):
        results = cobre.run(cobre.load(dry, overlays=[cheap, overlay]), tmp_path / folder, method="extensive")
        return "storage_violation_below" in results.summary["violations"]

    assert found["frequency"] == 0
    assert not drains(out, "at")
    assert drains({"penalties": {STORAGE: 0.9 * found["price"]}}, "below")


def test_on_sampled_scenarios_it_warns_and_a_confirmed_price_holds_in_a_new_run(tmp_path):
    lake = {"initial_storage_hm3": 60, "inflow_m3s": 30, "inflow_std_m3s": 8, "min_outflow_m3s": 28}
    case = small_case(4, hydro=lake, penalties={OUTFLOW: 5}, thermal={"cost_per_mwh": [200, 160, 130, 100]})
    case |= {"uncertainty": {"openings": 6}, "run": {"iterations": 4, "scenarios": 40}}
    quick = cobre.calibrate(case, OUTFLOW, at_most=0.25)
    assert quick.frequency_interval[0] <= quick.frequency <= 0.25 < quick.own_frequency
    assert quick.extra_cost_interval[0] < quick.extra_cost < quick.extra_cost_interval[1]
    assert any("--confirm" in warning for warning in quick.warnings)
    found = cobre.calibrate(case, OUTFLOW, at_most=0.25, confirm=True, out=tmp_path / "price.toml")
    before = cobre.run(case, tmp_path / "before").summary
    after = cobre.run(cobre.load(case, overlays=tmp_path / "price.toml"), tmp_path / "after").summary
    assert after["violations"]["outflow_violation_below"]["frequency"] == approx(found.frequency)
    old, new = (own["simulated_cost"] - own["costs"]["outflow_violation_below"] for own in (before, after))
    assert found.extra_cost == approx(new - old)


def test_an_endless_horizon_gives_the_price_and_says_what_it_covers():
    lake = {"max_storage_hm3": 0, "initial_storage_hm3": 0, "withdrawal_m3s": 5}  # the water would save gas at 120
    case = small_case(1, hydro=lake, penalties={BOTH: 100}, horizon={"repeat_from": 0, "annual_discount_rate": 100})
    found = cobre.calibrate(case, BOTH, at_most=0, iterations=2)
    assert just_above(found, 120 - 0.05)
    assert found.extra_cost == approx(5 * (120 - 0.05) * HOURS)
    assert any("endless" in note for note in found.notes)
