"""Gain shares, and the ranking of planners with paired bootstrap intervals."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats

RESAMPLES = 2000
_ROUNDING = 1e-9
"""A gain below this share of the money at stake is no gain."""


def gain_share(gain: ArrayLike, reference_gain: ArrayLike, money: ArrayLike) -> Floats:
    """NaN where the reference gains nothing, so that there is nothing to have a share of."""
    exists = np.greater(reference_gain, _ROUNDING * np.maximum(np.abs(money), 1.0))
    return np.asarray(np.divide(gain, np.where(exists, reference_gain, np.nan)) + 0.0)


def ranking(runs: pd.DataFrame) -> pd.DataFrame:
    """Sum up the runs of `bench`: a row for each scenario and planner, the best first.

    Planners rank by their share of feasible runs, then by fewest failures, then by gain share and objective.
    `gain_share` is a ratio of sums over weeks, and `behind_best` is what the first planner gains more on the same
    weeks. Their `_low` and `_high` bound 95% of the resamples of weeks, which are the same for all planners.
    """
    return pd.concat([_rank(group) for _, group in runs.groupby("scenario", sort=False)], ignore_index=True)


def _rank(runs: pd.DataFrame) -> pd.DataFrame:
    table = runs.groupby("planner", sort=False).agg(
        forecast=("forecast", "first"),
        runs=("feasible", "size"),
        failed=("error", "count"),
        feasible_share=("feasible", "mean"),
        objective=("objective", "mean"),
        gap=("gap", "mean"),
        seconds=("seconds", "mean"),
    )
    weeks = runs.groupby("week")[["run_of_river_objective", "reference_objective"]].first().dropna()
    baseline, reference = weeks.to_numpy(float).T[:, :, None]
    objectives = runs.groupby(["week", "planner"])["objective"].mean().unstack()
    gains = objectives.reindex(index=weeks.index, columns=table.index).to_numpy(float) - baseline

    def shares(name: str, by_week: Floats) -> dict[str, Any]:
        columns = _ratio_of_sums(by_week, reference - baseline, np.abs(baseline))
        return dict(zip((name, f"{name}_low", f"{name}_high"), columns, strict=True))

    table = table.assign(**shares("gain_share", gains))
    order = ["feasible_share", "failed", "gain_share", "objective"]
    ranked = table.sort_values(order, ascending=[False, True, False, False]).index
    table = table.assign(**shares("behind_best", gains[:, table.index == ranked[0]] - gains)).loc[ranked].reset_index()
    table.insert(0, "scenario", runs["scenario"].iloc[0])
    table.insert(1, "rank", range(1, len(table) + 1))
    return table.assign(gap=table.pop("gap"), seconds=table.pop("seconds"), currency=runs["currency"].iloc[0])


def _ratio_of_sums(gains: Floats, reference_gains: Floats, money: Floats) -> Floats:
    """Rows of the estimate and its interval's ends, from [weeks, planners]. A planner's NaN weeks are left out."""
    has_run = np.isfinite(gains)
    terms = np.where(has_run, np.broadcast_arrays(gains, reference_gains, money), 0.0)
    found = np.full((3, gains.shape[1]), np.nan)
    found[0] = gain_share(*terms.sum(axis=1))
    if (varies := np.isfinite(found[0]) & (has_run.sum(axis=0) > 1)).any():
        rng, weeks = np.random.default_rng(0), len(gains)
        sums = np.stack([terms[:, rng.integers(weeks, size=weeks)].sum(axis=1) for _ in range(RESAMPLES)], axis=1)
        found[1:, varies] = np.nanpercentile(gain_share(*sums)[:, varies], [2.5, 97.5], axis=0)
    return found
