import pytest

import cobre
import cobre_battery
from cobre.testing import solve, tiny_case

BATTERY = {"name": "b", "bus": "main", "power_mw": 30, "energy_mwh": 240, "charge_efficiency": 0.8}
NO_HYDRO = {"max_turbined_m3s": 0, "inflow_m3s": 0}


def study(battery=BATTERY, **more):
    return tiny_case({"batteries": [battery]}, hydro=NO_HYDRO, plugins=[cobre_battery], **more)


@pytest.mark.parametrize("method", ["sddp", "extensive"])
def test_energy_is_handed_to_the_next_stage(method):
    # 300 MWh at 50 $ fill it, and its 240 MWh then save 200 $ each.
    results = solve(study(block_hours=[12], bus={"load_mw": 50}, thermal={"cost_per_mwh": [50, 200]}), method=method)
    assert results.lower_bound == pytest.approx(600 * 50 + 600 * 200 + 300 * 50 - 240 * 200)
    assert results.table("batteries").energy_mwh.tolist() == pytest.approx([240, 0])


def test_a_block_cannot_use_what_a_later_one_charges():
    results = solve(study(stages=1, block_hours=[12, 12], bus={"load_mw": 50}, thermal={"cost_per_mwh": [[200, 50]]}))
    assert results.lower_bound == pytest.approx(600 * 200 + 600 * 50)


def test_a_misspelt_key_is_refused_with_the_near_name():
    with pytest.raises(cobre.CaseError, match="charge_eficiency: unknown key; did you mean 'charge_efficiency'"):
        study(BATTERY | {"charge_eficiency": 0.9})
