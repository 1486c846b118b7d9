"""Follow a rule of thumb step by step on the simulator, and overrule it where it would break a rule."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.model.limits import TooLargeError
from hydrogym.planning.planner import Task

from .corridor import Corridor
from .deadline import OutOfTimeError
from .dive import settle
from .memory import check_programme, check_replay
from .network import Network
from .outlook import Outlook

Wish = Callable[[int, float], Floats]
"""From a step and the lake's volume in hm³ to a flow for each of its outlets, plants first."""
_ROUNDING_M3S = 1e-9


def follow(task: Task, wish_for: Callable[[Corridor], Wish]) -> None:
    """Plan each lake in turn from what the lakes above send it, and mend what one lake alone could not foresee."""
    check_replay(task)
    outlook = Outlook(task)
    flows = np.zeros((len(outlook.steps), len(task.river.waterways)))
    for index in task.river.order:
        lake, lakes = task.river.lakes[index], task.simulator.run(flows, task.start).lakes[:, index]
        gain_m3s = (lake.inflow_m3s - lake.withdrawal_m3s)[outlook.ahead] + lakes["arrival_m3s"] - lakes["drawn_m3s"]
        capacities = (capacity_m3s(outlook, way) for way in task.river.links_from(index))
        corridor = Corridor(outlook, index, gain_m3s, sum(capacities, np.zeros(len(flows))))
        _run_lake(corridor, wish_for(corridor), flows)
    if not (trace := task.offer(flows)).feasible and task.seconds_left > 0:
        with suppress(OutOfTimeError, TooLargeError):
            check_programme(task)
            settle(task, Network(outlook, 1, task), near=trace)


def capacity_m3s(outlook: Outlook, way: int) -> Floats:
    """The most that a plant or gate can pass at the start's levels; a gate, no more than a forebay below can."""
    river = outlook.river
    if way < len(river.stations):
        return np.asarray(outlook.ranges_m3s(way, outlook.working_levels_m(way)).max(axis=(1, 2)))
    limit_m3s = outlook.gate_limit_m3s(way, outlook.volume_hm3[river.waterways[way].source])
    return np.full(len(outlook.steps), min(float(limit_m3s), _forebay_m3s(outlook, way)))


def _forebay_m3s(outlook: Outlook, gate: int) -> float:
    river, target = outlook.river, outlook.river.waterways[gate].target
    below = river.links_from(target)
    if not below or np.ptp(river.lakes[target].storage.span_hm3) > 0:
        return np.inf
    return sum(float(capacity_m3s(outlook, way).max()) for way in below)


def _run_lake(corridor: Corridor, wish: Wish, flows: Floats) -> None:
    """Fill in the lake's columns of `flows`."""
    outlook, index = corridor.outlook, corridor.index
    simulator, river, state = outlook.simulator, outlook.river, outlook.start
    outlets, lakes_at = river.links_from(index), simulator.model.lakes["state_at"]
    previous = [outlook.last_flow_m3s(way) for way in outlets]
    for row, step in enumerate(outlook.steps):
        if row == 0 or river.timeline.ends_day[step - 1]:
            corridor.begin_day(row, state[lakes_at[index] + layout.DAY_MARK])
        volume_hm3, levels_m = state[lakes_at[index] + layout.VOLUME], state[lakes_at + layout.LEVEL]
        most, due, forced = (volume_hm3 - np.array(corridor.window(row))) / outlook.hm3_per_m3s + corridor.gain_m3s[row]
        least, wished, released, net = corridor.least_m3s[row], wish(row, volume_hm3), 0.0, 0.0
        for position, way in enumerate(outlets):
            if way < len(river.stations):
                ranges = outlook.ranges_m3s(way, levels_m, slice(row, row + 1))[0]
            else:
                limit_m3s = min(float(outlook.gate_limit_m3s(way, volume_hm3)), _forebay_m3s(outlook, way))
                ranges = np.array([[0, limit_m3s]])
            if (ramp := river.waterways[way].max_ramp_m3s) is not None and (last := previous[position]) is not None:
                ranges = _within(ranges, last - ramp, last + ramp)
            floor = max(due - net, least - released if least > released else -np.inf) - wished[position + 1 :].sum()
            flow = _choose(ranges, wished[position], floor, max(most - net, least - released, 0))
            flows[row, way], released, net = flow, released + max(flow, 0), net + flow
        flows[row, river.link_count + index] = max(least - released, forced - net, 0)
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
