"""The page on the format keeps up with the model."""

import re
from pathlib import Path

import attrs

from cobre import _limits
from cobre._case import branching, entities, model
from cobre._case.structure import keys_of

DOCS = Path(__file__).parents[3] / "docs"
PAGE = "".join((DOCS / name).read_text(encoding="utf-8") for name in ("case-format.md", "constraints.md"))


def test_every_key_is_described():
    records = [
        kind for module in (branching, entities, model) for kind in vars(module).values() if isinstance(kind, type)
    ]
    keys = {
        key
        for kind in records
        if attrs.has(kind)
        and kind not in (model.Override, model.Ordering, model.FutureCuts, branching.Change, branching.Times)
        for key in keys_of(kind)
    }
    assert keys - set(re.findall(r"\w+", PAGE)) == set()


def test_every_limit_is_stated():
    limits = [value for value in vars(_limits).values() if isinstance(value, _limits.Limit)]
    assert [limit for limit in limits if f"| {limit.most:,} | {limit.what} |" not in PAGE] == []
