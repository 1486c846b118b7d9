"""The water features, and a guard that leaves spill to the agent."""

import gymnasium
import numpy as np
import pytest
from scipy.optimize import linprog
from support.tiny import UNIT, plant, reservoir, river

from hydrogym.errors import InputError
from hydrogym.tasks import CASCADE

CAPACITY_M3S = UNIT["max_flow_m3s"]


def first_features_m3s(scenario):
    """By name, with their squashing undone."""
    env = gymnasium.make(CASCADE, scenario=scenario, water_features=True)
    observation, _ = env.reset()
    named = zip(env.unwrapped.observation_names, observation, strict=True)
    return {
        name: CAPACITY_M3S * (0.5 + value / (1.5 - abs(value)))
        for name, value in named
        if name.endswith(("_release", "left_over"))
    }


def test_by_hand():
    """It holds 14 of 20, and 6 flow in each hour. Running in the dearer fourth hour alone leaves 20, 26, 32, 28, 34."""
    scenario = river([30, 20, 10, 50, 25], [reservoir(start=14, final=5, most=20, inflow_m3s=6)])
    expected = {"A.must_release": 14, "A.may_release": 20, "A.left_over": 34 - 5, "A.due_release": 20}
    assert first_features_m3s(scenario) == pytest.approx(expected, abs=1e-3)


def test_the_due_release_of_one_reservoir_is_that_of_the_optimum():
    rng = np.random.default_rng(0)
    steps = 12
    so_far = np.tril(np.ones((steps, steps)))
    releases_m3s = []
    for _ in range(25):
        prices, inflows_m3s = rng.uniform(10, 90, steps), rng.uniform(2, 8, steps)
        start, final = rng.uniform(0, 20, 2)
        unreleased = start + inflows_m3s.cumsum()
        best = linprog(
            -prices,
            A_ub=np.vstack([so_far, -so_far]),
            b_ub=np.concatenate([unreleased, 20 - unreleased]),
            A_eq=so_far[-1:],
            b_eq=[unreleased[-1] - final],
            bounds=(0, CAPACITY_M3S),
        )
        scenario = river(prices, [reservoir(start=start, final=final, most=20, inflow_m3s=inflows_m3s)])
        releases_m3s.append(np.clip(first_features_m3s(scenario)["A.due_release"], 0, CAPACITY_M3S))
        assert releases_m3s[-1] == pytest.approx(best.x[0], abs=1e-3)
    assert sum(0 < release < CAPACITY_M3S for release in releases_m3s) >= 3


def test_a_reservoir_counts_on_what_the_one_above_sends_in_time():
    """A runs in the two dearer hours. With a lag of an hour, only the first one's water reaches B before the end."""
    reservoirs = [reservoir(start=50, final=30), reservoir("B", start=40, final=20)]
    scenario = river([10, 50, 60], reservoirs, [plant(to="B", lag_minutes=60), plant("B")])
    assert first_features_m3s(scenario)["B.left_over"] == pytest.approx(40 + 10 - 2 * 10 - 20, abs=1e-3)


@pytest.mark.parametrize(("avoids_spill", "flow_m3s", "spill_m3s"), [(True, 8, 0), (False, 0, 8)])
def test_only_a_guard_that_avoids_spill_makes_room_for_a_flood(avoids_spill, flow_m3s, spill_m3s):
    """The lake is full, and twice 4 m³/s more will come than the plant can take."""
    scenario = river([10, 20, 30], [reservoir(start=100, final=100, inflow_m3s=[0, 14, 14])])
    env = gymnasium.make(CASCADE, scenario=scenario, guard=True, guard_avoids_spill=avoids_spill)
    env.reset()
    infos = [env.step([-1.0])[-1] for _ in range(3)]
    assert infos[0]["flows_m3s"][0] == pytest.approx(flow_m3s, abs=1e-6)
    assert sum(info["flows_m3s"][1] for info in infos) == pytest.approx(spill_m3s, abs=1e-6)
    assert not any(info["cost"] for info in infos)


def test_an_option_of_the_guard_needs_the_guard():
    with pytest.raises(InputError, match="there is no guard"):
        gymnasium.make(CASCADE, guard_avoids_spill=False)
