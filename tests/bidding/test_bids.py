import csv
import itertools

import numpy as np
import pandas as pd
import pytest
from support.tiny import HOUR, PUMPING, plant, reservoir, river

from hydrogym import InputError, Planner, bids
from hydrogym.bidding.monotone import never_falling


def worth(per_mwh, name="A"):
    """A reservoir too large to empty or fill, whose water is worth this much at 1 MW for each m³/s."""
    return reservoir(name, start=2000, most=4000, water_value_per_hm3=per_mwh / HOUR)


def steps_at(made, price):
    """Whether each period bids 0 below the price and 10 MW above it, with points on both sides."""
    above = made.curves["price"] > price
    both_sides = (above.groupby("time").nunique() == 2).all()
    return both_sides and made.curves["power_mw"].tolist() == (10.0 * above).tolist()


def test_a_constant_water_value_gives_a_step_at_its_price():
    made = bids(river([20, 35, 50, 65], [worth(41.3)]))
    assert steps_at(made, 41.3) and len(made.plans) == 12
    assert (made.moved["points"], made.notes, made.feasible, made.reason) == (0, [], True, None)


def test_later_days_give_the_water_its_value():
    """Tomorrow at 40 could use all the water, so it is worth 40 whatever today's prices are."""
    scenario = river([30, 50, 40, 40, 40], [reservoir(start=300, final=0, most=400)], minutes=720)
    made = bids(scenario, scales=[0.5, 0.79, 0.81, 1.3, 1.4, 3])
    assert steps_at(made, 40) and len(made.table) == 2
    assert made.plans["scale 3"].table["price"].tolist() == [90, 150, 40, 40, 40]


def test_pumping_is_bid_as_negative_power():
    """6 MW lift water for 5 MW, so pumping pays below 5/6 of the water's value."""
    made = bids(river([60], [worth(60)], [plant(unit=PUMPING)]), shifts=[-70, -11, -9, 1, -1])
    curve = dict(made.curves.to_numpy())
    assert [curve[price] for price in (-10, 49, 51, 59, 61)] == [-6, -6, 0, 0, 10]


def test_a_day_with_fixed_water_is_bid_on_the_shape_of_its_prices():
    scenario = river([40, 42, 44, 46], [reservoir(start=30, final=10)], minutes=60)
    made = bids(scenario, "lp", seed=1)
    assert "Rules fix every reservoir's volume" in made.notes[0]
    assert [each["net_mwh"] for each in made.summary()["plans"]] == pytest.approx([20] * 21 + [0])
    assert made.table.filter(regex="draw.*price").mean().tolist() == pytest.approx([43] * 20)
    assert made.table["forecast.bid_mw"].tolist() == [0, 0, 10, 10]
    for _, curve in made.curves.groupby("time"):
        assert curve["power_mw"].is_monotonic_increasing and set(curve["power_mw"]) == {0, 10}
    moves_mw = np.abs(made.table.filter(like=".bid_mw").to_numpy() - made.table.filter(like=".planned_mw").to_numpy())
    count = np.count_nonzero(moves_mw)
    assert made.moved == {"points": count, "of_points": 88, "most_mw": 10, "share": pytest.approx(count / 42)}
    first, same, other = (bids(scenario, "lp", draws=2, seed=seed).curves for seed in (1, 1, 2))
    assert first.equals(same) and not first.equals(other)


def test_nothing_is_offered_below_a_price_of_zero():
    curve = bids(river([20, 90], [worth(1)])).curves.iloc[-12:]
    assert np.interp([-1, 90], curve["price"], curve["power_mw"]).tolist() == [0, 10]


def test_worthless_water_is_pointed_out():
    assert "water left in A is worth nothing" in bids(river([20], [reservoir()]), shifts=[5]).notes[0]


def test_plants_at_other_prices_have_their_own_bids():
    plants = [plant(), plant("B", price=[25, 35]), plant("C", price=70)]
    scenario = river([20, 30], [worth(26), worth(33, "B"), worth(1, "C")], plants)
    market, area = (bids(scenario, plant=name, shifts=[-10, 10]) for name in (None, "B"))
    assert (market.plants, area.plants) == (["A"], ["B"])
    assert steps_at(market, 26) and steps_at(area, 33) and "another price: B, C." in market.notes[0]
    moved = market.plans["shift +10"].table[["price", "B.price", "C.price"]]
    assert moved.to_numpy().T.tolist() == [[30, 40], [35, 45], [70, 70]]


