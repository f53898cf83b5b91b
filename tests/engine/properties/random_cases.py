"""Seeded random cases that draw on every feature, hostile limits included."""

import random

from support import PRICES, small_case


class _Dice(random.Random):
    def __init__(self, seed):
        super().__init__(seed)
        self.stages, self.blocks = self.randint(2, 4), self.randint(1, 3)

    def chance(self, share):
        return self.random() < share

    def number(self, low, high):
        return round(self.uniform(low, high), 3)

    def by_stage(self, low, high):
        return [self.number(low, high) for _ in range(self.stages)] if self.chance(0.5) else self.number(low, high)

    def by_block(self, low, high):
        if self.chance(0.7):
            return self.by_stage(low, high)
        return [[self.number(low, high) for _ in range(self.blocks)] for _ in range(self.stages)]

    def some(self, share, **keys):
        return {key: value for key, value in keys.items() if self.chance(share)}

    def window(self):
        entry = self.randrange(self.stages)
        return self.some(0.15, entry_stage=entry, exit_stage=self.randint(entry + 1, self.stages))


def random_case(seed, *, uncertain=None):
    """A case as TOML data. Odd seeds are uncertain, unless `uncertain` says."""
    dice = _Dice(seed)
    case = small_case(dice.stages)
    for stage in case["stages"]:
        stage["block_hours"] = [dice.number(50, 700 / dice.blocks) for _ in range(dice.blocks)]
    buses = [f"bus{n}" for n in range(dice.randint(1, 3))]
    lakes = [f"lake{n}" for n in range(dice.randint(1, 4))]
    case |= {
        "horizon": dice.some(0.5, annual_discount_rate=dice.by_stage(0, 0.4)),
        "penalties": _prices(dice),
        "uncertainty": {
            "inflow_non_negativity": dice.choice(["none", "none", "truncation", "penalty", "truncation_with_penalty"])
        },
        "buses": [
            {"name": bus, "load_mw": dice.by_stage(20, 150), "load_factor": dice.by_block(0.6, 1.4)} for bus in buses
        ],
        "lines": [_line(dice, bus, dice.choice(buses[:n])) for n, bus in enumerate(buses) if n],
        "thermals": [_thermal(dice, f"gas{n}", dice.choice(buses)) for n in range(dice.randint(1, 3))],
        "hydros": [_hydro(dice, lake, dice.choice(buses), lakes[n + 1 :]) for n, lake in enumerate(lakes)],
        "sources": [_source(dice, f"wind{n}", dice.choice(buses)) for n in range(dice.randint(0, 2))],
        "contracts": [_contract(dice, f"deal{n}", dice.choice(buses)) for n in range(dice.randint(0, 2))],
        "pumps": [_pump(dice, buses[0], *dice.sample(lakes, 2))] if len(lakes) > 1 and dice.chance(0.4) else [],
        "constraints": [_constraint(dice, f"rule{n}", lakes) for n in range(dice.randint(0, 2))],
        "overrides": [
            {"hydro": dice.choice(lakes), "stages": [dice.randrange(dice.stages)], key: dice.number(10, 4000)}
            for key in dice.sample(["outflow_violation_below_cost", "evaporation_violation_neg_cost"], 2)
        ],
    }
    if seed % 2 if uncertain is None else uncertain:
        _add_uncertainty(dice, case)
    return case


def _prices(dice):
    prices = {key: price * dice.number(0.5, 2) for key, price in PRICES.items() if key != "deficit_segments"}
    segments = [{"depth_mw": dice.number(5, 30), "cost": 1500}, {"cost": dice.number(2000, 9000)}]
    return prices | {"deficit_segments": segments, "storage_violation_below_cost": 10 ** dice.number(3, 7)}


def _line(dice, start, end):
    limits = {"direct_mw": dice.by_block(0, 80), "reverse_mw": dice.by_block(0, 80)}
    extras = dice.some(0.5, losses_percent=dice.number(0, 8)) | dice.window()
    return {"name": f"{start}-{end}", "from_bus": start, "to_bus": end} | limits | extras


def _thermal(dice, name, bus):
    plant = {"name": name, "bus": bus, "cost_per_mwh": dice.by_stage(-40, 400)} | dice.window()
    plant |= {"max_generation_mw": dice.by_block(30, 120)} | dice.some(0.3, min_generation_mw=dice.by_block(0, 15))
    if dice.chance(0.3):
        lead, running = dice.randint(1, 2), range(plant.get("entry_stage", 0), plant.get("exit_stage", 99))
        plant |= {"lead_stages": lead, "committed_mw": [dice.number(15, 30) * (t in running) for t in range(lead)]}
    return plant


def _source(dice, name, bus):
    weather = {"availability": dice.by_stage(0.1, 0.9), "block_factor": dice.by_block(0.5, 1.5)}
    plant = {"name": name, "bus": bus, "max_generation_mw": dice.number(10, 150), "curtailable": dice.chance(0.7)}
    return plant | weather | dice.window()


def _contract(dice, name, bus):
    direction, prices = dice.choice([("import", (20, 500)), ("export", (-900, -10))])
    terms = {"direction": direction, "price_per_mwh": dice.by_block(*prices), "max_mw": dice.by_block(10, 150)}
    return {"name": name, "bus": bus} | terms | dice.some(0.3, min_mw=dice.by_stage(0, 10)) | dice.window()


