"""Catalão's dynamic programme: the best plan for one lake whose volume ends every step on a grid."""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel import entries, layout
from hydrogym.planning.planner import Task
from hydrogym.simulation.combinations import start_costs, unit_counts
from hydrogym.simulation.simulator import Simulator, Trace

from ..common.horizon import RemainingHorizon
from . import kernel
from .machines import FLOW_POINTS, LEVEL_POINTS, OFF, PowerTable, dispatch_work, sample_table
from .plans import offer

_MOST_COMBINATIONS = 255
_MOST_SAMPLING_WORK, _WORK_PER_SECOND = 5e8, 2e7
_MOST_TRANSITIONS, _MOST_DECISIONS = 5e9, 3e7
"""About half a minute, and 400 MB."""
_TRANSITIONS_PER_CALL = 2e7
_DECISION = np.dtype([("combination", np.uint8), ("landing", np.int32), ("flow_m3s", np.float64)])


class UnsolvedError(Exception):
    """Why the grid gives no plan."""


class GridPlan(NamedTuple):
    trace: Trace
    objective: float
    """By the recursion. Where more flow can give less power, it may overrate the plan, but it never underrates one."""
    states: int
    step_hm3: float
    has_gaps: bool
    """Whether some units run at only some levels. The tables lose the levels just short of where they stop."""


def solve_grid(task: Task, states: int) -> GridPlan:
    """Offer the best plan on a grid of `states` even steps, or of fewer if those are too much work."""
    river = task.river
    if len(river.reservoirs) > 1:
        raise UnsolvedError("there are several lakes")
    if len(river.plants) != 1 or river.first_spillway > 1:
        raise UnsolvedError("the lake's outlets are not one plant and a spillway")
    if river.waterways[0].max_ramp_m3s is not None:
        raise UnsolvedError("a ramp ties each flow to the last")
    if river.reservoirs[0].spec.max_daily_level_change_m is not None:
        raise UnsolvedError("a daily limit ties each level to that of the day before")
    if (
        river.reservoirs[0].imposed_change_m is not None
        and (np.diff(river.reservoirs[0].storage.level_table()[1]) <= 0).any()
    ):
        raise UnsolvedError("the level programme does not fix the volumes")
    if len(task.simulator.model.combinations) > _MOST_COMBINATIONS:
        raise UnsolvedError("the plant has too many combinations of units")
    return _Grid(task, states).solve()


def example_call() -> tuple[object, tuple[object, ...]]:
    vector, table = np.zeros(1), np.zeros((1, 1))
    stage = kernel.Stage(vector, vector, vector, vector, table, table, 0.0, 0.0, 0.0)
    return kernel.best_landings, (stage, vector, table, vector, vector.astype(np.int64), vector)


