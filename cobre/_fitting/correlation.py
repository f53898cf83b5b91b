"""Correlation between plants: its estimate from residuals, its repair and its square root."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

SAMPLES_FOR_OWN_MATRIX = 30
"""A season gets a matrix of its own when every pair of plants has this many residuals in it."""

_SMALLEST_VARIANCE = 1e-12


def correlation_root(matrix: Floats) -> Floats:
    """The symmetric F for which F F' is `matrix`, repaired if need be. Reordering the plants only reorders F."""
    return _symmetric_root(repaired(matrix))


def repaired(matrix: Floats) -> Floats:
    """A symmetric matrix of unit diagonal, with its negative eigenvalues set to zero and the diagonal scaled back."""
    root = _symmetric_root(matrix)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    product = np.clip(root @ root.T, -1.0, 1.0)
    np.fill_diagonal(product, 1.0)
    return np.asarray(product)


def seasonal_correlation(residuals: Floats, season_of_period: NDArray[np.intp], seasons: int) -> Floats:
    """Repaired matrices (S, H, H) from (H, P) residuals with NaN for gaps; thin seasons take the whole record's."""
    pooled = repaired(pairwise_correlation(residuals))
    matrices = np.repeat(pooled[None], seasons, axis=0)
    for season in range(seasons):
        own = residuals[:, season_of_period == season]
        present = np.isfinite(own).astype(float)
        if (present @ present.T >= SAMPLES_FOR_OWN_MATRIX).all():
            matrices[season] = repaired(pairwise_correlation(own))
    return matrices


def pairwise_correlation(residuals: Floats) -> Floats:
    """Pearson's coefficient of each pair of rows over the periods both have; 0 where either does not vary."""
    present = np.isfinite(residuals).astype(float)
    values = np.nan_to_num(residuals)
    count = np.maximum(present @ present.T, 1.0)
    mean = values @ present.T / count
    variance = values**2 @ present.T / count - mean**2
    variance[variance < _SMALLEST_VARIANCE] = np.inf
    matrix = np.clip((values @ values.T / count - mean * mean.T) / np.sqrt(variance * variance.T), -1.0, 1.0)
    np.fill_diagonal(matrix, 1.0)
    return np.asarray(matrix)


def _symmetric_root(matrix: Floats) -> Floats:
    eigenvalues, vectors = np.linalg.eigh(matrix)
    # Rounding leaves null eigenvalues near 1e-16, whose roots, near 1e-8, would depend on the order of the plants.
    rounding = len(matrix) * np.finfo(float).eps * eigenvalues.max(initial=0.0)
    return np.asarray(vectors * np.sqrt(np.where(eigenvalues > rounding, eigenvalues, 0.0)) @ vectors.T)
