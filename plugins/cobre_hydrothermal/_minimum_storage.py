from cobre import Family, Penalty, Stage

BELOW = Penalty(
    "storage_violation_below_cost",
    entity="hydro",
    unit="$/hm3",
    physical=True,
    help="Storage below the minimum, in the dead volume, at the end of a stage.",
)


def minimum_storage(stage: Stage) -> None:
    """A plant in service keeps its minimum storage."""
    floor = stage["storage"] >= stage.hydros.min_storage_hm3
    stage.soft("storage_violation_below", floor, penalty=BELOW, where=stage.hydros.in_service)


FAMILY = Family("minimum_storage", minimum_storage, needs=["storage"])
