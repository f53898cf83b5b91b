"""Explains a stage LP that could not be solved."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import combinations
from math import comb
from pathlib import Path

import numpy as np
from attrs import evolve
from scipy import sparse

from cobre._errors import OutputError, SolveError
from cobre._lp.mps import mps_lines
from cobre._lp.program import LinearProgram, Status
from cobre._plugins.declarations import SYSTEM
from cobre._policy.cuts import CutPool
from cobre._policy.extensive import WholeTree
from cobre._policy.problem import Problem
from cobre._policy.solving import solve_with_retries
from cobre._policy.stage_solver import StageFailure
from cobre._results.store import write_lines
from cobre._types import Floats

_MOST_SUBSETS = 300


def whole_lp(problem: Problem, stage: int, given: Floats, pool: CutPool, levels: Floats) -> LinearProgram:
    """A stage's LP with names, in $, at one point, with every slack and every cut that holds there."""
    lp = problem.stages[stage]
    program = lp.named(problem.labels)
    height, width = program.matrix.shape
    lower, upper = program.column_lower.copy(), program.column_upper.copy()
    lower[lp.given] = upper[lp.given] = given
    cuts = np.flatnonzero(np.isfinite(levels))
    rows = sparse.lil_array((len(cuts), width + 1))
    rows[:, np.append(lp.state_out, width)] = np.hstack([-pool.by_state[cuts], np.ones((len(cuts), 1))])
    return LinearProgram(
        cost=np.append(program.cost, problem.discounts[stage]),
        column_lower=np.append(lower, problem.future_floor(stage, len(cuts) > 0)),
        column_upper=np.append(upper, np.inf),
        matrix=sparse.vstack([sparse.hstack([program.matrix, sparse.csr_array((height, 1))]), rows], format="csr"),
        row_lower=np.append(program.row_lower, levels[cuts]),
        row_upper=np.append(program.row_upper, np.full(len(cuts), np.inf)),
        offset=program.offset,
        column_names=[*program.column_names, "future_cost"],
        row_names=[*program.row_names, *(f"cut[{cut}]" for cut in cuts)],
    )


def explained(problem: Problem, pools: Sequence[CutPool], failure: StageFailure, folder: Path | None) -> SolveError:
    """The error for a failed stage. Its LP is saved in `folder`, if there is one."""
    program = whole_lp(problem, failure.stage, failure.given, pools[failure.stage], failure.levels)
    blame = (
        _smallest_conflict(problem, program, _hard_limits(problem, failure.stage))
        if failure.status is Status.INFEASIBLE
        else []
    )
    message = _message(problem, f"stage {failure.stage} ({failure.scenario})", failure.status, blame)
    if failure.stage and failure.status is Status.INFEASIBLE:
        message += " That is from the state that earlier stages left; --method extensive shows if any plan avoids it."
    return SolveError(message + _saved(program, folder, f"failed-stage-{failure.stage}.mps"))


def explained_tree(problem: Problem, status: Status, folder: Path) -> SolveError:
    """The same for the whole-horizon LP. If it is infeasible, the stage named is the first that makes it so."""

    def up_to(stage: int) -> WholeTree:
        return WholeTree(evolve(problem, stages=problem.stages[: stage + 1], tree=problem.tree[: stage + 1]))

    def infeasible(stage: int) -> bool:
        return solve_with_retries(problem.solver.load(up_to(stage).program()))[0].status is Status.INFEASIBLE

    where, blame, last = "the whole-horizon LP", [], len(problem.stages) - 1
    if status is Status.INFEASIBLE:
        last = bisect_left(range(last), True, key=infeasible)
        limits: dict[str, list[int]] = {}
        for stage, level in enumerate(up_to(last).levels):
            firsts = level.first_row + np.arange(level.nodes)[:, None] * problem.stages[stage].program.matrix.shape[0]
            for name, rows in _hard_limits(problem, stage).items():
                limits.setdefault(name, []).extend((firsts + rows).ravel().tolist())
        where, blame = f"stage {last} of {where}", _smallest_conflict(problem, up_to(last).program(), limits)
    return SolveError(
        _message(problem, where, status, blame) + _saved(up_to(last).program(), folder, "failed-tree.mps")
    )


def _message(problem: Problem, where: str, status: Status, blame: Sequence[str]) -> str:
    if len(blame) == 1:
        return f"{where} is infeasible: the hard constraint {blame[0]} cannot hold. Make it soft, or relax it."
    if blame:
        return f"{where} is infeasible: these hard constraints cannot hold together: {', '.join(blame)}. Make one soft."
    if status is Status.INFEASIBLE:
        return (
            f"{where} is infeasible: a balance cannot close. Undo any family that [families] makes hard or turns off."
        )
    if status is Status.UNBOUNDED:
        return f"{where} is unbounded: some cost falls without end. Look for a negative price on an unlimited amount."
    return (
        f"{where}: {problem.solver.solver.name} found no optimum ({status.value}), even with colder settings. "
        "Narrow the range of the prices, or try another --solver."
    )


def _saved(program: LinearProgram, folder: Path | None, name: str) -> str:
    if folder is None:
        return ""
    try:
        write_lines(folder / name, mps_lines(program))
    except OutputError as error:
        return f" The LP could not be saved: {error}"
    return f" The LP is saved as {folder / name}."


def _hard_limits(problem: Problem, stage: int) -> dict[str, list[int]]:
    """The rows of each limit that a user or a plugin made hard, under the name that they know it by."""
    lp, found, row = problem.stages[stage], {}, 0  # type: ignore[var-annotated]
    for group in lp.row_groups:
        for entity in group.entities.tolist():
            if lp.blamable_rows[row]:
                label = repr(problem.labels[group.kind][entity])
                name = repr(group.name) if group.kind == SYSTEM else f"{group.name} of {group.kind} {label}"
                found.setdefault(label if group.kind == "constraint" else name, []).append(row)
            row += 1
    return found


def _smallest_conflict(problem: Problem, program: LinearProgram, limits: dict[str, list[int]]) -> list[str]:
    """A set of limits that cannot hold together, though any fewer of them can; empty if they are not to blame.

    No smaller set exists either, unless there are too many limits to try them all.
    """
    session = problem.solver.load(evolve(program, cost=np.zeros(len(program.cost))))
    rows = np.array(sorted(row for own in limits.values() for row in own), dtype=np.intp)

    def conflicts(names: Sequence[str]) -> bool:
        held = np.isin(rows, [row for name in names for row in limits[name]])
        lower, upper = np.where(held, program.row_lower[rows], -np.inf), np.where(held, program.row_upper[rows], np.inf)
        session.set_row_bounds(rows, lower, upper)
        return solve_with_retries(session)[0].status is Status.INFEASIBLE

    names = sorted(limits)
    if not names or conflicts([]) or not conflicts(names):
        return []
    found = _irreducible([], names, conflicts)
    for size in range(1, len(found)):
        if comb(len(names), size) <= _MOST_SUBSETS:
            for subset in combinations(names, size):
                if conflicts(subset):
                    return list(subset)
    return sorted(found)


def _irreducible(kept: list[str], suspects: list[str], conflicts: Callable[[Sequence[str]], bool]) -> list[str]:
    """The suspects that a conflict with `kept` needs, found by halving (Junker's QuickXplain)."""
    if kept and conflicts(kept):
        return []
    if len(suspects) == 1:
        return suspects
    first, second = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
    from_second = _irreducible(kept + first, second, conflicts)
    return _irreducible(kept + from_second, first, conflicts) + from_second
