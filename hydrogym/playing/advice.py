"""What a planner would do from where a game stands, and why."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.river import OUT
from hydrogym.planning.plan import plan
from hydrogym.planning.planner import Planner, Progress, Task
from hydrogym.planning.registry import agents_module
from hydrogym.playing.controls import Control
from hydrogym.playing.game_state import GameState, Moves
from hydrogym.playing.reasons import Advice, PlanExplainer
from hydrogym.playing.unit_counts import CountControl, counts_to_follow, needs_commitment
from hydrogym.reports.wording import number
from hydrogym.results.result import Result, replay_of
from hydrogym.rules.rule import TOLERANCE
from hydrogym.simulation.state import State

OnProgress = Callable[[Progress], object] | None

_HINT_LIMIT_S = 0.8
_VALUING_LIMIT_S = 0.9
"""For the water values that explain a hint."""
_AUTOPILOT_LIMIT_S = 10.0
"""For its one plan, when the future is known."""
_REPLAN_LIMIT_S = 2.0
"""For each of its many plans under a forecast."""
_LEAST_REPLAN_GAP_H = 6.0
_USUAL_DECISIONS = 1000
"""Steps × plants and gates. Beyond it, the time limits grow in proportion."""
_COMMITMENT_TIME_FACTOR = 5.0
_MOST_TIME_FACTOR = 30.0


@dataclass(frozen=True)
class Hint:
    """What a planner would do in one step, as `Game.hint` gives it. Print it for the reasons in words."""

    planner: str
    step: int
    advice: dict[str, Advice]
    """By the schedule's column, for every plant and gate, and for spillways that are to be opened."""
    plan: Result
    """The rest of the horizon, on what is seen from here."""
    warning: str | None
    """The rules that this plan breaks, or else what `Result.warnings` says of it."""
    running: dict[str, int] = field(default_factory=dict)
    """By the schedule's column: the counts of units, where a plant given only its flow would choose others."""

    @property
    def reasons(self) -> list[str]:
        """One for each piece of advice, and what the plan pays for soft rules, if anything."""
        reasons = [advice.reason for advice in self.advice.values()]
        if self.plan.soft_penalty:
            cost = f"{number(self.plan.soft_penalty)} {self.plan.scenario.market.currency}"
            reasons.append(f"From here to the end, this plan pays {cost} for soft rules.")
        return reasons

    def __str__(self) -> str:
        lines = self.reasons
        if self.warning:
            lines.append(self.warning)
        return "\n".join(lines)


def hint(
    game_state: GameState,
    controls: Sequence[Control],
    count_controls: Sequence[CountControl],
    name: str,
    planner: Planner,
    on_progress: OnProgress,
) -> Hint:
    river = game_state.river
    time_factor = _time_factor(game_state)
    limit_s = _HINT_LIMIT_S * time_factor
    result = _plan_on_what_is_seen(game_state, name, planner, limit_s, on_progress)

    costs_per_hm3 = passing_costs_per_hm3(result, game_state.river_state, _VALUING_LIMIT_S * time_factor)
    simulator, trace = replay_of(result)
    counts = counts_to_follow(count_controls, simulator, game_state.trace.end, trace)
    explainer = PlanExplainer(game_state, controls, result, None if costs_per_hm3 is None else costs_per_hm3[0], counts)
    flows_m3s = result.table[river.columns].to_numpy()[0]
    advice = {}
    for index, column in enumerate(river.columns):
        if index < river.first_spillway or flows_m3s[index] > TOLERANCE:
            advice[column] = explainer.advice(index, float(flows_m3s[index]))

    warning = result.reason or "\n".join(result.warnings) or None
    ran_out_of_time = result.seconds is not None and result.seconds >= limit_s
    if ran_out_of_time and (result.reason or "fell_back_on" in result.details):
        warning = f"{warning}\nIt had only {number(limit_s)} s; the autopilot has longer."
    running = {control.column: count for control, count in counts.items()}
    return Hint(planner=name, step=game_state.step, advice=advice, plan=result, warning=warning, running=running)


