"""The game under operating rules and markets: counts of units, previews, hints, the review and saved games."""

import json

import pytest
from support.featured import FEATURED, STIFF, TWINS
from support.tiny import HOUR, UNIT, plant, reservoir, river

import hydrogym
from hydrogym import Game, InputError
from hydrogym.playing import advice
from hydrogym.playing.session import GameSession
from hydrogym.playing.view import fixed_view, view

BENT = {"count": 2, "max_flow_m3s": 10, "power_mw": {"of": "flow_m3s", "at": [0, 5, 10], "values": [0, 4, 10]}}
"""One of them gives 10 MW from 10 m³/s, and two give 8."""


@pytest.fixture(autouse=True)
def unhurried_hints(monkeypatch):
    """So that what a hint says does not depend on how busy the machine is."""
    monkeypatch.setattr(advice, "_HINT_LIMIT_S", 30.0)
    monkeypatch.setattr(advice, "_VALUING_LIMIT_S", 30.0)


def lake(worth=None, **keys):
    """`worth` is that of the water for a MWh."""
    value = {} if worth is None else {"water_value_per_hm3": worth / HOUR}
    return reservoir(start=500, most=1000, **value, **keys)


def with_reserve(**keys):
    """One unit at 5 m³/s leaves no room. The reserve needs both, although one would do for the flow."""
    return Game(river([10] * 3, [lake(50, min_release_m3s=5)], [plant(unit=TWINS)], reserve_up_mw=3), **keys)


def play(game, *flows_m3s):
    for flow_m3s in flows_m3s:
        game.set("A", flow_m3s)
        game.step()


def test_a_hint_sets_the_units_that_hold_the_reserve():
    game = with_reserve()
    game.set("A", 5)
    assert "less than its upward reserve" in game.preview().broken_rules[0]
    hint = game.hint()
    assert hint.running == {"A.unit1.running": 2} and " on 2 units: " in str(hint)
    game.take(hint)
    assert game.preview().standing == ["Room up is 5 MW: 3 must be held."]
    game.step(3)
    assert hydrogym.simulate(game.scenario, game.schedule).feasible


def test_counts_are_undone_saved_and_freed_by_a_flow_that_they_cannot_take(tmp_path):
    game = with_reserve(autosave=tmp_path / "game.json")
    play(game, 5)
    game.set_units("a", 2)
    play(game, 4.5)
    assert Game.resume(tmp_path / "game.json", autosave=False).units == {"A.unit1.running": 2}
    play(game, 3)
    assert game.table["A.unit1.running"].tolist() == [1, 2, 1] and game.units == {"A.unit1.running": None}
    game.undo(2)
    assert game.units == {"A.unit1.running": 2}
    game.restart()
    assert game.units == {"A.unit1.running": None}


def test_a_count_that_cannot_take_the_flow_is_explained():
    game = with_reserve()
    game.set("A", 9)
    game.set_units("A.unit1", 1)
    assert game.preview().corrections == ["A takes 5 m³/s, not 9: the units that are set to run cannot take that flow."]


@pytest.mark.parametrize(
    ("name", "count", "message"),
    [("A", 3, "from 0 to 2"), ("A", 1.5, "from 0 to 2"), ("A", True, "from 0 to 2"), ("B", 1, "Choose from 'A.unit1'")],
)
def test_a_bad_count_is_refused(name, count, message):
    with pytest.raises(InputError, match=message):
        with_reserve().set_units(name, count)


@pytest.mark.parametrize(("count", "flow_m3s"), [(1, 5 + 4 / 1.2), (2, 10)])
def test_a_power_is_met_with_the_units_that_are_set(count, flow_m3s):
    game = Game(river([10] * 2, [lake()], [plant(unit=BENT)], min_power_mw=8))
    game.set("A", mw=8)
    game.set_units("A", count)
    game.step(2)
    assert game.table["A.flow_m3s"].tolist() == pytest.approx([flow_m3s] * 2)


def test_a_power_is_met_with_the_units_that_must_keep_running():
    game = Game(river([10] * 2, [lake()], [plant(unit=BENT | {"min_up_minutes": 120})]))
    play(game, 20)
    game.set("A", mw=8)
    found = game.preview()
    assert found.flows["A.flow_m3s"].flow_m3s == pytest.approx(10) and not found.corrections
    assert found.standing == ["A.unit1: 2 units must keep running, the last until Mon 02:00."]


def test_a_variable_pump_takes_any_flow_and_a_pump_alone_cannot_generate():
    unit = {"pump": {"min_flow_m3s": 0, "flow_m3s": 8, "power_mw": 12}}
    game = Game(river([10, 90], [lake(60)], [plant(unit=unit)]))
    with pytest.raises(InputError, match=r"A only pumps, so it cannot be set to 3\. Give -3"):
        game.set("A", 3)
    game.set("A", mw=-3)
    assert game.preview().flows["A.flow_m3s"].flow_m3s == pytest.approx(-2)
    game.step()
    assert str(game.hint()) == "Keep A off: pumping costs 90 EUR/MWh, above the 40 that the lifted water will be worth."


