"""Estimates that are regressions on other weeks."""

import numpy as np
import pytest
from support.history import price_history

import hydrogym
from hydrogym.forecasting.forecast import as_forecast
from hydrogym.forecasting.regression import regress
from hydrogym.model.realisations import draw_weeks, written_week
from hydrogym.model.scenario import river_of
from hydrogym.model.synthetic import Noise


def test_the_regression_finds_the_best_estimate_of_an_autoregressive_series():
    series = 5 + Noise(range(8000)).drift(30, memory=0.8)
    known = series[:5, :24]
    best = 5 + (known[:, -1:] - 5) * 0.8 ** np.arange(1, 7)
    assert regress(known, series) == pytest.approx(best, abs=0.12)


def seen(scenario, forecast, step):
    return hydrogym.ForecastView(scenario, as_forecast(forecast)).weeks(step)


def test_training_weeks_teach_the_weekend_and_nothing_of_the_week_in_hand():
    river = hydrogym.load("treska")
    weeks = draw_weeks(river_of(river), range(200))

    def error_on_sunday(forecast):
        estimated = hydrogym.ForecastView(river, as_forecast(forecast)).weeks(72, truth=weeks)
        return (estimated.prices - weeks.prices)[..., 144:].mean()

    # By the generator's table a Sunday is 0.47 of the mean price of 80 below a working day.
    assert error_on_sunday("rolling") > 25 and abs(error_on_sunday("rolling:fitted_on=training")) < 5

    week = river.draw(0)
    prices = river_of(week).price.copy()
    prices[96:] += 100
    changed = week.replace(market=week.market.replace(price=prices))
    usual, other = (seen(each, "rolling:fitted_on=training", 72) for each in (week, changed))
    assert np.array_equal(usual.prices, other.prices)


def test_low_inflows_are_below_the_truth_of_drawn_weeks():
    week = hydrogym.load("head-sensitive").draw(0)
    view = hydrogym.ForecastView(week, as_forecast("rolling:fitted_on=training"))
    truth_m3s = written_week(river_of(week)).inflows_m3s[0, 0, 24:]
    low_m3s = view.cautious(0).inflows_m3s[0, 0, 24:]
    assert (low_m3s < truth_m3s).all() and (low_m3s > 0.3 * truth_m3s).all()


def test_the_past_teaches_a_pattern_that_the_usual_estimate_lacks():
    """Wednesdays are dear."""
    prices = price_history(weeks=30, start="2024-04-01")
    prices[prices.index.day_of_week == 2] += 200
    week = hydrogym.load("head-sensitive", prices=prices, start="2024-10-14")
    past = prices[:"2024-10-13"].tolist()
    usual, fitted = (
        seen(week, {"kind": "day-ahead", "past_price": past, "fitted_on": source}, 0).prices[0, 0]
        for source in (None, "past")
    )
    truth = river_of(week).price
    assert np.abs(usual - truth).mean() > 200 / 7  # it misses one day in seven
    assert np.abs(fitted - truth).mean() < 15
