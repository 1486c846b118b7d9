"""The game in Python: moves, previews, hints, the review and saved games."""

import json

import numpy as np
import pytest
from support.rivers import random_river
from support.tiny import HOUR, PUMPING, RULES, UNIT, plant, reservoir, river

import hydrogym
from hydrogym import Game, InputError
from hydrogym.playing.game import controls_in
from hydrogym.playing.view import fixed_view, view

PRICES = [20, 60, 10, 70, 30, 50]


def small(**keys):
    """There is water for two and a half hours: the best plan runs at 70 and 60, and half at 50."""
    return Game(river(PRICES, [reservoir(start=45, final=20)]), **keys)


def test_moves_add_up_by_hand():
    game = small()
    game.set("A", 10)
    game.step(2)
    assert (game.now, game.score) == (2, 800)
    game.undo()
    game.set("a", 2.5)
    game.step()
    assert game.score == 350 and game.schedule["A.flow_m3s"].tolist() == [10, 2.5]
    assert game.table["A.volume_hm3"].tolist() == pytest.approx([35 * HOUR, 32.5 * HOUR])
    game.step(99)
    assert game.is_over and game.now == 6


def test_undone_moves_stay_until_another_is_made():
    game = small()
    for flow in (1, 2, 3):
        game.set("A", flow)
        game.step()
    game.restart()
    assert (game.now, game.score, game.settings["A.flow_m3s"]) == (0, 0, (0, "m3s"))
    game.go_to(3)
    assert game.score == 20 + 120 + 30
    game.go_to(1)
    assert game.settings["A.flow_m3s"] == (2, "m3s")
    game.step()
    with pytest.raises(InputError, match="step 3 has not been reached"):
        game.go_to(3)


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_a_day_ends_by_the_local_clock(day, hours):
    scenario = river([1] * 30, [reservoir()])
    game = Game(scenario.replace(time=scenario.time.replace(start=day, timezone="Europe/Oslo")))
    game.step(3)
    game.finish_day()
    assert game.now == hours
    game.finish_day()
    assert game.is_over


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda game: game.set("B", 1), "no plant, gate or spillway 'B'"),
        (lambda game: game.set("A", float("nan")), "cannot be set to nan. Give a number from 0 to 10"),
        (lambda game: game.set("A", 10**400), "cannot be set to 1000"),
        (lambda game: game.set("A", "3"), "cannot be set to '3'"),
        (lambda game: game.set("A", True), "cannot be set to True"),
        (lambda game: game.set("A", -1), "has no pump"),
        (lambda game: game.set("A", 1, mw=1), "needs one value"),
        (lambda game: game.set("A spill", mw=1), "cannot be set in MW"),
        (lambda game: game.step(0), "number of steps is 0"),
        (lambda game: game.step(1.5), "number of steps is 1.5"),
        (lambda game: game.go_to(-1), "step is -1"),
        (lambda game: game.autopilot(2, "nobody"), "no planner 'nobody'"),
        (lambda game: game.autopilot(2, "ppo-treska"), "another river"),
        (lambda game: game.review(), "5 steps are left"),
    ],
)
def test_a_bad_value_gets_a_message_and_changes_nothing(act, message, tmp_path):
    game = small(autosave=tmp_path / "game.json")
    game.set("A", 4)
    game.step()
    before = game.state, game.settings, (tmp_path / "game.json").read_text()
    with pytest.raises(InputError, match=message):
        act(game)
    assert (game.state, game.settings, (tmp_path / "game.json").read_text()) == before


def test_a_move_that_cannot_be_saved_is_not_made(tmp_path):
    game = small(autosave=tmp_path / "game.json")
    (tmp_path / "game.json").unlink()
    (tmp_path / "game.json").mkdir()
    with pytest.raises(InputError, match="cannot write it"):
        game.step()
    assert game.now == 0


def test_two_games_do_not_save_over_each_other(tmp_path):
    first = small(autosave=tmp_path / "game.json")
    Game.resume(tmp_path / "game.json").step(3)
    with pytest.raises(InputError, match="another game has saved in it"):
        first.step()
    assert (first.now, Game.resume(tmp_path / "game.json").now) == (0, 3)


