"""Gain shares, and the ranking of planners with paired bootstrap intervals.

In week w, let a planner's objective be J[w], that of run-of-river B[w], and that of the reference R[w]. Then

    gain share = Σ (J[w] − B[w]) / Σ (R[w] − B[w])

It is a ratio of sums, so a week with little to gain has little weight. Its interval is the percentile bootstrap: draw
as many weeks again with replacement, compute the same ratio, and take the middle 95% of many such resamples. All
planners get the same resamples, so the difference between two is measured on the same weeks.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats

RESAMPLES = 2000
_INTERVAL_PERCENTILES = (2.5, 97.5)
_ROUNDING = 1e-9
"""A gain below this share of the money at stake is no gain."""
_ASCENDING = {"feasible_share": False, "failed": True, "gain_share": False, "objective": False}
"""The columns by which planners rank, the most important first, and whether less is better."""


def gain_share(gain: ArrayLike, reference_gain: ArrayLike, money: ArrayLike) -> Floats:
    """`gain` / `reference_gain`. It is NaN where the reference gains no more than the rounding in `money`."""
    least_gain = _ROUNDING * np.maximum(np.abs(money), 1.0)
    divisor = np.where(np.greater(reference_gain, least_gain), reference_gain, np.nan)
    return np.asarray(np.divide(gain, divisor) + 0.0)  # adding 0 turns −0 into 0


def total_gain_share(weeks: pd.DataFrame) -> tuple[float, float, float]:
    """One agent's share, and the two ends of its interval. The table has a row for each week, as that of `bench`."""
    columns = ["objective", "run_of_river_objective", "reference_objective"]
    objectives, baseline, reference = weeks[columns].dropna().to_numpy(float).T[..., None]
    share, low, high = _share_columns("share", objectives - baseline, reference - baseline, np.abs(baseline)).values()
    return share.item(), low.item(), high.item()


def ranking(runs: pd.DataFrame) -> pd.DataFrame:
    """Sum up a benchmark. Planners rank by their share of feasible runs, fewest failures, gain share and objective.

    Args:
        runs: The table that `bench` returns.

    Returns:
        A row for each scenario and planner, the best first. `gain_share` is 0 for run-of-river and 1 for the
        reference, as a ratio of sums over weeks. `behind_best` is what the first planner gains more on the same weeks.
        Their `_low` and `_high` bound 95% of the resamples of weeks, which are the same for all planners.
        `objective`, `gap` and `seconds` are means over the runs.

    Example:
        ranks = hydrogym.ranking(hydrogym.bench("treska", ["lp", "nlnp"]))
        print(ranks[["planner", "gain_share"]])
    """
    tables = [_rank_scenario(group) for _, group in runs.groupby("scenario", sort=False)]
    return pd.concat(tables, ignore_index=True)


def _rank_scenario(runs: pd.DataFrame) -> pd.DataFrame:
    by_planner = runs.groupby("planner", sort=False)
    table = by_planner.agg(
        forecast=("forecast", "first"),
        runs=("feasible", "size"),
        failed=("error", "count"),
        feasible_share=("feasible", "mean"),
        objective=("objective", "mean"),
    )
    gains, reference_gains, money = _weekly_gains(runs, table.index)

    table = table.assign(**_share_columns("gain_share", gains, reference_gains, money))
    best_first = table.sort_values(list(_ASCENDING), ascending=list(_ASCENDING.values())).index
    best_gains = gains[:, table.index == best_first[0]]
    table = table.assign(**_share_columns("behind_best", best_gains - gains, reference_gains, money))
    table = table.assign(gap=by_planner["gap"].mean(), seconds=by_planner["seconds"].mean())

    table = table.loc[best_first].reset_index()
    table.insert(0, "scenario", runs["scenario"].iloc[0])
    table.insert(1, "rank", range(1, len(table) + 1))
    return table.assign(currency=runs["currency"].iloc[0])


def _weekly_gains(runs: pd.DataFrame, planners: pd.Index) -> tuple[Floats, Floats, Floats]:
    """The gains over run-of-river, in the weeks in which both references have a feasible plan.

    They are the planners' as [weeks, planners], each a mean over its seeds; the reference's as [weeks, 1]; and the
    money at stake as [weeks, 1].
    """
    weeks = runs.groupby("week")[["run_of_river_objective", "reference_objective"]].first().dropna()
    baseline = weeks[["run_of_river_objective"]].to_numpy(float)
    reference = weeks[["reference_objective"]].to_numpy(float)
    mean_objectives = runs.groupby(["week", "planner"])["objective"].mean().unstack()
    objectives = mean_objectives.reindex(index=weeks.index, columns=planners).to_numpy(float)
    return objectives - baseline, reference - baseline, np.abs(baseline)


def _share_columns(name: str, gains: Floats, reference_gains: Floats, money: Floats) -> dict[str, Floats]:
    """Each planner's ratio of sums, and the ends of its interval. Weeks in which its gain is NaN are left out."""
    has_run = np.isfinite(gains)
    # As [3, weeks, planners]: the three arguments of `gain_share`.
    terms = np.where(has_run, np.broadcast_arrays(gains, reference_gains, money), 0.0)
    shares = gain_share(*terms.sum(axis=1))

    low = np.full(len(shares), np.nan)
    high = np.full(len(shares), np.nan)
    has_interval = np.isfinite(shares) & (has_run.sum(axis=0) > 1)
    if has_interval.any():
        resampled = _resampled_shares(terms)[:, has_interval]
        low[has_interval], high[has_interval] = np.nanpercentile(resampled, _INTERVAL_PERCENTILES, axis=0)
    return {name: shares, f"{name}_low": low, f"{name}_high": high}


def _resampled_shares(terms: Floats) -> Floats:
    """As [resamples, planners]. The seed is fixed, so every call draws the same weeks."""
    rng = np.random.default_rng(0)
    week_count = terms.shape[1]
    sums = []
    for _ in range(RESAMPLES):
        drawn_weeks = rng.integers(week_count, size=week_count)
        sums.append(terms[:, drawn_weeks].sum(axis=1))
    return gain_share(*np.stack(sums, axis=1))
