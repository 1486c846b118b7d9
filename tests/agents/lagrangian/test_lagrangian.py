"""What is special to the multiplier method: its water values, its residual, and the paper's daily problem."""

import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from support.tiny import HOUR, PUMPING, RULES, UNIT, flows, plant, reservoir, river

import hydrogym
from hydrogym.agents.lagrangian import compiled
from hydrogym.agents.lagrangian.compiled.curves import AMOUNT, MARGINAL
from hydrogym.agents.lagrangian.local_curves import concave_curves, sample_grid
from hydrogym.simulation.simulator import Simulator

daily_problem = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "spirovski.py"))["daily_problem"]
PARABOLA = {"max_flow_m3s": 10, "power_mw": {"of": "flow_m3s", "coefficients": [0, 2, -0.1]}}
"""Its marginal power is 2 - 0.2 q."""


def plan(scenario, **options):
    return hydrogym.plan(scenario, "lagrangian", **options)


def values(result, name="A"):
    """Per m³/s for an hour."""
    return result.table[f"{name}.water_value_per_hm3"].to_numpy() * HOUR


def test_one_multiplier_equalises_the_marginal_earnings():
    # price × (2 - 0.2 q) = 20 in each hour gives 5, 7.5 and 8, which is the day's water; at 5 it never pays.
    result = plan(river([20, 40, 5, 50], [reservoir(start=30.5, final=10)], [plant(unit=PARABOLA)]), tolerance=1e-7)
    assert flows(result) == pytest.approx([5, 7.5, 0, 8], abs=1e-4)
    assert values(result) == pytest.approx(20, rel=1e-5)
    assert result.details["water_value_per_hm3"] == {"A": pytest.approx(20 / HOUR, rel=1e-5)}
    assert result.details["residual"] < 1e-6


def test_a_full_reservoir_parts_the_multipliers():
    # The first hour must pass 4 of its 10: 10 × (2 - 0.8) = 12. The second then has 6: 50 × (2 - 1.2) = 40.
    result = plan(river([10, 50], [reservoir(start=0, final=0, most=6, inflow_m3s=[10, 0])], [plant(unit=PARABOLA)]))
    assert flows(result) == pytest.approx([4, 6], abs=1e-4)
    assert values(result) == pytest.approx([12, 40], rel=1e-4)


def test_water_is_worth_what_it_earns_here_and_below_after_its_lag():
    reservoirs = [reservoir(start=5), reservoir("B", start=0, most=0, water_value_per_hm3=3 / HOUR)]
    result = plan(river([10, 30, 20], reservoirs, [plant(to="B", lag_minutes=60), plant("B")]))
    assert flows(result) == pytest.approx([0, 5, 0], abs=1e-5)
    assert values(result)[:2] == pytest.approx(30 + 20, rel=1e-4)
    assert values(result, "B")[2] == pytest.approx(20, rel=1e-4)


def test_water_kept_is_worth_its_marginal_end_value():
    # The end value falls from 60 to 0 over the reservoir, and meets the price of 33 at a volume of 45.
    curve = {"of": "volume_hm3", "at": [0, 100 * HOUR], "values": [60 / HOUR, 0]}
    result = plan(river([33], [reservoir(start=50, water_value_per_hm3=curve)]))
    assert flows(result) == pytest.approx([5], abs=1e-3)
    assert values(result) == pytest.approx(33, rel=1e-4)


def test_at_negative_prices_it_spills_to_make_room_for_pumping():
    result = plan(river([-10, -20], [reservoir(start=10, final=10, most=10)], [plant(unit=PUMPING)]))
    assert result.feasible
    assert flows(result) == pytest.approx([-5, -5])
    assert values(result) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_unit_counts_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    prices, start_cost = rng.uniform(10, 60, 6).round(), float(rng.uniform(0, 120))
    unit = {**UNIT, "count": 2, "min_flow_m3s": 10, "start_cost": start_cost}
    result = plan(river(prices, [reservoir(start=50, final=0, spill={"max_flow_m3s": 0})], [plant(unit=unit)]))
    counts = np.array([row for row in itertools.product(range(3), repeat=6) if sum(row) == 5])
    profits = 10 * counts @ prices - start_cost * np.diff(counts, prepend=0).clip(0).sum(axis=1)
    assert result.objective == pytest.approx(profits.max())


def best_with_counts(scenario, result):
    """SciPy's optimum of the replayed energy with the plan's unit counts, from the middle of their ranges."""
    counts = result.table[["Sv Petka.unit1.running", "Matka.unit1.running"]].to_numpy()
    low, high = (counts * [30, 5.6]).ravel(), (counts * [50, 19.75]).ravel()
    simulator = Simulator(scenario)
    reservoirs = simulator.river.reservoirs
    inflows = np.column_stack([reservoir.inflow_m3s for reservoir in reservoirs])
    most = np.array([reservoir.storage.max_hm3[0] for reservoir in reservoirs]) / HOUR
    first, last = (
        np.array([(reservoir.storage.initial_hm3, reservoir.storage.final_hm3) for reservoir in reservoirs]).T / HOUR
    )

    def volumes(x):
        return first + np.cumsum(inflows - x.reshape(-1, 2) @ [[1, -1], [0, 1]], axis=0)

    def energy(x):
        ends = np.vstack([first, volumes(x)]) * HOUR
        levels = np.column_stack(
            [reservoir.storage.level_m(ends[:, index]) for index, reservoir in enumerate(reservoirs)]
        )
        heads, taken = (levels[1:] + levels[:-1]) / 2, x.reshape(-1, 2)
        return sum(
            simulator.power_mw(index, 0, heads[:, index], heads[:, 1], taken[:, index]).sum() for index in (0, 1)
        )

    rules = [
        {"type": "eq", "fun": lambda x: volumes(x)[-1] - last},
        {"type": "ineq", "fun": lambda x: np.append(volumes(x), most - volumes(x))},
    ]
    bounds = np.column_stack([low, high])
    return -minimize(lambda x: -energy(x), (low + high) / 2, bounds=bounds, constraints=rules, tol=1e-9).fun


