"""Score any agent on the test weeks of a task."""

import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from hydrogym.benchmarking.bench import run_lineup
from hydrogym.benchmarking.informed import Information, informed_mpc
from hydrogym.benchmarking.lineup import PlannerLineup, line_up
from hydrogym.benchmarking.playthrough import play_weeks, require_fit
from hydrogym.benchmarking.ranking import gain_share
from hydrogym.benchmarking.references import shipped_references
from hydrogym.benchmarking.score import Score
from hydrogym.benchmarking.weeks import BenchmarkWeeks
from hydrogym.envs.options import AIDS, EnvOptions, env_options, history_of
from hydrogym.envs.single import CascadeEnv
from hydrogym.envs.splits import drawn_pool
from hydrogym.errors import InputError, located, suggest, warned_already, whole_number
from hydrogym.forecasting.forecast import Forecast, as_forecast
from hydrogym.model.scenario import Scenario, ScenarioLike, as_scenario, river_of
from hydrogym.planning.plan import choose
from hydrogym.planning.planner import Planner
from hydrogym.planning.policy import Policy, check_env_options
from hydrogym.planning.registry import find_planner
from hydrogym.tasks import CASCADE, TASKS, TEST_WEEKS

_HANG_LIMIT_S = 3600
_REFERENCE_COLUMNS = ["run_of_river_objective", "reference_objective"]
_OPTIONS_OF_AN_AGENT = (*AIDS, "discrete", "flat_actions", "spill_control")
"""They change how an agent meets the river, and mean nothing to a planner."""


class _Weeks(NamedTuple):
    """Those that are scored."""

    numbers: Sequence[int]
    scenario: Callable[[int], Scenario]
    origin: str
    shipped_as: str | None
    """The river under whose name their references ship, if they do."""


class _Running(NamedTuple):
    """How the planners' runs are made."""

    jobs: int | None
    out: str | os.PathLike[str] | None
    on_progress: Callable[[int, int], object] | None


