"""The guard, the shaping and the price features."""

import numpy as np
import pytest
from support.featured import FEATURED
from support.learners import as_written, begun, untrained, ways_that_break_a_rule
from support.tiny import HOUR, RULES, flows, has_only_named_measures, plant, reservoir, river

import hydrogym
from hydrogym.envs.aids.features import Features
from hydrogym.envs.aids.shaping import Shaping
from hydrogym.model.horizon import document_of, with_series
from hydrogym.model.scenario import as_built, river_of, with_week

ACTIONS = {
    "most": lambda rng, shape, step: np.ones(shape),
    "least": lambda rng, shape, step: -np.ones(shape),
    "alternating": lambda rng, shape, step: np.full(shape, (-1.0) ** step),
    "random": lambda rng, shape, step: rng.uniform(-1, 1, shape),
}
BEYOND_THE_GUARD = {"no spill", "ramp and pump", "pump by head"}
"""Whole pumps and least flows with no spill can put a final volume out of reach, as docs/guard.md says."""


def play(episodes, actions):
    rng = np.random.default_rng(0)
    shape = (episodes.count, episodes.simulator.river.first_spillway)
    return [episodes.step(ACTIONS[actions](rng, shape, step)) for step in range(episodes.steps_left)]


def feasible_share(steps):
    return 1 - np.any([step.broke_rule for step in steps], axis=0).mean()


@pytest.mark.parametrize("rule", sorted(filter(has_only_named_measures, RULES.keys() - BEYOND_THE_GUARD)))
def test_the_guard_keeps_each_rule_whatever_is_asked(rule):
    assert ways_that_break_a_rule(RULES[rule]()) == []


@pytest.mark.parametrize("scenario", ["head-sensitive", "treska", "reversible"])
def test_random_actions_keep_the_rules_only_with_the_guard(scenario):
    assert feasible_share(play(begun(scenario, 100)[0], "random")) >= 0.98
    assert feasible_share(play(begun(scenario, 10, guard=False)[0], "random")) == 0


def test_the_guard_promises_no_more_across_a_lag_than_the_head_allows():
    assert feasible_share(play(begun("lagged", 100)[0], "random")) == 1


def test_the_guard_saves_water_for_the_hours_before_a_surge(shared):
    assert feasible_share(play(begun(shared / "cases" / "treska_week.toml", 16)[0], "most")) == 1


@pytest.mark.parametrize(
    ("actions", "expected", "acts"),
    [("most", [10, 10, 5, 0, 0], [0, 0, 1, 1, 1]), ("least", [0, 0, 5, 10, 10], [0, 0, 1, 1, 1])],
)
def test_the_guard_acts_as_late_and_as_little_as_it_can(actions, expected, acts):
    steps = play(begun(as_written(river([1] * 5, [reservoir(start=50, final=25)])), 1)[0], actions)
    assert [step.flows_m3s[0, 0] for step in steps] == pytest.approx(expected)
    assert [step.guard_acted[0] for step in steps] == acts


@pytest.mark.parametrize("scenario", ["treska", "reversible"])
def test_the_money_of_guarded_episodes_is_the_simulator_s(scenario):
    episodes, weeks = begun(scenario, 2)
    steps = play(episodes, "random")
    for row in range(2):
        week = with_week(hydrogym.load(scenario), weeks, row)
        schedule = dict(zip(river_of(week).columns, np.array([step.flows_m3s[row] for step in steps]).T, strict=True))
        assert hydrogym.simulate(week, schedule).objective == pytest.approx(sum(step.money[row] for step in steps))


@pytest.mark.parametrize(("forecast", "blind_until"), [(None, 77), ("day-ahead", 85)])
def test_neither_policy_nor_guard_sees_beyond_what_is_known(forecast, blind_until, tmp_path):
    """From step 100 the future differs. That is in sight from step 77, or on day-ahead from 13:00 the day before."""
    scenario = hydrogym.load("treska")
    prices = river_of(scenario).price[None].copy()
    inflows = np.array([each.inflow_m3s for each in river_of(scenario).reservoirs])
    prices[:, 100:] *= 5
    inflows[:, 100:] *= 0.2
    other = as_built(with_series(document_of(scenario), prices, inflows))
    folder = untrained("treska", tmp_path)
    first, second = (hydrogym.plan(each, folder, forecast=forecast).schedule.to_numpy() for each in (scenario, other))
    assert np.array_equal(first[:blind_until], second[:blind_until])
    assert not np.array_equal(first[blind_until:100], second[blind_until:100])


@pytest.mark.parametrize("scenario", ["head-sensitive", "lagged", "reversible", "utility"])
def test_shaping_adds_the_same_to_every_way_of_acting(scenario):
    added = []
    episodes, weeks = begun(scenario, 3, guard=False)
    for actions in ACTIONS:
        episodes.begin(weeks, range(3))
        shaping = Shaping(episodes.simulator, 24)
        rng = np.random.default_rng(0)
        shape = (3, episodes.simulator.river.first_spillway)
        shaping.begin(episodes.batch.episodes.weeks, episodes.batch.states)
        added.append(0)
        for step in range(episodes.steps_left):
            money = episodes.step(ACTIONS[actions](rng, shape, step)).money
            added[-1] += shaping(money, episodes.batch.states) - money
    assert np.abs(added[0]).min() > 1000
    assert np.array(added[1:]) == pytest.approx(np.array([added[0]] * (len(ACTIONS) - 1)), rel=1e-9)


