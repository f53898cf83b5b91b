"""What the cuts at the end of a study say of its entities, before there is any LP."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from cobre._case.future import SLOPE
from cobre._case.model import Case, FutureCuts
from cobre._errors import CaseError
from cobre._study.entities import Entities
from cobre._types import Floats

STORAGE = "storage"
_LAG = re.compile(r"inflow_lag_(\d{1,4})\[.*", re.S)


def split_column(column: str) -> tuple[str, str]:
    """The state and the entity, as in `storage[lake]`."""
    match = SLOPE.fullmatch(column)
    assert match
    return match[1], match[2]


def position_of(entities: Entities, label: str) -> int | None:
    """A column names its entity as the results do, or as `id:7`. A bare number is a name, never an id."""
    if label in entities.names:
        return entities.names.index(label)
    try:
        return entities.find(label) if label.startswith("id:") else None
    except CaseError:
        return None


def slopes_by(state: str, cuts: FutureCuts | None, entities: Entities) -> Iterator[tuple[int, Floats]]:
    """Each entity that the cuts have a slope for by this state, and that slope in each cut."""
    for number, column in enumerate(cuts.columns if cuts else (), 1):
        name, label = split_column(column)
        if cuts and name == state and (position := position_of(entities, label)) is not None:
            yield position, cuts.rows[:, number]


def lags_at_the_end(case: Case) -> int:
    """How many past inflows the cuts look at."""
    columns = case.future_cuts.columns if case.future_cuts else ()
    return max((int(match[1]) for column in columns if (match := _LAG.fullmatch(column))), default=0)


def highest_end_values(case: Case, entities: Mapping[str, Entities]) -> Floats:
    """The most that a hm3 left in each reservoir can be worth, in the money of the stage after the last."""
    values: Floats = np.nan_to_num(entities["hydro"].final_value_per_hm3)
    for position, slopes in slopes_by(STORAGE, case.future_cuts, entities["hydro"]):
        values[position] += np.abs(slopes).max()
    return values
