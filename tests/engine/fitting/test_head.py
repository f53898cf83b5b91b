import numpy as np
import pytest

from cobre._fitting.head import HeadModel, family_tailrace, piecewise_tailrace, polynomial_tailrace

FAMILIES = [
    (1, 20.0, 0.0, 200.0, [20.0]),
    (2, 10.0, 100.0, 200.0, [1.0, 0.1]),
    (2, 10.0, 0.0, 100.0, [10.0, 0.01]),
]


def plant(**changes):
    fields = {"volumes_hm3": [0, 100, 300], "heights_m": [100, 120, 130], "tailrace": polynomial_tailrace([10, 0.1])}
    return HeadModel(**fields | changes)


def test_forebay_is_interpolated_and_flat_beyond_the_geometry():
    assert plant().forebay_m([-5, 50, 200, 900]).tolist() == [100, 110, 125, 130]


def test_one_point_is_a_constant_level():
    assert plant(volumes_hm3=[7], heights_m=[42]).forebay_m([0, 7, 99]).tolist() == [42, 42, 42]


@pytest.mark.parametrize(("losses", "head_m"), [({}, 100), ({"loss_factor": 0.03}, 97), ({"loss_m": 2}, 98)])
def test_spillage_and_losses_lower_the_head(losses, head_m):
    model = plant(efficiency=0.9, **losses)
    assert model.net_head_m(100, 60, 40) == pytest.approx(head_m)
    assert model.generation_mw(100, 60, 40) == pytest.approx(9.81e-3 * 0.9 * 60 * head_m)


def test_arguments_broadcast_and_a_drowned_plant_has_no_head():
    assert plant().net_head_m([[0], [100]], [0, 100, 5000], 0).tolist() == [[90, 80, 0], [110, 100, 0]]


def test_polynomial_starts_with_the_constant():
    assert polynomial_tailrace([1, 2, 3])(np.array([0.0, 10.0])).tolist() == [1, 321]


def test_piecewise_is_flat_beyond_its_points():
    assert piecewise_tailrace([10, 30], [5, 7])(np.array([0.0, 20.0, 99.0])).tolist() == [5, 6, 7]


@pytest.mark.parametrize(
    ("downstream_m", "levels_m"),
    [(None, [10.5, 16, 21]), (3, [10.5, 16, 21]), (12, [12.4, 16.8, 20.8]), (20, [20, 20, 20]), (99, [20, 20, 20])],
)
def test_families_are_blended_by_the_level_downstream(downstream_m, levels_m):
    assert family_tailrace(FAMILIES, downstream_m)(np.array([50.0, 150.0, 900.0])) == pytest.approx(levels_m)


def test_a_lone_family_needs_no_level():
    assert family_tailrace([(1, None, 0, 10, [3, 1])], 500)(np.array(2.0)) == 5


def test_equal_models_share_a_cache_entry():
    assert len({plant(tailrace=family_tailrace(FAMILIES, level_m)) for level_m in (12, 12, 13)}) == 2


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        ({"volumes_hm3": [], "heights_m": []}, "at least one point"),
        ({"heights_m": [1, 2]}, "one height for each volume"),
        ({"volumes_hm3": [0, 100, 100]}, "each volume once"),
        ({"heights_m": [100, 120, 119]}, "never falls"),
        ({"heights_m": [100, np.nan, 130]}, "give a number"),
        ({"efficiency": 92}, "0.92 for 92%"),
        ({"loss_factor": 3}, "0.03 for 3%"),
        ({"loss_m": -1}, "0 or more"),
    ],
)
def test_a_bad_plant_is_refused_with_its_cure(changes, cure):
    with pytest.raises(ValueError, match=cure):
        plant(**changes)


@pytest.mark.parametrize(
    ("build", "cure"),
    [
        (lambda: polynomial_tailrace([1, np.inf]), "give a number"),
        (lambda: piecewise_tailrace([30, 10], [5, 7]), "rising order"),
        (lambda: family_tailrace([], None), "at least one"),
        (lambda: family_tailrace([(1, None, 9, 0, [1])], None), "no greater than"),
        (lambda: family_tailrace([(1, None, 0, 9, [1]), (1, None, 10, 20, [1])], None), "where the one before"),
        (lambda: family_tailrace([*FAMILIES, (3, None, 0, 9, [1])], 12), "same downstream_reference_level_m"),
        (lambda: family_tailrace(FAMILIES, np.nan), "that plant's geometry"),
    ],
)
def test_a_bad_tailrace_is_refused_with_its_cure(build, cure):
    with pytest.raises(ValueError, match=cure):
        build()
