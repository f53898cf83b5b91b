"""Runs Cobre penalties and the reference solver side by side. Every comparison is a ratio from this one run.

Usage: make bench [BENCH="--cases DIR PART ..."]. With every part, it takes about 90 minutes on two idle cores.
"""

import argparse
import json
import statistics
import tempfile
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import inside
from many_cuts import many_cuts
from measure import BIN, REFERENCES, ours, reference_python, released_command, theirs, timed
from policy_cost import our_costs, paired, their_costs

ROOT = Path(__file__).resolve().parents[2]
RELEASE = "9c25bb6"
SEEDS = (42, 1, 2)


def _side_by_side(us, them):
    return {
        "against": REFERENCES.get(them.module, RELEASE),
        "cpu_s": [us.cpu_s, them.cpu_s],
        "cpu_ratio": us.cpu_s / them.cpu_s,
        "bound": [us.bound, them.bound],
        "bound_ratio": us.bound / them.bound,
        "peak_mb": [us.peak_mb, them.peak_mb],
    }


def _overlay(name, text):
    path = ROOT / ".bench" / name
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


def _ratios(turns):
    return [us.cpu_s / them.cpu_s for us, them in turns]


def _median(turns):
    return sorted(turns, key=lambda turn: turn[0].cpu_s / turn[1].cpu_s)[len(turns) // 2]


def large(cases, reference):
    """sin2023-race, 3 iterations, one worker, on each solver."""
    case = cases / "real/sin2023-race"
    them = theirs(reference, case, 3)
    return {solver: _side_by_side(ours(case, 3, solver=solver), them) for solver in ("highs", "ortools")}


def small(cases, reference):
    """4ree-tree, 100 iterations, one worker: the median of three turns on HiGHS, and one on OR-Tools."""
    case = cases / "upstream/4ree-tree"
    turns = [(ours(case, 100), theirs(reference, case, 100)) for _ in range(3)]
    us, them = _median(turns)
    return {
        "highs": _side_by_side(us, them),
        "highs_cpu_ratios": _ratios(turns),
        "ortools": _side_by_side(ours(case, 100, solver="ortools"), them),
    }


def to_bound(cases, reference):
    """sin2023-race: CPU time to the reference's tenth bound, and what the two policies then cost on the 40 series."""
    rows = {f"seed {seed}": _race(cases / "real/sin2023-race", reference, seed) for seed in SEEDS}
    return {"median_ratio": statistics.median(row["cpu_ratio"] for row in rows.values())} | rows


def _race(case, reference, seed):
    with tempfile.TemporaryDirectory() as scratch:
        them, scout = theirs(reference, case, 10, seed, keep=scratch), ours(case, 15, seed)
        scout = scout if scout.bound >= them.bound else ours(case, 60, seed)
        needed = next((n for n, (_, bound) in enumerate(scout.trace, 1) if bound >= them.bound), None)
        if needed is None:
            return {"cpu_ratio": float("inf")}
        us = ours(case, needed, seed, keep=Path(scratch, "ours"))
        costs = (
            our_costs(case, Path(scratch, "ours")),
            their_costs(reference, them.module, case, Path(scratch, them.module)),
        )
    return _side_by_side(us, them) | {"iterations": needed, "policy_cost": paired(*costs)}


def weekly(cases, reference):
    """decomp2023, until its own rule on the gap stops it: the median of three turns. Then its twin for 0.19."""
    rows = {}
    for name, count in (("decomp2023", 3), ("decomp2023-v19", 1)):
        case = cases / "real" / name
        turns = [(ours(case, 500), theirs(reference, case, 0)) for _ in range(count)]
        us, them = _median(turns)
        rows[name] = _side_by_side(us, them) | {
            "iterations": [len(us.trace), len(them.trace)],
            "cpu_ratios": _ratios(turns),
        }
    return rows


def full_size(cases, _):
    """sin2023 with 20 openings and a time limit of 240 s, one worker: 200 passes an iteration against 2.

    The two run at the same time, so that their seconds are worth the same.
    """
    case, counts = cases / "real/sin2023", (200, 2)
    overlay = _overlay("openings.toml", "[uncertainty]\nopenings = 20\n")
    flags = ["--with", overlay, "--time-limit", 240, "--forward-passes"]
    with ThreadPoolExecutor() as side_by_side:
        runs = list(side_by_side.map(lambda passes: ours(case, 1000, 42, *flags, passes), counts))
    return {
        f"{passes} passes": {"wall_s": run.wall_s, "peak_mb": run.peak_mb, "bound": run.bound}
        for passes, run in zip(counts, runs, strict=True)
    }


def parallel(cases, _):
    """sin2023-race, 10 iterations: two workers and two MPI ranks against one worker, by the wall clock."""
    case, overlay = cases / "real/sin2023-race", _overlay("exact.toml", "[run]\ncoarse_start = false\n")
    return {"as it is": _speed_ups(case), "no coarse start": _speed_ups(case, "--with", overlay)}


def _speed_ups(case, *flags):
    one = ours(case, 10, 42, *flags)
    others = {"two_workers": ours(case, 10, 42, *flags, workers=2), "two_ranks": ours(case, 10, 42, *flags, ranks=2)}
    return {"one_worker_wall_s": one.wall_s, "of_which_training_s": one.trace[-1][0]} | {
        name: {
            "wall_s": run.wall_s,
            "speed_up": one.wall_s / run.wall_s,
            "training_speed_up": one.trace[-1][0] / run.trace[-1][0],
            "same_bound": run.bound == one.bound,
        }
        for name, run in others.items()
    }


def release(cases, _):
    """sin2023-race, 10 iterations and its 40 series, one worker: this checkout against the last release, in turns."""
    case, before = cases / "real/sin2023-race", released_command(ROOT / ".bench/release", RELEASE)
    turns = [(ours(case, 10, scenarios=40), ours(case, 10, scenarios=40, cobre=before)) for _ in range(3)]
    return _side_by_side(*_median(turns)) | {"cpu_ratios": _ratios(turns)}


def for_each(cases, _):
    """`check` of sin2023-race with a constraint for each hydro, against the same without: the median of seven turns."""
    check = [BIN / "cobre", "check", cases / "real/sin2023-race"]
    overlay = _overlay(
        "for-each.toml",
        '[[constraints]]\nname = "reserve"\nfor_each = "hydro"\npenalty = 50000\npenalty_basis = "per_unit"\n'
        'expression = "hydro_storage(hydro) >= 0.2 * max_storage_hm3(hydro)"\n',
    )
    ratios = [timed([*check, "--with", overlay])[0] / timed(check)[0] for _ in range(7)]
    return {"cpu_ratio": statistics.median(ratios), "cpu_ratios": ratios}


def calibrate(*_):
    """`calibrate` of the river's minimum outflow against one training, at three shares: the median of three turns."""
    river, cobre, rows = ROOT / "cobre/_examples/river", BIN / "cobre", {}
    for share in (0.1, 0.05, 0.02):
        search = [cobre, "calibrate", river, "outflow_violation_below_cost", "--at-most", share, "--workers", 1]
        ratios = [timed(search)[0] / ours(river, 30, seed=7, scenarios=0).cpu_s for _ in range(3)]
        rows[f"at most {share}"] = {"cpu_ratio": statistics.median(ratios), "cpu_ratios": ratios}
    return rows


def memory(cases, _):
    """Peak memory and time of checking and running the real system, and of simulating ten times the scenarios."""
    year, decade, river = cases / "real/sin2023-12", cases / "real/sin2023", ROOT / "cobre/_examples/river"
    runs = {
        "sin2023-12, 3 iterations, 20 scenarios": ours(year, 3, scenarios=20),
        "sin2023, 2 iterations, 4 scenarios": ours(decade, 2, scenarios=4),
        "river, 500 scenarios": ours(river, 5, scenarios=500),
        "river, 5000 scenarios": ours(river, 5, scenarios=5000),
    }
    cpu_s, _, peak_mb, _ = timed([BIN / "cobre", "check", year])
    figures = {name: {"cpu_s": run.cpu_s, "peak_mb": run.peak_mb, "bound": run.bound} for name, run in runs.items()}
    return figures | {"check sin2023-12": {"cpu_s": cpu_s, "peak_mb": peak_mb}}


def large_policy(cases, _):
    """sin2023 with 400,000 made-up cuts: the peak memory of a worker, and the last saves against the first."""
    return many_cuts(cases / "real/sin2023", 400_000)


def levelling(cases, _):
    """4ree-tree: seconds an iteration, by hundreds, as the cuts pile up."""
    seconds = [0, *(at for at, _ in ours(cases / "upstream/4ree-tree", 400).trace[99::100])]
    return [(later - earlier) / 100 for earlier, later in pairwise(seconds)]


def profile(cases, _):
    """Where our time goes, and what workers send each other."""
    return {
        "sin2023-race": inside.time_shares(cases / "real/sin2023-race", 6),
        "4ree-tree": inside.time_shares(cases / "upstream/4ree-tree", 50),
        "traffic": inside.traffic(cases / "real/sin2023-race", 6),
    }


def growth(*_):
    """Ten times the stages, the plants and the scenarios."""
    return inside.growth()


def fits(cases, _):
    """Our fit of sin2023 against the reference's."""
    return inside.fits(cases / "real/sin2023", cases / "real/sin2023-12")


PARTS = {
    part.__name__: part
    for part in (
        release,
        for_each,
        calibrate,
        small,
        parallel,
        large,
        weekly,
        full_size,
        to_bound,
        memory,
        large_policy,
        levelling,
        profile,
        growth,
        fits,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--cases", type=Path, default=ROOT.parent / "shared/cases", help="holds real/ and upstream/")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - PARTS.keys():
        parser.error(f"no such part: {', '.join(unknown)}")
    if not (arguments.cases / "real").is_dir():
        parser.error(f"{arguments.cases} holds no real/ folder; name the cases with --cases")
    needs_reference = not arguments.parts or {"small", "large", "weekly", "to_bound"} & set(arguments.parts)
    reference, results = reference_python(ROOT / ".bench/reference") if needs_reference else None, {}
    for name in arguments.parts or PARTS:
        results[name] = PARTS[name](arguments.cases, reference)
        rounded = json.loads(json.dumps(results[name]), parse_float=lambda text: float(f"{float(text):.5g}"))
        print(f"## {name}: {PARTS[name].__doc__}")
        for key, value in rounded.items() if isinstance(rounded, dict) else [("", rounded)]:
            print(f"   {key} {json.dumps(value)}", flush=True)
        (ROOT / ".bench/results.json").write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