def test_a_preview_says_what_is_corrected_and_broken():
    game = Game(river(PRICES, [reservoir(start=4, min_release_m3s=6)]))
    game.set("A", 9)
    found = game.preview()
    assert found.corrections == ["A takes 4 m³/s, not 9: there is not enough water."]
    assert found.broken_rules[0].startswith("A releases 2 m³/s less than its minimum release")
    assert (found.power_mw, found.money["sales"], found.lakes["A"].fill) == pytest.approx((4, 80, 0))
    assert found.earnings == pytest.approx(80 - found.money["penalty"]) and game.now == 0


@pytest.mark.parametrize(
    ("scenario", "powers_mw"),
    [("treska", {"Sv Petka": 14, "Matka": 6.5}), ("four-units", {"Plant": 200}), ("lagged", {"I": 300, "II": 100})],
)
def test_a_power_is_held_as_the_head_moves(scenario, powers_mw):
    game = Game(scenario)
    for name, power_mw in powers_mw.items():
        game.set(name, mw=power_mw)
    game.step(4)
    game.undo(3)
    game.step(3)
    for name, power_mw in powers_mw.items():
        assert game.table[f"{name}.power_mw"].tolist() == pytest.approx([power_mw] * 4, abs=1e-3)
        assert game.table[f"{name}.flow_m3s"].nunique() == 4


@pytest.mark.parametrize(("asked", "flow"), [(1, 0), (3, 4), (7, 7), (15, 15), (99, 20), (-7, -5), (-11, -10)])
def test_a_power_out_of_reach_becomes_the_nearest(asked, flow):
    game = Game(river(PRICES, [reservoir(start=50)], [plant(unit={**PUMPING, "min_flow_m3s": 4, "count": 2})]))
    game.set("A", mw=asked)
    found = game.preview()
    assert found.flows["A.flow_m3s"].flow_m3s == pytest.approx(flow)
    assert len(found.corrections) == (asked != flow)


@pytest.mark.filterwarnings("ignore::hydrogym.ScenarioWarning")
@pytest.mark.parametrize("seed", range(12))
def test_any_play_previews_saves_and_exports_to_its_score(seed, tmp_path):
    scenario, rng = hydrogym.Scenario.from_dict(random_river(seed)), np.random.default_rng(seed)
    game = Game(scenario, autosave=tmp_path / "game.json")
    json.dumps(fixed_view(game), allow_nan=False)
    while not game.is_over:
        for control in controls_in(game):
            value = rng.uniform(control.least_m3s, control.most_m3s) * (rng.random() < 0.7)
            game.set(control.column, **{"mw" if control.is_plant and rng.random() < 0.2 else "flow_m3s": value})
        json.dumps(view(game, None, None), allow_nan=False)
        expected = game.score + game.preview().earnings
        game.step()
        assert game.score == pytest.approx(expected, rel=1e-9, abs=1e-6)
        if not game.is_over:
            game.step(int(rng.integers(1, 9)))
        if rng.random() < 0.3:
            game.undo()
            game = Game.resume(tmp_path / "game.json")
    game.export(tmp_path / "schedule.csv")
    assert hydrogym.simulate(scenario, tmp_path / "schedule.csv").objective == game.score


@pytest.mark.parametrize("planner", ["nlnp", "lp"])
def test_a_hint_weighs_the_price_against_the_water_s_value(planner):
    game = small(planner=planner)
    assert str(game.hint()) == "Keep A off: the price, 20 EUR/MWh, is below the 50 that its water is worth if kept."
    game.step()
    hint = game.hint()
    assert (
        str(hint) == "Run A at 10 m³/s (10 MW): the price, 60 EUR/MWh, is above the 50 that its water is worth if kept."
    )
    game.take(hint)
    game.step()
    assert game.score == pytest.approx(600)
    with pytest.raises(InputError, match="the hint is for step 1"):
        game.take(hint)


def test_a_hint_counts_what_the_water_earns_below_and_what_pumping_costs():
    reservoirs = [reservoir(start=50, water_value_per_hm3=70 / HOUR), reservoir("B", 50, water_value_per_hm3=10 / HOUR)]
    advice = Game(river([30, 30], reservoirs, [plant(unit=PUMPING, to="B")])).hint().advice["A.flow_m3s"]
    assert advice[:3] == pytest.approx((-5, 30, (70 - 10) * 5 / 6), rel=1e-3)
    assert advice.reason.startswith("Pump 5 m³/s (6 MW) at A: pumping costs 30 EUR/MWh, below the 50 ")


