import numpy as np

from cobre import CaseError, Expression, Family, Stage


def thermals(stage: Stage) -> None:
    """Thermal plants run between hard limits. An anticipated one delivers the energy ordered stages before."""
    plants = stage.thermals
    power = stage.variable(
        "thermal_generation",
        plants,
        unit="MW",
        lower=plants.min_generation_mw * plants.in_service,
        upper=plants.max_generation_mw * plants.in_service,
    )
    stage.add_to("load_balance", power.sum_by(plants.bus, len(stage.buses)))
    stage.cost("thermal", power * (plants.cost_per_mwh * stage.hours * (plants.lead_stages == 0)))
    if plants.lead_stages.any():
        _anticipate(stage, power)


def _anticipate(stage: Stage, power: Expression) -> None:
    """The state `ordered_N` is the mean power ordered for N stages on. An order is paid for when it is placed."""
    study, plants, now = stage.study, stage.study.thermals, stage.index
    lead = np.minimum(plants.lead_stages, study.stage_count)
    past_mw = np.zeros((len(plants), lead.max() + 1))
    for position in np.flatnonzero(lead):
        past_mw[position, : lead[position]] = plants.committed_mw[position][: lead[position]]
    if now == 0:
        _check_past_orders(stage, past_mw, lead)
    due = (power * (stage.hours / stage.total_hours)).sum_blocks()
    orders = []
    for ahead in range(1, lead.max() + 1):
        waiting, delivery = np.flatnonzero(lead >= ahead), min(now + ahead, study.stage_count - 1)
        runs = plants.in_service[delivery] * (now + ahead < study.stage_count)
        came, goes = stage.state(
            f"ordered_{ahead}",
            stage.thermals.only(waiting),
            unit="MW",
            initial=past_mw[waiting, ahead - 1],
            lower=(plants.min_generation_mw[delivery] * runs)[waiting],
            upper=(plants.max_generation_mw[delivery] * runs)[waiting],
            report=False,
        )
        stage.hard(f"order_{ahead}", came == due[waiting], physical=True)
        due = goes.sum_by(waiting, len(plants))
        orders.append(due * (lead == ahead))
        discount = study.present_value[delivery] / study.present_value[now]
        stage.cost("thermal", orders[-1] * (plants.cost_per_mwh[delivery] * study.hours[delivery] * discount))
    stage.define("anticipated_decision", sum(orders), unit="MW", over=stage.thermals)


def _check_past_orders(stage: Stage, past_mw: np.ndarray, lead: np.ndarray) -> None:
    plants = stage.study.thermals
    lowest_mw, highest_mw = plants.min_generation_mw * plants.in_service, plants.max_generation_mw * plants.in_service
    for position in np.flatnonzero(lead):
        for when in range(lead[position]):
            low_mw, high_mw, order_mw = lowest_mw[when, position], highest_mw[when, position], past_mw[position, when]
            if not low_mw - 1e-9 <= order_mw <= high_mw + 1e-9:
                raise CaseError(
                    f"{plants.records[position].origin}: {order_mw:g} MW is committed for stage {when}, when the plant "
                    f"runs from {low_mw:g} to {high_mw:g} MW; change the commitment or the limits"
                )


FAMILY = Family("thermals", thermals, needs=["load_balance"])
