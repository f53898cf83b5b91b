import numpy as np

from cobre import Family, Penalty, Stage
from cobre_hydrothermal._river import FLOW_PRICE, pour, present

ADDED_INFLOW = Penalty(
    "inflow_nonnegativity_cost",
    entity="hydro",
    unit=FLOW_PRICE,
    default=1000.0,
    physical=True,
    help="Water added to a lake's inflow, without limit, under the penalty methods.",
)


def inflow_slack(stage: Stage) -> None:
    """Under the methods "penalty" and "truncation_with_penalty", any lake can buy inflow."""
    wanted = stage.study.case.uncertainty.inflow_non_negativity.endswith("penalty")
    room = np.where(present(stage) & wanted, np.inf, 0.0)
    added = stage.slack("inflow_nonnegativity", stage.hydros, penalty=ADDED_INFLOW, upper=room, blocks=False)
    pour(stage, added, stage.hydros.positions)


FAMILY = Family("inflow_slack", inflow_slack, needs=["water_balance"])
