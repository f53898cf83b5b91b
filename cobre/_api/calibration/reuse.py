"""When the cuts of one Model hold for another that differs in its prices.

If no decision costs less in the new Model, then no future does, stage by stage from the last:

    cut(state)  <=  old future cost(state)  <=  new future cost(state)

A risk measure never falls when an outcome gets more expensive, so this holds under any. An endless horizon is the
limit of such steps. Inflows and hard limits are the same, so anchored cuts and feasibility cuts hold as they did.

The LPs themselves are compared, and not the one price that was set: other prices may follow it, up or down.
"""

import numpy as np

from cobre._lp.program import LinearProgram
from cobre._model.graph import Model


def cuts_carry_over(old: Model, new: Model) -> bool:
    """Both are of one case and one seed."""
    same_graph = [future.edges for future in old.futures] == [future.edges for future in new.futures] and [
        (node.future, node.names) for node in old.nodes
    ] == [(node.future, node.names) for node in new.nodes]
    return same_graph and all(
        _never_cheaper(before.lp.program, after.lp.program) for before, after in zip(old.nodes, new.nodes, strict=True)
    )


def _never_cheaper(old: LinearProgram, new: LinearProgram) -> bool:
    bounds = "column_lower", "column_upper", "row_lower", "row_upper"
    if not all(np.array_equal(getattr(old, side), getattr(new, side)) for side in bounds):
        return False
    rise = new.cost - old.cost
    only_adds_cost = (rise == 0) | ((rise > 0) & (old.column_lower >= 0))
    return bool(only_adds_cost.all()) and new.offset >= old.offset and not (old.matrix - new.matrix).count_nonzero()
