import numpy as np
import pytest

import cobre
from engine.case.samples import faults_of, full_case, optimum
from support import HM3_PER_M3S, HOURS, small_case, write_toml

GAS = "thermal_generation(gas)"
PARAMETERS = [
    {"name": "two", "value": 2},
    {"name": "full", "computed": "max_storage", "hydro": "lake"},
    {"name": "fuel", "expression": f"@two * {GAS} + 10"},
]


def case_with(tmp_path, expression, parameters=PARAMETERS, stages=1, **keys):
    constraints = [{"name": "cap", "expression": expression} | keys]
    case = small_case(stages, hydro={"max_turbined_m3s": 0}, constraints=constraints, parameters=parameters)
    return write_toml(tmp_path / "case.toml", case)


def cost_of(*gas_mw):
    """What gas does not serve of the 100 MW is deficit."""
    return sum(HOURS * (120 * mw + 5000 * (100 - mw)) for mw in gas_mw)


@pytest.mark.parametrize(
    ("expression", "keys"),
    [
        (GAS, {"upper": 40}),
        (f"{GAS} + 5", {"upper": 45}),
        (f"2 * {GAS} / 4 <= 2e1", {}),
        (f"30 >= {GAS} - 10", {}),
        (f"-({GAS} - 2 * (3 + 17)) >= 0", {}),
        (f"3 * {GAS} - {GAS} == 100 - 30 - -10", {}),
        (f"{GAS} <= 30", {"upper": 10}),
        (f"{GAS} <= 40", {"lower": 20}),
        ("thermal_generation(0, 0) + 0 * thermal_generation('gas', block=0, bus=main)", {"upper": 40}),
        ("@fuel <= @full / @two - 10", {}),
        ("deficit(main)", {"lower": 60}),
    ],
)
def test_each_way_to_cap_gas_at_40_mw(expression, keys, tmp_path):
    assert optimum(case_with(tmp_path, expression, **keys), tmp_path / "out") == pytest.approx(cost_of(40))


def test_a_parameter_by_stage_in_chosen_stages(tmp_path):
    case = case_with(tmp_path, f"@k * {GAS} <= 60", [{"name": "k", "value": [2, 3, 4]}], 3)
    assert optimum(case, tmp_path / "all") == pytest.approx(cost_of(30, 20, 15) + spilt_cost(3))
    overlay = {"constraints": [{"name": "cap", "expression": f"@k * {GAS} <= 60", "stages": [1]}]}
    study = cobre.load(case, overlays=[write_toml(tmp_path / "one.toml", overlay)])
    assert optimum(study, tmp_path / "one") == pytest.approx(cost_of(100, 20, 100) + spilt_cost(3))


def spilt_cost(stages):
    return 0.01 * HOURS * (stages * 20 - 100 / HM3_PER_M3S)


@pytest.mark.parametrize(
    ("expression", "at", "words"),
    [
        ("2 * termal_generation(gas)", "termal", "did you mean 'thermal_generation'?"),
        ("thermal_generation(gass)", "gass", "did you mean 'gas'?"),
        (f"{GAS} + @tow", "@tow", "did you mean 'two'?"),
        (f"{GAS} * {GAS}", "*", "not linear"),
        (f"1 / {GAS}", "/", "not linear"),
        (f"{GAS} / (@two - 2)", "/", "division by zero"),
        (f"2 {GAS}", GAS, "write 2 * x"),
        (f"0,5 * {GAS}", ",", "decimal point"),
        (f"{GAS} < 5", "<", "<=, >= or =="),
        (f"1 <= {GAS} >= 5", ">=", "give lower and upper"),
        (f"{GAS} + * 2", "*", "expected a number"),
        ("thermal_generation(gas, 1)", "1", "no block 1"),
        ("thermal_generation(gas, 0, 7)", "7", "too many arguments"),
        ("2 * thermal_generation", "thermal", "needs a thermal"),
        (f"1e999 * {GAS}", "1e999", "too large"),
    ],
)
def test_an_error_points_at_its_column(expression, at, words, tmp_path):
    [fault] = faults_of(case_with(tmp_path, expression, upper=1))
    heading, excerpt, pointer = fault.splitlines()
    assert f"constraints[0] ('cap').expression, column {expression.index(at) + 1}:" in heading
    assert words in heading
    assert excerpt[pointer.index("^") :].startswith(at)


def test_an_expression_is_never_run(tmp_path):
    witness = tmp_path / "witness"
    assert "column" in faults_of(case_with(tmp_path, f"open({str(witness)!r}, 'w').close()", upper=1))[0]
    assert not witness.exists()


def test_parameters_in_a_cycle_are_refused_even_if_unused(tmp_path):
    loop = [{"name": "a", "expression": "@b"}, {"name": "b", "expression": "2 * @a"}]
    assert "defined in terms of itself" in faults_of(case_with(tmp_path, GAS, loop, upper=1))[0]


CATALOGUE = {
    "Foz": "hydro_storage hydro_storage_initial hydro_storage_final hydro_useful_volume_initial "
    "hydro_useful_volume_final hydro_withdrawal hydro_evaporation hydro_inflow hydro_turbined hydro_spillage "
    "hydro_diversion hydro_outflow hydro_generation",
    "lng": "thermal_generation anticipated_decision",
    "tie": "line_direct line_reverse line_exchange",
    "4": "bus_deficit bus_excess",
    "lift": "pumping_flow pumping_power",
    "buy": "contract_import contract_export",
    "wind": "non_controllable_generation non_controllable_curtailment",
}


def test_every_variable_of_cobre_can_be_constrained(tmp_path):
    calls = [f"{name}({entity})" for entity, names in CATALOGUE.items() for name in names.split()]
    case = full_case() | {"overrides": []}
    case["constraints"] = [{"name": call, "expression": call, "upper": 1e6, "penalty": 1} for call in calls]
    study = cobre.load(write_toml(tmp_path / "case.toml", case))
    used = {int(c) for terms in next(study.stages()).constraint_terms() for c in terms.constraints}
    assert len(used) == len(calls) == 26


def test_a_line_named_by_its_ends_takes_their_direction(tmp_path):
    calls = ["line_exchange(source_bus=4, target_bus='=1+1')", "line_exchange(target_bus=4, source_bus='=1+1')"]
    case = full_case() | {"overrides": []}
    case["constraints"] = [{"name": str(n), "expression": call, "upper": 9} for n, call in enumerate(calls)]
    [terms] = next(cobre.load(write_toml(tmp_path / "case.toml", case)).stages()).constraint_terms()
    np.testing.assert_array_equal(terms.coefficients, [[1, -1], [1, -1]])
