"""The causes that a run stored for its largest violations."""

from typing import Any

from cobre._results.results import Results
from cobre._results.store import CAUSES, read_stored_json


def explained(results: Results) -> list[dict[str, Any]]:
    """Each with its mean cost over all stages, and a name to link to. Results of older releases have none."""
    if CAUSES not in results.summary["files"]:
        return []
    costs = results.table("violations").groupby(["limit", "entity"]).mean_cost.sum()
    return [
        violation | {"anchor": f"cause-{number}", "mean_cost": costs[violation["limit"], violation["entity"]]}
        for number, violation in enumerate(read_stored_json(results.path / CAUSES)["violations"], 1)
    ]
