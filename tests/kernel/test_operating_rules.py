"""The operating rules and markets, each worked by hand."""

import json

import numpy as np
import pytest
from support.tiny import HOUR, UNIT, plant, reservoir, river

import hydrogym
from hydrogym.errors import InputError, ScenarioWarning

METRE_A_UNIT = {"of": "volume_hm3", "coefficients": [0, 1 / HOUR]}
"""The level in m is the volume in m³/s for an hour."""
STIFF = {**UNIT, "min_flow_m3s": 4}
PAIR = {"count": 2, "min_flow_m3s": 2, "max_flow_m3s": 10, "mw_per_m3s": 1}


def replay(scenario, flows_m3s, state=None, **columns):
    more = {name.replace("_", "."): values for name, values in columns.items()}
    return hydrogym.simulate(scenario, {"A.flow_m3s": flows_m3s, **more}, state=state)


def breaches(scenario, flows_m3s, **keys):
    return {violation.step: violation.amount for violation in replay(scenario, flows_m3s, **keys).violations}


def quarter_days(steps, start_hour=0, plant_keys=None, **reservoir_keys):
    lake = reservoir(start=900, most=2000, **reservoir_keys)
    scenario = river([1] * steps, [lake], [plant(**plant_keys or {})], minutes=360)
    return scenario.replace(time=scenario.time.replace(start=f"2024-01-01T{start_hour:02}:00:00+00:00"))


def hours(steps, unit=UNIT, plant_keys=None, **market):
    return river([1] * steps, [reservoir(start=900, most=2000)], [plant(unit=unit, **plant_keys or {})], **market)


def test_a_daily_release_counts_the_spill_too():
    scenario = quarter_days(8, min_daily_release_hm3=[60 * HOUR, 30 * HOUR], max_daily_release_hm3=66 * HOUR)
    result = hydrogym.simulate(scenario, {"A.flow_m3s": [2] * 8, "A.spill_m3s": [0, 0, 0, 1, 4, 0, 0, 0]})
    found = [(each.step, each.rule, each.amount / HOUR) for each in result.violations]
    assert found == [(3, "min_daily_release", pytest.approx(6)), (7, "max_daily_release", pytest.approx(6))]


def test_a_part_of_a_day_keeps_the_maximum_and_drops_the_minimum():
    scenario = quarter_days(8, start_hour=12, min_daily_release_hm3=6 * HOUR, max_daily_release_hm3=60 * HOUR)
    assert breaches(scenario, [0] * 8) == pytest.approx({5: 6 * HOUR})
    assert breaches(scenario, [6, 6, 1, 0, 0, 0, 7, 7]) == pytest.approx({1: 12 * HOUR, 7: 24 * HOUR})


def test_a_daily_flow_range_leaves_out_past_flows_and_the_day_before():
    scenario = quarter_days(10, plant_keys={"past_flow_m3s": 0, "max_daily_flow_range_m3s": [2, 0, 3]})
    assert breaches(scenario, [8, 10, 9, 8, 1, 1, 1, 1, 7, 4]) == {}
    assert breaches(scenario, [5, 8, 6, 7, 2, 2, 2.5, 2, 9, 1]) == pytest.approx({3: 1, 7: 0.5, 9: 5})


def test_a_daily_level_range_includes_the_opening_level():
    scenario = quarter_days(8, level_m=METRE_A_UNIT, inflow_m3s=5, max_daily_level_range_m=20)
    # The levels are 900, then 924, 918, 912, 912, and then 888, 894, 900, 912.
    assert breaches(scenario, [1, 6, 6, 5, 9, 4, 4, 3]) == pytest.approx({3: 4, 7: 4})


@pytest.mark.parametrize("form", ["volume_hm3", "level_m"])
def test_a_one_sided_final_volume_allows_the_other_side(form):
    scale = HOUR if form == "volume_hm3" else 1
    limits = {f"min_final_{form}": 40 * scale, f"max_final_{form}": 45 * scale}
    level = {"of": "volume_hm3", "at": [0, 100 * HOUR], "values": [0, 100]}
    scenario = river([1, 1], [reservoir(start=50, level_m=level, **limits)])
    assert replay(scenario, [3, 4]).feasible
    assert replay(scenario, [6, 6]).violations[0][1:4] == ("min_final_volume", "A", pytest.approx(2 * HOUR))
    assert replay(scenario, [1, 1]).violations[0][1:4] == ("max_final_volume", "A", pytest.approx(3 * HOUR))