def test_a_hint_names_the_rule_that_overrules_the_price_or_cannot_be_met():
    game = Game(river(PRICES, [reservoir(start=45, final=20, min_release_m3s=1)]))
    assert str(game.hint()).endswith("but A must release at least 1 m³/s.")
    game.set("A", 10)
    game.step(3)
    assert "A ends" in game.hint().warning


def test_a_hint_has_its_reasons_after_a_rule_is_lost():
    reservoirs = [reservoir(start=0, final=50), reservoir("B", start=45, final=20)]
    hint = Game(river(PRICES, reservoirs, [plant(), plant("B")])).hint()
    assert "A ends" in hint.warning and hint.advice["B.flow_m3s"].break_even == pytest.approx(50, rel=1e-3)


def test_words_for_a_plant_that_is_closed_or_has_no_storage():
    game = Game(
        river(PRICES, [reservoir(), reservoir("B", 0, most=0, inflow_m3s=3)], [plant(may_generate=0), plant("B")])
    )
    game.set("B", 3)
    for keys in ({"flow_m3s": 5}, {"mw": 5}):
        game.set("A", **keys)
        assert [line.partition(": ")[2] for line in game.preview().corrections] == ["it may not generate in this step."]
    assert str(game.hint()).endswith("B has no storage, so it takes what arrives.")


@pytest.mark.parametrize("rule", RULES)
def test_the_autopilot_finishes_within_the_rules(rule):
    game = Game(RULES[rule]())
    game.autopilot(5)
    assert game.now == 5 and len(game.hint().advice) >= 1
    game.autopilot()
    assert hydrogym.simulate(game.scenario, game.schedule).feasible


def test_a_trained_policy_can_hint_and_fly():
    game = Game("treska", planner="ppo-treska")
    expected = hydrogym.plan("treska", "ppo-treska")
    assert game.hint().advice["Matka.flow_m3s"].flow_m3s == pytest.approx(expected.schedule["Matka.flow_m3s"].iloc[0])
    game.autopilot()
    assert game.score == pytest.approx(expected.objective)


@pytest.mark.parametrize("planner", ["lp", "mpc"])
def test_a_forecast_hides_the_future_from_the_page_the_hint_and_the_autopilot(planner):
    """The two rivers differ from the fourth day, which is published at 13:00 on the third."""
    rng, games, views = np.random.default_rng(0), [], []
    prices, inflows = rng.uniform(10, 90, 120), rng.uniform(2, 8, 120)
    for factor in (1, 4):
        later = np.where(np.arange(120) < 72, 1, factor)
        reservoirs = [reservoir(start=50, final=50, inflow_m3s=inflows * later, min_release_m3s=1)]
        games.append(game := Game(river(prices * later, reservoirs), forecast="day-ahead", planner=planner))
        game.autopilot(60)
        game.set("A", 0)  # whose penalty would tell of the prices
        views.append([fixed_view(game), view(game, game.hint("lp"), None), game.outlook.to_dict()])
    assert views[0] == views[1] and games[0].outlook["known"].sum() == 12
    for game in games:
        game.step()
    assert not games[0].outlook.equals(games[1].outlook)


def test_the_review_finds_where_the_money_went():
    game = small()
    for flow in [10, 10, 0, 0, 0, 5]:  # the hour at 20 in place of the one at 70
        game.set("A", flow)
        game.step()
    review = game.review()
    assert [result.objective for result in review.results.values()] == pytest.approx([1050, 1000, 1550])
    assert review.gain_share == pytest.approx(50 / 550)
    assert [loss.step for loss in review.losses] == [0, 3]
    assert [loss.amount for loss in review.losses] == pytest.approx([10 * (50 - 20), 10 * (70 - 50)], rel=1e-3)
    assert review.losses[0].reason == "At 20 EUR/MWh, A took 10 m³/s; the best plan has 0."
    game.restart()
    game.step(6)
    assert "A's final volume" in game.review().losses[0].reason


