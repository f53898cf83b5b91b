"""A plugin with a state of its own: each thermal burns fuel from a stock. `whole_horizon` models it separately."""

from dataclasses import dataclass

from cobre import Family, Stage, hookimpl

GWH_PER_MWH = 1e-3


@dataclass
class FuelOptions:
    """The table [families.fuel_stock]. Fuel is measured by the energy that it generates."""

    initial_gwh: float
    capacity_gwh: float
    delivery_gwh: float
    spot_cost_per_gwh: float


def fuel_stock(stage: Stage) -> None:
    """stock = stock_in + delivered + bought - burnt. A delivery is free and may be declined; spot fuel is unlimited."""
    options, thermals = stage.options, stage.thermals
    stock_in_gwh, stock_gwh = stage.state(
        "fuel", thermals, unit="GWh", initial=options.initial_gwh, upper=options.capacity_gwh
    )
    delivered_gwh = stage.variable("fuel_delivered", thermals, unit="GWh", upper=options.delivery_gwh, blocks=False)
    bought_gwh = stage.variable("fuel_bought", thermals, unit="GWh", blocks=False)
    burnt_gwh = (stage["thermal_generation"] * stage.hours).sum_blocks() * GWH_PER_MWH
    stage.hard("fuel_balance", stock_gwh == stock_in_gwh + delivered_gwh + bought_gwh - burnt_gwh, physical=True)
    stage.cost("spot_fuel", bought_gwh * options.spot_cost_per_gwh)


@hookimpl
def cobre_families() -> list[Family]:
    return [Family("fuel_stock", fuel_stock, needs=["thermals"], options=FuelOptions)]