def test_the_hours_before_the_delivery_day_do_not_follow_its_prices():
    """At the forecast, the evening before takes half of the water. A high price cannot have it back."""
    scenario = river([90, 50, 40], [reservoir(start=240, most=240)], minutes=720)
    scenario = scenario.replace(time=scenario.time.replace(start="2024-01-01T12:00Z"))
    made = bids(scenario, shifts=[100])
    assert str(made.day) == "2024-01-02" and made.table["shift +100.planned_mw"].tolist() == [10, 0]
    assert bids(scenario, day="2024-01-01", shifts=[-60]).curves["power_mw"].tolist() == [0, 10]


def test_a_day_of_25_hours_has_25_curves():
    scenario = river([30.0] * 30, [worth(33)])
    time = scenario.time.replace(start="2024-10-27T00:00", timezone="Europe/Oslo")
    made = bids(scenario.replace(time=time), "lp", shifts=[5])
    assert len(made.summary()["curves"]) == 25 and steps_at(made, 33)


def test_the_user_s_own_scenarios_keep_their_names_as_text(tmp_path):
    rows = ["time,=low,$\\x$", "2023-12-31T23:00Z,0,0", "2024-01-01T00:00Z,10,50", "2024-01-01T01:00Z,20,60"]
    (tmp_path / "own.csv").write_text("\n".join(rows))
    scenario = river([1, 1], [worth(33)])
    made = bids(scenario, price_scenarios=tmp_path / "own.csv")
    assert made.curves["price"].tolist() == [10, 50, 20, 60] and steps_at(made, 33)
    made.save(tmp_path)
    assert next(csv.reader((tmp_path / "plans.csv").read_text().splitlines()))[:2] == ["time", "'=low.price"]
    table = pd.read_csv(tmp_path / "own.csv", index_col="time", parse_dates=True)
    for own in (table, {"a": [10, 20], "b": np.array([50, 60])}):
        assert bids(scenario, price_scenarios=own).curves.equals(made.curves)


class Fussy(Planner):
    """Runs at 5 m³/s, but at 1 if the price is 50, and is stopped by Ctrl-C if it is 60."""

    def plan(self, task):
        task.offer({"A.flow_m3s": 1 if task.river.price[0] == 50 else 5})
        if task.river.price[0] == 60:
            raise KeyboardInterrupt


def test_infeasible_and_interrupted_plans_are_left_out():
    seen = []
    scenario = river([30], [{**worth(1), "min_release_m3s": 2}])
    made = bids(scenario, Fussy(), shifts=[10, 20, 30, 40], on_progress=lambda *counts: seen.append(counts))
    assert made.curves.to_numpy().tolist() == [[30, 5], [40, 5]] and seen == [(1, 5), (2, 5), (3, 5)]
    assert made.feasible and made.interrupted
    assert "shift +20" in made.notes[0] and "2 of the price scenarios not planned" in made.notes[1]


def test_the_time_limit_is_shared_between_the_plans():
    limits_s = []

    class Notes(Planner):
        def plan(self, task):
            limits_s.append(task.time_limit_s)
            return {"A.flow_m3s": 0}

    bids(river([30], [reservoir()]), Notes(), shifts=[1, 2], time_limit_s=6000)
    assert limits_s == pytest.approx([2000, 3000, 6000], rel=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"price_scenarios": {"a": [1, 2, 3]}}, "price scenario 'a': the series has 3 values"),
        ({"price_scenarios": {}}, "no price scenarios"),
        ({"price_scenarios": [1, 2]}, "are a list"),
        ({"shifts": 5}, "shifts: got 5"),
        ({"shift": [5]}, "unknown key 'shift'"),
        ({"planner": Fussy}, "an instance"),
        ({"seed": -1}, "the seed is -1"),
    ],
)
def test_a_bad_request_is_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        bids(river([1, 2], [reservoir()]), **arguments)