def short_day(inflow_m3s, steps=8):
    day = daily_problem(23)
    upper, lower = day.reservoirs
    return day.replace(time=day.time.replace(steps=steps), reservoirs=[upper.replace(inflow_m3s=inflow_m3s), lower])


def test_multipliers_with_head_effects_are_the_slopes_of_scipys_optimum():
    day = short_day(23)
    result = plan(day)
    assert result.objective == pytest.approx(best_with_counts(day, result), rel=1e-7)
    for index, step in [(0, 0), (0, 7), (1, 0), (1, 6)]:
        optima = []
        for change_m3s in (0.1, -0.1):
            reservoirs = list(day.reservoirs)
            inflow_m3s = reservoirs[index].inflow_m3s + change_m3s * (np.arange(8) == step)
            reservoirs[index] = reservoirs[index].replace(inflow_m3s=inflow_m3s)
            optima.append(best_with_counts(day.replace(reservoirs=reservoirs), result))
        assert values(result, reservoirs[index].name)[step] == pytest.approx((optima[0] - optima[1]) / 0.2, rel=2e-3)


@pytest.mark.parametrize("name", ["power cap", "head limits", "pump by head", "daily limit"])
def test_multipliers_are_the_slopes_of_the_optimum_under_curved_rules(name):
    scenario = RULES[name]()
    first, *rest = scenario.reservoirs
    # With no water to spare, as in "pump by head", the optimum has a kink and the multiplier a range.
    inflows_m3s = first.inflow_m3s + np.outer([0.1, 0.101], np.arange(16) == 0)
    result, more = (plan(scenario.replace(reservoirs=[first.replace(inflow_m3s=row), *rest])) for row in inflows_m3s)
    assert values(result)[0] == pytest.approx((more.objective - result.objective) / (6 * 1e-3), rel=5e-3)


@pytest.mark.parametrize("inflow_m3s", [6, 9, 14, 21, 30, 41, 58, 95, 250, [1] * 7 + [81] * 6 + [1] * 11])
def test_the_daily_problem_is_solved_to_stationarity(inflow_m3s):
    day = daily_problem(inflow_m3s)
    result = plan(day)
    assert result.feasible
    assert not result.corrections
    assert result.details["residual"] == result.history["residual"].iloc[-1] < 1e-5
    assert result.objective > hydrogym.plan(day, "lp").objective


def test_the_residual_shows_a_plan_that_is_cut_short():
    result = plan(daily_problem(23), time_limit_s=1e-9)
    assert not result.feasible
    assert result.details["residual"] > 0.01


def test_the_residual_follows_the_tolerance():
    loose, tight = (plan(daily_problem(23), tolerance=tolerance).details["residual"] for tolerance in (1e-2, 1e-7))
    assert tight < 1e-7 < 1e-5 < loose < 1e-2


def test_ctrl_c_keeps_the_water_values_of_the_plan_returned():
    def interrupt(progress):
        if progress.feasible:
            raise KeyboardInterrupt

    result, whole = plan(daily_problem(23), on_progress=interrupt), plan(daily_problem(23))
    assert result.interrupted
    assert result.feasible
    assert result.details["water_value_per_hm3"] == pytest.approx(whole.details["water_value_per_hm3"], rel=0.05)


def test_it_matches_the_best_known_week(shared):
    result = plan(shared / "cases" / "treska_week.toml")
    assert result.feasible
    assert result.objective > 208_533.68


def test_the_kernels_are_loaded_for_the_types_in_use():
    plan(RULES["pump by head"]())
    assert [len(entry.signatures) for entry, _ in compiled.example_calls()] == [1, 1, 1]


@pytest.mark.parametrize(
    ("curve", "slope", "peak"),
    [(lambda x: 2 * x - 0.1 * x**2, 0.7, 6.5), (lambda x: np.minimum(2 * x, 3 + x), 1.5, 3.0)],
)
def test_a_local_curve_finds_where_a_parabola_or_a_kink_has_a_slope(curve, slope, peak):
    grid = sample_grid(np.array([2.95]), np.zeros(1), np.full(1, 10.0))
    knots = concave_curves(grid, np.diff(curve(grid)) / np.diff(grid))[0]
    assert np.interp(-slope, -knots[:, MARGINAL], knots[:, AMOUNT]) == pytest.approx(peak, abs=1e-3)
