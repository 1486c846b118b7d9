"""What planners and the environment may see, and that they see no more."""

import json

import gymnasium
import numpy as np
import pandas as pd
import pytest
from support.tiny import flows, plant, reservoir, river

from hydrogym import CascadeEnv, Forecast, InputError, Planner, Policy, load, plan
from hydrogym.forecasting.forecast import as_forecast
from hydrogym.forecasting.view import ForecastView
from hydrogym.model.fingerprint import fingerprint
from hydrogym.model.horizon import frozen, history_weeks
from hydrogym.model.scenario import river_of

RNG = np.random.default_rng(0)
PRICES, INFLOWS = RNG.uniform(10, 90, 120), RNG.uniform(2, 8, 120)


def five_days(changed_from=120):
    later = np.arange(120) >= changed_from
    reservoirs = [reservoir(start=50, final=50, inflow_m3s=np.where(later, INFLOWS / 2, INFLOWS))]
    return river(np.where(later, 400 - 3 * PRICES, PRICES).tolist(), reservoirs)


class AboveTheOutlook(Policy):
    def act(self, observation, env):
        first = env.observation_names.index("price+0")
        return env.to_action([10 * (observation[first] > observation[first : first + 24].mean())])


@pytest.mark.parametrize(("day", "hours"), [("2024-05-06", 24), ("2024-03-31", 23), ("2024-10-27", 25)])
def test_the_next_local_day_is_known_from_its_publication(day, hours):
    scenario = river([1] * 80, [reservoir()])
    scenario = scenario.replace(time=scenario.time.replace(start=day, timezone="Europe/Oslo"))
    known = ForecastView(scenario, as_forecast("day-ahead")).known_until
    published = hours - 11
    assert known[[0, published - 1, published, hours]].tolist() == [hours, hours, hours + 24, hours + 24]
    assert ForecastView(scenario, as_forecast("day-ahead:published_hour=24")).known_until[hours - 1] == hours


def test_a_steady_weekly_pattern_is_estimated_exactly():
    week = np.tile(np.arange(24.0), 7) + np.repeat([50, 50, 50, 50, 50, 30, 20], 24)
    scenario = river(np.tile(week, 3).tolist(), [reservoir(inflow_m3s=4)])
    seen = ForecastView(scenario, as_forecast("day-ahead")).weeks(13 * 24)
    assert seen.prices[0, 0] == pytest.approx(np.tile(week, 3)) and seen.inflows_m3s == pytest.approx(4)


def test_estimates_of_real_prices_beat_repeating_the_last_day(shared):
    scenario = river([1], [reservoir()])
    scenario = scenario.replace(
        time=scenario.time.replace(start="2023-01-01T00:00+01:00", steps=8760),
        market={"price": {"file": shared / "data" / "price_DK1_2021-2024_energinet.csv"}},
    )
    truth = river_of(scenario).price
    view = ForecastView(scenario, as_forecast("day-ahead"))
    days = range(24 * 30, 8600, 24)
    ours = np.mean([abs(view.weeks(at, at + 96).prices[0, 0, at + 24 :] - truth[at + 24 : at + 96]) for at in days])
    naive = np.mean([abs(np.tile(truth[at : at + 24], 3) - truth[at + 24 : at + 96]) for at in days])
    assert ours < 0.9 * naive


def test_noise_is_seeded_and_grows_with_the_lead():
    scenario, noisy = river([100] * 121, [reservoir(inflow_m3s=4)]), as_forecast("noisy:price_error=0.1")
    seen = [ForecastView(scenario, noisy, seed).weeks(0) for seed in range(400)]
    errors = np.array([weeks.prices[0, 0] - 100 for weeks in seen])
    assert not errors[:, :24].any()
    assert errors[:, [47, 119]].std(axis=0) == pytest.approx([10, 20], rel=0.12)
    assert np.mean([weeks.inflows_m3s[0, 0, 119] for weeks in seen]) == pytest.approx(4, rel=0.04)
    assert (ForecastView(scenario, noisy, 3).weeks(0).prices == seen[3].prices).all()


