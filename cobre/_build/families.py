"""Which families are in force in a case, and how."""

from collections.abc import Callable, Mapping

from attrs import frozen

from cobre._blame import blaming
from cobre._build.family import Family
from cobre._build.stage import Author
from cobre._case.model import Case
from cobre._case.structure import structure_options
from cobre._errors import Faults, suggest

_MODES = {"on": "on", "soft": "on", "off": "off", "hard": "hard", True: "on", False: "off"}


@frozen(eq=False)
class InForce:
    family: Family
    author: Author


def families_in_force(
    case: Case, families: Mapping[str, Family], plugin_of: Callable[[Family], str], faults: Faults
) -> tuple[InForce, ...]:
    """`families` are in the order to build them, and so is the result."""
    settings = case.families
    for name in sorted(settings.keys() - families.keys()):
        faults.add(case.place_of(f"families.{name}"), f"no such family; {suggest(name, families)}")
    active: dict[str, InForce] = {}
    for name, family in families.items():
        place, setting = case.place_of(f"families.{name}"), settings.get(name)
        given = dict(setting) if isinstance(setting, dict) else {} if setting is None else {"mode": setting}
        word = given.pop("mode", "on")
        mode = _MODES.get(word) if isinstance(word, str | bool) else None
        if mode is None:
            faults.add(place, f'{word!r} is not a mode; write "on", "off" or "hard"')
        if mode == "off":
            continue
        with faults.gathering(), blaming(plugin_of(family), f"in the options of family {name!r}"):
            options = structure_options(given, family.options, place, required=setting is not None)
            if family.options is not None and options is None:
                continue
            for need in sorted(set(family.needs) - active.keys()):
                where = case.place_of(f"families.{need}")
                faults.add(where, f"the family {name!r} needs this one; turn this one on, or that one off too")
            active[name] = InForce(family, Author(name, plugin_of(family), mode == "hard", options))
    return tuple(active.values())
