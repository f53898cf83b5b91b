"""The case: a horizon, entities, prices and settings. Field names are the TOML keys."""

from collections.abc import Mapping
from datetime import date, datetime
from typing import Any, ClassVar, Literal, TypeAlias

from attrs import field, frozen

from cobre._case.branching import Change, Node, Outcome
from cobre._case.entities import Bus, Constraint, Hydro, Line, Parameter, Source, Thermal
from cobre._case.fields import Group, PerStage, Prices, Ref, frozen_prices, internal, number, signed
from cobre._case.moments import Moment, day_of, with_time
from cobre._findings import Severity
from cobre._types import Bools, Floats

CASE_FORMAT = 1
CASE_FILE = "case.toml"
CALENDAR = ("horizon", "stages", "seasons")
NOT_IN_OVERLAYS = ("name", "stages", "seasons")
HORIZON_IN_OVERLAYS = ("annual_discount_rate", "repeat_from", "future", "last_inflow_lag")

Scheme: TypeAlias = Literal["in_sample", "out_of_sample", "historical", "given"]
Method: TypeAlias = Literal["sddp", "extensive"]
Passes: TypeAlias = int | Literal["all"]


@frozen(kw_only=True)
class Horizon:
    """Calendar months, weeks, days or hours from `start`, unless the case lists `[[stages]]`; and what follows them."""

    start: Moment | None = None
    months: int | None = number(None, least=1)
    weeks: int | None = number(None, least=1)
    days: int | None = number(None, least=1)
    hours: int | None = number(None, least=1)
    block_shares: tuple[float, ...] | None = number(None, above=0.0)
    chronological: bool = False
    annual_discount_rate: PerStage = number(0.0)
    repeat_from: int | None = number(None)
    future: str | None = None
    last_inflow_lag: Literal["period", "stage"] = "period"
    past_stage_hours: tuple[float, ...] = number((), above=0.0)


@frozen(kw_only=True)
class Period:
    """A stage, from `start` up to but not including `end`. By default it is one block of the calendar's hours."""

    start: Moment
    end: Moment
    block_hours: tuple[float, ...] | None = number(None, above=0.0)
    season: int | None = number(None)
    chronological: bool | None = None

    def holds(self, moment: date) -> bool:
        """A date with no time of day is held by every stage that starts on it, too."""
        if not isinstance(moment, datetime) and day_of(self.start) == moment:
            return True
        return with_time(self.start) <= with_time(moment) < with_time(self.end)


@frozen(kw_only=True)
class LaterStage:
    """A stage after the study. It is not operated; it only receives power that was ordered, and water on its way."""

    start: Moment
    end: Moment
    hours: float | None = number(None, above=0.0)
    annual_discount_rate: float | None = number(None)


@frozen(kw_only=True, eq=False)
class FutureCuts:
    """Cuts on the cost after the last stage, made by another study.

    Attributes:
        columns: What each slope is by, as in `storage[lake]` or `inflow_lag_1[id:7]`.
        rows: For each cut, its intercept and then its slopes.
        after: For each cut, the node of the last stage after which it holds. "" stands for any.
        for_feasibility: The cuts that have 0 in the place of the cost.
        origin: Where they were read, for messages.
    """

    columns: tuple[str, ...]
    rows: Floats
    after: tuple[str, ...]
    for_feasibility: Bools
    origin: str


@frozen(kw_only=True)
class Season:
    """A part of the year with its own inflow statistics: an ISO week, or a span of days (by default a month)."""

    id: int = number(most=10_000)
    week: int | None = number(None, least=1, most=52)
    month: int = number(1, least=1, most=12)
    day: int = number(1, least=1, most=31)
    last_month: int | None = number(None, least=1, most=12)
    last_day: int = number(31, least=1, most=31)


MONTHS = tuple(Season(id=month, month=month + 1) for month in range(12))


@frozen(kw_only=True)
class Fit:
    """How to fit a PAR model to `inflow_history`."""

    max_order: int = number(6, most=24)
    annual: bool = False
    min_observations: int = number(30)
    max_coefficient: float | None = number(None, above=0.0)


@frozen(kw_only=True)
class Correlation:
    """The correlation of some entities' noise, in the given stages or else in all that have no entry of their own.

    Give `members` and `matrix`, or a `table` with the columns first, second and correlation.
    """

    kind: Literal["hydro", "bus", "source"] = "hydro"
    members: tuple[Ref, ...] = ()
    matrix: tuple[tuple[float, ...], ...] = number((), least=-1.000001, most=1.000001)
    table: str | None = None
    stages: tuple[int, ...] | None = number(None)
    origin: str = internal("")


@frozen(kw_only=True)
class Uncertainty:
    """How inflows, loads and sources vary."""

    openings: PerStage | None = number(None, least=1)
    sampling: Literal["random", "latin_hypercube", "sobol", "halton"] = "random"
    inflow_non_negativity: Literal["none", "truncation", "penalty", "truncation_with_penalty", "capped_penalty"] = (
        "none"
    )
    truncate_lags: bool = True
    unobserved_lags: Literal["mean", "zero"] = "mean"
    fit: Fit = Fit()


@frozen(kw_only=True)
class Risk:
    """The measure that weighs each stage's outcomes, and its options."""

    measure: str | None = None


@frozen(kw_only=True)
class Sampling:
    """Where the paths of training or of simulation come from."""

    inflow: Scheme = "in_sample"
    load: Literal["in_sample", "out_of_sample"] = "in_sample"
    sources: Literal["in_sample", "out_of_sample"] = "in_sample"
    years: tuple[int, ...] | None = number(None, least=1, most=9000)
    seed: int | None = number(None)


