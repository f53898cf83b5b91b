"""Seasonal statistics and lag correlations of one plant's inflow record."""

import numpy as np
from attrs import frozen
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .closure import ANNUAL_LAGS, Floats, lagged_seasons

_RELATIVE_ROUNDING = 1e-12
_NEGATIVE_SHARE = 0.1


@frozen(eq=False)
class Moments:
    """All that a fit needs of one record. Every array runs over seasons first."""

    count: NDArray[np.intp]
    mean_m3s: Floats
    std_m3s: Floats
    annual_mean_m3s: Floats
    annual_std_m3s: Floats
    correlations: Floats
    """(S, p + 2, p + 2), between the inflow, its lags 1..p and, last, the mean of the twelve periods before it."""


def measure(record_m3s: Floats, season_of_period: NDArray[np.intp], seasons: int, max_order: int) -> Moments:
    """The moments of a record that has at least one value, and NaN for its gaps."""
    observed = np.flatnonzero(np.isfinite(record_m3s))
    span = slice(observed[0], observed[-1] + 1)
    record_m3s, season_of_period = record_m3s[span], season_of_period[span]
    member = (season_of_period == np.arange(seasons)[:, None]).astype(float)

    mean_m3s, std_m3s = _mean_and_std(record_m3s, member)
    for season in range(seasons):
        level_m3s = _usual_level(record_m3s[season_of_period == season])
        if level_m3s is not None and std_m3s[season] > 0:
            mean_m3s[season], std_m3s[season] = level_m3s, 0.0
    annual_m3s = _lagged(record_m3s, ANNUAL_LAGS)[:, 1:].mean(axis=1)
    annual_mean_m3s, annual_std_m3s = _mean_and_std(annual_m3s, member)

    inflow = _lagged(standardized(record_m3s, mean_m3s[season_of_period], std_m3s[season_of_period]), max_order)
    annual = standardized(annual_m3s, annual_mean_m3s[season_of_period], annual_std_m3s[season_of_period])
    autocorrelation = _seasonal_mean(inflow[:, :1] * inflow, member)
    with_annual = _seasonal_mean(annual[:, None] * inflow, member) * _annual_coverage(member, max_order)

    lag = np.arange(max_order + 1)
    nearer_season = (np.arange(seasons)[:, None, None] - np.minimum.outer(lag, lag)) % seasons
    correlations = np.empty((seasons, max_order + 2, max_order + 2))
    correlations[:, :-1, :-1] = autocorrelation[nearer_season, np.abs(np.subtract.outer(lag, lag))]
    correlations[:, -1, :-1] = correlations[:, :-1, -1] = with_annual
    diagonal = np.arange(max_order + 2)
    correlations[:, diagonal, diagonal] = 1.0
    count = np.bincount(season_of_period[np.isfinite(record_m3s)], minlength=seasons)
    return Moments(count, mean_m3s, std_m3s, annual_mean_m3s, annual_std_m3s, correlations.clip(-1.0, 1.0))


def standardized(values_m3s: Floats, mean_m3s: Floats, std_m3s: Floats) -> Floats:
    """Deviations from the mean in units of the deviation: 0 where that is 0, and NaN at gaps."""
    return (values_m3s - mean_m3s) / np.where(std_m3s > 0, std_m3s, np.inf)


def residuals(inflow: Floats, coefficients: Floats) -> Floats:
    """What the (P, p) coefficients of each period leave of a standardized record; NaN where a used lag is missing."""
    lags = _lagged(inflow, coefficients.shape[1])[:, 1:]
    return np.asarray(inflow - np.where(coefficients != 0, coefficients * lags, 0.0).sum(axis=1))


def _lagged(values: Floats, lags: int) -> Floats:
    """(P, lags + 1): column k holds the value k periods before, or NaN before the record starts."""
    return sliding_window_view(np.concatenate([np.full(lags, np.nan), values]), lags + 1)[:, ::-1]


def _seasonal_mean(values: Floats, member: Floats) -> Floats:
    """The mean over each season's periods (rows of `member`), skipping NaN; 0 for a season without values."""
    return np.asarray(member @ np.nan_to_num(values) / np.maximum(member @ np.isfinite(values), 1.0))


def _mean_and_std(values_m3s: Floats, member: Floats) -> tuple[Floats, Floats]:
    mean_m3s = _seasonal_mean(values_m3s, member)
    std_m3s = np.sqrt(_seasonal_mean((values_m3s - mean_m3s @ member) ** 2, member))
    return mean_m3s, np.where(std_m3s > _RELATIVE_ROUNDING * np.abs(mean_m3s), std_m3s, 0.0)


def _usual_level(values_m3s: Floats) -> float | None:
    """The whole number of m3/s that most of the values round to, as with a capped or regulated flow, if any.

    Records that are often negative are differences between gauges, and a value that repeats there is no cap.
    """
    values_m3s = values_m3s[np.isfinite(values_m3s)]
    if values_m3s.size == 0 or (values_m3s < 0).mean() > _NEGATIVE_SHARE:
        return None
    levels_m3s, counts = np.unique(np.trunc(values_m3s + np.copysign(0.5, values_m3s)), return_counts=True)
    return float(levels_m3s[counts.argmax()]) if 2 * counts.max() > values_m3s.size else None


def _annual_coverage(member: Floats, max_order: int) -> Floats:
    """(S, p + 1): the periods that have a year behind them, as a share of all the periods of the lag's season.

    The first year has no annual mean, and counts as zero covariance with it. Gaps inside the record do not: each one
    spoils twelve annual means, so a few of them would shrink the covariance to nothing.
    """
    seasons = len(member)
    with_year_behind = member[:, ANNUAL_LAGS:].sum(axis=1, keepdims=True)
    of_lag = member.sum(axis=1)[np.column_stack([np.arange(seasons), lagged_seasons(seasons, max_order)])]
    return np.asarray(with_year_behind / np.maximum(of_lag, 1.0))
