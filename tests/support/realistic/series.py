"""The horizon, and what varies over it: prices and inflows."""

import datetime as dt
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from hydrogym.model.timeline import Timeline

from .dice import rounded

DAY_MINUTES = 1440
WEEK_MINUTES = 7 * DAY_MINUTES
STEP_MINUTES = {15: 12, 30: 12, 60: 44, 120: 3, 180: 5, 240: 3, 360: 3, DAY_MINUTES: 10, WEEK_MINUTES: 8}
"""With the weight of each."""
USUAL_STEPS = {
    15: (96, 96, 192),
    30: (48, 96, 144),
    60: (24, 48, 48, 72, 96, 168, 168),
    DAY_MINUTES: (28, 30, 60, 90, 180),
    WEEK_MINUTES: (26, 52, 52, 104),
}
ZONES = ("UTC", "Europe/Oslo", "Europe/Oslo", "America/Vancouver", "Asia/Kolkata")
OSLO_CLOCK_CHANGES = (dt.datetime(2024, 3, 31), dt.datetime(2024, 10, 27))


class Weather(NamedTuple):
    kind: str
    """ "usual", "flood" or "drought"."""
    share_of_mean: np.ndarray
    """By step, the basin's runoff against the mean for which its plants were built."""


def draw_time(dice):
    """The `[time]` table, and its steps."""
    step_minutes = dice.weighted(STEP_MINUTES)
    steps = _draw_steps(dice, step_minutes)
    zone = dice.choice(ZONES)
    day = dt.datetime(2024, 1, 1) + dt.timedelta(days=dice.randrange(366))
    if dice.chance(0.1):
        zone = "Europe/Oslo"
        whole_days = steps * step_minutes // DAY_MINUTES
        day = dice.choice(OSLO_CLOCK_CHANGES) - dt.timedelta(days=dice.randint(0, whole_days // 2))
    starts_off_midnight = dice.chance(0.4 if step_minutes < DAY_MINUTES else 0.1)
    hour = dice.choice((6, 7, 12, 13, 18, 22, 23)) if starts_off_midnight else 0
    start = day.replace(hour=hour, tzinfo=ZoneInfo(zone))
    time = {"start": start.isoformat(), "timezone": zone, "step_minutes": step_minutes, "steps": steps}
    return time, Timeline(start, step_minutes, steps)


def _draw_steps(dice, step_minutes):
    if step_minutes <= 60 and dice.chance(0.04):
        return dice.choice((336, 672))
    if step_minutes == WEEK_MINUTES or dice.chance(0.75):
        return dice.choice(USUAL_STEPS.get(step_minutes, (28, 56, 84, 120)))
    return dice.randint(24, 200)


def draw_market(dice, timeline):
    price = _draw_price(dice, timeline)
    market = {"price": price.round(2).tolist()}
    if dice.chance(0.15):
        grid_fee = dice.uniform(1, 12)
        market["pump_price"] = (price + grid_fee).round(2).tolist()
    return market


def _draw_price(dice, timeline):
    """A day-ahead market: two peaks a day, cheap weekends, windy spells, a dip from the sun, and rare spikes."""
    hourly = timeline.hourly
    days = hourly.wall_days[:-1]
    hour = days % 1 * 24
    peaks = _bell(hour, 8, 2) + 1.3 * _bell(hour, 19, 2.5) - 0.7 * _bell(hour, 3, 3)
    is_weekend = days % 7 >= 5
    shape = 1 + dice.uniform(0.05, 0.6) * peaks - dice.uniform(0, 0.25) * is_weekend
    shape += dice.uniform(0.05, 0.3) * dice.wander(hourly.steps, memory=dice.choice((12, 48, 400)))
    shape += dice.uniform(0.01, 0.08) * dice.wander(hourly.steps, memory=1)
    if dice.chance(0.3):
        shape -= dice.uniform(0.6, 1.8) * _bell(hour, 13, 3)
    if dice.chance(0.12):
        shape += dice.uniform(2, 8) * _bell(np.arange(hourly.steps), dice.randrange(hourly.steps), 1.5)

    step_shape = timeline.step_means(hourly.edges_s, shape)
    if timeline.step_minutes < 60 and dice.chance(0.6):  # a market that clears in every step
        step_shape = np.interp(timeline.edges_s[:-1], hourly.edges_s[:-1], shape)
    return dice.log_uniform(20, 150) * step_shape


def draw_weather(dice, timeline):
    kind = dice.weighted({"usual": 70, "flood": 15, "drought": 15})
    steps = np.arange(timeline.steps)
    years = steps * timeline.step_hours / 8760
    season = np.exp(dice.uniform(0.1, 0.7) * np.sin(2 * np.pi * (years + dice.random())))
    spells = np.exp(0.15 * dice.wander(timeline.steps, memory=max(200 / timeline.step_hours, 2)))
    share_of_mean = dice.uniform(0.6, 1.2) * season * spells
    if kind == "flood":
        crest = dice.uniform(0.1, 0.9) * timeline.steps
        rise_steps = dice.uniform(0.03, 0.12) * timeline.steps
        width_steps = np.where(steps < crest, rise_steps, 2.5 * rise_steps)  # it recedes more slowly than it rises
        share_of_mean += dice.uniform(2.5, 8) * _bell(steps, crest, width_steps)
    if kind == "drought":
        share_of_mean *= dice.uniform(0.08, 0.3) * np.linspace(1, 0.6, timeline.steps)
    return Weather(kind, share_of_mean)


def draw_inflow_m3s(dice, weather, mean_m3s):
    """One catchment's part of the basin's runoff."""
    steps = len(weather.share_of_mean)
    local_rain = np.exp(0.08 * dice.wander(steps, memory=steps / 4))
    return np.array(rounded(mean_m3s * weather.share_of_mean * local_rain))


def _bell(values, centre, width):
    return np.exp(-0.5 * ((values - centre) / width) ** 2)
