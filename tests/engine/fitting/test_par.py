import attrs
import numpy as np
import pytest

from cobre._fitting.par import fit_par, residual_ratio

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
MEAN_M3S = 500 + 200 * np.cos(np.arange(12) * np.pi / 6)
STD_M3S = MEAN_M3S / 8


def fit(history_m3s, **changes):
    history_m3s = np.atleast_2d(history_m3s)
    settings = {
        "names": [f"plant {number}" for number in range(len(history_m3s))],
        "season_names": MONTHS,
        "max_order": 2,
        "annual": False,
        "min_observations": 30,
        "max_coefficient": None,
    } | changes
    result = fit_par(history_m3s, np.arange(history_m3s.shape[1]) % len(settings["season_names"]), **settings)
    assert all(np.isfinite(array).all() for array in attrs.astuple(result, recurse=False)[:-1])
    return result


def simulate(years, lags=(0.6,), annual=0.0, noise=None):
    """A monthly inflow whose deviations from the mean follow the given raw coefficients, the same in every month."""
    if noise is None:
        noise = np.random.default_rng(7).standard_normal(12 * years)
    raw = np.pad(lags, (0, 12 - len(lags))) + annual / 12
    deviation = np.zeros(12 * years + 12)
    for period, shock in enumerate(noise):
        deviation[period + 12] = raw[::-1] @ deviation[period : period + 12] + STD_M3S[period % 12] * shock
    return deviation[12:] + np.tile(MEAN_M3S, years)


def raw_lags(result):
    std_m3s = result.std_m3s[0]
    lags = range(1, result.coefficients.shape[2] + 1)
    return result.coefficients[0] * np.column_stack([std_m3s / np.roll(std_m3s, lag) for lag in lags])


def noise_std_m3s(result):
    ratio = residual_ratio(result.coefficients, result.std_m3s, result.annual_coefficient, result.annual_std_m3s)
    return (ratio * result.std_m3s)[0]


def test_a_long_record_gives_back_its_model():
    result = fit(simulate(4000, lags=(0.5, 0.3)))
    assert raw_lags(result) == pytest.approx(np.tile([0.5, 0.3], (12, 1)), abs=0.06)
    assert result.mean_m3s[0] == pytest.approx(MEAN_M3S, rel=0.02)
    assert noise_std_m3s(result) == pytest.approx(STD_M3S, rel=0.04)
    assert not result.annual_coefficient.any()
    assert result.warnings == ()


@pytest.mark.parametrize("share_missing", [0.0, 0.02])
def test_a_long_record_gives_back_its_annual_term(share_missing):
    history_m3s = simulate(6000, lags=(0.4,), annual=0.4)
    history_m3s[np.random.default_rng(1).random(history_m3s.size) < share_missing] = np.nan
    result = fit(history_m3s, max_order=1, annual=True)
    raw_annual = result.annual_coefficient * result.std_m3s / result.annual_std_m3s
    assert raw_lags(result) == pytest.approx(np.full((12, 1), 0.4), abs=0.06)
    assert raw_annual == pytest.approx(np.full((1, 12), 0.4), abs=0.1)
    assert raw_annual.mean() == pytest.approx(0.4, abs=0.03)
    assert noise_std_m3s(result) == pytest.approx(STD_M3S, rel=0.04)


def test_statistics_divide_by_the_number_of_years():
    result = fit([10.0, 1.0, 20.0, 5.0], season_names=["wet", "dry"], max_order=0)
    assert result.mean_m3s.tolist() == [[15.0, 3.0]]
    assert result.std_m3s.tolist() == [[5.0, 2.0]]


def test_a_negative_first_coefficient_is_dropped():
    assert not fit(simulate(200, lags=(-0.6,)), max_order=1).coefficients.any()


def test_a_lag_with_negative_net_influence_is_dropped():
    # Lag 2 acts through 0.5 x 0.5 - 0.5 < 0 in the first record, and 0.9 x 0.9 - 0.3 > 0 in the second.
    orders = (fit([simulate(500, lags=(0.5, -0.5)), simulate(500, lags=(0.9, -0.3))]).coefficients != 0).sum(axis=2)
    assert orders.tolist() == [[1] * 12, [2] * 12]


def test_correlation_is_that_of_the_noise_in_each_season():
    first, other = np.random.default_rng(3).standard_normal((2, 12 * 2000))
    wanted = np.linspace(-0.8, 0.8, 12)
    second = np.tile(wanted, 2000) * first + np.tile(np.sqrt(1 - wanted**2), 2000) * other
    result = fit([simulate(2000, noise=first), simulate(2000, lags=(0.3,), noise=second)])
    assert result.correlation[:, 0, 1] == pytest.approx(wanted, abs=0.06)


def test_given_coefficients_are_kept_and_shape_the_residuals():
    history_m3s = simulate(2000, lags=(0.0,))
    given = np.stack([np.zeros((12, 1)), np.full((12, 1), 0.75)])
    result = fit([history_m3s, history_m3s], given_coefficients=given, annual=True)
    assert (result.coefficients == given).all()
    assert not result.annual_coefficient.any()
    assert result.correlation[:, 0, 1] == pytest.approx(1 / np.sqrt(1 + 0.75**2), abs=0.03)


