"""The generators against the real series that they imitate."""

import datetime as dt
import zoneinfo

import numpy as np
import pandas as pd
import pytest

from hydrogym.model.synthetic import Noise, Synthetic
from hydrogym.model.timeline import Timeline

ZONE = zoneinfo.ZoneInfo("Europe/Berlin")
START = dt.datetime(2024, 1, 1, tzinfo=ZONE)
GAUGES = {"snowmelt": "flow_nve_bulken_1991-2020.csv", "rain": "flow_usgs_tippecanoe_1990-2019.csv"}


def real(shared, name):
    table = pd.read_csv(shared / "data" / name)
    values = pd.Series(table.iloc[:, 1].to_numpy(), pd.DatetimeIndex(table["time"]).tz_convert(ZONE)).dropna()
    return values / values.mean()


def made(kind, step_minutes, steps, seeds=(0,), **keys):
    timeline = Timeline(START, step_minutes, steps)
    rows = Synthetic(synthetic=kind, mean=1, **keys).generate(timeline, Noise(seeds, kind), np.zeros(len(seeds)))
    return pd.concat([pd.Series(row, timeline.times) for row in rows])


def price_figures(price):
    hour, month = price.index.hour, price.index.month
    summer, winter = np.isin(month, [5, 6, 7, 8]), np.isin(month, [11, 12, 1, 2])
    days = price.to_numpy()[: len(price) // 24 * 24].reshape(-1, 24)
    return {
        "mean": price.mean(),
        "standard deviation": price.std(),
        "negative hours": (price < 0).mean(),
        "hours above 3 times the mean": (price > 3).mean(),
        "1st percentile": price.quantile(0.01),
        "99th percentile": price.quantile(0.99),
        "99.9th percentile": price.quantile(0.999),
        "median daily range": np.median(np.ptp(days, axis=1)),
        "summer noon": price[summer & (hour >= 12) & (hour < 16)].mean(),
        "summer evening": price[summer & (hour >= 19) & (hour < 22)].mean(),
        "winter": price[winter].mean(),
        "Sunday": price[price.index.day_of_week == 6].mean(),
        "correlation after an hour": price.autocorr(1),
        "correlation after a day": price.autocorr(24),
    }


def flow_figures(flow):
    return {
        "mean": flow.mean(),
        "standard deviation": flow.std(),
        "5th percentile": flow.quantile(0.05),
        "median": flow.median(),
        "99th percentile": flow.quantile(0.99),
        "median yearly flood": flow.groupby(flow.index.year).max().median(),
        "correlation after a day": flow.autocorr(1),
        "correlation after a week": flow.autocorr(7),
    }


@pytest.fixture(scope="module")
def prices():
    return made("price", 60, 8784, range(20))


@pytest.fixture(scope="module")
def markets(shared):
    danish = real(shared, "price_DK1_2021-2024_energinet.csv")["2024":]
    return real(shared, "price_DE_2024_energinet.csv"), danish / danish.mean()


def test_price_figures_lie_near_those_of_two_real_markets(prices, markets):
    figures = pd.DataFrame([price_figures(market) for market in markets])
    for name, value in price_figures(prices).items():
        slack = (0.5 if name.startswith("hours above") else 0.15) * figures[name].abs().max()
        assert figures[name].min() - slack <= value <= figures[name].max() + slack, name
    assert prices.mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("field", "tolerance"), [("hour", 0.15), ("day_of_week", 0.1)])
def test_price_has_the_real_shape(prices, markets, field, tolerance):
    ours, german = (price.groupby(getattr(price.index, field)).mean() for price in (prices, markets[0]))
    np.testing.assert_allclose(ours, german, atol=tolerance)
    assert ours.corr(german) > 0.95


def test_negative_prices_gather_in_the_summer_midday(prices, markets):
    for price in (prices, *markets):
        midday = np.isin(price.index.month, [5, 6, 7, 8]) & np.isin(price.index.hour, [12, 13, 14, 15])
        assert 0.2 < (price[midday] < 0).mean() < 0.45


@pytest.mark.parametrize("regime", GAUGES)
def test_inflow_has_the_seasons_and_floods_of_its_gauge(shared, regime):
    ours, gauge = made(regime, 1440, 365 * 150), real(shared, GAUGES[regime])
    assert flow_figures(ours) == pytest.approx(flow_figures(gauge), rel=0.15, abs=0.07)
    np.testing.assert_allclose(*(flow.groupby(flow.index.month).mean() for flow in (ours, gauge)), rtol=0.2)
    assert ours.min() > 0


@pytest.mark.parametrize("kind", ["price", *GAUGES])
def test_seeds_steps_and_bounds(kind):
    alone = made(kind, 60, 168, [5]).to_numpy()
    other, in_batch = made(kind, 60, 168, [4, 5]).to_numpy().reshape(2, -1)
    np.testing.assert_array_equal(alone, in_batch)
    assert not np.allclose(alone, other)
    np.testing.assert_allclose(made(kind, 180, 56, [5]), alone.reshape(-1, 3).mean(axis=1))
    np.testing.assert_allclose(made(kind, 15, 672, [5]), alone.repeat(4))
    low, high = np.quantile(alone, [0.3, 0.7])
    np.testing.assert_allclose(made(kind, 60, 168, [5], min=low, max=high), alone.clip(low, high))
    np.testing.assert_allclose(*made(kind, 60, 168, [4, 5], variability=0).to_numpy().reshape(2, -1))
