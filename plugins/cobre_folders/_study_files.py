"""The shapes of the JSON files that describe a Cobre study: its settings, stages, noise and constraints."""

from collections.abc import Mapping
from datetime import date
from typing import Any, Literal

from attrs import frozen

from cobre.reading import number, variant

Tuning = Mapping[str, Any] | None
"""A section that only tunes the reference's own solver or exports."""


@frozen(kw_only=True)
class Scheme:
    scheme: Literal["in_sample", "out_of_sample", "external", "historical"] = "in_sample"


@frozen(kw_only=True)
class Openings:
    source: Literal["generated", "file"] = "generated"


@frozen(kw_only=True)
class YearRange:
    from_: int = number(least=1, most=9000)
    to: int = number(least=1, most=9000)


@frozen(kw_only=True)
class ScenarioSource:
    seed: int | None = None
    inflow: Scheme = Scheme()
    load: Scheme = Scheme()
    ncs: Scheme = Scheme()
    openings: Openings = Openings()
    historical_years: Any = None


@frozen(kw_only=True)
class Selection:
    method: Literal["sampled", "enumerated"]
    forward_passes: int = variant("method", "sampled", default=1, least=1, most=100_000)


@frozen(kw_only=True)
class SimulationSelection:
    method: Literal["sampled", "enumerated"]
    num_scenarios: int = variant("method", "sampled", default=2000, least=0, most=10_000_000)


@frozen(kw_only=True)
class StoppingRule:
    type: Literal["iteration_limit", "time_limit", "bound_stalling", "gap"]
    limit: int | None = variant("type", "iteration_limit", least=1)
    seconds: float | None = variant("type", "time_limit", above=0.0)
    iterations: int | None = variant("type", "bound_stalling", least=1)
    tolerance: float | None = variant("type", "bound_stalling", "gap", needed=False, least=0.0)
    relative_tolerance: float | None = variant("type", "gap", needed=False, least=0.0)


@frozen(kw_only=True)
class Training:
    selection: Selection
    stopping_rules: tuple[StoppingRule, ...]
    stopping_mode: Literal["any", "all"] = "any"
    enabled: bool = True
    tree_seed: int = 42
    scenario_source: ScenarioSource = ScenarioSource()
    cut_selection: Tuning = None
    parallelism: Tuning = None
    solver: Tuning = None


@frozen(kw_only=True)
class Simulation:
    enabled: bool = False
    selection: SimulationSelection = SimulationSelection(method="sampled")
    scenario_source: ScenarioSource | None = None
    io_channel_capacity: int | None = None
    cut_set: Literal["active", "all"] | None = None
    solver: Tuning = None


@frozen(kw_only=True)
class NonNegativity:
    method: Literal["none", "truncation", "penalty", "truncation_with_penalty"] | None = None


@frozen(kw_only=True)
class Modeling:
    inflow_non_negativity: NonNegativity = NonNegativity()
    cost_scale_factor: float | None = None


@frozen(kw_only=True)
class Estimation:
    max_order: int = number(6, most=24)
    order_selection: Literal["pacf", "pacf_annual"] = "pacf"
    min_observations_per_season: int = number(30)
    max_coefficient_magnitude: float | None = number(None, above=0.0)


@frozen(kw_only=True)
class Boundary:
    path: str
    strict: bool = False


@frozen(kw_only=True)
class Policy:
    mode: Literal["fresh", "warm_start", "resume"] = "fresh"
    boundary: Boundary | None = None
    checkpointing: Tuning = None
    path: str | None = None


@frozen(kw_only=True)
class Config:
    training: Training
    simulation: Simulation = Simulation()
    modeling: Modeling = Modeling()
    estimation: Estimation = Estimation()
    policy: Policy = Policy()
    exports: Tuning = None
    upper_bound_evaluation: Tuning = None


@frozen(kw_only=True)
class Block:
    id: int
    name: str = ""
    hours: float = number(above=0.0)


@frozen(kw_only=True)
class Cvar:
    alpha: float = number(above=0.0, most=1.0)
    lambda_: float = number(most=1.0)


@frozen(kw_only=True)
class RiskMeasure:
    cvar: Cvar


@frozen(kw_only=True)
class StateVariables:
    storage: bool = True
    inflow_lags: bool = True


@frozen(kw_only=True)
class PastStage:
    id: int
    start_date: date
    end_date: date
    season_id: int | None = number(None)


