"""A user's policy sees each week as it did in training, and nothing beyond its look-ahead."""

from typing import ClassVar

import gymnasium
import numpy as np
import pytest
from support.history import inflow_history, network, price_history

import hydrogym
from hydrogym.benchmarking.backtest import over_history
from hydrogym.model.horizon import history_weeks, portable
from hydrogym.model.scenario import river_of

SEEN = []


class Recording(hydrogym.Policy):
    env_options: ClassVar = {"guard": True, "price_features": True}

    def act(self, observation, env):
        SEEN.append(observation)
        return network(len(env.action_names))(observation)


def seen_in(run):
    SEEN.clear()
    run()
    return np.array(SEEN)


def seen_in_plan(scenario, **options):
    return seen_in(lambda: hydrogym.plan(scenario, Recording(), **options))


def seen_in_env(scenario, week, **options):
    env = gymnasium.make("hydrogym/Cascade-v0", scenario=scenario, **Recording.env_options, **options).unwrapped
    observations = [env.reset(options={"week": week})[0]]
    act = network(len(env.action_names))
    for _ in range(env.scenario.time.steps - 1):
        observations.append(env.step(act(observations[-1]))[0])
    return np.array(observations)


@pytest.mark.parametrize("forecast", ["perfect", "day-ahead", "noisy"])
def test_a_drawn_week_is_seen_as_in_training(forecast):
    week = portable(hydrogym.load("treska").draw(2))  # as a benchmark's worker gets it
    assert np.array_equal(seen_in_plan(week, forecast=forecast), seen_in_env("treska", 2, forecast=forecast))


def test_the_inflow_of_treska_s_week_2_has_the_scale_of_training():
    at = gymnasium.make("hydrogym/Treska-v0").unwrapped.observation_names.index("Sv Petka.inflow+0")
    assert seen_in_plan(hydrogym.load("treska").draw(2))[0, at] == pytest.approx(0.285, abs=5e-4)


def test_a_rule_that_passes_the_inflow_earns_in_a_plan_what_it_does_in_training():
    class PassTheInflow(hydrogym.Policy):
        def act(self, observation, env):
            return env.to_action([200 * observation[env.observation_names.index("Upper.inflow+0")]] * 3)

    week = hydrogym.load("head-sensitive").draw(1)
    assert hydrogym.plan(week, PassTheInflow()).objective == pytest.approx(2_563_727, abs=1)


def test_a_week_of_history_is_seen_as_in_an_environment_on_that_history():
    history = {"prices": price_history(), "inflows": {"Upper": inflow_history()}}
    week = history_weeks("head-sensitive", None, **history)[3]
    assert np.array_equal(seen_in_plan(week), seen_in_env("head-sensitive", 3, **history))


def test_a_game_and_a_saved_game_show_a_policy_the_week_of_training(tmp_path):
    game = hydrogym.Game(hydrogym.load("single-plant").draw(2), planner=Recording())
    game.save(tmp_path / "game.json")
    resumed = hydrogym.Game.resume(tmp_path / "game.json", planner=Recording())
    for each in (game, resumed):
        assert np.array_equal(seen_in(each.autopilot), seen_in_env("single-plant", 2))


def replaced(scenario, prices, inflows):
    upper, *others = scenario.reservoirs
    reservoirs = [upper.replace(inflow_m3s=inflows["Upper"].to_numpy()[:168]), *others]
    return scenario.replace(market=scenario.market.replace(price=prices.to_numpy()[:168]), reservoirs=reservoirs)


WAYS = {
    "loaded": lambda **series: hydrogym.load("head-sensitive", start="2024-03-04", **series),
    "replaced": lambda **series: replaced(hydrogym.load("head-sensitive"), **series),
    "drawn and replaced": lambda **series: replaced(hydrogym.load("head-sensitive").draw(1), **series),
    "history": lambda **series: history_weeks("head-sensitive", 1, **series)[0],
    "backtest": lambda **series: over_history("head-sensitive", **series, start=None, days=8),
}


@pytest.mark.parametrize("way", WAYS)
def test_nothing_beyond_the_look_ahead_changes_what_is_seen(way):
    """A look-ahead of 24 first shows step 100 in step 77."""
    prices = price_history(2)
    inflows_m3s = inflow_history(2)
    later = np.where(np.arange(len(prices)) >= 100, 1, 0)
    usual = seen_in_plan(WAYS[way](prices=prices, inflows={"Upper": inflows_m3s}))
    other = seen_in_plan(WAYS[way](prices=prices * (1 + 2 * later), inflows={"Upper": inflows_m3s * (1 + 4 * later)}))
    assert np.array_equal(usual[:77], other[:77]) and not np.array_equal(usual[77], other[77])


def test_a_scenario_with_another_constant_or_rule_is_its_own_scale():
    river = hydrogym.load("single-plant")
    changed = river.replace(market=river.market.replace(price=500))
    assert np.array_equal(seen_in_plan(changed), seen_in_env(changed, None))


def test_trained_on_names_the_scales_and_a_task_s_information():
    class DayAhead(Recording):
        trained_on: ClassVar = "hydrogym/HeadSensitiveDayAhead-v0"

    built_in = hydrogym.load("head-sensitive")
    week = river_of(built_in.draw(3))
    data = built_in.draw(3).model_dump(by_alias=True, exclude_unset=True)
    unrelated = hydrogym.Scenario.from_dict(data)
    assert np.array_equal(river_of(unrelated).price, week.price)
    seen = seen_in(lambda: hydrogym.plan(unrelated, DayAhead()))
    assert seen == pytest.approx(seen_in_env("head-sensitive", 3, forecast="day-ahead", lookahead=36), abs=1e-5)
    with pytest.raises(hydrogym.InputError, match="trained_on: 'head-sensitive' has other waterways"):
        hydrogym.plan("treska", DayAhead())
