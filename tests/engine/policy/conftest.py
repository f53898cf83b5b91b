import pytest

from support import small_case, write_toml


@pytest.fixture
def stochastic(tmp_path):
    """Six stages of four openings with a lag, and enough passes that a stage has several tasks."""
    hydro = {"inflow_m3s": 30, "inflow_std_m3s": 15, "min_storage_hm3": 20, "min_outflow_m3s": 25}
    hydro |= {"inflow_model": [{"coefficients": [0.5]}]}
    case = small_case(6, hydro=hydro, thermal={"max_generation_mw": 75}, uncertainty={"openings": 4})
    return write_toml(tmp_path / "case" / "case.toml", case | {"run": {"forward_passes": 40, "iterations": 4}})
