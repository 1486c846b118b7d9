"""Follow a rule of thumb step by step on the simulator, and overrule it where it would break an operating rule.

Reservoirs are planned one at a time, upstream first. Each preferred flow is moved to the nearest one that the machines
and the limits on flow, change of flow and release allow, and that ends the step inside the reservoir's corridor.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.model.limits import TooLargeError
from hydrogym.planning.planner import Task
from hydrogym.rules import measures
from hydrogym.simulation.simulator import Trace

from ..common.deadline import OutOfTimeError
from ..common.horizon import RemainingHorizon
from ..common.memory import check_programme, check_replay
from ..common.replays import no_flows
from ..linear.rounds import repair_in_rounds
from ..linear.fixed_head import FixedHeadModel
from .corridor import ReservoirCorridor
from .outlets import forebay_capacity_m3s

RuleOfThumb = Callable[[int, float], Floats]
"""From a row and the reservoir's volume in hm³ to the preferred flow of each of its plants and gates, in m³/s."""

_ROUNDING_M3S = 1e-9


def follow(task: Task, rule_of_thumb_for: Callable[[ReservoirCorridor], RuleOfThumb]) -> None:
    """Plan each reservoir from what those above send it, and repair what one reservoir alone could not foresee."""
    check_replay(task)
    horizon = RemainingHorizon(task)
    flows_m3s = no_flows(task)
    for index in task.river.order:
        corridor = ReservoirCorridor(horizon, index, _gain_m3s(horizon, index, flows_m3s))
        _ReservoirGuard(corridor).fill_in(flows_m3s, rule_of_thumb_for(corridor))
    trace = task.offer(flows_m3s)
    if not trace.feasible and task.seconds_left > 0:
        _repair(task, horizon, trace)


def _gain_m3s(horizon: RemainingHorizon, index: int, flows_m3s: Floats) -> Floats:
    """What a reservoir gains before it releases anything, given the flows of those above it."""
    reservoir = horizon.river.reservoirs[index]
    replayed = horizon.simulator.run(flows_m3s, horizon.start).reservoirs[:, index]
    own_m3s = (reservoir.inflow_m3s - reservoir.withdrawal_m3s)[horizon.ahead]
    return np.asarray(own_m3s + replayed["arrival_m3s"] - replayed["drawn_m3s"])


def _repair(task: Task, horizon: RemainingHorizon, trace: Trace) -> None:
    """Offer the plan of the linear programme that keeps the rules and is nearest to this one."""
    with suppress(OutOfTimeError, TooLargeError):
        check_programme(task)
        repair_in_rounds(task, FixedHeadModel(horizon, 1, task), trace)


