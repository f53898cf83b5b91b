"""Everything that the plugins declare, as plain data."""

from typing import Any

from cobre._case.kinds import Key
from cobre._case.structure import keys_of
from cobre._plugins.host import Host

_SHOWN = {
    "penalties": ("entity", "unit", "category", "tiers", "fallback", "default", "help"),
    "rules": ("severity", "on", "options", "help"),
    "rule_sets": ("default",),
    "families": ("needs", "options", "help"),
    "solvers": ("default", "help"),
    "kinds": ("plural", "keys", "help"),
    "readers": ("help",),
    "risk_measures": ("default", "options", "help"),
}


def catalogue(host: Host) -> dict[str, list[dict[str, Any]]]:
    return {
        kind: [
            {"name": name, "origin": host.origin(declared), **{key: _plain(getattr(declared, key)) for key in keys}}
            for name, declared in sorted(getattr(host, kind).items())
        ]
        for kind, keys in _SHOWN.items()
    }


def _plain(value: object) -> object:
    if isinstance(value, type):
        return list(keys_of(value))
    if isinstance(value, tuple):
        return tuple(item.name if isinstance(item, Key) else item for item in value)
    return "derived" if callable(value) else value
