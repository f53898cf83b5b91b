import json

import numpy as np
import pandas as pd
import pytest

from cobre._fitting.fpha import fit_planes, plane_error_mw
from cobre._fitting.head import HeadModel, family_tailrace, polynomial_tailrace

GAMMAS = ["gamma_0", "gamma_v", "gamma_q", "gamma_s"]
LIMITS = {"storage_range_hm3": (0.0, 200.0), "max_turbined_m3s": 50.0, "max_generation_mw": 50.0}


def lake(*tailrace):
    heights_m = [350, 370, 385, 395, 400]
    return HeadModel([0, 50, 100, 150, 200], heights_m, polynomial_tailrace(tailrace), 0.03, 0.0, 0.92)


def weir(*tailrace):
    return HeadModel([10], [100], polynomial_tailrace(tailrace))


def fit(model, **changes):
    return fit_planes(model, **LIMITS | changes)


def test_a_constant_head_is_one_exact_plane():
    result = fit(weir(0))
    assert result.planes.tolist() == [[0, 0, pytest.approx(0.981), 0]]
    assert result.largest_error_mw == pytest.approx(0, abs=1e-9)


def test_a_linear_tailrace_gives_the_chords_of_a_parabola():
    # g = 0.00981 q (100 - 0.2 (q + s)), sampled at q = 0, 25 and 50.
    result = fit(weir(0, 0.2), storage_range_hm3=(10, 10), turbine_points=3)
    assert result.planes == pytest.approx(0.00981 * np.array([[250, 0, 85, -10], [0, 0, 95, -5]]))
    assert result.largest_error_mw == pytest.approx(0.00981 * 0.2 * 12.5**2)


def test_capacity_adds_a_flat_plane():
    planes = fit(weir(0), max_generation_mw=0.981 * 25).planes
    assert planes == pytest.approx(np.array([[0.981 * 25, 0, 0, 0], [0, 0, 0.981, 0]]))
    assert np.count_nonzero(planes) == 2


@pytest.mark.parametrize(("mean_inflow_m3s", "reach_m3s"), [(21.5, 43), (0, 100), (-4, 100)])
def test_the_spillage_slope_spans_twice_the_mean_inflow(mean_inflow_m3s, reach_m3s):
    # Over evenly spaced samples, a parabola's least-squares slope is its slope at their middle.
    planes = fit(lake(300, 0.02, 0.0002), mean_inflow_m3s=mean_inflow_m3s).planes
    assert planes[0, 3] == pytest.approx(-0.00981 * 0.92 * 0.97 * 50 * (0.02 + 0.0004 * (50 + reach_m3s / 2)))


@pytest.mark.parametrize("changes", [{"storage_range_hm3": (100, 100)}, {"volume_points": 1}])
def test_a_single_volume_has_no_storage_slope(changes):
    planes = fit(lake(300), **changes).planes
    assert not planes[:, 1].any()
    assert (planes[:, 0] + 50 * planes[:, 2]).min() == pytest.approx(0.00981 * 0.92 * 0.97 * 50 * 85, rel=2e-3)


@pytest.mark.parametrize("key", ["max_turbined_m3s", "max_generation_mw"])
def test_a_plant_without_capacity_generates_nothing(key):
    assert fit(lake(300), **{key: 0.0}).planes.tolist() == [[0, 0, 0, 0]]


@pytest.mark.parametrize("max_planes", [1, 2, 6])
def test_a_plane_limit_still_gives_nothing_without_water(max_planes):
    planes = fit(lake(300, 0.02, 0.0002), max_planes=max_planes).planes
    assert len(planes) == max_planes
    assert [0, 0] in planes[:, :2].tolist()


def test_a_lake_that_starts_below_the_tailrace_is_fitted():
    planes = fit(lake(375, 0.3)).planes
    assert np.isfinite(planes).all()
    assert (planes[:, 1] >= 0).all()
    assert (planes[:, 3] <= 0).all()


def test_the_error_is_the_gap_to_the_exact_function():
    assert plane_error_mw(weir(0), [[0, 0, 0.881, 0]], (10, 10), 50, 99) == pytest.approx((5, 2.5))


@pytest.mark.parametrize(
    ("model", "changes", "cure"),
    [
        (lake(500), {}, "same datum"),
        (lake(300), {"storage_range_hm3": (9, 1)}, "minimum no greater"),
        (lake(300), {"max_turbined_m3s": np.inf}, "finite flow"),
        (lake(300), {"max_generation_mw": np.nan}, "capacity of 0 or more"),
        (lake(300), {"mean_inflow_m3s": np.nan}, "inflow history"),
        (lake(300), {"volume_points": 0}, "volume_discretization_points is 0; give 1"),
        (lake(300), {"turbine_points": 1}, "turbine_discretization_points is 1; give 2"),
        (lake(300), {"max_planes": 0}, "max_planes_per_hydro is 0; give 1"),
    ],
)
def test_bad_input_is_refused_with_its_cure(model, changes, cure):
    with pytest.raises(ValueError, match=cure):
        fit(model, **changes)


