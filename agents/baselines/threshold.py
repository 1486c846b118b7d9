"""The baseline that sells above a price and pumps well below it. Each plant prefers to

    generate at full load   where   price > threshold
    pump at full load       where   pump price ≤ threshold × the efficiency of the round trip

By default, a reservoir's threshold is the lowest at which it releases no more than it can spare.
"""

from bisect import bisect_left

import numpy as np
from pydantic import Field

from hydrogym.arrays import Floats
from hydrogym.model.curves import evaluate
from hydrogym.model.river import OUT
from hydrogym.planning.planner import Planner, Task
from hydrogym.rules import measures

from ..common.horizon import RemainingHorizon
from .corridor import ReservoirCorridor
from .guard import RuleOfThumb, follow

_TIE_BREAK_PRICE = 1e-7
"""Equal prices are told apart by up to this, so that a budget can cover some of their steps: the latest."""
_ROUNDING_M3S = 1e-6


class Threshold(Planner):
    """Generate at full load above a price, and pump where selling at that price would pay for it."""

    price: float | None = Field(
        None, allow_inf_nan=False, description="One threshold for all plants. By default each finds its own."
    )

    def plan(self, task: Task) -> None:
        follow(task, self._rule_of_thumb)

    def _rule_of_thumb(self, corridor: ReservoirCorridor) -> RuleOfThumb:
        horizon = corridor.horizon
        outlets = [
            _PricedOutlet(horizon, waterway, capacity_m3s)
            for waterway, capacity_m3s in zip(corridor.outlets, corridor.capacities_m3s, strict=True)
        ]
        flows_m3s = np.zeros((len(horizon.steps), len(outlets)))
        for position, threshold in enumerate(self._thresholds(corridor, outlets)):
            flows_m3s[:, position] = outlets[position].flows_m3s(threshold)
        corridor.count_on_pumps(-flows_m3s.clip(max=0).sum(axis=1))
        return lambda row, _: flows_m3s[row]

    def _thresholds(self, corridor: ReservoirCorridor, outlets: list["_PricedOutlet"]) -> list[float]:
        if self.price is not None:
            return [self.price] * len(outlets)
        budget_price = _budget_price(corridor, outlets)
        final_hm3 = corridor.horizon.river.view(measures.VOLUME, corridor.index).target[-1]
        if np.isfinite(final_hm3):  # then the value of the water left decides nothing
            return [budget_price] * len(outlets)
        return [max(budget_price, outlet.keep_price) for outlet in outlets]


class _PricedOutlet:
    """A plant or gate, with the prices by which it opens. Arrays have a row for each step left."""

    def __init__(self, horizon: RemainingHorizon, waterway: int, capacity_m3s: Floats) -> None:
        rows = len(horizon.steps)
        self.pump_threshold = np.full(rows, np.inf)
        """The threshold from which pumping pays."""
        self.keep_price = 0.0
        """The price below which water is worth more where it is."""
        self._capacity_m3s = capacity_m3s
        self._pumped_m3s = np.zeros(rows)

        river = horizon.river
        if waterway < len(river.plants):
            price, pump_price = horizon.prices(waterway)
            self._price_machines(horizon, waterway, pump_price)
        else:
            price = _price_on_arrival(horizon, waterway)
            # A gate earns nothing by itself: it opens on price only where it has a limit and leads somewhere.
            stays_shut = np.isinf(capacity_m3s) | (river.waterways[waterway].target == OUT)
            self._capacity_m3s = np.where(stays_shut, 0.0, capacity_m3s)
        self.price = price - np.linspace(_TIE_BREAK_PRICE, 0, rows)

    def flows_m3s(self, threshold: float) -> Floats:
        """Negative where it pumps."""
        sells = (self.price > threshold) & (self._capacity_m3s > 0)
        pumped_m3s = np.where(self.pump_threshold <= threshold, self._pumped_m3s, 0.0)
        return np.where(sells, self._capacity_m3s, -pumped_m3s)

    def _price_machines(self, horizon: RemainingHorizon, plant: int, pump_price: Floats) -> None:
        full_flows_m3s, mw_per_m3s = horizon.full_load(plant, horizon.working_levels_m(plant))
        generating_mw_per_m3s = mw_per_m3s[:, 0].max()
        if generating_mw_per_m3s <= 0:
            return
        self._pumped_m3s = full_flows_m3s[:, 1]
        self.pump_threshold = pump_price * mw_per_m3s[:, 1] / generating_mw_per_m3s

        waterway = horizon.river.waterways[plant]
        lost_per_hm3 = _water_value_per_hm3(horizon, waterway.source) - _water_value_per_hm3(horizon, waterway.target)
        mwh_per_m3s = generating_mw_per_m3s * horizon.river.timeline.step_hours
        self.keep_price = lost_per_hm3 * horizon.hm3_per_m3s / mwh_per_m3s


def _price_on_arrival(horizon: RemainingHorizon, gate: int) -> Floats:
    """By row: the market price at the time when most of a gate's water arrives."""
    river = horizon.river
    arrival_steps = horizon.steps + river.waterways[gate].shares.argmax()
    return np.asarray(river.price[arrival_steps.clip(max=len(river.price) - 1)])


def _water_value_per_hm3(horizon: RemainingHorizon, reservoir: int) -> float:
    """At the start's volume."""
    if reservoir == OUT:
        return 0.0
    curve = horizon.river.reservoirs[reservoir].spec.water_value_per_hm3
    return float(evaluate(curve, volume_hm3=horizon.volume_hm3[reservoir]))


def _budget_price(corridor: ReservoirCorridor, outlets: list[_PricedOutlet]) -> float:
    """The lowest threshold, from 0 up, at which the reservoir releases no more than it can spare."""
    horizon = corridor.horizon
    least_m3s = corridor.least_release_m3s
    spare_hm3 = horizon.volume_hm3[corridor.index] - corridor.band(-1).low_hm3
    budget_m3s = spare_hm3 / horizon.hm3_per_m3s + corridor.gain_m3s.sum()

    def is_affordable(threshold: float) -> bool:
        flows_m3s = sum((outlet.flows_m3s(threshold) for outlet in outlets), np.zeros(len(least_m3s)))
        flows_m3s = np.where(least_m3s > 0, np.maximum(flows_m3s, least_m3s), flows_m3s)
        flows_m3s = np.minimum(flows_m3s, corridor.most_release_m3s)
        return bool(flows_m3s.sum() <= budget_m3s + _ROUNDING_M3S)

    # The flows change only at these thresholds.
    turning_points = [np.zeros(1)]
    for outlet in outlets:
        turning_points += [outlet.price, outlet.pump_threshold]
    prices = np.unique(np.concatenate(turning_points))
    thresholds = prices[np.isfinite(prices) & (prices >= 0)].tolist()
    return float(thresholds[bisect_left(thresholds, True, hi=len(thresholds) - 1, key=is_affordable)])