def test_a_drawn_week_moves_both_final_limits_with_the_start():
    scenario = river([1, 1], [reservoir(start=50, min_final_volume_hm3=40 * HOUR, max_final_volume_hm3=45 * HOUR)])
    drawn = scenario.draw(3)
    assert drawn.reservoirs[0].initial_volume_hm3 != 50 * HOUR
    env = hydrogym.CascadeEnv(scenario)
    for flow_m3s, amount in ((6, 2), (1, 3)):
        assert breaches(drawn, [flow_m3s] * 2) == pytest.approx({1: amount * HOUR})
        env.reset(options={"week": 3})
        infos = [env.step(env.to_action([flow_m3s]))[-1] for _ in range(2)]
        assert infos[-1]["violations"][0].amount == pytest.approx(amount * HOUR, rel=1e-5)


@pytest.mark.parametrize(
    ("surface", "area_km2"),
    [
        ({"level_m": {"of": "volume_hm3", "at": [0, 2, 10], "values": [0, 2, 4]}}, 4),
        ({"level_m": {"of": "volume_hm3", "coefficients": [0, 1, -0.04]}}, 1 / (1 - 0.08 * 6)),
        ({"area_km2": {"of": "level_m", "coefficients": [1, 2]}, "min_level_m": 0, "max_level_m": 3}, 5),
    ],
)
def test_evaporation_is_the_rate_times_the_area_at_the_start(surface, area_km2):
    most = {} if "max_level_m" in surface else {"max_volume_hm3": 10}
    lake = {"name": "A", "initial_volume_hm3": 6, "evaporation_mm_per_day": 8, **most, **surface}
    result = replay(river([1], [lake], minutes=720), [10])
    evaporated_hm3 = 6 - 10 * 12 * HOUR - result.table["A.volume_hm3"].iloc[0]
    assert evaporated_hm3 == pytest.approx(0.004 * area_km2, rel=1e-5)


def test_evaporation_stops_at_the_minimum_and_leaves_the_withdrawal_its_water():
    level = {"of": "volume_hm3", "coefficients": [0, 1]}
    lake = reservoir(start=3, level_m=level, evaporation_mm_per_day=864, withdrawal_m3s=[2, 0])  # 10 m³/s
    result = replay(river([1, 1], [lake]), [5, 5])
    assert result.feasible and result.table["A.volume_hm3"].tolist() == [0, 0] and result.energy_mwh == 0


def test_rain_on_an_empty_reservoir_serves_its_withdrawal():
    level = {"of": "volume_hm3", "coefficients": [0, 1]}
    lake = reservoir(start=0, level_m=level, evaporation_mm_per_day=-864, withdrawal_m3s=2)
    result = replay(river([1], [lake]), [3])
    assert result.feasible and result.table["A.volume_hm3"].iloc[0] == pytest.approx(5 * HOUR)


def test_a_power_ramp_holds_through_starts_and_leaves_the_first_step_free():
    scenario = hours(5, UNIT | {"mw_per_m3s": 2}, {"max_ramp_mw_per_hour": 8, "past_flow_m3s": 0})
    assert breaches(scenario, [10, 10, 4, 0, 5]) == pytest.approx({2: 4, 4: 2})


def test_a_start_or_stop_at_the_least_flow_breaks_no_ramp():
    keys = {"max_ramp_m3s_per_hour": 1, "past_flow_m3s": 4, "ramp_exempts_starts": True}
    scenario = hours(6, STIFF | {"pump": {"flow_m3s": 7, "power_mw": 9}}, keys)
    assert breaches(scenario, [0, 4, 5, 4, 0, -7]) == {}
    assert breaches(scenario, [0, 6, 0, -7, 4, 6]) == pytest.approx({1: 2, 2: 2, 4: 10, 5: 1})


