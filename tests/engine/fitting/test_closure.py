import numpy as np
import pytest

from cobre._fitting.closure import growth_per_cycle
from cobre._fitting.par import residual_ratio


def ratio(coefficients):
    coefficients = np.array([coefficients], dtype=float)
    zeros = np.zeros(coefficients.shape[:2])
    return residual_ratio(coefficients, zeros + 1, zeros, zeros)[0]


def test_first_order_leaves_one_minus_the_square():
    assert ratio([[0.6], [0.0], [-0.8]]) == pytest.approx([0.8, 1.0, 0.6])


def test_no_lags_leave_everything():
    assert ratio([[], []]).tolist() == [1.0, 1.0]


def test_second_order_with_one_season():
    first = 0.5 / (1 - 0.3)
    assert ratio([[0.5, 0.3]]) ** 2 == pytest.approx([1 - 0.5 * first - 0.3 * (0.5 * first + 0.3)])


def test_second_order_after_white_noise_seasons():
    explained = [0.5**2 + 0.2**2, 0.6**2 + 0.1**2 - 2 * 0.6 * 0.1 * 0.5, 0, 0]
    assert ratio([[0.5, 0.2], [0.6, -0.1], [0, 0], [0, 0]]) ** 2 == pytest.approx(1 - np.array(explained))


def test_the_annual_term_weighs_each_lag_by_its_deviation():
    std_m3s = np.arange(1.0, 25.0)[None]
    annual_coefficient, annual_std_m3s = np.zeros((2, 1, 24))
    annual_coefficient[0, 12], annual_std_m3s[0, 12] = 0.5, 2.0
    expected = np.ones((1, 24))
    expected[0, 12] = np.sqrt(1 - ((0.5 * np.arange(1, 13) / (12 * 2.0)) ** 2).sum())
    assert residual_ratio(np.zeros((1, 24, 0)), std_m3s, annual_coefficient, annual_std_m3s) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("coefficients", "expected"),
    [([[1.2], [0.6]], [np.nan, 0.8]), ([[1.0], [0.0]], [np.nan, 1.0]), ([[0.5, 1.0]], [np.nan])],
)
def test_no_room_for_noise_is_nan(coefficients, expected):
    assert ratio(coefficients) == pytest.approx(expected, nan_ok=True)


def test_growth_multiplies_around_the_cycle():
    assert growth_per_cycle(np.array([[2.0], [0.3]])) == pytest.approx(0.6)
    assert growth_per_cycle(np.array([[1.0, 1.0]])) == pytest.approx((1 + 5**0.5) / 2)