@pytest.mark.parametrize(
    ("planner", "options", "same_steps"),
    [
        ("lp", {}, 72),
        ("threshold", {}, 72),
        ("mpc", {"inner": "lp"}, 61),
        ("mpc", {"inner": "lp", "at_hour": 0}, 72),
        ("mpc", {"inner": "lp", "scenarios": 3, "horizon_hours": 48}, 61),
        (AboveTheOutlook(), {}, 61),
    ],
)
def test_no_decision_depends_on_what_is_not_yet_known(planner, options, same_steps):
    """The fourth day changes. It is published in step 61, and those who plan at midnight learn of it in step 72."""
    first, changed = (plan(five_days(at), planner, forecast="day-ahead", **options) for at in (120, 72))
    assert first.schedule[:same_steps].equals(changed.schedule[:same_steps])
    assert first.forecast == "day-ahead" and first.upper_bound is None
    knowing = [plan(five_days(at), planner, forecast="perfect", **options).schedule[:same_steps] for at in (120, 72)]
    assert not knowing[0].equals(knowing[1])


def test_the_environment_shows_the_forecast_and_pays_the_truth():
    def run(scenario, forecast):
        env = CascadeEnv(scenario, forecast=forecast, lookahead=30)
        steps = [env.reset()[0], *(env.step([0.1]) for _ in range(120))]
        return np.array([steps[0], *(step[0] for step in steps[1:])]), [step[1] for step in steps[1:]]

    (seen, rewards), (changed, _) = run(five_days(), "day-ahead"), run(five_days(72), "day-ahead")
    assert (seen[:61] == changed[:61]).all() and (seen[61] != changed[61]).any()
    assert rewards == run(five_days(), "perfect")[1]
    prices = seen[:, -60:-30]
    assert prices[40, :30] / prices[40, 0] == pytest.approx(PRICES[40:70] / PRICES[40], rel=1e-5)
    assert prices[24, 24:] / prices[24, 0] != pytest.approx(PRICES[48:54] / PRICES[24], rel=0.01)
    assert not prices[100, 20:].any()


@pytest.mark.parametrize("forecast", ["day-ahead", "noisy"])
def test_a_batch_sees_what_single_environments_see(forecast):
    keys = {"scenario": five_days(), "forecast": forecast, "random_weeks": True}
    batch, single = (
        gymnasium.make_vec("hydrogym/Cascade-v0", 3, mode, **keys) for mode in ("vector_entry_point", "sync")
    )
    np.testing.assert_allclose(batch.reset(seed=5)[0], single.reset(seed=5)[0], atol=1e-6)
    for action in np.random.default_rng(1).uniform(-1, 1, (130, 3, 1)).astype(np.float32):
        np.testing.assert_allclose(batch.step(action)[0], single.step(action)[0], atol=1e-6)


def test_a_users_forecast_is_planned_on_and_the_truth_is_scored(run_command, tmp_path):
    (tmp_path / "f.csv").write_text("time,guess\n2024-01-01 00:00,90\n2024-01-01 01:00,5\n2024-01-01 02:00,6\n")
    scenario = river([10, 50, 20], [reservoir()])
    for planner in ("auto", "mpc"):
        result = plan(scenario, planner, forecast=tmp_path / "f.csv")
        assert (flows(result), result.objective) == (pytest.approx([10, 0, 0]), pytest.approx(100))
        assert (result.forecast, result.upper_bound) == ("file of prices", None)
    env = CascadeEnv(scenario, forecast={"kind": "file", "price": [90, 5, 6]}, lookahead=2)
    assert env.reset()[0][-2:] == pytest.approx(np.array([90, 5]) * 3 / 101)
    status, out, _ = run_command("plan", "lagged", "--planner", "lp", "--forecast", "noisy:seed=2", "--json")
    assert (status, json.loads(out)["forecast"]) == (0, "noisy:seed=2")


def test_a_policy_cannot_choose_its_forecast():
    peeking = type("Peeking", (AboveTheOutlook,), {"env_options": {"forecast": "perfect"}, "__module__": __name__})
    with pytest.raises(InputError, match="env_options has 'forecast'"):
        plan(river([1], [reservoir()]), peeking())


