"""The baseline that sells above a price and pumps well below it."""

from bisect import bisect_left

import numpy as np
from pydantic import Field

from hydrogym.arrays import Floats
from hydrogym.model.curves import evaluate
from hydrogym.model.river import OUT
from hydrogym.planning.planner import Planner, Task

from .corridor import Corridor
from .guard import Wish, capacity_m3s, follow
from .outlook import Outlook


class Threshold(Planner):
    """Generate at full load above a price, and pump where selling at that price would pay for it."""

    price: float | None = Field(
        None, allow_inf_nan=False, description="One threshold for all plants. By default each finds its own."
    )

    def plan(self, task: Task) -> None:
        follow(task, self._wish)

    def _wish(self, corridor: Corridor) -> Wish:
        outlook = corridor.outlook
        outlets = [_Outlet(outlook, way) for way in outlook.river.links_from(corridor.index)]
        flows = np.zeros((len(outlook.steps), len(outlets)))
        budget_price = _budget_price(corridor, outlets) if self.price is None else self.price
        # Where a rule fixes the final volume, the value of the water left decides nothing.
        free_end = self.price is None and corridor.lake.storage.final_hm3 is None
        for position, outlet in enumerate(outlets):
            flows[:, position] = outlet.flows_m3s(max(budget_price, outlet.keep_price) if free_end else budget_price)
        corridor.count_on(-flows.clip(max=0).sum(axis=1))
        return lambda row, _: flows[row]


class _Outlet:
    """A plant, or a gate, which goes by the market price at the time when its water arrives."""

    def __init__(self, outlook: Outlook, index: int) -> None:
        river, way = outlook.river, outlook.river.waterways[index]
        self._most_m3s, self._pumped_m3s = capacity_m3s(outlook, index), np.zeros(len(outlook.steps))
        self.pump_below = np.full(len(outlook.steps), np.inf)
        """The threshold from which pumping pays."""
        self.keep_price = 0.0
        """The price below which water is worth more where it is."""
        # Equal prices are told apart, so that a budget can cover some of their steps: the latest.
        nudge = np.linspace(1e-7, 0, len(outlook.steps))
        if index >= len(river.stations):
            self.price = river.price[(outlook.steps + way.shares.argmax()).clip(max=len(river.price) - 1)] - nudge
            # A gate earns nothing by itself: it opens on price only where it has a limit and leads somewhere.
            self._most_m3s[np.isinf(self._most_m3s) | (way.target == OUT)] = 0
            return
        price, pump_price = outlook.prices(index)
        self.price = price - nudge
        flows, mw_per_m3s = outlook.full_load(index, outlook.working_levels_m(index))
        if (gives := mw_per_m3s[:, 0].max()) > 0:
            self._pumped_m3s, self.pump_below = flows[:, 1], pump_price * mw_per_m3s[:, 1] / gives
            lost = _water_value(outlook, way.source) - _water_value(outlook, way.target)
            self.keep_price = lost * outlook.hm3_per_m3s / (gives * river.timeline.step_hours)

    def flows_m3s(self, threshold: float) -> Floats:
        sells = (self.price > threshold) & (self._most_m3s > 0)
        return np.where(sells, self._most_m3s, -self._pumped_m3s * (self.pump_below <= threshold))


def _water_value(outlook: Outlook, lake: int) -> float:
    if lake == OUT:
        return 0.0
    return float(evaluate(outlook.river.lakes[lake].spec.water_value_per_hm3, volume_hm3=outlook.volume_hm3[lake]))


def _budget_price(corridor: Corridor, outlets: list[_Outlet]) -> float:
    """The lowest threshold, from 0 up, at which the lake releases no more than it can spare."""
    outlook, least_m3s = corridor.outlook, corridor.least_m3s
    spare_hm3 = outlook.volume_hm3[corridor.index] - corridor.window(-1).low
    budget_m3s = spare_hm3 / outlook.hm3_per_m3s + corridor.gain_m3s.sum()

    def affordable(threshold: float) -> bool:
        flows = sum((outlet.flows_m3s(threshold) for outlet in outlets), np.zeros(len(least_m3s)))
        return bool(np.where(least_m3s > 0, np.maximum(flows, least_m3s), flows).sum() <= budget_m3s + 1e-6)

    prices = np.unique(np.concatenate([[0.0], *(p for outlet in outlets for p in (outlet.price, outlet.pump_below))]))
    prices = prices[np.isfinite(prices) & (prices >= 0)].tolist()
    return float(prices[bisect_left(prices, True, hi=len(prices) - 1, key=affordable)])
