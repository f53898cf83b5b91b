"""Each operation on expressions must agree with the same operation on their values, in dense numpy."""

import numpy as np
import pytest

from cobre._build.algebra import Axis, of_columns, parts, value_range

BLOCKS, ENTITIES = 3, 4
COLUMNS = BLOCKS * ENTITIES + ENTITIES


def value(expression, point):
    dense = np.zeros((parts(expression).constant.size, COLUMNS))
    np.add.at(dense, (parts(expression).cells, parts(expression).columns), parts(expression).coefficients)
    return (dense @ point).reshape(expression.shape) + parts(expression).constant


def variables(random):
    """One by block and one by stage. Some of their cells are constants."""
    axis = Axis("hydro", np.arange(ENTITIES))
    return [
        of_columns(random.random(shape) < 0.7, first, random.normal(size=shape), axis)
        for shape, first in (((BLOCKS, ENTITIES), 0), ((ENTITIES,), BLOCKS * ENTITIES))
    ]


ROW, COLUMN = np.array([2.0, -1.0, 0.0, 0.5]), np.array([[1.0], [3.0], [-2.0]])
MASK, GROUPS = np.array([True, False, True, True]), np.array([2, -1, 0, 2])
SAME = [
    lambda x, y: x + y,
    lambda x, y: y - x,
    lambda x, y: 3 - y + ROW,
    lambda x, y: ROW - x,
    lambda x, y: COLUMN * y,
    lambda x, y: np.float64(2) * -x / COLUMN,
    lambda x, y: (x + x - 2 * y) * MASK,
    lambda x, y: sum([y, x, y]),
]
DIFFERENT = [
    (lambda x, y: x.across_blocks(np.tri(BLOCKS)), lambda x, y: x.cumsum(axis=0)),
    (lambda x, y: x[[3, 0, 3]], lambda x, y: x[:, [3, 0, 3]]),
    (lambda x, y: (x + y)[MASK], lambda x, y: (x + y)[:, MASK]),
    (lambda x, y: x[1:3], lambda x, y: x[:, 1:3]),
    (lambda x, y: x[-1] + y, lambda x, y: x[:, -1:] + y),
    (lambda x, y: x[[]].sum(), lambda x, y: np.zeros((BLOCKS, 1))),
    (lambda x, y: x.block(1) + y.block(2), lambda x, y: x[1] + y),
    (lambda x, y: (x * COLUMN + y).sum_blocks(), lambda x, y: (x * COLUMN + y).sum(axis=0)),
    (lambda x, y: x.sum() - y.sum(), lambda x, y: x.sum(axis=1, keepdims=True) - y.sum()),
    (lambda x, y: (x - y).sum_by(GROUPS, 3), lambda x, y: (x - y) @ (GROUPS[:, None] == np.arange(3))),
    (lambda x, y: (x <= y).difference, lambda x, y: x - y),
]


@pytest.mark.parametrize(("ours", "dense"), [(f, f) for f in SAME] + DIFFERENT)
def test_an_operation_agrees_with_numpy(ours, dense):
    for seed in range(10):
        random = np.random.default_rng(seed)
        x, y = variables(random)
        point = random.normal(size=COLUMNS)
        found, expected = value(ours(x, y), point), dense(value(x, point), value(y, point))
        assert found.shape == expected.shape
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_the_range_is_reached_at_the_corners():
    random = np.random.default_rng(0)
    x, y = variables(random)
    lower, upper = -random.random(COLUMNS), random.random(COLUMNS)
    by_block = np.arange(COLUMNS) < BLOCKS * ENTITIES
    least, most = value_range(2 * x - y, lower, upper)
    np.testing.assert_allclose(least, value(2 * x - y, np.where(by_block, lower, upper)))
    np.testing.assert_allclose(most, value(2 * x - y, np.where(by_block, upper, lower)))


def test_an_array_on_the_left_turns_the_limit_round():
    _, y = variables(np.random.default_rng(0))
    bound = np.ones(ENTITIES)
    limit = bound <= y
    assert (limit.at_least, limit.at_most) == (True, False)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda x, y: x * y, "not linear"),
        (lambda x, y: x / y, "not a number"),
        (lambda x, y: np.where(MASK, x, 0), "not a number"),
        (lambda x, y: 0 <= x <= 1, "two limits"),
        (lambda x, y: x[0, 1], "positions alone"),
        (lambda x, y: x["lake"], "Entities.find"),
        (lambda x, y: x.sum_by([0, 1], 2), "for each of 4 entities"),
        (lambda x, y: x.sum_by([0, 1, 2, 3], 2), "a group below 2"),
    ],
)
def test_a_mistake_is_refused(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake(*variables(np.random.default_rng(0)))
