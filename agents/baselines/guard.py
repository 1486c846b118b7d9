"""Follow a rule of thumb, and overrule it where it would break an operating rule.

Reservoirs are planned one at a time, upstream first, each from what those above send it. The simulator then replays
the whole river. If a rule is broken, another round is planned with advice drawn from the breaches.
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
from .advice import Advice
from .adviser import Adviser
from .reservoir import Preference, Reservoir

RuleOfThumb = Callable[[Reservoir], Preference]

MOST_ROUNDS = 12
_LEAST_ROUNDS = 2
_PATIENT_ROUNDS = 4
"""Until then, a request for water that changed nothing may yet grow large enough to start a unit."""
_MOST_RESERVOIR_STEPS = 600_000
"""Over all rounds. It limits the work on a large river without a clock, so that the plan is the same on any machine."""


def follow(task: Task, rule_of_thumb: RuleOfThumb, most_rounds: int = MOST_ROUNDS) -> Trace:
    """The replay of the first round that keeps every rule, or else of the best. Nothing is offered to the task."""
    check_replay(task)
    horizon = RemainingHorizon(task)
    affordable_rounds = _MOST_RESERVOIR_STEPS // (len(horizon.steps) * len(task.river.reservoirs))
    advice = Advice()
    reservoirs, replay = _plan_river(horizon, rule_of_thumb, advice)
    best = replay
    for rounds_done in range(1, min(max(affordable_rounds, _LEAST_ROUNDS), most_rounds)):
        if best.feasible:
            break
        Adviser(horizon, advice, reservoirs, replay).advise(rounds_done)
        flows_before_m3s = replay.requested_m3s
        reservoirs, replay = _plan_river(horizon, rule_of_thumb, advice)
        if outranks(replay, best):
            best = replay
        if rounds_done >= _PATIENT_ROUNDS and np.array_equal(replay.requested_m3s, flows_before_m3s):
            break
    return best


def _plan_river(
    horizon: RemainingHorizon, rule_of_thumb: RuleOfThumb, advice: Advice
) -> tuple[dict[int, Reservoir], Trace]:
    reservoirs = {}
    river = horizon.river
    flows_m3s = np.zeros((len(horizon.steps), len(river.waterways)))
    gains_m3s = np.array([horizon.expected_supply_m3s(index) for index in range(len(river.reservoirs))])
    for index in river.order:
        reservoir = reservoirs[index] = Reservoir(horizon, index, gains_m3s, advice)
        planned_m3s = reservoir.plan(rule_of_thumb(reservoir))
        for waterway, flow_m3s in zip(river.waterways_from(index), planned_m3s.T, strict=True):
            flows_m3s[:, waterway] = flow_m3s
            _send(horizon, waterway, flow_m3s, gains_m3s)
    return reservoirs, horizon.simulator.run(flows_m3s, horizon.start)


def _send(horizon: RemainingHorizon, index: int, flow_m3s: Floats, gains_m3s: Floats) -> None:
    """Add a waterway's flow to the gain of the reservoir that it leads to. Pumps draw with no lag."""
    waterway = horizon.river.waterways[index]
    if waterway.target == OUT:
        return
    rows = len(flow_m3s)
    arrivals_m3s = np.convolve(flow_m3s.clip(0), waterway.shares[:rows])[:rows]
    gains_m3s[waterway.target] += arrivals_m3s + flow_m3s.clip(max=0)
