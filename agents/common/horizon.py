"""What lies ahead of a task's start: series cut to the steps left, and the plants sampled from the simulator."""

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.model.curves import evaluate
from hydrogym.planning.planner import Task


class RemainingHorizon:
    """Arrays have a row for each step left. Levels are [step, lake], or [lake] for all steps."""

    def __init__(self, task: Task) -> None:
        self.simulator, self.river, self.start = task.simulator, task.river, task.start
        river = self.river
        self.ahead = slice(task.first_step, None)
        self.steps = np.arange(river.timeline.steps)[self.ahead]
        self.hm3_per_m3s = river.timeline.hm3_per_m3s
        self.day_ends = np.flatnonzero(river.timeline.ends_day[self.ahead])
        reservoirs_at = self.simulator.model.reservoirs["state_at"]
        self.volume_hm3: Floats = self.start[reservoirs_at + layout.VOLUME]
        self.level_m: Floats = self.start[reservoirs_at + layout.LEVEL]
        self.day_mark_m: Floats = self.start[reservoirs_at + layout.DAY_MARK]

    def transit_m3s(self, reservoir: int) -> Floats:
        """What is already on its way to a lake, by step of arrival."""
        record = self.simulator.model.reservoirs[reservoir]
        return self.start[record["state_at"] + layout.TRANSIT :][: record["transit_steps"]]

    def supply_m3s(self, index: int) -> Floats:
        """What a lake gains whatever is decided: its inflow less its withdrawal, and the water already in transit."""
        reservoir, transit_m3s = self.river.reservoirs[index], self.transit_m3s(index)[: len(self.steps)]
        supply_m3s = (reservoir.inflow_m3s - reservoir.withdrawal_m3s)[self.ahead]
        supply_m3s[: len(transit_m3s)] += transit_m3s
        return supply_m3s

    def last_flow_m3s(self, waterway: int) -> float | None:
        """The flow from which the first step ramps, if there is one."""
        if self.steps[0] == 0 and self.river.waterways[waterway].past_m3s is None:
            return None
        return float(self.start[self.simulator.model.waterways["state_at"][waterway]])

    def targets_hm3(self, index: int) -> dict[int, float]:
        """The volumes that a lake's level programme and final volume impose, by row."""
        reservoir, targets = self.river.reservoirs[index], dict[int, float]()
        if reservoir.imposed_change_m is not None:
            levels_m = self.day_mark_m[index] + reservoir.imposed_change_m[self.steps[self.day_ends]].cumsum()
            targets.update(zip(self.day_ends.tolist(), reservoir.storage.volume_hm3(levels_m).tolist(), strict=True))
        if reservoir.storage.final_hm3 is not None:
            targets[len(self.steps) - 1] = reservoir.storage.final_hm3
        return targets

    def prices(self, plant: int) -> tuple[Floats, Floats]:
        """What a plant's power sells for, and what its pumps pay."""
        waterway, week = self.simulator.model.waterways[plant], self.simulator.week
        return week[waterway["price_at"], self.steps], week[waterway["pump_price_at"], self.steps]

    def gate_limit_m3s(self, waterway: int, volume_hm3: ArrayLike) -> Floats:
        limit = self.river.spec.gates[waterway - len(self.river.plants)].max_flow_m3s
        return evaluate(np.inf if limit is None else limit, volume_hm3=volume_hm3).clip(0)

    def ranges_m3s(self, plant: int, levels_m: Floats, rows: slice = slice(None)) -> Floats:
        """A plant's allowed flows as [step, range, (low, high)]. Off is a range, and stands in for any closed one."""
        waterway = self.river.waterways[plant]
        ends = self.simulator.flow_ranges(
            plant, self.steps[rows], levels_m[..., waterway.source], levels_m[..., waterway.target]
        )
        ends = np.where(np.isnan(ends).any(axis=2, keepdims=True), 0.0, np.sort(ends, axis=2))
        return np.concatenate([np.zeros((len(ends), 1, 2)), ends], axis=1)

    def power_mw(self, plant: int, levels_m: Floats, flows_m3s: Floats) -> Floats:
        """A plant's power for flows given as [step, sample]; NaN where it cannot take one."""
        waterway = self.river.waterways[plant]
        levels = levels_m[..., waterway.source, None], levels_m[..., waterway.target, None]
        powers = self.simulator.power_mw(plant, self.steps[:, None], *levels, flows_m3s).reshape(flows_m3s.shape)
        return np.where(flows_m3s == 0, 0.0, powers)

    def working_levels_m(self, plant: int, levels_m: Floats | None = None) -> Floats:
        """The levels given, or the start's; but where they leave too little head to run, the greatest head."""
        waterway, shape = self.river.waterways[plant], (len(self.steps), len(self.level_m))
        levels_m = np.broadcast_to(self.level_m if levels_m is None else levels_m, shape).copy()
        stalled = self.ranges_m3s(plant, levels_m).max(axis=(1, 2)) <= 0
        stalled &= self.river.plants[plant].may_generate[self.ahead] > 0
        if stalled.any():
            levels_m[stalled, waterway.target] = self.river.reservoirs[waterway.target].storage.level_table()[1].min()
            levels_m[stalled, waterway.source] = self.river.reservoirs[waterway.source].storage.level_table()[1].max()
        return levels_m

    def full_load(self, plant: int, levels_m: Floats) -> tuple[Floats, Floats]:
        """The greatest flows and their MW per m³/s, as [step, (generating, pumping)]; none is negative."""
        ranges = self.ranges_m3s(plant, levels_m)
        flows = np.stack([ranges.max(axis=(1, 2)), ranges.min(axis=(1, 2))], axis=1)
        return np.abs(flows), per_flow(self.power_mw(plant, levels_m, flows), flows)


def per_flow(power_mw: Floats, flow_m3s: Floats) -> Floats:
    """MW per m³/s, and 0 where nothing flows."""
    return np.asarray(np.nan_to_num(power_mw) / np.where(np.abs(flow_m3s) > 1e-6, flow_m3s, np.inf))