def test_shaping_charges_a_step_for_the_water_that_it_uses():
    value = 30 / HOUR  # 30 a MWh
    episodes, _ = begun(as_written(river([50, 20, 40], [reservoir(start=50, water_value_per_hm3=value)])), 2)
    shaping = Shaping(episodes.simulator, 24)
    shaping.begin(episodes.batch.episodes.weeks, episodes.batch.states)
    gains = []
    for _ in range(2):
        running, standing = shaping(episodes.step(np.array([[1.0], [-1.0]])).money, episodes.batch.states)
        gains.append(running - standing)
    assert gains == pytest.approx([10 * (50 - 30), 10 * (20 - 30)])


def test_shaping_counts_a_drawdown_as_supply():
    """There is water for three and a half hours, so the last of it earns the lowest price."""
    episodes, _ = begun(as_written(river([50, 20, 40, 30], [reservoir(start=55, final=20)])), 2)
    shaping = Shaping(episodes.simulator, 24)
    shaping.begin(episodes.batch.episodes.weeks, episodes.batch.states)
    running, half = shaping(episodes.step(np.array([[1.0], [0.125]])).money, episodes.batch.states)
    assert running - half == pytest.approx(5 * (50 - 20))


def shaped_water_value(scenario):
    """Per MWh: the price, less what the shaped reward gains by running in the first step."""
    episodes, _ = begun(as_written(scenario), 2, guard=False)
    shaping = Shaping(episodes.simulator, 24)
    shaping.begin(episodes.batch.episodes.weeks, episodes.batch.states)
    running, standing = shaping(episodes.step(np.array([[1.0], [-1.0]])).money, episodes.batch.states)
    return river_of(scenario).price[0] - (running - standing) / 10


@pytest.mark.parametrize(
    ("stated", "least", "most", "expected"),
    [
        (0, 40, None, 40),  # an hour and a half of water reaches the second price
        (25, 40, None, 40),
        (45, 40, None, 45),  # it is worth keeping more than the least
        (45, None, 30, 30),  # two and a half hours must go
        (25, None, 30, 25),
        (35, 20, 40, 35),
        (10, 20, 40, 20),
        (45, 20, 40, 40),
    ],
)
def test_shaping_keeps_a_stated_value_unless_a_final_limit_binds(stated, least, most, expected):
    finals = {"min_final_volume_hm3": least and least * HOUR, "max_final_volume_hm3": most and most * HOUR}
    scenario = river([50, 20, 40, 30], [reservoir(start=55, water_value_per_hm3=stated / HOUR, **finals)])
    assert shaped_water_value(scenario) == pytest.approx(expected)


@pytest.mark.parametrize(("rate", "expected"), [(15, 15), (100, 40)])
def test_a_soft_final_volume_makes_water_worth_no_more_than_its_rate(rate, expected):
    scenario = river([50, 20, 40, 30], [reservoir(start=55, final=40)])
    soft = scenario.replace(penalty={"soft": ["final_volume"], "final_volume_per_hm3": rate / HOUR})
    assert shaped_water_value(soft) == pytest.approx(expected)


def test_shaping_values_water_by_the_cut_that_binds():
    cuts = [{"value": 0, "per_hm3": {"A": 45 / HOUR}}, {"value": 400, "per_hm3": {"A": 35 / HOUR}}]  # equal at 40
    scenarios = [river([50, 20, 40], [reservoir(start=start)]).replace(cuts=cuts) for start in (30, 55)]
    assert [shaped_water_value(scenario) for scenario in scenarios] == pytest.approx([45, 35])


def test_a_soft_breach_is_a_cost_and_no_broken_rule():
    soft, hard = (play(begun(FEATURED["soft release"](on), 1, guard=False)[0], "least")[0] for on in (True, False))
    assert (soft.broke_rule[0], hard.broke_rule[0]) == (False, True)
    assert soft.money[0] == pytest.approx(-3 * 6 * 12)


def test_price_features_rank_the_present_price():
    names = ["time_left", *(f"price+{lead}" for lead in range(8))]
    observations = np.array([[1, 3, 1, 2, 4, 5, 6, 7, 8]], np.float32)
    ranked, plain = (Features(names, names, 8, on) for on in (True, False))
    # Cheaper less dearer steps, among the first 2, 2, 4 and 8.
    assert ranked(observations, np.ones(1), 8, 8)[0, 3:7].tolist() == [1 / 2, 1 / 2, (2 - 1) / 4, (2 - 5) / 8]
    assert plain.count == 3 + 8


def test_a_policy_without_its_guard_is_not_steered(tmp_path):
    scenario = river([1] * 5, [reservoir(start=50, final=25)], [plant()])
    folder = untrained(scenario, tmp_path)
    guarded = hydrogym.plan(scenario, folder)
    free = hydrogym.plan(scenario, folder, guard=False)
    assert sum(flows(guarded)) == pytest.approx(25) and 0 < guarded.details["guard_share"] <= 1
    assert not free.feasible and "guard_share" not in free.details
