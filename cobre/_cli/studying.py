"""The commands that study one price or one violation."""

from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from cobre._cli import options as o
from cobre._cli import printing
from cobre._cli.printing import reporting
from cobre._errors import UsageError


def sweep(
    context: Context,
    case: o.CaseAmongFlags,
    penalty: o.PenaltyName,
    values: Annotated[list[str], Option(metavar="PRICE...", help="The prices to try, parted by spaces or commas.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="Write sweep.json here, for `cobre report`.")] = None,
    solver: o.Solver = None,
    method: o.Method = None,
    rules: o.Rules = None,
    iterations: o.Iterations = None,
    scenarios: o.Scenarios = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    overwrite: o.Overwrite = False,
    overlays: o.Overlays = None,
    plugins: o.Plugins = None,
    reader: o.Reader = None,
    output: o.Output = o.Format.TEXT,
) -> None:
    """Retrain at several prices of one penalty, and tabulate real cost against violation."""
    with reporting(output):
        from cobre._api import sweep as _sweep

        entity, words = o.entity_flags([case, penalty, *context.args])
        if len(words) < 2:
            raise UsageError("give one CASE and one PENALTY")
        case, penalty, *more_values = words
        prices = o.amounts("--values", [*values, *more_values], "1e4 250000")
        settings = {"solver": solver, "method": method and method.value, "rules": rules, "iterations": iterations}
        study = o.load_case(Path(case), overlays, plugins, reader)
        o.require_kinds(entity, study.case.PLURALS)
        result = _sweep.sweep(
            study,
            penalty,
            prices,
            entity,
            out,
            overwrite,
            **settings,
            scenarios=scenarios,
            seed=seed,
            workers=workers,
            progress=True,
        )
        printing.emit(output, result, printing.sweep)


def calibrate(
    context: Context,
    case: o.CaseAmongFlags,
    penalty: o.PenaltyName,
    at_most: Annotated[float, Option(metavar="SHARE", help="The share of scenarios that may break the limit, 0 to 1.")],
    confirm: Annotated[bool, Option("--confirm", help="Go on until a new run meets the target too. Slower.")] = False,
    out: Annotated[Path | None, Option(metavar="FILE.toml", help="Write the price here, as an overlay.")] = None,
    solver: o.Solver = None,
    method: o.Method = None,
    rules: o.Rules = None,
    iterations: o.Iterations = None,
    scenarios: o.Scenarios = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    overwrite: o.Overwrite = False,
    overlays: o.Overlays = None,
    plugins: o.Plugins = None,
    reader: o.Reader = None,
    output: o.Output = o.Format.TEXT,
) -> None:
    """Find the lowest price at which a limit is broken in at most a share of the scenarios."""
    with reporting(output):
        from attrs import asdict

        from cobre._api import calibrating
        from cobre._cli.calibration import print_calibration

        entity, words = o.entity_flags([case, penalty, *context.args])
        if len(words) != 2:
            raise UsageError("give one CASE and one PENALTY")
        calibrating.spare_the_inputs(out, [*(overlays or ()), *(plugins or ()), *([rules] if rules else ())])
        study = o.load_case(Path(words[0]), overlays, plugins, reader)
        o.require_kinds(entity, study.case.PLURALS)
        settings: dict[str, Any] = {"solver": solver, "method": method and method.value, "rules": rules}
        settings |= {"iterations": iterations, "scenarios": scenarios, "seed": seed, "workers": workers, **entity}
        found = calibrating.calibrate(
            study, words[1], at_most=at_most, confirm=confirm, out=out, overwrite=overwrite, progress=True, **settings
        )
        printing.emit(output, asdict(found), lambda _: print_calibration(found, out))


def why(
    context: Context,
    case: o.CaseAmongFlags,
    results: Annotated[Path, Option(metavar="DIR", help="The --out folder of a run of this case.")],
    limit: Annotated[str, Option(metavar="NAME", help="A limit, as the violations table names it.")],
    stage: Annotated[int | None, Option(min=0, metavar="N", help="From 0. By default, where it costs most.")] = None,
    scenario: Annotated[int | None, Option(min=0, metavar="N", help="From 0. By default, the worst.")] = None,
    solver: o.Solver = None,
    rules: o.Rules = None,
    overlays: o.Overlays = None,
    plugins: o.Plugins = None,
    reader: o.Reader = None,
    output: o.Output = o.Format.TEXT,
) -> None:
    """Explain one violation: what caused it, and what would end it."""
    with reporting(output):
        from attrs import asdict

        from cobre._api.causes import asking

        entity, words = o.entity_flags([case, *context.args])
        if len(words) != 1:
            raise UsageError("give one CASE, and name the limit with --limit")
        study = o.load_case(Path(words[0]), overlays, plugins, reader)
        o.require_kinds(entity, study.case.PLURALS)
        found = asking.why(study, results, limit, stage=stage, scenario=scenario, solver=solver, rules=rules, **entity)
        printing.emit(output, asdict(found), lambda _: printing.lines(*found.sentences))
