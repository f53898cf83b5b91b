import numpy as np

from cobre import HM3_PER_M3S_HOUR, Family, Penalty, Stage
from cobre_hydrothermal._river import filling

BEHIND = Penalty(
    "filling_target_violation_cost", entity="hydro", unit="$/hm3", help="Storage below a filling lake's schedule."
)


def filling_schedule(stage: Stage) -> None:
    """A filling lake holds its dead volume less what the minimum rate will still bring before it enters service.

    Stages past the horizon count as copies of the last one.
    """
    study, lakes = stage.study, stage.study.hydros
    floor_hm3 = np.zeros(len(lakes))
    for position in np.flatnonzero(filling(stage)):
        entry = int(lakes.entry_stage[position])
        gains_hm3 = HM3_PER_M3S_HOUR * study.hours * lakes.filling_min_rate_m3s[:, position]
        to_come_hm3 = gains_hm3[stage.index + 1 : entry].sum() + gains_hm3[-1] * max(0, entry - study.stage_count)
        floor_hm3[position] = lakes.min_storage_hm3[min(entry, study.stage_count) - 1, position] - to_come_hm3
    stage.soft("filling_target_violation", stage["storage"] >= floor_hm3, penalty=BEHIND)


FAMILY = Family("filling", filling_schedule, needs=["storage"])
