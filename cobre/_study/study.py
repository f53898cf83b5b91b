"""A case joined with its plugins."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache, cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from cobre._case.directory import Directory
from cobre._case.grids import as_series
from cobre._case.model import PLURALS, Case
from cobre._case.read import read_case
from cobre._case.validate import validate
from cobre._errors import Faults, PluginError, UsageError, suggest
from cobre._lp.build import active_families, build_stages
from cobre._lp.compiled import StageLP, compile_stage
from cobre._lp.stage import Stage
from cobre._plugins.declarations import SYSTEM, Penalty
from cobre._plugins.host import Host, blaming
from cobre._scenarios.fitting import with_fitted_inflows
from cobre._scenarios.process import build_process
from cobre._study.cascade import Cascade
from cobre._study.entities import Entities
from cobre._study.formulas import Formulas, check_syntax
from cobre._study.production import Production, down_the_river
from cobre._types import HM3_PER_M3S_HOUR, Bools, Floats

StrPath = str | PathLike[str]


def load(path: StrPath, *, overlays: Iterable[StrPath] = (), plugins: Iterable[object] = ()) -> "Study":
    """Read a TOML case or a Cobre folder, lay overlays over it in order, and resolve its penalties.

    `plugins` adds to the installed ones: paths of .py files, or objects with hooks.
    Raises CaseError with every fault found, or PluginError.
    """
    host, faults = Host(plugins), Faults()
    with faults.gathering(), _blas().limit(limits=1):  # threads only slow the fits' many small matrices
        case = read_case(Path(path), [Path(overlay) for overlay in overlays], host.penalties, faults)
        return Study(case, host, faults)
    raise faults.error()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def as_study(case: "Study | StrPath") -> "Study":
    return case if isinstance(case, Study) else load(case)


class Study:
    """A checked case as arrays, with its prices resolved. Get one from `cobre.load`.

    Attributes:
        case: The case as read, with its overlays applied.
        buses, lines, hydros, thermals, sources, contracts, pumps, constraints: The `Entities` of each kind.
        penalties: Every declared penalty, by name.
        hours: The hours of each stage.
        present_value: What a $ spent in each stage counts for in stage 0.
        notes: Input that was accepted but not used, and what the model fits have to say.
    """

    def __init__(self, case: Case, host: Host, faults: Faults) -> None:
        self.case = case
        self.penalties: Mapping[str, Penalty] = host.penalties
        self.stage_count = len(case.stages)
        self._host = host
        self._block_hours = [np.array(stage.block_hours) for stage in case.stages]
        self.hours: Floats = np.array([hours.sum() for hours in self._block_hours])
        self._require_plugins()
        validate(case, faults)
        widest = max(map(len, self._block_hours))
        self._hours = np.array([np.pad(hours, (0, widest - len(hours))) for hours in self._block_hours])
        self._entities: dict[str, Entities] = {}
        for kind in PLURALS:
            self._set_entities(kind, case.records(kind), Directory(kind, case.records(kind)).ids)
        self._cascade = Cascade(case, host.penalties, self._entities, self._default_of)
        self._cascade.gather(case, {kind: view._directory for kind, view in self._entities.items()}, faults)
        with faults.gathering():
            self._families = active_families(self)
        if faults:
            check_syntax(case, faults)
        faults.raise_any()

        days = np.array([(stage.end - stage.start).days for stage in case.stages])
        self._discounts = (1 + as_series(case.horizon.annual_discount_rate, len(days))) ** (-days / 365.25)
        self.present_value: Floats = np.concatenate([[1.0], np.cumprod(self._discounts[:-1])])
        self._production = Production(self._entities["hydro"], self.stage_count, faults)
        self._inflow_fit = with_fitted_inflows(case, self._production.hydros, self._entities["hydro"].ids, faults)
        faults.raise_any()
        self._set_entities("hydro", self._inflow_fit.hydros, self._entities["hydro"].ids)
        (
            self.buses,
            self.lines,
            self.hydros,
            self.thermals,
            self.sources,
            self.contracts,
            self.pumps,
            self.constraints,
        ) = self._entities.values()
        self._labels = {SYSTEM: (SYSTEM,), **{kind: view.names for kind, view in self._entities.items()}}
        self._formulas = Formulas(self._entities, case.parameters, self._production.computed, self._hours, faults)
        notes = [*case.notes, *self._production.notes, *self._inflow_fit.notes]
        with faults.gathering():
            correlations = case.correlations or self._inflow_fit.correlations
            self._process = build_process(attrs.evolve(case, correlations=correlations), self._entities, notes)
        self.notes = tuple(notes)
        if hasattr(self, "_process"):
            with faults.gathering():
                self._lps, self._exposed = self._compile()
        faults.raise_any()

    def entities(self, kind: str) -> Entities:
        """The entities of a kind such as "hydro"."""
        return self._entities[kind]

    def price(self, penalty: Penalty | str) -> Floats:
        """A penalty's resolved value as a (stages, entities) array, NaN where it has none."""
        return self._cascade.values(self._penalty(penalty).name)

    def tier(self, penalty: Penalty | str) -> Any:
        """Which tier gave each of those values: "stage", "entity", "global" or "default"."""
        return self._cascade.tiers(self._penalty(penalty).name)

    def global_price(self, penalty: Penalty | str) -> float | None:
        """What the case gives under this very key at the global tier, whether or not it wins anywhere."""
        return self._cascade.global_value(self._penalty(penalty).name)

    def applies(self, penalty: Penalty | str) -> Bools:
        """Where the stage LP has something that this penalty prices, as a (stages, entities) array."""
        name = self._penalty(penalty).name
        return self._exposed.get(name, np.zeros(self.price(name).shape, dtype=bool))

    def mwh_per_unit(self, penalty: Penalty | str) -> Floats:
        """The energy that one unit of what a penalty prices stands for: divide the price by it to get $/MWh.

        Water counts for the productivity of the plants in service from the hydro down, or of the hydro alone if the
        penalty says so. NaN where the unit has no such meaning, or the water can generate nothing.
        """
        declared = self._penalty(penalty)
        shape = self.price(declared).shape
        if declared.amount_unit == "MWh":
            return np.ones(shape)
        by_flow = declared.hourly and declared.amount_unit.startswith("m3/s")
        if declared.entity != "hydro" or not (by_flow or declared.amount_unit == "hm3"):
            return np.full(shape, np.nan)
        own, river = self._productivities
        rate = (own if declared.productivity == "plant" else river) / (1.0 if by_flow else HM3_PER_M3S_HOUR)
        return np.where(rate > 0, rate, np.nan)

    def stages(self) -> Iterator[Stage]:
        """Build each stage afresh with every family, to look at its variables."""
        return build_stages(self)

    @cached_property
    def _productivities(self) -> tuple[Floats, Floats]:
        hydros = self.hydros
        running = hydros.in_service & (hydros.max_turbined_m3s > 0) & (hydros.max_generation_mw > 0)
        own = np.where(running, np.nan_to_num(hydros.productivity_mw_per_m3s), 0.0)
        return own, down_the_river(own, hydros.downstream)

    def _set_entities(self, kind: str, records: Any, ids: Any) -> None:
        self._entities[kind] = Entities(kind, records, ids, self._hours, self._entities)

    def _penalty(self, penalty: Penalty | str) -> Penalty:
        name = penalty if isinstance(penalty, str) else penalty.name
        if name not in self.penalties:
            raise UsageError(f"no penalty is called {name!r}; {suggest(name, self.penalties)}")
        return self.penalties[name]

    def _default_of(self, penalty: Penalty) -> ArrayLike | None:
        if not callable(penalty.default):
            return penalty.default
        with blaming(self._host.origin(penalty), f"in the default of {penalty.name}"):
            width = 1 if penalty.entity == SYSTEM else len(self._entities[penalty.entity])
            return np.broadcast_to(penalty.default(self), (self.stage_count, width))

    def _require_plugins(self) -> None:
        if missing := [name for name in self.case.plugins.require if name not in self._host.plugins]:
            raise PluginError(
                f"{self.case.place_of('plugins.require')}: needs the plugin {', '.join(map(repr, missing))}; "
                f"install it, or load its file with --plugin (loaded: {', '.join(self._host.plugins)})"
            )

    def _compile(self) -> tuple[list[StageLP], dict[str, Bools]]:
        lps: list[StageLP] = []
        exposed: dict[str, Bools] = {}
        for stage in build_stages(self):
            lps.append(compile_stage(stage._draft, stage.index, self._block_hours[stage.index], self._labels))
            for name, entities in stage._draft.priced.items():
                if len(entities):
                    exposed.setdefault(name, np.zeros(self.price(name).shape, dtype=bool))[stage.index, entities] = True
        return lps, exposed
