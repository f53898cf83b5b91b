"""The three tiers, as `explain` and `Study.price` see them."""

import itertools

import pytest

import cobre
from support import invoke, invoke_json, small_case, write_toml


def load(tmp_path, case, *overlays):
    paths = [write_toml(tmp_path / f"overlay{number}.toml", overlay) for number, overlay in enumerate(overlays)]
    return cobre.load(write_toml(tmp_path / "case.toml", case), overlays=paths)


@pytest.fixture(scope="module")
def specification(tmp_path_factory):
    case = small_case(61, hydro={"id": 0, "penalties": {"spillage_cost": 0.005}})
    case["hydros"].append(case["hydros"][0] | {"name": "another", "id": 1, "penalties": {}})
    case["overrides"] = [{"hydro": 0, "stages": [60], "spillage_cost": 0.02}]
    return load(tmp_path_factory.mktemp("specification"), case)


@pytest.mark.parametrize(
    ("hydro", "stage", "value", "tier", "shadowed"),
    [(0, 30, 0.005, "entity", [0.01]), (0, 60, 0.02, "stage", [0.005, 0.01]), (1, 30, 0.01, "global", [])],
)
def test_the_specifications_table(specification, hydro, stage, value, tier, shadowed):
    found = cobre.explain(specification, "spillage_cost", hydro=hydro, stage=stage)
    assert (found.value, found.tier, [other.value for other in found.shadowed]) == (value, tier, shadowed)
    cell = stage, specification.hydros.find(hydro)
    assert (specification.price("spillage_cost")[cell], specification.tier("spillage_cost")[cell]) == (value, tier)


@pytest.mark.parametrize("limit", ["evaporation_violation", "water_withdrawal_violation"])
@pytest.mark.parametrize(("side", "other_side"), [("pos", "neg"), ("neg", "pos")])
def test_directional_costs_fall_back_in_order(tmp_path, limit, side, other_side):
    """One hydro for each subset of the four places above the global tier."""
    directional, symmetric = f"{limit}_{side}_cost", f"{limit}_cost"
    order = [("stage", directional, 5), ("stage", symmetric, 4), ("entity", directional, 3), ("entity", symmetric, 2)]
    subsets = [subset for size in range(5) for subset in itertools.combinations(order, size)]
    case = small_case(1, penalties={symmetric: 1, directional: 99}, overrides=[])
    lake = case["hydros"].pop()
    for number, subset in enumerate(subsets):
        own = {key: value for tier, key, value in subset if tier == "entity"}
        case["hydros"].append(lake | {"name": f"h{number}", "penalties": own})
        case["overrides"] += [{"hydro": f"h{number}", "stages": [0], k: v} for tier, k, v in subset if tier == "stage"]
    study = load(tmp_path, case)
    for number, subset in enumerate(subsets):
        expected = [*subset, ("global", symmetric, 1)]
        found = cobre.explain(study, directional, hydro=f"h{number}")
        assert [(each.tier, each.key, each.value) for each in (found, *found.shadowed)] == expected
        opposite = cobre.explain(study, f"{limit}_{other_side}_cost", hydro=f"h{number}")
        assert opposite.value == next(value for _, key, value in expected if key == symmetric)


def test_the_declared_default_comes_last(tmp_path):
    found = cobre.explain(load(tmp_path, small_case()), "inflow_nonnegativity_cost", hydro="lake")
    assert (found.value, found.tier, found.shadowed) == (1000, "default", ())


def test_deficit_segments_have_an_entity_tier_and_no_stage_tier(tmp_path):
    segments = [{"depth_mw": 20, "cost": 2500}, {"cost": 7000}]
    study = load(tmp_path, small_case(bus={"penalties": {"deficit_segments": segments}}))
    found = cobre.explain(study, "deficit_segments", bus="main")
    assert (found.tier, [segment["cost"] for segment in found.value], found.per_mwh) == ("entity", [2500, 7000], 7000)
    with pytest.raises(cobre.CaseError, match=r"deficit_segments.*stage tier"):
        load(tmp_path, small_case(overrides=[{"bus": "main", "stages": [0], "deficit_segments": segments}]))


def test_an_overlay_wins_its_own_tier_and_no_higher_one(tmp_path):
    case = small_case(overrides=[{"hydro": "lake", "stages": [1], "spillage_cost": 0.02}])
    study = load(tmp_path, case, *({"overrides": [{"hydro": "lake", "spillage_cost": cost}]} for cost in (0.03, 0.04)))
    first = cobre.explain(study, "spillage_cost", hydro="lake")
    assert (first.value, "overlay1.toml" in first.source, "overlay0.toml" in first.shadowed[0].source) == (0.04, 1, 1)
    assert cobre.explain(study, "spillage_cost", hydro="lake", stage=1).value == 0.02


@pytest.mark.parametrize(
    ("key", "per_mwh"),
    [
        ("storage_violation_below_cost", 5e6 * 0.0036 / 4),
        ("outflow_violation_below_cost", 500 / 4),
        ("turbined_violation_below_cost", 500 / 1),
        ("generation_violation_below_cost", 1000),
    ],
)
def test_explain_gives_the_worth_in_energy(tmp_path, key, per_mwh):
    case = small_case(hydro={"downstream": "mouth"})
    case["hydros"].append(small_case()["hydros"][0] | {"name": "mouth", "productivity_mw_per_m3s": 3})
    found = invoke_json("explain", write_toml(tmp_path / "case.toml", case), key, "--hydro", "lake")
    assert found["per_mwh"] == pytest.approx(per_mwh)


def test_water_that_generates_nothing_has_no_worth_in_energy(tmp_path):
    study = load(tmp_path, small_case(hydro={"productivity_mw_per_m3s": 0}))
    assert cobre.explain(study, "storage_violation_below_cost", hydro="lake").per_mwh is None


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["spilage_cost", "--hydro", "lake"], "did you mean 'spillage_cost'"),
        (["spillage_cost", "--hydro", "lkae"], "did you mean 'lake'"),
        (["spillage_cost", "--bus", "main"], "--hydro"),
        (["spillage_cost", "--hydro", "lake", "--stage", 2], "no stage 2"),
        (["exchange_cost"], "has no line"),
    ],
)
def test_a_bad_question_is_bad_usage(tmp_path, arguments, words):
    done = invoke("explain", write_toml(tmp_path / "case.toml", small_case()), *arguments)
    assert (done.exit_code, words in done.stderr) == (2, True)
