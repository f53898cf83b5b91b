"""config.json and stages.json, as the settings and the horizon of a case."""

from datetime import datetime, time, timedelta
from typing import Any, Literal

from cobre import CaseError
from cobre.reading import (
    BLOCKS,
    STAGES,
    Fit,
    Horizon,
    LaterStage,
    Period,
    PerStage,
    Run,
    Sampling,
    Season,
    Stop,
    Uncertainty,
    structure,
)
from cobre_folders import _study_files as raw
from cobre_folders._folder import CONFIG, Folder
from cobre_folders._graph import STAGE_FILE, repeat_from
from cobre_folders._version import NEW

AFTER_STUDY = "post_study_stages.json"
_TUNING = (
    "exports",
    "upper_bound_evaluation",
    "modeling.cost_scale_factor",
    "policy.checkpointing",
    "policy.path",
    "simulation.cut_set",
    "simulation.io_channel_capacity",
    "simulation.solver",
    "training.cut_selection",
    "training.parallelism",
    "training.solver",
)
_SAMPLING: dict[str, Literal["random", "latin_hypercube", "sobol", "halton"]] = {
    "saa": "random",
    "lhs": "latin_hypercube",
    "qmc_sobol": "sobol",
    "qmc_halton": "halton",
}


def read_horizon(folder: Folder) -> dict[str, Any]:
    document = folder.json(STAGE_FILE, raw.Stages)
    stages, place = sorted(document.stages, key=lambda stage: stage.id), folder.place(STAGE_FILE)
    STAGES.check(len(stages), place)
    ids = [stage.id for stage in (*stages, *document.pre_study_stages)]
    if not stages or len(set(ids)) < len(ids):
        raise CaseError(f"{place}: stages: give at least one stage, and each its own id")
    for stage in stages:
        if not stage.blocks or sorted(block.id for block in stage.blocks) != list(range(len(stage.blocks))):
            raise CaseError(f"{place}: stage {stage.id}: give at least one block, with ids that count from 0")
        BLOCKS.check(len(stage.blocks), f"{place}: stage {stage.id}")
        if not (stage.state_variables.storage and stage.state_variables.inflow_lags):
            folder.unused.append("stages[].state_variables (cuts always hold every state)")
    if [stage.id for stage in stages] != list(range(len(stages))):
        folder.note(f"{place}: stages are numbered from 0 here, so the one with id {stages[0].id} is stage 0")
    folder.set_stages(stages, sorted(document.pre_study_stages, key=lambda stage: stage.id))
    folder.graph = document.policy_graph
    folder.cycle = document.season_definitions.cycle_type if document.season_definitions.seasons else None
    horizon = Horizon(
        annual_discount_rate=_compact(_discount_rates(folder)), repeat_from=repeat_from(folder, folder.graph)
    )
    weekly = document.season_definitions.cycle_type == "weekly"
    risks = [_risk(stage, place) for stage in stages]
    risks = [risks[0], *risks[:-1]]  # Cobre weighs a stage's openings by the measure of the stage before
    return {
        "stages": tuple(
            Period(
                start=stage.start_date,
                end=stage.end_date,
                block_hours=tuple(block.hours for block in sorted(stage.blocks, key=lambda block: block.id)),
                season=stage.season_id,
                chronological=stage.block_mode == "chronological" or None,
            )
            for stage in stages
        ),
        "seasons": tuple(
            Season(id=s.id, week=min(s.id + 1, 52))
            if weekly
            else Season(id=s.id, month=s.month_start, day=s.day_start, last_month=s.month_end, last_day=s.day_end)
            for s in document.season_definitions.seasons
        ),
        "horizon": horizon,
        "risk": {"cvar_alpha": _compact([r.alpha for r in risks]), "cvar_weight": _compact([r.lambda_ for r in risks])},
    }


def _compact(values: list[float]) -> PerStage:
    return values[0] if len(set(values)) == 1 else tuple(values)


def _risk(stage: raw.Stage, place: str) -> raw.Cvar:
    if isinstance(stage.risk_measure, str) and stage.risk_measure.lower() == "expectation":
        return raw.Cvar(alpha=1.0, lambda_=0.0)
    return structure(stage.risk_measure, raw.RiskMeasure, place, f"stage {stage.id}.risk_measure").cvar


def read_later_stages(folder: Folder) -> raw.PostStudy:
    """Each ends where the next starts, and the last after its hours."""
    if not folder.has(AFTER_STUDY):
        return raw.PostStudy(stages=())
    document = folder.json(AFTER_STUDY, raw.PostStudy)
    starts = [stage.start_date for stage in document.stages]
    ends = starts[1:] + [
        datetime.combine(stage.start_date, time()) + timedelta(hours=stage.duration_hours)
        for stage in document.stages[-1:]
    ]
    folder.later_stages = tuple(
        LaterStage(
            start=stage.start_date,
            end=end,
            hours=stage.duration_hours,
            annual_discount_rate=folder.graph.annual_discount_rate,
        )
        for stage, end in zip(document.stages, ends, strict=True)
    )
    return document


def _discount_rates(folder: Folder) -> list[float]:
    graph = folder.graph
    on_edges = {t.source_id: t.annual_discount_rate_override for t in graph.transitions if not graph.nodes}
    choices = ((s.annual_discount_rate_override, on_edges.get(s.id), graph.annual_discount_rate) for s in folder.stages)
    return [next(rate for rate in rates if rate is not None) for rates in choices]


