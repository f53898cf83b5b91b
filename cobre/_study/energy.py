"""The energy that a unit of each penalty stands for, which puts all prices on one scale."""

from functools import cached_property

import numpy as np

from cobre._penalty import Penalty
from cobre._study.entities import Entities
from cobre._study.production import down_the_river
from cobre._types import HM3_PER_M3S_HOUR, Floats

_MWH_IN = {"kWh": 1e-3, "MWh": 1.0, "MW·h": 1.0, "GWh": 1e3}


def mwh_in(penalty: Penalty) -> float | None:
    """The MWh in a unit of what a penalty prices, if that is energy."""
    return _MWH_IN.get(penalty.amount_unit)


def m3s_hours_in(penalty: Penalty) -> float | None:
    """The m3/s·h in a unit of what a penalty prices, if that is water."""
    if penalty.amount_unit == "hm3":
        return 1 / HM3_PER_M3S_HOUR
    return 1.0 if penalty.hourly and penalty.amount_unit.startswith("m3/s") else None


def has_energy(penalty: Penalty) -> bool:
    return bool(mwh_in(penalty) or (penalty.entity == "hydro" and m3s_hours_in(penalty)))


class Productivities:
    """In MW per m3/s, as (stages, hydros). A plant counts where it is in service and can turbine."""

    def __init__(self, hydros: Entities) -> None:
        self._hydros = hydros

    @cached_property
    def plant(self) -> Floats:
        hydros = self._hydros
        running = hydros.in_service & (hydros.max_turbined_m3s > 0) & (hydros.max_generation_mw > 0)
        return np.where(running, np.nan_to_num(hydros.productivity_mw_per_m3s), 0.0)

    @cached_property
    def river(self) -> Floats:
        return down_the_river(self.plant, self._hydros.downstream)

    def mwh_per_unit(self, penalty: Penalty, shape: tuple[int, ...]) -> Floats:
        """NaN where the unit has no such meaning, or the water can generate nothing."""
        if mwh := mwh_in(penalty):
            return np.full(shape, mwh)
        if not has_energy(penalty):
            return np.full(shape, np.nan)
        rate = self.plant if penalty.productivity == "plant" else self.river
        return np.where(rate > 0, rate if penalty.hourly else rate / HM3_PER_M3S_HOUR, np.nan)
