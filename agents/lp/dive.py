"""From the programme's optimum to a plan that the units can run and the simulator reproduces.

In each step a plant can take only the flows in a union of ranges, with gaps below its minimum flow, in forbidden
zones and between whole pumps. The programme knows only the outermost ends. For a flow in a gap (below, above),

    flow ≤ below    or    flow ≥ above

A dive imposes one of the two and solves again, until no flow lies in a gap. It is one descent of a branch and bound,
without backtracking. The ranges follow the heads, so the dive is repeated at the levels of its own replay, within a
trust region that shrinks.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon
from ..common.replays import no_flows
from ..linear.network import NetworkPlan
from .fixed_head import FixedHeadModel

_TOLERANCE_M3S = 1e-6
_REPRODUCED_M3S = 100 * _TOLERANCE_M3S
"""A replay whose flows are this close to the programme's has reproduced them."""
_MOST_ROUNDS = 20
_LEAST_ROUNDS = 4
"""Where limits are linearised, their tangents need a few rounds to come near the optimum."""
_TRUST_SHRINK = 0.4
_FIRST_TRUST_SHARE = _TRUST_SHRINK**-3
"""The trust region starts wider than the spans, so the first rounds move freely."""


class _FlowBranch(NamedTuple):
    """A step whose flow must be at most `below_m3s` or at least `above_m3s`."""

    step: int
    plant: int
    below_m3s: float
    above_m3s: float
    is_nearer_above: bool


class _PlantFlowBounds(NamedTuple):
    """By step and plant; negative for pumping."""

    low_m3s: Floats
    high_m3s: Floats

    def branched(self, branches: list[_FlowBranch], to_nearer_side: bool) -> "_PlantFlowBounds":
        low_m3s = self.low_m3s.copy()
        high_m3s = self.high_m3s.copy()
        for branch in branches:
            goes_above = branch.is_nearer_above if to_nearer_side else not branch.is_nearer_above
            if goes_above:
                low_m3s[branch.step, branch.plant] = branch.above_m3s
            else:
                high_m3s[branch.step, branch.plant] = branch.below_m3s
        return _PlantFlowBounds(low_m3s, high_m3s)


def settle(task: Task, network: FixedHeadModel, near: Trace | None = None) -> None:
    """Dive, replay and linearise again, until the simulator does what the programme planned.

    Args:
        task: Each round's plan is offered to it.
        network: The programme for the task's steps left. Its bounds and tangents are changed.
        near: A replay to repair. The plan then differs from it only as far as the rules demand.

    Example:
        settle(task, FixedHeadModel(RemainingHorizon(task), 4, task))
    """
    trace = near
    trust_share = _FIRST_TRUST_SHARE if near is None else 0.0
    for rounds_done in range(1, _MOST_ROUNDS + 1):
        ranges_m3s = _allowed_ranges_m3s(network.horizon, trace)
        if trace is not None:
            trust_share *= _TRUST_SHRINK
            network.linearise(trace)
            network.set_trust_region(trace, trust_share)
        plan = dive(task, network, ranges_m3s)
        if plan is None:
            break
        trace = task.offer(plan.flows_m3s)
        has_had_enough_rounds = network.is_linear or rounds_done >= _LEAST_ROUNDS
        if task.seconds_left <= 0 or (has_had_enough_rounds and _is_reproduced(plan, trace)):
            break
    if trace is None:
        task.offer(no_flows(task))


def _allowed_ranges_m3s(horizon: RemainingHorizon, trace: Trace | None) -> list[Floats]:
    """For each plant, as [step, range, (low, high)]: at a replay's levels, or else at the start's."""
    plants = range(len(horizon.river.plants))
    if trace is None:
        return [horizon.ranges_m3s(plant, horizon.working_levels_m(plant)) for plant in plants]
    levels_m = trace.head_levels_m
    return [horizon.ranges_m3s(plant, levels_m) for plant in plants]


