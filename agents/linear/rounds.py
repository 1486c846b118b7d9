"""From a dive's plan to one that the simulator reproduces.

A plant's ranges of flow follow its head, and levels, gate limits and power enter the rules by tangents. So the
programme is linearised at the replay of its own plan and solved again, within a trust region that shrinks. Each plant
stays on its side of every gap if it can, which lets the rounds converge.
"""

import numpy as np

from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from .allowed_flows import TOLERANCE_M3S, AllowedFlows, plant_ranges_m3s
from .dive import dive
from .fixed_head import FixedHeadModel
from .network import NetworkPlan

_REPRODUCED_M3S = 100 * TOLERANCE_M3S
"""A replay whose flows are this close to the programme's has reproduced them."""
_MOST_ROUNDS = 20
_LEAST_ROUNDS = 4
"""Where limits are linearised, their tangents need a few rounds to come near the optimum."""
_TRUST_SHRINK = 0.4
_FIRST_TRUST_SHARE = _TRUST_SHRINK**-3
"""The trust region starts wider than the spans, so the first rounds move freely."""


def plan_in_rounds(task: Task, network: FixedHeadModel, start: Trace | None = None, may_pump: bool = True) -> None:
    """Dive, replay and linearise again, until the simulator does what the programme planned.

    Args:
        task: Each round's plan is offered to it.
        network: The programme for the task's steps left. Its bounds and tangents are changed.
        start: A replay whose plants run and stand in the same steps in the first round.
        may_pump: False keeps every pump off.

    Example:
        plan_in_rounds(task, FixedHeadModel(RemainingHorizon(task), 4, task))
    """
    network.lift_trust_region()
    _run_rounds(task, network, start, _FIRST_TRUST_SHARE, may_pump)


def plan_once(task: Task, network: FixedHeadModel) -> None:
    """Offer the first round's plan, as a start for a model that knows more."""
    allowed = AllowedFlows(plant_ranges_m3s(network.horizon, None), len(network.horizon.steps))
    plan = dive(task, network, allowed)
    if plan is not None:
        task.offer(plan.flows_m3s)


def repair_in_rounds(task: Task, network: FixedHeadModel, trace: Trace) -> None:
    """The same from a replay that breaks rules. The plan differs from it only as far as they demand."""
    _run_rounds(task, network, trace, trust_share=0.0, may_pump=True)


def keeps_rules_unrounded(task: Task, network: FixedHeadModel, trace: Trace) -> bool:
    """Whether the programme keeps every rule at a replay's levels, if flows may lie in gaps."""
    allowed = AllowedFlows(plant_ranges_m3s(network.horizon, trace), len(network.horizon.steps))
    network.bound_plants(*allowed.outermost)
    plan = network.solve(task.seconds_left)
    return plan is not None and plan.breach <= TOLERANCE_M3S


def _run_rounds(task: Task, network: FixedHeadModel, trace: Trace | None, trust_share: float, may_pump: bool) -> None:
    held_m3s = None if trace is None else trace.flows_m3s
    for rounds_done in range(1, _MOST_ROUNDS + 1):
        ranges_m3s = plant_ranges_m3s(network.horizon, trace)
        if not may_pump:
            ranges_m3s = [ranges.clip(0) for ranges in ranges_m3s]
        if trace is not None:
            trust_share *= _TRUST_SHRINK
            network.linearise(trace)
            network.set_trust_region(trace, trust_share)
        plan = dive(task, network, AllowedFlows(ranges_m3s, len(network.horizon.steps)), held_m3s)
        if plan is None:
            return
        held_m3s = plan.flows_m3s
        trace = task.offer(plan.flows_m3s)
        has_had_enough_rounds = network.is_linear or rounds_done >= _LEAST_ROUNDS
        if task.seconds_left <= 0 or (has_had_enough_rounds and _is_reproduced(plan, trace)):
            return


def _is_reproduced(plan: NetworkPlan, trace: Trace) -> bool:
    """Whether the replay has the plan's flows, and breaks rules only if the plan does too."""
    has_same_flows = np.abs(trace.flows_m3s - plan.flows_m3s).max() < _REPRODUCED_M3S
    return has_same_flows and (trace.feasible or plan.breach > TOLERANCE_M3S)
