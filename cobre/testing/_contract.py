"""What the engine relies on in a solver. Each clause is a function, and its docstring is the promise."""

import pickle
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any, TypeAlias

import cloudpickle
import numpy as np
from attrs import evolve
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from cobre._declaring import first_line
from cobre._lp.program import Basis, LinearProgram, Session, Solution, Solver, Status
from cobre._types import Floats

_Load: TypeAlias = Callable[[LinearProgram], Session]
_TOLERANCE = 1e-6
_INF = np.inf


def check_solver(solver: Solver, options: Mapping[str, Any] | None = None) -> None:
    """Run the adapter contract on a solver. Raises an AssertionError that lists each promise that it breaks."""

    def pickles(_: _Load) -> None:
        """The Solver can be pickled, to be sent to workers."""
        pickle.loads(cloudpickle.dumps(solver))

    broken, first = [], None
    for clause in (*_CLAUSES, pickles):
        try:
            clause(lambda program: solver.load(program, dict(options or {})))
        except Exception as error:
            broken.append(f"- {first_line(clause)} {type(error).__name__}: {error}")
            first = first or error
    if broken:
        raise AssertionError("\n".join([f"solver {solver.name!r} breaks the contract:", *broken])) from first


def _floats(*values: float) -> Floats:
    return np.array(values, dtype=float)


def _dispatch() -> LinearProgram:
    """Plants at 1, 3 and 10 $ meet a load of 10. The first gives up to 4, and the first two up to 9 together."""
    matrix = csr_array(np.array([[1.0, 1.0, 1.0], [1.0, 1.0, 0.0]]))
    columns = _floats(1, 3, 10), _floats(0, 0, 0), _floats(4, _INF, _INF)
    return LinearProgram(*columns, matrix, _floats(10, -_INF), _floats(10, 9), offset=100.0)


def _same(what: str, found: ArrayLike, expected: ArrayLike) -> None:
    if np.shape(found) != np.shape(expected) or not np.allclose(found, expected, _TOLERANCE, _TOLERANCE):
        raise AssertionError(f"{what}: got {np.asarray(found)}, expected {np.asarray(expected)}")


def _ended(solution: Solution, status: Status = Status.OPTIMAL) -> Solution:
    if solution.status is not status:
        raise AssertionError(f"the status is {solution.status}, expected {status}")
    return solution


def _costs(session: Session, objective: float, attempt: int = 0) -> None:
    _same("objective", _ended(session.solve(attempt)).objective, objective)


def _optimum(load: _Load) -> None:
    """A solve gives the values, and the objective with its offset."""
    solution = _ended(load(_dispatch()).solve())
    _same("objective", solution.objective, 100 + 4 * 1 + 5 * 3 + 1 * 10)
    _same("values", solution.values, [4, 5, 1])


def _duals(load: _Load) -> None:
    """A dual is the objective's rise for a unit rise of the bound that binds."""
    solution = _ended(load(_dispatch()).solve())
    _same("row_duals", solution.row_duals, [10, 3 - 10])
    _same("column_duals", solution.column_duals, [1 - 3, 0, 0])


def _column_bounds(load: _Load) -> None:
    """Column bounds can change, and a fixed column has a dual of either sign: cuts are made of those."""
    session = load(_dispatch())
    session.solve()
    session.set_column_bounds(np.array([0, 2]), _floats(2, 5), _floats(2, 5))
    solution = _ended(session.solve())
    _same("objective", solution.objective, 100 + 2 * 1 + 3 * 3 + 5 * 10)
    _same("column_duals", solution.column_duals, [1 - 3, 0, 10 - 3])


def _row_bounds(load: _Load) -> None:
    """Row bounds can change, and a row can be set free."""
    session = load(_dispatch())
    session.solve()
    session.set_row_bounds(np.array([0, 1]), _floats(12, -_INF), _floats(20, _INF))
    solution = _ended(session.solve())
    _same("objective", solution.objective, 100 + 4 * 1 + 8 * 3)
    _same("row_duals", solution.row_duals, [3, 0])


def _free_rows(load: _Load) -> None:
    """A row without bounds keeps its place, in every attempt."""
    session = load(evolve(_dispatch(), row_lower=_floats(-_INF, 2), row_upper=_floats(_INF, 9)))
    for attempt in range(session.attempts):
        _same("row_duals", _ended(session.solve(attempt)).row_duals, [0, 1])
    session.set_row_bounds(np.array([0]), _floats(10), _floats(10))
    _costs(session, 129)


def _added_rows(load: _Load) -> None:
    """Added rows come last, and their bounds can change too."""
    session = load(_dispatch())
    session.solve()
    session.add_rows(csr_array(np.array([[0.0, 0.0, 2.0], [1.0, 0.0, 0.0]])), _floats(6, -_INF), _floats(_INF, 50))
    _same("row_duals", _ended(session.solve()).row_duals, [3, 0, (10 - 3) / 2, 0])
    session.set_row_bounds(np.array([2]), _floats(8), _floats(_INF))
    _costs(session, 100 + 4 * 1 + 2 * 3 + 4 * 10)


def _nothing_to_do(load: _Load) -> None:
    """An LP may have no rows, or rows with no coefficient, and a change may be empty."""
    bare = evolve(
        _dispatch(), cost=_floats(-1, 3, 10), matrix=csr_array((0, 3)), row_lower=_floats(), row_upper=_floats()
    )
    session = load(bare)
    session.set_column_bounds(np.arange(0), _floats(), _floats())
    session.set_row_bounds(np.arange(0), _floats(), _floats())
    _costs(session, 100 - 4)
    session.add_rows(csr_array((1, 3)), _floats(-1), _floats(1))
    _costs(session, 100 - 4)
    session.set_row_bounds(np.array([0]), _floats(1), _floats(2))
    _ended(session.solve(), Status.INFEASIBLE)


