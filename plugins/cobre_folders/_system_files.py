"""The shapes of the JSON files that describe a Cobre system."""

from collections.abc import Mapping
from datetime import date
from typing import Any, Literal

from attrs import field, frozen

from cobre.reading import Prices, frozen_prices, number, variant


@frozen(kw_only=True)
class Named:
    id: int
    name: str
    operational_start_date: date = date(1900, 1, 1)
    penalties: Prices = field(factory=frozen_prices)


@frozen(kw_only=True)
class Windowed(Named):
    entry_stage_id: int | None = None
    exit_stage_id: int | None = None


@frozen(kw_only=True)
class Capacity:
    direct_mw: float
    reverse_mw: float


@frozen(kw_only=True)
class Line(Windowed):
    source_bus_id: int
    target_bus_id: int
    capacity: Capacity
    losses_percent: float = 0.0


@frozen(kw_only=True)
class Power:
    min_mw: float
    max_mw: float


@frozen(kw_only=True)
class Anticipation:
    lead_stages: int | None = number(None, least=1, most=5000)
    lead_time_hours: float | None = number(None, above=0.0)


@frozen(kw_only=True)
class Thermal(Windowed):
    bus_id: int
    cost_per_mwh: float
    generation: Power
    anticipated_config: Anticipation = Anticipation()


@frozen(kw_only=True)
class Source(Windowed):
    bus_id: int
    max_generation_mw: float
    allow_curtailment: bool = True


@frozen(kw_only=True)
class Contract(Windowed):
    bus_id: int
    type: Literal["import", "export"]
    price_per_mwh: float
    limits: Power


@frozen(kw_only=True)
class Flow:
    min_m3s: float
    max_m3s: float


@frozen(kw_only=True)
class Pump(Windowed):
    bus_id: int
    source_hydro_id: int
    destination_hydro_id: int
    consumption_mw_per_m3s: float
    flow: Flow


@frozen(kw_only=True)
class Turbines:
    min_turbined_m3s: float = number()
    max_turbined_m3s: float = number()
    min_generation_mw: float = number()
    max_generation_mw: float = number()


Model = Literal["constant_productivity", "linearized_head", "fpha"]


@frozen(kw_only=True)
class Generation(Turbines):
    model: Model


@frozen(kw_only=True)
class UnitGroup(Turbines):
    id: int
    name: str
    bus_id: int


@frozen(kw_only=True)
class Reservoir:
    min_storage_hm3: float = number()
    max_storage_hm3: float = number()


@frozen(kw_only=True)
class Outflow:
    min_outflow_m3s: float
    max_outflow_m3s: float = float("inf")


@frozen(kw_only=True)
class Diversion:
    downstream_id: int
    max_flow_m3s: float = float("inf")


@frozen(kw_only=True)
class Filling:
    start_stage_id: int
    filling_min_rate_m3s: float = 0.0


@frozen(kw_only=True)
class Evaporation:
    coefficients_mm: tuple[float, ...]
    reference_volumes_hm3: tuple[float, ...] = ()


@frozen(kw_only=True)
class Efficiency:
    type: Literal["constant"]
    value: float


@frozen(kw_only=True)
class Losses:
    type: Literal["factor", "constant"]
    value: float = variant("type", "factor", default=0.0)
    value_m: float = variant("type", "constant", default=0.0)


@frozen(kw_only=True)
class TailracePoint:
    outflow_m3s: float = number()
    height_m: float


@frozen(kw_only=True)
class Tailrace:
    type: Literal["polynomial", "piecewise"]
    coefficients: tuple[float, ...] = variant("type", "polynomial", default=())
    points: tuple[TailracePoint, ...] = variant("type", "piecewise", default=())


@frozen(kw_only=True)
class Hydro(Windowed):
    reservoir: Reservoir
    outflow: Outflow
    generation: Generation
    unit_groups: tuple[UnitGroup, ...]
    downstream_id: int | None = None
    diversion: Diversion | None = None
    filling: Filling | None = None
    evaporation: Evaporation = Evaporation(coefficients_mm=())
    efficiency: Efficiency = Efficiency(type="constant", value=1.0)
    hydraulic_losses: Losses = Losses(type="constant")
    tailrace: Tailrace | None = None
    specific_productivity_mw_per_m3s_per_m: float | None = None
    travel_time_hours: float = 0.0


@frozen(kw_only=True)
class FittingWindow:
    volume_min_hm3: float | None = number(None)
    volume_max_hm3: float | None = number(None)
    volume_min_percentile: float | None = number(None, most=1.0)
    volume_max_percentile: float | None = number(None, most=1.0)


@frozen(kw_only=True)
class FphaConfig:
    source: Literal["precomputed", "computed"]
    fitting_window: FittingWindow = FittingWindow()
    volume_discretization_points: int | None = number(None, least=1, most=100)
    turbine_discretization_points: int | None = number(None, least=2, most=100)
    spillage_discretization_points: int | None = None
    max_planes_per_hydro: int | None = None
    turbined_fit_max_m3s: float | None = number(None, above=0.0)
    spillage_fit_max_m3s: float | None = number(None, above=0.0)


@frozen(kw_only=True)
class ReferenceVolume:
    percentile: float = number(0.65, most=1.0)
    volume_hm3: float | None = None


@frozen(kw_only=True)
class Production:
    model: Model
    start_stage_id: int | None = None
    end_stage_id: int | None = None
    season_id: int | None = None
    productivity_mw_per_m3s: float | None = number(None)
    fpha_config: FphaConfig | None = None
    reference_volume: ReferenceVolume = ReferenceVolume()


@frozen(kw_only=True)
class ProductionChoice:
    hydro_id: int
    selection_mode: Literal["stage_ranges", "seasonal"]
    stage_ranges: tuple[Production, ...] = variant("selection_mode", "stage_ranges", default=())
    seasons: tuple[Production, ...] = variant("selection_mode", "seasonal", default=())
    default_model: Model | None = variant("selection_mode", "seasonal", needed=False)


@frozen(kw_only=True)
class ProductionModels:
    production_models: tuple[ProductionChoice, ...]
    fpha_plane_reduction: Mapping[str, Any] | None = None


@frozen(kw_only=True)
class Stored:
    hydro_id: int
    value_hm3: float = number()


@frozen(kw_only=True)
class Observed:
    hydro_id: int
    start_date: date
    end_date: date
    value_m3s: float


@frozen(kw_only=True)
class Committed:
    thermal_id: int
    start_date: date
    end_date: date
    value_mw: float = number()


@frozen(kw_only=True)
class InitialConditions:
    storage: tuple[Stored, ...]
    filling_storage: tuple[Stored, ...] = ()
    recent_observations: tuple[Observed, ...] = ()
    past_anticipated_commitments: tuple[Committed, ...] = ()
    past_defluences: tuple[Observed, ...] = ()


@frozen(kw_only=True)
class Penalties:
    bus: Prices
    line: Prices
    hydro: Prices
    non_controllable_source: Prices
