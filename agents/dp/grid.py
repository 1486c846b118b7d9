"""The best plan for one reservoir and plant whose volume ends every step on a grid, by backward recursion.

    F[T](v, c) = end value(v)
    F[t](v, c) = max over modes m, landings v' and flows q of
                 price[t] × power(m, q, head(v, v')) × Δt − start cost(c, m) + F[t+1](v', commitment(m))

v is the volume before step t, and v' the one after it. What leaves the reservoir and does not pass the plant spills.
The commitment c holds the counts of the running units whose starts cost something. The maximum is over the
transitions that keep the rules: `grid_scope.py` says which rules those can be.

Source: Catalão, Mariano, Mendes and Ferreira, "Scheduling of head-sensitive cascaded hydro systems: a comparison based
on numerical simulation results". Pumps, start costs and rules are additions.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel import entries, layout
from hydrogym.kernel.layout import Records
from hydrogym.planning.planner import Task
from hydrogym.rules import measures
from hydrogym.simulation.modes import ModeSampler
from hydrogym.simulation.simulator import Trace

from ..common.deadline import OutOfTimeError
from ..common.horizon import RemainingHorizon
from .bounds import bounds_by_row
from .grid_kernel import GridStage, GridVolumes, TransitionBounds, best_landings
from .grid_scope import why_no_grid
from .plans import offer
from .power_tables import FLOW_POINTS, LEVEL_POINTS, PowerTable, sample_table
from .work import dispatch_work

_RESERVOIR = 0
_PLANT = 0
_MOST_SAMPLING_WORK = 5e8
"""In readings of a power curve: about half a minute."""
_SAMPLING_WORK_PER_SECOND = 2e7
_MOST_TRANSITIONS = 5e9
"""About half a minute."""
_MOST_DECISIONS = 3e7
"""About 400 MB."""
_SHARE_OF_TIME = 0.7
"""Of what is left of a time limit. The rest is for the corridors."""
_LEAST_SHARE_FOR_PACE = 0.2
"""Of the steps. The first few say little of the pace."""
_LEAST_GAIN = 1e-9
"""In money. Among equal modes, the first has the fewest units."""
_TOO_SHORT = "the time limit is too short for the grid"
_DECISION = np.dtype([("mode", np.uint8), ("landing", np.int32), ("flow_m3s", np.float64)])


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
    """Find the best plan on a grid of volumes, and offer it to the task.

    Args:
        task: What to plan.
        states: The even steps into which the active storage is cut. It is halved until the work is affordable.

    Raises:
        UnsolvedError: If the grid cannot represent the river, has no feasible plan, or would take too long.

    Example:
        solve_grid(Task(Simulator(hydrogym.load("single-plant"))), states=200).objective
    """
    reason = why_no_grid(task)
    if reason is not None:
        raise UnsolvedError(reason)
    try:
        return _VolumeGrid(task, states).solve()
    except OutOfTimeError:
        raise UnsolvedError(_TOO_SHORT) from None


class _VolumeGrid:
    """The recursion for one task. Values and decisions are arrays of [commitment, volume]."""

    def __init__(self, task: Task, states: int) -> None:
        self._task = task
        self._horizon = horizon = RemainingHorizon(task).on_clock()
        self._reservoir = task.river.reservoirs[_RESERVOIR]
        self._sampler = ModeSampler(task.simulator, horizon.check_time)

        units = task.simulator.model.units
        self._counts = self._sampler.counts()
        has_start_cost = np.where(self._counts > 0, units["start_cost"], units["pump_start_cost"]) > 0
        costly_counts = np.where(has_start_cost, self._counts, 0)
        self._commitments, commitment_of_mode = np.unique(costly_counts, axis=0, return_inverse=True)
        self._commitment_of_mode = commitment_of_mode.ravel()

        storage = self._reservoir.storage
        self._states = self._affordable_states(states)
        self._grid_hm3 = np.linspace(*storage.span_hm3, self._states + 1)

        self._targets_hm3 = horizon.targets_hm3(_RESERVOIR)
        self._least_hm3, self._most_hm3 = horizon.volume_limits_hm3(_RESERVOIR)
        self._release_bounds_m3s = bounds_by_row(horizon, measures.RELEASE, _RESERVOIR)
        self._spill_bounds_m3s = bounds_by_row(horizon, measures.FLOW, task.river.spillway_of(_RESERVOIR))
        self._level_change_bounds_m = bounds_by_row(horizon, measures.LEVEL_CHANGE, _RESERVOIR)
        _, self._caps_mw = horizon.limits(measures.NET_POWER)

        _, levels_m = storage.level_table()
        self._table_levels_m = np.unique(np.linspace(levels_m.min(), levels_m.max(), LEVEL_POINTS))
        self._conditions = self._plant_conditions()
        self._tables: list[PowerTable] = []
        self._conditions_of_tables: int | None = None
        self._has_gaps = False

    def solve(self) -> GridPlan:
        self._check_sampling_work()
        if (self._least_hm3 > self._most_hm3).any():
            raise UnsolvedError("no plan on the grid keeps the rules")
        objective, decisions = self._recurse_backwards()
        if objective == -np.inf:
            raise UnsolvedError("no plan on the grid keeps the rules")
        return GridPlan(
            trace=self._follow(decisions),
            objective=objective,
            states=self._states,
            step_hm3=float(self._grid_hm3[1] - self._grid_hm3[0]),
            has_gaps=self._has_gaps,
        )

    # The size of the work.

    def _affordable_states(self, states: int) -> int:
        rows = len(self._horizon.steps)
        active_hm3 = self._reservoir.storage.active_hm3
        step_outflow_hm3 = self._task.river.plants[_PLANT].most_flow_m3s * self._horizon.hm3_per_m3s
        reachable_share = min(step_outflow_hm3 / active_hm3, 1) if active_hm3 else 0
        combinations = len(self._sampler) - 1
        while states > 1:
            transitions = rows * states**2 * reachable_share * combinations
            decisions = rows * states * len(self._commitments)
            if transitions <= _MOST_TRANSITIONS and decisions <= _MOST_DECISIONS:
                break
            states //= 2
        return states

    def _check_sampling_work(self) -> None:
        tabulations = 1 + np.count_nonzero(np.diff(self._conditions))
        samples = tabulations * len(self._table_levels_m) * FLOW_POINTS
        work = samples * dispatch_work(self._task.simulator.model, self._sampler).sum()
        if work > min(_MOST_SAMPLING_WORK, self._task.seconds_left * _SAMPLING_WORK_PER_SECOND):
            raise UnsolvedError("the plant's power takes too long to tabulate")

    # The recursion.

    def _recurse_backwards(self) -> tuple[float, list[Records]]:
        """The value of the start, and each row's decisions."""
        task = self._task
        rows = len(self._horizon.steps)
        start_costs = self._sampler.start_costs(self._commitments[:, None], self._counts)
        first_start_costs = self._sampler.start_costs(self._horizon.running_before[None, None], self._counts)
        values = np.tile(self._end_values(), (len(self._commitments), 1))

        began_s = task.seconds_used
        allowed_s = task.seconds_left * _SHARE_OF_TIME
        decisions_from_last = []
        for row in reversed(range(rows)):
            values, decisions = self._step_back(row, values, start_costs if row > 0 else first_start_costs)
            decisions_from_last.append(decisions)
            share_done = (rows - row) / rows
            expected_s = (task.seconds_used - began_s) / max(share_done, _LEAST_SHARE_FOR_PACE)
            if row > 0 and expected_s > allowed_s:
                raise UnsolvedError(_TOO_SHORT)
        # Before row 0 there is only one commitment and one volume.
        return float(values[0, 0]), list(reversed(decisions_from_last))

    def _end_values(self) -> Floats:
        """By volume after the last step: the worth of that water, less that of the water at the start."""
        simulator = self._task.simulator
        volumes_hm3 = self._volumes_after_hm3(len(self._horizon.steps) - 1)
        states = np.zeros((len(volumes_hm3), simulator.state_size))
        states[:, simulator.model.reservoirs["state_at"][_RESERVOIR] + layout.VOLUME] = volumes_hm3
        entries.begin(simulator.model, simulator.new_outcome(), states)
        return np.asarray(states[:, layout.START_VALUE] - self._task.start[layout.START_VALUE])

    def _step_back(self, row: int, later_values: Floats, start_costs: Floats) -> tuple[Floats, Records]:
        """From the values after a step to those before it, and their decisions. Start costs are [commitment, mode]."""
        before, after = self._grid_volumes(row)
        prices, pump_prices = self._horizon.prices(_PLANT)
        values = np.full((len(start_costs), len(before.water_m3s)), -np.inf)
        decisions = np.zeros(values.shape, _DECISION)
        for mode, table in enumerate(self._power_tables(row)):
            pumps = bool(self._sampler.pumps[mode])
            price = pump_prices[row] if pumps else prices[row]
            money_per_mw = float(price * self._task.river.timeline.step_hours)
            last_table_row = len(table.ranges_m3s) - 1
            stage = GridStage(
                before=before._replace(table_rows=before.table_rows * last_table_row),
                after=after._replace(table_rows=after.table_rows * last_table_row),
                later_values=later_values[self._commitment_of_mode[mode]],
                ranges_m3s=table.ranges_m3s,
                power_mw=table.most_mw if money_per_mw >= 0 else table.least_mw,
                money_per_mw=money_per_mw,
                bounds=self._transition_bounds(row, pumps),
            )
            best = best_landings(stage, self._horizon.check_time)
            mode_values = best.values - start_costs[:, mode, None]
            is_better = mode_values > values + _LEAST_GAIN
            np.copyto(values, mode_values, where=is_better)
            np.copyto(decisions["mode"], np.uint8(mode), where=is_better)
            np.copyto(decisions["landing"], best.landings, where=is_better)
            np.copyto(decisions["flow_m3s"], best.flows_m3s, where=is_better)
        return values, decisions

    def _follow(self, decisions: list[Records]) -> Trace:
        """Take the decisions forwards from the start, and offer the plan that they make."""
        flows_m3s = []
        running = []
        commitment = 0
        start = 0
        for row, row_decisions in enumerate(decisions):
            self._horizon.check_time()
            mode, landing, flow_m3s = row_decisions[commitment, start].tolist()
            water_m3s = self._water_m3s(row)[start]
            kept_m3s = self._volumes_after_hm3(row)[landing] / self._horizon.hm3_per_m3s
            spill_m3s = max(water_m3s - kept_m3s - flow_m3s, 0.0)
            flows_m3s.append([flow_m3s, spill_m3s])
            running.append(np.abs(self._counts[mode]))
            commitment = self._commitment_of_mode[mode]
            start = landing
        return offer(self._task, np.array(flows_m3s), np.array(running))

    # One step's volumes, bounds and power.

    def _volumes_after_hm3(self, row: int) -> Floats:
        """Where a step may end: on the grid, on a bound, or only where a rule says."""
        volumes_hm3 = self._targets_hm3.get(row, self._grid_hm3)
        return np.unique(np.clip(volumes_hm3, self._least_hm3[row], self._most_hm3[row]))

    def _volumes_before_hm3(self, row: int) -> Floats:
        return self._horizon.volume_hm3 if row == 0 else self._volumes_after_hm3(row - 1)

    def _water_m3s(self, row: int) -> Floats:
        """By volume before a step: the outflow that would leave nothing in the reservoir (Catalão eq. 2)."""
        step = self._horizon.steps[row]
        stored_m3s = self._volumes_before_hm3(row) / self._horizon.hm3_per_m3s
        return np.asarray(stored_m3s + self._reservoir.inflow_m3s[step] - self._reservoir.withdrawal_m3s[step])

    def _grid_volumes(self, row: int) -> tuple[GridVolumes, GridVolumes]:
        """Those before and after a step. Their `table_rows` run from 0 to 1, as tables differ in length."""
        end_weight = self._task.simulator.model.river[0]["end_level_weight"]
        shares_of_table = np.linspace(0, 1, len(self._table_levels_m))

        def with_levels(water_m3s: Floats, volumes_hm3: Floats, weight: float) -> GridVolumes:
            levels_m = np.array(self._reservoir.storage.level_m(volumes_hm3), dtype=float)
            return GridVolumes(water_m3s, levels_m, weight * np.interp(levels_m, self._table_levels_m, shares_of_table))

        after_hm3 = self._volumes_after_hm3(row)
        before = with_levels(self._water_m3s(row), self._volumes_before_hm3(row), 1 - end_weight)
        after = with_levels(after_hm3 / self._horizon.hm3_per_m3s, after_hm3, end_weight)
        return before, after

    def _transition_bounds(self, row: int, pumps: bool) -> TransitionBounds:
        least_outflow_m3s, most_outflow_m3s = _in_row(self._release_bounds_m3s, row)
        least_spill_m3s, most_spill_m3s = _in_row(self._spill_bounds_m3s, row)
        least_change_m, most_change_m = _in_row(self._level_change_bounds_m, row)
        if pumps:
            # A pump's flow is no release, so the bounds on release fall on the spill alone.
            least_spill_m3s = max(least_spill_m3s, least_outflow_m3s)
            most_spill_m3s = min(most_spill_m3s, most_outflow_m3s)
            least_outflow_m3s = -np.inf
            most_outflow_m3s = np.inf
        return TransitionBounds(
            least_outflow_m3s=least_outflow_m3s,
            most_outflow_m3s=most_outflow_m3s,
            least_spill_m3s=max(least_spill_m3s, 0.0),
            most_spill_m3s=most_spill_m3s,
            least_level_change_m=least_change_m,
            most_level_change_m=most_change_m,
        )

    def _plant_conditions(self) -> Ints:
        """By row: a number that it shares with the rows of the same tailwater, permissions, outages and power cap."""
        like_steps = self._task.simulator.first_like_step(_PLANT)[self._horizon.steps]
        _, conditions = np.unique(np.column_stack([like_steps, self._caps_mw]), axis=0, return_inverse=True)
        return conditions.ravel()

    def _power_tables(self, row: int) -> list[PowerTable]:
        """By mode. They are sampled again whenever the conditions change."""
        if self._conditions[row] != self._conditions_of_tables:
            step = int(self._horizon.steps[row])
            self._tables = [
                sample_table(self._sampler, mode, step, self._table_levels_m, self._caps_mw[row])
                for mode in range(len(self._sampler))
            ]
            self._conditions_of_tables = self._conditions[row]
            self._has_gaps |= any(table.has_gaps for table in self._tables)
        return self._tables


def _in_row(bounds: tuple[Floats, Floats], row: int) -> tuple[float, float]:
    low, high = bounds
    return float(low[row]), float(high[row])
