"""Writes an LP in free MPS format."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from math import inf

from cobre._lp.program import LinearProgram

_LONGEST_NAME = 200
_OBJECTIVE = "total_cost"


def safe_names(names: Sequence[str], prefix: str, count: int) -> list[str]:
    """Plain ASCII without spaces, each different from the others even to a reader that ignores case."""
    seen, safe = {_OBJECTIVE}, []
    for position in range(count):
        plain = unicodedata.normalize("NFKD", names[position] if names else f"{prefix}{position}")
        name = re.sub(r"[^A-Za-z0-9_.,\[\]]", "_", re.sub("[\u0300-\u036f]", "", plain))[:_LONGEST_NAME]
        name = name if name[:1].isalpha() else prefix + name
        name = f"{name}~{position}" if name.lower() in seen else name
        seen.add(name.lower())
        safe.append(name)
    return safe


def mps_lines(program: LinearProgram) -> Iterator[str]:
    height, width = program.matrix.shape
    rows, columns = safe_names(program.row_names, "r", height), safe_names(program.column_names, "c", width)
    limits = list(zip(rows, program.row_lower.tolist(), program.row_upper.tolist(), strict=True))
    yield from ("NAME cobre", "ROWS", f" N {_OBJECTIVE}")
    for row, lower, upper in limits:
        yield f" {'E' if lower == upper else 'G' if lower > -inf else 'L' if upper < inf else 'N'} {row}"
    yield "COLUMNS"
    matrix = program.matrix.tocsc()
    for position, (column, cost) in enumerate(zip(columns, program.cost.tolist(), strict=True)):
        yield f"    {column} {_OBJECTIVE} {cost!r}"
        entries = slice(matrix.indptr[position], matrix.indptr[position + 1])
        for row_number, value in zip(matrix.indices[entries].tolist(), matrix.data[entries].tolist(), strict=True):
            yield f"    {column} {rows[row_number]} {value!r}"
    yield from ("RHS", f"    rhs {_OBJECTIVE} {-float(program.offset)!r}")
    yield from (
        f"    rhs {r} {(low if low > -inf else high)!r}" for r, low, high in limits if (low, high) != (-inf, inf)
    )
    yield "RANGES"
    yield from (f"    range {row} {upper - lower!r}" for row, lower, upper in limits if -inf < lower < upper < inf)
    yield "BOUNDS"
    for column, lower, upper in zip(columns, program.column_lower.tolist(), program.column_upper.tolist(), strict=True):
        if lower == upper:
            yield f" FX bound {column} {lower!r}"
        elif (lower, upper) == (-inf, inf):
            yield f" FR bound {column}"
        else:
            yield f" LO bound {column} {lower!r}" if lower > -inf else f" MI bound {column}"
            yield from [f" UP bound {column} {upper!r}"] if upper < inf else []
    yield "ENDATA"
