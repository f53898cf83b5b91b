"""The setting that keeps a bus from shedding more than its load."""

from dataclasses import dataclass

import numpy as np

from cobre import Category, Expression, Penalty, Stage
from cobre_hydrothermal import _last_resort


@dataclass(frozen=True)
class Options:
    """The keys of `[families.load_balance]`."""

    cap_deficit: bool = False


ABOVE_LOAD = Penalty(
    "deficit_above_load_cost",
    entity="bus",
    unit="$/MWh",
    category=Category.LAST_RESORT,
    default=_last_resort.for_made_power,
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
