import numpy as np

from cobre import Family, Penalty, Stage

GENERIC = Penalty(
    "generic_violation_cost",
    entity="constraint",
    unit="$/(unit·h)",
    tiers=("stage", "entity"),
    alias="penalty",
    help="A user's constraint broken, for each unit of its expression and each hour.",
)


def constraints(stage: Stage) -> None:
    """The case's own linear constraints: soft where they have a price, hard where they have none."""
    written, count = stage.constraints, len(stage.constraints)
    if not count:
        return
    parts = []
    varies = (written.lower != written.lower[0]).any(axis=0) | (written.upper != written.upper[0]).any(axis=0)
    for terms in stage.constraint_terms():
        variable = stage[terms.variable] if terms.block is None else stage[terms.variable].block(terms.block)
        parts.append((variable[terms.entities] * terms.coefficients).sum_by(terms.constraints, count))
        by_block = len(variable.shape) == 2 or (terms.coefficients != terms.coefficients[0]).any(axis=0)
        varies[terms.constraints[np.broadcast_to(by_block, terms.constraints.shape)]] = True
    value = stage.define("constraint_value", sum(parts, np.zeros(written.lower.shape)), unit="unit", over=written)
    is_soft = ~np.isnan(stage.price(GENERIC))
    # A constraint that reads the same in every block needs one row, charged for the whole stage.
    for name, where, limits in (
        ("generic_violation", varies, (value >= written.lower, value <= written.upper)),
        ("generic_stage_violation", ~varies, (value.block(0) >= written.lower[0], value.block(0) <= written.upper[0])),
    ):
        stage.soft(name, *limits, penalty=GENERIC, where=where & is_soft)
        stage.hard("constraint", *limits, where=where & ~is_soft)


FAMILY = Family("constraints", constraints, last=True)
