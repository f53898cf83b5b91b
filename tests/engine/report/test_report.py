import html
import json
import os
import re
import shutil
import subprocess

import pytest
from pytest import approx

import cobre
from cobre._report import operation
from support import HM3_PER_M3S, HOURS, invoke, small_case, write_toml

CHARTS = {"ladder", "violations", "storage", "prices", "generation", "costs", "quantities", "convergence", "sweep"}
LAKE, BUS, LIMIT, CASE = "<b>x</b>", "</script><i>=1+1", "<i>cap</i> %{x} &amp;", "</title><b>{{ 1 + 1 }}</b>"
OUTFLOW = "outflow_violation_below_cost"
# Steps through every view of every chart, and leaves what was drawn in the page's title.
PROBE = """<script>
const seen = {};
for (const section of document.querySelectorAll("section:has(.chart)")) {
  const choice = section.querySelector("select");
  seen[section.id] = [...(choice?.options ?? [null])].map((option, index) => {
    if (choice) { choice.selectedIndex = index; choice.dispatchEvent(new Event("change")); }
    return {
      name: option?.text,
      marks: section.querySelectorAll(".cartesianlayer .point, .heatmaplayer image").length,
      labels: [...section.querySelectorAll("svg text")].map((text) => text.textContent),
    };
  });
}
const requests = performance.getEntriesByType("resource").map((entry) => entry.name);
const markup = document.querySelectorAll("b, i").length;
document.title = JSON.stringify({ seen, requests, markup, text: document.querySelector("h1").textContent });
</script>"""


def run(folder, case, **options):
    cobre.run(write_toml(folder / "case.toml", case), folder / "out", workers=1, **options)
    return folder / "out"


def report(folder):
    done = invoke("report", folder)
    assert (done.exit_code, done.stdout.strip()) == (0, str(folder / "report.html"))
    return (folder / "report.html").read_text(encoding="utf-8")


def views(page):
    return json.loads(re.search(r'<script id="views" type="application/json">(.*?)</script>', page)[1])


