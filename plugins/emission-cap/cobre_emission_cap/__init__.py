"""A cap on each stage's thermal emissions. The excess is paid for by the tonne."""

from attrs import frozen

from cobre import Family, Penalty, Stage, hookimpl

EXCESS = Penalty("emission_excess_cost", entity="system", unit="$/t", help="Emissions above the stage's cap.")


@frozen
class Options:
    cap_t: float | tuple[float, ...]
    t_per_mwh: dict[str, float]

    def __attrs_post_init__(self) -> None:
        if not self.t_per_mwh:
            raise ValueError("t_per_mwh names no thermal; give the factor of each one that emits")


def cap_emissions(stage: Stage) -> None:
    """The thermals together emit at most the stage's cap."""
    factors = stage.option("t_per_mwh", stage.thermals, default=0.0)
    energy_mwh = (stage["thermal_generation"] * stage.hours).sum_blocks()
    emitted = stage.define("emission", energy_mwh * factors, unit="t")
    stage.soft("emission_excess", emitted.sum() <= stage.option("cap_t"), penalty=EXCESS)
    stage.report_dual("carbon_price", "emission_excess", unit="$/t", scale=-1.0)


@hookimpl
def cobre_penalties() -> list[Penalty]:
    return [EXCESS]


@hookimpl
def cobre_families() -> list[Family]:
    return [Family("emission_cap", cap_emissions, needs=["thermals"], options=Options)]
