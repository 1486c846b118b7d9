"""What the dispatcher did, and limits with some slack around it."""

from typing import NamedTuple

import numpy as np

from hydrogym.features import Feature
from hydrogym.simulation.simulator import Simulator, Trace

from .dice import rounded_up
from .dispatcher import Habits, least_flow_m3s

ROUNDING_M3S = 1e-6


class Operation(NamedTuple):
    """What happened on the river with no rules."""

    data: dict
    """The scenario as plain data, which the rules are written into."""
    simulator: Simulator
    trace: Trace
    habits: Habits
    features: frozenset[Feature]
    """Those that the river is to have, where it has a place for them."""

    @property
    def river(self):
        return self.simulator.river

    @property
    def timeline(self):
        return self.river.timeline

    @property
    def net_mw(self):
        return self.trace.powers_mw.sum(axis=1)

    @property
    def capacity_mw(self):
        return sum(scale.most_mw for scale in self.simulator.plant_scales)

    def reservoirs(self):
        """The index and the table of each."""
        return list(enumerate(self.data["reservoir"]))

    def storing_reservoirs(self):
        return [(index, keys) for index, keys in self.reservoirs() if self.river.reservoirs[index].storage.active_hm3]

    def plants_and_gates(self):
        return list(enumerate(self.data["plant"] + self.data["gate"]))

    def unit_types(self):
        return list(enumerate(unit for plant in self.data["plant"] for unit in plant["unit"]))

    def releases_m3s(self, reservoir):
        return self.trace.reservoirs["release_m3s"][:, reservoir]

    def levels_m(self, reservoir):
        """At the start, and at the end of each step."""
        storage = self.river.reservoirs[reservoir].storage
        return np.append(storage.level_m(storage.initial_hm3), self.trace.reservoirs["level_m"][:, reservoir])

    def days(self):
        """The steps of each local day. A step that ends several days is one."""
        day_of_step = self.timeline.day_of_step
        return [np.flatnonzero(day_of_step == day) for day in range(day_of_step[-1] + 1)]

    def daily_changes_m(self, reservoir):
        """For each local day, with the parts of days at either end of the horizon."""
        is_mark = np.append(True, self.timeline.ends_day)
        is_mark[-1] = True
        return np.diff(self.levels_m(reservoir)[is_mark])

    def turbines_running(self, unit_type):
        """Before the first step, and in each."""
        before = list(self.simulator.states.decode(self.simulator.start_vector()).running.values())[unit_type]
        return np.append(before, self.trace.units["running"][:, unit_type]).clip(0)

    def flow_changes_m3s(self, waterway):
        """Into each step that a ramp binds. A start or stop that is exempt counts as none."""
        past_m3s = self.river.waterways[waterway].past_m3s
        before_m3s = [] if past_m3s is None else past_m3s[-1:]
        flows_m3s = np.append(before_m3s, self.trace.flows_m3s[:, waterway])
        changes_m3s = np.diff(flows_m3s)
        if self.plants_and_gates()[waterway][1].get("ramp_exempts_starts"):
            is_least = np.append(np.zeros(len(before_m3s), bool), self._runs_at_least_flow(waterway))
            is_off = flows_m3s == 0
            changes_m3s[(is_off[:-1] & is_least[1:]) | (is_least[:-1] & is_off[1:])] = 0
        return changes_m3s

    def _runs_at_least_flow(self, plant):
        waterway = self.river.waterways[plant]
        levels_m = self.trace.head_levels_m
        steps = np.arange(self.timeline.steps)
        ranges_m3s = self.simulator.flow_ranges(
            plant, steps, levels_m[:, waterway.source], levels_m[:, waterway.target]
        )
        flows_m3s = self.trace.flows_m3s[:, plant]
        least_m3s = np.array([least_flow_m3s(*each) for each in zip(ranges_m3s, flows_m3s, strict=True)])
        return np.abs(flows_m3s) <= least_m3s + ROUNDING_M3S


def draw_margin(dice):
    """A factor by which a limit is wider than the schedule needs: tight, fair or loose."""
    low, high = dice.weighted({(1.0, 1.02): 35, (1.05, 1.3): 40, (1.3, 2.5): 25})
    return dice.uniform(low, high)


def draw_cap(dice, values, least=0.0):
    return rounded_up(max(np.max(values) * draw_margin(dice), least))
