"""`why`: the causes of a violation, and what would end it. Every figure follows from the arithmetic beside it."""

import json
import shutil

import numpy as np
import pytest
from pytest import approx

import cobre
from support import FIELD, HM3_PER_M3S, HOURS, invoke, invoke_json, small_case, write_toml

pytestmark = pytest.mark.slow

OUTFLOW = "outflow_violation_below"
METHODS = pytest.mark.parametrize("method", ["sddp", "extensive"])
SOLVERS = pytest.mark.parametrize("solver", ["highs", "ortools"])


def run(tmp_path, case, **options):
    path = write_toml(tmp_path / "case.toml", case)
    return path, cobre.run(path, tmp_path / "out", **{"workers": 1} | options)


def causes(why, role):
    return {(cause.limit, cause.entity): cause for cause in why.causes if cause.role == role}


def hoarding(min_outflow_m3s, **sections):
    """The lake holds 30 m3/s for a stage, and keeps it all for stage 1, where it saves deficit."""
    lake = {"initial_storage_hm3": 30 * HM3_PER_M3S, "inflow_m3s": 0, "min_outflow_m3s": [min_outflow_m3s, 0]}
    return small_case(hydro=lake, thermal={"max_generation_mw": [100, 0]}, **sections)


@METHODS
@SOLVERS
def test_part_is_forced_by_the_start_and_part_is_kept_for_the_future(tmp_path, method, solver):
    case, results = run(tmp_path, hoarding(40), method=method, solver=solver)
    why = cobre.why(case, results, OUTFLOW, hydro="lake", stage=0)
    assert (why.unavoidable_amount, why.bought_amount) == approx((10 * HOURS, 30 * HOURS))
    start = causes(why, "start")["storage_in", "lake"]
    assert (start.value, start.easing) == approx((30 * HM3_PER_M3S, 10 * HM3_PER_M3S))
    # Each m3/s released now saves gas at 120 $/MWh, and is missed later at 5,000. Turbining costs the same either way.
    kept = causes(why, "future")["storage", "lake"]
    assert (kept.value, kept.cost) == approx((-30 * HM3_PER_M3S, 30 * HOURS * (5000 - 0.05)))
    assert why.price_to_end == approx(5000 - 120)
    assert why.price_is_exact == (method == "extensive")
    assert f"ease {OUTFLOW} at hydro 'lake' by at least 10 m3/s" in str(why)


@pytest.mark.parametrize("risk", [{}, {"risk": {"cvar_weight": 0.5, "cvar_alpha": 0.5}}])
def test_the_price_is_that_of_the_last_unit_and_a_run_confirms_it(tmp_path, risk):
    """In stage 1, the first 20 m3/s save deficit at 5,000 $/MWh, and the other 10 only gas at 2,000."""
    lake = {"initial_storage_hm3": 30 * HM3_PER_M3S, "inflow_m3s": 0, "min_outflow_m3s": [25, 0, 0]}
    gas = {"max_generation_mw": [100, 80, 100], "cost_per_mwh": [120, 2000, 120]}
    case = small_case(3, hydro=lake, thermal=gas, horizon={"annual_discount_rate": 0.2}, **risk)
    path, results = run(tmp_path, case, method="extensive")
    price = cobre.why(path, results, OUTFLOW).price_to_end
    assert 0.98 * 5000 - 120 < price < 5000 - 120  # a month's discount is 1.5%
    for factor, broken in ((0.999, True), (1.001, False)):
        case["penalties"][f"{OUTFLOW}_cost"] = factor * price
        _, again = run(tmp_path / str(factor), case, method="extensive")
        assert (OUTFLOW in again.summary["violations"]) == broken


@METHODS
def test_constraints_are_judged_one_at_a_time(tmp_path, method):
    """Gas could run at 60 MW, in the place of oil, if it broke its cap: 1,000 + 100 - 200 $/MWh."""
    case = FIELD / "operation/constraints-judged-together"
    results = cobre.run(case, tmp_path, method=method, workers=1)
    [row] = results.table("violations").itertuples()
    assert (row.limit, row.verdict, row.bought_amount) == ("take-or-pay", "bought", approx(10 * 24))
    why = cobre.why(case, tmp_path, "take-or-pay")
    assert (why.causes[0].limit, why.causes[0].role, why.causes[0].value) == ("gas-cap", "broken", approx(10 * 24))
    assert (why.price_to_end, why.price_is_exact) == (approx(900), True)


