"""The part of a scenario that a seed can draw anew: prices, inflows, and start and final volumes.

One such realisation is called a week, whatever the horizon's length.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.model.river import River
from hydrogym.model.series import Series
from hydrogym.model.storage import Storage
from hydrogym.model.synthetic import Noise, Synthetic
from hydrogym.rules.measures import DAILY_LEVEL_CHANGE

_PRICE_MEMORY = 0.6
_INFLOW_MEMORY = 0.9
"""How much of one day's deviation is left on the next."""


@dataclass(frozen=True)
class Realisations:
    """Some weeks of one river, as `task.sight.weeks` gives them. Every array has a first axis of weeks."""

    prices: Floats
    """Per MWh, by source and step. The sources are the market, and any that pumps or plants have of their own."""
    inflows_m3s: Floats
    """By reservoir and step."""
    initial_hm3: Floats
    final_hm3: Floats
    """By reservoir: its final volume, or else its least or its greatest one; 0 where it has none."""

    def __len__(self) -> int:
        return len(self.prices)

    def take(self, rows: Ints) -> "Realisations":
        """Some of the weeks."""
        return Realisations(*(values[rows] for values in vars(self).values()))

    @staticmethod
    def join(parts: Sequence["Realisations"]) -> "Realisations":
        """The weeks of all parts, in turn."""
        fields_by_part = [vars(part).values() for part in parts]
        return Realisations(*(np.concatenate(arrays) for arrays in zip(*fields_by_part, strict=True)))


def price_sources(river: River) -> dict[str, tuple[Series, Floats]]:
    """Every price series that is given, by its column's name."""
    market = river.spec.market
    given = [("price", market.price, river.price), ("pump_price", market.pump_price, river.pump_price)]
    given += [(f"{plant.spec.name}.price", plant.spec.price, plant.price) for plant in river.plants]
    return {name: (spec, values) for name, spec, values in given if spec is not None and values is not None}


def written_week(river: River) -> Realisations:
    """The one week that the scenario states."""
    return Realisations(
        prices=np.array([[values for _, values in price_sources(river).values()]]),
        inflows_m3s=np.array([[reservoir.inflow_m3s for reservoir in river.reservoirs]]),
        initial_hm3=np.array([[reservoir.storage.initial_hm3 for reservoir in river.reservoirs]]),
        final_hm3=np.array([[reservoir.storage.first_final_hm3 for reservoir in river.reservoirs]]),
    )


def draw_weeks(river: River, seeds: Sequence[int]) -> Realisations:
    """One week for each seed, on the scenario's own clock.

    A synthetic series is generated anew. Any other is multiplied by a log-normal factor with a mean of 1, which drifts
    from day to day. A reservoir's start and final volumes shift together.
    """
    variation = river.spec.variation
    timeline = river.timeline
    noise = Noise(seeds, "week")
    uniform = noise.uniform(1 + len(river.reservoirs))
    season_shift_days = uniform[:, 0] * 365 if variation.seasons else np.zeros(len(seeds))
    days = np.arange(timeline.steps) * timeline.step_hours / 24

    def redraw(series: list[tuple[Series, Floats]], spread: float, memory: float) -> Floats:
        # One factor for all series of a kind, as one weather rules the whole river.
        factor = np.exp(spread * noise.smooth(days, memory) - spread**2 / 2)
        rows = []
        for written, values in series:
            if isinstance(written, Synthetic):
                own_noise = Noise([(written.seed, seed, 1) for seed in seeds], written.synthetic)
                rows.append(written.generate(timeline, own_noise, season_shift_days))
            else:
                rows.append(values * factor)
        return np.stack(rows, axis=1)

    shifts_hm3 = np.zeros((len(seeds), len(river.reservoirs)))
    for index, reservoir in enumerate(river.reservoirs):
        if not river.view(DAILY_LEVEL_CHANGE, index).has_target:  # a level programme is made for its own start
            down_hm3, up_hm3 = _room_to_shift_hm3(reservoir.storage, variation.volume)
            shifts_hm3[:, index] = uniform[:, 1 + index] * (up_hm3 + down_hm3) - down_hm3

    written = written_week(river)
    inflows = [(reservoir.spec.inflow_m3s, reservoir.inflow_m3s) for reservoir in river.reservoirs]
    has_final_volume = [bool(reservoir.storage.final_limits_hm3) for reservoir in river.reservoirs]
    return Realisations(
        prices=redraw(list(price_sources(river).values()), variation.price, _PRICE_MEMORY),
        inflows_m3s=redraw(inflows, variation.inflow, _INFLOW_MEMORY),
        initial_hm3=written.initial_hm3 + shifts_hm3,
        final_hm3=written.final_hm3 + np.where(has_final_volume, shifts_hm3, 0.0),
    )


def _room_to_shift_hm3(storage: Storage, share: float) -> tuple[float, float]:
    """How far the start and final volumes can move down and up, within their bounds and a share of the range."""
    volumes_and_steps = [(storage.initial_hm3, 0)]
    volumes_and_steps += [(volume_hm3, -1) for volume_hm3 in storage.final_limits_hm3.values()]
    down_hm3 = up_hm3 = share * storage.active_hm3
    for volume_hm3, step in volumes_and_steps:
        down_hm3 = min(down_hm3, volume_hm3 - storage.min_hm3[step])
        up_hm3 = min(up_hm3, storage.max_hm3[step] - volume_hm3)
    return max(down_hm3, 0), max(up_hm3, 0)