def test_a_load_is_missed_on_either_side():
    result = replay(hours(3, min_power_mw=5, max_power_mw=5), [5, 3, 6])
    assert [each[:2] + each[3:4] for each in result.violations] == [(1, "min_power", 2), (2, "max_power", 1)]


def test_a_price_slope_costs_the_square_of_the_net_output_also_when_pumping():
    unit = UNIT | {"pump": {"flow_m3s": 5, "power_mw": 6}}
    result = replay(hours(2, unit, price_slope_per_mw=[0.1, 0.5], minutes=30), [8, -5])
    assert result.price_impact == pytest.approx((0.1 * 64 + 0.5 * 36) / 2)
    assert result.objective == result.profit == pytest.approx((8 - 6) / 2 - result.price_impact)


def test_stops_are_counted_from_the_past_flow_and_the_end_is_none():
    scenario = hours(4, PAIR | {"stop_cost": 7}, {"past_flow_m3s": 20})
    assert replay(scenario, [10, 0, 20, 20]).stop_cost == 14


def test_an_up_time_is_counted_in_whole_steps_and_the_end_may_cut_it_short():
    scenario = hours(7, STIFF | {"min_up_minutes": 150})
    assert breaches(scenario, [5, 5, 5, 0, 0, 0, 5]) == {}
    assert breaches(scenario, [5, 0, 0, 0, 5, 5, 0]) == {1: 1, 2: 1, 6: 1}


def test_a_down_time_counts_a_stop_at_the_first_step():
    scenario = hours(5, PAIR | {"min_down_minutes": 180}, {"past_flow_m3s": 20})
    assert breaches(scenario, [10, 10, 10, 20, 20]) == {}
    assert breaches(scenario, [0, 10, 20, 20, 20]) == {1: 1, 2: 2}


def test_a_plant_keeps_its_run_times_where_the_flow_lets_it_and_no_count_is_fixed():
    scenario = hours(4, PAIR | {"min_up_minutes": 180})
    assert replay(scenario, [20, 6, 6, 6]).table["A.unit1.running"].tolist() == [2, 2, 2, 1]
    assert breaches(scenario, [20, 6, 3, 6]) == {2: 1}
    assert breaches(scenario, [20, 6, 6, 6], A_unit1_running=[2, 1, 2, 1]) == {1: 1, 2: 1}


def test_a_unit_with_no_least_flow_spins_to_keep_its_up_time():
    result = replay(hours(4, UNIT | {"min_up_minutes": 180}), [5, 0, 0, 0])
    assert result.feasible and result.table["A.unit1.running"].tolist() == [1, 1, 1, 0]


def test_it_spins_also_where_a_request_to_pump_comes_to_nothing():
    assert replay(hours(3, UNIT | {"min_up_minutes": 180, "pump": {"flow_m3s": 5, "power_mw": 6}}), [5, -1, 0]).feasible


def test_every_start_within_an_up_time_counts():
    assert breaches(hours(4, STIFF | {"min_up_minutes": 240}), [5, 0, 5, 0]) == {1: 1, 2: 1, 3: 2}


def test_an_outage_ends_only_the_runs_that_it_must():
    unit = PAIR | {"min_up_minutes": 240, "available": [2, 1, 1, 2], "stop_cost": 3}
    result = replay(hours(4, unit), [20, 10, 10, 10])
    assert result.feasible and result.stop_cost == 3
    assert breaches(hours(4, unit), [10, 0, 0, 0]) == {1: 1, 2: 1, 3: 1}


def test_a_variable_pump_takes_power_in_proportion_to_its_flow():
    unit = UNIT | {"pump": {"flow_m3s": 8, "min_flow_m3s": 4, "power_mw": 12}}
    table = replay(hours(5, unit), [-8, -5, -3, -1, -9]).table
    assert table["A.flow_m3s"].tolist() == [-8, -5, -4, 0, -8]
    assert table["A.power_mw"].tolist() == pytest.approx([-12, -7.5, -6, 0, -12])