def test_a_hard_constraint_is_named_with_the_easing_that_ends_the_violation(tmp_path):
    case = small_case(1, hydro={"min_outflow_m3s": 30})
    case["constraints"] = [{"name": "works", "expression": "hydro_outflow(lake) <= 18"}]
    why = cobre.why(*run(tmp_path, case), OUTFLOW)
    assert [(c.limit, c.role, c.easing) for c in why.causes] == [("works", "limit", approx(12))]


def test_deficit_names_the_plants_that_are_at_their_maximum(tmp_path):
    case = small_case(1, hydro={"max_turbined_m3s": 10}, thermal={"max_generation_mw": 60})
    case["penalties"]["deficit_segments"] = [{"depth_mw": 5, "cost": 4600}, {"cost": 5000}]
    why = cobre.why(*run(tmp_path, case), "deficit", bus="main")
    assert why.unavoidable_amount == approx(30 * HOURS)
    full = causes(why, "maximum")
    assert set(full) == {("thermal_generation", "gas"), ("turbined", "lake")}
    assert (full["thermal_generation", "gas"].value, full["thermal_generation", "gas"].easing) == approx((60, 30))


def test_a_plugin_s_limit_is_explained(tmp_path):
    plugin = tmp_path / "drawdown.py"
    plugin.write_text(
        "from cobre import Family, Penalty, hookimpl\n"
        'FALL = Penalty("fall_cost", entity="hydro", unit="$/hm3", default=1000)\n'
        "def limit(stage):\n"
        '    stage.soft("fall", stage["storage_in"] - stage["storage"] <= 20, penalty=FALL)\n'
        "@hookimpl\ndef cobre_penalties():\n    return [FALL]\n"
        '@hookimpl\ndef cobre_families():\n    return [Family("fall", limit, needs=["storage"])]\n'
    )
    study = cobre.load(write_toml(tmp_path / "case.toml", small_case(1)), plugins=[plugin])
    why = cobre.why(study, cobre.run(study, tmp_path / "out", workers=1), "fall")
    assert (why.bought_amount, why.price_to_end) == approx((80, (120 - 0.05) / 0.0036))
    assert list(causes(why, "used")) == [("thermal_generation", "gas")]


def uncertain():
    """Inflows of 4, 7, 13 and 16 m3/s in each stage, against a minimum of 10 and with no storage."""
    lake = {
        "max_storage_hm3": 0,
        "initial_storage_hm3": 0,
        "min_outflow_m3s": 10,
        "inflow_m3s": 10,
        "inflow_std_m3s": 3,
    }
    lake["noise"] = [{"stage": t, "opening": n, "value": z} for t in (0, 1) for n, z in enumerate((-2, -1, 1, 2))]
    return small_case(hydro=lake, uncertainty={"openings": 4}, run={"scenarios": "all"})


@METHODS
@pytest.mark.parametrize("flags", [{}, {"scenarios": 16, "seed": 3}, {"scenarios": 130}])
def test_any_scenario_is_replayed_and_the_worst_is_the_default(tmp_path, method, flags):
    case, results = run(tmp_path, uncertain(), method=method, **flags)
    assert cobre.why(case, results, OUTFLOW, stage=1).amount == approx(6 * HOURS)
    slacks = results.table("slacks")
    milder = slacks[(slacks.stage == 1) & np.isclose(slacks.amount, 3 * HOURS)].scenario.max()
    why = cobre.why(case, results, OUTFLOW, stage=1, scenario=int(milder))
    [inflow] = causes(why, "input").values()
    assert (inflow.entity, inflow.value, inflow.easing) == ("lake", approx(7), approx(3))


@METHODS
def test_an_outcome_with_a_limit_of_its_own_is_explained_in_its_own_lp(tmp_path, method):
    outage = {"thermal": "gas", "max_generation_mw": 70}
    outcomes = [
        {"name": "usual", "stages": [1], "probability": 0.5},
        {"name": "outage", "stages": [1], "probability": 0.5, "changes": [outage]},
    ]
    case = small_case(hydro={"max_turbined_m3s": 10}, outcomes=outcomes, run={"scenarios": "all"})
    why = cobre.why(*run(tmp_path, case, method=method), "deficit")
    gas = causes(why, "maximum")["thermal_generation", "gas"]
    assert (why.stage, gas.value, gas.easing) == (1, approx(70), approx(20))


@METHODS
def test_water_that_a_later_hard_limit_needs_has_no_price(tmp_path, method):
    keep = {"name": "reserve", "expression": f"hydro_storage(lake) >= {30 * HM3_PER_M3S}", "stages": [1]}
    why = cobre.why(*run(tmp_path, hoarding(25, constraints=[keep]), method=method), OUTFLOW)
    assert why.price_to_end is None and "a hard limit of a later stage" in str(why)
    assert [(cause.limit, cause.role) for cause in why.causes] == [("reserve", "later")]


