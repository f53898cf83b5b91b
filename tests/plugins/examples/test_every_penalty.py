"""Every registered penalty, the example plugins' too, moves the objective by price x amount at each of its tiers."""

from pathlib import Path

import pytest

from cobre import CaseError
from cobre._plugins.host import Host
from cobre.testing import force_slack, solve, tiny_case

EXAMPLES = sorted((Path(__file__).parents[3] / "plugins").glob("*/*/__init__.py"))
PENALTIES = Host(EXAMPLES).penalties
AMOUNT, HOURS = 3, 720
PRICE = 1e5  # dearer than anything that more than AMOUNT could save

BELOW = {"name": "below", "bus": "main", "max_storage_hm3": 500, "initial_storage_hm3": 0, "inflow_m3s": 0}
BELOW |= {"productivity_mw_per_m3s": 0, "max_turbined_m3s": 0, "penalties": {"spillage_cost": 0.01}}
DIVERTING = {
    "more": {"hydros": [BELOW]},
    "hydro": {"diversion_to": "below", "max_diversion_m3s": 9, "min_diversion_m3s": 1},
}
LAKE_SHAPE = [{"volume_hm3": 0, "area_km2": 200}, {"volume_hm3": 200, "area_km2": 200}]
EVAPORATING = {"hydro": {"evaporation_mm": [100] * 12, "geometry": LAKE_SHAPE}}
WITHDRAWING = {"hydro": {"withdrawal_m3s": 5}}
PUMP = {"name": "it", "bus": "main", "from_hydro": "lake", "to_hydro": "below", "consumption_mw_per_m3s": 1}
BATTERY = {"name": "it", "bus": "main", "power_mw": 9, "energy_mwh": 9000}
LINE = {"name": "it", "from_bus": "main", "to_bus": "far", "direct_mw": 9, "reverse_mw": 9}
RULE = {"name": "it", "expression": "thermal_generation(gas)", "upper": 99, "penalty": PRICE}

