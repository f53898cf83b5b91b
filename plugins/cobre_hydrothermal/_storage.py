from cobre import Family, Stage


def storage(stage: Stage) -> None:
    """Each lake hands its storage to the next stage, up to its hard maximum."""
    lakes = stage.hydros
    came, goes = stage.state(
        "storage", lakes, unit="hm3", initial=lakes.initial_storage_hm3, upper=lakes.max_storage_hm3
    )
    stage.define("hydro_storage_initial", came, unit="hm3", report=False)
    stage.define("hydro_storage_final", goes, unit="hm3", report=False)


FAMILY = Family("storage", storage)
