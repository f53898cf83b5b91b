import json
import tomllib

import numpy as np
import pandas as pd
import pytest

import cobre
from cobre_hydrothermal import _production
from support import write_toml

pytestmark = pytest.mark.real


@pytest.mark.parametrize("name", ["sin2023-det", "sin2023-det-dry"])
@pytest.mark.parametrize(("solver", "method"), [("highs", "sddp"), ("highs", "extensive"), ("ortools", "extensive")])
def test_deterministic_cases_give_their_cost(shared, tmp_path, name, solver, method):
    case = shared / "cases/real" / name
    results = cobre.run(case, tmp_path, solver=solver, method=method, iterations=200, scenarios=1)
    cost = json.loads((case / "expected.json").read_text())["cost"]
    assert results.lower_bound == pytest.approx(cost, rel=1e-6)
    assert results.summary["simulated_cost"] == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("name", ["decomp2023-det", "decomp2023-v19"])
def test_weekly_decks_give_their_cost_untouched(shared, tmp_path, name):
    case = shared / "cases/real" / name
    expected = json.loads((case / "expected.json").read_text())
    results = cobre.run(case, tmp_path, rules="lenient", scenarios=0, workers=1)
    assert results.lower_bound == pytest.approx(expected["cost"], rel=expected.get("cost_tolerance", 1e-6))


def test_four_regions_give_their_published_optimum_with_history_as_outcomes(shared, tmp_path):
    folder = shared / "cases/studies/brazil-4-regions"
    case = tomllib.loads((folder / "case.toml").read_text())
    del case["uncertainty"]
    rows = []
    for number, hydro in enumerate(case["hydros"]):
        del hydro["inflow_std_m3s"]
        history = pd.read_csv(folder / f"source/hist_{number}.csv", sep=";", index_col="YEAR").drop(1983)  # has gaps
        for stage, month in ((1, "FEB"), (2, "MAR")):
            rows += [(year, stage, hydro["name"], inflow_m3s) for year, inflow_m3s in history[month].items()]
    pd.DataFrame(rows, columns=["outcome", "stage", "hydro", "inflow_m3s"]).to_csv(tmp_path / "years.csv", index=False)
    case["tables"] = {"values": [str(folder / name) for name in case["tables"]["values"]], "outcomes": "years.csv"}
    results = cobre.run(write_toml(tmp_path / "case.toml", case), tmp_path / "out", scenarios=2, workers=1)
    assert results.lower_bound == pytest.approx(json.loads((folder / "expected.json").read_text())["cost"], rel=1e-6)
    assert all(1931 <= int(year) <= 2013 for year in results.table("stages").query("stage > 0").outcome)


def test_a_year_trains_and_simulates(shared, tmp_path):
    results = cobre.run(shared / "cases/real/sin2023-12", tmp_path, iterations=3, scenarios=4, workers=2)
    assert 0.9e10 < results.lower_bound < 1.3e10
    assert "one-limit-dominates" not in {finding["rule"] for finding in results.summary["findings"]}
    assert len(results.table("hydros")) == 4 * 12 * 155
    assert "unknown" not in set(results.table("violations").verdict)


def test_planes_at_a_plant_with_no_turbines_would_decide_the_cost(shared, tmp_path, monkeypatch):
    monkeypatch.setattr(_production, "_can_turbine", lambda stage: np.ones((len(stage.hours), len(stage.hydros)), bool))
    study = cobre.load(shared / "cases/real/sin2023-12", overlays=[{"run": {"forward_passes": 1}}])
    findings = cobre.run(study, tmp_path, iterations=1, scenarios=1, workers=1).summary["findings"]
    (worst,) = (finding["worst"] for finding in findings if finding["rule"] == "one-limit-dominates")
    assert (worst["limit"], worst["hydro"]) == ("water_withdrawal_violation_pos", "JURUENA")