def test_the_upstream_example_gets_the_planes_of_the_reference(shared):
    expected = json.loads((shared / "cases/upstream/d07-fpha-computed/expected.json").read_text())
    planes = pd.DataFrame(expected["fitted_planes"])[GAMMAS].to_numpy()
    assert fit(lake(300)).planes == pytest.approx(planes, abs=1e-12)


def real_plants(system):
    """Each computed plant's id, model and limits. The deck has one range a plant and constant losses."""
    hydros = {hydro["id"]: hydro for hydro in json.loads((system / "hydros.json").read_text())["hydros"]}
    models = json.loads((system / "hydro_production_models.json").read_text())["production_models"]
    entries = {model["hydro_id"]: model["stage_ranges"][0] for model in models}
    geometry = dict(list(pd.read_parquet(system / "hydro_geometry.parquet").groupby("hydro_id")))
    segments = {}
    for row in pd.read_parquet(system / "tailrace_curves.parquet").itertuples():
        span_m3s = row.outflow_min_m3s, row.outflow_max_m3s
        coefficients = [getattr(row, f"coefficient_{power}") for power in range(5)]
        segment = row.family_id, row.downstream_reference_level_m, *span_m3s, coefficients
        segments.setdefault(row.hydro_id, []).append(segment)

    def level_m(hydro_id):
        if hydro_id not in geometry:
            return None
        reservoir = hydros[hydro_id]["reservoir"]
        share = entries[hydro_id].get("reference_volume", {"percentile": 0.65})["percentile"]
        volume_hm3 = (1 - share) * reservoir["min_storage_hm3"] + share * reservoir["max_storage_hm3"]
        return np.interp(volume_hm3, geometry[hydro_id].volume_hm3, geometry[hydro_id].height_m)

    for hydro_id, entry in entries.items():
        if entry["model"] != "fpha":
            continue
        hydro, curve = hydros[hydro_id], geometry[hydro_id]
        if hydro_id in segments:
            tailrace = family_tailrace(segments[hydro_id], level_m(hydro["downstream_id"]))
        else:
            tailrace = polynomial_tailrace(hydro["tailrace"]["coefficients"])
        loss_m, efficiency = hydro["hydraulic_losses"]["value_m"], hydro["efficiency"]["value"]
        window = entry["fpha_config"]["fitting_window"]
        ends_hm3 = [window["volume_min_hm3"], window["volume_max_hm3"]]
        limits = {key: hydro["generation"][key] for key in ("max_turbined_m3s", "max_generation_mw")}
        limits["storage_range_hm3"] = tuple(np.clip(ends_hm3, curve.volume_hm3.min(), curve.volume_hm3.max()))
        yield hydro_id, HeadModel(curve.volume_hm3, curve.height_m, tailrace, 0.0, loss_m, efficiency), limits


def test_every_real_plant_generates_what_the_reference_allows(shared):
    table = pd.read_parquet(shared / "cases/real/sin2023-12/system/fpha_hyperplanes.parquet").query("stage_id == 0")
    plants = list(real_plants(shared / "cases/real/sin2023/system"))
    assert len(plants) == 150
    random = np.random.default_rng(0)
    for hydro_id, model, limits in plants:
        reference = table[table.hydro_id == hydro_id][GAMMAS].to_numpy()
        result = fit_planes(model, **limits)
        (low_hm3, high_hm3), flow_m3s = limits["storage_range_hm3"], limits["max_turbined_m3s"]
        points = random.uniform([1, low_hm3, 0, 0], [1, high_hm3, flow_m3s, flow_m3s], (200, 4)).T
        points[3, :100] = 0
        gap_mw = np.abs((result.planes @ points).min(axis=0) - (reference @ points).min(axis=0))
        assert gap_mw[:100].max() < 1e-6, hydro_id
        # At a single volume we drop planes that only touch a corner, and heavy spillage can make those bind.
        assert gap_mw.max() < (1e-6 if low_hm3 < high_hm3 else 1e-3 * limits["max_generation_mw"]), hydro_id
        assert result.largest_error_mw <= plane_error_mw(model, reference, **limits)[0] + 1e-6, hydro_id
        assert len(result.planes) <= len(reference), hydro_id
        assert low_hm3 < high_hm3 or not result.planes[:, 1].any(), hydro_id