def series(figure, name):
    return [trace["y"] for trace in figure["data"] if trace["name"] == name]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A stochastic run and a sweep, with names that look like markup."""
    folder = tmp_path_factory.mktemp("awkward")
    lake = {"name": LAKE, "bus": BUS, "min_outflow_m3s": 45, "inflow_std_m3s": 5, "min_storage_hm3": 10}
    case = small_case(3, hydro=lake, bus={"name": BUS}, thermal={"bus": BUS}, name=CASE, uncertainty={"openings": 3})
    case["constraints"] = [{"name": LIMIT, "expression": "thermal_generation(gas)", "upper": 10, "penalty": 50}]
    case["penalties"]["storage_violation_below_cost"] = 1e4
    case["run"] = {"iterations": 3, "scenarios": 10}
    out = run(folder, case)
    invoke("sweep", folder / "case.toml", OUTFLOW, "--values", 10, 900, "--hydro", LAKE, "--out", out, "--workers", 1)
    return out


@pytest.fixture
def browse(tmp_path):
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH")

    def opened(page):
        (tmp_path / "page.html").write_text(page.replace("</body>\n</html>", f"{PROBE}</body></html>"), "utf-8")
        flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync dump-dom"
        flags += " disable-component-update enable-logging=stderr window-size=1300,900"
        flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
        command = [chromium, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
        command += ["--host-resolver-rules=MAP * ~NOTFOUND", (tmp_path / "page.html").as_uri()]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True)
        assert [line for line in done.stderr.splitlines() if ":CONSOLE" in line] == []
        return json.loads(html.unescape(re.search("<title>(.*?)</title>", done.stdout)[1]))

    return opened


@pytest.mark.slow
def test_a_browser_with_no_network_draws_every_chart_and_names_stay_text(awkward, browse):
    page = browse(report(awkward))
    assert (page["requests"], page["markup"], page["text"]) == ([], 0, CASE)
    assert set(page["seen"]) == CHARTS
    assert all(view["marks"] for chart in page["seen"].values() for view in chart)
    assert LIMIT in page["seen"]["costs"][0]["labels"]
    assert any(LAKE in view["labels"] for view in page["seen"]["violations"])
    assert page["seen"]["storage"][1]["name"] == f"Lake {LAKE}"


def test_the_browser_test_hears_a_console_error(browse):
    with pytest.raises(AssertionError, match="CONSOLE"):
        browse("<title>{}</title><h1></h1><script>missing()</script></body>\n</html>")


def test_the_charts_hold_the_figures_of_the_run(tmp_path):
    """The lake keeps its 30 m3/s for stage 1, where there is no gas, and pays for 25 m3/s of outflow in stage 0."""
    lake = {"initial_storage_hm3": 30 * HM3_PER_M3S, "inflow_m3s": 0, "min_outflow_m3s": [25, 0]}
    case = small_case(hydro=lake | {"productivity_mw_per_m3s": 2}, thermal={"max_generation_mw": [150, 0]})
    charts = views(report(run(tmp_path, case)))
    assert set(charts) == CHARTS - {"sweep"}
    assert series(charts["storage"][0], "Median") == [approx([30 * HM3_PER_M3S, 0])]
    assert series(charts["prices"][0], "Median") == [approx([120, 5000])]
    supply = {trace["name"]: trace["y"] for trace in charts["generation"][0]["data"]}
    assert supply == {"Hydro": [0, 60], "Thermal": [100, 0], "Deficit": [0, 40], "Load": [100, 100]}
    [bars], [heat] = charts["costs"][0]["data"], charts["violations"][0]["data"]
    assert dict(zip(bars["y"], bars["x"], strict=True))["deficit"] == approx(40 * 5000 * HOURS)
    paid, unbroken = heat["z"][heat["y"].index("outflow_violation_below")]
    assert (10**paid, unbroken) == (approx(25 * 500 * HOURS, rel=1e-5), None)
    assert [t["x"] for view in charts["ladder"] for t in view["data"] if t["name"] == "violation"] == [[250], [500]]


def test_a_fan_spans_its_scenarios_up_to_a_stated_number(tmp_path, monkeypatch):
    lake = {"initial_storage_hm3": 0, "max_turbined_m3s": 0, "inflow_std_m3s": 1}
    lake["noise"] = [{"stage": 0, "opening": opening, "value": opening - 20} for opening in range(21)]
    out = run(tmp_path, small_case(1, hydro=lake, uncertainty={"openings": 21}, run={"scenarios": "all"}))
    assert series(views(report(out))["storage"][0], "5% to 95%") == [approx([n * HM3_PER_M3S]) for n in (1, 19)]
    monkeypatch.setattr(operation, "FAN_SCENARIOS", 5)
    page = report(out)
    assert series(views(page)["storage"][0], "Median") == [approx([2 * HM3_PER_M3S])]
    assert "over the first 5 scenarios" in page


def test_a_run_with_no_simulation_shows_the_parts_that_exist(tmp_path):
    page = report(run(tmp_path, small_case(), scenarios=0))
    assert set(views(page)) == {"ladder", "convergence"}
    assert "This run has no simulation" in page


def test_a_case_with_no_hydro_and_no_violation(tmp_path):
    page = report(run(tmp_path, small_case(hydros=[]), method="extensive"))
    assert set(views(page)) == CHARTS - {"storage", "violations", "sweep"}
    assert "No limit was broken" in page


def test_a_sweep_alone(awkward, tmp_path):
    shutil.copy(awkward / "sweep.json", tmp_path)
    assert set(views(report(tmp_path))) == {"sweep"}


def test_a_last_resort_raises_an_alarm(tmp_path, awkward):
    alarm = "A slack of last resort is in use"
    assert f"{alarm}: missing_water" in report(run(tmp_path, small_case(1, hydro={"inflow_m3s": -50})))
    assert alarm not in report(awkward)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({}, "holds no finished run"),
        ({"summary.json": "{"}, "damaged"),
        ({"sweep.json": '{"format": 1}'}, "damaged"),
        ({"sweep.json": '{"format": 99}'}, "upgrade"),
    ],
)
def test_a_folder_with_no_run_gets_a_message_and_no_file(tmp_path, files, words):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    done = invoke("report", tmp_path)
    assert (done.exit_code, words in done.stderr, (tmp_path / "report.html").exists()) == (1, True, False)
