"""The setting that keeps a bus from shedding more than its load."""

from dataclasses import dataclass

import numpy as np

from cobre import Category, Expression, Penalty, Stage, Study
from cobre_hydrothermal._last_resort import _MARGIN, Floats, _worth, per_m3s_hour


@dataclass(frozen=True)
class Options:
    """The keys of `[families.load_balance]`."""

    cap_deficit: bool = False


def _price_per_mwh(study: Study) -> Floats:
    """Above all that a MWh can save, and above the last resorts on the water that it can pump.

    price = 2 (the most that a MWh saves + the last resort on a m3/s for an hour / the least that a pump takes for it)
    """
    _, energy = _worth(study)
    consumption_mw_per_m3s = study.pumps.consumption_mw_per_m3s
    least_mw_per_m3s = float(consumption_mw_per_m3s[consumption_mw_per_m3s > 0].min(initial=np.inf))
    return _MARGIN * (energy[:, None] + per_m3s_hour(study) / least_mw_per_m3s)


ABOVE_LOAD = Penalty(
    "deficit_above_load_cost",
    entity="bus",
    unit="$/MWh",
    category=Category.LAST_RESORT,
    default=_price_per_mwh,
    physical=True,
    help="Deficit above the bus's load, under `cap_deficit`. It is paid on top of the deficit's own price.",
)


def cap(stage: Stage, deficit_mw: Expression, load_mw: Expression) -> None:
    """deficit <= max(load, 0). The cap is soft, since an export with a minimum may need power that nothing can give."""
    stage.soft("deficit_above_load", deficit_mw <= _load_to_shed_mw(stage, load_mw), penalty=ABOVE_LOAD)


def _load_to_shed_mw(stage: Stage, load_mw: Expression) -> Expression:
    """max(load, 0), as the load times 1 or 0. A load with noise is never negative; any other may be."""
    least_mw, most_mw = stage.bounds(load_mw)
    positive = most_mw > 0
    if (either_sign := positive & (least_mw < 0)).any():
        # Outcomes differ in sign. Reading the load as a number gives each of them an LP of its own.
        positive = np.where(either_sign, stage.buses.load_mw * stage.buses.load_factor > 0, positive)
    return load_mw * positive