class _Grid:
    """The state is a volume and a mode: the counts of the units whose starts cost something."""

    def __init__(self, task: Task, states: int) -> None:
        self.task, self.horizon, self.reservoir, model = (
            task,
            RemainingHorizon(task),
            task.river.reservoirs[0],
            task.simulator.model,
        )
        self.counts = np.vstack([np.zeros(len(model.units), np.int64), unit_counts(model)])
        """Combination 0 is off."""
        costly = np.where(self.counts > 0, model.units["start_cost"], model.units["pump_start_cost"]) > 0
        self.modes, mode_of = np.unique(self.counts * costly, axis=0, return_inverse=True)
        self.mode_of = mode_of.ravel()
        self.states = self._affordable(states)
        self.grid_hm3 = np.linspace(*self.reservoir.storage.span_hm3, self.states + 1)
        self.imposed_hm3 = self.horizon.targets_hm3(0)
        levels_m = self.reservoir.storage.level_table()[1]
        self.levels_m = np.unique(np.linspace(levels_m.min(), levels_m.max(), LEVEL_POINTS))
        self.has_gaps = False
        self._conditions = _plant_conditions(task.simulator)[self.horizon.steps]
        self._sampled: tuple[int, list[PowerTable]] = (-1, [])
        changes = 1 + np.count_nonzero(np.diff(self._conditions))
        work = changes * len(self.levels_m) * FLOW_POINTS * dispatch_work(model).sum()
        if work > min(_MOST_SAMPLING_WORK, task.seconds_left * _WORK_PER_SECOND):
            raise UnsolvedError("the plant's power takes too long to tabulate")

    def _affordable(self, states: int) -> int:
        station, rows = self.task.river.plants[0], len(self.horizon.steps)
        span_hm3 = float(np.ptp(self.reservoir.storage.span_hm3))
        reach = min(station.most_flow_m3s * self.horizon.hm3_per_m3s / span_hm3, 1) if span_hm3 else 0
        while states > 1 and (
            rows * states**2 * reach * (len(self.counts) - 1) > _MOST_TRANSITIONS
            or rows * states * len(self.modes) > _MOST_DECISIONS
        ):
            states //= 2
        return states

    def solve(self) -> GridPlan:
        task, model, rows = self.task, self.task.simulator.model, len(self.horizon.steps)
        running = task.start[model.units["state_at"]].astype(np.int64)
        switching = start_costs(model, self.modes[:, None], self.counts)
        values = np.tile(self._end_values(self._volumes_hm3(rows - 1)), (len(self.modes), 1))
        decisions, began_s, allowed_s = {}, task.seconds_used, task.seconds_left * 0.7
        for done, row in enumerate(reversed(range(rows)), 1):
            costs = switching if row else start_costs(model, running[None, None], self.counts)
            values, decisions[row] = self._step_back(row, values, costs)
            # Give up early, to leave time for the corridors. The first stages say little of the pace.
            if (task.seconds_used - began_s) / max(done / rows, 0.2) > allowed_s and row:
                raise UnsolvedError("the time limit is too short for the grid")
        if values[0, 0] == -np.inf:
            raise UnsolvedError("no plan on the grid keeps the rules")
        step_hm3 = float(self.grid_hm3[1] - self.grid_hm3[0])
        return GridPlan(self._follow(decisions), float(values[0, 0]), self.states, step_hm3, self.has_gaps)

    def _volumes_hm3(self, row: int) -> Floats:
        """Where a step may end: on the grid, on a bound, or where a rule says. Row -1 is the start."""
        if row < 0:
            return self.horizon.volume_hm3
        storage, step = self.reservoir.storage, self.horizon.steps[row]
        volumes_hm3 = self.imposed_hm3.get(row, self.grid_hm3)
        return np.unique(np.clip(volumes_hm3, storage.min_hm3[step], storage.max_hm3[step]))

    def _end_values(self, volumes_hm3: Floats) -> Floats:
        simulator = self.task.simulator
        states = np.zeros((len(volumes_hm3), simulator.state_size))
        states[:, simulator.model.reservoirs["state_at"][0] + layout.VOLUME] = volumes_hm3
        entries.begin(simulator.model, simulator.new_outcome(), states)
        return np.asarray(states[:, layout.START_VALUE] - self.task.start[layout.START_VALUE])

    def _tables(self, row: int) -> list[PowerTable]:
        if self._sampled[0] != self._conditions[row]:
            simulator, step = self.task.simulator, int(self.horizon.steps[row])
            tables = [
                OFF,
                *(
                    sample_table(simulator, index, step, self.levels_m)
                    for index in range(len(simulator.model.combinations))
                ),
            ]
            self.has_gaps |= any(0 < np.isnan(table.ranges_m3s).mean() < 1 for table in tables)
            self._sampled = (self._conditions[row], tables)
        return self._sampled[1]

    def _water_m3s(self, row: int, volumes_hm3: Floats) -> Floats:
        """Catalão eq. 2: a step releases this less its next volume."""
        step = self.horizon.steps[row]
        return np.asarray(
            volumes_hm3 / self.horizon.hm3_per_m3s
            + self.reservoir.inflow_m3s[step]
            - self.reservoir.withdrawal_m3s[step]
        )

    def _step_back(self, row: int, later: Floats, switching: Floats) -> tuple[Floats, layout.Records]:
        """From the values after a step to those before it and their decisions, all as [mode, volume]."""
        reservoir, step, river = self.reservoir, self.horizon.steps[row], self.task.simulator.model.river[0]
        before_hm3, after_hm3 = self._volumes_hm3(row - 1), self._volumes_hm3(row)
        before, after = (
            weight * np.interp(reservoir.storage.level_m(volumes), self.levels_m, np.linspace(0, 1, len(self.levels_m)))
            for weight, volumes in ((1 - river["end_level_weight"], before_hm3), (river["end_level_weight"], after_hm3))
        )
        price, pump_price = (prices[row] * river["step_hours"] for prices in self.horizon.prices(0))
        values = np.full((len(switching), len(before_hm3)), -np.inf)
        decisions = np.zeros(values.shape, _DECISION)
        for combination, table in enumerate(self._tables(row)):
            money_per_mw = float(pump_price if self.counts[combination].min() < 0 else price)
            stage = kernel.Stage(
                self._water_m3s(row, before_hm3),
                before * (len(table.ranges_m3s) - 1),
                after_hm3 / self.horizon.hm3_per_m3s,
                after * (len(table.ranges_m3s) - 1),
                table.ranges_m3s,
                table.most_mw if money_per_mw >= 0 else table.least_mw,
                money_per_mw,
                0.0 if reservoir.min_release_m3s is None else float(reservoir.min_release_m3s[step]),
                np.inf if reservoir.max_spill_m3s is None else float(reservoir.max_spill_m3s[step]),
            )
            found, landings, flows_m3s = _best_landings(stage, later[self.mode_of[combination]])
            totals = found - switching[:, combination, None]
            better = totals > values + 1e-9
            np.copyto(values, totals, where=better)
            for name, chosen in (
                ("combination", np.uint8(combination)),
                ("landing", landings),
                ("flow_m3s", flows_m3s),
            ):
                np.copyto(decisions[name], chosen, where=better)
        return values, decisions

    def _follow(self, decisions: dict[int, layout.Records]) -> Trace:
        flows_m3s, running, mode, node = [], [], 0, 0
        for row in range(len(decisions)):
            combination, landing, flow_m3s = decisions[row][mode, node].tolist()
            release_m3s = self._water_m3s(row, self._volumes_hm3(row - 1))[node]
            release_m3s -= self._volumes_hm3(row)[landing] / self.horizon.hm3_per_m3s
            flows_m3s.append([flow_m3s, max(release_m3s - flow_m3s, 0.0)])
            running.append(np.abs(self.counts[combination]))
            mode, node = self.mode_of[combination], landing
        return offer(self.task, np.array(flows_m3s), np.array(running))


