"""Anticipated thermals: power that is ordered, and paid for, some stages before it is delivered."""

from functools import lru_cache
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cobre import CaseError, Expression, Stage, Study

Floats: TypeAlias = NDArray[np.float64]
_ROUNDING = 1e-9


class _Book(NamedTuple):
    """Arrays of (stages, thermals), over the study's stages and then its later ones.

    Attributes:
        placed: How many stages, from this one on, were ordered before it starts.
        past_mw: What was ordered before the study, for stage 0 and on.
    """

    placed: NDArray[np.intp]
    cost_per_mwh: Floats
    least_mw: Floats
    most_mw: Floats
    past_mw: Floats


def anticipate(stage: Stage, power_mw: Expression) -> NDArray[np.bool_]:
    """Returns the plants whose energy in this stage was ordered before it.

    The state `ordered_N` is the mean power ordered for N stages on. Each stage moves the orders one place nearer, and
    places those that fall due. An order is paid for when it is placed, discounted from its delivery.
    """
    plants, timeline, book = stage.thermals, stage.study.timeline, _book(stage.study)
    depths = book.placed.max(axis=0)
    now, *deliveries = islice(timeline.onwards(stage.index), depths.max() + 1)
    placed = book.placed[now]
    placed_by_next = book.placed[deliveries[0]] if deliveries else 0

    due_mw = (power_mw * (stage.hours / stage.total_hours)).sum_blocks()
    orders_mw, discount = [], timeline.discounts[now]
    for ahead in range(1, depths.max() + 1):
        waiting, delivery = np.flatnonzero(depths >= ahead), deliveries[ahead - 1] if ahead <= len(deliveries) else now
        is_held = (ahead <= len(deliveries)) & (ahead <= placed_by_next) & (depths >= ahead)
        came_mw, goes_mw = stage.state(
            f"ordered_{ahead}",
            plants.only(waiting),
            unit="MW",
            initial=book.past_mw[ahead - 1, waiting],
            lower=(book.least_mw[delivery] * is_held)[waiting],
            upper=(book.most_mw[delivery] * is_held)[waiting],
            report=False,
        )
        stage.hard(f"order_{ahead}", came_mw == due_mw[waiting], where=(placed >= ahead)[waiting], physical=True)
        due_mw = goes_mw.sum_by(waiting, len(plants))
        orders_mw.append(due_mw * (ahead >= placed))
        stage.cost("thermal", orders_mw[-1] * (book.cost_per_mwh[delivery] * timeline.hours[delivery] * discount))
        discount *= timeline.discounts[delivery]
    stage.define("anticipated_decision", sum(orders_mw, due_mw * 0.0), unit="MW", over=plants)
    return np.asarray(placed > 0)


@lru_cache(maxsize=1)
def _book(study: Study) -> _Book:
    plants, placed = study.thermals, _placed(study)
    stages = np.arange(len(study.timeline.hours))
    listed = np.minimum(stages, study.stage_count - 1)
    in_service = ~(stages[:, None] < plants.entry_stage) & ~(stages[:, None] >= plants.exit_stage)
    cost_per_mwh, least_mw, most_mw = (
        plants.cost_per_mwh[listed],
        plants.min_generation_mw[listed] * in_service,
        plants.max_generation_mw[listed] * in_service,
    )
    past_mw = np.zeros((placed.max(), len(plants)))
    for position, plant in enumerate(plants.records):
        for own in plant.later_deliveries:
            at = study.stage_count + own.later_stage, position
            cost_per_mwh[at], least_mw[at], most_mw[at] = own.cost_per_mwh, own.min_generation_mw, own.max_generation_mw
        _check_terms(study, position, placed[:, position])
        past_mw[: placed[0, position], position] = plant.committed_mw[: placed[0, position]]
        for when, order_mw in zip(study.timeline.onwards(0), plant.committed_mw[: placed[0, position]], strict=False):
            if when >= study.stage_count:  # it is only handed on, to be valued
                least_mw[when, position] = most_mw[when, position] = order_mw
            elif not least_mw[when, position] - _ROUNDING <= order_mw <= most_mw[when, position] + _ROUNDING:
                raise CaseError(
                    f"{plant.origin}: {order_mw:g} MW is committed for stage {when}, when the plant runs from "
                    f"{least_mw[when, position]:g} to {most_mw[when, position]:g} MW; change the commitment or the "
                    "limits"
                )
    return _Book(placed, cost_per_mwh, least_mw, most_mw, past_mw)


def _placed(study: Study) -> NDArray[np.intp]:
    """A lead time counts back from the end of the delivery. An order on a boundary is the earlier stage's."""
    plants, timeline = study.thermals, study.timeline
    stages = len(timeline.hours)
    by_stages = plants.lead_stages if timeline.repeat_from is not None else np.minimum(plants.lead_stages, stages)
    placed = np.tile(by_stages, (stages, 1))
    for position in np.flatnonzero(plants.lead_time_hours):
        lead_hours = plants.lead_time_hours[position] + _ROUNDING
        placed[:, position] = [
            np.count_nonzero(timeline.ends_within(stage, lead_hours) <= lead_hours) for stage in range(stages)
        ]
    return placed


def _check_terms(study: Study, position: int, placed: NDArray[np.intp]) -> None:
    plant, stages = study.thermals.records[position], study.stage_count
    if len(plant.committed_mw) not in (placed[0], plant.lead_stages or placed[0]):
        raise CaseError(
            f"{plant.origin}.committed_mw: give the power already ordered for each of the first "
            f"{plant.lead_stages or placed[0]} stage(s), which its lead puts before the start"
        )
    if plant.later_deliveries:
        ordered_in_study = range(max(placed[0] - stages, 0), min(placed[stages], len(placed) - stages))
        for later in sorted(set(ordered_in_study) - {own.later_stage for own in plant.later_deliveries})[:1]:
            raise CaseError(
                f"{plant.origin}.later_deliveries: the study orders power for later stage {later}; give its terms too"
            )