def test_of_two_variable_pumps_the_thriftier_is_loaded_first():
    pumps = [{"pump": {"flow_m3s": 8, "min_flow_m3s": 4, "power_mw": power_mw}} for power_mw in (16, 8)]
    scenario = river([1] * 3, [reservoir()], [{"name": "A", "from": "A", "unit": pumps}])
    table = replay(scenario, [-7, -13, 5]).table
    assert table["A.power_mw"].tolist() == pytest.approx([-7, -8 - 2 * 5, 0])
    assert table["A.flow_m3s"].tolist() == [-7, -13, 0]


def test_only_generating_units_give_room():
    unit = PAIR | {"max_power_mw": 9, "pump": {"flow_m3s": 5, "power_mw": 6}}
    scenario = hours(4, unit, reserve_up_mw=4, reserve_down_mw=5)
    found = replay(scenario, [8, 8, 0, -5], A_unit1_running=[1, 2, 0, 1]).violations
    expected = [(0, "reserve_up", 3), (1, "reserve_down", 1)]
    expected += [(step, name, amount) for step in (2, 3) for name, amount in (("reserve_up", 4), ("reserve_down", 5))]
    assert [(each.step, each.rule, round(each.amount, 6)) for each in found] == expected


def test_room_beyond_the_obligation_is_sold_up_to_the_cap():
    market = {"reserve_up_mw": 2, "reserve_up_price": 10, "max_reserve_up_sale_mw": 5, "reserve_down_price": 1}
    result = replay(hours(3, PAIR, minutes=30, **market), [2, 5, 9])
    assert result.reserve_sales == pytest.approx((10 * (5 + 3 + 0) + 1 * (0 + 3 + 7)) / 2)
    assert result.profit == pytest.approx(16 / 2 + result.reserve_sales)


def test_a_soft_breach_costs_its_rate_is_reported_and_leaves_the_plan_feasible():
    scenario = river([1, 1], [reservoir(start=50, min_release_m3s=3, max_release_m3s=8)])
    rates = {"min_release_per_hm3": 7 / HOUR, "max_release_per_hm3": 100 / HOUR}
    scenario = scenario.replace(penalty={"soft": ["min_release"], **rates})
    soft = replay(scenario, [1, 5])
    assert (soft.feasible, soft.reason, len(soft.violations)) == (True, None, 1)
    assert (soft.penalty, soft.soft_penalty, soft.objective) == pytest.approx((14, 14, 6 - 14))
    both = replay(scenario, [1, 9])
    assert (both.penalty, both.soft_penalty) == pytest.approx((114, 14))
    assert not both.feasible and "minimum release" not in both.reason


def two_lakes_with(cuts):
    reservoirs = [reservoir(start=50, water_value_per_hm3=1 / HOUR), reservoir("B", 10)]
    return river([0, 0], reservoirs, [plant(to="B", lag_minutes=60), plant("B")]).replace(cuts=cuts)


CUTS = [{"value": 0, "per_hm3": {"A": 3 / HOUR, "B": 1 / HOUR}}, {"value": 100, "per_hm3": {"A": 1 / HOUR}}]


def end_value(scenario):
    return hydrogym.simulate(scenario, {"A.flow_m3s": [10, 6], "B.flow_m3s": 0}).end_value


def test_the_least_cut_values_the_stocks_with_the_water_on_its_way():
    # F is min(160, 150) at the start, and min(3 × 34 + 26, 134) at the end. A's own water value loses 16.
    assert end_value(two_lakes_with(CUTS)) == pytest.approx(128 - 150 - 16)


