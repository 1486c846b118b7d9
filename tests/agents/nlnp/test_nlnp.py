"""`nlnp` against optima found by hand, by SciPy and by brute force."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize
from support.tiny import DAYS, HOUR, RULES, UNIT, flows, plant, reservoir, river

import hydrogym
from hydrogym.agents.nlnp.commitment import CommitmentSearch
from hydrogym.agents.nlnp.improve import improve
from hydrogym.agents.nlnp.linearised import Linearised
from hydrogym.simulation.simulator import Simulator

CONCAVE = {"max_flow_m3s": 10, "power_mw": {"of": "flow_m3s", "coefficients": [0, 2, -0.08]}}
BY_HEAD = {"max_flow_m3s": 10, "mw_per_m3s": {"of": "head_m", "coefficients": [0.1, 0.02]}}


def steep(name, floor_m, **keys):
    """A reservoir that rises by 1 m for 3 m³/s in an hour, and must end half full."""
    level = {"of": "volume_hm3", "coefficients": [floor_m, 1 / (3 * HOUR)]}
    return reservoir(name, start=15, final=15, most=30, level_m=level, **keys)


def test_an_optimum_between_the_bounds_equalises_marginal_income():
    prices = np.array([40.0, 50, 60, 45])
    result = hydrogym.plan(river(prices.tolist(), [reservoir(start=20, final=0)], [plant(unit=CONCAVE)]), "nlnp")
    # price × (2 − 0.16 q) is the same in every hour, and the flows add up to 20.
    marginal = (4 * 2 - 0.16 * 20) / (1 / prices).sum()
    assert flows(result) == pytest.approx((2 - marginal / prices) / 0.16, abs=5e-3)
    assert result.table["A.water_value_per_hm3"].tolist() == pytest.approx([marginal / HOUR] * 4, rel=1e-3)


def test_a_water_value_curve_stops_the_release_where_it_meets_the_price():
    value = {"of": "volume_hm3", "at": [0, 100 * HOUR], "values": [100 / HOUR, 0]}
    result = hydrogym.plan(river([53.3], [reservoir(start=50, water_value_per_hm3=value)]), "nlnp")
    assert flows(result) == pytest.approx([3.3], abs=0.01)


@pytest.mark.parametrize(("head_at", "end_weight"), [("start", 0), ("mean", 0.5), ("end", 1)])
@pytest.mark.parametrize("limit_per_m", [None, 0.3])
def test_a_cascade_matches_scipy(head_at, end_weight, limit_per_m):
    prices = np.array(DAYS[:8]) / 4 + 30
    unit = dict(BY_HEAD)
    if limit_per_m:
        unit["max_flow_m3s"] = {"of": "head_m", "coefficients": [0, limit_per_m]}
    plants = [plant(unit=unit, to="B", lag_minutes=30), plant("B", unit, tail_level_m=0)]
    scenario = river(prices.tolist(), [steep("A", 45, inflow_m3s=4), steep("B", 20)], plants).replace(head_at=head_at)

    # `q` holds the eight flows of A, and then those of B.
    def volumes(q):
        upper_flows, lower_flows = q.reshape(2, 8)
        arrivals = np.convolve(upper_flows, [0.5, 0.5])[:8]
        return 15 + np.cumsum([4 - upper_flows, arrivals - lower_flows], axis=1)

    def heads(q):
        ends = volumes(q)
        starts = np.column_stack([[15, 15], ends[:, :-1]])
        upper_levels, lower_levels = [[45], [20]] + (end_weight * ends + (1 - end_weight) * starts) / 3
        return np.append(upper_levels - lower_levels, lower_levels)

    def room(q):
        most_flows = limit_per_m * heads(q) if limit_per_m else 10
        return np.concatenate([volumes(q).ravel(), 30 - volumes(q).ravel(), most_flows - q])

    def income_in_thousands(q):
        return np.tile(prices, 2) @ (q * (0.1 + 0.02 * heads(q))) / 1e3

    rules = [{"type": "ineq", "fun": room}, {"type": "eq", "fun": lambda q: volumes(q)[:, -1] - 15}]
    result = hydrogym.plan(scenario, "nlnp")
    # With the start's head a release does not lower its own head, and there are several local optima.
    guess = flows(result) + flows(result, "B") if head_at == "start" else np.full(16, 4.0)
    best = minimize(
        lambda q: -income_in_thousands(q),
        guess,
        bounds=[(0, None)] * 16,
        constraints=rules,
        method="SLSQP",
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert result.feasible
    assert result.objective == pytest.approx(-1e3 * best.fun, rel=1e-6)
    assert result.objective > 1.001 * hydrogym.plan(scenario, "lp").objective


@pytest.mark.parametrize("seed", range(8))
def test_starts_pumps_and_a_dented_curve_match_brute_force(seed):
    """Every corner of this problem lies on whole flows, so those hold its optimum."""
    prices = np.random.default_rng(seed).uniform(-20, 100, 5).round().tolist()
    unit = {
        "min_flow_m3s": 1,
        "max_flow_m3s": 4,
        "power_mw": {"of": "flow_m3s", "at": [1, 2, 3, 4], "values": [0.4, 2, 2.2, 3.8]},
        "start_cost": 40,
        "pump": {"flow_m3s": 2, "power_mw": 2.5, "start_cost": 25},
    }
    scenario = river(prices, [reservoir(start=5, final=2, most=7, spill={"max_flow_m3s": 0})], [plant(unit=unit)])
    simulator = Simulator(scenario)
    plans = (each for each in itertools.product([-2, 0, 1, 2, 3, 4], repeat=5) if sum(each) == 3)
    traces = (simulator.run(np.column_stack([each, np.zeros(5)])) for each in plans)
    result = hydrogym.plan(scenario, "nlnp")
    assert result.feasible
    assert result.objective == pytest.approx(max(trace.objective for trace in traces if trace.feasible), abs=0.05)


def test_a_unit_runs_through_a_cheap_hour_to_save_a_start():
    unit = {**UNIT, "min_flow_m3s": 2, "start_cost": 100}
    scenario = river([50, 40, 51], [reservoir(start=20, final=0)], [plant(unit=unit)])
    assert flows(hydrogym.plan(scenario, "nlnp")) == pytest.approx([8, 2, 10])
    assert flows(hydrogym.plan(scenario, "lp", tidy=False)) != pytest.approx([8, 2, 10])


def test_the_schedule_fixes_the_count_of_units_where_that_saves_a_start():
    unit = {**UNIT, "count": 2, "min_flow_m3s": 2, "start_cost": 100}
    scenario = river([50, 40, 51], [reservoir(start=44, final=0)], [plant(unit=unit)])
    result = hydrogym.plan(scenario, "nlnp")
    assert result.table["A.unit1.running"].tolist() == [2, 2, 2]
    assert hydrogym.simulate(scenario, result.schedule).objective == pytest.approx(20 * 50 + 4 * 40 + 20 * 51 - 200)


def test_a_power_cap_is_met_exactly_on_a_curve():
    scenario = river([50, 60], [reservoir(start=50)], [plant(unit=CONCAVE)], max_power_mw=9)
    result = hydrogym.plan(scenario, "nlnp")
    assert result.feasible
    assert result.objective == pytest.approx(9 * 110, abs=0.02)


def test_a_river_with_no_plant_is_planned():
    reservoirs = [reservoir(start=10, spill={"max_flow_m3s": 0}), reservoir("B", 0, water_value_per_hm3=1 / HOUR)]
    scenario = river([1, 1], reservoirs, [], [{"name": "G", "from": "A", "to": "B", "max_flow_m3s": 3}])
    assert hydrogym.plan(scenario, "nlnp").objective == pytest.approx(6)


@pytest.mark.parametrize("rule", ["power cap", "head limits", "pump by head", "gate curve"])
def test_it_gains_on_lp_along_curved_limits(rule):
    linear = hydrogym.plan(RULES[rule](), "lp")
    result = hydrogym.plan(RULES[rule](), "nlnp")
    assert result.feasible
    assert result.objective > linear.objective + 1


@pytest.mark.parametrize("rule", ["min release", "no spill", "ramp and pump", "head limits"])
def test_it_repairs_a_plan_that_breaks_rules(rule):
    task = hydrogym.Task(hydrogym.Simulator(RULES[rule]()))
    standing_still = task.offer({"A.flow_m3s": 0})
    assert not standing_still.feasible
    assert improve(task, standing_still, searches=1).feasible


@pytest.fixture(scope="module")
def head_sensitive():
    return hydrogym.plan("head-sensitive", "nlnp")


def test_it_beats_lp_by_holding_more_water_upstream(head_sensitive):
    linear = hydrogym.plan("head-sensitive", "lp")
    assert head_sensitive.feasible
    assert head_sensitive.objective > 1.005 * linear.objective
    # The middle reservoir alone is lower at the optimum: the head that it gives its plant, it takes from the one above.
    for columns in ["Upper.volume_hm3"], ["Upper.volume_hm3", "Middle.volume_hm3"]:
        assert head_sensitive.table[columns].to_numpy().mean() > linear.table[columns].to_numpy().mean()


def test_the_middle_reservoir_is_held_higher_too_where_its_own_plant_gains_more_from_head():
    scenario = hydrogym.load("head-sensitive")
    per_m = 1.5 * 0.009212  # half as much again as the scenario's own slope
    upper, middle, lower = scenario.plants
    unit = middle.units[0].replace(mw_per_m3s={"of": "head_m", "coefficients": [191 / 330 - 65 * per_m, per_m]})
    scenario = scenario.replace(plants=[upper, middle.replace(units=[unit]), lower])

    def mean_volumes_hm3(planner):
        return hydrogym.plan(scenario, planner).table.filter(like="volume_hm3").mean()

    is_higher = mean_volumes_hm3("nlnp") > mean_volumes_hm3("lp")
    assert is_higher.tolist() == [True, True, False]  # the paper's figure 6


def test_random_infeasible_starts_reach_the_same_optimum(head_sensitive):
    for seed in range(2):
        task = hydrogym.Task(Simulator(head_sensitive.scenario), seed=seed)
        start = task.offer(task.rng.uniform(0, 400, (168, 6)))
        end = improve(task, start, searches=0)
        assert not start.feasible
        assert end.feasible
        assert end.objective == pytest.approx(head_sensitive.objective, rel=1e-6)


@pytest.mark.parametrize(("name", "step"), [("A", 0), ("A", 5), ("B", 3)])
def test_water_values_match_a_little_more_inflow(name, step):
    def planned(extra_m3s):
        inflows = {"A": np.full(8, 4.0), "B": np.zeros(8)}
        inflows[name][step] += extra_m3s
        reservoirs = [
            steep("A", 45, inflow_m3s=inflows["A"].tolist()),
            steep("B", 20, inflow_m3s=inflows["B"].tolist()),
        ]
        plants = [plant(unit=BY_HEAD, to="B"), plant("B", BY_HEAD, tail_level_m=0)]
        return hydrogym.plan(river(DAYS[:8], reservoirs, plants), "nlnp")

    result = planned(0)
    gain_per_hm3 = (planned(0.02).objective - result.objective) / (0.02 * HOUR)
    assert result.table[f"{name}.water_value_per_hm3"].iloc[step] == pytest.approx(gain_per_hm3, rel=2e-3)


def test_water_that_can_only_be_spilled_is_worth_nothing():
    table = hydrogym.plan(river([50, 60], [reservoir(start=20, final=0)]), "nlnp").table
    assert table["A.water_value_per_hm3"].tolist() == pytest.approx([0, 0], abs=0.1)


@pytest.mark.parametrize(("case", "record"), [("hydroenergy1", 209_721.01), ("hydroenergy2", 371_811.85)])
def test_it_reaches_the_minlplib_records(shared, case, record):
    result = hydrogym.plan(shared / "cases" / f"{case}.toml", "nlnp")
    assert result.feasible
    assert result.objective == pytest.approx(record, rel=1e-5)


@pytest.mark.parametrize("no_spill", [False, True])
def test_a_dive_gathers_scattered_runs_into_one(no_spill):
    # Four hours at full load. Every other hour pays 1 more, which is far less than a start costs.
    unit = {**UNIT, "min_flow_m3s": 8, "start_cost": 100}
    lake = reservoir(start=40, final=0, **({"spill": {"max_flow_m3s": 0}} if no_spill else {}))
    scenario = river([51, 50, 51, 50, 51, 30, 51, 30], [lake], [plant(unit=unit)])
    task = hydrogym.Task(Simulator(scenario))
    scattered = task.offer({"A.flow_m3s": [10, 0] * 4})
    model = Linearised(task, scattered)
    gathered = CommitmentSearch(task, model, least_gain=0.01).dive().replay(task)
    assert scattered.objective == pytest.approx(4 * 510 - 400)
    assert gathered.feasible
    assert gathered.objective >= 10 * (51 + 50 + 51 + 50) - 100 - 1e-6