@METHODS
@pytest.mark.parametrize("has_digests", [True, False])
@pytest.mark.parametrize("edit", [{"initial_storage_hm3": 70}, {"productivity_mw_per_m3s": 0.9}])
def test_another_case_is_refused(tmp_path, method, has_digests, edit):
    case = hoarding(40)
    path, results = run(tmp_path, case, method=method)
    if not has_digests:
        as_an_older_release_wrote(results)
    assert cobre.why(path, results.path, OUTFLOW).causes
    case["hydros"][0] |= edit
    with pytest.raises(cobre.OutputError, match="not those of this case"):
        cobre.why(write_toml(path, case), results.path, OUTFLOW)


def as_an_older_release_wrote(results):
    (results.path / "causes.json").unlink()
    files = [name for name in results.summary["files"] if name != "causes.json"]
    (results.path / "summary.json").write_text(json.dumps(results.summary | {"files": files}))


@pytest.fixture(scope="module")
def hoarded(tmp_path_factory):
    return run(tmp_path_factory.mktemp("hoarded"), hoarding(40))


def test_the_command_prints_sentences_or_json(hoarded):
    case, results = hoarded
    words = "why", case, "--results", results.path, "--limit", OUTFLOW, "--hydro", "lake", "--stage", 0
    found = invoke_json(*words)
    assert ("storage", "lake") in [(cause["limit"], cause["entity"]) for cause in found["causes"]]
    assert invoke(*words).stdout.split() == " ".join(found["sentences"]).split()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--limit", "outflow_violation_belo"], OUTFLOW),
        (["--limit", "excess"], "was not broken in any scenario"),
        (["--limit", OUTFLOW, "--hydro", "lak"], "lake"),
        (["--limit", OUTFLOW, "--bus", "main"], "name one with --hydro"),
        (["--limit", OUTFLOW, "--stage", 1], "not broken in stage 1; try --stage 0"),
        (["--limit", OUTFLOW, "--stage", 9], "9"),
        (["--limit", OUTFLOW, "--scenario", 5], "no scenario 5"),
    ],
)
def test_a_bad_question_gets_a_cure(hoarded, words, message):
    case, results = hoarded
    done = invoke("why", case, "--results", results.path, *words)
    assert done.exit_code == 2 and message in " ".join(done.stderr.split())


def test_the_report_leads_to_the_stored_causes_and_opens_without_them(hoarded, tmp_path):
    case, results = hoarded
    stored = json.loads((results.path / "causes.json").read_text())["violations"]
    assert [violation["limit"] for violation in stored] == ["deficit", OUTFLOW]
    assert stored[1]["sentences"] == list(cobre.why(case, results, OUTFLOW).sentences)
    folder = shutil.copytree(results.path, tmp_path / "out")
    invoke("report", folder)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert 'href="#cause-2"' in page and 'id="cause-2"' in page
    as_an_older_release_wrote(cobre.Results(folder))
    invoke("report", folder)
    assert "These results hold no causes" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_name_stays_text_in_the_causes(tmp_path):
    _, results = run(tmp_path, small_case(1, hydro={"name": "<b>lake</b>", "min_outflow_m3s": 90}))
    invoke("report", results.path)
    page = (results.path / "report.html").read_text(encoding="utf-8")
    assert "<b>lake" not in page and "<strong>&lt;b&gt;lake" in page


def test_the_stored_causes_do_not_depend_on_the_workers(tmp_path):
    folders = [run(tmp_path / str(n), uncertain(), scenarios=250, workers=n)[1].path for n in (1, 2)]
    assert len({(folder / "causes.json").read_text() for folder in folders}) == 1


@pytest.mark.real
def test_production_planes_force_the_over_withdrawal_of_a_plant_with_no_turbines(shared, tmp_path, monkeypatch):
    def everywhere(stage):
        return np.ones((len(stage.hours), len(stage.hydros)), dtype=bool)

    monkeypatch.setattr("cobre_hydrothermal._production._can_turbine", everywhere)
    study = cobre.load(shared / "cases/real/sin2023-12")
    results = cobre.run(study, tmp_path, iterations=1, scenarios=1, workers=1)
    why = cobre.why(study, results, "water_withdrawal_violation_pos", hydro="JURUENA")
    assert (why.causes[0].limit, why.causes[0].entity) == ("production_plane", "JURUENA")