def read_settings(folder: Folder, config: raw.Config) -> dict[str, Any]:
    for key in _TUNING:
        section, _, name = key.rpartition(".")
        if getattr(getattr(config, section) if section else config, name) is not None:
            folder.unused.append(key)
    if config.policy.mode != "fresh":
        folder.refuse(CONFIG, f"a stored Cobre policy, policy.mode {config.policy.mode}")
    stored = [
        base / (config.policy.path or "policy") / "manifest.bin" for base in (folder.root / "output", folder.root)
    ]
    if not config.training.enabled and any(path.is_file() for path in stored):
        folder.refuse(CONFIG, "a stored Cobre policy, training.enabled false")
    elif not config.training.enabled:
        folder.note(
            f"{folder.place(CONFIG)}: training.enabled is false, but the folder stores no policy, so one is trained"
        )
    if (source := config.simulation.scenario_source) and source.openings.source == "file":
        folder.unused.append("simulation.scenario_source.openings (training's tree serves both)")
    methods = {stage.sampling_method for stage in folder.stages} or {"saa"}
    if config.training.scenario_source.openings.source == "file":
        methods = {"saa"}
    elif len(methods) > 1 or methods == {"selective"}:
        folder.refuse(STAGE_FILE, f"sampling_method {' with '.join(sorted(methods))}")
    estimation = config.estimation
    method: Any = config.modeling.inflow_non_negativity.method
    if folder.version == NEW and method in (None, "truncation_with_penalty"):
        method = "capped_penalty"
    return {
        "run": _run(folder, config),
        "uncertainty": Uncertainty(
            openings=_compact([float(stage.num_openings) for stage in folder.stages]),
            sampling=_SAMPLING.get(min(methods), "random"),
            inflow_non_negativity=method or "penalty",
            truncate_lags=not (folder.version == NEW and method == "truncation"),
            unobserved_lags="zero",
            fit=Fit(
                max_order=estimation.max_order,
                annual=estimation.order_selection == "pacf_annual",
                min_observations=estimation.min_observations_per_season,
                max_coefficient=estimation.max_coefficient_magnitude,
            ),
        ),
    }


def _run(folder: Folder, config: raw.Config) -> Run:
    training, simulation = config.training, config.simulation
    place = f"{folder.place(CONFIG)}: training.stopping_rules"
    limits = [rule.limit for rule in training.stopping_rules if rule.type == "iteration_limit" and rule.limit]
    others = {rule.type: rule for rule in training.stopping_rules if rule.type != "iteration_limit"}
    if not limits:
        folder.faults.lack(place, 'has no iteration limit; add {"type": "iteration_limit", "limit": 100}')
    if len(others) + len(limits) < len(training.stopping_rules):
        folder.faults.add(place, "gives a type of rule twice; keep one")
    absent = raw.StoppingRule(type="gap")
    stall, gap, clock = (others.get(kind, absent) for kind in ("bound_stalling", "gap", "time_limit"))
    if gap is not absent and gap.tolerance is None and gap.relative_tolerance is None:
        folder.faults.lack(place, "the gap rule has no tolerance; give tolerance, relative_tolerance or both")
    if stall is not absent and stall.tolerance is None:
        folder.faults.lack(place, "the bound_stalling rule has no tolerance; give one")
    # A deterministic deck that only simulates names its one year under the simulation alone.
    only_replays = not training.enabled and folder.stages[0].sampling_method == "historical_residuals"
    trained_on = simulation.scenario_source if only_replays and simulation.scenario_source else training.scenario_source
    return Run(
        iterations=(max if training.stopping_mode == "all" else min)(limits, default=1),
        forward_passes=training.selection.forward_passes if training.selection.method == "sampled" else "all",
        scenarios=0
        if not simulation.enabled
        else "all"
        if simulation.selection.method == "enumerated"
        else simulation.selection.num_scenarios,
        seed=abs(training.tree_seed),
        stop=Stop(
            stall_iterations=stall.iterations,
            stall_tolerance=Stop().stall_tolerance if stall.tolerance is None else stall.tolerance,
            gap=gap.tolerance,
            relative_gap=None if gap.relative_tolerance is None else gap.relative_tolerance / 100,
            seconds=clock.seconds,
            when=training.stopping_mode,
        ),
        training=_sampling(folder, trained_on),
        simulation=_sampling(folder, simulation.scenario_source or training.scenario_source),
    )


def _sampling(folder: Folder, source: raw.ScenarioSource) -> Sampling:
    for name, scheme in (("load", source.load.scheme), ("ncs", source.ncs.scheme)):
        if scheme == "historical":
            folder.refuse(CONFIG, f"{scheme} {name} scenarios")
    years, at = source.historical_years, (folder.place(CONFIG), "scenario_source.historical_years")
    if isinstance(years, dict):
        span = structure(years, raw.YearRange, *at)
        years = range(span.from_, span.to + 1)
    elif years is not None:
        years = structure(years, tuple[int, ...], *at)
    if years is not None and not (years and min(years) >= 1 and max(years) <= 9000):
        folder.faults.add(
            ": ".join(at), "names no year, or one out of range; give years from 1 to 9000, in rising order"
        )
        years = None
    return Sampling(
        inflow="given" if source.inflow.scheme == "external" else source.inflow.scheme,
        load="out_of_sample" if source.load.scheme == "out_of_sample" else "in_sample",
        sources="out_of_sample" if source.ncs.scheme == "out_of_sample" else "in_sample",
        years=None if years is None else tuple(years),
        seed=None if source.seed is None else abs(source.seed),
    )
