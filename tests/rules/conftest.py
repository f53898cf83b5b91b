import pytest

import cobre
from support import write_toml


@pytest.fixture
def load(tmp_path):
    return lambda case: cobre.load(write_toml(tmp_path / "case.toml", case))


@pytest.fixture
def check(load):
    """The findings on a case, by rule."""
    return lambda case, **options: {found.rule: found for found in cobre.check(load(case), **options)}


@pytest.fixture
def operate(load, tmp_path):
    """The findings of a run, by rule."""

    def findings(case, **options):
        options = {"method": "extensive", "rules": "lenient", "workers": 1, "overwrite": True} | options
        return {f["rule"]: f for f in cobre.run(load(case), tmp_path / "out", **options).summary["findings"]}

    return findings
