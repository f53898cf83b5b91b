"""Runs the families over the stages."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from cobre._case.structure import structure_options
from cobre._errors import Faults, suggest
from cobre._lp.stage import Stage
from cobre._plugins.declarations import SYSTEM, Family
from cobre._plugins.host import blaming

if TYPE_CHECKING:
    from cobre._study.study import Study

_MODES = {"on": "on", "soft": "on", "off": "off", "hard": "hard", True: "on", False: "off"}


def active_families(study: "Study") -> list[tuple[Family, bool, Any]]:
    """Each family in force, whether the user made it hard, and its options."""
    host, settings, faults = study._host, study.case.families, Faults()
    for name in sorted(settings.keys() - host.families.keys()):
        faults.add(study.case.place_of(f"families.{name}"), f"no such family; {suggest(name, host.families)}")
    active: dict[str, tuple[Family, bool, Any]] = {}
    for name, family in host.families.items():
        place, setting = study.case.place_of(f"families.{name}"), settings.get(name)
        given = dict(setting) if isinstance(setting, dict) else {} if setting is None else {"mode": setting}
        word = given.pop("mode", "on")
        mode = _MODES.get(word) if isinstance(word, str | bool) else None
        if mode is None:
            faults.add(place, f'{word!r} is not a mode; write "on", "off" or "hard"')
        if mode == "off":
            continue
        with faults.gathering(), blaming(host.origin(family), f"in the options of family {name!r}"):
            options = structure_options(given, family.options, place, required=setting is not None)
            if family.options is not None and options is None:
                continue
            for need in sorted(set(family.needs) - active.keys()):
                where = study.case.place_of(f"families.{need}")
                faults.add(where, f"the family {name!r} needs this one; turn this one on, or that one off too")
            active[name] = family, mode == "hard", options
    faults.raise_any()
    return list(active.values())


def build_stages(study: "Study") -> Iterator[Stage]:
    stage: Stage | None = None
    made: dict[str, dict[str, bytes]] = {}
    without_slack = {family.name for family, hardened, _ in study._families if hardened}
    unpriced: dict[str, tuple[int, int]] = {}
    for index in range(study.stage_count):
        stage = Stage(study, index, stage)
        for family, stage._hardened, stage.options in study._families:
            stage._family, slacks, states = family.name, len(stage._draft.slacks), len(stage._draft.states)
            plugin = study._host.origin(family)
            with blaming(plugin, f"in family {family.name!r} at stage {index}"), np.errstate(all="ignore"):
                family.build(stage)
                own = {name: s.axis.members.tobytes() for name, s in list(stage._draft.states.items())[states:]}
                if list(own.items()) != list(made.setdefault(family.name, own).items()):
                    raise ValueError(
                        f"its states {list(made[family.name])} must be made in every stage, over the same entities"
                    )
            if len(stage._draft.slacks) > slacks:
                without_slack.discard(family.name)
        for name, entity in stage._draft.unpriced.items():
            unpriced.setdefault(name, (index, entity))
        yield stage
    faults = Faults()
    for name in sorted(without_slack):
        faults.add(
            study.case.place_of(f"families.{name}"), 'has no soft limit here to make "hard"; remove this setting'
        )
    for name, (index, entity) in unpriced.items():
        penalty = study.penalties[name]
        who = "the case" if penalty.entity == SYSTEM else f"{penalty.entity} {study._labels[penalty.entity][entity]!r}"
        key = penalty.fallback or name
        faults.add(
            study.case.place_of("penalties"),
            f"{who} needs a price for {name} in stage {index}, and none is given; set {key}, in {penalty.unit}",
        )
    faults.raise_any()
