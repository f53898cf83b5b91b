"""What a plugin declares to check a study or its results."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

from attrs import field, frozen

from cobre._declaring import first_line, is_function, is_name, one_of
from cobre._errors import RuleViolation
from cobre._findings import Severity


@frozen
class Breach:
    """What a rule found: how many cases, and the worst as JSON-ready values."""

    count: int = field(converter=int)
    message: str
    worst: Mapping[str, Any] = field(factory=dict)


@frozen
class Rule:
    """A check that gives at most one finding.

    Args:
        check: Takes the `Study` and returns a `Breach` or None. With `on="results"` it takes the study and the
            `Results` of a simulation. Options arrive as keyword arguments.
        options: Defaults that `[rules.options.NAME]` may change.
        raises: What `run` raises when this rule is an error.
    """

    name: str = field(validator=is_name)
    check: Callable[..., Breach | None] = field(validator=is_function)
    severity: Severity = field(default="warning", kw_only=True, validator=one_of("off", "warning", "error"))
    on: Literal["study", "results"] = field(default="study", kw_only=True, validator=one_of("study", "results"))
    options: Mapping[str, float | str | bool] = field(factory=dict, kw_only=True)
    raises: type[RuleViolation] = field(default=RuleViolation, kw_only=True)

    @property
    def help(self) -> str:
        return first_line(self.check)


@frozen
class RuleSet:
    """A TOML file of severities that `--rules NAME` selects. The `default` set applies when none is named."""

    name: str = field(validator=is_name)
    file: Path = field(converter=Path)
    default: bool = field(default=False, kw_only=True)
