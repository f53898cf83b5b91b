"""What a set of periodic autoregressive coefficients implies: autocorrelations, noise scale and stability."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

ANNUAL_LAGS = 12
"""The annual term is the mean of this many past periods."""

_SMALLEST_VARIANCE = 1e-12


def lagged_seasons(seasons: int, lags: int) -> NDArray[np.intp]:
    """The season of lag 1..`lags` as seen from each season, shape (S, lags)."""
    return (np.arange(seasons)[:, None] - np.arange(1, lags + 1)) % seasons


def effective_coefficients(
    coefficients: Floats, std_m3s: Floats, annual_coefficient: Floats, annual_std_m3s: Floats
) -> Floats:
    """Standardized coefficients (..., S, lags) with the annual term spread over the lags it averages."""
    if not annual_coefficient.any():
        return coefficients
    *leading, seasons, order = coefficients.shape
    effective = np.zeros((*leading, seasons, max(order, ANNUAL_LAGS)))
    effective[..., :order] = coefficients
    weight = np.divide(
        annual_coefficient, ANNUAL_LAGS * annual_std_m3s, out=np.zeros(std_m3s.shape), where=annual_std_m3s > 0
    )
    effective[..., :ANNUAL_LAGS] += weight[..., None] * std_m3s[..., lagged_seasons(seasons, ANNUAL_LAGS)]
    return effective


def residual_ratio(coefficients: Floats, std_m3s: Floats, annual_coefficient: Floats, annual_std_m3s: Floats) -> Floats:
    """The noise's deviation as a share of the inflow's, by plant and season.

    It is the share that gives the modelled inflow exactly the deviation `std_m3s` in every season. `coefficients` is
    (H, S, p) and standardized; the rest are (H, S), with seasons in calendar order. A season without coefficients
    gets 1, and one whose coefficients leave no positive variance for the noise gets NaN.
    """
    effective = effective_coefficients(coefficients, std_m3s, annual_coefficient, annual_std_m3s)
    ratio = np.ones(std_m3s.shape)
    for plant, own in enumerate(effective):
        variance = _residual_variance(own)
        ratio[plant] = np.sqrt(np.where(variance > _SMALLEST_VARIANCE, variance, np.nan))
    return ratio


def growth_per_cycle(coefficients: Floats) -> float:
    """The factor by which one plant's (S, p) coefficients multiply a disturbance each cycle; stable below 1."""
    order = coefficients.shape[1]
    if order == 0:
        return 0.0
    state = np.eye(order)
    for row in coefficients:
        state = np.vstack([row @ state, state[:-1]])
    return float(np.abs(np.linalg.eigvals(state)).max())


def _residual_variance(coefficients: Floats) -> Floats:
    """One minus the variance that the lags explain, given the autocorrelations that the coefficients imply."""
    used = np.flatnonzero(coefficients.any(axis=0))
    seasons = len(coefficients)
    if used.size == 0:
        return np.ones(seasons)
    order = used[-1] + 1
    coefficients = coefficients[:, :order]

    # rho[m, k] = sum over j of phi[m, j] rho[m - min(j, k), |j - k|]; the term j = k is the constant phi[m, k].
    season, lag, term = np.nonzero(np.broadcast_to(~np.eye(order, dtype=bool), (seasons, order, order)))
    nearer_season = (season - 1 - np.minimum(lag, term)) % seasons
    system = np.eye(seasons * order)
    unknown = nearer_season * order + np.abs(lag - term) - 1
    np.subtract.at(system, (season * order + lag, unknown), coefficients[season, term])
    try:
        autocorrelation = np.linalg.solve(system, coefficients.ravel()).reshape(seasons, order)
    except np.linalg.LinAlgError:
        return np.where(coefficients.any(axis=1), np.nan, 1.0)
    return np.asarray(1.0 - (coefficients * autocorrelation).sum(axis=1))
