"""What lies ahead of a task's start: series and rules cut to the steps left, and plants sampled from the simulator."""

import copy
import math
from typing import Self

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.planning.planner import Task
from hydrogym.rules import measures
from hydrogym.rules.measures import Measure
from hydrogym.rules.quantities import Term

from .deadline import OutOfTimeError
from .sampling import PlantSampler


class RemainingHorizon:
    """Arrays have a row for each step left. Levels are [row, reservoir], or [reservoir] for all rows."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._grace_s = math.inf
        self.simulator = task.simulator
        self.river = task.river
        self.start = task.start
        """The state vector."""
        timeline = self.river.timeline
        self.ahead = slice(task.first_step, None)
        """Cuts a series of the whole horizon to the rows."""
        self.steps = np.arange(timeline.steps)[self.ahead]
        """The step of each row."""
        self.day_ends = np.union1d(np.flatnonzero(timeline.ends_day[self.ahead]), len(self.steps) - 1)
        """The rows in which daily rules can be due: those that end a local day, and the last."""
        self.opens_day = task.first_step == 0 or bool(timeline.ends_day[task.first_step - 1])
        """Whether no earlier step of the horizon lies in the first row's day."""
        self.hm3_per_m3s = timeline.hm3_per_m3s

        model = self.simulator.model
        reservoirs_at = model.reservoirs["state_at"]
        self.volume_hm3: Floats = self.start[reservoirs_at + layout.VOLUME]
        self.level_m: Floats = self.start[reservoirs_at + layout.LEVEL]
        self.day_mark_m: Floats = self.start[reservoirs_at + layout.DAY_MARK]
        """By reservoir: the volume and level at the start, and the level at the end of the day before."""
        self.flow_before_m3s: Floats = self.start[model.waterways["state_at"]]
        """By waterway. Where the scenario gives no past flow it is 0, and the rules leave the first step free."""
        self.running_before = self.start[model.units["state_at"]].astype(np.int64)
        """By unit type; negative when pumping."""

    # Time.

    def on_clock(self, grace_s: float = 0.0) -> Self:
        """A copy whose sampling and `check_time` raise `OutOfTimeError` at the task's time limit, or so long after."""
        twin = copy.copy(self)
        twin._grace_s = grace_s
        return twin

    def seconds_left(self) -> float:
        """Infinite unless it is `on_clock`."""
        if self._grace_s == math.inf:
            return math.inf
        seconds_left = self._task.seconds_left
        if seconds_left > 0:
            return seconds_left + self._grace_s
        return max(self._task.time_limit_s + self._grace_s - self._task.seconds_used, 0.0)

    def check_time(self) -> None:
        if self.seconds_left() <= 0:
            raise OutOfTimeError

    # Water.

    def transit_m3s(self, reservoir: int) -> Floats:
        """What is already on its way to a reservoir, by step of arrival."""
        record = self.simulator.model.reservoirs[reservoir]
        first = record["state_at"] + layout.TRANSIT
        return self.start[first : first + record["transit_steps"]]

    def supply_m3s(self, index: int) -> Floats:
        """What a reservoir gains whatever is decided: its inflow less its withdrawal, and the water in transit."""
        reservoir = self.river.reservoirs[index]
        transit_m3s = self.transit_m3s(index)[: len(self.steps)]
        supply_m3s = (reservoir.inflow_m3s - reservoir.withdrawal_m3s)[self.ahead]
        supply_m3s[: len(transit_m3s)] += transit_m3s
        return supply_m3s

    def expected_supply_m3s(self, index: int) -> Floats:
        """The same, less what evaporates if its area stays as it is. This is an estimate, for rules of thumb."""
        evaporation = self.river.reservoirs[index].evaporation
        if evaporation is None:
            return self.supply_m3s(index)
        return self.supply_m3s(index) - evaporation.loss_m3s(self.ahead, self.volume_hm3[index])

    def mean_water_per_m(self, reservoir: int) -> float:
        """The water in a metre of its level, on average, in m³/s for one step. It is never 0, so it can scale a row."""
        storage = self.river.reservoirs[reservoir].storage
        return max(storage.active_hm3 / self.hm3_per_m3s, 1) / max(storage.level_range_m, 1e-3)

    # Rules.

    def with_soft_rules_in_view(self) -> Self:
        """A copy whose limits and targets are those of the soft rules too."""
        twin = copy.copy(self)
        twin.river = self.river.with_soft_rules_in_view()
        return twin

    def limits(self, measure: Measure, index: int = 0) -> tuple[Floats, Floats]:
        """The least and the most that the rules allow a measure at a place; infinite where they say nothing."""
        view = self.river.view(measure, index)
        return view.low[self.ahead], view.high[self.ahead]

    def volume_limits_hm3(self, index: int) -> tuple[Floats, Floats]:
        """The least and the most that a reservoir may hold, by its bounds and by the limits known in advance.

        A programme fixes the level at which the last day opens, so its range on a part of that day is one of those.
        """
        storage = self.river.reservoirs[index].storage
        low_hm3, high_hm3 = self.limits(measures.VOLUME, index)
        low_hm3 = np.maximum(low_hm3, storage.min_hm3[self.ahead])
        high_hm3 = np.minimum(high_hm3, storage.max_hm3[self.ahead])
        daily = self.river.view(measures.DAILY_LEVEL_CHANGE, index)
        if daily.has_target and daily.has_limit and np.isnan(daily.target[-1]):
            opening_m = self.day_mark_m[index] + np.nansum(daily.target[self.ahead])
            least_hm3, most_hm3 = storage.volume_hm3(opening_m + np.array([daily.low[-1], daily.high[-1]]))
            low_hm3[-1] = max(low_hm3[-1], min(least_hm3, high_hm3[-1]))
            high_hm3[-1] = min(high_hm3[-1], max(most_hm3, low_hm3[-1]))
        return low_hm3, high_hm3

    def targets_hm3(self, index: int) -> dict[int, float]:
        """The volumes that rules impose on a reservoir, by row: those of a level programme, and a final volume."""
        targets_hm3: dict[int, float] = {}
        programme = self.river.view(measures.DAILY_LEVEL_CHANGE, index)
        # A level that is the same at every volume imposes none.
        if programme.has_target and self.river.reservoirs[index].storage.level_range_m > 0:
            changes_m = programme.target[self.ahead]
            rows = np.flatnonzero(np.isfinite(changes_m))
            levels_m = self.day_mark_m[index] + changes_m[rows].cumsum()
            volumes_hm3 = self.river.reservoirs[index].storage.volume_hm3(levels_m)
            targets_hm3.update(zip(rows.tolist(), volumes_hm3.tolist(), strict=True))
        imposed_hm3 = self.river.view(measures.VOLUME, index).target[self.ahead]
        for row in np.flatnonzero(np.isfinite(imposed_hm3)).tolist():
            targets_hm3[row] = float(imposed_hm3[row])
        return targets_hm3

    def remembered(self, term: Term, index: int) -> float:
        """What the start's state holds for a term that looks back."""
        return float(self.start[self.simulator.memory.state_at(term, index)])

    # Plants.

    def units_in_service(self, unit_type: int) -> Floats:
        """By row: how many turbines of one of the river's unit types may generate."""
        plant, of_plant = [(plant, each) for plant in self.river.plants for each in plant.unit_types][unit_type]
        return np.asarray(of_plant.available * plant.may_generate)[self.ahead]

    def prices(self, plant: int) -> tuple[Floats, Floats]:
        """What a plant's power sells for, and what its pumps pay."""
        record = self.simulator.model.waterways[plant]
        week = self.simulator.week
        return week[record["price_at"], self.steps], week[record["pump_price_at"], self.steps]

    def ranges_m3s(self, plant: int, levels_m: Floats, rows: slice = slice(None)) -> Floats:
        """A plant's allowed flows as [row, range, (low, high)]. Off is the first, and stands in for any closed one."""
        waterway = self.river.waterways[plant]
        level_m = levels_m[..., waterway.source]
        lower_level_m = levels_m[..., waterway.target]
        sampler = PlantSampler(self.simulator, plant, self.check_time)
        ends_m3s = sampler.ranges_m3s(self.steps[rows], level_m, lower_level_m)
        is_closed = np.isnan(ends_m3s).any(axis=2, keepdims=True)
        ranges_m3s = np.where(is_closed, 0.0, np.sort(ends_m3s, axis=2))
        off = np.zeros((len(ranges_m3s), 1, 2))
        return np.concatenate([off, ranges_m3s], axis=1)

    def power_mw(self, plant: int, levels_m: Floats, flows_m3s: Floats) -> Floats:
        """A plant's power for flows given as [row, sample]; NaN where it cannot take one."""
        waterway = self.river.waterways[plant]
        level_m = levels_m[..., waterway.source]
        lower_level_m = levels_m[..., waterway.target]
        sampler = PlantSampler(self.simulator, plant, self.check_time)
        return np.where(flows_m3s == 0, 0.0, sampler.power_mw(self.steps, level_m, lower_level_m, flows_m3s))

    def working_levels_m(self, plant: int, levels_m: Floats | None = None) -> Floats:
        """The levels given, or the start's; but where they leave too little head to run, the greatest head."""
        waterway = self.river.waterways[plant]
        shape = (len(self.steps), len(self.level_m))
        levels_m = np.broadcast_to(self.level_m if levels_m is None else levels_m, shape).copy()
        has_no_flow = self.ranges_m3s(plant, levels_m).max(axis=(1, 2)) <= 0
        is_stalled = has_no_flow & (self.river.plants[plant].may_generate[self.ahead] > 0)
        if is_stalled.any() and self.river.plants[plant].most_flow_m3s > 0:  # pumps gain nothing from more head
            reservoirs = self.river.reservoirs
            levels_m[is_stalled, waterway.target] = reservoirs[waterway.target].storage.level_table()[1].min()
            levels_m[is_stalled, waterway.source] = reservoirs[waterway.source].storage.level_table()[1].max()
        return levels_m

    def full_load(self, plant: int, levels_m: Floats) -> tuple[Floats, Floats]:
        """The greatest flows and their MW per m³/s, as [row, (generating, pumping)]. None is negative."""
        ranges_m3s = self.ranges_m3s(plant, levels_m)
        flows_m3s = np.stack([ranges_m3s.max(axis=(1, 2)), ranges_m3s.min(axis=(1, 2))], axis=1)
        return np.abs(flows_m3s), per_flow(self.power_mw(plant, levels_m, flows_m3s), flows_m3s)


def per_flow(power_mw: Floats, flow_m3s: Floats) -> Floats:
    """MW per m³/s, and 0 where nothing flows."""
    return np.asarray(np.nan_to_num(power_mw) / np.where(np.abs(flow_m3s) > 1e-6, flow_m3s, np.inf))