@frozen(kw_only=True)
class Stop:
    """Reasons to stop before the last iteration."""

    min_iterations: int = number(1, least=1)
    stall_iterations: int | None = number(None, least=1)
    stall_tolerance: float = number(1e-4)
    gap: float | None = number(None)
    relative_gap: float | None = number(None)
    statistical_gap: float | None = number(None, above=0.0, most=0.1)
    statistical_scenarios: int = number(200, least=30, most=100_000)
    statistical_every: int = number(10, least=1)
    seconds: float | None = number(None, above=0.0)
    when: Literal["any", "all"] = "any"


@frozen(kw_only=True)
class Run:
    """How to train and simulate. Flags of `cobre run` beat these."""

    method: Method = "sddp"
    iterations: int = number(100, least=1)
    forward_passes: Passes = number(4, least=1, most=100_000)
    scenarios: Passes | None = number(None, most=10_000_000)
    seed: int = number(0)
    workers: int | None = number(None, least=1, most=1024)
    parallel_tasks: int = number(4, least=1, most=100_000)
    coarse_start: bool | None = None
    time_limit_seconds: float | None = number(None, above=0.0)
    stop: Stop = Stop()
    training: Sampling = Sampling()
    simulation: Sampling = Sampling()


@frozen(kw_only=True)
class Ordering:
    """A user's rule: the penalty `above` must exceed `factor` times the penalty `below`."""

    name: str
    above: str
    below: str
    factor: float = number(1.0, above=0.0)
    severity: Severity = "warning"


@frozen(kw_only=True)
class Rules:
    """A rule set to start from, and changes to it."""

    extends: str | None = None
    warnings_are_errors: bool | None = None
    severity: Mapping[str, Severity] = field(factory=dict)
    options: Mapping[str, Mapping[str, Any]] = field(factory=dict)
    ordering: tuple[Ordering, ...] = ()


@frozen(kw_only=True)
class Priorities:
    """An order of sacrifice: penalties or constraints, the one to keep longest first."""

    order: tuple[str, ...] = ()


@frozen(kw_only=True)
class Plugins:
    """Installed plugins without which the case must not run."""

    require: tuple[str, ...] = ()


@frozen(kw_only=True)
class Override:
    """Prices at the stage tier if it has stages, else at the entity tier, else at the global tier."""

    KINDS: ClassVar[tuple[str, ...]] = ()
    """Those that a file may name. A case's own class has a subclass that lists them."""

    kind: str | None = None
    entity: Ref | None = None
    stages: tuple[int, ...] | None = signed(None)
    penalties: Prices
    origin: str = internal("")


@frozen(kw_only=True)
class Case:
    """A hydrothermal system over a horizon."""

    # These are the engine's own kinds. `case_type` makes the subclass that has those of the plugins too.
    PLURALS: ClassVar[Mapping[str, str]] = {
        "bus": "buses",
        "line": "lines",
        "hydro": "hydros",
        "thermal": "thermals",
        "source": "sources",
        "constraint": "constraints",
    }
    LISTS: ClassVar[Mapping[str, str]] = {**PLURALS, "parameter": "parameters"}
    RECORD_TYPES: ClassVar[Mapping[str, type]] = {
        record.__name__.lower(): record for record in (Bus, Line, Hydro, Thermal, Source, Constraint, Parameter)
    }

    format: int = CASE_FORMAT
    penalties: Prices = field(factory=frozen_prices)
    overrides: tuple[Override, ...] = ()
    priorities: Priorities = Priorities()
    constraints: tuple[Constraint, ...] = ()
    parameters: tuple[Parameter, ...] = ()
    groups: Mapping[str, Group] = field(factory=dict)
    correlations: tuple[Correlation, ...] = ()
    outcomes: tuple[Outcome, ...] = ()
    nodes: tuple[Node, ...] = ()
    uncertainty: Uncertainty = Uncertainty()
    risk: Risk = Risk()
    run: Run = Run()
    rules: Rules = Rules()
    families: Mapping[str, Any] = field(factory=dict)
    plugins: Plugins = Plugins()
    solver: Mapping[str, Any] = field(factory=dict)
    tables: Mapping[str, tuple[str, ...]] = field(factory=dict)
    changes: tuple[Change, ...] = ()  # like the tables, these are applied as the case is read, and not kept
    name: str = ""
    currency: str = "$"
    horizon: Horizon = Horizon()
    stages: tuple[Period, ...] = ()
    later_stages: tuple[LaterStage, ...] = ()
    seasons: tuple[Season, ...] = MONTHS
    buses: tuple[Bus, ...] = ()
    lines: tuple[Line, ...] = ()
    hydros: tuple[Hydro, ...] = ()
    thermals: tuple[Thermal, ...] = ()
    sources: tuple[Source, ...] = ()
    files: Mapping[str, str] = internal(factory=dict)
    notes: tuple[str, ...] = internal(())
    future_cuts: FutureCuts | None = internal(None)

    def file_of(self, key: str) -> str:
        """The file that last set a dotted key."""
        while key and key not in self.files:
            key = key.rpartition(".")[0]
        return self.files.get(key, "the case")

    def place_of(self, key: str) -> str:
        return f"{self.file_of(key)}: {key}"

    def records(self, kind: str) -> tuple[Any, ...]:
        records: tuple[Any, ...] = getattr(self, self.LISTS[kind])
        return records
