"""The schedule on which a new reservoir fills its dead volume."""

import numpy as np

from cobre._study.entities import Entities
from cobre._types import HM3_PER_M3S_HOUR, Floats


def filling_targets_hm3(hydros: Entities, hours: Floats) -> Floats:
    """The storage to hold at the end of each filling stage, as (stages, hydros). NaN in any other stage.

        target = the minimum storage of the last filling stage - what the minimum rate brings in the stages to come

    Stages past the horizon count as copies of the last one.
    """
    stages = len(hours)
    targets_hm3 = np.full((stages, len(hydros)), np.nan)
    for position in np.flatnonzero(~np.isnan(hydros.filling_start_stage)):
        start, entry = int(hydros.filling_start_stage[position]), int(hydros.entry_stage[position])
        gains_hm3 = HM3_PER_M3S_HOUR * hours * hydros.filling_min_rate_m3s[:, position]
        dead_hm3 = hydros.min_storage_hm3[min(entry, stages) - 1, position]
        for stage in range(start, min(entry, stages)):
            to_come_hm3 = gains_hm3[stage + 1 : entry].sum() + gains_hm3[-1] * max(0, entry - stages)
            targets_hm3[stage, position] = dead_hm3 - to_come_hm3
    return targets_hm3
