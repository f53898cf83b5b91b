"""A study's nodes and outcomes, checked: what may happen in each stage, and how likely it is after what came before."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from attrs import frozen

from cobre._case.branching import Node, Outcome
from cobre._case.model import Case
from cobre._errors import CaseError, Faults, suggest
from cobre._findings import Slip
from cobre._limits import BRANCHES
from cobre._study.changes import Edit, Editor, Edits, Target

_TOLERANCE = 1e-6
_SHOWN = 6
_NO_OUTCOME: Sequence[tuple[Outcome | None, float]] = [(None, 1.0)]
Chances: TypeAlias = tuple[tuple[str, float], ...]
"""Some nodes of one stage, by name, with their probabilities. A stage that lists no nodes has one, called ""."""


@frozen(eq=False)
class Branch:
    """One node of a stage with one of its outcomes, whose `probability` this is. A name is "" where there is none."""

    node: str
    outcome: str
    probability: float
    edits: Edits
    origin: str

    def __str__(self) -> str:
        named = [f"{word} {name!r}" for word, name in (("node", self.node), ("outcome", self.outcome)) if name]
        return " with ".join(named)


@frozen(eq=False)
class Graph:
    """`after` has what follows each (stage, node). Nothing follows the last stage, unless the horizon repeats."""

    branches: tuple[tuple[Branch, ...], ...]
    start: Chances
    after: Mapping[tuple[int, str], Chances]
    notes: tuple[str, ...]


def graph_of(case: Case, editor: Editor, faults: Faults) -> Graph:
    """Raises if the nodes and outcomes do not fit together."""
    nodes, outcomes = _nodes_by_stage(case, faults), _outcomes_by_stage(case, faults)
    faults.raise_any()
    last, again = len(case.stages) - 1, case.horizon.repeat_from
    following = {stage: stage + 1 for stage in range(last)} | ({} if again is None else {last: again})
    for node in case.nodes:
        _check_parents(node, [nodes[stage] for stage, then in following.items() if then == node.stage], faults)
    faults.raise_any()
    start = _chances(None, nodes[0], faults)
    after = {
        (stage, name): _chances(parent, nodes[then], faults)
        for stage, then in following.items()
        for name, parent in _or_unnamed(nodes[stage]).items()
    }
    faults.raise_any()

    reached = _reached(start, after, following)
    BRANCHES.check(sum(len(outcomes[stage]) or 1 for stage, _ in reached), case.place_of("outcomes"))
    branches = tuple(
        tuple(
            _branch(editor, stage, node, outcome, chance, faults)
            for name, node in _or_unnamed(nodes[stage]).items()
            if (stage, name) in reached
            for outcome, chance in outcomes[stage] or _NO_OUTCOME
            if chance > 0
        )
        for stage in range(last + 1)
    )
    faults.raise_any()
    never = [node.origin for node in case.nodes if (node.stage, node.name) not in reached]
    never += [outcome.origin for outcome in case.outcomes if outcome.probability == 0]
    problem = "has a probability of 0, so it is left out; give it a probability, or remove it"
    notes = tuple(Slip(f"{origin}: {problem}", about=origin.rpartition(": ")[2]) for origin in never)
    return Graph(branches, start, {key: own for key, own in after.items() if key in reached}, notes)


def _or_unnamed(nodes: Mapping[str, Node]) -> Mapping[str, Node | None]:
    return nodes if nodes else {"": None}


def _nodes_by_stage(case: Case, faults: Faults) -> list[dict[str, Node]]:
    by_stage: list[dict[str, Node]] = [{} for _ in case.stages]
    for node in case.nodes:
        placed = _is_placed(node, [node.stage], len(by_stage), faults)
        if placed and by_stage[node.stage].setdefault(node.name, node) is not node:
            faults.add(node.origin, f"stage {node.stage} has another node of this name; rename one")
    return by_stage


def _outcomes_by_stage(case: Case, faults: Faults) -> list[list[tuple[Outcome, float]]]:
    """Each with its probability. Where none of a stage's outcomes gives one, they are equally likely."""
    by_stage: list[dict[str, Outcome]] = [{} for _ in case.stages]
    for outcome in case.outcomes:
        stages = range(len(by_stage)) if outcome.stages is None else outcome.stages
        for stage in stages if _is_placed(outcome, stages, len(by_stage), faults) else ():
            if by_stage[stage].setdefault(outcome.name, outcome) is not outcome:
                faults.add(outcome.origin, f"stage {stage} has another outcome of this name; rename one")
    faults.raise_any()
    weighted: list[list[tuple[Outcome, float]]] = []
    wrong: dict[tuple[str, str], list[int]] = defaultdict(list)
    for stage, named in enumerate(by_stage):
        own = list(named.values())
        lacking = [outcome for outcome in own if outcome.probability is None]
        chances = [1 / len(own) if outcome.probability is None else outcome.probability for outcome in own]
        if 0 < len(lacking) < len(own):
            wrong[lacking[0].origin, "it has no probability, and others have; give one to each, or to none"].append(
                stage
            )
        elif own and (problem := _sum_fault(dict(zip(named, chances, strict=True)))):
            wrong[own[0].origin, f"the probabilities of the outcomes {problem}"].append(stage)
        weighted.append(
            [(outcome, chance / (math.fsum(chances) or 1.0)) for outcome, chance in zip(own, chances, strict=True)]
        )
    for (place, problem), stages_at_fault in wrong.items():
        more = f" and {len(stages_at_fault) - 1} more" if len(stages_at_fault) > 1 else ""
        faults.add(place, f"in stage {stages_at_fault[0]}{more}, {problem}")
    return weighted


