"""Cases from dicts, numpy and pandas, and variants of a study."""

import copy

import numpy as np
import pandas as pd
import pytest

import cobre
from cobre.testing import solve, tiny_case
from support import small_case

MONTHS = pd.date_range("2026-12-01", periods=4, freq="MS")


@pytest.mark.parametrize(
    "load_mw",
    [
        np.array([1.0, 2.0]),
        [np.int64(1), np.float32(2)],
        pd.Series([1, 2]),
        pd.Series([9, 1, 2, 9], index=MONTHS)[::-1],
        pd.Series([9, 1, 2, 9], index=MONTHS.to_period()),
        pd.Series([2, 1], index=["2027-02-01", "2027-01-01"]),
        {"by_month": np.arange(1, 13)},
    ],
)
def test_values_by_stage(load_mw):
    assert tiny_case(bus={"load_mw": load_mw}).buses.load_mw.ravel().tolist() == [1, 2]


@pytest.mark.parametrize(
    ("load_mw", "message"),
    [
        (pd.Series([1, 2], index=MONTHS[:2]), "0 dates in the stage from 2027-02-01"),
        (pd.Series([1, 2], index=[1, 0]), "not 0, 1, 2"),
        (pd.Series([1, 2], index=[1, 2]), "by_month"),
        (np.array([1, np.nan]), "NaN is not a value"),
    ],
)
def test_values_that_do_not_fit_the_stages_are_refused(load_mw, message):
    with pytest.raises(cobre.CaseError, match=message):
        tiny_case(bus={"load_mw": load_mw})


def test_a_frame_is_a_list_of_entities_and_the_callers_data_stay_as_they_are():
    plants = pd.DataFrame({"name": ["a", "b"], "bus": "main", "cost_per_mwh": [5, 6], "min_generation_mw": [None, 2]})
    case = small_case(constraints=[{"name": "c", "expression": "storage(lake) >= 1", "stages": ["last"]}])
    before = copy.deepcopy(case)
    study = cobre.load(case | {"thermals": plants.assign(max_generation_mw=9).set_index("name")})
    assert (study.thermals.names, study.thermals.min_generation_mw[0].tolist()) == (("a", "b"), [0, 2])
    assert case == before


def test_assigning_is_refused_and_a_variant_is_honoured():
    study = tiny_case(hydro={"max_turbined_m3s": 0, "inflow_m3s": 0})
    with pytest.raises(AttributeError, match=r"read-only.*variant"):
        study.thermals.cost_per_mwh = study.thermals.cost_per_mwh * 2
    doubled = study.variant({"thermals": [{"name": "gas", "cost_per_mwh": 240}]})
    assert [solve(own).lower_bound for own in (study, doubled)] == pytest.approx([144_000 * 120, 144_000 * 240])


def test_a_misspelt_name_in_a_variant_is_no_new_plant():
    with pytest.raises(cobre.CaseError, match=r"overlay 1: thermals.*a new thermal needs bus.*did you mean 'gas'"):
        tiny_case().variant({"thermals": [{"name": "gaz", "cost_per_mwh": 240}]})


def test_a_study_and_its_results_show_in_a_notebook_with_names_as_text():
    study = tiny_case({"name": "<b>dry"})
    for shown in (study._repr_html_(), solve(study)._repr_html_()):
        assert "&lt;b&gt;dry" in shown
    assert "hydros 1" in repr(study)
