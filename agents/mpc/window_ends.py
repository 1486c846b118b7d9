"""Where a window may end, so that the steps which are carried out do not commit the river to a breach beyond it.

A start binds a unit for its run time, a flow binds the next ones for as long as its ramp takes, and any step binds the
rest of its day under a daily volume or range. A window that stopped short of these would get them for nothing.
"""

import math

import numpy as np

from hydrogym.features import Feature
from hydrogym.model.features import features_of
from hydrogym.rules import measures
from hydrogym.rules.rule import Rule
from hydrogym.simulation.simulator import Simulator

from .throughput import greatest_flow_m3s

_MOST_RAMP_HOURS = 48
"""A slower ramp is left to the test of recovery."""


class WindowEnds:
    """On a river with no feature, a window ends where it is asked to."""

    def __init__(self, simulator: Simulator) -> None:
        river = simulator.river
        features = features_of(river)
        self._timeline = river.timeline
        self._needs_whole_days = Feature.DAILY_VOLUMES in features or Feature.DAILY_RANGES in features
        self._bound_steps = 0
        if features:
            self._bound_steps = max((_steps_bound(rule, simulator) for rule in river.rules), default=0)

    def at_least(self, end: int, until: int) -> int:
        """The first end from `end` on, for a window that is carried out up to the step `until`."""
        return self.of_whole_days(min(max(end, until + self._bound_steps), self._timeline.steps))

    def of_whole_days(self, end: int) -> int:
        """The first end from `end` on that cuts no day which a volume or a range is judged on."""
        if not self._needs_whole_days:
            return end
        later_day_ends = end + np.flatnonzero(self._timeline.ends_day[end - 1 :])
        return int(later_day_ends.min(initial=self._timeline.steps))


def _steps_bound(rule: Rule, simulator: Simulator) -> int:
    """For how many steps after a decision the rule can hold the river to it."""
    river = simulator.river
    if rule.measure == measures.POWER_CHANGE:
        span = simulator.plant_scales[rule.index].most_mw
    elif rule.measure == measures.FLOW_CHANGE:
        span = greatest_flow_m3s(river, rule.index)
    else:
        return rule.window_steps if rule.looks_back_on else 0

    if rule.index < len(river.plants) and river.plants[rule.index].most_pump_flow_m3s > 0:
        span = 2 * span if rule.unit == "MW" else span + river.plants[rule.index].most_pump_flow_m3s
    most_steps = _MOST_RAMP_HOURS / river.timeline.step_hours
    ramp = float(rule.limit_a_step.min())
    return math.ceil(most_steps if ramp == 0 else min(span / ramp, most_steps))