def test_a_policy_is_scored_like_a_plan():
    scenario = river([10, 50, 20, 60], [reservoir(start=100)])
    result = plan(scenario, AboveTheOutlook())
    assert result.planner == "AboveTheOutlook" and flows(result) == pytest.approx([10] * 4)  # the outlook ends in zeros


@pytest.mark.parametrize(
    ("forecast", "message"),
    [
        ("dayahead", "Did you mean 'day-ahead'"),
        ("noisy:price_eror=1", "Did you mean 'price_error'"),
        ("noisy:0.3", "cannot be read"),
        ("perfect:seed=2", "no use for `seed`"),
        ("file", "has no file"),
        ("absent.csv", "absent.csv: cannot read"),
        ({"kind": "file", "inflows": {"B": 3}}, "no reservoir 'B'"),
        (3, "Give a kind"),
    ],
)
def test_a_bad_forecast_is_explained(forecast, message):
    with pytest.raises(InputError, match=message):
        plan(river([1], [reservoir()]), forecast=forecast)


def test_a_frozen_scenario_and_forecast_need_no_file(tmp_path):
    hours = pd.date_range("2024-05-06", periods=168, freq="h", tz="CET")
    pd.Series(np.arange(168.0), hours).to_csv(tmp_path / "p.csv")
    scenario = load("treska", prices=tmp_path / "p.csv")
    copy, forecast, mark = frozen(scenario), as_forecast(tmp_path / "p.csv").frozen(scenario), fingerprint(scenario)
    pd.Series(np.arange(168.0) + 1e-9, hours).to_csv(tmp_path / "p.csv")
    assert fingerprint(load("treska", prices=tmp_path / "p.csv")) != mark
    (tmp_path / "p.csv").unlink()
    assert fingerprint(copy) == mark
    assert plan(copy, forecast=Forecast.from_dict(forecast.model_dump())).objective == plan(scenario).objective


def test_weeks_are_cut_from_history_on_the_scenarios_weekday():
    hours = pd.date_range("2024-03-13 05:00", "2024-04-10", freq="h", tz="Europe/Lisbon")
    prices = pd.Series(np.arange(len(hours), dtype=float), hours)
    weeks = [river_of(week) for week in history_weeks("head-sensitive", None, prices=prices)]
    assert [f"{week.timeline.start:%a %d %H}" for week in weeks] == ["Mon 18 00", "Mon 25 00", "Mon 01 00"]
    assert weeks[2].price.tolist() == prices["2024-04-01":"2024-04-07"].tolist()
    assert river_of(history_weeks("head-sensitive", 1, prices=prices, start="2024-03-20")[0]).timeline.start.day == 20
    with pytest.raises(InputError, match="room for 3 horizons"):
        history_weeks("head-sensitive", 4, prices=prices)
    with pytest.raises(InputError, match="no prices or inflows with time stamps"):
        history_weeks(river([1], [reservoir()], [plant()]), 1)


def test_a_rolling_forecast_knows_the_same_span_from_every_step():
    forecast = as_forecast("rolling:known_hours=30")
    first, second = (ForecastView(five_days(changed_from), forecast) for changed_from in (120, 70))
    assert first.known_until[[0, 40, 100]].tolist() == [30, 70, 120]
    assert first.weeks(40).prices[0, 0, :70].tolist() == PRICES[:70].tolist()
    assert np.array_equal(first.weeks(40).prices, second.weeks(40).prices)
    assert not np.array_equal(first.weeks(41).prices, second.weeks(41).prices)


def test_a_planner_s_own_forecast_option_is_not_taken_for_the_run_s():
    class Told(Planner):
        forecast: str = "dry"

        def plan(self, task):
            return {"A.flow_m3s": 1 if self.forecast == "wet" else 0}

    scenario = river([1, 2], [reservoir()])
    assert flows(plan(scenario, Told(), forecast="wet")) == [1, 1]
    result = plan(scenario, Told(), forecast=Forecast(kind="day-ahead"))
    assert (flows(result), result.forecast) == ([0, 0], "day-ahead")
