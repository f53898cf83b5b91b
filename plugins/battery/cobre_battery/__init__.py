"""Batteries, as a new kind of entity. Blocks run in order, and what is stored at a stage's end is handed on."""

from cobre import Category, Family, Key, Kind, Penalty, Stage, hookimpl

BATTERY = Kind(
    "battery",
    "batteries",
    [
        Key("bus", refers="bus"),
        Key("power_mw", unit="MW", varies="block", help="The most that it can charge or discharge."),
        Key("energy_mwh", unit="MWh", help="The most that it can hold."),
        Key("charge_efficiency", default=1, above=0, most=1, help="The share of what is charged that is stored."),
        Key("initial_energy_mwh", unit="MWh", default=0, at_most="energy_mwh"),
    ],
    help="Stores energy between blocks and between stages.",
)
WEAR = Penalty(
    "battery_wear_cost",
    entity="battery",
    unit="$/MWh",
    category=Category.REGULARIZATION,
    default=0,
    help="Energy discharged.",
)


def batteries(stage: Stage) -> None:
    """Batteries charge from their bus and discharge into it, within their power and their capacity."""
    units = stage.batteries
    most_mw = units.power_mw * units.in_service
    charge = stage.variable("battery_charge", units, unit="MW", upper=most_mw)
    discharge = stage.variable("battery_discharge", units, unit="MW", upper=most_mw)
    stage.add_to("load_balance", (discharge - charge).sum_by(units.bus, len(stage.buses)))
    stage.charge(WEAR, discharge)

    held, handed_on = stage.state(
        "battery_energy", units, unit="MWh", initial=units.initial_energy_mwh, upper=units.energy_mwh
    )
    # held after a block = held before it + (efficiency x charge - discharge) x its hours
    gained = (units.charge_efficiency * charge - discharge) * stage.hours
    for block in range(len(stage.hours)):
        held = held + gained.block(block)
        stage.hard(f"battery_room_{block}", held >= 0, held <= units.energy_mwh, physical=True)
    stage.hard("battery_balance", handed_on == held, physical=True)


@hookimpl
def cobre_kinds() -> list[Kind]:
    return [BATTERY]


@hookimpl
def cobre_penalties() -> list[Penalty]:
    return [WEAR]


@hookimpl
def cobre_families() -> list[Family]:
    return [Family("batteries", batteries, needs=["load_balance"])]
