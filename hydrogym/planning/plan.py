"""Run a planner, and let the simulator judge its schedule."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.errors import InputError, located
from hydrogym.features import Feature
from hydrogym.forecasting.forecast import Forecast, ForecastLike, as_forecast
from hydrogym.forecasting.view import ForecastView
from hydrogym.model.features import features_of
from hydrogym.model.scenario import ScenarioLike, as_scenario, whole_seed
from hydrogym.planning.planner import Planner, PlannerLike, Progress, Task
from hydrogym.planning.registry import find_planner, name_of
from hydrogym.results.result import Result
from hydrogym.simulation.schedule import FREE
from hydrogym.simulation.simulator import Simulator, Trace
from hydrogym.simulation.state import State

_NEED_FIXED_COUNTS = {Feature.RUN_TIMES, Feature.STOP_COSTS, Feature.RESERVE_OBLIGATIONS, Feature.RESERVE_SALES}
"""With one of these, a schedule says how many units run in every step."""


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
    """Find a schedule, and replay it.

    Args:
        scenario: A `Scenario`, a built-in name or a path.
        planner: A name, a policy's folder or an instance. The default, `lp`, is quick and repeats exactly. For the best
            plan give "auto", as the command line does.
        seed: For the planner's random choices.
        time_limit_s: The seconds that the planner is asked to keep to.
        state: Where to plan from, to the end of the horizon. Default: the start.
        on_progress: Is called with a `Progress` as the plan improves.
        forecast: What the planner sees in place of the true prices and inflows, on which the result is scored. By
            default it sees the truth, except that `mpc` has day-ahead knowledge.
        options: The planner's own.

    Returns:
        The best plan. Where none is feasible, it is the best one tried, and its `feasible` is False. Ctrl-C ends the
        planning early: it is then the best so far, and its `interrupted` is True.

    Example:
        result = hydrogym.plan("treska", "nlnp")
        print(result.objective, result.feasible)
    """
    scenario = as_scenario(scenario, getattr(state, "week", None))
    name, chosen = choose(planner, options)
    # A user's planner may have an option of this name.
    if not isinstance(forecast, Forecast | None) and "forecast" in type(chosen).model_fields:
        chosen = chosen.replace(forecast=forecast)
        forecast = None
    simulator = Simulator(scenario)
    with located(f"planner {name!r}"):
        refusal = chosen.refusal(scenario)
        if refusal is not None:
            raise InputError(refusal)
        chosen.load_kernels(simulator)
    start = simulator.start_vector(state)

    if forecast is None:
        forecast = chosen.default_forecast
    view = ForecastView(scenario, as_forecast(forecast), whole_seed(seed))
    # A planner that does not react is handed the forecast as if it were the truth.
    plans_on_forecast = not (chosen.reacts or view.forecast.is_perfect)
    planned_on = simulator
    if plans_on_forecast:
        planned_on = Simulator(view.scenario(0 if state is None else state.step))
    task = Task(
        planned_on,
        state=state,
        seed=seed,
        time_limit_s=time_limit_s,
        on_progress=on_progress,
        sight=None if plans_on_forecast else view,
    )
    if terms_left_out := chosen.money_terms_left_out(scenario):
        task.details["money_terms_left_out"] = ", ".join(term.name for term in terms_left_out)

    with located(f"planner {name!r}"):
        best, interrupted = _run_planner(chosen, task)
    seconds = task.seconds_used
    if plans_on_forecast:
        # What was proven holds for the forecast only.
        task.upper_bound = None
        task.details.pop("proven_infeasible", None)
        task.details["forecast_objective"] = best.objective
        expected = _as_flowed(planned_on, start, best)
        best = simulator.run(expected.flows_m3s, start, expected.fixed_running)
    return Result(
        simulator,
        _as_flowed(simulator, start, best),
        start=start,
        planner=name,
        seconds=seconds,
        forecast=view.forecast.label,
        upper_bound=task.upper_bound,
        interrupted=interrupted,
        history=task.history,
        details=task.details,
        water_value_per_hm3=task.water_value_per_hm3,
    )


def _run_planner(planner: Planner, task: Task) -> tuple[Trace, bool]:
    """Its best plan, and whether Ctrl-C cut it short."""
    interrupted = False
    try:
        schedule = planner.plan(task)
        if schedule is not None:
            task.offer(schedule)
    except KeyboardInterrupt:
        if task.best is None:
            raise
        interrupted = True
    if task.best is None:
        raise InputError("it gave no schedule. Return one from `plan`, or pass one to `task.offer`.")
    return task.best, interrupted


def choose(planner: PlannerLike, options: dict[str, Any]) -> tuple[str, Planner]:
    """The name that results give a planner, and an instance with these options."""
    if isinstance(planner, str | os.PathLike):
        return os.fspath(planner), find_planner(os.fspath(planner))(**options)
    if not isinstance(planner, Planner):
        raise InputError(f"the planner is {planner!r}. Give a name such as 'lp', or an instance of a Planner.")
    return name_of(type(planner)), planner.replace(**options) if options else planner


def _as_flowed(simulator: Simulator, start: Floats, trace: Trace) -> Trace:
    """Ask for what really happened, so that an operator can follow the plan as it is written."""
    running = np.abs(trace.units["running"]).astype(np.int64)
    if not _NEED_FIXED_COUNTS.intersection(features_of(simulator.river)):
        running[trace.fixed_running == FREE] = FREE
    if np.array_equal(trace.requested_m3s, trace.flows_m3s) and np.array_equal(trace.fixed_running, running):
        return trace
    return simulator.run(trace.flows_m3s, start, running)