def test_a_short_history_is_fitted_with_a_warning():
    (warning,) = fit(simulate(20)).warnings
    assert "fewer than 30 observations (as few as 20) for plant 0 (every season)" in warning
    assert "min_observations_per_season" in warning


@pytest.mark.parametrize("kept", [0, 1])
def test_a_season_without_two_observations_is_refused_unless_optional(kept):
    history_m3s = simulate(40)
    history_m3s[2 + 12 * kept :: 12] = np.nan
    with pytest.raises(ValueError, match=r"fewer than 2 observations for plant 0 \(Mar\).*Add years"):
        fit(history_m3s)
    assert fit(history_m3s, optional_seasons=[2]).std_m3s[0, 2] == 0


def test_a_plant_without_history_is_refused():
    with pytest.raises(ValueError, match=r"plant 1 \(every season\)"):
        fit([simulate(40), np.full(480, np.nan)], optional_seasons=range(12))


def test_gaps_are_skipped_with_a_warning():
    history_m3s = simulate(40)
    history_m3s[[0, 16, 28]] = np.nan
    result = fit(history_m3s)
    assert result.mean_m3s[0] == pytest.approx(np.nanmean(history_m3s.reshape(40, 12), axis=0))
    (warning,) = result.warnings
    assert "gaps, 2 in all, for plant 0 (May)" in warning


def test_a_gap_in_every_year_leaves_no_annual_term():
    history_m3s = simulate(60)
    history_m3s[::11] = np.nan
    result = fit(history_m3s, annual=True)
    assert not result.annual_coefficient.any()
    assert "plant 0 (every season), so there is no annual term" in result.warnings[-1]


@pytest.mark.parametrize("annual", [False, True])
def test_constant_and_capped_seasons_become_their_level(annual):
    history_m3s = simulate(40)
    history_m3s[1::12] = 7.3
    history_m3s[5 : 12 * 21 : 12] = np.linspace(299.6, 300.4, 21)
    result = fit([history_m3s, np.full(480, 0.1)], annual=annual)
    assert result.mean_m3s[0, [1, 5]] == pytest.approx([7.3, 300.0])
    assert result.mean_m3s[1] == pytest.approx(0.1)
    for array in (result.std_m3s, result.coefficients, result.annual_coefficient):
        assert not array[0, [1, 5]].any()
        assert not array[1].any()
    (warning,) = result.warnings
    assert "plant 0 (Feb, Jun), plant 1 (every season)" in warning


def test_an_explosive_record_gets_a_simpler_model():
    result = fit(100 * 1.01 ** np.arange(480))
    assert not result.coefficients.any()
    (warning,) = result.warnings
    assert "explosive" in warning
    assert "plant 0 (" in warning
    assert "lower the fit's max_order" in warning


def test_a_coefficient_over_the_limit_drops_the_lags():
    result = fit(simulate(200, lags=(0.8,)), max_coefficient=0.3)
    assert not result.coefficients.any()
    assert "max_coefficient_magnitude) for plant 0 (every season)" in result.warnings[0]


def test_many_plants_share_one_warning():
    (warning,) = fit(np.full((50, 480), 3.0)).warnings
    assert "plant 3 (every season) and 46 more" in warning


def test_an_infinite_value_is_refused():
    history_m3s = simulate(40)
    history_m3s[15] = np.inf
    with pytest.raises(ValueError, match=r"infinite value for plant 0 \(Apr\)"):
        fit(history_m3s)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"annual": True, "season_names": ["wet", "dry"]}, "12 monthly seasons"),
        ({"max_order": -1}, "max_order"),
        ({"names": ["one", "two"]}, "a row for each of 2 plants"),
    ],
)
def test_settings_that_cannot_be_met_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        fit(simulate(40), **changes)


def test_a_period_left_out_is_refused():
    settings = {"max_order": 1, "annual": False, "min_observations": 1, "max_coefficient": None}
    with pytest.raises(ValueError, match="in order"):
        fit_par(np.ones((1, 5)), np.array([0, 1, 1, 0, 1]), names=["one"], season_names=["wet", "dry"], **settings)


@pytest.mark.parametrize("seed", range(12))
def test_a_thin_ragged_record_still_gives_a_usable_model(seed):
    rng = np.random.default_rng(seed)
    history_m3s = 100 + 30 * rng.standard_normal((3, 12 * rng.integers(2, 9))).cumsum(axis=1)
    history_m3s[:, 24:][rng.random(history_m3s[:, 24:].shape) < 0.1] = np.nan
    result = fit(history_m3s, max_order=int(rng.integers(0, 14)), annual=seed % 2 == 0)
    assert np.isfinite(noise_std_m3s(result)).all()
    assert np.linalg.eigvalsh(result.correlation).min() > -1e-12
