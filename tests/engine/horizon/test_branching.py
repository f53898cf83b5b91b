"""Outcomes and nodes, as a case writes them."""

import pytest

import cobre
from support import HOURS, small_case, write_toml

NO_WATER = {"inflow_m3s": 0, "initial_storage_hm3": 0}


def gas_at(name, price, **more):
    return {"name": name, "changes": [{"thermal": "gas", "cost_per_mwh": price}]} | more


def run(tmp_path, case, **options):
    options = {"rules": "lenient", "workers": 1, "scenarios": "all"} | options
    return cobre.run(write_toml(tmp_path / "case.toml", case), tmp_path / "out", **options)


@pytest.mark.parametrize("method", ["sddp", "extensive"])
def test_an_outcome_is_laid_over_its_node_and_the_results_name_both(tmp_path, method):
    nodes = [gas_at("cheap", 50, stage=1, probability=0.75), gas_at("costly", 200, stage=1, probability=0.25)]
    outcomes = [gas_at("strike", {"times": 2}, probability=0.1, stages=[1])]
    outcomes.append({"name": "calm", "probability": 0.9, "stages": [1]})
    results = run(tmp_path, small_case(hydro=NO_WATER, nodes=nodes, outcomes=outcomes), method=method)
    assert results.lower_bound == pytest.approx(100 * HOURS * (120 + (0.75 * 50 + 0.25 * 200) * 1.1))
    prices = results.table("stages").query("stage == 1").set_index(["node", "outcome"]).cost / (100 * HOURS)
    expected = {("cheap", "calm"): 50, ("cheap", "strike"): 100, ("costly", "calm"): 200, ("costly", "strike"): 400}
    assert prices.to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (
            {"outcomes": [{"name": "dry", "probability": 0.3}, {"name": "wet", "probability": 0.6}]},
            ["outcomes", "add up to 0.9 (dry 0.3, wet 0.6); make them add up to 1"],
        ),
        ({"outcomes": [{"name": "dry", "probability": 1}, {"name": "wet"}]}, ["wet", "give one to each"]),
        (
            {"nodes": [{"name": "a", "stage": 0}, {"name": "b", "stage": 1, "after": {"a": 0.5}}]},
            ["nodes after it add up to 0.5"],
        ),
        (
            {
                "nodes": [
                    {"name": "a", "stage": 0},
                    {"name": "b", "stage": 1, "after": {"a": 1}},
                    {"name": "lost", "stage": 1},
                ]
            },
            ["lost", "cannot be reached", "after = { a = 0.5 }"],
        ),
        (
            {"outcomes": [{"name": "low", "changes": [{"hydro": "lake", "initial_storage_hm3": 5}]}]},
            ["initial_storage_hm3", "would be invalid"],
        ),
        (
            {"outcomes": [{"name": "late", "stages": [0], "changes": [{"stages": [1], "load_mw": 5}]}]},
            ["cuts invalid", "[[nodes]]"],
        ),
    ],
)
def test_a_fault_names_its_place_and_its_cure(tmp_path, sections, words):
    with pytest.raises(cobre.CaseError) as raised:
        run(tmp_path, small_case(**sections))
    assert [word for word in ["case.toml", *words] if word not in str(raised.value)] == []


def test_a_tree_too_large_to_enumerate_is_refused_before_it_is_built(tmp_path):
    outcomes = [{"name": str(flow), "changes": [{"inflow_m3s": flow}]} for flow in range(20)]
    with pytest.raises(cobre.CobreError, match="use SDDP with sampled passes"):
        run(tmp_path, small_case(30, outcomes=outcomes), method="extensive", scenarios=0)
