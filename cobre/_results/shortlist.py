"""Keeps a scene of each large violation while a simulation streams past, so that none need be solved again."""

from collections.abc import Iterable

from attrs import evolve, frozen

from cobre._model.scene import Scene, Subject


@frozen(eq=False)
class Sighting:
    """A limit that was broken at one entity: its weighted cost so far, and the scene in which it cost most."""

    subject: Subject
    total_cost: float
    scene_cost: float
    scene: Scene


class Shortlist:
    def __init__(self) -> None:
        self._seen: dict[Subject, Sighting] = {}

    def add(self, sightings: Iterable[Sighting]) -> None:
        """Of two scenes that cost the same, the one that came first stays."""
        for new in sightings:
            if old := self._seen.get(new.subject):
                worst = new if new.scene_cost > old.scene_cost else old
                self._seen[new.subject] = evolve(worst, total_cost=old.total_cost + new.total_cost)
            else:
                self._seen[new.subject] = new

    def largest(self, count: int) -> list[Sighting]:
        return sorted(self._seen.values(), key=lambda seen: (-seen.total_cost, seen.subject))[:count]
