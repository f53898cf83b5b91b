import numpy as np
import pytest

from cobre._fitting.correlation import correlation_root, pairwise_correlation, seasonal_correlation

INDEFINITE = np.array([[1.0, 0.9, -0.9], [0.9, 1.0, 0.9], [-0.9, 0.9, 1.0]])


@pytest.mark.parametrize("matrix", [np.eye(0), np.eye(1), np.ones((3, 3)), np.array([[1.0, -0.7], [-0.7, 1.0]])])
def test_a_valid_matrix_is_reproduced(matrix):
    root = correlation_root(matrix)
    assert root @ root.T == pytest.approx(matrix, abs=1e-12)


def test_an_indefinite_matrix_is_repaired_to_unit_variance():
    # The eigenvalue -0.8 belongs to (1, -1, 1); without it, the diagonal is 19/15 and the rest +-19/30.
    root = correlation_root(INDEFINITE)
    assert root @ root.T == pytest.approx(np.array([[1, 0.5, -0.5], [0.5, 1, 0.5], [-0.5, 0.5, 1]]))


def test_reordering_plants_reorders_the_root():
    rng = np.random.default_rng(0)
    upper = np.triu(rng.uniform(-1, 1, (20, 20)), 1)
    matrix = upper + upper.T + np.eye(20)
    order = np.ix_(*[rng.permutation(20)] * 2)
    assert correlation_root(matrix[order]) == pytest.approx(correlation_root(matrix)[order], abs=1e-10)


def test_each_pair_uses_the_periods_it_shares():
    residuals = np.array([[1, 2, 3, 50], [1, 3, 2, np.nan], [4, 4, 4, 4]])
    assert pairwise_correlation(residuals) == pytest.approx(np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]))


def test_a_season_with_under_thirty_residuals_takes_the_whole_record():
    residuals = np.random.default_rng(0).standard_normal((2, 59))
    matrices = seasonal_correlation(residuals, np.arange(59) % 2, 2)
    assert matrices[0] == pytest.approx(np.corrcoef(residuals[:, ::2]))
    assert matrices[1] == pytest.approx(np.corrcoef(residuals))
