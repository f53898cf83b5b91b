"""Benchmarks that look inside one process: where time goes, how it grows, and how good the fits are."""

import cProfile
import json
import pickle
import pstats
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

import cobre
from cobre._api.loading import loaded
from cobre._api.sources import read_case
from cobre._errors import Faults
from cobre._fitting import fpha
from cobre._workers.team import Team


def time_shares(case, iterations):
    """The share of training spent in the simplex, in the adapter's other calls, and in the engine."""
    study, profile = cobre.load(case), cProfile.Profile()
    with tempfile.TemporaryDirectory() as out:
        profile.runcall(cobre.run, study, out, iterations=iterations, scenarios=0, workers=1, rules="lenient")
    shares = dict.fromkeys(("the simplex", "the adapter", "the engine"), 0.0)
    for (file, _, name), (_, _, own, *_) in pstats.Stats(profile).stats.items():
        solver_call = "highspy" in name
        shares[
            "the simplex"
            if solver_call and ".run" in name
            else "the adapter"
            if solver_call or "cobre_highs" in file
            else "the engine"
        ] += own
    return {place: seconds / sum(shares.values()) for place, seconds in shares.items()}


def traffic(case, iterations):
    """The bytes of a task, of its answer and of a cut, and the share of training that only the first worker does."""
    sizes, times, original = {}, {"tasks": 0.0, "pickling": 0.0}, Team.map

    def spy(team, tasks):
        began = time.perf_counter()
        answers = original(team, tasks)
        ran = time.perf_counter()
        for task, answer in zip(tasks, answers, strict=True):
            kind = type(getattr(task, "task", task)).__name__  # a task on coarse LPs wraps the usual one
            messages = pickle.dumps(task), pickle.dumps(answer)
            pickle.loads(messages[1])
            sizes.setdefault(kind, []).append([len(message) for message in messages])
        times["tasks"] += ran - began
        times["pickling"] += time.perf_counter() - ran
        return answers

    Team.map = spy
    try:
        with tempfile.TemporaryDirectory() as out:
            summary = cobre.run(case, out, iterations=iterations, scenarios=0, workers=1).summary
    finally:
        Team.map = original
    tasks = sum(map(len, sizes.values()))
    serial_s = summary["training_seconds"] - times["tasks"]
    return {
        "bytes": {kind: np.mean(pairs, axis=0).round().tolist() for kind, pairs in sizes.items()},
        "serial_share": serial_s / summary["training_seconds"],
        "serial_ms_a_task": 1000 * serial_s / tasks,
        "ms_a_task": 1000 * times["tasks"] / tasks,
    }