# For each penalty: the variable that it prices, and a case that has that variable.
RECIPES = {
    "battery_wear_cost": ("battery_discharge", {"more": {"batteries": [BATTERY]}}),
    "curtailment_cost": (
        "source_curtailment",
        {"more": {"sources": [{"name": "it", "bus": "main", "max_generation_mw": 9}]}},
    ),
    "deficit_above_load_cost": ("deficit_above_load", {"more": {"families": {"load_balance": {"cap_deficit": True}}}}),
    "deficit_segments": ("deficit", {}),
    "diversion_cost": ("diversion", DIVERTING | {"hydro": DIVERTING["hydro"] | {"min_diversion_m3s": 0}}),
    "diversion_violation_cost": ("diversion_violation", DIVERTING),
    "emission_excess_cost": (
        "emission_excess",
        {"more": {"families": {"emission_cap": {"cap_t": 99 * HOURS, "t_per_mwh": {"gas": 1}}}}},
    ),
    "evaporation_violation_cost": ("evaporation_violation_pos", EVAPORATING),
    "evaporation_violation_neg_cost": ("evaporation_violation_neg", EVAPORATING),
    "evaporation_violation_pos_cost": ("evaporation_violation_pos", EVAPORATING),
    "excess_cost": ("excess", {}),
    "exchange_cost": ("line_direct", {"more": {"buses": [{"name": "far"}], "lines": [LINE]}}),
    "filling_target_violation_cost": (
        "filling_target_violation",
        {
            "hydro": {
                "filling_start_stage": 0,
                "entry_stage": 2,
                "filling_min_rate_m3s": 15,
                "min_storage_hm3": 70,
                "initial_storage_hm3": 0,
            }
        },
    ),
    "generation_violation_below_cost": ("generation_violation_below", {"hydro": {"min_generation_mw": 5}}),
    "generic_violation_cost": ("generic_violation", {"more": {"constraints": [RULE]}}),
    "inflow_nonnegativity_cost": (
        "inflow_nonnegativity",
        {"more": {"uncertainty": {"inflow_non_negativity": "penalty"}}},
    ),
    "missing_water_cost": ("missing_water", {"hydro": {"inflow_m3s": [20, -1]}}),
    "outflow_ramp_violation_cost": (
        "outflow_ramp_violation",
        {"more": {"families": {"outflow_ramp": {"max_change_m3s": {"lake": 5}}}}},
    ),
    "outflow_violation_above_cost": ("outflow_violation_above", {"hydro": {"max_outflow_m3s": 50}}),
    "outflow_violation_below_cost": ("outflow_violation_below", {"hydro": {"min_outflow_m3s": 5}}),
    "production_violation_cost": (
        "production_violation",
        {"hydro": {"planes": [{"gamma_0": -1, "gamma_q": 1}], "max_generation_mw": 100}},
    ),
    "pumping_violation_cost": (
        "pumping_violation",
        {"more": {"hydros": [BELOW], "pumps": [PUMP | {"min_m3s": 1, "max_m3s": 9}]}},
    ),
    "spillage_cost": ("spillage", {}),
    "spillage_violation_cost": ("spillage_violation", {"hydro": {"max_spillage_m3s": 5}}),
    "storage_violation_below_cost": ("storage_violation_below", {"hydro": {"min_storage_hm3": 50}}),
    "stranded_water_cost": ("stranded_water", {"hydro": {"exit_stage": 1, "max_storage_hm3": [200, 50]}}),
    "turbined_cost": ("turbined", {"hydro": {"max_turbined_m3s": [0, 100], "max_storage_hm3": 500}}),
    "turbined_violation_below_cost": ("turbined_violation_below", {"hydro": {"min_turbined_m3s": 5}}),
    "water_withdrawal_violation_cost": ("water_withdrawal_violation_neg", WITHDRAWING),
    "water_withdrawal_violation_neg_cost": ("water_withdrawal_violation_neg", WITHDRAWING),
    "water_withdrawal_violation_pos_cost": ("water_withdrawal_violation_pos", WITHDRAWING),
}
ENTITY = {"hydro": "lake", "bus": "main"}
CHARGED_ONCE = ("$/hm3", "$/t")


def objective(penalty, overrides):
    """With the slack forced in stage 1, and the price at PRICE wherever `overrides` do not change it."""
    variable, recipe = RECIPES[penalty.name]
    more = recipe.get("more", {}) | {"overrides": overrides, "rules": {"severity": {"turbined-above-spillage": "off"}}}
    if "global" in penalty.tiers:
        more["penalties"] = {penalty.fallback or penalty.name: PRICE}
    plugins = [*EXAMPLES, force_slack(variable, AMOUNT, stage=1)]
    return solve(tiny_case(more, hydro=recipe.get("hydro"), plugins=plugins), scenarios=0).lower_bound


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.slow
def test_the_objective_moves_by_price_times_amount(name):
    penalty = PENALTIES[name]
    amount = AMOUNT * (1 if penalty.unit in CHARGED_ONCE else HOURS)
    entity = {} if penalty.entity == "system" else {penalty.entity: ENTITY.get(penalty.entity, "it")}
    tiers = {"global": {}, "entity": entity, "stage": entity | {"stages": [1]}}
    base, overrides = objective(penalty, []), []
    for rise, (tier, where) in enumerate(tiers.items(), start=1):
        override = where | {name: PRICE + 1000 * rise}
        if tier in penalty.tiers:
            overrides.insert(0, override)  # first in the list, so that only its tier can make it win
            passed_over = tier == "global" and penalty.fallback
            expected = 0 if passed_over else 1000 * rise * amount
            assert objective(penalty, overrides) - base == pytest.approx(expected, rel=1e-6, abs=1e-3), tier
        elif entity:
            with pytest.raises(CaseError, match=f"cannot be set at the {tier} tier"):
                objective(penalty, [override])
