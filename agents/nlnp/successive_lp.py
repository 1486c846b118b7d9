"""Successive linear programmes in a trust region, with every unit kept on or off as it is.

This takes the place of the quadratic programme in Catalão's eq. 16. From the best flows so far, each round

    1. maximises the programme of `linearised`, subject to |flow − best flow| ≤ radius,
    2. replays the solution, with a second-order correction where curved limits make it miss,
    3. takes it if the replay is better, and adapts the radii.

For trust regions and the correction, see Nocedal and Wright, "Numerical Optimization".
"""

from collections.abc import Iterator

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.replays import outranks
from .linearised import Linearised, ProposedSchedule

# Trust radii, as shares of each flow's span.
WHOLE_SPAN = 1.0
RESUMED_RADIUS_SHARE = 0.25
"""For a start that is already near an optimum."""
_LEAST_RADIUS_SHARE = 1e-7

_MOST_ROUNDS = 200
_PATIENCE_ROUNDS = 4
"""So many rounds together must gain enough, since a rejected step or a narrow radius can make a single one poor."""
_NO_MOVE_M3S = 1e-7

# What a radius is multiplied by after a step that was taken.
_CREEP_FACTOR = 0.25
_SWING_FACTOR = 0.5
_ADVANCE_FACTOR = 1.5
_CREEP_SHARE = 1 / 64
"""A flow creeps if it moves by less than this share of its radius."""
_EDGE_SHARE = 0.99
"""It advances if it moves by more than this share, in the same direction as before."""
# The same after a step that was rejected, and after one that changed next to nothing.
_REJECTED_MOVED_FACTOR = 0.25
_REJECTED_UNMOVED_FACTOR = 0.5
_STALLED_FACTOR = 1 / 32

_MOST_CORRECTIONS = 6
_CORRECTION_SHRINK = 20
_CORRECTION_GROWTH = 4
_REPRODUCED_M3S = 1e-5
"""A replay whose flows are this close to the programme's has reproduced them."""


class _TrustRadii:
    """A radius for each flow. An optimum between the bounds makes its flow swing or creep, which narrows it alone."""

    def __init__(self, spans_m3s: Floats, share: float) -> None:
        self._spans_m3s = spans_m3s
        self._last_direction = np.zeros(spans_m3s.shape)
        self.radius_m3s = share * spans_m3s

    def greatest_share(self, lengths_m3s: Floats) -> float:
        """Of any flow's span."""
        return float(np.abs(lengths_m3s / self._spans_m3s).max())

    def accept(self, move_m3s: Floats) -> None:
        has_moved = _has_moved(move_m3s)
        direction = np.where(has_moved, np.sign(move_m3s), 0.0)
        agreement = direction * self._last_direction
        used_share = np.abs(move_m3s) / self.radius_m3s

        creeps = has_moved & (used_share < _CREEP_SHARE)
        swings = agreement < 0
        advances = (agreement > 0) & (used_share > _EDGE_SHARE)
        factor = np.select([creeps, swings, advances], [_CREEP_FACTOR, _SWING_FACTOR, _ADVANCE_FACTOR], 1)
        self.radius_m3s = np.minimum(self.radius_m3s * factor, self._spans_m3s)
        self._last_direction = np.where(has_moved, direction, self._last_direction)

    def reject(self, move_m3s: Floats) -> None:
        """Cut every radius to the length of the step, and then further, so that the next step is a shorter one."""
        step_length_m3s = self.greatest_share(move_m3s) * self._spans_m3s
        factor = np.where(_has_moved(move_m3s), _REJECTED_MOVED_FACTOR, _REJECTED_UNMOVED_FACTOR)
        self.radius_m3s = np.minimum(self.radius_m3s, step_length_m3s) * factor

    def refine(self) -> None:
        """The radius also spaces the points that are sampled, and the optimum may lie between the nearest ones."""
        self.radius_m3s = self.radius_m3s * _STALLED_FACTOR


def successive_lp(
    task: Task, model: Linearised, trace: Trace, radius_share: float, least_gain: float
) -> Iterator[Trace]:
    """Yield the best replay after each round. Nothing is offered to the task.

    Args:
        task: The start, and the time limit.
        model: The programme, which is linearised anew at each better replay.
        trace: The replay to start from.
        radius_share: The first trust radius, as a share of each flow's span.
        least_gain: In money. The rounds end when a few of them together change the objective by less.
    """
    radii = _TrustRadii(model.spans_m3s, radius_share)
    negligible = least_gain / 100
    changes = [np.inf]  # so that the first rounds cannot count as settled
    for _ in range(_MOST_ROUNDS):
        proposal = model.propose(trace, radii.radius_m3s)
        if proposal is None:
            return
        move_m3s = proposal.flows_m3s - trace.flows_m3s
        any_has_moved = _has_moved(move_m3s).any()
        trial = second_order_correction(task, model, proposal, radii.greatest_share(move_m3s))
        changes.append(abs(trial.objective - trace.objective))
        if outranks(trial, trace):
            radii.accept(move_m3s)
            trace = trial
        elif any_has_moved:
            radii.reject(move_m3s)
        yield trace

        gains_too_little = sum(changes[-_PATIENCE_ROUNDS:]) <= least_gain
        has_stalled_twice = max(changes[-2:]) <= negligible
        if gains_too_little or has_stalled_twice:
            return
        if changes[-1] <= negligible or not any_has_moved:
            radii.refine()
        if radii.greatest_share(radii.radius_m3s) < _LEAST_RADIUS_SHARE:
            return


def second_order_correction(task: Task, model: Linearised, proposal: ProposedSchedule, move_share: float) -> Trace:
    """Replay a proposal, and bring it back within the rules by ever shorter steps. Gives the last replay.

    A curved limit makes the replay miss by about the square of the move, which is enough to break a rule. Each
    correction linearises at that replay, and solves within a far smaller radius.

    `move_share` is how far the proposal moved the flows, as a share of their spans.
    """
    trace = proposal.replay(task)
    if not proposal.keeps_rules:
        return trace
    radius_share = move_share
    for _ in range(_MOST_CORRECTIONS):
        if not proposal.keeps_rules:  # the last radius was too small to reach them
            radius_share *= _CORRECTION_GROWTH
        elif trace.feasible and np.abs(trace.flows_m3s - proposal.flows_m3s).max() < _REPRODUCED_M3S:
            break
        else:
            radius_share /= _CORRECTION_SHRINK
        corrected = model.propose(trace, radius_share * model.spans_m3s)
        if corrected is None:
            break
        proposal = corrected
        trace = proposal.replay(task)
    return trace


def _has_moved(move_m3s: Floats) -> Bools:
    return np.abs(move_m3s) > _NO_MOVE_M3S