def _plant_conditions(simulator: Simulator) -> Ints:
    """For each step, a number that it shares with those of the same tailwater, permissions, outages and power cap."""
    model = simulator.model
    first = model.waterways["series_at"][0]
    columns = [layout.MAX_POWER_MW, *range(first, first + layout.PLANT_COLUMNS), *model.units["series_at"]]
    return np.unique(model.series[:, columns], axis=0, return_inverse=True)[1].ravel()


def _best_landings(stage: kernel.Stage, later: Floats) -> tuple[Floats, Ints, Floats]:
    count = len(stage.volumes)
    values, landings, flows_m3s = np.empty(count), np.empty(count, np.int64), np.empty(count)
    earnings = np.nan_to_num(stage.money_per_mw * stage.power_mw).max(axis=1)
    ceilings = np.zeros((3, max(len(later), len(earnings))))
    for ceiling, series in zip(ceilings, (later, stage.next_places, earnings), strict=True):
        ceiling[: len(series)] = np.maximum.accumulate(series)
    size = int(_TRANSITIONS_PER_CALL / len(later)) + 1
    for part in (slice(first, first + size) for first in range(0, count, size)):
        some = stage._replace(volumes=stage.volumes[part], places=stage.places[part])
        kernel.best_landings(some, later, ceilings, values[part], landings[part], flows_m3s[part])
    return values, landings, flows_m3s
