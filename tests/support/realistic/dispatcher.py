"""A sensible schedule, made step by step by rules of thumb.

The dispatcher steers each reservoir towards a volume for the end, runs peaking plants in the dearest steps and the rest
steadily, pumps when power is cheap, and spills only to keep the river bed wet or the reservoir from overflowing.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrogym.features import Feature
from hydrogym.model.river import OUT

RESERVE = 0.02
"""The share of the active storage that it keeps clear at either end."""
BEST_LOAD = 0.85
PUMPING_RANK = 0.25
"""It pumps only in this share of the steps, the cheapest."""
ROUND_TRIP_EFFICIENCY = 0.75
STEADYING = {Feature.DAILY_RANGES, Feature.POWER_RAMPS, Feature.LOADS, Feature.RESERVE_OBLIGATIONS}
"""A river with one of these has fewer peaking plants."""


class Habits(NamedTuple):
    """What the dispatcher tries to keep to, and so where rules can be tight."""

    least_release_m3s: list[float]
    """By reservoir; 0 for none."""
    ramp_m3s: list[float]
    """By plant or gate, the greatest change in a step; inf for none."""


class Dispatcher:
    def __init__(self, dice, simulator, features):
        self.simulator = simulator
        self.river = simulator.river
        self.timeline = self.river.timeline
        self.day_steps = max(round(24 / self.timeline.step_hours), 6)
        """How far it looks ahead: a day, or a few steps where those are long."""

        prices_around = pd.Series(self.river.price).rolling(2 * self.day_steps, center=True, min_periods=1)
        self.price_rank = pd.Series(self.river.price).rank(pct=True, method="first").to_numpy()
        is_cheap = self.river.price < ROUND_TRIP_EFFICIENCY * prices_around.quantile(0.85).to_numpy()
        self.pumping_pays = is_cheap & (self.price_rank < PUMPING_RANK)

        controlled = range(self.river.first_spillway)
        self.capacity_m3s = np.array([self._capacity_m3s(waterway) for waterway in controlled])
        self._plan_the_water(dice)
        peaking_share = 0.35 if features & STEADYING else 0.7
        self.is_peaking = [dice.chance(peaking_share) for _ in self.river.reservoirs]
        self.habits = Habits(
            least_release_m3s=[dice.uniform(0.05, 0.5) * mean if dice.chance(0.4) else 0.0 for mean in self.mean_m3s],
            ramp_m3s=[self._draw_ramp_m3s(dice, waterway) for waterway in controlled],
        )

    def _capacity_m3s(self, waterway):
        if self._is_plant(waterway):
            return self.river.plants[waterway].most_flow_m3s
        source = self.river.reservoirs[self.river.waterways[waterway].source]
        limit_m3s = float(self.river.gate_limit_m3s(waterway, source.storage.initial_hm3))
        whole_basin_m3s = sum(np.abs(reservoir.inflow_m3s).mean() for reservoir in self.river.reservoirs)
        return limit_m3s if np.isfinite(limit_m3s) else whole_basin_m3s

    def _is_plant(self, waterway):
        return waterway < len(self.river.plants)

    def _exempts_starts(self, waterway):
        return self._is_plant(waterway) and self.river.plants[waterway].spec.ramp_exempts_starts

    def _plan_the_water(self, dice):
        """Choose each reservoir's mean release, and the path of volumes that goes with it."""
        horizon_hm3_per_m3s = self.timeline.steps * self.timeline.hm3_per_m3s
        supply_m3s = [(each.inflow_m3s - each.withdrawal_m3s).mean() for each in self.river.reservoirs]
        self.mean_m3s = np.zeros(len(supply_m3s))
        self.path_hm3 = {}
        for index in self.river.order:
            storage = self.river.reservoirs[index].storage
            outlets = self.river.plants_and_gates_of(index)
            capacity_m3s = self.capacity_m3s[outlets].sum()
            wish_m3s = np.clip(dice.uniform(0.6, 1.5) * supply_m3s[index], 0.1 * capacity_m3s, capacity_m3s)
            if dice.chance(0.25):  # it is to end where it began
                wish_m3s = supply_m3s[index]
            end_hm3 = storage.initial_hm3 + (supply_m3s[index] - wish_m3s) * horizon_hm3_per_m3s
            clearance_hm3 = dice.uniform(RESERVE, 0.3) * storage.active_hm3
            lowest_hm3 = min(storage.min_hm3[-1] + clearance_hm3, storage.initial_hm3)
            highest_hm3 = max(storage.max_hm3[-1] - clearance_hm3, storage.initial_hm3)
            end_hm3 = np.clip(end_hm3, lowest_hm3, highest_hm3)

            self.path_hm3[index] = np.linspace(storage.initial_hm3, end_hm3, self.timeline.steps + 1)
            self.mean_m3s[index] = max(supply_m3s[index] - (end_hm3 - storage.initial_hm3) / horizon_hm3_per_m3s, 0)
            for outlet in outlets:
                target = self.river.waterways[outlet].target
                if target != OUT:
                    supply_m3s[target] += self.mean_m3s[index] * self.capacity_m3s[outlet] / capacity_m3s

    def _draw_ramp_m3s(self, dice, waterway):
        if self.capacity_m3s[waterway] == 0:  # a pumping station
            return np.inf
        if self._exempts_starts(waterway):
            return dice.uniform(0.4, 1.2) * self.river.plants[waterway].least_flow_m3s
        has_pumps = self._is_plant(waterway) and self.river.plants[waterway].most_pump_flow_m3s > 0
        if not dice.chance(0.55 if has_pumps else 0.35):
            return np.inf
        is_peaking = self.is_peaking[self.river.waterways[waterway].source]
        share = dice.uniform(0.15, 0.8) if is_peaking else dice.log_uniform(0.03, 0.4)
        return share * self.capacity_m3s[waterway]

    def run(self):
        """The flows as they really flowed, by step and waterway, and the units that ran, by step and type."""
        river = self.river
        state = self.simulator.start_vector()
        longest_lag_steps = max(len(waterway.shares) for waterway in river.waterways)
        # A last column takes what leaves the river, since the outlet's index is −1.
        self.arrivals_m3s = np.zeros((self.timeline.steps + longest_lag_steps, len(river.reservoirs) + 1))
        start = self.simulator.states.decode(state)
        for index, transit_m3s in enumerate(start.transit_m3s.values()):
            self.arrivals_m3s[: len(transit_m3s), index] = transit_m3s
        self.volumes_hm3 = [reservoir.storage.initial_hm3 for reservoir in river.reservoirs]
        self.levels_m = [float(each.storage.level_m(each.storage.initial_hm3)) for each in river.reservoirs]
        self.last_m3s = [None if each.past_m3s is None else each.past_m3s[-1] for each in river.waterways]
        self.running = {name: [count] for name, count in start.running.items()}

        flows_m3s = np.zeros((self.timeline.steps, len(river.waterways)))
        for step in range(self.timeline.steps):
            trace = self.simulator.run(self._requests_m3s(step), state)
            state = trace.end
            flows_m3s[step] = trace.flows_m3s[0]
            self.last_m3s = flows_m3s[step]
            self.volumes_hm3 = trace.volumes_hm3[0]
            self.levels_m = trace.reservoirs["level_m"][0]
            for counts, count in zip(self.running.values(), trace.units["running"][0], strict=True):
                counts.append(count)
            for waterway, flow_m3s in zip(river.waterways, flows_m3s[step], strict=True):
                if flow_m3s > 0:
                    self.arrivals_m3s[step : step + len(waterway.shares), waterway.target] += flow_m3s * waterway.shares
        running = np.column_stack(list(self.running.values()))[1:]
        return flows_m3s, np.abs(running).astype(np.int64)

    def _requests_m3s(self, step):
        requests_m3s = np.zeros(len(self.river.waterways))
        arriving_m3s = self.arrivals_m3s[step].copy()
        for index in self.river.order:
            for outlet, flow_m3s in self._releases_m3s(step, index, arriving_m3s[index]).items():
                waterway = self.river.waterways[outlet]
                requests_m3s[outlet] = flow_m3s
                arriving_m3s[waterway.target] += flow_m3s * waterway.shares[0] if flow_m3s > 0 else flow_m3s
        return requests_m3s

    def _releases_m3s(self, step, index, arriving_m3s):
        """One reservoir's flows, by waterway."""
        reservoir = self.river.reservoirs[index]
        storage = reservoir.storage
        supply_m3s = reservoir.inflow_m3s[step] - reservoir.withdrawal_m3s[step] + arriving_m3s
        if reservoir.evaporation is not None:
            supply_m3s -= float(reservoir.evaporation.loss_m3s(step, self.volumes_hm3[index]))
        reserve_m3s = RESERVE * storage.active_hm3 / self.timeline.hm3_per_m3s
        # The releases that would leave it empty, and full.
        to_empty_m3s = supply_m3s + (self.volumes_hm3[index] - storage.min_hm3[step]) / self.timeline.hm3_per_m3s
        to_full_m3s = supply_m3s + (self.volumes_hm3[index] - storage.max_hm3[step]) / self.timeline.hm3_per_m3s
        river_bed_m3s = self.habits.least_release_m3s[index]
        wanted_m3s = min(self._wish_m3s(step, index), to_empty_m3s - reserve_m3s)
        wanted_m3s = max(wanted_m3s, to_full_m3s + reserve_m3s, river_bed_m3s)

        outlets = self.river.plants_and_gates_of(index)
        flows_m3s = {}
        for position, outlet in enumerate(outlets):
            released_m3s = sum(flows_m3s.values())
            share = self.capacity_m3s[outlet] / (self.capacity_m3s[outlets[position:]].sum() or 1.0)
            own_m3s = share * max(wanted_m3s - released_m3s, 0)
            if wanted_m3s <= river_bed_m3s and self._would_pump(step, outlet):
                own_m3s = min(to_full_m3s + reserve_m3s, 0)
            own_m3s = np.clip(own_m3s, *self._committed_m3s(outlet))
            is_overflowing = to_full_m3s > released_m3s
            flows_m3s[outlet] = self._flow_m3s(step, outlet, own_m3s, to_empty_m3s - released_m3s, is_overflowing)
        released_m3s = sum(max(flow_m3s, 0) for flow_m3s in flows_m3s.values())
        flows_m3s[self.river.spillway_of(index)] = max(river_bed_m3s - released_m3s, to_full_m3s - released_m3s, 0)
        return flows_m3s

    def _wish_m3s(self, step, index):
        """The release that price and plan call for, were there water and room enough."""
        ahead_hm3 = self.volumes_hm3[index] - self.path_hm3[index][step]
        steady_m3s = self.mean_m3s[index] + ahead_hm3 / (self.day_steps * self.timeline.hm3_per_m3s)
        best_m3s = BEST_LOAD * self.capacity_m3s[self.river.plants_and_gates_of(index)].sum()
        if not self.is_peaking[index] or steady_m3s > best_m3s:
            return steady_m3s
        is_dear_enough = self.price_rank[step] > 1 - steady_m3s / best_m3s
        return best_m3s if is_dear_enough and self.river.price[step] > 0 else 0.0

    def _committed_m3s(self, outlet):
        """About the least and the greatest flow with which a plant keeps its run times."""
        if not self._is_plant(outlet):
            return -np.inf, np.inf
        plant = self.river.plants[outlet]
        least_m3s = 0.0
        resting_m3s = 0.0
        for unit_type in plant.unit_types:
            unit = unit_type.spec
            turbines = np.clip(self.running[f"{plant.spec.name}.{unit_type.name}"], 0, None)
            least_m3s += self._recent_rises(turbines, unit.min_up_minutes) * unit_type.start_flow_m3s
            resting_m3s += self._recent_rises(-turbines, unit.min_down_minutes) * unit_type.most_flow_m3s
        most_m3s = max(BEST_LOAD * (plant.most_flow_m3s - resting_m3s), least_m3s)
        return least_m3s or -np.inf, most_m3s if resting_m3s else np.inf

    def _recent_rises(self, counts, minutes):
        """Those that a run time still binds in the coming step."""
        steps = math.ceil((minutes or 0) / self.timeline.step_minutes)
        return np.diff(counts[-steps:]).clip(0).sum() if steps else 0

    def _would_pump(self, step, outlet):
        if not (self._is_plant(outlet) and self.pumping_pays[step]):
            return False
        pumps_m3s = self.river.plants[outlet].most_pump_flow_m3s
        if self.habits.ramp_m3s[outlet] < pumps_m3s / 2:  # it might not get them stopped again
            return False
        target = self.river.waterways[outlet].target
        if target == OUT:
            return pumps_m3s > 0
        below = self.river.reservoirs[target].storage
        spare_hm3 = self.volumes_hm3[target] - below.min_hm3[step] - 0.1 * below.active_hm3
        return 0 < pumps_m3s * self.timeline.hm3_per_m3s < spare_hm3

    def _flow_m3s(self, step, outlet, wanted_m3s, water_m3s, is_overflowing):
        """The flow nearest to the one wanted that the machines, the water and, if at all possible, the ramp allow."""
        lows_m3s, highs_m3s = self._ranges_m3s(step, outlet, max(water_m3s, 0), is_pumping=wanted_m3s < 0)
        last_m3s = self.last_m3s[outlet]
        ramp_m3s = self.habits.ramp_m3s[outlet]
        if last_m3s is None or ramp_m3s == np.inf:
            return _nearest(np.clip(wanted_m3s, lows_m3s, highs_m3s), wanted_m3s)

        within_reach_m3s = np.clip(wanted_m3s, last_m3s - ramp_m3s, last_m3s + ramp_m3s)
        choices_m3s = np.clip(within_reach_m3s, lows_m3s, highs_m3s)
        keeps_ramp = np.abs(choices_m3s - last_m3s) <= ramp_m3s * (1 + 1e-9)
        if self._exempts_starts(outlet):
            keeps_ramp |= self._is_exempt(step, outlet, choices_m3s)
        if not keeps_ramp.any():
            return _nearest(choices_m3s, last_m3s)
        flow_m3s = _nearest(choices_m3s[keeps_ramp], wanted_m3s)
        if is_overflowing and flow_m3s == 0 and choices_m3s.max() > 0:  # a start is better than a spill
            return choices_m3s[choices_m3s > 0].min()
        return flow_m3s

    def _is_exempt(self, step, plant, choices_m3s):
        """Which of the flows are a start to the least flow, or a stop from it."""
        ranges_m3s = self._plant_ranges_m3s(step, plant)
        last_m3s = self.last_m3s[plant]
        if last_m3s == 0:
            return np.abs(choices_m3s) <= [least_flow_m3s(ranges_m3s, choice) for choice in choices_m3s]
        return (choices_m3s == 0) & (abs(last_m3s) <= 1.01 * least_flow_m3s(ranges_m3s, last_m3s))

    def _plant_ranges_m3s(self, step, plant):
        waterway = self.river.waterways[plant]
        level_m = self.levels_m[waterway.source]
        return self.simulator.flow_ranges(plant, step, level_m, self.levels_m[waterway.target])[0]

    def _ranges_m3s(self, step, outlet, water_m3s, is_pumping):
        """The least and the greatest flow of each way to run a plant or gate, standing still among them."""
        waterway = self.river.waterways[outlet]
        if not self._is_plant(outlet):
            limit_m3s = self.river.gate_limit_m3s(outlet, self.volumes_hm3[waterway.source])
            return np.zeros(1), np.array([min(limit_m3s, water_m3s)])
        ranges_m3s = np.sort(self._plant_ranges_m3s(step, outlet))
        is_usable = (ranges_m3s[:, 0] <= water_m3s) & (is_pumping | (ranges_m3s[:, 0] >= 0))
        lows_m3s, highs_m3s = ranges_m3s[is_usable].T
        return np.append(0, lows_m3s), np.append(0, np.minimum(highs_m3s, water_m3s))


def least_flow_m3s(ranges_m3s, flow_m3s):
    """The least that a plant can take in the direction of a flow, unsigned, from one sample of `flow_ranges`."""
    same_way_m3s = ranges_m3s[ranges_m3s[:, 1] * flow_m3s > 0]
    return np.abs(same_way_m3s).min() if len(same_way_m3s) else 0.0


def _nearest(choices, wanted):
    return choices[np.abs(choices - wanted).argmin()]