def test_what_is_left_of_today_survives_undo_and_a_saved_game(tmp_path):
    stored = lake(min_daily_release_hm3=100 * HOUR, max_daily_release_hm3=150 * HOUR)
    scenario = river([10] * 8, [stored], [plant(max_daily_flow_range_m3s=4)], minutes=360)
    game = Game(scenario, autosave=tmp_path / "game.json")
    play(game, 6, 1, 9)
    game.undo(2)
    game.set("A", 4)
    game = Game.resume(tmp_path / "game.json")
    assert game.preview().standing == [
        "A has released 0.216 hm³ today with this step. "
        "That leaves 0.144 to 0.324 hm³, or 3.33 to 7.5 m³/s until the day's end.",
        "A's flow spans 2 m³/s today, of 4 allowed. That leaves 2 to 8 m³/s until the day's end.",
    ]
    game.set("A", 1)
    assert game.preview().broken_rules == [
        "A swings 1 m³/s more than its maximum daily flow range on 2024-01-01. That is charged at the day's end."
    ]


def test_the_preview_has_the_load_the_price_the_ramp_and_the_money():
    market = {"min_power_mw": 4, "max_power_mw": 4, "price_slope_per_mw": 0.5, "reserve_up_price": 2}
    game = Game(river([10] * 2, [lake()], [plant(max_ramp_mw_per_hour=1)], **market))
    play(game, 4)
    found = game.preview()
    assert found.standing == [
        "Net output is 4 MW; the load is 4 MW.",
        "This output moves the price from 10 to 8 EUR/MWh.",
        "Room up is 6 MW: 6 sold at 2.",
        "A's ramp allows 3 to 5 MW.",
    ]
    assert {term: amount for term, amount in found.money.items() if amount} == pytest.approx(
        {"sales": 40, "price_impact": 8, "reserve_sales": 12}
    )
    assert found.earnings == pytest.approx(44)


def test_a_river_with_no_feature_has_none_of_this():
    game = Game(river([10], [lake()], [plant(unit=TWINS, past_flow_m3s=0, max_ramp_m3s_per_hour=1)]))
    found = game.preview()
    assert list(found.money) == ["sales", "pumping_cost", "start_cost", "end_value", "penalty"]
    assert (found.standing, game.units) == ([], {})


def test_a_soft_breach_is_a_cost_and_no_failure():
    scenario = river([10, 90], [lake(50, min_release_m3s=3)])
    game = Game(scenario.replace(penalty={"soft": ["min_release"], "min_release_per_hm3": 20 / HOUR}))
    found = game.preview()
    assert found.broken_rules == [] and found.priced_breaches[0].endswith("The rule is soft, and that costs 60 EUR.")
    hint = game.hint()
    assert hint.warning is None and str(hint).endswith("this plan pays 60 EUR for soft rules.")
    game.step(2)
    shown = view(game, None, game.review())
    assert shown["broken_rules"] == [] and shown["soft_penalty"] == pytest.approx(120)
    assert [row["feasible"] for row in shown["review"]["rows"]] == [True] * 3
    assert [loss["step"] for loss in shown["review"]["losses"]] == [1]


@pytest.mark.parametrize(
    ("price", "stored", "unit", "market", "words"),
    [
        (10, {}, UNIT, {"min_power_mw": 3}, "but a rule holds it up (net output at least 3 MW)."),
        (
            90,
            {},
            UNIT,
            {"reserve_up_mw": 3},
            "holds it back (the running units can raise their output by at least 3 MW).",
        ),
        (90, {"max_daily_release_hm3": 4 * HOUR}, UNIT, {}, "holds it back (release at most 0.0144 hm³ a day)."),
        (40, {}, STIFF, {"reserve_up_price": 30}, "but its running units earn reserve sales."),
        (
            90,
            {},
            UNIT,
            {"price_slope_per_mw": 1},
            "the marginal price, 70 EUR/MWh, is above the 50 that its water is worth if kept.",
        ),
    ],
)
def test_a_hint_names_what_overrules_the_price(price, stored, unit, market, words):
    assert str(Game(river([price], [lake(50, **stored)], [plant(unit=unit)], **market)).hint()).endswith(words)


def test_a_hint_names_the_run_time_that_holds_a_unit():
    game = Game(river([10, 10], [lake(50)], [plant(unit=STIFF | {"min_up_minutes": 120})]))
    play(game, 5)
    assert str(game.hint()).endswith("holds it up (once started, a unit runs for at least 120 minutes).")


@pytest.mark.parametrize("name", FEATURED)
def test_the_page_can_be_told_of_every_feature(name):
    game = Game(FEATURED[name]())
    game.set("A", 5)
    game.step(3)
    json.dumps([fixed_view(game), view(game, None, None)], allow_nan=False)


def test_a_planner_that_refuses_the_river_is_neither_taken_nor_offered():
    with pytest.raises(InputError, match=r"planner 'lp': it cannot plan for reserve obligations.* Use auto"):
        with_reserve(planner="lp")
    offered = GameSession(with_reserve()).planners
    assert "milp" in offered and "lp" not in offered


def test_a_saved_game_holds_the_cuts_of_a_file_and_may_name_none(tmp_path):
    cuts = tmp_path / "cuts.csv"
    cuts.write_text("value,A\n0,10000\n")
    file = tmp_path / "game.json"
    Game(river([10], [lake()]).replace(cuts=[{"file": cuts}])).save(file)
    content = json.loads(file.read_text())
    content["scenario"]["cut"] = [{"file": str(cuts)}]
    (tmp_path / "edited.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=r"cut names the file .*cuts\.csv, and a saved game holds only numbers"):
        Game.resume(tmp_path / "edited.json")

    cuts.unlink()
    game = Game.resume(file)
    play(game, 5)
    assert game.score == pytest.approx(50 - 5 * HOUR * 10_000)
