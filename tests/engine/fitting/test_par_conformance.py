"""The fit against what Cobre 0.18 makes of the same records."""

import json

import numpy as np
import pandas as pd
import pytest

from cobre._fitting.correlation import repaired
from cobre._fitting.par import fit_par, residual_ratio


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def read_table(case, name):
    return pd.read_parquet(case / "scenarios" / f"{name}.parquet")


def fit_case(case):
    history = read_table(case, "inflow_history").pivot(index="hydro_id", columns="start_date", values="value_m3s")
    estimation = read_json(case / "config.json")["estimation"]
    return fit_par(
        history.to_numpy(),
        np.array([start.month - 1 for start in history.columns]),
        names=[str(hydro) for hydro in history.index],
        season_names=[str(month) for month in range(1, 13)],
        max_order=estimation["max_order"],
        annual=estimation["order_selection"] == "pacf_annual",
        min_observations=30,
        max_coefficient=None,
    )


@pytest.mark.real
def test_the_brazilian_system(shared):
    result = fit_case(shared / "cases/real/sin2023")
    target = shared / "cases/real/sin2023-12"
    season_of_stage = np.array([stage["season_id"] for stage in read_json(target / "stages.json")["stages"]])

    rows = read_table(target, "inflow_ar_coefficients")
    coefficients = np.zeros((155, 12, 6))
    coefficients[rows.hydro_id, season_of_stage[rows.stage_id], rows.lag - 1] = rows.coefficient
    np.testing.assert_allclose(result.coefficients, coefficients, rtol=0, atol=1e-10)

    rows = read_table(target, "inflow_annual_component")
    where = (rows.hydro_id, season_of_stage[rows.stage_id])
    np.testing.assert_allclose(result.annual_coefficient[where], rows.annual_coefficient, rtol=0, atol=1e-10)
    np.testing.assert_allclose(result.annual_mean_m3s[where], rows.annual_mean_m3s)
    used = (rows.annual_coefficient != 0).to_numpy()
    np.testing.assert_allclose(result.annual_std_m3s[where][used], rows.annual_std_m3s[used])

    profiles = read_json(target / "scenarios/correlation.json")["profiles"]
    for season, matrix in enumerate(result.correlation):
        (group,) = profiles[f"season_{season:02}"]["correlation_groups"]
        ids = [entity["id"] for entity in group["entities"]]
        np.testing.assert_allclose(matrix[np.ix_(ids, ids)], repaired(np.array(group["matrix"])), rtol=0, atol=1e-5)
    assert len(result.warnings) == 1


@pytest.mark.parametrize("name", ["d12-par-annual-tree", "d26-estimated-par2-tree"])
def test_inflow_paths(shared, name):
    case = shared / "cases/upstream" / name
    result = fit_case(case)
    ratio = residual_ratio(result.coefficients, result.std_m3s, result.annual_coefficient, result.annual_std_m3s)
    noise = read_table(case, "noise_openings").pivot(index="entity_index", columns="stage_id", values="value")
    observations = read_json(case / "initial_conditions.json")["recent_observations"]

    for key, expected_m3s in read_json(case / "expected.json")["inflow_m3s"].items():
        plant = int(key)
        mean_m3s, std_m3s = result.mean_m3s[plant], result.std_m3s[plant]
        path_m3s = [0.0] * 12 + [row["value_m3s"] for row in observations if row["hydro_id"] == plant]
        for stage, shock in noise.loc[plant].items():
            month = stage % 12
            before = (month - np.arange(1, 13)) % 12
            lags = result.coefficients[plant, month]
            weights = np.pad(lags, (0, 12 - len(lags))) / std_m3s[before]
            if result.annual_coefficient[plant, month]:
                weights += result.annual_coefficient[plant, month] / result.annual_std_m3s[plant, month] / 12
            deviation = weights @ (path_m3s[:-13:-1] - mean_m3s[before]) + ratio[plant, month] * shock
            path_m3s.append(max(0.0, mean_m3s[month] + std_m3s[month] * deviation))
        assert path_m3s[-len(expected_m3s) :] == pytest.approx(expected_m3s, rel=1e-10)
