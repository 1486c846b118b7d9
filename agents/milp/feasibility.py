"""Find running units that keep the rules.

The feasibility pump comes first: at fixed heads, which is quick, and then linearised at its own plan. What that leaves
broken is usually a few steps. Small mixed-integer programmes then free the units around those, in windows that widen
while they fail. After each, successive linear programmes settle the flows on the true curves.
"""

from collections.abc import Iterator

import numpy as np

from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.replays import money_moved, offer_replay, outranks
from ..nlnp.feasibility_pump import pump
from ..nlnp.linearised import Linearised, ProposedSchedule
from ..nlnp.successive_lp import WHOLE_SPAN
from .programme import CommitmentMilp, MilpNeighbourhood

_MOST_PUMPS = 4
"""After the second, it goes on only while it halves the breach."""
_ROUNDS_TO_HALVE = 3
"""Flows are settled while so many rounds halve the breach."""
_QUICK_GAIN = 0.1
"""A round gains quickly if it leaves no more than this share of the breach."""
_LEAST_TOLERANCE = 1e-12
_RADIUS_IN_MOVES = 4
"""The radius also spaces the points that are sampled, so it shrinks with the moves."""
_WINDOW_STEPS = (2, 6, 12, 24)
_MARGIN_STEPS = 24
"""On either side of a window, flows may move for so many steps."""
_MOST_NODES = 60
_GAP_SHARE = 0.01
"""Of the money that a plan moves. Here money only steers the search."""


def find_commitment(task: Task, model: Linearised, trace: Trace) -> Trace:
    """Offer plans to the task until one is feasible, and give the best of them and `trace`.

    It may raise `OutOfTimeError`.
    """
    best = trace
    for pumps_done in range(_MOST_PUMPS):
        model.centre_on(trace)
        proposal = pump(task, model, holds_heads=pumps_done == 0)
        if proposal is None:
            return best
        breach_before = _breach(task, trace)
        trace = _settled(task, model, proposal)
        if outranks(trace, best):
            best = offer_replay(task, trace)
        if best.feasible or (pumps_done > 0 and _breach(task, trace) > breach_before / 2):
            break

    for width in _WINDOW_STEPS:
        if best.feasible:
            break
        milp = CommitmentMilp(model, best, trust_share=1.0, seconds_left=lambda: task.seconds_left, is_rough=True)
        if not milp.has_solution:
            break
        for window in _windows_at_breaches(milp, best, width):
            milp.solve(window, _GAP_SHARE * max(money_moved(best), model.money_per_gain))
        mended = _settled(task, model, milp.schedule())
        if outranks(mended, best):
            best = offer_replay(task, mended)
    return best


def _settled(task: Task, model: Linearised, proposal: ProposedSchedule) -> Trace:
    """Replay a proposal, and move its flows as little as the rules on the true curves demand, by Newton's method.

    The heads are held for as long as that gains quickly, since those programmes are the easier ones.
    """
    trace = proposal.replay(task)
    best = trace
    least_breaches = [_breach(task, trace)]
    radius_share = WHOLE_SPAN
    holds_heads = True
    while not best.feasible and not _has_stalled(least_breaches):
        corrected = model.propose_least_move(trace, radius_share * model.spans_m3s, holds_heads)
        if corrected is None:
            break
        move_share = np.abs((corrected.flows_m3s - trace.flows_m3s) / model.spans_m3s).max()
        radius_share = min(_RADIUS_IN_MOVES * move_share, WHOLE_SPAN) if corrected.keeps_rules else WHOLE_SPAN
        trace = corrected.replay(task)
        breach = _breach(task, trace)
        if breach > _QUICK_GAIN * least_breaches[-1]:
            holds_heads = False
        if breach < least_breaches[-1]:
            best = trace
        least_breaches.append(min(breach, least_breaches[-1]))
    return best


def _has_stalled(breaches: list[float]) -> bool:
    return len(breaches) > _ROUNDS_TO_HALVE and breaches[-1] >= breaches[-1 - _ROUNDS_TO_HALVE] / 2


def _breach(task: Task, trace: Trace) -> float:
    """Of all hard rules, each counted in its tolerance."""
    tolerances = np.array([rule.tolerance for rule in task.river.rules]).clip(_LEAST_TOLERANCE)
    return float((np.abs(trace.hard_breaches) / tolerances).sum())


def _windows_at_breaches(milp: CommitmentMilp, trace: Trace, width: int) -> Iterator[MilpNeighbourhood]:
    """From the first step to the last. Each is placed by the solution that the one before has left."""
    steps, waterways = trace.flows_m3s.shape
    step_of_cell = np.tile(np.arange(steps)[:, None], (1, waterways))
    done_until = 0
    while len(broken := np.flatnonzero(milp.broken_steps[done_until:])):
        # A breach is mended by what happens before it, as much as after.
        first = int(np.clip(done_until + broken[0] - width // 2, 0, max(steps - width, 0)))
        end = first + width
        is_free = (step_of_cell >= first) & (step_of_cell < end)
        is_near = (step_of_cell >= first - _MARGIN_STEPS) & (step_of_cell < end + _MARGIN_STEPS)
        yield MilpNeighbourhood(free=is_free, moving=is_near, most_nodes=_MOST_NODES)
        done_until = max(end - 1, done_until + int(broken[0]) + 1)
