"""Follow a rule of thumb step by step on the simulator, and overrule it where it would break a rule."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.model.limits import TooLargeError
from hydrogym.planning.planner import Task

from ..common.deadline import OutOfTimeError
from ..common.horizon import RemainingHorizon
from ..common.memory import check_programme, check_replay
from ..lp.dive import settle
from ..lp.fixed_head import FixedHeadModel
from .corridor import Corridor

Wish = Callable[[int, float], Floats]
"""From a step and the lake's volume in hm³ to a flow for each of its outlets, plants first."""
_ROUNDING_M3S = 1e-9


def follow(task: Task, wish_for: Callable[[Corridor], Wish]) -> None:
    """Plan each lake in turn from what the lakes above send it, and mend what one lake alone could not foresee."""
    check_replay(task)
    horizon = RemainingHorizon(task)
    flows = np.zeros((len(horizon.steps), len(task.river.waterways)))
    for index in task.river.order:
        reservoir, reservoirs = task.river.reservoirs[index], task.simulator.run(flows, task.start).reservoirs[:, index]
        gain_m3s = (
            (reservoir.inflow_m3s - reservoir.withdrawal_m3s)[horizon.ahead]
            + reservoirs["arrival_m3s"]
            - reservoirs["drawn_m3s"]
        )
        capacities = (capacity_m3s(horizon, waterway) for waterway in task.river.plants_and_gates_of(index))
        corridor = Corridor(horizon, index, gain_m3s, sum(capacities, np.zeros(len(flows))))
        _run_reservoir(corridor, wish_for(corridor), flows)
    if not (trace := task.offer(flows)).feasible and task.seconds_left > 0:
        with suppress(OutOfTimeError, TooLargeError):
            check_programme(task)
            settle(task, FixedHeadModel(horizon, 1, task), near=trace)


def capacity_m3s(horizon: RemainingHorizon, waterway: int) -> Floats:
    """The most that a plant or gate can pass at the start's levels; a gate, no more than a forebay below can."""
    river = horizon.river
    if waterway < len(river.plants):
        return np.asarray(horizon.ranges_m3s(waterway, horizon.working_levels_m(waterway)).max(axis=(1, 2)))
    limit_m3s = horizon.river.gate_limit_m3s(waterway, horizon.volume_hm3[river.waterways[waterway].source])
    return np.full(len(horizon.steps), min(float(limit_m3s), _forebay_m3s(horizon, waterway)))


def _forebay_m3s(horizon: RemainingHorizon, gate: int) -> float:
    river, target = horizon.river, horizon.river.waterways[gate].target
    below = river.plants_and_gates_of(target)
    if not below or np.ptp(river.reservoirs[target].storage.span_hm3) > 0:
        return np.inf
    return sum(float(capacity_m3s(horizon, waterway).max()) for waterway in below)


def _run_reservoir(corridor: Corridor, wish: Wish, flows: Floats) -> None:
    """Fill in the lake's columns of `flows`."""
    horizon, index = corridor.horizon, corridor.index
    simulator, river, state = horizon.simulator, horizon.river, horizon.start
    outlets, reservoirs_at = river.plants_and_gates_of(index), simulator.model.reservoirs["state_at"]
    previous = [horizon.last_flow_m3s(waterway) for waterway in outlets]
    for row, step in enumerate(horizon.steps):
        if row == 0 or river.timeline.ends_day[step - 1]:
            corridor.begin_day(row, state[reservoirs_at[index] + layout.DAY_MARK])
        volume_hm3, levels_m = state[reservoirs_at[index] + layout.VOLUME], state[reservoirs_at + layout.LEVEL]
        most, due, forced = (volume_hm3 - np.array(corridor.window(row))) / horizon.hm3_per_m3s + corridor.gain_m3s[row]
        least, wished, released, net = corridor.least_m3s[row], wish(row, volume_hm3), 0.0, 0.0
        for position, waterway in enumerate(outlets):
            if waterway < len(river.plants):
                ranges = horizon.ranges_m3s(waterway, levels_m, slice(row, row + 1))[0]
            else:
                limit_m3s = min(
                    float(horizon.river.gate_limit_m3s(waterway, volume_hm3)), _forebay_m3s(horizon, waterway)
                )
                ranges = np.array([[0, limit_m3s]])
            if (ramp := river.waterways[waterway].max_ramp_m3s) is not None and (
                last := previous[position]
            ) is not None:
                ranges = _within(ranges, last - ramp, last + ramp)
            floor = max(due - net, least - released if least > released else -np.inf) - wished[position + 1 :].sum()
            flow = _choose(ranges, wished[position], floor, max(most - net, least - released, 0))
            flows[row, waterway], released, net = flow, released + max(flow, 0), net + flow
        flows[row, river.first_spillway + index] = max(least - released, forced - net, 0)
        trace = simulator.run(flows[row], state)
        state, previous = trace.end, trace.flows_m3s[0, outlets].tolist()


def _within(ranges: Floats, low: float, high: float) -> Floats:
    """The part of the ranges between two flows; failing that, their nearest point."""
    gaps = np.maximum(ranges[:, 0] - high, low - ranges[:, 1])
    ranges = ranges[gaps <= max(gaps.min(), _ROUNDING_M3S)]
    return np.clip([low, high], ranges[:, :1], ranges[:, 1:])


def _choose(ranges: Floats, wished: float, floor: float, ceiling: float) -> float:
    """The largest allowed flow up to the wish, raised to the floor as far as the ceiling lets it."""
    ranges = _within(ranges, -np.inf, ceiling)
    ranges = _within(ranges, floor, np.inf)
    return float(_within(ranges, -np.inf, wished).max())