@frozen(kw_only=True)
class Stage(PastStage):
    blocks: tuple[Block, ...]
    num_openings: int = number(1, least=1)
    annual_discount_rate_override: float | None = number(None)
    block_mode: Literal["parallel", "chronological"] = "parallel"
    risk_measure: Any = "expectation"
    sampling_method: Literal["saa", "lhs", "qmc_sobol", "qmc_halton", "selective", "historical_residuals"] = "saa"
    state_variables: StateVariables = StateVariables()


@frozen(kw_only=True)
class Transition:
    source_id: int
    target_id: int
    probability: float = number(most=1.000001)
    annual_discount_rate_override: float | None = number(None)


@frozen(kw_only=True)
class GraphNode:
    id: int
    stage_id: int
    scenario_id: int | None = None
    label: str | None = None


@frozen(kw_only=True)
class PolicyGraph:
    type: Literal["finite_horizon", "cyclic"]
    annual_discount_rate: float = number()
    transitions: tuple[Transition, ...] = ()
    nodes: tuple[GraphNode, ...] = ()


@frozen(kw_only=True)
class Season:
    id: int = number(most=10_000)
    label: str = ""
    month_start: int = number(least=1, most=12)
    day_start: int = number(1, least=1, most=31)
    month_end: int | None = number(None, least=1, most=12)
    day_end: int = number(31, least=1, most=31)


@frozen(kw_only=True)
class Seasons:
    cycle_type: Literal["monthly", "weekly", "custom"]
    seasons: tuple[Season, ...]


@frozen(kw_only=True)
class Stages:
    policy_graph: PolicyGraph
    stages: tuple[Stage, ...]
    pre_study_stages: tuple[PastStage, ...] = ()
    season_definitions: Seasons = Seasons(cycle_type="custom", seasons=())


@frozen(kw_only=True)
class PostStudyStage:
    start_date: date
    duration_hours: float = number(above=0.0, most=1e6)


@frozen(kw_only=True)
class PostStudyBounds:
    thermal_id: int
    post_study_stage_index: int = number()
    cost_per_mwh: float
    min_mw: float = number()
    max_mw: float = number()


@frozen(kw_only=True)
class PostStudy:
    stages: tuple[PostStudyStage, ...]
    thermal_bounds: tuple[PostStudyBounds, ...] = ()


@frozen(kw_only=True)
class BlockFactor:
    block_id: int
    factor: float = number()


@frozen(kw_only=True)
class Factors:
    stage_id: int
    block_factors: tuple[BlockFactor, ...]


@frozen(kw_only=True)
class LoadFactors(Factors):
    bus_id: int


@frozen(kw_only=True)
class SourceFactors(Factors):
    ncs_id: int


@frozen(kw_only=True)
class Member:
    id: int
    type: Literal["inflow", "load", "ncs"]


@frozen(kw_only=True)
class CorrelationGroup:
    name: str = ""
    entities: tuple[Member, ...]
    matrix: tuple[tuple[float, ...], ...] = number(least=-1.000001, most=1.000001)


@frozen(kw_only=True)
class Profile:
    correlation_groups: tuple[CorrelationGroup, ...]


@frozen(kw_only=True)
class Scheduled:
    stage_id: int
    profile_name: str


@frozen(kw_only=True)
class Correlations:
    method: Literal["spectral"] = "spectral"
    profiles: Mapping[str, Profile]
    schedule: tuple[Scheduled, ...] = ()


@frozen(kw_only=True)
class Slack:
    enabled: bool
    penalty: float | None = None
    penalty_basis: Literal["per_hour", "per_unit"] | None = None


@frozen(kw_only=True)
class NamedExpression:
    name: str
    expression: str
    description: str = ""


@frozen(kw_only=True)
class Constraint(NamedExpression):
    id: int
    slack: Slack


@frozen(kw_only=True)
class Constraints:
    constraints: tuple[Constraint, ...]
    expressions: tuple[NamedExpression, ...] = ()


@frozen(kw_only=True)
class Computed:
    tag: str
    hydro_id: int


@frozen(kw_only=True)
class Parameter:
    id: int
    name: str
    kind: Literal["constant", "per_stage", "seasonal", "computed", "per_stage_block", "expression"]
    value: float | None = variant("kind", "constant")
    values: tuple[tuple[float, ...], ...] = variant("kind", "per_stage", "seasonal", default=())
    block_values: tuple[tuple[float, ...], ...] = variant("kind", "per_stage_block", default=())
    computed_spec: Computed | None = variant("kind", "computed")
    expression: str | None = variant("kind", "expression")
