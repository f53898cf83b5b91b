"""One event's decisions with travel times, lead times and chronological blocks, written from the manual alone."""

import math
from collections import defaultdict
from itertools import accumulate, pairwise

from independent import whole_horizon
from independent.graph_tree import Event, discount_between, stage_at
from independent.whole_horizon import HM3_PER_M3S_HOUR, NodeModel, Program, Quantity, StateColumns, Terms, at, scaled

Span = tuple[float, float]  # hours from the start of the study


def overlap_hours(first: Span, second: Span) -> float:
    return max(0.0, min(first[1], second[1]) - max(first[0], second[0]))


def share_landing(release: Span, delay_hours: float, target: Span) -> float:
    """The part of an even release that arrives within the target."""
    return overlap_hours((release[0] + delay_hours, release[1] + delay_hours), target) / (release[1] - release[0])


def is_ordered_ahead(thermal: dict) -> bool:
    return "lead_stages" in thermal or "lead_time_hours" in thermal


def water_due(hydro_name: str, position: int) -> Quantity:
    return Quantity("hydros", f"due_at_{position}_hm3", hydro_name)


def order_due(thermal: dict, position: int) -> Quantity:
    return Quantity("thermals", f"due_at_{position}_mw", thermal["name"])


class Clock:
    """The running sum of the blocks' hours, over so many positions."""

    def __init__(self, case: dict, positions: int) -> None:
        self.case = case
        self.block_hours = [whole_horizon.block_hours(case, stage_at(case, n)) for n in range(positions)]
        self.spans: list[Span] = list(pairwise(accumulate((round(sum(h), 6) for h in self.block_hours), initial=0.0)))

    def balances(self, position: int) -> list[tuple[Span, list[int]]]:
        """The span and the blocks of each water balance of a stage."""
        hours = self.block_hours[position]
        if not self.case["horizon"].get("chronological"):
            return [(self.spans[position], list(range(len(hours))))]
        edges = accumulate(hours, initial=self.spans[position][0])
        return [(span, [block]) for block, span in enumerate(pairwise(edges))]

    def ordered_at(self, thermal: dict, delivery: int) -> int:
        """The position that orders a delivery: negative if before the study, the delivery's own if none does."""
        if "lead_stages" in thermal:
            return delivery - thermal["lead_stages"]
        instant_hours = self.spans[delivery][1] - thermal.get("lead_time_hours", 0)
        return sum(start < instant_hours for start, _ in self.spans) - 1

    def past_release_hm3(self, hydro: dict, position: int) -> float:
        """What a plant released before the study, and arrives below it in this stage."""
        volume_hm3 = 0.0
        for row in hydro.get("past_releases", []):
            start, end = (24 * (row[edge] - self.case["horizon"]["start"]).days for edge in ("start", "end"))
            landing = (start + hydro["travel_time_hours"], min(end, 0) + hydro["travel_time_hours"])
            volume_hm3 += HM3_PER_M3S_HOUR * row["outflow_m3s"] * overlap_hours(landing, self.spans[position])
        return volume_hm3

    def arrival_shares(self, plants_above: list[dict], stage: int) -> list[float]:
        """How the water from earlier stages is split over a stage's balances.

        The manual calls the shares fixed, so a stage of an endless horizon keeps those of its first round.
        """
        spans = [span for span, _ in self.balances(stage)]
        delays_hours = [plant.get("travel_time_hours", 0) for plant in plants_above]
        parts = [
            sum(share_landing(earlier, delay, span) for earlier in self.spans[:stage] for delay in delays_hours)
            for span in spans
        ]
        if sum(parts) == 0:
            parts = [end - start for start, end in spans]
        return [part / sum(parts) for part in parts]


