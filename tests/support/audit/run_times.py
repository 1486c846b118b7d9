"""A unit type's starts and stops, and its minimum up and down times."""

import math


class RunTimes:
    """`before` is the count of turbines that ran before step 0."""

    def __init__(self, unit, step_minutes, before):
        self.count = unit["count"]
        self.up_steps = math.ceil(unit.get("min_up_minutes", 0) / step_minutes)
        self.down_steps = math.ceil(unit.get("min_down_minutes", 0) / step_minutes)
        self.running = before
        # For each start or stop that still binds, the first step in which it no longer does.
        self.runs_until = []
        self.rests_until = []

    def begin(self, step, able):
        """Come to a step in which only so many turbines are able to run. An outage ends the oldest runs."""
        self.step = step
        self.runs_until = [end for end in self.runs_until if end > step]
        if able < self.count:
            self.runs_until = self.runs_until[max(len(self.runs_until) - able, 0) :]
        self.rests_until = [end for end in self.rests_until if end > step]

    def breaches(self, running):
        """Of the up and the down time, if so many run in this step."""
        starts = len(self.runs_until) + max(running - self.running, 0)
        stops = len(self.rests_until) + max(self.running - running, 0)
        return starts - running, stops - (self.count - running)

    def allow(self, running):
        return max(self.breaches(running)) <= 0

    def end(self, running):
        self.runs_until += [self.step + self.up_steps] * (running - self.running)
        self.rests_until += [self.step + self.down_steps] * (self.running - running)
        self.running = running
