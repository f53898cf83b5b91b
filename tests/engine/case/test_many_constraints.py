"""for_each, groups, sums, keys, named stages, totals and shadow prices."""

import numpy as np
import pytest

import cobre
from cobre.testing import solve, tiny_case
from support import HOURS

METHODS = pytest.mark.parametrize("method", ["sddp", "extensive"])
OIL = {"name": "oil", "bus": "main", "cost_per_mwh": 200, "max_generation_mw": 150}
NO_HYDRO = {"max_turbined_m3s": 0, "inflow_m3s": 0}


def study(more=None, stages=2, block_hours=(HOURS,), **constraint):
    """100 MW of load, gas at 120 $/MWh and oil at 200."""
    more = {"thermals": [OIL], "constraints": [{"name": "c"} | constraint], "groups": {"dear": ["oil"]}} | (more or {})
    return tiny_case(more, stages=stages, block_hours=block_hours, hydro=NO_HYDRO)


@pytest.mark.parametrize("members", ["dear", ["oil"], "dear(bus=main)"])
def test_for_each_takes_a_group_or_a_list(members):
    own = study(for_each=members, expression="thermal_generation(thermal) >= 0.2 * max_generation_mw(thermal)")
    assert (own.constraints.names, own.constraints.lower.max()) == (("c[oil]",), 30)


def test_the_constraints_of_one_block_share_a_term_and_its_overrides():
    overrides = [{"constraint": "c", "penalty": 2}, {"constraint": "c[oil]", "stages": ["last"], "penalty": 3}]
    own = study(
        {"overrides": overrides}, for_each="thermal", expression="thermal_generation(thermal) >= 150", penalty=1
    )
    assert solve(own).summary["costs"]["c"] == pytest.approx(HOURS * (50 * 2 + 150 * 2 + 50 * 2 + 150 * 3))


def test_sums_nest_and_follow_references():
    expression = (
        "sum(bus, sum(thermal(bus=bus), thermal_generation(thermal) * cost_per_mwh(thermal) - load(thermal.bus)))"
    )
    results = solve(study(expression=expression, lower=0, penalty=1))
    assert results.table("constraints").value.tolist() == pytest.approx([100 * 120 - 200] * 2)


def test_a_sum_over_nothing_is_0():
    far = {"buses": [{"name": "far"}]}
    own = study(far, for_each="bus", expression="sum(thermal(bus=bus), thermal_generation(thermal)) >= 5", penalty=1)
    assert solve(own).summary["violations"]["c"]["amount"] == pytest.approx(5 * 2 * HOURS)


def test_stages_by_date():
    own = study(stages=3, expression="thermal_generation(oil) >= 1")
    own = own.variant({"constraints": [{"name": "c", "expression": "storage(lake) >= 1", "stages": ["2027-02-28"]}]})
    assert own.constraints.lower.ravel().tolist() == [-np.inf, 1, -np.inf]


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ({"for_each": "thermals"}, "no kind or group is called 'thermals'; did you mean 'thermal'"),
        ({"for_each": "thermal"}, "never uses the word thermal"),
        ({"for_each": ["oyl"], "expression": "thermal_generation(thermal) >= 1"}, "did you mean 'oil'"),
        ({"for_each": "thermal", "expression": "storage(thermal) >= 1"}, "stands for a thermal, and a hydro is needed"),
        ({"for_each": "hydro", "expression": "storage(hydro.downstream) >= 1"}, "'lake' has no downstream"),
        ({"expression": "sum(storage(hydro)) >= 1"}, "name a kind or a group first"),
        ({"expression": "sum(hydro, storage(lake)) >= 1"}, "never uses the word hydro"),
        ({"expression": "outflow(lake) <= max_outflow_m3s(lake)"}, "has no finite max_outflow_m3s"),
        ({"expression": "storage(lake) >= max_storage_hm(lake)"}, "did you mean 'max_storage_hm3'"),
        ({"total": "year", "penalty_basis": "per_hour"}, "charged once"),
        ({"total": "year", "expression": "thermal_generation(gas) <= max_generation_mw(gas)"}, "write total"),
        ({"initial_total": 3}, "there is no total"),
    ],
)
def test_a_slip_is_refused(constraint, message):
    with pytest.raises(cobre.CaseError, match=message):
        study(**{"expression": "storage(lake) >= 1"} | constraint)


def test_a_price_per_unit_is_charged_once():
    own = study(block_hours=[300, 420], expression="storage(lake) >= 130", penalty=7, penalty_basis="per_unit")
    results = solve(own)
    assert results.summary["costs"]["c"] == pytest.approx(2 * 30 * 7)
    assert results.table("constraints").shadow_price.tolist() == pytest.approx([7, 7])
    assert cobre.explain(own, "generic_violation_cost").unit == "$/unit"


@METHODS
@pytest.mark.parametrize("price", [{"penalty": 500}, {}])
def test_a_quota_goes_to_the_stage_where_it_saves_most(method, price):
    more = {"thermals": [OIL | {"cost_per_mwh": [200, 300, 150]}]}
    quota = {
        "expression": "thermal_generation(gas)",
        "total": "stages",
        "upper": 160 * HOURS,
        "initial_total": 10 * HOURS,
    }
    results = solve(study(more, stages=3, block_hours=[300, 420], **quota, **price), method=method)
    assert results.lower_bound == pytest.approx(HOURS * (150 * 120 + 50 * 200 + 100 * 150))
    table = results.table("constraints")
    assert table.value.tolist() == pytest.approx([60 * HOURS, 160 * HOURS, 160 * HOURS])
    assert table.shadow_price[0] == pytest.approx(200 - 120)


@METHODS
def test_a_yearly_total_starts_again(method):
    own = study(stages=14, expression="thermal_generation(gas) <= 100 * 720", total="year", penalty=500)
    assert solve(own, method=method).lower_bound == pytest.approx(100 * HOURS * (2 * 120 + 12 * 200))
    assert any("only a part of 2028" in note for note in own.notes)


def test_a_key_that_is_a_rate_is_added_up_on_request():
    own = study(expression="thermal_generation(oil) >= 0.2 * total(max_generation_mw(oil))", total="stages", stages=3)
    results = solve(own.variant({"thermals": [{"name": "oil", "max_generation_mw": [150, 0, 50]}]}), method="sddp")
    assert results.lower_bound == pytest.approx(HOURS * (300 * 120 + 40 * 80))
    assert results.table("constraints").shadow_price[0] == pytest.approx(80)
