"""Periodic autoregressive inflow models, with or without an annual term, fitted to a historical record."""

from collections.abc import Collection, Iterator, Sequence
from itertools import compress

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from .closure import ANNUAL_LAGS, Floats, residual_ratio
from .correlation import seasonal_correlation
from .moments import measure, residuals, standardized
from .order import fit_plant

__all__ = ["ParFit", "fit_par", "residual_ratio"]

_PLANTS_NAMED = 4
_SEASONS_NAMED = 3


@frozen(eq=False)
class ParFit:
    """A fitted model of H plants over S seasons. Arrays are (H, S) unless said otherwise, and hold no NaN."""

    mean_m3s: Floats
    std_m3s: Floats
    coefficients: Floats
    """(H, S, max_order), of the standardized inflow, padded with zeros."""
    annual_coefficient: Floats
    annual_mean_m3s: Floats
    annual_std_m3s: Floats
    """0 where the annual mean does not vary or was not asked for; the annual coefficient is then 0 too."""
    correlation: Floats
    """(S, H, H), of the residuals: positive semidefinite, with a unit diagonal."""
    warnings: tuple[str, ...]


def fit_par(
    history_m3s: Floats,
    season_of_period: NDArray[np.intp],
    *,
    names: Sequence[str],
    season_names: Sequence[str],
    max_order: int,
    annual: bool,
    min_observations: int,
    max_coefficient: float | None,
    given_coefficients: Floats | None = None,
    optional_seasons: Collection[int] = (),
) -> ParFit:
    """Fit each plant's row of `history_m3s`, (H, P) over consecutive periods with NaN for gaps.

    Seasons are numbered in calendar order. With `given_coefficients`, (H, S, p), only the statistics and the
    correlation are estimated, and there is no annual term. `optional_seasons` are those whose statistics the caller
    does not need, so that the record may lack them. Raises ValueError, with a message for the user, if the record
    cannot be fitted.
    """
    seasons = len(season_names)
    annual = annual and given_coefficients is None
    _check_arguments(history_m3s, season_of_period, len(names), seasons, max_order)
    places = _Places(names, season_names, season_of_period)
    _check_record(history_m3s, places, optional_seasons, annual)

    moments = [measure(record_m3s, season_of_period, seasons, max_order) for record_m3s in history_m3s]
    mean_m3s = np.array([own.mean_m3s for own in moments])
    std_m3s = np.array([own.std_m3s for own in moments])
    annual_mean_m3s, annual_std_m3s, annual_coefficient = np.zeros((3, *mean_m3s.shape))
    if annual:
        annual_mean_m3s = np.array([own.annual_mean_m3s for own in moments])
        annual_std_m3s = np.array([own.annual_std_m3s for own in moments])
    warnings = list(_record_warnings(history_m3s, std_m3s, places, min_observations))
    if annual and (lacking := (std_m3s > 0) & (annual_std_m3s == 0)).any():
        warnings.append(
            f"The mean of the {ANNUAL_LAGS} periods before is missing or constant in the inflow history of "
            f"{places.describe(lacking)}, so there is no annual term there. Add years without gaps to get one."
        )

    if given_coefficients is None:
        fits = [fit_plant(own, annual=annual, max_coefficient=max_coefficient) for own in moments]
        coefficients = np.array([fit.coefficients for fit in fits])
        annual_coefficient = np.array([fit.annual_coefficient for fit in fits])
        warnings += _fit_warnings(np.array([f.oversized for f in fits]), np.array([f.unstable for f in fits]), places)
    else:
        coefficients = given_coefficients

    inflows = standardized(history_m3s, mean_m3s[:, season_of_period], std_m3s[:, season_of_period])
    noise = np.array([residuals(row, own[season_of_period]) for row, own in zip(inflows, coefficients, strict=True)])
    return ParFit(
        mean_m3s=mean_m3s,
        std_m3s=std_m3s,
        coefficients=coefficients,
        annual_coefficient=annual_coefficient,
        annual_mean_m3s=annual_mean_m3s,
        annual_std_m3s=annual_std_m3s,
        correlation=seasonal_correlation(noise, season_of_period, seasons),
        warnings=tuple(warnings),
    )