def _infeasible(load: _Load) -> None:
    """An infeasible LP is a status, not an exception, and the session goes on after it."""
    session = load(_dispatch())
    session.set_column_bounds(np.array([2]), _floats(0), _floats(0))
    _ended(session.solve(), Status.INFEASIBLE)
    session.set_column_bounds(np.array([2]), _floats(0), _floats(_INF))
    _costs(session, 129)


def _unbounded(load: _Load) -> None:
    """An unbounded LP is never called optimal, and some attempt calls it unbounded."""
    session = load(evolve(_dispatch(), cost=_floats(1, 3, -10), row_upper=_floats(_INF, 9)))
    found = [session.solve(attempt).status for attempt in range(session.attempts)]
    if Status.OPTIMAL in found or Status.UNBOUNDED not in found:
        raise AssertionError(f"the attempts ended {found}")


def _attempts(load: _Load) -> None:
    """Each attempt solves the LP as it now stands, and leaves the session usable."""
    session = load(_dispatch())
    session.add_rows(csr_array(np.array([[0.0, 0.0, 1.0]])), _floats(3), _floats(_INF))
    for attempt in range(session.attempts):
        for most in (1.0, 2.0):
            session.set_column_bounds(np.array([0]), _floats(0), _floats(most))
            _costs(session, 100 + most * 1 + (7 - most) * 3 + 3 * 10, attempt if most == 1 else 0)


def _no_sharing(load: _Load) -> None:
    """A session changes neither the LP that it was given, nor another session, nor an earlier solution."""
    program = _dispatch()
    session, other = load(program), load(program)
    solution = _ended(session.solve())
    before = deepcopy(solution)
    session.set_column_bounds(np.array([0]), _floats(1), _floats(1))
    session.set_row_bounds(np.array([0]), _floats(5), _floats(5))
    session.solve()
    for name in ("values", "row_duals", "column_duals"):
        _same(f"the earlier solution's {name}", getattr(solution, name), getattr(before, name))
    for name in ("cost", "column_lower", "column_upper", "row_lower", "row_upper"):
        _same(f"the LP's {name}", getattr(program, name), getattr(_dispatch(), name))
    _costs(other, 129)


def _bases(load: _Load) -> None:
    """A basis, if there is one, is that of the optimum. No hint, however poor, changes an optimum."""
    session = load(_dispatch())
    session.solve()
    hints = [Basis(np.full(3, status, np.int8), np.full(2, status, np.int8)) for status in range(3)]
    if basis := session.basis():
        _same("basis.columns", basis.columns, [Basis.UPPER, Basis.BASIC, Basis.BASIC])
        _same("basic rows", basis.rows == Basis.BASIC, [False, False])
        hints.append(basis)
    for hint in hints:
        session = load(_dispatch())
        session.start_from(hint)
        _costs(session, 129)


def _random_programs(load: _Load) -> None:
    """On random LPs that change between solves, values and duals prove each other optimal, and repeat exactly."""
    for seed in range(5):
        first, again = (_walk(load, np.random.default_rng(seed)) for _ in range(2))
        if not np.array_equal(first, again):
            raise AssertionError(f"the same calls gave other numbers (seed {seed})")


def _walk(load: _Load, random: np.random.Generator) -> Floats:
    point = random.uniform(-5, 5, 12)

    def rows(count: int) -> tuple[csr_array, Floats, Floats]:
        dense = random.normal(size=(count, len(point))) * (random.random((count, len(point))) < 0.4)
        below, above = random.choice([0.0, 1.0, _INF], (2, count))
        return csr_array(dense), dense @ point - below, dense @ point + above

    lp = LinearProgram(random.normal(size=len(point)), point - 3, point + 3, *rows(6), offset=7.0)
    session, seen = load(lp), []
    for column in range(3):
        solution = _ended(session.solve())
        _certify(lp, solution)
        seen += [solution.values, solution.row_duals]
        matrix, lower, upper = rows(1)
        fixed = np.arange(len(point)) == column
        session.add_rows(matrix, lower, upper)
        session.set_column_bounds(np.flatnonzero(fixed), point[fixed], point[fixed])
        lp = LinearProgram(
            lp.cost,
            np.where(fixed, point, lp.column_lower),
            np.where(fixed, point, lp.column_upper),
            vstack([lp.matrix, matrix], format="csr"),
            np.append(lp.row_lower, lower),
            np.append(lp.row_upper, upper),
            lp.offset,
        )
    return np.concatenate(seen)


def _certify(lp: LinearProgram, solution: Solution) -> None:
    """The Karush-Kuhn-Tucker conditions."""
    _same("objective", solution.objective, lp.cost @ solution.values + lp.offset)
    _same("column_duals", solution.column_duals, lp.cost - lp.matrix.T @ solution.row_duals)
    for what, levels, lower, upper, duals in (
        ("columns", solution.values, lp.column_lower, lp.column_upper, solution.column_duals),
        ("rows", lp.matrix @ solution.values, lp.row_lower, lp.row_upper, solution.row_duals),
    ):
        _same(f"{what} within their bounds", levels, np.clip(levels, lower, upper))
        binding = np.where(duals > _TOLERANCE, lower, np.where(duals < -_TOLERANCE, upper, levels))
        _same(f"{what} at the bounds that their duals point to", levels, binding)


_CLAUSES = (
    _optimum,
    _duals,
    _column_bounds,
    _row_bounds,
    _free_rows,
    _added_rows,
    _nothing_to_do,
    _infeasible,
    _unbounded,
    _attempts,
    _no_sharing,
    _bases,
    _random_programs,
)
