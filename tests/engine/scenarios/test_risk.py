"""CVaR on a fixed tree, against arithmetic and against Cobre 0.18."""

import json
import shutil

import pytest

import cobre
from support import HOURS, small_case, write_toml

pytestmark = pytest.mark.parametrize("method", ["sddp", "extensive"])
EVERY_PATH = {"run": {"forward_passes": "all"}}


def cvar(alpha, weight):
    return {"cvar": {"alpha": alpha, "lambda": weight}}


def test_a_stages_measure_weighs_its_own_openings(tmp_path, method):
    noise = [{"stage": t, "opening": n, "value": n} for t in range(2) for n in range(4)]
    risk = {"cvar_alpha": [0.25, 0.4], "cvar_weight": [1, 0.5]}
    case = small_case(hydros=[], bus={"load_mw": 50, "load_std_mw": 10, "noise": noise}, risk=risk, **EVERY_PATH)
    results = cobre.run(write_toml(tmp_path / "case.toml", case), tmp_path / "out", method=method, scenarios=0)
    second_mw = 0.5 * 65 + 0.5 * (0.25 * 80 + 0.15 * 70) / 0.4
    assert results.lower_bound == pytest.approx((80 + second_mw) * 120 * HOURS)


@pytest.mark.parametrize(
    ("measures", "cost"),
    [
        ([cvar(0.4, 0.6)] * 3, 3161868790.172746),
        ([cvar(0.2, 0.9), "expectation", cvar(0.7, 0.5)], 3273323573.9779058),
    ],
)
def test_the_bound_equals_cobres(shared, tmp_path, method, measures, cost):
    folder = shutil.copytree(shared / "cases/upstream/4ree-3stage-tree", tmp_path / "case")
    document = json.loads((folder / "stages.json").read_text())
    for stage, measure in zip(document["stages"], measures, strict=True):
        stage["risk_measure"] = measure
    (folder / "stages.json").write_text(json.dumps(document))
    study = cobre.load(folder, overlays=[write_toml(tmp_path / "all.toml", EVERY_PATH)])
    results = cobre.run(study, tmp_path / "out", method=method, rules="lenient", scenarios=0, workers=1)
    assert results.lower_bound == pytest.approx(cost, rel=1e-6)
