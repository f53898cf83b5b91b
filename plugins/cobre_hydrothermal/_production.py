import numpy as np

from cobre import Category, Family, Penalty, Stage
from cobre_hydrothermal import _last_resort, _unit_groups
from cobre_hydrothermal._river import mean_storage_hm3

ABOVE_PLANES = Penalty(
    "production_violation_cost",
    entity="hydro",
    unit="$/MWh",
    category=Category.LAST_RESORT,
    default=_last_resort.per_mwh,
    physical=True,
    help="The lift that production planes need where they would ask for negative generation.",
)


def production(stage: Stage) -> None:
    """Hydro generation is turbined flow times a constant productivity, or lies under the FPHA planes."""
    hydros, turbined = stage.hydros, stage["turbined"]
    planes = [
        (position, plane.gamma_0, plane.gamma_v, plane.gamma_q, plane.gamma_s)
        for position in np.flatnonzero(hydros.in_service)
        for own in [hydros.planes[position]]
        for plane in [p for p in own if p.stage == stage.index] or [p for p in own if p.stage is None]
    ]
    owners, gamma_0, gamma_v, gamma_q, gamma_s = np.array(planes).reshape(-1, 5).T
    owner = owners.astype(np.intp)
    on_planes = np.isin(hydros.positions, owner)
    most_mw = np.where(on_planes, hydros.max_generation_mw, 0.0)
    under_planes = stage.variable("plane_generation", hydros, unit="MW", upper=most_mw, report=False)
    constant = turbined * np.where(on_planes, 0.0, hydros.productivity_mw_per_m3s)
    stage.hard("maximum_generation", constant <= hydros.max_generation_mw, physical=True)
    power = stage.define("hydro_generation", under_planes + constant, unit="MW")
    stage.add_to("load_balance", power.sum_by(hydros.bus, len(stage.buses)))

    by_head = gamma_0 + gamma_v * mean_storage_hm3(stage)[owner] + gamma_s * stage["spillage"][owner]
    height = by_head + gamma_q * turbined[owner]
    can_sink = np.isin(hydros.positions, owner[(stage.bounds(height)[0] < 0).any(axis=0)])
    lift = stage.slack("production_violation", hydros, penalty=ABOVE_PLANES, upper=np.where(can_sink, np.inf, 0.0))
    stage.hard("production_plane", (under_planes - lift)[owner] <= height, physical=True)
    if len(stage.unit_groups):
        _unit_groups.split_power(stage, power, owner, gamma_q, by_head + lift[owner])


FAMILY = Family("production", production, needs=["water_balance", "load_balance"])
