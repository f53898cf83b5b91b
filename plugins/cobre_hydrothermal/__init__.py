"""The built-in kinds of entity, penalties and constraint families, one family a file."""

from cobre import Family, Kind, Penalty, hookimpl
from cobre_hydrothermal import (
    _constraints,
    _contracts,
    _deficit_cap,
    _diversion,
    _evaporation,
    _filling,
    _inflow_slack,
    _lines,
    _load_balance,
    _maximum_outflow,
    _minimum_generation,
    _minimum_outflow,
    _minimum_storage,
    _minimum_turbined,
    _missing_water,
    _production,
    _pumping,
    _sources,
    _storage,
    _thermals,
    _unit_groups,
    _water_balance,
    _withdrawal,
)

__all__: list[str] = []

_MODULES = (
    _constraints,
    _contracts,
    _diversion,
    _evaporation,
    _filling,
    _inflow_slack,
    _lines,
    _load_balance,
    _maximum_outflow,
    _minimum_generation,
    _minimum_outflow,
    _minimum_storage,
    _minimum_turbined,
    _missing_water,
    _production,
    _pumping,
    _sources,
    _storage,
    _thermals,
    _water_balance,
    _withdrawal,
)


@hookimpl
def cobre_kinds() -> list[Kind]:
    return [_contracts.CONTRACT, _pumping.PUMP, _unit_groups.UNIT_GROUP]


@hookimpl
def cobre_penalties() -> list[Penalty]:
    modules = (*_MODULES, _deficit_cap)
    return [value for module in modules for value in vars(module).values() if isinstance(value, Penalty)]


@hookimpl
def cobre_families() -> list[Family]:
    return [module.FAMILY for module in _MODULES]
