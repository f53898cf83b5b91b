"""TOML cases that ask for inflow models and production planes to be fitted."""

import numpy as np
import pytest

import cobre
from support import parts, small_case, write_toml

YEARS = 60
DAM = {
    "geometry": [{"volume_hm3": v, "height_m": h} for v, h in ((0, 180), (80, 200), (200, 210))],
    "tailrace": [{"coefficients": [100, 0.02]}],
    "efficiency": 0.9,
    "fit_planes": [{}],
}


def series(seed):
    """Monthly inflows with a mean of 30, a deviation of 5 and a lag-one correlation of 0.6."""
    values = np.random.default_rng(seed).standard_normal(12 * YEARS)
    for month in range(1, len(values)):
        values[month] = 0.6 * values[month - 1] + 0.8 * values[month]
    return 30 + 5 * values


def write_case(folder, lake_m3s, **keys):
    case = small_case(3, uncertainty={"openings": 3}, thermal={"max_generation_mw": 40})
    lake = {key: value for key, value in case["hydros"][0].items() if key != "inflow_m3s"}
    on_planes = {key: value for key, value in lake.items() if key != "productivity_mw_per_m3s"} | DAM
    case |= {"hydros": [on_planes | keys, lake | {"name": "twin"}], "tables": {"inflow_history": "history.csv"}}
    rows = [
        f"{name},{2027 - YEARS + month // 12}-{month % 12 + 1:02}-01,{flow}"
        for name, flows in (("lake", lake_m3s), ("twin", (series(0) + series(1)) / 2))
        for month, flow in enumerate(flows)
        if not np.isnan(flow)
    ]
    (folder / "history.csv").write_text("\n".join(["hydro,start,inflow_m3s", *rows]))
    return write_toml(folder / "case.toml", case)


def solve(study, out):
    return cobre.run(study, out, method="extensive", scenarios=0)


def test_a_csv_history_gives_its_statistics_and_its_persistence(tmp_path):
    models = cobre.load(write_case(tmp_path, series(0))).hydros.records[0].inflow_model
    assert [model.mean_m3s for model in models] == pytest.approx(series(0).reshape(-1, 12).mean(axis=0))
    assert [model.std_m3s for model in models] == pytest.approx(series(0).reshape(-1, 12).std(axis=0))
    assert np.mean([model.coefficients[0] for model in models]) == pytest.approx(0.6, abs=0.09)


def test_fitted_planes_follow_the_head(tmp_path):
    planes = cobre.load(write_case(tmp_path, series(0))).hydros.records[0].planes
    fitted_mw = min(plane.gamma_0 + plane.gamma_v * 200 + plane.gamma_q * 100 for plane in planes)
    assert fitted_mw == pytest.approx(9.81e-3 * 0.9 * 100 * (210 - 102), rel=0.03)


def test_the_fitted_models_given_back_keep_the_bound_with_no_new_fit(tmp_path):
    path = write_case(tmp_path, series(0))
    first = solve(path, tmp_path / "first")
    again = solve(cobre.load(path, overlays=[first.path / "fitted/models.toml"]), tmp_path / "again")
    assert again.lower_bound == pytest.approx(first.lower_bound, rel=1e-12)
    assert not (again.path / "fitted").exists()


MONTH = np.arange(12 * YEARS)


@pytest.mark.parametrize(
    ("lake_m3s", "words"),
    [
        pytest.param(np.where(MONTH < 12 * (YEARS - 5), np.nan, series(0)), "every season", id="short"),
        pytest.param(np.where(MONTH == 122, np.nan, series(0)), "March", id="gap"),
        pytest.param(np.where(MONTH % 12 == 1, 25, series(0)), "February", id="constant"),
        pytest.param(20 * 1.005**MONTH, "explosive", id="explosive"),
    ],
)
def test_a_poor_history_falls_back_with_a_note(tmp_path, lake_m3s, words):
    results = solve(write_case(tmp_path, lake_m3s), tmp_path / "out")
    assert any("lake" in note and words in note for note in results.summary["notes"])
    assert np.isfinite(results.lower_bound)


def test_correlations_that_displace_the_fitted_ones_are_noted(tmp_path):
    loads = write_toml(
        tmp_path / "loads.toml", {"correlations": [{"kind": "bus", "members": ["main"], "matrix": [[1]]}]}
    )
    study = cobre.load(write_case(tmp_path, series(0)), overlays=[loads])
    assert any("inflows are independent" in note for note in study.notes)


@pytest.mark.parametrize(
    ("lake_m3s", "keys", "words"),
    [
        (np.where(MONTH % 12 == 1, np.nan, series(0)), {}, r"lake \(February\)"),
        (series(0), {"geometry": [*DAM["geometry"], {"volume_hm3": 150, "height_m": 190}]}, "lake.*not monotone"),
        (series(0), {"tailrace": []}, "lake.*give its geometry and its tailrace"),
        (series(0), {"tailrace": [{"coefficients": [300]}]}, "lake.*cannot be fitted"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(tmp_path, lake_m3s, keys, words):
    with pytest.raises(cobre.CaseError, match=words):
        cobre.load(write_case(tmp_path, lake_m3s, **keys))


@pytest.mark.real
def test_loading_the_brazilian_deck_gives_the_inflow_model_that_cobre_fits(shared):
    fitted, given = (parts(cobre.load(shared / "cases/real" / name)).process for name in ("sin2023", "sin2023-12"))
    for ours, theirs in zip(fitted.stages[:12], given.stages, strict=True):
        for name in ("base", "scale", "weights"):
            np.testing.assert_allclose(getattr(ours, name)[:155], getattr(theirs, name)[:155], rtol=0, atol=1e-8)
    np.testing.assert_allclose(fitted.initial_memory, given.initial_memory)
