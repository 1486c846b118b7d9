"""The linear programme and the two baselines, against answers worked by hand or by brute force."""

import itertools

import numpy as np
import pytest
from support.tiny import HOUR, PUMPING, UNIT, flows, plant, reservoir, river

from hydrogym.planning.plan import plan
from hydrogym.simulation.simulator import Simulator


@pytest.mark.parametrize(("case", "best"), [("larson", 401.3), ("skellefte", 21_608_351.05)])
def test_lp_reaches_the_published_optimum(case, best, shared):
    result = plan(shared / "cases" / f"{case}.toml", "lp")
    assert result.feasible and result.objective == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_lp_matches_brute_force_with_a_lag_and_water_values(seed):
    # Whole numbers in a network give a whole-number optimum, so the lattice holds it.
    rng, unit = np.random.default_rng(seed), {"max_flow_m3s": 1, "mw_per_m3s": 1}
    values = rng.uniform(0, 30, 2) / HOUR
    reservoirs = [
        reservoir(name, start, most=6, water_value_per_hm3=value)
        for name, start, value in zip("AB", (2, 1), values, strict=True)
    ]
    reservoirs[0]["spill"] = {"to": "outlet"}
    plants = [plant(unit=unit, to="B", lag_minutes=120, past_flow_m3s=[1, 0]), plant("B", unit)]
    scenario = river(rng.uniform(-10, 40, 4).tolist(), reservoirs, plants)
    simulator = Simulator(scenario)
    schedules = (np.pad(np.reshape(bits, (4, 2)), ((0, 0), (0, 2))) for bits in itertools.product((0, 1), repeat=8))
    best = max(simulator.run(schedule).objective for schedule in schedules)
    assert plan(scenario, "lp").objective == pytest.approx(best)


def test_lp_stops_where_the_marginal_water_value_meets_the_price():
    value = {"of": "volume_hm3", "at": [0, 32 * HOUR], "values": [40 / HOUR, 0]}
    result = plan(river([20, 20, 20], [reservoir(start=30, most=32, water_value_per_hm3=value)]), "lp")
    assert sum(flows(result)) == pytest.approx(14)


def test_lp_spreads_water_over_the_efficient_part_of_a_curve():
    unit = {"max_flow_m3s": 10, "power_mw": {"of": "flow_m3s", "at": [0, 5, 10], "values": [0, 5, 7]}}
    scenario = river([10, 12], [reservoir()], [plant(unit=unit)])
    assert flows(plan(scenario, "lp")) == pytest.approx([5, 5])
    assert flows(plan(scenario, "lp", segments=1)) == pytest.approx([0, 10])


def test_lp_takes_the_far_side_of_a_gap_when_the_near_side_breaks_a_rule():
    reservoirs = [reservoir(start=20, min_release_m3s=[1, 0, 0], spill={"max_flow_m3s": 0})]
    result = plan(river([1, 9, 8], reservoirs, [plant(unit={**UNIT, "min_flow_m3s": 4})]), "lp")
    assert flows(result) == pytest.approx([4, 10, 6])


def test_lp_neither_cycles_nor_generates_at_a_negative_price():
    scenario = river([-10, -10, 20], [reservoir(start=0, most=5, spill={"max_flow_m3s": 0})], [plant(unit=PUMPING)])
    result = plan(scenario, "lp")
    assert result.feasible and result.profit == pytest.approx(6 * 10 + 5 * 20)


def test_untidied_lp_spills_as_late_as_it_can():
    result = plan(river([1, 1, 1], [reservoir(start=50, final=10)]), "lp", tidy=False)
    assert result.table["A.spill_m3s"].tolist() == pytest.approx([0, 0, 10])


def test_run_of_river_passes_arrivals_and_steers_evenly():
    scenario = river([9, 1, 5, 3], [reservoir(final=6, inflow_m3s=[2, 5, 0, 3])])
    assert flows(plan(scenario, "run-of-river")) == pytest.approx([3, 6, 1, 4])


def test_run_of_river_saves_up_water_too_little_for_a_unit():
    scenario = river([1] * 6, [reservoir(final=10, inflow_m3s=2)], [plant(unit={**UNIT, "min_flow_m3s": 5})])
    assert flows(plan(scenario, "run-of-river")) == pytest.approx([0, 0, 6, 0, 0, 6])


@pytest.mark.parametrize(
    ("prices", "keys", "options", "expected"),
    [
        ([3, 9, 1, 7], {"final": 20}, {}, [0, 10, 0, 10]),
        ([5, 5, 5, 5], {"final": 20}, {}, [0, 0, 10, 10]),
        ([3, 9, 1, 7], {"water_value_per_hm3": 8 / HOUR}, {}, [0, 10, 0, 0]),
        ([3, 9, 1, 7], {}, {"price": 2}, [10, 10, 0, 10]),
        ([3, 9, 1, 7], {"final": 25}, {"price": 2}, [10, 5, 0, 0]),
    ],
)
def test_threshold_sells_above_its_price(prices, keys, options, expected):
    assert flows(plan(river(prices, [reservoir(start=40, **keys)]), "threshold", **options)) == pytest.approx(expected)


def test_threshold_pumps_only_where_the_round_trip_pays():
    scenario = river([9, 11, 13], [reservoir()], [plant(unit=PUMPING)])  # pumping pays below 12 / 1.2
    assert flows(plan(scenario, "threshold", price=12)) == pytest.approx([-5, 0, 10])


def test_threshold_sells_water_that_it_will_pump_back():
    scenario = river([20, 1, 1], [reservoir(final=10)], [plant(unit=PUMPING)])
    assert flows(plan(scenario, "threshold")) == pytest.approx([10, -5, -5])
