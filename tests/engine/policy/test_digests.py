import hashlib
from datetime import date, datetime

import pytest

from cobre._build.digest import _digest, _json
from cobre._case.entities import GivenInflow, Observation

DAYS = [date(1990, 1, day) for day in range(1, 32)]


@pytest.mark.parametrize(
    "records",
    [
        [GivenInflow(stage=n, scenario=0, inflow_m3s=n / 7) for n in range(30)],
        [GivenInflow(stage=0, scenario=0, inflow_m3s=value) for value in [1, -0.0, 1e22, float("inf")] * 8],
        [Observation(start=day, inflow_m3s=1.5) for day in DAYS],
        [Observation(start=day, end=day, inflow_m3s=1.5) for day in DAYS],
        [Observation(start=day, end=day if day.day % 2 else None, inflow_m3s=1.5) for day in DAYS],
        [Observation(start=datetime(1990, 1, 1, 6), inflow_m3s=1.5)] * 30,
        [0.5] * 30,
    ],
)
def test_a_long_list_has_the_digest_that_it_would_have_record_by_record(records):
    """Stored policies hold these digests."""
    lists = [tuple(records), ()]
    assert _digest(lists) == hashlib.sha256(_json(lists).encode()).hexdigest()[:16]