@frozen(eq=False)
class _Places:
    """Counts and names (plant, season) pairs for messages."""

    names: Sequence[str]
    season_names: Sequence[str]
    season_of_period: NDArray[np.intp]

    def count(self, flagged: NDArray[np.bool_]) -> Floats:
        """(H, S) totals of (H, P) flags."""
        return np.asarray(flagged @ np.eye(len(self.season_names))[self.season_of_period])

    def describe(self, flagged: NDArray[np.bool_]) -> str:
        """The first few of the (H, S) flags, in words."""
        plants = [f"{name} ({self._seasons(own)})" for name, own in zip(self.names, flagged, strict=True) if own.any()]
        return _first_few(plants, _PLANTS_NAMED)

    def _seasons(self, flagged: NDArray[np.bool_]) -> str:
        if flagged.all() and len(flagged) > _SEASONS_NAMED:
            return "every season"
        return _first_few(list(compress(self.season_names, flagged)), _SEASONS_NAMED)


def _first_few(words: Sequence[str], limit: int) -> str:
    return ", ".join(words[:limit]) + (f" and {len(words) - limit} more" if len(words) > limit else "")


def _check_arguments(
    history_m3s: Floats, season_of_period: NDArray[np.intp], plants: int, seasons: int, max_order: int
) -> None:
    if plants == 0 or history_m3s.shape != (plants, len(season_of_period)):
        raise ValueError(
            f"The inflow history has shape {history_m3s.shape}; it needs a row for each of {plants} plants "
            f"(at least one) and a column for each of {len(season_of_period)} periods."
        )
    if ((season_of_period < 0) | (season_of_period >= seasons)).any() or (
        (np.diff(season_of_period) - 1) % max(seasons, 1)
    ).any():
        raise ValueError(
            f"The periods of the inflow history must run through seasons 0 to {seasons - 1} in order. "
            "Mark a missing period with NaN instead of leaving it out."
        )
    if max_order < 0:
        raise ValueError(f"estimation.max_order is {max_order}; set it to 0 or more.")


def _check_record(history_m3s: Floats, places: _Places, optional_seasons: Collection[int], annual: bool) -> None:
    if (infinite := places.count(np.isinf(history_m3s)) > 0).any():
        raise ValueError(
            f"The inflow history holds an infinite value for {places.describe(infinite)}. Correct or remove it."
        )
    count = places.count(np.isfinite(history_m3s))
    too_few = count < 2
    too_few[:, list(optional_seasons)] = False
    too_few[count.sum(axis=1) == 0] = True
    if too_few.any():
        raise ValueError(
            f"The inflow history has fewer than 2 observations for {places.describe(too_few)}, too few for a "
            "deviation. Add years to the history, or give the inflow statistics and coefficients instead."
        )
    if annual and len(places.season_names) != ANNUAL_LAGS:
        raise ValueError(
            f"The annual term needs a cycle of {ANNUAL_LAGS} monthly seasons, and this one has "
            f"{len(places.season_names)}. Leave it out: uncertainty.fit.annual = false "
            '(in a Cobre folder, estimation.order_selection "pacf").'
        )


def _record_warnings(history_m3s: Floats, std_m3s: Floats, places: _Places, min_observations: int) -> Iterator[str]:
    present = np.isfinite(history_m3s)
    count = places.count(present)
    if (short := count < min_observations).any():
        yield (
            f"The inflow history has fewer than {min_observations} observations (as few as {count.min():.0f}) for "
            f"{places.describe(short)}, so the fit is uncertain there. Add years to the history, or lower "
            "uncertainty.fit.min_observations (in a Cobre folder, estimation.min_observations_per_season) to accept it."
        )
    inside = np.logical_or.accumulate(present, axis=1) & np.logical_or.accumulate(present[:, ::-1], axis=1)[:, ::-1]
    if (gaps := places.count(inside & ~present)).any():
        yield (
            f"The inflow history has gaps, {gaps.sum():.0f} in all, for {places.describe(gaps > 0)}. The fit skips "
            "every pair of periods that touches one. Fill the gaps to use the whole record."
        )
    if (constant := (std_m3s == 0) & (count > 1)).any():
        yield (
            f"The inflow history is constant, or rounds to the same m3/s in most years, for "
            f"{places.describe(constant)}. No lags are fitted there, and unless the case gives statistics the inflow "
            "is that value. If the flow does vary, give its statistics and coefficients."
        )


def _fit_warnings(oversized: NDArray[np.bool_], unstable: NDArray[np.bool_], places: _Places) -> Iterator[str]:
    if oversized.any():
        yield (
            f"A fitted inflow coefficient exceeds uncertainty.fit.max_coefficient (in a Cobre folder, "
            f"estimation.max_coefficient_magnitude) for "
            f"{places.describe(oversized)}, so the lags are dropped there. Raise the limit to keep them."
        )
    if unstable.any():
        yield (
            f"The fitted inflow model is explosive, or leaves no room for noise, for {places.describe(unstable)}. "
            "Each such plant gets a simpler model: without the annual term, then of lower order. Check its history "
            "for a trend or a jump, add years, or lower the fit's max_order."
        )
