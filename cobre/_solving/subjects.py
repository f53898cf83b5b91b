"""What each column and row of a stage LP is called in an explanation."""

from collections.abc import Sequence

from cobre._model.scene import Subject
from cobre._model.stage_lp import ITEMISED, Group, Labels, StageLP, own_name
from cobre._penalty import AS_WRITTEN


def column_subjects(lp: StageLP, labels: Labels) -> list[Subject]:
    """The segments of a slack all go by the name of their limit."""
    subjects = _subjects(lp.column_groups, labels)
    for limit in lp.limits:
        kind = limit.group.kind
        for column, entity in zip(limit.columns.tolist(), limit.group.entities[limit.cells].tolist(), strict=True):
            subjects[column] = Subject(limit.name_at(entity, labels), kind, labels[kind][entity])
    return subjects


def row_subjects(lp: StageLP, labels: Labels) -> list[Subject]:
    """The row of a user's constraint goes by that constraint's name. A definition that serves it keeps its own."""
    subjects = _subjects(lp.row_groups, labels)
    taken = lp.limits[0].taken if lp.limits else frozenset()
    entities = [entity for group in lp.row_groups for entity in group.entities.tolist()]
    for row, subject in enumerate(subjects):
        if subject.kind == ITEMISED and not is_balance(lp, row):
            subjects[row] = subject._replace(name=own_name(labels[AS_WRITTEN][entities[row]], taken))
    return subjects


def is_balance(lp: StageLP, row: int) -> bool:
    """A law of nature or a definition, which nobody can ease."""
    return bool(not lp.blamable_rows[row] and lp.program.row_lower[row] == lp.program.row_upper[row])


def _subjects(groups: Sequence[Group], labels: Labels) -> list[Subject]:
    return [Subject(g.name, g.kind, labels[g.kind][entity]) for g in groups for entity in g.entities.tolist()]