def _rivers(path, stages, plants):
    """Rivers of five plants, each with a bus and two thermals."""
    rng, rivers = np.random.default_rng(0), range(plants // 5)
    wave = 1 + 0.5 * np.cos(np.arange(stages) * np.pi / 6)
    case = {
        "horizon": {"start": "2027-01-01", "months": stages, "block_shares": [0.25, 0.5, 0.25]},
        "uncertainty": {"openings": 2},
        "run": {"forward_passes": 1},
        "penalties": {
            "deficit_segments": [{"cost": 5000}],
            "excess_cost": 1,
            "spillage_cost": 0.01,
            "turbined_cost": 0.05,
        }
        | {"storage_violation_below_cost": 2e7, "outflow_violation_below_cost": 900},
        "buses": [{"name": f"bus{r}", "load_mw": 420} for r in rivers],
        "thermals": [
            {"name": f"thermal{r}_{n}", "bus": f"bus{r}", "cost_per_mwh": 100 * n + r, "max_generation_mw": 120}
            for r in rivers
            for n in (1, 2)
        ],
        "hydros": [
            {"name": f"hydro{r}_{n}", "bus": f"bus{r}", "min_storage_hm3": 50, "max_storage_hm3": 500}
            | {
                "initial_storage_hm3": 200,
                "productivity_mw_per_m3s": rng.uniform(0.5, 1),
                "max_turbined_m3s": 60 * (n + 1),
            }
            | {"inflow_m3s": (30 * wave).tolist(), "inflow_std_m3s": 6, "min_outflow_m3s": 15 * (n + 1)}
            | ({"downstream": f"hydro{r}_{n + 1}"} if n < 4 else {})
            for r in rivers
            for n in range(5)
        ],
    }
    path.write_text(tomli_w.dumps(case))
    return path


def _cpu_s(work, repeats=7):
    times = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return min(times), result


def _steps(folder, stages, plants, scenarios):
    path = _rivers(folder / f"{stages}-{plants}-{scenarios}.toml", stages, plants)
    load_s, study = _cpu_s(lambda: cobre.load(path))
    read_s, _ = _cpu_s(lambda: read_case(path, loaded(study).host, Faults()))
    check_s, _ = _cpu_s(lambda: cobre.check(study))
    out = cobre.run(study, path.with_suffix(""), iterations=3, scenarios=0, workers=1).path
    simulate_s, _ = _cpu_s(lambda: cobre.simulate(study, out, scenarios=scenarios, workers=1, overwrite=True), 1)
    return np.array([read_s, check_s, load_s - read_s, simulate_s])


def growth():
    """CPU time at ten times the size, as a multiple of that at 12 stages, 20 plants and 100 scenarios."""
    with tempfile.TemporaryDirectory() as scratch:
        base = _steps(Path(scratch), 12, 20, 100)
        sizes = {"stages": (120, 20, 100), "plants": (12, 200, 100), "scenarios": (12, 20, 1000)}
        return {
            name: dict(
                zip(("read", "check", "build", "simulate"), (_steps(Path(scratch), *size) / base).tolist(), strict=True)
            )
            for name, size in sizes.items()
        }


def fits(raw_case, fitted_case):
    """Our fit of a case, against the reference's own fit of it as stored in `fitted_case`."""
    requests, original = [], fpha.fit_planes

    def spy(model, **options):
        requests.append((model, options, original(model, **options)))
        return requests[-1][2]

    fpha.fit_planes = spy
    try:
        load_s, study = _cpu_s(lambda: cobre.load(raw_case), 1)
    finally:
        fpha.fit_planes = original
    hydros = dict(zip(study.hydros.ids, study.hydros.records, strict=True))
    seasons = [stage["season_id"] for stage in json.loads((fitted_case / "stages.json").read_text())["stages"]]
    lags = pd.read_parquet(fitted_case / "scenarios/inflow_ar_coefficients.parquet").sort_values("lag")
    theirs = {key: rows.coefficient.to_numpy() for key, rows in lags.groupby(["hydro_id", "stage_id"])}
    same_order, gaps = [], []
    for number, hydro in hydros.items():
        for stage, season in enumerate(seasons):
            [row] = [row for row in hydro.inflow_model if row.stage is None and row.season == season]
            pair = [np.trim_zeros(np.array(c), "b") for c in (row.coefficients, theirs.get((number, stage), []))]
            same_order.append(len(pair[0]) == len(pair[1]))
            gaps.append(np.abs(np.subtract(*(np.pad(c, (0, 24 - len(c))) for c in pair))).max())
    planes = pd.read_parquet(fitted_case / "system/fpha_hyperplanes.parquet").query("stage_id == 0").groupby("hydro_id")
    errors = []
    for row, (model, options, fit) in zip(loaded(study).resolved.production.errors, requests, strict=True):
        given = planes.get_group(study.hydros.ids[study.hydros.names.index(row["hydro"])])
        limits = (options[key] for key in ("storage_range_hm3", "max_turbined_m3s", "max_generation_mw"))
        their_error_mw, _ = fpha.plane_error_mw(model, given[["gamma_0", "gamma_v", "gamma_q", "gamma_s"]], *limits)
        errors.append((fit.largest_error_mw, their_error_mw))
    errors = np.array(errors)
    return {
        "read_fit_and_build_cpu_s": load_s,
        "same_order": float(np.mean(same_order)),
        "largest_coefficient_gap": float(max(gaps)),
        "plants_with_planes": len(errors),
        "plants_worse_than_the_reference": int((errors[:, 0] > errors[:, 1] + 1e-6).sum()),
        "largest_error_mw_ours_and_theirs": errors.max(axis=0).tolist(),
    }
