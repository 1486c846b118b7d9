"""Find running units that keep the rules.

The feasibility pump comes first, and again at the heads of its own plan. What that leaves broken is usually a few
steps. Small mixed-integer programmes then free the units around those, in windows that widen while they fail.
"""

from collections.abc import Iterator

import numpy as np

from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.replays import money_moved, offer_replay, outranks
from ..nlnp.feasibility_pump import pump
from ..nlnp.linearised import Linearised
from ..nlnp.successive_lp import WHOLE_SPAN, second_order_correction
from .programme import CommitmentMilp, MilpNeighbourhood

_MOST_PUMPS = 3
_WINDOW_STEPS = (6, 12, 24)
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
    for _ in range(_MOST_PUMPS):
        model.centre_on(trace)
        proposal = pump(task, model)
        if proposal is None:
            return best
        trace = second_order_correction(task, model, proposal, WHOLE_SPAN)
        if outranks(trace, best):
            best = offer_replay(task, trace)
        if best.feasible:
            break

    for width in _WINDOW_STEPS:
        if best.feasible:
            break
        milp = CommitmentMilp(model, best, trust_share=1.0, seconds_left=lambda: task.seconds_left)
        if not milp.has_solution:
            break
        for window in _windows_at_breaches(milp, best, width):
            milp.solve(window, _GAP_SHARE * max(money_moved(best), model.money_per_gain))
        mended = second_order_correction(task, model, milp.schedule(), WHOLE_SPAN)
        if outranks(mended, best):
            best = offer_replay(task, mended)
    return best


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
