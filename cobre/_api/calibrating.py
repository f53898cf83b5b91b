"""The lowest price at which a limit is broken in at most a given share of the scenarios."""

import os
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Literal

import tomli_w
from attrs import frozen

from cobre._api.calibration import caveats
from cobre._api.calibration.search import Bracket, Search
from cobre._api.calibration.target import Target
from cobre._api.calibration.trials import Trials
from cobre._api.loading import loaded
from cobre._api.sources import Source, StrPath
from cobre._case.fields import Ref
from cobre._case.toml_text import comment_lines
from cobre._errors import OutputError, UsageError
from cobre._files import refuse_to_replace, write_lines
from cobre._findings import Finding
from cobre._study.face import Study

_FEW_PATHS = 200


@frozen(kw_only=True)
class Calibration:
    """A price, and what a run at that price gives. Frequencies are shares of probability; intervals are at 95%.

    Attributes:
        status: "found"; "any-price" if even the lowest price tried meets the target, which is then `price`; or
            "out-of-reach" if none does. Then there is no price or cost, and `frequency` is the least that a run gave.
        price_too_low: The highest price that missed the target.
        unavoidable_frequency: The part of `frequency` in which some stage could not avoid the violation.
        own_price: The case's own price; None if it differs by entity, stage or outcome.
        extra_cost: The mean discounted cost other than this penalty, in $, less that under the case's own price.
        convergence: The status of the run that gave `frequency`.
        findings: What the rules find at `price`, or in the case as it is if there is none.
    """

    penalty: str
    entity: str | None
    unit: str
    at_most: float
    status: Literal["found", "any-price", "out-of-reach"]
    price: float | None
    price_too_low: float | None
    frequency: float
    frequency_interval: tuple[float, float]
    unavoidable_frequency: float
    scenarios: int
    own_price: float | None
    own_frequency: float
    extra_cost: float | None
    extra_cost_interval: tuple[float, float] | None
    convergence: str
    findings: tuple[Finding, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def calibrate(
    case: Study | Source,
    penalty: str,
    *,
    at_most: float,
    confirm: bool = False,
    out: StrPath | None = None,
    solver: str | None = None,
    method: Literal["sddp", "extensive"] | None = None,
    rules: StrPath | None = None,
    iterations: int | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **entity: Ref | None,
) -> Calibration:
    """Find the lowest price of a penalty, within 5%, at which at most a share of the scenarios break its limit.

    Name one entity by its kind, as in `hydro="upper"`, or none for all. `out` is a file for an overlay with the price;
    it is not written if the target is out of reach. With `confirm`, the price is one at which `run` meets the target
    too, which takes longer on a large tree. The other arguments are those of `run`.
    """
    if isinstance(at_most, bool) or not isinstance(at_most, Real) or not 0 <= at_most <= 1:
        raise UsageError(f"--at-most {at_most!r}: a share of the scenarios lies from 0 to 1; for 5%, give 0.05")
    study = loaded(case).study
    if (study.case.run.scenarios if scenarios is None else scenarios) == 0:
        raise UsageError("calibrate counts violations in a simulation; ask for 1 or more with --scenarios")
    target = Target.of(study, penalty, entity)
    if out is not None:
        spare_the_inputs(out, [study.case.file_of(""), *study.case.files.values()])
        refuse_to_replace(Path(out), overwrite)

    flags = {"solver": solver, "method": method, "rules": rules, "iterations": iterations}
    trials = Trials(
        target, flags | {"scenarios": scenarios or _all_if_few(study), "seed": seed, "workers": workers}, progress
    )
    search = Search(trials, float(at_most), confirm, *target.price_range(trials.own.model))
    found = _answer(target, search, search.bracket())
    if out is not None and found.price is not None:
        write_lines(Path(out), [*_comments(found), tomli_w.dumps(target.overlay(found.price)).rstrip()])
    return found


def _all_if_few(study: Study) -> Literal["all"] | None:
    """A sample would only blur the frequency on a tree with so few paths."""
    parts = loaded(study)
    if study.case.run.scenarios is not None or not parts.process.simulation.in_sample:
        return None
    model = parts.model(study.case.run.seed)
    return "all" if not model.endless and 1 < model.path_count <= _FEW_PATHS else None


def spare_the_inputs(out: StrPath | None, inputs: Iterable[StrPath]) -> None:
    """Checked before the search, which may be long."""
    if out is None:
        return
    if os.path.isdir(out):  # noqa: PTH112 (it never raises)
        raise OutputError(f"{out}: is a folder; give --out a file, such as price.toml")
    if os.path.realpath(out) in map(os.path.realpath, inputs):
        raise OutputError(f"{out}: is read as part of this case, and would be lost; choose another --out")


def _answer(target: Target, search: Search, bracket: Bracket) -> Calibration:
    own, (too_low, last) = search.trials.own, bracket
    reached = search.meets(last)
    best = last if reached or last.frequency <= own.frequency else own
    extra_costs = last.other_costs - own.other_costs  # scenario by scenario, so that the luck of the draw cancels
    warnings = list(caveats.warnings(target, own, bracket))
    if not reached and own.draws.interval_of_share(best.frequency)[0] <= search.at_most:
        warnings.append("the target lies within the sample's interval, so it may be in reach; ask for more --scenarios")
    return Calibration(
        penalty=target.penalty.name,
        entity=target.label,
        unit=target.unit,
        at_most=search.at_most,
        status="out-of-reach" if not reached else "found" if too_low else "any-price",
        price=last.price if reached else None,
        price_too_low=too_low.price if too_low else None,
        frequency=best.frequency,
        frequency_interval=own.draws.interval_of_share(best.frequency),
        unavoidable_frequency=best.forced_frequency,
        scenarios=len(extra_costs),
        own_price=None if search.trials.own_price_varies else own.price,
        own_frequency=own.frequency,
        extra_cost=own.draws.mean(extra_costs) if reached else None,
        extra_cost_interval=own.draws.interval_of_mean(extra_costs) if reached else None,
        convergence=best.summary["convergence"]["status"],
        findings=last.findings if reached else own.findings,
        warnings=tuple(warnings),
        notes=tuple(caveats.notes(own, best)),
    )


def _comments(found: Calibration) -> list[str]:
    where = "" if found.entity is None else f" at {found.entity!r}"
    texts = [
        f"Written by `cobre calibrate`, for {found.penalty}{where} to be paid in at most "
        f"{100 * found.at_most:.6g}% of scenarios.",
        f"At {found.price:g} {found.unit} it was {100 * found.frequency:.3g}%, over {found.scenarios} scenario(s). "
        f"Convergence: {found.convergence}.",
        *(f"Warning: {warning}" for warning in found.warnings),
        "Give this file last, after any overlays that the search was run with.",
    ]
    return [line for text in texts for line in comment_lines(text)]