class EventModel(NodeModel):
    """Hands on, besides storage, the water and the orders that are due at each later position of the clock."""

    def __init__(self, program: Program, clock: Clock, event: Event, incoming: StateColumns) -> None:
        self.clock, self.position = clock, event.position
        self.later_positions = range(event.position + 1, len(clock.spans))
        self.mean_generation_mw: dict[str, Terms] = defaultdict(list)  # by thermal
        super().__init__(program, event.case, event, incoming)

    def add_thermal(self, thermal: dict) -> None:
        ordered_at = self.clock.ordered_at(thermal, self.position)
        mean_mw = self.mean_generation_mw[thermal["name"]]
        for block, hours in enumerate(self.hours):
            generation_mw = self.priced(
                self.given(thermal, "cost_per_mwh", block) * hours if ordered_at == self.position else 0,
                lower=self.given(thermal, "min_generation_mw", block),
                upper=self.given(thermal, "max_generation_mw", block),
            )
            self.supply_mw[thermal["bus"], block].append((1, generation_mw))
            mean_mw.append((hours / sum(self.hours), generation_mw))
        if ordered_at < 0:
            self.program.equal(mean_mw, thermal["committed_mw"][self.position])
        elif ordered_at < self.position:
            self.program.equal([*mean_mw, (-1, self.incoming[order_due(thermal, self.position)])], 0)
        if is_ordered_ahead(thermal):
            self.add_orders(thermal)

    def add_orders(self, thermal: dict) -> None:
        """An order pays the delivery stage's price, discounted from the delivery's start."""
        for delivery in self.later_positions:
            order = order_due(thermal, delivery)
            if order in self.incoming:
                self.outgoing[order] = self.incoming[order]
            elif self.clock.ordered_at(thermal, delivery) == self.position:
                price_per_mwh = at(thermal["cost_per_mwh"], stage_at(self.case, delivery))
                discount = discount_between(self.case, self.position, delivery)
                self.outgoing[order] = self.priced(price_per_mwh * sum(self.clock.block_hours[delivery]) * discount)

    def add_plant(self, hydro: dict) -> Terms:
        released_hm3 = super().add_plant(hydro)
        for block, (turbined_m3s, _) in enumerate(self.amounts["outflow", hydro["name"]]):
            max_generation_mw = self.given(hydro, "max_generation_mw", block, default=math.inf)
            if max_generation_mw < math.inf:
                generation_mw = scaled(self.given(hydro, "productivity_mw_per_m3s"), [turbined_m3s])
                self.program.at_most(generation_mw, max_generation_mw)
        return released_hm3

    def released_hm3(self, hydro: dict, blocks: list[int]) -> Terms:
        outflow_m3s = self.amounts["outflow", hydro["name"]]
        return [term for block in blocks for term in scaled(HM3_PER_M3S_HOUR * self.hours[block], outflow_m3s[block])]

    def landing_hm3(self, plants_above: list[dict], target: Span) -> Terms:
        """The part of this stage's releases that arrives within the target."""
        return [
            term
            for plant in plants_above
            for span, blocks in self.clock.balances(self.position)
            if (share := share_landing(span, plant.get("travel_time_hours", 0), target))
            for term in scaled(share, self.released_hm3(plant, blocks))
        ]

    def due_hm3(self, hydro: dict, position: int) -> Terms:
        water = water_due(hydro["name"], position)
        return [(1, self.incoming[water])] if water in self.incoming else []

    def add_lake(self, hydro: dict, released_hm3: dict[str, Terms]) -> None:
        above = [plant for plant in self.case["hydros"] if plant.get("downstream") == hydro["name"]]
        past_hm3 = sum(self.clock.past_release_hm3(plant, self.position) for plant in above)
        made_hm3 = self.made_water_hm3(hydro)
        shortfall_hm3 = self.penalised(hydro, "storage_violation_below_cost", 1)
        storage_hm3 = self.incoming[whole_horizon.storage_of(hydro)]

        shares = self.clock.arrival_shares(above, self.node.stage)
        for (span, blocks), share in zip(self.clock.balances(self.position), shares, strict=True):
            hours = span[1] - span[0]
            gained_hm3 = [
                (1, storage_hm3),
                *self.landing_hm3(above, span),
                *scaled(share, self.due_hm3(hydro, self.position)),
                *scaled(hours / sum(self.hours), made_hm3),
            ]
            storage_hm3 = self.program.variable(upper=self.given(hydro, "max_storage_hm3"))
            self.program.equal(
                [(1, storage_hm3), *self.released_hm3(hydro, blocks), *scaled(-1, gained_hm3)],
                HM3_PER_M3S_HOUR * hours * self.node.inflow_m3s[hydro["name"]] + share * past_hm3,
            )
            self.program.at_least([(1, storage_hm3), (1, shortfall_hm3)], self.given(hydro, "min_storage_hm3"))
        self.outgoing[whole_horizon.storage_of(hydro)] = storage_hm3

        for position in self.later_positions:
            if due_hm3 := [*self.due_hm3(hydro, position), *self.landing_hm3(above, self.clock.spans[position])]:
                self.outgoing[water_due(hydro["name"], position)] = self.program.total(due_hm3)

    def made_water_hm3(self, hydro: dict) -> Terms:
        if whole_horizon.negative_inflow_method(self.case) != "capped_penalty":
            return super().made_water_hm3(hydro)
        total_hours, taken_m3s = sum(self.hours), max(0.0, -self.node.inflow_m3s[hydro["name"]])
        bought_m3s = self.penalised(hydro, "inflow_nonnegativity_cost", total_hours, upper=taken_m3s)
        return [(HM3_PER_M3S_HOUR * total_hours, bought_m3s)]
