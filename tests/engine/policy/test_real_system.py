import json

import pytest

import cobre

pytestmark = pytest.mark.real


@pytest.mark.parametrize("name", ["sin2023-det", "sin2023-det-dry"])
@pytest.mark.parametrize(("solver", "method"), [("highs", "sddp"), ("highs", "extensive"), ("ortools", "extensive")])
def test_deterministic_cases_give_their_cost(shared, tmp_path, name, solver, method):
    case = shared / "cases/real" / name
    results = cobre.run(case, tmp_path, solver=solver, method=method, iterations=200, scenarios=1)
    cost = json.loads((case / "expected.json").read_text())["cost"]
    assert results.lower_bound == pytest.approx(cost, rel=1e-6)
    assert results.summary["simulated_cost"] == pytest.approx(cost, rel=1e-6)


def test_a_year_trains_and_simulates(shared, tmp_path):
    results = cobre.run(shared / "cases/real/sin2023-12", tmp_path, iterations=3, scenarios=4, workers=2)
    assert 2.4e10 < results.lower_bound < 3.0e10
    assert len(results.table("hydros")) == 4 * 12 * 155
    assert "unknown" not in set(results.table("violations").verdict)
