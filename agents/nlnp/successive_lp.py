"""Successive linear programmes in a trust region, with every unit kept on or off as it is."""

from collections.abc import Iterator

import numpy as np

from hydrogym.planning.planner import Task
from hydrogym.simulation.schedule import schedule_table
from hydrogym.simulation.simulator import Trace

from ..common.replays import money_moved, outranks
from .linearised import Linearised, Proposal

_MOST_ROUNDS, _PATIENCE, _LEAST_SHARE = 200, 4, 1e-7
_MOST_CORRECTIONS, _CORRECTION_SHRINK, _CORRECTION_GROWTH = 6, 20, 4
_CLOSE_M3S, _STILL_M3S, _ROUNDING = 1e-5, 1e-7, 1e-7


def climb(task: Task, model: Linearised, trace: Trace, share: float, least_gain: float) -> Iterator[Trace]:
    """Yield the best replay after each round, until a few rounds together change it by less than `least_gain`.

    Each flow has a radius of its own, at first this share of its span. An optimum between the bounds makes its flow
    swing or creep, which narrows that radius alone.
    """
    spans_m3s = model.spans_m3s
    radius_m3s, heading, changes = share * spans_m3s, np.zeros(spans_m3s.shape), [np.inf]
    for _ in range(_MOST_ROUNDS):
        if (proposal := model.propose(trace, radius_m3s)) is None:
            return
        move_m3s = proposal.flows_m3s - trace.flows_m3s
        moved, reach = np.abs(move_m3s) > _STILL_M3S, np.abs(move_m3s / spans_m3s).max()
        trial = realise(task, model, proposal, reach)
        changes.append(abs(trial.objective - trace.objective))
        if outranks(trial, trace):
            turn, used = moved * np.sign(move_m3s) * heading, np.abs(move_m3s) / radius_m3s
            factor = np.select([moved & (used < 1 / 64), turn < 0, (used > 0.99) & (turn > 0)], [0.25, 0.5, 1.5], 1)
            radius_m3s = np.minimum(radius_m3s * factor, spans_m3s)
            trace, heading = trial, np.where(moved, np.sign(move_m3s), heading)
        elif moved.any():
            radius_m3s = np.minimum(radius_m3s, reach * spans_m3s) * np.where(moved, 0.25, 0.5)
        yield trace
        if sum(changes[-_PATIENCE:]) <= least_gain or max(changes[-2:]) <= least_gain / 100:
            return
        if changes[-1] <= least_gain / 100 or not moved.any():  # the optimum may lie between the nearest points
            radius_m3s = radius_m3s / 32
        if (radius_m3s / spans_m3s).max() < _LEAST_SHARE:
            return


def realise(task: Task, model: Linearised, proposal: Proposal, share: float) -> Trace:
    """Replay a proposal that moved flows by this share of their spans, and correct it by ever shorter steps.

    A curved limit makes the replay miss by about the square of the move, which is enough to break a rule.
    """
    trace = task.simulator.run(proposal.flows_m3s, task.start, proposal.running)
    for _ in range(_MOST_CORRECTIONS if proposal.keeps_rules else 0):
        if not proposal.keeps_rules:
            share *= _CORRECTION_GROWTH
        elif trace.feasible and np.abs(trace.flows_m3s - proposal.flows_m3s).max() < _CLOSE_M3S:
            break
        else:
            share /= _CORRECTION_SHRINK
        if (corrected := model.propose(trace, share * model.spans_m3s)) is None:
            break
        proposal, trace = corrected, task.simulator.run(corrected.flows_m3s, task.start, corrected.running)
    return trace


def offer_replay(task: Task, trace: Trace) -> Trace:
    """Leave the counts of running units to the plants, unless fixing them earns more. Gives the better replay."""
    free, rounding = task.offer(trace.flows_m3s), _ROUNDING * money_moved(trace)
    if outranks(trace, free, rounding / 100):
        task.offer(schedule_table(task.river, task.first_step, trace.flows_m3s, trace.fixed_running))
    return free if outranks(free, trace, rounding) else trace
