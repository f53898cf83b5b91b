"""Whether one inflow history may use the cuts of another.

A cut is valid where the future cost is convex. Truncating an inflow that has lags bends it the other way. So does
an LP that is eased by the negative part of such an inflow.
"""

from enum import StrEnum

from cobre._model.graph import Model
from cobre._model.tree import Tree

_WALKED_NODES = 5_000
_WALKED_COEFFICIENTS = 3_000_000


class Sharing(StrEnum):
    FREELY = "freely"
    """No inflow with lags is truncated, and no cut so far rests on the negative part of one."""
    ON_THE_TREE = "on-the-tree"
    """Truncation never bites in the tree, or the tree has one path. Cuts made after its histories hold for them all."""
    NEVER = "never"
    """It bites in the tree. Each cut is anchored to its own history, and every pass walks the whole tree."""
    UNPROVEN = "unproven"
    """It may bite, and the tree is too large to walk. Cuts are shared all the same, so the bound is an estimate."""


def sharing_of(model: Model) -> Sharing:
    truncates = any(node.inputs.truncates_lags for node in model.nodes)
    if not truncates and not any(node.inputs.counts_negatives and node.inputs.weights.any() for node in model.nodes):
        return Sharing.FREELY
    if model.path_count == 1 and not model.endless:
        return Sharing.ON_THE_TREE
    if model.endless or model.tree_size > min(_WALKED_NODES, _WALKED_COEFFICIENTS / model.lp_size):
        return Sharing.UNPROVEN if truncates else Sharing.FREELY  # until training makes a cut that bends
    # Every path starts from the same memory, so a truncation in the first stage does no harm.
    ordinary = len(model.nodes[0].inputs.base)
    steps = Tree(model, "truncation").steps[1:]
    bites = any(not step.responds.all() or step.inputs[:, ordinary:].any() for step in steps)
    return Sharing.NEVER if bites else Sharing.ON_THE_TREE