def _pump(dice, bus, start, end):
    pump = {"name": "pump", "bus": bus, "from_hydro": start, "to_hydro": end, "max_m3s": dice.by_block(15, 40)}
    return pump | {"consumption_mw_per_m3s": dice.number(0.2, 2)} | dice.some(0.5, min_m3s=dice.by_block(0, 15))


def _hydro(dice, name, bus, below):
    size_hm3 = dice.choice([0, 60, 200, 600])
    lake = {
        "name": name,
        "bus": bus,
        "min_storage_hm3": dice.by_stage(0, 0.4 * size_hm3) if dice.chance(0.6) else 0,
        "max_storage_hm3": dice.by_stage(0.5 * size_hm3, size_hm3),
        "initial_storage_hm3": dice.number(0, size_hm3),
        "inflow_m3s": dice.by_stage(dice.choice([-15, 0, 10]), 60),
        "max_turbined_m3s": dice.by_block(25, 100),
    }
    if dice.chance(0.15):
        lake["max_turbined_m3s"] = [dice.choice([0, 60]) for _ in range(dice.stages)]
    else:
        lake |= dice.some(0.25, min_turbined_m3s=dice.by_block(0, 25))
    lake |= dice.some(
        0.25,
        min_generation_mw=dice.by_block(0, 20),
        max_generation_mw=dice.by_block(20, 80),
        min_outflow_m3s=dice.by_block(0, 30),
        max_outflow_m3s=dice.by_block(30, 90),
        withdrawal_m3s=dice.by_stage(-5, 15),
    )
    lake |= dice.some(0.15, min_spillage_m3s=dice.by_block(0, 10), max_spillage_m3s=dice.by_block(10, 30))
    lake |= _production(dice) | _life(dice, size_hm3)
    if below and dice.chance(0.8):
        lake["downstream"] = dice.choice(below)
    if below and dice.chance(0.3):
        lake |= {"diversion_to": dice.choice(below), "max_diversion_m3s": dice.by_block(10, 30)}
        lake |= dice.some(0.4, min_diversion_m3s=dice.by_block(0, 10))
    if size_hm3 and dice.chance(0.3):
        lake["evaporation_mm"] = [dice.number(-80, 200) for _ in range(12)]
        lake["geometry"] = [{"volume_hm3": v * size_hm3, "area_km2": a} for v, a in ((0, 2), (0.4, 20), (1, 35))]
    return lake


def _production(dice):
    if dice.chance(0.65):
        return {"productivity_mw_per_m3s": dice.by_stage(0.3, 1.5)}
    return {
        "planes": [
            {"gamma_0": zero, "gamma_v": dice.number(0.002, 0.04), "gamma_q": slope, "gamma_s": -dice.number(0, 0.05)}
            for zero, slope in ((dice.choice([-4, 0, 0]), 1.2), (dice.number(-2, 20), 0.6), (40, 0.2))
        ]
    }


def _life(dice, size_hm3):
    if dice.chance(0.8):
        return dice.window()
    start = dice.randrange(dice.stages)
    schedule = {"filling_start_stage": start, "entry_stage": start + dice.randint(1, 3)}
    return schedule | {"filling_min_rate_m3s": dice.by_stage(0.05 * size_hm3, 0.4 * size_hm3), "initial_storage_hm3": 0}


def _constraint(dice, name, lakes):
    variables = ["storage", "turbined", "spillage", "hydro_generation", "hydro_inflow", "outflow", "diversion"]
    terms = [f"{dice.number(0.1, 2)} * {variable}({dice.choice(lakes)})" for variable in dice.sample(variables, 2)]
    bounds = dice.some(0.6, lower=dice.by_block(0, 40)) or {"upper": dice.by_block(40, 80)}
    expression = f"{terms[0]} {dice.choice('+-')} {terms[1]} + 0.2 * thermal_generation(gas0)"
    return {"name": name, "expression": expression, "penalty": dice.number(5, 900)} | bounds


def _add_uncertainty(dice, case):
    case["uncertainty"]["openings"] = [dice.randint(1 + (t == 1), 2 + (t < 2)) for t in range(dice.stages)]
    for lake in case["hydros"]:
        lake["inflow_std_m3s"] = dice.by_stage(5, 25)
        if dice.chance(0.5):
            lake["inflow_model"] = [{"coefficients": [dice.number(0.2, 0.6), dice.number(-0.2, 0.2)]}]
            lake |= dice.some(0.5, recent_inflows=[{"start": "2026-12-01", "inflow_m3s": dice.number(0, 80)}])
    for bus in case["buses"]:
        bus |= dice.some(0.4, load_std_mw=dice.by_stage(0, 40))
    for source in case["sources"]:
        source |= dice.some(0.6, availability_std=dice.by_stage(0, 0.4))
    if len(case["hydros"]) > 1 and dice.chance(0.5):
        case["correlations"] = [{"members": ["lake0", "lake1"], "matrix": [[1, 0.7], [0.7, 1]]}]
    if dice.chance(0.4):
        case["risk"] = {"cvar_alpha": dice.by_stage(0.1, 0.9), "cvar_weight": dice.by_stage(0, 1)}
