import cobre_deficit_risk
from cobre.testing import solve, tiny_case

# The thermal leaves 10 MW to a plant with no lake. One of stage 1's four inflows, 20 - 3 x 5 m3/s, is too little.
DRAWS = [{"stage": 0, "opening": 0, "value": 0}] + [
    {"stage": 1, "opening": opening, "value": value} for opening, value in enumerate([-3, -1, 1, 3])
]
RIVER = {"max_storage_hm3": 0, "initial_storage_hm3": 0, "inflow_std_m3s": [0, 5], "noise": DRAWS}


def findings(study):
    return [finding for finding in solve(study).summary["findings"] if finding["rule"] == "deficit-risk"]


def uncertain(max_risk):
    rules = {"severity": {"deficit-risk": "warning"}, "options": {"deficit-risk": {"max_risk": max_risk}}}
    return tiny_case(
        {"rules": rules, "run": {"scenarios": "all"}, "uncertainty": {"openings": [1, 4]}},
        thermal={"max_generation_mw": 90},
        hydro=RIVER,
        plugins=[cobre_deficit_risk],
    )


def test_it_fires_above_the_accepted_risk():
    [finding] = findings(uncertain(max_risk=0.24))
    assert finding["worst"] == {"bus": "main", "year": 2027, "risk": 0.25}


def test_it_accepts_the_risk_itself():
    assert not findings(uncertain(max_risk=0.25))


def test_a_scenario_counts_once_a_year():
    study = tiny_case(
        'rules.severity.deficit-risk = "error"', stages=14, bus={"load_mw": 300}, plugins=[cobre_deficit_risk]
    )
    [finding] = findings(study)
    assert (finding["count"], finding["worst"]["risk"]) == (2, 1.0)


def test_it_is_off_unless_asked_for():
    assert not findings(tiny_case(bus={"load_mw": 300}, plugins=[cobre_deficit_risk]))