def _is_reproduced(plan: NetworkPlan, trace: Trace) -> bool:
    """Whether the replay has the plan's flows, and breaks rules only if the plan does too."""
    has_same_flows = np.abs(trace.flows_m3s - plan.flows_m3s).max() < _REPRODUCED_M3S
    return has_same_flows and (trace.feasible or plan.breach > _TOLERANCE_M3S)


def dive(task: Task, network: FixedHeadModel, ranges_m3s: list[Floats]) -> NetworkPlan | None:
    """Bound each flow that the units cannot take to the nearer side of its gap, or the other if that breaks a rule.

    Many flows are bound at once. The batch is halved when it breaks a rule, and doubled when it does not.
    """

    def solve_within(bounds: _PlantFlowBounds) -> NetworkPlan | None:
        network.bound_plants(bounds.low_m3s, bounds.high_m3s)
        return network.solve(task.seconds_left)

    bounds = _outermost_bounds(ranges_m3s, network.pumped.shape)
    plan = solve_within(bounds)
    batch_size = network.pumped.size
    while plan is not None and task.seconds_left > 0:
        batch = _find_branches(plan, ranges_m3s)[:batch_size]
        if not batch:
            break
        trial_bounds = bounds.branched(batch, to_nearer_side=True)
        trial = solve_within(trial_bounds)
        if trial is None or trial.breach > plan.breach + _TOLERANCE_M3S:
            if len(batch) > 1:
                batch_size = len(batch) // 2
                continue
            other_bounds = bounds.branched(batch, to_nearer_side=False)
            other = solve_within(other_bounds)
            if other is not None and (trial is None or other.objective > trial.objective):
                trial = other
                trial_bounds = other_bounds
        if trial is None:
            break
        plan = trial
        bounds = trial_bounds
        batch_size = 2 * len(batch)
    return plan


def _outermost_bounds(ranges_m3s: list[Floats], shape: tuple[int, ...]) -> _PlantFlowBounds:
    low_m3s = np.zeros(shape)
    high_m3s = np.zeros(shape)
    for plant, ranges in enumerate(ranges_m3s):
        low_m3s[:, plant] = ranges.min(axis=(1, 2))
        high_m3s[:, plant] = ranges.max(axis=(1, 2))
    return _PlantFlowBounds(low_m3s, high_m3s)


def _find_branches(plan: NetworkPlan, ranges_m3s: list[Floats]) -> list[_FlowBranch]:
    """The flows that the units cannot take. The earliest come first, since later steps can make up for them."""
    branches = []
    for plant, ranges in enumerate(ranges_m3s):
        flows_m3s = plan.flows_m3s[:, plant]
        lows_m3s = ranges[:, :, 0]
        highs_m3s = ranges[:, :, 1]
        is_above_low = flows_m3s[:, None] >= lows_m3s - _TOLERANCE_M3S
        is_below_high = flows_m3s[:, None] <= highs_m3s + _TOLERANCE_M3S
        is_in_a_range = (is_above_low & is_below_high).any(axis=1)
        pumps_and_generates = plan.cycled_m3s[:, plant] > _TOLERANCE_M3S

        for step in np.flatnonzero(pumps_and_generates | ~is_in_a_range).tolist():
            flow_m3s = flows_m3s[step]
            if pumps_and_generates[step]:
                below_m3s = above_m3s = 0.0
            else:
                below_m3s, above_m3s = _gap_around(flow_m3s, lows_m3s[step], highs_m3s[step])
            is_nearer_above = flow_m3s > (below_m3s + above_m3s) / 2
            branches.append(_FlowBranch(step, plant, below_m3s, above_m3s, is_nearer_above))
    return sorted(branches)


def _gap_around(flow_m3s: float, lows_m3s: Floats, highs_m3s: Floats) -> tuple[float, float]:
    """The nearest allowed flows below and above one that lies in none of these ranges."""
    below_m3s = highs_m3s.max(where=highs_m3s < flow_m3s, initial=lows_m3s.min())
    above_m3s = lows_m3s.min(where=lows_m3s > flow_m3s, initial=highs_m3s.max())
    return below_m3s, above_m3s
