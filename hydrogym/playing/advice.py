"""What a planner would do from a position, and why."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.model.river import OUT
from hydrogym.planning.plan import plan
from hydrogym.planning.planner import Planner, Progress, Task
from hydrogym.planning.registry import agents_module
from hydrogym.playing.board import Board, Moves
from hydrogym.playing.controls import Control
from hydrogym.playing.reasons import Advice, Reasons
from hydrogym.reports.wording import number
from hydrogym.results.result import Result, replay_of
from hydrogym.simulation.state import State

OnProgress = Callable[[Progress], object] | None

_HINT_LIMIT_S, _VALUING_LIMIT_S = 0.8, 0.9
_USUAL_DECISIONS, _MOST_SIZE = 1000, 30.0
_AUTOPILOT_LIMIT_S, _REPLAN_LIMIT_S, _LEAST_REPLAN_GAP_H = 10.0, 2.0, 6.0


@dataclass(frozen=True)
class Hint:
    planner: str
    step: int
    advice: dict[str, Advice]
    """By the schedule's column, for every plant and gate, and for spillways that are to be opened."""
    plan: Result
    """The rest of the horizon, on what is seen from here."""
    warning: str | None
    """The rules that this plan breaks."""

    def __str__(self) -> str:
        return "\n".join([*(each.reason for each in self.advice.values()), *filter(None, [self.warning])])


def hint(board: Board, controls: Sequence[Control], name: str, planner: Planner, on_progress: OnProgress) -> Hint:
    limit_s = _HINT_LIMIT_S * (size := _size(board))
    result = _planned(board, name, planner, limit_s, on_progress)
    costs = passing_costs_per_hm3(result, board.state, _VALUING_LIMIT_S * size)
    reasons = Reasons(board, controls, result, None if costs is None else costs[0])
    flows_m3s = result.table[board.river.columns].to_numpy()[0]
    advice = {
        control.column: reasons.advice(index, float(flow_m3s))
        for index, (control, flow_m3s) in enumerate(zip(controls, flows_m3s, strict=True))
        if index < board.river.first_spillway or flow_m3s > TOLERANCE
    }
    warning = result.reason
    if warning and (result.seconds or 0.0) >= limit_s:
        warning += f"\nIt had only {number(limit_s)} s; the autopilot has longer."
    return Hint(name, board.step, advice, result, warning)


def autopilot(board: Board, steps: int, name: str, planner: Planner, on_progress: OnProgress) -> Board:
    """The planner knows what the player does. Unless it reacts by itself, it plans anew as more becomes known."""
    sight, end = board.sight, board.step + steps
    while board.step < end:
        until = end
        if planner.reacts:
            forecast = None if sight.forecast.is_perfect else sight.forecast
            scenario = board.simulator.scenario
            result = finished(plan(scenario, planner, state=board.state, forecast=forecast, on_progress=on_progress))
        else:
            limit_s = _AUTOPILOT_LIMIT_S if sight.forecast.is_perfect else _REPLAN_LIMIT_S
            result = _planned(board, name, planner, max(limit_s, _REPLAN_LIMIT_S * _size(board)), on_progress)
            news = int(np.searchsorted(sight.known_until, board.known_until, side="right"))
            until = min(max(news, board.step + int(_LEAST_REPLAN_GAP_H / board.river.timeline.step_hours)), end)
        _, trace = replay_of(result)
        board = board.after(Moves(trace.requested_m3s, trace.fixed_running).first(until - board.step))
    return board


def passing_costs_per_hm3(result: Result, state: State | None, limit_s: float) -> Floats | None:
    """By step and waterway of a plan: what water is worth above it, less what it is worth below once it has arrived."""
    simulator, trace = replay_of(result)
    river, task = simulator.river, Task(simulator.fork(), state=state, time_limit_s=limit_s)
    values_per_hm3 = agents_module("nlnp.water_values").water_values_per_hm3(task, trace)
    if values_per_hm3 is None:
        return None
    steps = np.arange(len(values_per_hm3))
    costs = values_per_hm3[:, [way.source for way in river.waterways]]
    for index, way in enumerate(river.waterways):
        for lag in np.flatnonzero(way.shares) if way.target != OUT else ():
            costs[:, index] -= way.shares[lag] * values_per_hm3[np.minimum(steps + lag, steps[-1]), way.target]
    return np.asarray(costs)


def _size(board: Board) -> float:
    """How many times the usual time limits a large river or a long horizon gets."""
    return min(max(board.steps_left * board.river.first_spillway / _USUAL_DECISIONS, 1.0), _MOST_SIZE)


def _planned(board: Board, name: str, planner: Planner, limit_s: float, on_progress: OnProgress) -> Result:
    """On the forecast as if it were the truth, so that nothing in the result tells more than the player sees."""
    seen = board.sight.scenario(board.step)
    result = plan(seen, planner, state=board.state, time_limit_s=limit_s, on_progress=on_progress)
    result.planner = name
    return finished(result)


def finished(result: Result) -> Result:
    """`plan` answers Ctrl-C with its best so far. In a game, Ctrl-C calls the move off."""
    if result.interrupted:
        raise KeyboardInterrupt
    return result
