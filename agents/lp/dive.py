"""From the network's optimum to a plan that the machines can run and the simulator reproduces."""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..linear.network import NetworkPlan
from .fixed_head import FixedHeadModel

_CLOSE_M3S = 1e-6
_ROUNDS, _LEAST_ROUNDS, _SHRINK = 20, 4, 0.4
_FIRST_SHARE = _SHRINK**-3
"""The trust region starts wider than the spans, so the first rounds move freely."""


class _Branch(NamedTuple):
    """A step whose flow must be at most `below_m3s` or at least `above_m3s`."""

    step: int
    plant: int
    below_m3s: float
    above_m3s: float
    nearer_above: bool


def settle(task: Task, network: FixedHeadModel, near: Trace | None = None) -> None:
    """Dive, replay and linearise again, ever closer to the last replay. With `near`, only mend that plan."""
    horizon, trace, share = network.horizon, near, _FIRST_SHARE if near is None else 0.0
    plants = range(len(task.river.plants))
    for done in range(1, _ROUNDS + 1):
        if trace is None:
            ranges = [horizon.ranges_m3s(plant, horizon.working_levels_m(plant)) for plant in plants]
        else:
            ranges = [
                horizon.ranges_m3s(plant, np.asarray(trace.reservoirs["head_level_m"], float)) for plant in plants
            ]
            volumes_hm3, share = np.asarray(trace.reservoirs["volume_hm3"], float), share * _SHRINK
            network.linearise(volumes_hm3, trace.flows_m3s, np.asarray(trace.waterways["power_mw"], float))
            network.trust(volumes_hm3, trace.flows_m3s, share)
        if (plan := dive(task, network, ranges)) is None:
            break
        trace = task.offer(plan.flows_m3s)
        reproduced = np.abs(trace.flows_m3s - plan.flows_m3s).max() < 100 * _CLOSE_M3S
        finished = reproduced and (trace.feasible or plan.breach > _CLOSE_M3S)
        if task.seconds_left <= 0 or (finished and (network.is_linear or done >= _LEAST_ROUNDS)):
            break
    if trace is None:
        task.offer(np.zeros(network.released.shape))


def dive(task: Task, network: FixedHeadModel, ranges_m3s: list[Floats]) -> NetworkPlan | None:
    """Bound each flow that the machines cannot take to the nearer side, or the other if that breaks a rule."""
    bounds = np.zeros((2, *network.pumped.shape))
    for plant, ranges in enumerate(ranges_m3s):
        bounds[:, :, plant] = ranges.min(axis=(1, 2)), ranges.max(axis=(1, 2))

    def attempt(branches: list[_Branch], nearer: bool) -> tuple[NetworkPlan | None, Floats]:
        trial = bounds.copy()
        for step, plant, below_m3s, above_m3s, nearer_above in branches:
            if nearer_above == nearer:
                trial[0, step, plant] = above_m3s
            else:
                trial[1, step, plant] = below_m3s
        network.bound_plants(trial[0], trial[1])
        return network.solve(task.seconds_left), trial

    plan, _ = attempt([], True)
    size = network.pumped.size
    while plan is not None and task.seconds_left > 0 and (branches := _branches(plan, ranges_m3s)[:size]):
        found, trial = attempt(branches, True)
        if found is None or found.breach > plan.breach + _CLOSE_M3S:
            if len(branches) > 1:
                size = len(branches) // 2
                continue
            other, other_trial = attempt(branches, False)
            if other is not None and (found is None or other.objective > found.objective):
                found, trial = other, other_trial
        if found is None:
            break
        plan, bounds, size = found, trial, 2 * len(branches)
    return plan


def _branches(plan: NetworkPlan, ranges_m3s: list[Floats]) -> list[_Branch]:
    """Earliest first, since later steps can make up for them."""
    found = []
    for plant, ranges in enumerate(ranges_m3s):
        flows, lows, highs = plan.flows_m3s[:, plant, None], ranges[:, :, 0], ranges[:, :, 1]
        allowed = ((lows - _CLOSE_M3S <= flows) & (flows <= highs + _CLOSE_M3S)).any(axis=1)
        cycles = plan.cycled_m3s[:, plant] > _CLOSE_M3S
        for step in np.flatnonzero(cycles | ~allowed).tolist():
            flow, below, above = flows[step, 0], 0.0, 0.0
            if not cycles[step]:
                below = highs[step].max(where=highs[step] < flow, initial=lows[step].min())
                above = lows[step].min(where=lows[step] > flow, initial=highs[step].max())
            found.append(_Branch(step, plant, below, above, flow > (below + above) / 2))
    return sorted(found)
