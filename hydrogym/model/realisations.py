"""The part of a scenario that a seed can draw anew: prices, inflows, and start and final volumes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.model.river import River
from hydrogym.model.series import Series
from hydrogym.model.synthetic import Noise, Synthetic
from hydrogym.rules.measures import DAILY_LEVEL_CHANGE


@dataclass(frozen=True)
class Realisations:
    """Every array has a first axis of weeks."""

    prices: Floats
    """By source, as in `price_sources`, and step."""
    inflows_m3s: Floats
    """By lake and step."""
    initial_hm3: Floats
    final_hm3: Floats
    """By lake; 0 where it has no final volume."""

    def __len__(self) -> int:
        return len(self.prices)

    def take(self, rows: Ints) -> "Realisations":
        return Realisations(*(values[rows] for values in vars(self).values()))

    @staticmethod
    def join(parts: Sequence["Realisations"]) -> "Realisations":
        return Realisations(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def price_sources(river: River) -> dict[str, tuple[Series, Floats]]:
    """Every price series that is given, by its column's name."""
    market = river.spec.market
    given = [("price", market.price, river.price), ("pump_price", market.pump_price, river.pump_price)]
    given += [(f"{station.spec.name}.price", station.spec.price, station.price) for station in river.plants]
    return {name: (spec, values) for name, spec, values in given if spec is not None and values is not None}


def written_week(river: River) -> Realisations:
    return Realisations(
        np.array([[values for _, values in price_sources(river).values()]]),
        np.array([[reservoir.inflow_m3s for reservoir in river.reservoirs]]),
        np.array([[reservoir.storage.initial_hm3 for reservoir in river.reservoirs]]),
        np.array([[reservoir.storage.final_hm3 or 0.0 for reservoir in river.reservoirs]]),
    )


def draw_weeks(river: River, seeds: Sequence[int]) -> Realisations:
    """One week for each seed, on the scenario's own clock."""
    variation, timeline, written = river.spec.variation, river.timeline, written_week(river)
    noise = Noise(seeds, "week")
    luck = noise.uniform(1 + len(river.reservoirs))
    season_shift_days = luck[:, 0] * 365 * variation.seasons
    days = np.arange(timeline.steps) * timeline.step_hours / 24

    def redraw(series: list[tuple[Series, Floats]], spread: float, memory: float) -> Floats:
        # One factor for all series of a kind, as one weather rules the whole river.
        factor = np.exp(spread * noise.smooth(days, memory) - spread**2 / 2)
        rows = [
            spec.generate(timeline, Noise([(spec.seed, seed, 1) for seed in seeds], spec.synthetic), season_shift_days)
            if isinstance(spec, Synthetic)
            else values * factor
            for spec, values in series
        ]
        return np.stack(rows, axis=1)

    shift_hm3 = np.zeros((len(seeds), len(river.reservoirs)))
    for index, reservoir in enumerate(river.reservoirs):
        if not river.view(DAILY_LEVEL_CHANGE, index).has_target:  # a level programme is made for its own start
            storage = reservoir.storage
            ends = [(storage.initial_hm3, 0)] + ([] if storage.final_hm3 is None else [(storage.final_hm3, -1)])
            reach = variation.volume * (storage.span_hm3[1] - storage.span_hm3[0])
            down = max(min(reach, *(volume - storage.min_hm3[step] for volume, step in ends)), 0)
            up = max(min(reach, *(storage.max_hm3[step] - volume for volume, step in ends)), 0)
            shift_hm3[:, index] = luck[:, 1 + index] * (up + down) - down
    return Realisations(
        redraw(list(price_sources(river).values()), variation.price, 0.6),
        redraw(
            [(reservoir.spec.inflow_m3s, reservoir.inflow_m3s) for reservoir in river.reservoirs], variation.inflow, 0.9
        ),
        written.initial_hm3 + shift_hm3,
        written.final_hm3 + shift_hm3 * [reservoir.storage.final_hm3 is not None for reservoir in river.reservoirs],
    )