def autopilot(game_state: GameState, steps: int, name: str, planner: Planner, on_progress: OnProgress) -> GameState:
    """The planner knows what the player does. Unless it reacts by itself, it plans anew as more becomes known."""
    forecast = game_state.forecast_view.forecast
    end = game_state.step + steps
    while game_state.step < end:
        if planner.reacts:
            result = _let_it_react(game_state, planner, on_progress)
            follow_until = end
        else:
            usual_limit_s = _AUTOPILOT_LIMIT_S if forecast.is_perfect else _REPLAN_LIMIT_S
            limit_s = max(usual_limit_s, _REPLAN_LIMIT_S * _time_factor(game_state))
            result = _plan_on_what_is_seen(game_state, name, planner, limit_s, on_progress)
            follow_until = min(_next_replanning_step(game_state), end)
        _, trace = replay_of(result)
        moves = Moves(trace.requested_m3s, trace.fixed_running)
        game_state = game_state.after(moves.first(follow_until - game_state.step))
    return game_state


def passing_costs_per_hm3(result: Result, state: State | None, limit_s: float) -> Floats | None:
    """By step and waterway of a plan: what water is worth above it, less what it is worth below once it has arrived."""
    simulator, trace = replay_of(result)
    task = Task(simulator.fork(), state=state, time_limit_s=limit_s)
    values_per_hm3 = agents_module("nlnp.water_values").water_values_per_hm3(task, trace)
    if values_per_hm3 is None:
        return None

    waterways = simulator.river.waterways
    steps = np.arange(len(values_per_hm3))
    costs_per_hm3 = values_per_hm3[:, [waterway.source for waterway in waterways]]
    for index, waterway in enumerate(waterways):
        if waterway.target == OUT:
            continue
        for lag in np.flatnonzero(waterway.shares):
            arrival_steps = np.minimum(steps + lag, steps[-1])
            costs_per_hm3[:, index] -= waterway.shares[lag] * values_per_hm3[arrival_steps, waterway.target]
    return np.asarray(costs_per_hm3)


def finished(result: Result) -> Result:
    """`plan` answers Ctrl-C with its best so far. In a game, Ctrl-C calls the move off."""
    if result.interrupted:
        raise KeyboardInterrupt
    return result


def _time_factor(game_state: GameState) -> float:
    """How many times the usual time limits a large river, a long horizon or a commitment of units gets."""
    decisions = game_state.steps_left * game_state.river.first_spillway
    least = _COMMITMENT_TIME_FACTOR if needs_commitment(game_state.river) else 1.0
    return min(max(decisions / _USUAL_DECISIONS, least), _MOST_TIME_FACTOR)


def _next_replanning_step(game_state: GameState) -> int:
    """When more becomes known, but not too soon."""
    next_news = int(np.searchsorted(game_state.forecast_view.known_until, game_state.known_until, side="right"))
    least_gap = int(_LEAST_REPLAN_GAP_H / game_state.river.timeline.step_hours)
    return max(next_news, game_state.step + least_gap)


def _plan_on_what_is_seen(
    game_state: GameState, name: str, planner: Planner, limit_s: float, on_progress: OnProgress
) -> Result:
    """The forecast is taken for the truth, so that nothing in the result tells more than the player sees."""
    seen = game_state.forecast_view.scenario(game_state.step)
    result = plan(seen, planner, state=game_state.river_state, time_limit_s=limit_s, on_progress=on_progress)
    result.planner = name
    return finished(result)


def _let_it_react(game_state: GameState, planner: Planner, on_progress: OnProgress) -> Result:
    """Run a planner that reacts on the true river, under the player's forecast."""
    forecast = game_state.forecast_view.forecast
    result = plan(
        game_state.simulator.scenario,
        planner,
        state=game_state.river_state,
        forecast=None if forecast.is_perfect else forecast,
        on_progress=on_progress,
    )
    return finished(result)