def _is_placed(branch: Node | Outcome, stages: Sequence[int], count: int, faults: Faults) -> bool:
    before = len(faults)
    if not branch.name:
        faults.add(branch.origin, "the name is empty; give it one")
    if not stages:
        faults.add(branch.origin, "its list of stages is empty; name a stage, or leave the key out to mean every stage")
    elif max(stages) >= count:
        faults.add(branch.origin, f"there is no stage {max(stages)}; stages count from 0 to {count - 1}")
    for change in branch.changes:
        if change.stages is not None and not 0 <= max(change.stages, default=-1) < count:
            faults.add(change.origin or branch.origin, f"stages: name some of the stages from 0 to {count - 1}")
        elif change.stages is not None and not set(change.stages) <= set(stages):
            faults.add(
                change.origin or branch.origin,
                "stages: a change holds only where its outcome or node does. One that reached another stage would make "
                "the cuts invalid, since they do not know what happened before; give that stage [[nodes]], with "
                "`after`",
            )
    return len(faults) == before


def _check_parents(node: Node, stages_before: Sequence[Mapping[str, Node]], faults: Faults) -> None:
    known = [name for parents in stages_before for name in parents]
    for name, chance in node.after.items():
        if name not in known:
            cure = suggest(name, known) if known else "give `probability` in the place of `after`"
            faults.add(f"{node.origin}.after", f"no node of the stage before is called {name!r}; {cure}")
        elif not 0 <= chance <= 1:
            faults.add(f"{node.origin}.after", f"{chance:g} is no probability; give a number from 0 to 1")
    if node.stage > 0 and all(stages_before):
        if not node.after:
            faults.add(
                node.origin, f"cannot be reached; say which nodes lead to it, as in after = {{ {known[0]} = 0.5 }}"
            )
        elif node.probability is not None:
            faults.add(
                node.origin, "its probability depends on the node before, so `after` gives it; leave out `probability`"
            )


def _chances(parent: Node | None, nodes: Mapping[str, Node], faults: Faults) -> Chances:
    """The nodes of a stage that may follow a parent. None is the start, or a stage that lists no nodes."""
    if not nodes:
        return (("", 1.0),)
    if parent is None:
        chances = {
            name: float(len(nodes) == 1) if node.probability is None else node.probability
            for name, node in nodes.items()
        }
        if problem := _sum_fault(chances):
            first = next(iter(nodes.values()))
            faults.add(
                first.origin,
                f"no node comes before those of stage {first.stage}, so each needs a `probability`. They {problem}",
            )
    else:
        chances = {name: node.after[parent.name] for name, node in nodes.items() if parent.name in node.after}
        if not chances:
            faults.add(
                parent.origin,
                f"no node follows it; name it in the `after` of a node of stage {next(iter(nodes.values())).stage}",
            )
        elif problem := _sum_fault(chances):
            faults.add(parent.origin, f"the probabilities of the nodes after it {problem}")
    return tuple((name, chance / math.fsum(chances.values())) for name, chance in chances.items() if chance > 0)


def _sum_fault(chances: Mapping[str, float]) -> str | None:
    if abs((total := math.fsum(chances.values())) - 1) <= _TOLERANCE * (1 + 1e-6):
        return None
    shown = ", ".join(f"{name} {chance:g}" for name, chance in list(chances.items())[:_SHOWN])
    return f"add up to {total:.7g} ({shown}{', ...' * (len(chances) > _SHOWN)}); make them add up to 1"


def _reached(
    start: Chances, after: Mapping[tuple[int, str], Chances], following: Mapping[int, int]
) -> set[tuple[int, str]]:
    reached, waiting = set(), [(0, name) for name, _ in start]
    while waiting:
        if (node := waiting.pop()) not in reached:
            reached.add(node)
            waiting += [(following[node[0]], name) for name, _ in after.get(node, ())]
    return reached


def _branch(
    editor: Editor, stage: int, node: Node | None, outcome: Outcome | None, chance: float, faults: Faults
) -> Branch:
    """The node's changes come first, and the outcome's are laid over them."""
    edits: dict[Target, Edit] = {}
    parts = [part for part in (node, outcome) if part]
    for part in parts:
        for change in part.changes:
            if change.stages is None or stage in change.stages:
                try:
                    editor.apply(change, stage, edits)
                except CaseError as error:
                    faults.keep(error, change.origin or part.origin)
    origin = next((part.origin for part in reversed(parts) if part.changes), "")
    return Branch(node.name if node else "", outcome.name if outcome else "", chance, edits, origin)
