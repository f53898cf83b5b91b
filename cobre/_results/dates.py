"""The dates that stand beside a stage's number in the tables."""

from collections.abc import Sequence
from datetime import date, datetime

import numpy as np
import pyarrow as pa
from attrs import frozen

from cobre._results.arrow import from_numpy

STAGE_START, STAGE_END = "stage_start", "stage_end"


@frozen(eq=False)
class StageDates:
    """Plain dates, unless the stages have times of day. `starts` has one more: that of the stage after the last."""

    starts: pa.Array
    ends: pa.Array

    @classmethod
    def of(cls, stages: Sequence[tuple[date, date]]) -> "StageDates":
        """From each stage's start and end."""
        starts, ends = zip(*stages, strict=True)
        kind = "datetime64[ms]" if isinstance(starts[0], datetime) else "datetime64[D]"
        return cls(from_numpy(np.array([*starts, ends[-1]], kind)), from_numpy(np.array(ends, kind)))

    def added_to(self, table: pa.Table) -> pa.Table:
        """They go last, so that a program or a spreadsheet finds every other column in its place."""
        for name, dates in ((STAGE_START, self.starts), (STAGE_END, self.ends)):
            while name in table.column_names:  # a plugin's variable keeps its name
                name += "_2"
            table = table.append_column(name, dates.take(table["stage"]))
        return table
