"""Run a planner, and let the simulator judge its schedule."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.errors import InputError, located
from hydrogym.forecasting.forecast import Forecast, ForecastLike, as_forecast
from hydrogym.forecasting.view import ForecastView
from hydrogym.model.scenario import ScenarioLike, as_scenario, whole_seed
from hydrogym.planning.planner import Planner, PlannerLike, Progress, Task
from hydrogym.planning.registry import find_planner, name_of
from hydrogym.results.result import Result
from hydrogym.simulation.schedule import FREE
from hydrogym.simulation.simulator import Simulator, Trace
from hydrogym.simulation.state import State


def plan(
    scenario: ScenarioLike,
    planner: PlannerLike = "lp",
    *,
    seed: int = 0,
    time_limit_s: float | None = None,
    state: State | None = None,
    on_progress: Callable[[Progress], object] | None = None,
    forecast: ForecastLike | None = None,
    **options: Any,
) -> Result:
    """Plan from `state`, or from the start, to the end of the horizon. `options` are the planner's own.

    The default, `lp`, is quick and repeats exactly. For the best plan give "auto", as the command line does.

    `forecast` is what the planner sees in place of the true prices and inflows, on which the result is scored.
    By default it sees the truth, except that `mpc` has day-ahead knowledge.

    Where no feasible plan is found, the result holds the best one tried, and its `feasible` is False.
    Ctrl-C ends the planning early: the result holds the best plan so far, and its `interrupted` is True.
    """
    scenario = as_scenario(scenario, getattr(state, "week", None))
    name, chosen = choose(planner, options)
    # A user's planner may have an option of this name.
    if not isinstance(forecast, Forecast | None) and "forecast" in type(chosen).model_fields:
        chosen, forecast = chosen.replace(forecast=forecast), None
    simulator = Simulator(scenario)
    with located(f"planner {name!r}"):
        terms_left_out = chosen.money_terms_left_out(scenario)
        chosen.load_kernels(simulator)
    start = simulator.start_vector(state)
    sight = ForecastView(
        scenario, as_forecast(chosen.default_forecast if forecast is None else forecast), whole_seed(seed)
    )
    is_misled = not (chosen.reacts or sight.forecast.is_perfect)
    seen = Simulator(sight.scenario(0 if state is None else state.step)) if is_misled else simulator
    task = Task(
        seen,
        state=state,
        seed=seed,
        time_limit_s=time_limit_s,
        on_progress=on_progress,
        sight=None if is_misled else sight,
    )
    if terms_left_out:
        task.details["money_terms_left_out"] = ", ".join(terms_left_out)
    interrupted = False
    with located(f"planner {name!r}"):
        try:
            if (schedule := chosen.plan(task)) is not None:
                task.offer(schedule)
        except KeyboardInterrupt:
            if task.best is None:
                raise
            interrupted = True
        if task.best is None:
            raise InputError("it gave no schedule. Return one from `plan`, or pass one to `task.offer`.")
    seconds, best = task.seconds_used, task.best
    if is_misled:
        task.details.pop("proven_infeasible", None)  # like the bound, it holds for the forecast only
        task.details["forecast_objective"] = best.objective
        expected = _as_flowed(seen, start, best)
        best = simulator.run(expected.flows_m3s, start, expected.fixed_running)
    return Result(
        simulator,
        _as_flowed(simulator, start, best),
        planner=name,
        seconds=seconds,
        forecast=sight.forecast.label,
        upper_bound=None if is_misled else task.upper_bound,
        interrupted=interrupted,
        history=task.history,
        details=task.details,
        water_value_per_hm3=task.water_value_per_hm3,
    )


def choose(planner: PlannerLike, options: dict[str, Any]) -> tuple[str, Planner]:
    if isinstance(planner, str | os.PathLike):
        return os.fspath(planner), find_planner(os.fspath(planner))(**options)
    if not isinstance(planner, Planner):
        raise InputError(f"the planner is {planner!r}. Give a name such as 'lp', or an instance of a Planner.")
    return name_of(type(planner)), planner.replace(**options) if options else planner


def _as_flowed(simulator: Simulator, start: Floats, trace: Trace) -> Trace:
    """Ask for what really happened, so that an operator can follow the plan as it is written."""
    running = np.where(trace.fixed_running == FREE, FREE, np.abs(trace.units["running"]))
    return simulator.run(trace.flows_m3s, start, running)
