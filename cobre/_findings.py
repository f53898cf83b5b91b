"""What a rule reports."""

from collections.abc import Mapping
from typing import Any, Literal

from attrs import frozen

Severity = Literal["off", "warning", "error"]


@frozen
class Finding:
    """A breach, with the rule's name and the severity in force."""

    rule: str
    severity: Severity
    count: int
    message: str
    worst: Mapping[str, Any]
