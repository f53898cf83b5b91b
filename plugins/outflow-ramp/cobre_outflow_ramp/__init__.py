"""A limit on how much a hydro's mean outflow changes from one stage to the next."""

import numpy as np
from attrs import Factory, frozen

from cobre import Family, Penalty, Stage, hookimpl

RAMP = Penalty(
    "outflow_ramp_violation_cost",
    entity="hydro",
    unit="$/(m3/s·h)",
    help="Change of the mean outflow beyond its limit, for each hour of the later stage.",
)


@frozen
class Options:
    max_change_m3s: dict[str, float | tuple[float, ...]]
    initial_outflow_m3s: dict[str, float] = Factory(dict)

    def __attrs_post_init__(self) -> None:
        if unlimited := sorted(self.initial_outflow_m3s.keys() - self.max_change_m3s.keys()):
            raise ValueError(f"{unlimited[0]!r} has an initial outflow but no max_change_m3s; give it one")
        if any(np.any(np.less(limit, 0)) for limit in self.max_change_m3s.values()):
            raise ValueError("a max_change_m3s is negative; give 0 or more, which limits both rises and falls")


def limit_ramp(stage: Stage) -> None:
    """A hydro's mean outflow stays near that of the stage before, which is carried as a state."""
    limit_m3s = stage.option("max_change_m3s", stage.hydros)
    initial_m3s = stage.option("initial_outflow_m3s", stage.hydros)
    limited = ~np.isnan(limit_m3s)
    before, now = stage.state(
        "mean_outflow", stage.hydros.only(limited), unit="m3/s", initial=np.nan_to_num(initial_m3s[limited])
    )
    mean = (stage["outflow"] * stage.hours / stage.total_hours).sum_blocks()
    stage.hard("mean_outflow", now == mean[limited], physical=True)

    has_past = stage.study.hydros.in_service[stage.index - 1] if stage.index else ~np.isnan(initial_m3s)
    limits = now - before <= limit_m3s[limited], before - now <= limit_m3s[limited]
    stage.soft("outflow_ramp_violation", *limits, penalty=RAMP, where=(has_past & stage.hydros.in_service)[limited])


@hookimpl
def cobre_penalties() -> list[Penalty]:
    return [RAMP]


@hookimpl
def cobre_families() -> list[Family]:
    return [Family("outflow_ramp", limit_ramp, needs=["water_balance"], options=Options)]
