import pytest

import cobre_emission_cap
from cobre import CaseError
from cobre.testing import solve, tiny_case

LOAD_MWH = 100 * 720
COAL = {"name": "coal", "bus": "main", "cost_per_mwh": 60, "max_generation_mw": 100}


def case(price=500, stages=1, more=(), **options):
    """No hydro power. Coal in place of gas saves 60 $ and emits 0.6 t more a MWh: 100 $ a tonne."""
    family = {"cap_t": 0.7 * LOAD_MWH, "t_per_mwh": {"gas": 0.4, "coal": 1.0}} | options
    return tiny_case(
        {"thermals": [COAL], "families": {"emission_cap": family}, "penalties": {"emission_excess_cost": price}}
        | dict(more),
        stages=stages,
        block_hours=[200, 520],
        hydro={"max_turbined_m3s": 0, "inflow_m3s": 0},
        plugins=[cobre_emission_cap],
    )


def test_a_dear_excess_moves_load_from_coal_to_gas():
    results = solve(case(price=500))
    assert results.lower_bound == pytest.approx(LOAD_MWH * (60 + 120) / 2)
    assert results.table("thermals").emission_t.sum() == pytest.approx(0.7 * LOAD_MWH)
    assert results.table("system").carbon_price_per_t[0] == pytest.approx(100)


def test_a_cheap_excess_is_bought():
    costs = solve(case(price=80)).summary["costs"]
    assert costs["thermal"] == pytest.approx(60 * LOAD_MWH)
    assert costs["emission_excess"] == pytest.approx(80 * 0.3 * LOAD_MWH)


def test_the_cap_can_vary_by_stage():
    results = solve(case(stages=2, cap_t=[LOAD_MWH, 0.4 * LOAD_MWH]))
    assert results.lower_bound == pytest.approx(LOAD_MWH * (60 + 120))


def test_a_hard_cap_is_kept_whatever_the_price():
    assert solve(case(price=1, mode="hard")).lower_bound == pytest.approx(LOAD_MWH * (60 + 120) / 2)


def test_a_users_constraint_reads_the_emissions():
    limit = {"name": "coal-permit", "expression": "emission(coal)", "upper": 0.25 * LOAD_MWH}
    results = solve(case(more={"constraints": [limit]}))
    assert results.lower_bound == pytest.approx(LOAD_MWH * (0.25 * 60 + 0.75 * 120))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t_per_mwh": {"gaz": 0.4}}, r"families.emission_cap.t_per_mwh.*did you mean 'gas'"),
        ({"t_per_mwh": {}}, "names no thermal"),
        ({"cap_t": [1, 2, 3]}, r"families.emission_cap.cap_t: has 3 values for 1 stage"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(CaseError, match=message):
        case(**options)


def test_it_is_idle_unless_asked_for():
    assert not tiny_case(plugins=[cobre_emission_cap]).applies(cobre_emission_cap.EXCESS).any()
