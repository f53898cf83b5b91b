import runpy
from pathlib import Path

from cobre._plugins.host import Host

WRITER = runpy.run_path(str(Path(__file__).with_name("write_reference.py")))


def test_the_reference_is_current():
    assert WRITER["PAGE"].read_text(encoding="utf-8") == WRITER["page"](), "run python tests/docs/write_reference.py"


def test_each_built_in_rule_shows_a_bad_and_a_good_example():
    for rule in WRITER["built_in"](Host(), "rules"):
        assert "Bad:" in rule.check.__doc__ and "Good:" in rule.check.__doc__, rule.name
