"""Outcomes and nodes, as a case writes them."""

import pytest

import cobre
from support import FIELD, HOURS, small_case, write_toml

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


def spells(order, **sections):
    """A cheap stage is followed by a cheap one, and a costly stage by a costly one."""
    prices = {"cheap": (110, 50), "costly": (100, 200)}
    nodes = [gas_at(name, prices[name][0], stage=0, probability=0.5) for name in order]
    nodes += [gas_at(name, prices[name][1], stage=1, after={name: 1}) for name in order]
    return small_case(hydro={"inflow_m3s": 0}, nodes=nodes, **sections)


@pytest.mark.slow
def test_a_what_if_gives_each_node_its_own_cuts_in_any_order(tmp_path):
    trained = run(tmp_path, spells(["cheap", "costly"]))
    reordered = write_toml(tmp_path / "other.toml", spells(["costly", "cheap"], run={"scenarios": "all"}))
    results = cobre.simulate(reordered, trained.path, tmp_path / "again", what_if=True, workers=1)
    saved = (110 + 200 - 2 * 0.05) * 100 / 0.0036
    assert results.summary["simulated_cost"] == pytest.approx(((110 + 50 + 100 + 200) * 100 * HOURS - saved) / 2)


@pytest.mark.parametrize("solver", ["highs", "ortools"])
@pytest.mark.slow
def test_feasibility_cuts_that_need_a_dormant_slack_do_not_stall_training(tmp_path, solver):
    def solved(method):
        return cobre.run(
            FIELD / "floor-after-markov-states.toml", tmp_path / method, solver=solver, method=method, workers=1
        )

    assert solved("sddp").lower_bound == pytest.approx(solved("extensive").lower_bound)