def evaluate(
    agent: Any,
    task_id: str,
    *,
    weeks: int | None = None,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    on_progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> Score:
    """Score an agent on a task's 100 test weeks, between run-of-river at 0 and full foresight at 1.

    Args:
        agent: A function from observation to action, a model with `predict`, or a `Policy`. Or a planner or a trained
            policy, by name or as an instance. One that reacts knows what the environment shows. Any other plans once,
            and knows the whole week.
        task_id: Such as "hydrogym/Treska-v0". For your own river give "hydrogym/Cascade-v0", with `scenario`.
        weeks: To score only the first so many.
        jobs: The number of processes for the planners' runs, as for `bench`.
        out: A folder in which those runs are kept for the next call. Only the tasks' own test weeks ship with their
            references, and to plan those of any other weeks takes minutes.
        on_progress: Is told how many weeks or plans are done, and how many there are in all.
        options: The environment's, as in training: `guard`, `price_features`, `prices` and so on. `split` is "test".

    Returns:
        The shares with their intervals, and a table by week. `reset(options={"week": week})` replays a row.

    Example:
        score = hydrogym.evaluate(lambda observation: [0.0, 0.0], "hydrogym/Treska-v0", guard=True)
        print(score.gain_share, score.feasible_share)
    """
    name = _name_of(agent)
    is_named = isinstance(agent, str | os.PathLike)
    if is_named:
        _, agent = choose(agent, {})
    if isinstance(agent, Policy):
        options = _with_options_of(agent, options)
    source, given = _task_options(task_id, options)
    checked = env_options(given)
    chosen = _choose_weeks(source, checked, None if weeks is None else whole_number("number of weeks", weeks))
    first = chosen.scenario(chosen.numbers[0])
    lookahead_hours = checked.lookahead * river_of(first).timeline.step_hours
    information = Information(as_forecast(checked.forecast), lookahead_hours)  # type: ignore[arg-type]
    running = _Running(jobs, out, on_progress)

    if isinstance(agent, Planner) and not isinstance(agent, Policy):
        agent = _with_options_of_an_agent(name, agent, options)
        planner, forecast = _informed(agent, information, is_named)
        table = _played_at_once(name, planner, forecast, chosen)
        if table is None:
            table = _planned(name, planner, forecast, chosen, running)
        sees = information.label if planner.reacts else "the whole week"
    else:
        table = _played(agent, CascadeEnv(source, **given), chosen, running)
        sees = information.label

    if chosen.shipped_as is not None:
        shipped = shipped_references()[chosen.shipped_as]
        for column, objectives in zip(_REFERENCE_COLUMNS, (shipped.run_of_river, shipped.full_foresight), strict=True):
            table[column] = pd.Series(objectives[: len(table)], dtype=float)
    baseline, reference = (table[column].to_numpy(float) for column in _REFERENCE_COLUMNS)
    table["gain_share"] = gain_share(table["objective"].to_numpy(float) - baseline, reference - baseline, baseline)
    return Score(name, task_id, checked.split, sees, first.market.currency, table)


def _name_of(agent: Any) -> str:
    if isinstance(agent, str | os.PathLike):
        return os.fspath(agent)
    return str(getattr(agent, "__name__", type(agent).__name__))


def _with_options_of(policy: Policy, options: dict[str, Any]) -> dict[str, Any]:
    check_env_options(policy)
    for key, own in policy.env_options.items():
        if options.get(key, own) != own:
            raise InputError(f"{key} is {options[key]!r}, and the policy's env_options have {own!r}. Keep one.")
    return policy.env_options | options


def require_task(task_id: object) -> None:
    if task_id not in [*TASKS, CASCADE]:
        raise InputError(f"there is no task {task_id!r}. {suggest(task_id, [*TASKS, CASCADE])}")


def _task_options(task_id: str, options: dict[str, Any]) -> tuple[ScenarioLike, dict[str, Any]]:
    """The scenario, and the environment's other options."""
    require_task(task_id)
    own = {} if task_id == CASCADE else TASKS[task_id].env_options
    if not own and "scenario" not in options:
        raise InputError(f"{CASCADE} names no river. Give a `scenario`, or a task such as {next(iter(TASKS))}.")
    if own and "scenario" in options:
        raise InputError(f"{task_id} has a river of its own. For another `scenario`, give {CASCADE}.")
    given = own | {"split": "test"} | options
    return given.pop("scenario"), given


def _choose_weeks(source: ScenarioLike, options: EnvOptions, count: int | None) -> _Weeks:
    if options.has_history:
        history, pool = history_of(source, options)
        weeks = _Weeks(pool.weeks, history.__getitem__, "from history", shipped_as=None)
    else:
        drawn = drawn_pool(options.split, random_weeks=False)
        if drawn is None:
            raise InputError("split is None, and there is no history. Give train, validation or test.")
        is_shipped = options.split == "test" and isinstance(source, str) and source in shipped_references()
        numbers = drawn.weeks[: len(TEST_WEEKS)]
        weeks = _Weeks(
            numbers, as_scenario(source).draw, f"drawn for {options.split}", str(source) if is_shipped else None
        )
    if count is not None and count > len(weeks.numbers):
        raise InputError(f"weeks is {count}, and split={options.split!r} has {len(weeks.numbers)}. Ask for fewer.")
    return weeks._replace(numbers=weeks.numbers[:count])


def _with_options_of_an_agent(name: str, planner: Planner, options: dict[str, Any]) -> Planner:
    """A trained policy has its own aids, of which only the guard can be switched. Any other planner has none."""
    own_aids = getattr(planner, "aids", {})
    for key in filter(options.__contains__, _OPTIONS_OF_AN_AGENT):
        if key == "guard" and own_aids:
            planner = planner.replace(guard=options[key])
        elif key in own_aids and options[key] != own_aids[key]:
            raise InputError(f"{key} is {options[key]}, and {name!r} was trained with {own_aids[key]}. Leave it out.")
        elif key not in own_aids and options[key]:
            raise InputError(f"{key} is an option of the environment, which {name!r} does not act in. Leave it out.")
    return planner


def _informed(planner: Planner, information: Information, is_named: bool) -> tuple[Planner, Forecast]:
    """A planner with what it sees. `mpc` and `auto` by name are set up as a benchmark needs them."""
    if type(planner) is find_planner("mpc"):
        mpc, forecast = informed_mpc(information)
        return mpc.replace(**{key: getattr(planner, key) for key in planner.model_fields_set}), forecast
    if is_named and type(planner) is find_planner("auto"):
        planner = planner.replace(repeatable=True)
    return planner, information.for_planner if planner.reacts else Forecast()


def _played(agent: Any, env: CascadeEnv, weeks: _Weeks, running: _Running) -> pd.DataFrame:
    """With the references too, unless they ship."""
    require_fit(agent, env)
    rows = []
    for row in play_weeks(agent, env, weeks.numbers):
        rows.append(row)
        if running.on_progress is not None and weeks.shipped_as is not None:
            running.on_progress(len(rows), len(weeks.numbers))
    table = pd.DataFrame(rows)
    if weeks.shipped_as is None:
        references = _planned("run-of-river", find_planner("run-of-river")(), Forecast(), weeks, running)
        table[_REFERENCE_COLUMNS] = references[_REFERENCE_COLUMNS]
    return table


def _played_at_once(name: str, planner: Planner, forecast: Forecast, weeks: _Weeks) -> pd.DataFrame | None:
    """A trained policy can play all the test weeks as one batch. None for any other planner or weeks."""
    if weeks.shipped_as is None or not hasattr(planner, "play_drawn_weeks"):
        return None
    with located(f"policy {name!r}"):
        table: pd.DataFrame | None = planner.play_drawn_weeks(as_scenario(weeks.shipped_as), weeks.numbers, forecast)
    return table


def _planned(name: str, planner: Planner, forecast: Forecast, weeks: _Weeks, running: _Running) -> pd.DataFrame:
    """With the references too, unless they ship."""
    lineup = line_up(
        {name: planner}, {}, seeds=1, forecast_for=lambda _: forecast, time_limit_s=None, hang_limit_s=_HANG_LIMIT_S
    )
    if weeks.shipped_as is not None:
        lineup = PlannerLineup(lineup.listed, run_of_river=lineup.listed[0], reference=lineup.listed[0])
    with warned_already():
        scenarios = [weeks.scenario(number) for number in weeks.numbers]
    by_scenario = {scenarios[0].name: BenchmarkWeeks(weeks.origin, len(scenarios), scenarios)}
    runs = run_lineup(by_scenario, lineup, running.jobs, None, running.out, True, running.on_progress, has_report=False)
    if runs.attrs["interrupted"]:
        raise KeyboardInterrupt  # the weeks that happened to finish are not those that were asked for
    for number, error in zip(weeks.numbers, runs["error"], strict=True):
        if error is not None:
            with located(f"week {number}"):
                raise InputError(error)

    runs["week"] = list(weeks.numbers)
    columns = ["week", "start", "objective", "feasible", "guard_share", *_REFERENCE_COLUMNS]
    if weeks.origin != "from history":
        columns.remove("start")
    return runs[[column for column in columns if column in runs]].copy()