@pytest.mark.parametrize("seed", range(30))
def test_the_curve_is_the_nearest_that_never_falls(seed):
    rng = np.random.default_rng(seed)
    prices, planned_mw = rng.integers(0, 5, 5), rng.choice([-2.0, 0, 1, 4], 5)
    kept = 0 if seed % 2 else None
    curves = np.array(list(itertools.product(range(-2, 5), repeat=5)))
    falls = (prices[:, None] <= prices) & (curves[:, :, None] > curves[:, None, :])
    allowed = curves[~falls.any(axis=(1, 2)) & ((kept is None) | (curves[:, 0] == planned_mw[0]))]
    bid_mw = never_falling(prices, planned_mw, kept)
    assert (allowed == bid_mw).all(axis=1).any() and set(bid_mw) <= set(planned_mw)
    assert np.abs(bid_mw - planned_mw).sum() == np.abs(allowed - planned_mw).sum(axis=1).min()


def test_a_time_limit_too_short_for_any_plan_is_an_error_and_no_curve_of_zeros():
    with pytest.raises(InputError, match="too short to find one"):
        bids("four-units", time_limit_s=1e-6)


def test_plans_that_use_up_their_time_are_named():
    class Slow(Planner):
        def plan(self, task):
            while task.seconds_left > 0:
                task.offer({"Plant.flow_m3s": 0.82 / 0.0036})

    notes = bids("single-plant", Slow(), shifts=[5], time_limit_s=0.1).notes
    assert "cut these plans short, so they may be poor: forecast, shift +5." in notes[-1]


@pytest.mark.parametrize(
    ("market", "message"),
    [
        ({"price_slope_per_mw": [0, 0.5]}, r"a price slope \(`price_slope_per_mw`, up to 0.5 on 2024-01-01\)"),
        ({"min_power_mw": [3, 4], "max_power_mw": [3, 4]}, "`max_power_mw` and `min_power_mw` are equal .* fixed load"),
    ],
)
def test_a_day_on_which_a_curve_has_no_meaning_is_refused(market, message):
    with pytest.raises(InputError, match=message):
        bids(river([20, 30], [worth(25)], **market))


def test_a_slope_and_a_load_on_a_later_day_are_no_obstacle():
    later = {"price_slope_per_mw": [0, 1], "min_power_mw": [0, 3], "max_power_mw": [10, 3]}
    assert steps_at(bids(river([20, 30], [worth(25)], minutes=1440, **later), shifts=[10]), 25)


def test_a_least_output_and_a_reserve_bound_the_curve():
    """Below the water's value the unit makes the least output. Above it, it leaves room for the reserve."""
    unit = {"min_flow_m3s": 2, "max_flow_m3s": 10, "mw_per_m3s": 1}
    made = bids(river([20], [worth(25)], [plant(unit=unit)], min_power_mw=3, reserve_up_mw=1), shifts=[10])
    assert made.curves.to_numpy().tolist() == [[20, 3], [30, 9]]
    assert "least output" in made.notes[0] and "energy only" in made.notes[1]


def test_cuts_give_the_water_its_value():
    cuts = [{"value": 0, "per_hm3": {"A": 25 / HOUR}}]
    made = bids(river([20], [worth(0)]).replace(cuts=cuts), shifts=[10])
    assert steps_at(made, 25) and made.notes == []


def test_a_daily_volume_fixes_the_water_and_a_soft_final_volume_does_not():
    daily = {"min_daily_release_hm3": 120 * HOUR, "max_daily_release_hm3": 120 * HOUR}
    assert "Rules fix" in bids(river([20, 30], [worth(25) | daily], minutes=720), shifts=[5]).notes[0]
    penalty = {"soft": ["final_volume"], "final_volume_per_hm3": 25 / HOUR}
    made = bids(river([20], [reservoir(start=50, final=50)]).replace(penalty=penalty), shifts=[10])
    assert steps_at(made, 25) and made.notes == []


def test_a_soft_breach_before_the_day_leaves_the_bids_fit():
    """The lead-up misses a soft minimum. Its plan also breaks a hard rule, but only on the day that is planned anew."""

    class Idle(Planner):
        def plan(self, task):
            return {"A.flow_m3s": 0 if task.first_step == 0 else 5}

    scenario = river([20, 30], [worth(25) | {"min_release_m3s": 1}], minutes=1440, min_power_mw=[0, 1])
    scenario = scenario.replace(penalty={"soft": ["min_release"], "min_release_per_hm3": 1})
    assert bids(scenario, Idle(), day="2024-01-02", shifts=[5]).feasible
