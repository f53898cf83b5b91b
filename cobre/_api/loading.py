"""From files to a study whose stage LPs are built."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from cobre._api.sources import Source, read_case, require_plugins, with_overlays
from cobre._blame import blaming
from cobre._build.builder import Builder, Built
from cobre._build.chain import chain
from cobre._build.digest import digests
from cobre._build.families import InForce, families_in_force
from cobre._build.measures import ChosenMeasure, measure_in_force
from cobre._build.stage import Author, Stage
from cobre._case.model import Case
from cobre._errors import Faults
from cobre._model.fingerprint import Fingerprint, fingerprint
from cobre._model.graph import Model
from cobre._model.stage_lp import StageLP
from cobre._penalty import Penalty
from cobre._plugins.host import Host
from cobre._scenarios.process import Process, build_process
from cobre._study.face import Study
from cobre._study.study import Resolved, resolve
from cobre._types import Bools, Floats


def load(path: Source, *, overlays: Source | Iterable[Source] = (), plugins: Iterable[object] = ()) -> Study:
    """Read a case, lay overlays over it in order, and resolve its penalties.

    The case and each overlay is a path, or a dict with the keys of the TOML file. A dict may hold numpy arrays and
    pandas objects. `plugins` adds to the installed ones: paths of .py files, or objects with hooks.
    Raises CaseError with every fault found, or PluginError.
    """
    host = Host(plugins)
    return _study_from(lambda faults: read_case(path, host, faults), overlays, host)


def _study_from(read: Callable[[Faults], Case], overlays: Source | Iterable[Source], host: Host) -> Study:
    faults = Faults()
    with faults.gathering(), _blas().limit(limits=1):  # threads only slow the fits' many small matrices
        return study_of(with_overlays(read(faults), overlays, host, faults), host, faults)
    raise faults.error()


def study_of(case: Case, host: Host, faults: Faults) -> Study:
    require_plugins(case.plugins.require, case.place_of("plugins.require"), host)

    def default_of(penalty: Penalty) -> ArrayLike | None:
        """Called when a price is first read, by which time there is a study to hand to the plugin."""
        if not callable(penalty.default):
            return penalty.default
        with blaming(host.origin(penalty), f"in the default of {penalty.name}"):
            return np.broadcast_to(penalty.default(study), (study.stage_count, len(resolved.labels[penalty.entity])))

    families = families_in_force(case, host.families, host.origin, faults)
    named = case.risk.measure or host.default(host.risk_measures)
    measure = measure_in_force(case, host.risk_measures, named, host.origin, faults)
    resolved = resolve(case, host.penalties, default_of, faults)
    with faults.gathering():
        study = _Study(resolved, host, build_process(resolved), families, measure)
        in_use = loaded(study).built.kinds_with_variables
        vars(study)["notes"] += tuple(
            f"{case.place_of(kind.plural)}: no family in force has a variable for them, so they take no part"
            for name, kind in host.kinds.items()
            if case.records(name) and name not in in_use
        )
    faults.raise_any()
    return study


@frozen(eq=False)
class Loaded:
    """What stands behind a `cobre.Study`."""

    study: Study
    resolved: Resolved
    host: Host
    process: Process
    builder: Builder
    measure: ChosenMeasure

    @cached_property
    def built(self) -> Built:
        return self.builder.build()

    @cached_property
    def digests(self) -> dict[str, str]:
        return digests(self.resolved, self.built.lps, self.built.applies)

    def model(self, openings: Sequence[Floats], lps: Sequence[StageLP] | None = None) -> Model:
        return chain(self.resolved, self.process, self.measure, lps or self.built.lps, openings)

    def fingerprint(self, model: Model) -> Fingerprint:
        lps = [self.builder.for_any_start(node.lp) for node in model.nodes]
        return fingerprint(model, lps, [self.process.noise.recipe(node.stage) for node in model.nodes])


class _Study(Study):
    """A study with the methods that need its LPs or its plugins."""

    _loaded: Loaded

    def __init__(
        self, resolved: Resolved, host: Host, process: Process, families: Sequence[InForce], measure: ChosenMeasure
    ) -> None:
        hard = tuple(sorted(own.family.name for own in families if own.author.hardened))
        super().__init__(resolved, hard, (*resolved.notes, *process.notes))
        vars(self)["_loaded"] = Loaded(
            self, resolved, host, process, Builder(self, resolved, process, families), measure
        )

    def applies(self, penalty: Penalty | str) -> Bools:
        name = self._loaded.resolved.penalty(penalty).name
        if self._loaded.builder.building:
            raise ValueError("`applies` is known only once every stage is built, so a family or a default cannot ask")
        return self._loaded.built.applies.get(name, np.zeros(self.price(name).shape, dtype=bool))

    def variant(self, *overlays: Source) -> Study:
        return _study_from(lambda _: self.case, overlays, self._loaded.host)

    @property
    def unit_mismatches(self) -> tuple[str, ...]:
        return self._loaded.built.unit_mismatches

    @property
    def hard_limits(self) -> tuple[str, ...]:
        labels = self._loaded.resolved.labels
        return tuple(sorted({name for lp in self._loaded.built.lps for name in lp.hard_limits(labels)}))

    def stages(self) -> Iterator[Stage]:
        builder = self._loaded.builder
        return (builder.stage(draft, Author()) for draft in builder.drafts())


def loaded(case: Study | Source) -> Loaded:
    """The parts of a study, or of the case at a path."""
    study = case if isinstance(case, Study) else load(case)
    assert isinstance(study, _Study)
    return study._loaded  # noqa: SLF001


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()
