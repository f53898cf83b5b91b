import re

import highspy
import numpy as np
import pytest
from scipy.sparse import csr_array

from cobre import LinearProgram
from cobre._lp.mps import mps_lines
from support import invoke, invoke_json, small_case, write_toml

AWKWARD = ["São Simão", "Sao Simao", "sao simao", "=1+1", "* $ 'RHS'", "水力", "火力", "x" * 150]


def read(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs


def test_an_exported_stage_has_safe_names_and_the_same_objective(tmp_path):
    case = small_case(3, bus={"load_mw": 400})
    case["hydros"] = [case["hydros"][0] | {"name": name, "min_outflow_m3s": 30} for name in AWKWARD]
    case["sources"] = [{"name": "wind", "bus": "main", "max_generation_mw": 10}]
    file = write_toml(tmp_path / "case.toml", case)
    assert invoke("run", file, "--out", tmp_path / "out", "--scenarios", 0, "--workers", 1).exit_code == 0
    solved = invoke_json("solve", file, "--stage", 1, "--policy", tmp_path / "out", "--export", tmp_path / "stage.mps")
    highs = read(tmp_path / "stage.mps")
    assert solved["future_cost"] > 0
    assert highs.getObjectiveValue() == pytest.approx(solved["objective"], rel=1e-9)
    lp = highs.getLp()
    assert lp.num_col_ == solved["columns"] + 1
    for names in (lp.col_names_, lp.row_names_):
        assert all(re.fullmatch(r"[A-Za-z][\w.,\[\]~]{0,254}", name, re.ASCII) for name in names)
        assert len({name.lower() for name in names}) == len(names)
    assert "storage[Sao_Simao]" in lp.col_names_


def test_every_kind_of_bound_is_read_back(tmp_path):
    inf = np.inf
    lower, upper = np.array([0, -inf, -inf, 2, -5, 1 / 3]), np.array([inf, inf, -1, 2, -3, 7])
    row_lower, row_upper = np.array([-4, -inf, 1, -2.0]), np.array([-4, 9, inf, 6.0])
    matrix = csr_array(np.eye(6)[[1, 0, 5, 0]])
    program = LinearProgram(np.array([-1, 1, -1, 1, 1, 1.0]), lower, upper, matrix, row_lower, row_upper, offset=50.0)
    (tmp_path / "lp.mps").write_text("\n".join(mps_lines(program)))
    highs = read(tmp_path / "lp.mps")
    lp = highs.getLp()
    assert (list(lp.col_lower_), list(lp.col_upper_)) == (list(lower), list(upper))
    assert (list(lp.row_lower_), list(lp.row_upper_)) == (list(row_lower), list(row_upper))
    assert highs.getObjectiveValue() == pytest.approx(50 - 6 - 4 + 1 + 2 - 5 + 1)
