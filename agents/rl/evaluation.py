"""Measure a policy on weeks that its training never saw."""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from hydrogym.benchmarking.bench import run_field
from hydrogym.benchmarking.entrants import line_up
from hydrogym.benchmarking.ranking import ranking
from hydrogym.benchmarking.weeks import Weeks, choose_weeks
from hydrogym.errors import InputError, located, whole_number
from hydrogym.files import write_atomically
from hydrogym.forecasting.forecast import Forecast, as_forecast
from hydrogym.model.horizon import document_of, history_weeks
from hydrogym.model.scenario import Scenario, ScenarioLike, SeriesLike, builtin_paths, river_of
from hydrogym.planning.planner import Planner
from hydrogym.planning.registry import find_planner

from .fingerprint import require_same_river
from .policy import LearnedPolicy, load_policy
from .stored import Origin

SUMMARY_FORMAT = 1
DEFAULT_WEEKS = 20
POLICY, RANDOM, FULL_FORESIGHT = "policy", "random with guard", "full foresight"
_MPC_PLANS_A_LOOKAHEAD = 4
_FIGURES = ["gain_share", "gain_share_low", "gain_share_high", "feasible_share", "guard_share", "objective", "seconds"]


@dataclass(frozen=True)
class Evaluation:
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
        table, weeks = self.table, self.runs.drop_duplicates("week")
        rows = table.astype(object).where(table.notna(), None).to_dict("index")
        return {
            "format": SUMMARY_FORMAT,
            "policy": self.policy,
            "scenario": weeks["scenario"].iloc[0],
            "currency": weeks["currency"].iloc[0],
            "weeks": len(weeks),
            "weeks_in_gain_share": int(
                weeks[["run_of_river_objective", "reference_objective"]].notna().all(axis=1).sum()
            ),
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

    The weeks are drawn from seeds that training never takes, or cut from `prices` and `inflows` outside the dates
    that it saw. By default the scenario and the files are those of training. `jobs` and `out` are as for `bench`.
    """
    chosen = policy if isinstance(policy, LearnedPolicy) else load_policy(policy)
    name = type(chosen).__name__ if isinstance(policy, LearnedPolicy) else os.fspath(policy)
    description, count = chosen.stored.description, None if weeks is None else whole_number("number of weeks", weeks)
    origin = description.origin
    source = own_scenario(name, chosen) if scenario is None else scenario
    with located(f"policy {name!r}"):
        unseen = _unseen_weeks(source, origin, count, prices, inflows, start)
        require_same_river(origin.fingerprints, origin.scenario, unseen.scenarios[0])
        description.view.require_fit(river_of(unseen.scenarios[0]))
    seen = as_forecast(chosen.default_forecast)
    planners: dict[str, str | Planner] = {POLICY: chosen}
    planners |= {RANDOM: chosen.replace(random=True)} if chosen.is_guarded else {}
    planners |= {"mpc": _mpc(seen, description.settings.lookahead * description.view.step_minutes / 60)} if mpc else {}
    planners |= {"threshold": "threshold", "run-of-river": "run-of-river", FULL_FORESIGHT: "auto"}
    field = line_up(planners, {}, seeds=1, forecast_for={"mpc": seen}.get, time_limit_s=None, hang_limit_s=3600)
    runs = run_field({document_of(source).name: unseen}, field, jobs, None, out, False, on_progress)
    if runs.attrs["interrupted"]:
        raise KeyboardInterrupt  # the weeks that happened to finish are not those that were asked for
    evaluation = Evaluation(name, unseen.origin, runs)
    if out is not None:
        write_atomically(Path(out, "evaluation.json"), json.dumps(evaluation.summary(), indent=2) + "\n")
    return evaluation


def _mpc(seen: Forecast, lookahead_hours: float) -> Planner:
    """Beyond a rolling forecast it estimates for itself. Any other would show it more than the policy's look-ahead."""
    horizon_hours = max(96, lookahead_hours) if seen.kind == "rolling" else lookahead_hours
    every_hours = min(lookahead_hours / _MPC_PLANS_A_LOOKAHEAD, 24)
    return find_planner("mpc").from_dict({"every_hours": every_hours, "horizon_hours": horizon_hours})


def own_scenario(name: str, policy: LearnedPolicy) -> str:
    origin = policy.stored.description.origin
    if origin.source is None or not (origin.source in builtin_paths() or os.path.isfile(origin.source)):  # noqa: PTH113
        where = "in Python" if origin.source is None else f"from {origin.source}, which is not there now"
        raise InputError(
            f"policy {name!r}: its scenario {origin.scenario!r} was made {where}. Give it with --scenario."
        )
    return origin.source


def _unseen_weeks(
    source: ScenarioLike,
    origin: Origin,
    count: int | None,
    prices: SeriesLike | None,
    inflows: Mapping[str, SeriesLike] | None,
    start: object,
) -> Weeks:
    if origin.history is not None:
        prices, inflows = (
            origin.history.prices if prices is None else prices,
            {**origin.history.inflows, **(inflows or {})},
        )
    if prices is None and not inflows:
        if origin.history is not None:
            raise InputError("it was trained on series that were given in Python. Give later ones with --prices.")
        (drawn,) = choose_weeks([source], count or DEFAULT_WEEKS, prices=None, inflows=None, start=start).values()
        return drawn
    history = origin.history or origin.varied

    def is_unseen(week: Scenario) -> bool:
        first_s, last_s = river_of(week).timeline.edges_s[[0, -1]]
        return history is None or first_s >= history.until.timestamp() or last_s <= history.start.timestamp()

    found = list(filter(is_unseen, history_weeks(source, None, prices=prices, inflows=inflows, start=start)))
    if len(found) < (count or 1):
        dates = (
            "" if history is None else f" outside {history.start:%Y-%m-%d} to {history.until:%Y-%m-%d}, which it saw"
        )
        remedy = "Ask for fewer weeks, or give" if found else "Give"
        raise InputError(f"the files hold {len(found)} weeks{dates}, not {count or 1}. {remedy} files of other dates.")
    found = found[: count or DEFAULT_WEEKS]
    return Weeks("from history", len(found), found)
