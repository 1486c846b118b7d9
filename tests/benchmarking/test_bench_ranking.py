"""Gain shares, ranks and intervals, against figures worked out by hand."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

from hydrogym import ranking
from hydrogym.benchmarking.ranking import gain_share

NAN = math.nan


def ranks(objectives, references, baselines=None, infeasible=()):
    """`objectives` has each planner's by week: a number, a list by seed, or NaN for a failure."""
    rows = [
        {
            "scenario": "river",
            "planner": planner,
            "week": week,
            "forecast": "perfect",
            "objective": objective,
            "feasible": not math.isnan(objective) and (planner, week) not in infeasible,
            "error": "it died" if math.isnan(objective) else None,
            "gap": NAN,
            "seconds": 1.0,
            "run_of_river_objective": 100.0 if baselines is None else baselines[week],
            "reference_objective": references[week],
            "currency": "EUR",
        }
        for planner, weeks in objectives.items()
        for week, by_seed in enumerate(weeks)
        for objective in np.atleast_1d(by_seed).astype(float)
    ]
    return ranking(pd.DataFrame(rows)).set_index("planner")


def interval(table, planner, name):
    return table.loc[planner, [f"{name}_low", name, f"{name}_high"]].tolist()


def test_a_share_is_a_ratio_of_sums_and_two_weeks_bound_its_interval():
    table = ranks({"a": [[104, 106], [180, 200]], "b": [[110, 110], [200, 200]]}, [110, 200])
    assert table["rank"].to_dict() == {"b": 1, "a": 2}
    # A quarter of the resamples hold one week twice, and a quarter the other.
    assert interval(table, "a", "gain_share") == pytest.approx([5 / 10, 95 / 110, 90 / 100])
    assert interval(table, "a", "behind_best") == pytest.approx([10 / 100, 15 / 110, 5 / 10])
    assert interval(table, "b", "behind_best") == [0, 0, 0]
    assert table.loc["a", ["runs", "objective"]].tolist() == [4, 147.5]


def test_the_interval_is_that_of_all_possible_resamples():
    gains, reference_gains = np.array([1, 9, 20, 14, 45, 3]), np.array([10, 12, 40, 15, 50, 20])
    picks = np.array(list(itertools.product(range(6), repeat=6)))
    shares = gains[picks].sum(axis=1) / reference_gains[picks].sum(axis=1)
    low, _, high = interval(ranks({"a": 100 + gains}, 100.0 + reference_gains), "a", "gain_share")
    assert [(shares < low).mean(), (shares < high).mean()] == pytest.approx([0.025, 0.975], abs=0.01)


def test_weeks_are_paired_and_the_intervals_repeat():
    objectives = {"a": [110, 150, 190, 130], "b": [109, 149, 189, 129]}
    table = ranks(objectives, [200] * 4)
    assert table.loc["b", "gain_share_high"] > table.loc["a", "gain_share_low"] + 0.3
    assert interval(table, "b", "behind_best") == pytest.approx([0.01] * 3)
    assert table.equals(ranks(objectives, [200] * 4))


def test_an_infeasible_or_failed_plan_never_outranks_a_feasible_one():
    objectives = {"dead": [NAN, NAN], "flaky": [NAN, 900], "cheat": [500, 500], "poor": [90, 90]}
    table = ranks(objectives, [200, 200], infeasible=[("cheat", 0)])
    assert table.index.tolist() == ["poor", "cheat", "flaky", "dead"]
    assert table["feasible_share"].tolist() == [1, 0.5, 0.5, 0]
    assert table["failed"].tolist() == [0, 0, 1, 2]
    assert table["gain_share"].tolist() == pytest.approx([-0.1, 4, 8, NAN], nan_ok=True)


def test_a_week_without_both_references_counts_for_no_share():
    table = ranks({"a": [150, 900, 900]}, [200, NAN, 200], baselines=[100, 100, NAN])
    assert interval(table, "a", "gain_share") == pytest.approx([NAN, 0.5, NAN], nan_ok=True)


@pytest.mark.parametrize("reference", [100, 100 + 1e-10, 99, NAN])
def test_with_no_gain_to_share_the_objective_decides(reference):
    table = ranks({"a": [80, 80], "b": [90, 90]}, [reference] * 2)
    assert table.index.tolist() == ["b", "a"]
    assert table.filter(regex="gain_share|behind").isna().all(axis=None)
    assert np.isnan(gain_share(-20, reference - 100, 100))
