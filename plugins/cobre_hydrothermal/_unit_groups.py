"""A plant whose turbines feed several buses. Its flow and its power are split among its unit groups."""

from math import inf

import numpy as np
from numpy.typing import NDArray

from cobre import Expression, Key, Kind, Stage

UNIT_GROUP = Kind(
    "unit_group",
    "unit_groups",
    [
        Key("hydro", refers="hydro"),
        Key("bus", refers="bus"),
        Key("min_turbined_m3s", unit="m3/s", varies="block", default=0),
        Key("max_turbined_m3s", unit="m3/s", varies="block"),
        Key("min_generation_mw", unit="MW", varies="block", default=0),
        Key("max_generation_mw", unit="MW", varies="block", default=inf),
        Key("rated_turbined_m3s", unit="m3/s", default=None, help="Sets its share of the plant's planes."),
    ],
    help="Some of a hydro's turbines, on a bus of their own. A plant that has any has all its turbines in them.",
)


def split_flow(stage: Stage, turbined_m3s: Expression) -> None:
    groups, hydros = stage.unit_groups, stage.hydros
    most_m3s = groups.max_turbined_m3s * (groups.in_service & hydros.in_service[groups.hydro])
    flow_m3s = stage.variable("unit_group_turbined", groups, unit="m3/s", upper=most_m3s)
    stage.hard(
        "unit_group_flows",
        turbined_m3s == flow_m3s.sum_by(groups.hydro, len(hydros)),
        where=_has_groups(stage),
        physical=True,
    )


def all_stopped(stage: Stage) -> NDArray[np.bool_]:
    """By block and hydro: whether it has groups, and none of them can turbine."""
    groups = stage.unit_groups
    running = groups.in_service & (groups.max_turbined_m3s > 0)
    belongs = groups.hydro[:, None] == stage.hydros.positions
    return np.asarray(_has_groups(stage) & ~(running @ belongs))


def split_power(
    stage: Stage,
    power_mw: Expression,
    owner: NDArray[np.intp],
    gamma_q: NDArray[np.float64],
    rest_mw: Expression,
    in_force: NDArray[np.bool_],
) -> None:
    """Plane i, of the hydro `owner[i]`, is `gamma_q[i] x turbined + rest_mw[i]`. A group has it as

    group's generation <= gamma_q x its own flow + its share of the turbines x the rest

    in the blocks where `in_force[:, i]`.
    """
    groups, hydros, buses = stage.unit_groups, stage.hydros, len(stage.buses)
    most_mw = np.where(groups.in_service, groups.max_generation_mw, 0.0)
    own_mw = stage.variable("unit_group_generation", groups, unit="MW", upper=most_mw)
    flow_m3s = stage["unit_group_turbined"]
    constant_mw = flow_m3s * hydros.productivity_mw_per_m3s[groups.hydro]
    stage.hard("unit_group_production", own_mw == constant_mw, where=~np.isin(groups.hydro, owner), physical=True)
    group, plane = np.nonzero((groups.hydro[:, None] == owner) & groups.in_service[:, None])
    if len(group):
        height_mw = flow_m3s[group] * gamma_q[plane] + rest_mw[plane] * _shares(stage)[group]
        stage.hard("unit_group_plane", own_mw[group] <= height_mw, where=in_force[:, plane], physical=True)

    has_groups = _has_groups(stage)
    stage.hard(
        "unit_group_powers", power_mw == own_mw.sum_by(groups.hydro, len(hydros)), where=has_groups, physical=True
    )
    stage.add_to("load_balance", own_mw.sum_by(groups.bus, buses) - (power_mw * has_groups).sum_by(hydros.bus, buses))


def shortfall(stage: Stage, variable: str, minimum: NDArray[np.float64], unit: str) -> Expression:
    """For each hydro, the sum of what its groups lack of their minima. The plant's own slack pays for it."""
    groups = stage.unit_groups
    wanted = minimum * groups.in_service
    lacking = stage.variable(f"{variable}_shortfall", groups, unit=unit, upper=wanted, report=False)
    stage.hard(f"{variable}_minimum", stage[variable] + lacking >= wanted, physical=True)
    return lacking.sum_by(groups.hydro, len(stage.hydros))


def _has_groups(stage: Stage) -> NDArray[np.bool_]:
    return np.isin(stage.hydros.positions, stage.unit_groups.hydro)


def _shares(stage: Stage) -> NDArray[np.float64]:
    """By rated flow, or else by the highest limit of any stage. An outage does not move a share."""
    groups = stage.study.unit_groups
    widest_m3s = groups.by_block("max_turbined_m3s").max(axis=(0, 1))
    rated_m3s = np.where(np.isnan(groups.rated_turbined_m3s), widest_m3s, groups.rated_turbined_m3s)
    rated_m3s = rated_m3s * stage.unit_groups.in_service
    of_plant_m3s = np.bincount(groups.hydro, rated_m3s)[groups.hydro]
    return np.asarray(rated_m3s / np.where(of_plant_m3s > 0, of_plant_m3s, 1.0))
