"""The baseline that sells above a price and pumps well below it."""

from bisect import bisect_left

import numpy as np
from pydantic import Field

from hydrogym.arrays import Floats
from hydrogym.model.curves import evaluate
from hydrogym.model.river import OUT
from hydrogym.planning.planner import Planner, Task

from ..common.horizon import RemainingHorizon
from .corridor import Corridor
from .guard import Wish, capacity_m3s, follow


class Threshold(Planner):
    """Generate at full load above a price, and pump where selling at that price would pay for it."""

    price: float | None = Field(
        None, allow_inf_nan=False, description="One threshold for all plants. By default each finds its own."
    )

    def plan(self, task: Task) -> None:
        follow(task, self._wish)

    def _wish(self, corridor: Corridor) -> Wish:
        horizon = corridor.horizon
        outlets = [_Outlet(horizon, waterway) for waterway in horizon.river.plants_and_gates_of(corridor.index)]
        flows = np.zeros((len(horizon.steps), len(outlets)))
        budget_price = _budget_price(corridor, outlets) if self.price is None else self.price
        # Where a rule fixes the final volume, the value of the water left decides nothing.
        free_end = self.price is None and corridor.reservoir.storage.final_hm3 is None
        for position, outlet in enumerate(outlets):
            flows[:, position] = outlet.flows_m3s(max(budget_price, outlet.keep_price) if free_end else budget_price)
        corridor.count_on(-flows.clip(max=0).sum(axis=1))
        return lambda row, _: flows[row]


class _Outlet:
    """A plant, or a gate, which goes by the market price at the time when its water arrives."""

    def __init__(self, horizon: RemainingHorizon, index: int) -> None:
        river, waterway = horizon.river, horizon.river.waterways[index]
        self._most_m3s, self._pumped_m3s = capacity_m3s(horizon, index), np.zeros(len(horizon.steps))
        self.pump_below = np.full(len(horizon.steps), np.inf)
        """The threshold from which pumping pays."""
        self.keep_price = 0.0
        """The price below which water is worth more where it is."""
        # Equal prices are told apart, so that a budget can cover some of their steps: the latest.
        nudge = np.linspace(1e-7, 0, len(horizon.steps))
        if index >= len(river.plants):
            self.price = river.price[(horizon.steps + waterway.shares.argmax()).clip(max=len(river.price) - 1)] - nudge
            # A gate earns nothing by itself: it opens on price only where it has a limit and leads somewhere.
            self._most_m3s[np.isinf(self._most_m3s) | (waterway.target == OUT)] = 0
            return
        price, pump_price = horizon.prices(index)
        self.price = price - nudge
        flows, mw_per_m3s = horizon.full_load(index, horizon.working_levels_m(index))
        if (gives := mw_per_m3s[:, 0].max()) > 0:
            self._pumped_m3s, self.pump_below = flows[:, 1], pump_price * mw_per_m3s[:, 1] / gives
            lost = _water_value(horizon, waterway.source) - _water_value(horizon, waterway.target)
            self.keep_price = lost * horizon.hm3_per_m3s / (gives * river.timeline.step_hours)

    def flows_m3s(self, threshold: float) -> Floats:
        sells = (self.price > threshold) & (self._most_m3s > 0)
        return np.where(sells, self._most_m3s, -self._pumped_m3s * (self.pump_below <= threshold))


def _water_value(horizon: RemainingHorizon, reservoir: int) -> float:
    if reservoir == OUT:
        return 0.0
    return float(
        evaluate(horizon.river.reservoirs[reservoir].spec.water_value_per_hm3, volume_hm3=horizon.volume_hm3[reservoir])
    )


def _budget_price(corridor: Corridor, outlets: list[_Outlet]) -> float:
    """The lowest threshold, from 0 up, at which the lake releases no more than it can spare."""
    horizon, least_m3s = corridor.horizon, corridor.least_m3s
    spare_hm3 = horizon.volume_hm3[corridor.index] - corridor.window(-1).low
    budget_m3s = spare_hm3 / horizon.hm3_per_m3s + corridor.gain_m3s.sum()

    def affordable(threshold: float) -> bool:
        flows = sum((outlet.flows_m3s(threshold) for outlet in outlets), np.zeros(len(least_m3s)))
        return bool(np.where(least_m3s > 0, np.maximum(flows, least_m3s), flows).sum() <= budget_m3s + 1e-6)

    prices = np.unique(np.concatenate([[0.0], *(p for outlet in outlets for p in (outlet.price, outlet.pump_below))]))
    prices = prices[np.isfinite(prices) & (prices >= 0)].tolist()
    return float(prices[bisect_left(prices, True, hi=len(prices) - 1, key=affordable)])
