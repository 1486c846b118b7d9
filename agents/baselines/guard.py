"""Follow a rule of thumb, and overrule it where it would break an operating rule.

Reservoirs are planned one at a time, upstream first, each from what those above send it.
"""

from collections.abc import Callable

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.river import OUT
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon
from ..common.memory import check_replay
from ..common.replays import outranks
from .reservoir import Preference, Reservoir

RuleOfThumb = Callable[[Reservoir], Preference]

_MOST_ROUNDS = 4


def follow(task: Task, rule_of_thumb: RuleOfThumb) -> Trace:
    """The replay of the guarded plan. Nothing is offered to the task."""
    check_replay(task)
    horizon = RemainingHorizon(task)
    best = replay = _plan_river(horizon, rule_of_thumb, None)
    for _ in range(_MOST_ROUNDS - 1):
        if best.feasible:
            break
        replay = _plan_river(horizon, rule_of_thumb, replay)
        if outranks(replay, best):
            best = replay
    return best


def _plan_river(horizon: RemainingHorizon, rule_of_thumb: RuleOfThumb, replay: Trace | None) -> Trace:
    river = horizon.river
    flows_m3s = np.zeros((len(horizon.steps), len(river.waterways)))
    gains_m3s = np.array([horizon.supply_m3s(index) for index in range(len(river.reservoirs))])
    for index in river.order:
        reservoir = Reservoir(horizon, index, gains_m3s, replay)
        planned_m3s = reservoir.plan(rule_of_thumb(reservoir))
        for waterway, flow_m3s in zip(river.waterways_from(index), planned_m3s.T, strict=True):
            flows_m3s[:, waterway] = flow_m3s
            _send(horizon, waterway, flow_m3s, gains_m3s)
    return horizon.simulator.run(flows_m3s, horizon.start)


def _send(horizon: RemainingHorizon, index: int, flow_m3s: Floats, gains_m3s: Floats) -> None:
    """Add a waterway's flow to the gain of the reservoir that it leads to. Pumps draw with no lag."""
    waterway = horizon.river.waterways[index]
    if waterway.target == OUT:
        return
    rows = len(flow_m3s)
    arrivals_m3s = np.convolve(flow_m3s.clip(0), waterway.shares[:rows])[:rows]
    gains_m3s[waterway.target] += arrivals_m3s + flow_m3s.clip(max=0)
