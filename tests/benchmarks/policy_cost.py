"""What our policy and the reference's cost on each inflow series that a case gives."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import BIN, timed
from scipy import stats

SERIES = "scenarios/external_inflow_scenarios.parquet"
_REFERENCE_SIMULATION = """
import importlib, sys
module, case, trained, out, count = sys.argv[1:]
settings = {"simulation.selection": {"method": "sampled", "num_scenarios": int(count)}}
study = importlib.import_module(module).Study(case, output_dir=out, threads=1, config_overrides=settings)
study.simulate(study.load_policy(trained))
"""


def our_costs(case, trained):
    """By series. We replay each one once, in order."""
    timed([BIN / "cobre", "simulate", case, "--policy", trained, "--rules", "lenient"])
    return pd.read_parquet(trained / "simulation/stages.parquet").groupby("scenario").discounted_cost.sum().to_numpy()


def their_costs(python, module, case, trained):
    """By series. The reference draws series at random, so it is run again on those that it missed."""
    given, costs = pd.read_parquet(case / SERIES), {}
    while len(missed := given[~given.scenario_id.isin(costs)]):
        with tempfile.TemporaryDirectory() as scratch:
            copy, out = (
                shutil.copytree(case, Path(scratch, "case"), copy_function=shutil.copyfile),
                Path(scratch, "out"),
            )
            numbers, series = pd.factorize(missed.scenario_id, sort=True)
            missed.assign(scenario_id=numbers.astype(np.int32)).to_parquet(copy / SERIES, index=False, compression=None)
            timed([python, "-I", "-c", _REFERENCE_SIMULATION, module, copy, trained, out, len(series)])
            costs |= _by_series(out / "simulation", missed)
    return np.array([costs[series] for series in sorted(costs)])


def _by_series(simulation, given):
    """Its results do not name a scenario's series, so that is told by the inflows."""
    keys = ["scenario_id", "stage_id", "hydro_id"]
    hydros, stages = (pd.read_parquet(simulation / name, partitioning=None) for name in ("hydros", "costs"))
    met = hydros.groupby(keys).incremental_inflow_m3s.first().unstack([1, 2])
    listed = given.set_index(keys).value_m3s.unstack([1, 2])[met.columns]
    nearest = np.abs(met.to_numpy()[:, None] - listed.to_numpy()).max(axis=2).argmin(axis=1)
    costs = (stages.immediate_cost * stages.discount_factor).groupby(stages.scenario_id).sum()
    return dict(zip(listed.index[nearest], costs[met.index], strict=True))


def paired(ours, theirs):
    """Our mean cost less theirs, and the half-width of its 95% interval, as shares of their mean."""
    differences = (ours - theirs) / theirs.mean()
    half_width = stats.t.ppf(0.975, len(differences) - 1) * stats.sem(differences)
    return {"series": len(differences), "difference": differences.mean(), "half_width": half_width}
