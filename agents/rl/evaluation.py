"""Measure a policy on weeks that its training never saw."""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from hydrogym.benchmarking.bench import run_lineup
from hydrogym.benchmarking.informed import Information, informed_mpc
from hydrogym.benchmarking.lineup import line_up
from hydrogym.benchmarking.ranking import ranking
from hydrogym.benchmarking.weeks import BenchmarkWeeks, choose_weeks
from hydrogym.errors import InputError, located, whole_number
from hydrogym.files import write_atomically
from hydrogym.forecasting.forecast import as_forecast
from hydrogym.model.horizon import document_of, history_weeks
from hydrogym.model.scenario import Scenario, ScenarioLike, SeriesLike, builtin_paths, river_of
from hydrogym.planning.planner import Planner
from hydrogym.planning.registry import find_planner
from hydrogym.tasks import TASKS

from .fingerprint import require_same_river
from .policy import LearnedPolicy, load_policy
from .stored import History, Origin

SUMMARY_FORMAT = 1
DEFAULT_WEEKS = 20

# The labels of rows in the table.
POLICY = "policy"
RANDOM = "random with guard"
FULL_FORESIGHT = "full foresight"

_HANG_LIMIT_S = 3600
_FIGURES = ["gain_share", "gain_share_low", "gain_share_high", "feasible_share", "guard_share", "objective", "seconds"]


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` measured: the runs of a policy, and of the planners beside it."""

    policy: str
    origin: str
    """Of the weeks: "drawn" or "from history"."""
    runs: pd.DataFrame
    """As from `hydrogym.bench`."""

    @property
    def table(self) -> pd.DataFrame:
        """A row for the policy, and one for each planner beside it."""
        ranks = ranking(self.runs).set_index("planner").loc[self.runs["planner"].unique()]
        guarded = self.runs.reindex(columns=["planner", "guard_share"]).astype({"guard_share": float})
        ranks["guard_share"] = guarded.groupby("planner")["guard_share"].mean()
        return pd.DataFrame(ranks[["forecast", *_FIGURES, "failed"]])

    @property
    def gain_share(self) -> float | None:
        """What the policy gains over run-of-river in all weeks, as a share of what full foresight gains."""
        share: float | None = self.summary()["gain_share"]
        return share

    @property
    def feasible_share(self) -> float:
        return float(self.summary()["feasible_share"])

    def summary(self) -> dict[str, Any]:
        """The figures as plain values, as in evaluation.json. Those at the top level are the policy's."""
        table = self.table
        rows = table.astype(object).where(table.notna(), None).to_dict("index")
        weeks = self.runs.drop_duplicates("week")
        has_both_references = weeks[["run_of_river_objective", "reference_objective"]].notna().all(axis=1)
        return {
            "format": SUMMARY_FORMAT,
            "policy": self.policy,
            "scenario": weeks["scenario"].iloc[0],
            "currency": weeks["currency"].iloc[0],
            "weeks": len(weeks),
            "weeks_in_gain_share": int(has_both_references.sum()),
            "weeks_origin": self.origin,
            "week_starts": None if self.origin == "drawn" else weeks["start"].tolist(),
            **{str(key): value for key, value in rows[POLICY].items()},
            "planners": rows,
        }


def evaluate(
    policy: str | os.PathLike[str] | LearnedPolicy,
    scenario: ScenarioLike | None = None,
    *,
    weeks: int | None = None,
    prices: SeriesLike | None = None,
    inflows: Mapping[str, SeriesLike] | None = None,
    start: object = None,
    mpc: bool = True,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    on_progress: Callable[[int, int], object] | None = None,
) -> Evaluation:
    """Run a policy beside `mpc` with the same information, `threshold`, `run-of-river` and full foresight.

    Args:
        policy: A folder that `train` wrote, the name of a built-in policy, or a loaded one.
        scenario: By default the one of training.
        weeks: How many to run; 20 by default. They are drawn from seeds that training never takes, or cut from
            `prices` and `inflows` outside the dates that it saw.
        prices: A dated series of the market price. By default the file of training, if there was one.
        inflows: The same for inflows in m³/s, by reservoir.
        start: The date from which weeks are cut.
        mpc: Whether to run `mpc`, which is slow.
        jobs: The number of processes, as for `bench`.
        out: A folder for the report, the saved runs and evaluation.json.
        on_progress: Called with the number of plans that are done, and the number in all.

    Returns:
        The runs, and the figures that sum them up.

    Example:
        evaluate("ppo-treska", weeks=5, mpc=False).gain_share
    """
    if isinstance(policy, LearnedPolicy):
        loaded = policy
        name = type(policy).__name__
    else:
        loaded = load_policy(policy)
        name = os.fspath(policy)
    count = None if weeks is None else whole_number("number of weeks", weeks)
    description = loaded.stored.description
    origin = description.origin
    source = own_scenario(name, loaded) if scenario is None else scenario
    with located(f"policy {name!r}"):
        unseen = _unseen_weeks(source, origin, count, prices, inflows, start)
        require_same_river(origin.fingerprints, origin.scenario, unseen.scenarios[0])
        description.view.require_fit(river_of(unseen.scenarios[0]))

    lookahead_hours = description.settings.lookahead * description.view.step_minutes / 60
    informed, forecast = informed_mpc(Information(as_forecast(loaded.default_forecast), lookahead_hours))
    planners = _planners_to_compare(loaded, informed if mpc else None)
    planners = {label: each for label, each in planners.items() if _can_plan(each, unseen.scenarios[0])}
    lineup = line_up(
        planners, {}, seeds=1, forecast_for={"mpc": forecast}.get, time_limit_s=None, hang_limit_s=_HANG_LIMIT_S
    )
    weeks_by_scenario = {document_of(source).name: unseen}
    runs = run_lineup(
        weeks_by_scenario, lineup, jobs=jobs, scheduler=None, out=out, retry_failed=False, on_progress=on_progress
    )
    if runs.attrs["interrupted"]:
        raise KeyboardInterrupt  # the weeks that happened to finish are not those that were asked for
    evaluation = Evaluation(name, unseen.origin, runs)
    if out is not None:
        write_atomically(Path(out, "evaluation.json"), json.dumps(evaluation.summary(), indent=2) + "\n")
    return evaluation


def own_scenario(name: str, policy: LearnedPolicy) -> str:
    """The built-in name or the path of the scenario that a policy was trained on. `name` is for the message."""
    origin = policy.stored.description.origin
    if origin.source is None:
        where = "in Python"
    elif origin.source in (*builtin_paths(), *TASKS) or os.path.isfile(origin.source):  # noqa: PTH113  (it never raises)
        return origin.source
    else:
        where = f"from {origin.source}, which is not there now"
    raise InputError(f"policy {name!r}: its scenario {origin.scenario!r} was made {where}. Give it with --scenario.")


def _planners_to_compare(policy: LearnedPolicy, mpc: Planner | None) -> dict[str, str | Planner]:
    """By label, in the order of the table's rows."""
    planners: dict[str, str | Planner] = {POLICY: policy}
    if policy.is_guarded:
        planners[RANDOM] = policy.replace(random=True)
    if mpc is not None:
        planners["mpc"] = mpc
    planners["threshold"] = "threshold"
    planners["run-of-river"] = "run-of-river"
    planners[FULL_FORESIGHT] = "auto"
    return planners


def _can_plan(planner: str | Planner, scenario: Scenario) -> bool:
    instance = find_planner(planner)() if isinstance(planner, str) else planner
    return instance.refusal(scenario) is None


def _unseen_weeks(
    source: ScenarioLike,
    origin: Origin,
    count: int | None,
    prices: SeriesLike | None,
    inflows: Mapping[str, SeriesLike] | None,
    start: object,
) -> BenchmarkWeeks:
    """Weeks cut from the given series or from the files of training; with neither, drawn weeks."""
    if origin.history is not None:
        if prices is None:
            prices = origin.history.prices
        inflows = {**origin.history.inflows, **(inflows or {})}
    if prices is None and not inflows:
        if origin.history is not None:
            raise InputError("it was trained on series that were given in Python. Give later ones with --prices.")
        (drawn,) = choose_weeks([source], count or DEFAULT_WEEKS, prices=None, inflows=None, start=start).values()
        return drawn

    seen_dates = origin.history or origin.varied
    unseen = history_weeks(source, None, prices=prices, inflows=inflows, start=start)
    if seen_dates is not None:
        unseen = [week for week in unseen if _lies_outside(week, seen_dates)]
    needed = count or 1
    if len(unseen) < needed:
        dates = ""
        if seen_dates is not None:
            dates = f" outside {seen_dates.start:%Y-%m-%d} to {seen_dates.until:%Y-%m-%d}, which it saw"
        remedy = "Ask for fewer weeks, or give" if unseen else "Give"
        raise InputError(f"the files hold {len(unseen)} weeks{dates}, not {needed}. {remedy} files of other dates.")
    chosen = unseen[: count or DEFAULT_WEEKS]
    return BenchmarkWeeks("from history", len(chosen), chosen)


def _lies_outside(week: Scenario, dates: History) -> bool:
    start_s, end_s = river_of(week).timeline.edges_s[[0, -1]]
    return bool(start_s >= dates.until.timestamp() or end_s <= dates.start.timestamp())