def test_the_review_quotes_a_plant_s_own_price():
    game = Game(river([1] * 6, [reservoir(start=45, final=20)], [plant(price=PRICES)]))
    game.set("A", 10)
    game.step()
    game.autopilot()
    assert game.review().losses[0].reason.startswith("At 20 EUR/MWh, A took 10")


def test_a_saved_game_needs_no_other_file(tmp_path):
    prices = tmp_path / "prices.csv"
    prices.write_text("time,price\n" + "".join(f"2024-01-01T0{h}:00+00:00,{p}\n" for h, p in enumerate(PRICES)))
    game = Game(small().scenario.replace(market={"price": {"file": prices}}), forecast=prices)
    game.set("A", mw=3)
    game.step(3)
    game.undo()
    game.set("A", mw=4)
    game.save(tmp_path / "game.json")
    prices.unlink()
    resumed = Game.resume(tmp_path / "game.json")
    assert (resumed.state, resumed.settings, resumed.forecast) == (game.state, game.settings, game.forecast)
    resumed.go_to(3)
    assert Game.resume(tmp_path / "game.json").score == pytest.approx(3 * 90)


def test_a_saved_game_keeps_its_week_and_fixed_counts(tmp_path):
    class TwoUnits(hydrogym.Planner):
        def plan(self, task):
            return {"A.flow_m3s": 6, "A.unit1.running": 2}

    scenario = river(PRICES, [reservoir(start=90)], [plant(unit={**UNIT, "count": 2, "start_cost": 7})]).draw(3)
    game = Game(scenario, planner=TwoUnits(), autosave=tmp_path / "game.json")
    game.autopilot(2)
    resumed = Game.resume(tmp_path / "game.json")
    assert resumed.state == game.state and (resumed.state.week, resumed.state.running) == (3, {"A.unit1": 2})


def test_saving_and_exporting_replace_only_their_like(tmp_path):
    game, other = small(), tmp_path / "river.toml"
    other.write_text("format = 1")
    for write, name in ((game.save, "game.json"), (game.export, "schedule.csv")):
        write(tmp_path / name)
        write(tmp_path / name)
        with pytest.raises(InputError, match="holds something else"):
            write(other)
    hydrogym.plan(game.scenario).save(tmp_path)
    with pytest.raises(InputError, match="holds something else"):
        game.export(tmp_path / "results.csv")
    with pytest.raises(InputError, match="it exists already"):
        small(autosave=tmp_path / "game.json")
    assert other.read_text() == "format = 1"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda it: it.update(format=3), "`format` is 3"),
        (lambda it: it.update(step=4), "it is at step 4 of 6, and its moves have 2 steps"),
        (lambda it: it["moves"]["A.flow_m3s"].pop(), "its moves have 1 and 2 steps"),
        (lambda it: it["moves"].pop("A.spill_m3s"), "moves: 'A.spill_m3s' is missing"),
        (lambda it: it["moves"].update({"A.unit1.running": [1, 5]}), "holds 5, which is no count"),
        (lambda it: it["moves"].update({"A.flow_m3s": [1, None]}), "value 2: got None"),
        (lambda it: it["settings"]["A.spill_m3s"].update(unit="mw"), "cannot be set in MW"),
        (lambda it: it["scenario"]["market"].update(price={"file": "p.csv"}), "price names the file p.csv"),
        (lambda it: it["forecast"].update(kind="file", price={"file": "p.csv"}), "price names the file p.csv"),
        (lambda it: it["scenario"].pop("time"), "time: this key is required"),
    ],
)
def test_a_damaged_game_is_refused_and_left_as_it_is(change, message, tmp_path):
    game, file = small(), tmp_path / "game.json"
    game.step(2)
    game.save(file)
    change(content := json.loads(file.read_text()))
    file.write_text(json.dumps(content))
    with pytest.raises(InputError, match=f"game.json: .*{message}"):
        Game.resume(file)
    assert json.loads(file.read_text()) == content


def test_a_game_that_an_editor_has_laid_out_anew_goes_on(tmp_path):
    small(autosave=(file := tmp_path / "game.json")).step()
    file.write_text(json.dumps(json.loads(file.read_text()), indent=2, sort_keys=True), encoding="utf-16")
    Game.resume(file).step()
    assert Game.resume(file).now == 2