def test_cuts_may_come_from_a_file(tmp_path):
    path = tmp_path / "cuts.csv"
    path.write_text(f"Cut;Value;A;B\nwet;0;{3 / HOUR};{1 / HOUR}\n".replace(".", ","))
    assert end_value(two_lakes_with([{"file": path}, CUTS[1]])) == pytest.approx(128 - 150 - 16)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("value,A,C\n1,2,3\n", "cuts.csv: 'C' is no reservoir"),
        ("A,B\n1,2\n", "Give one named 'value'"),
        ("cut,value\n1,2\n", "one with each reservoir's name"),
        ("value,A\n1,2\n3,\n", "line 3: .* in column 'A' is no number"),
        ("value,A\n1,2,3\n", "line 2 has 3 cells"),
        ("value,A,A\n1,2,3\n", "'A' stands twice"),
        ("value,A\n", "no rows of data"),
    ],
)
def test_a_bad_file_of_cuts_is_explained(tmp_path, text, message):
    (tmp_path / "cuts.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        two_lakes_with([{"file": tmp_path / "cuts.csv"}])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hours(2, min_power_mw=[1, 6], max_power_mw=5), "in step 2, min_power_mw is 6 and max_power_mw is 5"),
        (lambda: hours(2, price_slope_per_mw=-1), "price_slope_per_mw: it is -1"),
        (lambda: hours(2, max_reserve_up_sale_mw=1), "no reserve_up_price"),
        (lambda: hours(2).replace(penalty={"soft": ["max_spil"]}), "Did you mean 'max_spill'"),
        (lambda: hours(2).replace(penalty={"soft": ["max_spill"]}), "Add max_spill_per_hm3"),
        (lambda: hours(2, {"pump": {"flow_m3s": 1, "power_mw": 1}, "stop_cost": 5}), "it only pumps, and stop_cost"),
        (lambda: hours(2, UNIT | {"pump": {"flow_m3s": 1, "min_flow_m3s": 2, "power_mw": 1}}), "min_flow_m3s is 2"),
        (lambda: hours(2, {"mw_per_m3s": 1}), "max_flow_m3s: this key is required"),
        (lambda: hours(2, UNIT | {"min_up_minutes": 1e9}), "min_up_minutes is 1e.09, which is 16,666,667 steps"),
        (lambda: quarter_days(8, evaporation_mm_per_day=3), "needs the reservoir's area"),
        (lambda: quarter_days(8, final=5, min_final_volume_hm3=0), "Keep one kind"),
        (lambda: quarter_days(8, max_daily_release_hm3=[1, 2, 3]), "has 3 values, and 2 local days"),
        (lambda: two_lakes_with([{"value": 1, "per_hm3": {"a": 1}}]), "cut 1: per_hm3: 'a' is no reservoir"),
    ],
)
def test_a_bad_key_is_explained(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_soft_rule_that_the_river_lacks_is_warned_of():
    with pytest.warns(ScenarioWarning, match="no such rule"):
        hours(2).replace(penalty={"soft": ["max_spill"], "max_spill_per_hm3": 1})


def remembering_river():
    unit = STIFF | {"min_up_minutes": 1080, "min_down_minutes": 1080}
    keys = {"max_ramp_m3s_per_hour": 0.5, "ramp_exempts_starts": True, "max_ramp_mw_per_hour": 0.5}
    keys |= {"unit": unit, "max_daily_flow_range_m3s": 3}
    lake = {"level_m": METRE_A_UNIT, "max_daily_level_range_m": 50, "min_daily_release_hm3": 0.3}
    return quarter_days(12, plant_keys=keys, **lake)


@pytest.mark.parametrize("seed", range(5))
def test_a_stored_state_goes_on_as_the_whole_run_does(seed):
    scenario = remembering_river()
    simulator = hydrogym.Simulator(scenario)
    flows_m3s = np.random.default_rng(seed).choice([0, 0, 4, 9], (12, 1)) * [1, 0]
    whole = simulator.run(flows_m3s)
    for step in range(1, 12):
        stored = json.dumps(simulator.states.decode(simulator.run(flows_m3s[:step]).end).model_dump())
        start = simulator.start_vector(hydrogym.State.from_dict(json.loads(stored)))
        assert simulator.run(flows_m3s[step:], start).breaches == pytest.approx(whole.breaches[step:])


def test_a_state_from_before_a_rule_was_added_opens_with_a_warning():
    plain = hydrogym.Simulator(quarter_days(12, plant_keys={"unit": STIFF}, level_m=METRE_A_UNIT))
    state = plain.states.decode(plain.run([[5, 0]] * 4).end)
    with pytest.warns(ScenarioWarning, match="does not hold 'A.release_today'"):
        result = replay(remembering_river(), [5, 5, 4, 4] * 2, state=state)
    assert [each.rule for each in result.violations] == ["max_daily_level_range"] * 2
