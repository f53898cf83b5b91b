from cobre import Family, Penalty, Stage

BELOW = Penalty(
    "generation_violation_below_cost", entity="hydro", unit="$/MWh", help="Hydro generation below the minimum."
)


def minimum_generation(stage: Stage) -> None:
    """Each plant generates at least its minimum. One that is out of service is charged for it too."""
    stage.soft("generation_violation_below", stage["hydro_generation"] >= stage.hydros.min_generation_mw, penalty=BELOW)


FAMILY = Family("minimum_generation", minimum_generation, needs=["production"])
