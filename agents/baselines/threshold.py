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
from hydrogym.simulation.simulator import Simulator

from ..common.horizon import RemainingHorizon
from .guard import follow
from .outlets import Outlet
from .repair import repair
from .reservoir import Preference, Reservoir, load_baseline_kernels
from .run_of_river import pass_the_water

_TIE_BREAK_PRICE = 1e-7
"""Equal prices are told apart by up to this, so that a budget can cover some of their steps: the latest."""
_ROUNDING_M3S = 1e-6


class Threshold(Planner):
    """Generate at full load above a price, and pump where selling at that price would pay for it."""

    price: float | None = Field(
        None, allow_inf_nan=False, description="One threshold for all plants. By default each finds its own."
    )

    def load_kernels(self, simulator: Simulator) -> None:
        load_baseline_kernels(simulator)

    def plan(self, task: Task) -> None:
        own = task.offer(follow(task, self._rule_of_thumb, most_rounds=1).requested_m3s)
        if not own.breaches.any():
            return
        # The guard's later rounds and the fallback are quick, and come first. They heed prices less than the repair.
        if task.seconds_left > 0:
            task.offer(follow(task, self._rule_of_thumb).requested_m3s)
        best_before = task.best
        passed = task.offer(pass_the_water(task).requested_m3s)
        fallback = None if task.best is best_before else task.best
        repair(task, own)
        if not _has_feasible_plan(task):
            repair(task, passed)
            fallback = task.best
        if _has_feasible_plan(task) and task.best is fallback:
            task.details["fell_back_on"] = "run-of-river"

    def _rule_of_thumb(self, reservoir: Reservoir) -> Preference:
        outlets = [_PricedOutlet(outlet) for outlet in reservoir.outlets]
        flows_m3s = np.zeros((len(reservoir.horizon.steps), len(outlets)))
        for position, threshold in enumerate(self._thresholds(reservoir, outlets)):
            wanted_m3s = outlets[position].flows_m3s(threshold)
            flows_m3s[:, position] = _kept_running(reservoir.outlets[position], wanted_m3s)
        return Preference(flows_m3s=flows_m3s)

    def _thresholds(self, reservoir: Reservoir, outlets: list["_PricedOutlet"]) -> list[float]:
        if self.price is not None:
            return [self.price] * len(outlets)
        budget_price = _budget_price(reservoir, outlets)
        final_hm3 = reservoir.horizon.river.view(measures.VOLUME, reservoir.index).target[-1]
        if np.isfinite(final_hm3):  # then the value of the water left decides nothing
            return [budget_price] * len(outlets)
        return [max(budget_price, outlet.keep_price) for outlet in outlets]


class _PricedOutlet:
    """A plant or gate, with the prices by which it opens. Arrays have a row for each step left."""

    def __init__(self, outlet: Outlet) -> None:
        horizon = outlet.horizon
        waterway = outlet.waterway
        capacity_m3s = outlet.capacity_m3s
        rows = len(horizon.steps)
        self.pump_threshold = np.full(rows, np.inf)
        """The threshold from which pumping pays."""
        self.keep_price = 0.0
        """The price below which water is worth more where it is."""
        self._capacity_m3s = capacity_m3s
        self._pumped_m3s = np.zeros(rows)

        river = horizon.river
        if outlet.is_plant:
            price, pump_price = horizon.prices(waterway)
            self._price_machines(outlet, pump_price)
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

    def _price_machines(self, plant: Outlet, pump_price: Floats) -> None:
        horizon = plant.horizon
        full_flows_m3s, mw_per_m3s = plant.full_load()
        generating_mw_per_m3s = mw_per_m3s[:, 0].max()
        if generating_mw_per_m3s <= 0:
            return
        self._pumped_m3s = full_flows_m3s[:, 1]
        self.pump_threshold = pump_price * mw_per_m3s[:, 1] / generating_mw_per_m3s

        waterway = horizon.river.waterways[plant.waterway]
        lost_per_hm3 = _water_value_per_hm3(horizon, waterway.source) - _water_value_per_hm3(horizon, waterway.target)
        mwh_per_m3s = generating_mw_per_m3s * horizon.river.timeline.step_hours
        self.keep_price = lost_per_hm3 * horizon.hm3_per_m3s / mwh_per_m3s


def _has_feasible_plan(task: Task) -> bool:
    return task.best is not None and task.best.feasible


def _kept_running(outlet: Outlet, wanted_m3s: Floats) -> Floats:
    """A plant whose ramp would not let it start again waits at its least flow, until it has sold for the last time."""
    lows_m3s = outlet.ranges_m3s[:, :, 0]
    generates = outlet.ranges_m3s[:, :, 1] > 0
    least_m3s = lows_m3s.min(axis=1, where=generates, initial=np.inf)[outlet.sample]
    can_start = np.isfinite(least_m3s) & (least_m3s <= outlet.ramp_high_m3s + _ROUNDING_M3S)
    selling_rows = np.flatnonzero(wanted_m3s > 0)
    if can_start[1:].any() or not len(selling_rows):
        return wanted_m3s
    waits = (np.arange(len(wanted_m3s)) < selling_rows[-1]) & np.isfinite(least_m3s)
    return np.where(waits, np.maximum(wanted_m3s, least_m3s), wanted_m3s)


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


def _budget_price(reservoir: Reservoir, outlets: list[_PricedOutlet]) -> float:
    """The lowest threshold, from 0 up, at which the reservoir releases no more than it can spare."""
    horizon = reservoir.horizon
    least_m3s = reservoir.least_release_m3s
    spare_hm3 = horizon.volume_hm3[reservoir.index] - reservoir.low_hm3[-1]
    budget_m3s = spare_hm3 / horizon.hm3_per_m3s + reservoir.gain_m3s.sum()

    def is_affordable(threshold: float) -> bool:
        flows_m3s = sum((outlet.flows_m3s(threshold) for outlet in outlets), np.zeros(len(least_m3s)))
        flows_m3s = np.where(least_m3s > 0, np.maximum(flows_m3s, least_m3s), flows_m3s)
        flows_m3s = np.minimum(flows_m3s, reservoir.most_release_m3s)
        return bool(flows_m3s.sum() <= budget_m3s + _ROUNDING_M3S)

    # The flows change only at these thresholds.
    turning_points = [np.zeros(1)]
    for outlet in outlets:
        turning_points += [outlet.price, outlet.pump_threshold]
    prices = np.unique(np.concatenate(turning_points))
    thresholds = prices[np.isfinite(prices) & (prices >= 0)]
    return float(thresholds[bisect_left(thresholds, True, hi=len(thresholds) - 1, key=is_affordable)])