class _ReservoirGuard:
    """Decides the flows out of one reservoir."""

    def __init__(self, corridor: ReservoirCorridor) -> None:
        horizon = corridor.horizon
        river = horizon.river
        self._corridor = corridor
        self._horizon = horizon
        self._spillway = river.spillway_of(corridor.index)
        self._reservoirs_at = horizon.simulator.model.reservoirs["state_at"]
        self._own_at = self._reservoirs_at[corridor.index]
        self._waterways_at = horizon.simulator.model.waterways["state_at"]

        gates = [outlet for outlet in corridor.outlets if outlet >= len(river.plants)]
        self._forebay_capacities_m3s = {gate: forebay_capacity_m3s(horizon, gate) for gate in gates}
        self._flow_limits_m3s = {outlet: horizon.limits(measures.FLOW, outlet) for outlet in corridor.outlets}
        self._ramp_limits_m3s = {outlet: horizon.limits(measures.FLOW_CHANGE, outlet) for outlet in corridor.outlets}
        self._least_spill_m3s, _ = horizon.limits(measures.FLOW, self._spillway)

    def fill_in(self, flows_m3s: Floats, rule_of_thumb: RuleOfThumb) -> None:
        """Write the reservoir's columns of a schedule, in which those of the reservoirs above are already set."""
        horizon = self._horizon
        state = horizon.start
        for row, step in enumerate(horizon.steps):
            if row == 0 or horizon.river.timeline.ends_day[step - 1]:
                self._corridor.begin_day(row, state[self._own_at + layout.DAY_MARK])
            preferred_m3s = rule_of_thumb(row, state[self._own_at + layout.VOLUME])
            self._decide(row, state, preferred_m3s, flows_m3s[row])
            state = horizon.simulator.run(flows_m3s[row], state).end

    def _decide(self, row: int, state: Floats, preferred_m3s: Floats, decision_m3s: Floats) -> None:
        """Set one step's flows: the plants and gates in turn, and then the spill."""
        corridor = self._corridor
        volume_hm3 = state[self._own_at + layout.VOLUME]
        band_hm3 = np.array(corridor.band_from(row, volume_hm3))
        # The outflows, net of pumping, that end the step on each edge of the band.
        to_edges_m3s = (volume_hm3 - band_hm3) / self._horizon.hm3_per_m3s + corridor.gain_m3s[row]
        to_low_m3s, to_no_spill_m3s, to_high_m3s = to_edges_m3s

        released_m3s = 0.0
        net_m3s = 0.0
        for position, outlet in enumerate(corridor.outlets):
            owed_m3s, room_m3s = self._release_left_m3s(row, released_m3s)
            needed_m3s = to_no_spill_m3s - net_m3s
            if owed_m3s > 0:
                needed_m3s = max(needed_m3s, owed_m3s)
            floor_m3s = needed_m3s - preferred_m3s[position + 1 :].sum()
            ceiling_m3s = min(max(to_low_m3s - net_m3s, owed_m3s, 0), room_m3s)

            flow_m3s = _choose(self._ranges_m3s(outlet, row, state), preferred_m3s[position], floor_m3s, ceiling_m3s)
            decision_m3s[outlet] = flow_m3s
            released_m3s += max(flow_m3s, 0)
            net_m3s += flow_m3s

        owed_m3s, room_m3s = self._release_left_m3s(row, released_m3s)
        spill_m3s = max(owed_m3s, to_high_m3s - net_m3s, self._least_spill_m3s[row], 0)
        decision_m3s[self._spillway] = min(spill_m3s, room_m3s)

    def _release_left_m3s(self, row: int, released_m3s: float) -> tuple[float, float]:
        """How much more the step must release, and how much more it may."""
        owed_m3s = self._corridor.least_release_m3s[row] - released_m3s
        room_m3s = max(self._corridor.most_release_m3s[row] - released_m3s, 0)
        return owed_m3s, room_m3s

    def _ranges_m3s(self, outlet: int, row: int, state: Floats) -> Floats:
        """The flows that a plant or gate can take and its own limits allow, as [range, (low, high)]."""
        river = self._horizon.river
        if outlet < len(river.plants):
            levels_m = state[self._reservoirs_at + layout.LEVEL]
            ranges_m3s: Floats = self._horizon.ranges_m3s(outlet, levels_m, slice(row, row + 1))[0]
        else:
            limit_m3s = float(river.gate_limit_m3s(outlet, state[self._own_at + layout.VOLUME]))
            ranges_m3s = np.array([[0, min(limit_m3s, self._forebay_capacities_m3s[outlet])]])

        least_m3s, most_m3s = self._flow_limits_m3s[outlet]
        least_change_m3s, most_change_m3s = self._ramp_limits_m3s[outlet]
        flow_before_m3s = state[self._waterways_at[outlet]]
        low_m3s = max(least_m3s[row], flow_before_m3s + least_change_m3s[row])
        high_m3s = min(most_m3s[row], flow_before_m3s + most_change_m3s[row])
        if low_m3s == -np.inf and high_m3s == np.inf:
            return ranges_m3s
        return _within(ranges_m3s, low_m3s, high_m3s)


def _within(ranges_m3s: Floats, low_m3s: float, high_m3s: float) -> Floats:
    """The part of the ranges between two flows; failing that, their nearest point."""
    distances_m3s = np.maximum(ranges_m3s[:, 0] - high_m3s, low_m3s - ranges_m3s[:, 1])
    nearest_m3s = ranges_m3s[distances_m3s <= max(distances_m3s.min(), _ROUNDING_M3S)]
    return np.clip([low_m3s, high_m3s], nearest_m3s[:, :1], nearest_m3s[:, 1:])


def _choose(ranges_m3s: Floats, preferred_m3s: float, floor_m3s: float, ceiling_m3s: float) -> float:
    """The largest allowed flow up to the preferred one, raised to the floor as far as the ceiling lets it."""
    ranges_m3s = _within(ranges_m3s, -np.inf, ceiling_m3s)
    ranges_m3s = _within(ranges_m3s, floor_m3s, np.inf)
    return float(_within(ranges_m3s, -np.inf, preferred_m3s).max())
