"""Short windows under limits that keep a reservoir from making up for them at the last moment."""

import pytest
from support.tiny import HOUR, RULES, plant, reservoir, river

from hydrogym import plan
from hydrogym.agents.mpc import ModelPredictiveControl as Mpc

DAY = [20] * 8 + [80] * 8 + [40] * 8
LEVEL = {"of": "volume_hm3", "coefficients": [100, 0.01 / HOUR]}
"""1 m³/s for an hour moves the level by 1 cm."""


def large(final, **keys):
    return reservoir(start=1000, final=final, most=2000, inflow_m3s=5, level_m=LEVEL, **keys)


@pytest.mark.parametrize("rule", ["max release in a flood", "ramp down", "unequal ramps below", "level rates below"])
def test_windows_of_one_day_keep_the_rule(rule):
    assert plan(RULES[rule](), Mpc(horizon_hours=24), forecast="perfect").feasible


@pytest.mark.parametrize("forecast", ["perfect", "day-ahead"])
@pytest.mark.parametrize(
    ("price_trend", "reservoirs", "target"),
    [
        (1.3, [large(830, max_release_m3s=6)], "outlet"),
        (1.3, [large(830, max_level_fall_m_per_hour=0.01)], "outlet"),
        (0.7, [large(1170, max_level_rise_m_per_hour=0.01)], "outlet"),
        (1.3, [large(830), reservoir("B", 0, most=0, max_release_m3s=6)], "B"),
    ],
    ids=["release", "fall", "rise", "release below"],
)
def test_a_final_volume_that_takes_most_of_the_horizon_is_reached(price_trend, reservoirs, target, forecast):
    """It takes 170 of the 192 hours, and the prices tempt each window to put it off."""
    prices = [price * price_trend**day for day in range(8) for price in DAY]
    scenario = river(prices, reservoirs, [plant(to=target)])
    result = plan(scenario, Mpc(inner="lp", horizon_hours=48), forecast=forecast)
    assert result.feasible
    assert result.objective >= 0.95 * plan(scenario, "lp").objective


def test_two_reservoirs_share_a_cap_below_them():
    """Each alone could wait, so only the test of the whole cascade starts them in time."""
    reservoirs = [large(830), large(830, name="C"), reservoir("B", 0, most=0, max_release_m3s=12)]
    prices = [price * 1.3**day for day in range(8) for price in DAY]
    scenario = river(prices, reservoirs, [plant(to="B"), plant("C", to="B")])
    assert plan(scenario, Mpc(inner="lp", horizon_hours=48), forecast="perfect").feasible
