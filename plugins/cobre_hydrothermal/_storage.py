import numpy as np

from cobre import Family, Stage


def storage(stage: Stage) -> None:
    """Each lake hands its storage to the next stage, up to its hard maximum."""
    lakes = stage.hydros
    came, goes = stage.state(
        "storage", lakes, unit="hm3", initial=lakes.initial_storage_hm3, upper=lakes.max_storage_hm3
    )
    dead_hm3 = np.array([rating.min_storage_hm3 for rating in lakes.rating])
    for end, stored in (("initial", came), ("final", goes)):
        stage.define(f"hydro_storage_{end}", stored, unit="hm3", report=False)
        stage.define(f"hydro_useful_volume_{end}", stored - dead_hm3, unit="hm3", report=False)


FAMILY = Family("storage", storage)
