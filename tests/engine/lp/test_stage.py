"""The API that families are written in. The hydro gives no power, so gas meets the load unless a limit stops it."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

from cobre import CaseError, Family, Penalty, PluginError, hookimpl
from cobre.testing import solve, tiny_case

GAS_ONLY = 120 * 100 * 720
BY_HOUR = Penalty("hourly_cost", entity="thermal", unit="$/MWh", default=7.0)
ONCE = Penalty("once_cost", entity="thermal", unit="$/MW", default=7.0)
OIL = {"thermals": [{"name": "oil", "bus": "main", "cost_per_mwh": 200, "max_generation_mw": 100}]}


def study(build, more=(), stages=1, options=None):
    plugin = SimpleNamespace(
        __name__="mine",
        cobre_penalties=hookimpl(lambda: [BY_HOUR, ONCE]),
        cobre_families=hookimpl(lambda: [Family("mine", build, needs=["thermals", "storage"], options=options)]),
    )
    dry = {"inflow_m3s": 0, "max_turbined_m3s": 0}
    return tiny_case(dict(more), stages=stages, block_hours=[200, 520], hydro=dry, plugins=[plugin])


def gas(stage):
    return stage["thermal_generation"]


def buy_at_50(stage):
    bought = stage.variable("bought", stage.buses, unit="MW", upper=30)
    stage.add_to("load_balance", bought)
    stage.cost("market", bought * 50 * stage.hours)


@pytest.mark.parametrize(
    ("build", "more", "extra_cost"),
    [
        (lambda s: s.soft("x", gas(s) <= 90, penalty=BY_HOUR), {}, 7 * 10 * 720),
        (lambda s: s.soft("x", gas(s) <= 90, penalty=ONCE), {}, 7 * 10 * 2),
        (lambda s: s.soft("x", gas(s).block(0) <= 90, penalty=BY_HOUR), {}, 7 * 10 * 720),
        (lambda s: s.soft("x", gas(s) <= 90, penalty=BY_HOUR, where=[[True], [False]]), {}, 7 * 10 * 200),
        (lambda s: s.soft("x", gas(s) == 104, penalty=BY_HOUR), {}, 7 * 4 * 720),
        (lambda s: s.soft("x", gas(s) <= 90, gas(s) <= 80, penalty=BY_HOUR), {}, 7 * 20 * 720),
        (lambda s: s.soft("x", gas(s) <= np.inf, penalty=BY_HOUR), {}, 0),
        (lambda s: s.soft("x", gas(s) <= [90, np.nan], penalty=BY_HOUR, where=[True, False]), OIL, 7 * 10 * 720),
        (lambda s: s.hard("x", gas(s) * [1, np.nan] <= 90, where=[True, False]), OIL, (200 - 120) * 10 * 720),
        (lambda s: s.hard("x", gas(s).block(1) <= 90, where=[[True], [False]]), {}, (5000 - 120) * 10 * 520),
        (lambda s: s.hard("x", gas(s).sum() <= 90), OIL, (5000 - 120) * 10 * 720),
        (lambda s: s.charge(BY_HOUR, gas(s)), {}, 7 * 100 * 720),
        (lambda s: s.cost("fee", 1234), {}, 1234),
        (buy_at_50, {}, (50 - 120) * 30 * 720),
    ],
)
def test_a_family_costs_what_arithmetic_says(build, more, extra_cost):
    assert solve(study(build, more), scenarios=0).lower_bound == pytest.approx(GAS_ONLY + extra_cost, abs=1e-3)


def test_a_system_variable_takes_the_entities_of_what_it_is_added_to():
    def build(stage):
        spare = stage.variable("spare", None, unit="MW", upper=4)
        stage.soft("x", -spare + gas(stage) <= 90, penalty=BY_HOUR)

    assert solve(study(build), scenarios=0).lower_bound == pytest.approx(GAS_ONLY + 7 * 6 * 720)


@pytest.mark.parametrize(("limit", "dual"), [(lambda x: x <= 90, -7), (lambda x: x >= 110, 7)])
def test_a_soft_limits_dual_is_the_cost_of_raising_its_right_side(limit, dual):
    def build(stage):
        stage.soft("x", limit(gas(stage)), penalty=BY_HOUR)
        stage.report_dual("shadow", "x", unit="$/MWh", scale=1 / stage.hours)

    assert solve(study(build)).table("thermals").shadow_per_mwh[0] == pytest.approx(dual)


def test_a_limit_may_be_left_out_of_some_stages():
    def build(stage):
        if stage.index == 1:
            stage.soft("late", gas(stage) <= 90, penalty=BY_HOUR)

    assert solve(study(build, stages=3), method="sddp").summary["costs"]["hourly"] == pytest.approx(7 * 10 * 720)


@pytest.mark.parametrize("method", ["sddp", "extensive"])
def test_a_state_carries_a_budget_over_the_horizon(method):
    def build(stage):
        came, goes = stage.state("fuel", None, unit="MWh", initial=250 * 720)
        stage.hard("fuel", goes == came - (gas(stage)[0] * stage.hours).sum_blocks(), physical=True)

    results = solve(study(build, OIL, stages=3), method=method, scenarios=0)
    assert results.lower_bound == pytest.approx(720 * (250 * 120 + 50 * 200))


@dataclass
class Caps:
    cap_mw: dict[str, float | tuple[float, ...]]


def capped(stage):
    stage.hard("cap", gas(stage) <= stage.option("cap_mw", stage.thermals, default=np.inf))


@pytest.mark.parametrize("key", ["gas", "0"])
def test_an_option_is_read_by_entity_and_by_stage(key):
    settings = OIL | {"families": {"mine": {"cap_mw": {key: [100, 70]}}}}
    results = solve(study(capped, settings, stages=2, options=Caps), scenarios=0)
    assert results.lower_bound == pytest.approx(2 * GAS_ONLY + (200 - 120) * 30 * 720)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"cap_mw": {"gaz": 1}}, r"families.mine.cap_mw: .*did you mean 'gas'"),
        ({"cap_mw": {"gas": [1, 2, 3]}}, "has 3 values for 1 stage"),
        ({"cap_mw": {"gas": "much"}}, r"families.mine.cap_mw.gas"),
        ({"cap_mv": {"gas": 1}}, "did you mean 'cap_mw'"),
        ("on", "'cap_mw' is missing"),
    ],
)
def test_a_bad_option_is_the_cases_fault(table, message):
    with pytest.raises(CaseError, match=message):
        study(capped, {"families": {"mine": table}}, options=Caps)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda s: s.hard("x", gas(s) * np.nan <= 1), "a coefficient in 'x' is NaN"),
        (lambda s: s.soft("x", gas(s) <= np.nan, penalty=ONCE), "a constant in 'x' is NaN"),
        (lambda s: s.hard("x", gas(s) >= np.inf), "a constant in 'x' is NaN or infinite"),
        (lambda s: s.soft("x", gas(s) <= -np.inf, penalty=ONCE), "a constant in 'x' is NaN or infinite"),
        (lambda s: s.charge(ONCE, gas(s) * np.nan), "a coefficient in 'once_cost' is NaN"),
        (lambda s: s.cost("x", gas(s) / 0), "a coefficient in 'x' is NaN or infinite"),
        (lambda s: s.variable("x", None, unit="MW", upper=np.nan), "a bound of 'x' is NaN"),
        (lambda s: s.variable("x", None, unit="MW", lower=2, upper=1), "above its upper bound"),
        (lambda s: s.variable("storage", None, unit="MW"), "made by the family 'storage' already"),
        (lambda s: s.hard("load_balance", gas(s) <= 1), "made by the family 'load_balance' already"),
        (lambda s: s["storge"], "did you mean 'storage'"),
        (lambda s: s.hydros.max_storage, "did you mean 'max_storage_hm3'"),
        (lambda s: s.price("once_cots"), "did you mean 'once_cost'"),
        (lambda s: s.hard("x", s.hydros.max_storage_hm3 <= 1), "with a variable on one side"),
        (lambda s: s.soft("x", s["storage"] <= 1, penalty=ONCE), "is priced by thermal"),
        (lambda s: s.charge(Penalty("new_cost", entity="thermal", unit="$/MW"), gas(s)), "from cobre_penalties"),
        (lambda s: s.add_to("load_balance", gas(s)), "a row for each bus; gather the terms"),
        (lambda s: s.add_to("x", s.soft("x", gas(s) >= 1, penalty=ONCE)), "is a soft limit"),
        (lambda s: s.index or s.state("x", None, unit="t", initial=0), "in every stage"),
        (lambda s: s.index and s.state("x", None, unit="t", initial=0), "in every stage"),
        (lambda s: s.state("x", s.hydros.only([bool(s.index)]), unit="t", initial=0), "over the same entities"),
    ],
)
def test_a_mistake_in_a_family_names_the_plugin(build, message):
    with pytest.raises(PluginError, match=rf"plugin 'mine' failed in family 'mine' at stage \d.*{message}"):
        study(build, stages=2)


def test_a_coefficient_too_large_for_a_solver_names_the_plugin():
    with pytest.raises(CaseError, match=r"plugin 'mine'.*1e15"):
        study(lambda s: s.hard("x", gas(s) * 1e15 <= 1))
