import subprocess
import sys

import pytest

from cobre import PluginError
from cobre.testing import force_slack, solve, tiny_case


def test_the_tiny_case_is_as_its_docstring_says():
    results = solve(tiny_case(stages=1))
    hydro_mwh = 100 / 0.0036 + 720 * 20
    assert results.lower_bound == pytest.approx(120 * (720 * 100 - hydro_mwh) + 0.05 * hydro_mwh)
    assert results.summary["findings"] == []


def test_tables_are_merged_lists_added_to_and_keys_removed():
    study = tiny_case('penalties.excess_cost = 7\nbuses = [{ name = "north" }]', bus={"load_mw": None})
    assert study.buses.names == ("main", "north")
    assert (study.price("excess_cost").max(), study.price("spillage_cost").max()) == (7, 0.01)
    assert not study.buses.load_mw.any()


@pytest.mark.parametrize(("stage", "stages_forced"), [(None, 2), (1, 1)])
def test_a_slack_is_forced(stage, stages_forced):
    results = solve(tiny_case(plugins=[force_slack("deficit", 3, stage=stage)]))
    assert results.summary["costs"]["deficit"] == pytest.approx(5000 * 3 * 720 * stages_forced)


@pytest.mark.parametrize(
    ("forced", "message"),
    [
        (force_slack("outflow_violation_below", 1), "cannot reach 1"),
        (force_slack("defecit", 1), "did you mean 'deficit'"),
        (force_slack("deficit", 1, stage=2), "no stage 2"),
    ],
)
def test_forcing_nothing_is_an_error(forced, message):
    with pytest.raises(PluginError, match=message):
        tiny_case(plugins=[forced])


def test_results_clear_their_folder():
    folder = solve(tiny_case(), scenarios=0).path
    assert not folder.exists()


def test_the_kit_needs_no_pytest():
    subprocess.run([sys.executable, "-c", "import sys, cobre.testing; assert 'pytest' not in sys.modules"], check=True)
