"""The upper bound: never below a feasible schedule, and close above the best."""

import itertools
import math
import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import linprog
from support.rivers import STEPS, random_river, table
from support.tiny import HOUR, PUMPING, RULES, UNIT, lake, plant, river

import hydrogym
from hydrogym.agents.bound import prove_bound
from hydrogym.agents.bound.affine import Affine, enclose
from hydrogym.agents.bound.clock import Clock
from hydrogym.agents.bound.reach import Reach
from hydrogym.agents.bound.relaxation import Relaxation
from hydrogym.agents.common.horizon import RemainingHorizon
from hydrogym.errors import ScenarioWarning
from hydrogym.model.curves import Curve
from hydrogym.model.scenario import Scenario, as_scenario
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Simulator

RIVERS = int(os.environ.get("HYDROGYM_TEST_RIVERS", 8))
LAKE_RULES = "final_volume_hm3 final_level_m min_release_m3s max_daily_level_change_m daily_level_change_m"


def task_of(scenario, state=None):
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
        return Task(Simulator(as_scenario(scenario)), state=state)


def bound_of(scenario, state=None):
    return prove_bound(task_of(scenario, state), math.inf)


def river_with_schedule(seed):
    """A random river and a random schedule, which only just keeps rules that are drawn to fit it.

    Returns a task, often from midway, and the schedule's trace from there.
    """
    data, rng = random_river(seed), np.random.default_rng(seed)
    for keys, tables in (
        (LAKE_RULES, data["reservoir"]),
        ("max_flow_m3s", [each["spill"] for each in data["reservoir"]]),
        ("max_ramp_m3s_per_hour", data["plant"] + data["gate"]),
        ("max_power_mw", [data["market"]]),
    ):
        for key, each in itertools.product(keys.split(), tables):
            each.pop(key, None)
    add_odd_curves(data, rng)
    simulator = task_of(Scenario.from_dict(data)).simulator
    links = simulator.river.first_spillway
    requests = rng.uniform(-40, 80, (STEPS, len(simulator.river.waterways))) * rng.choice([0.2, 1, 1])
    requests[:, links:] *= rng.random(requests[:, links:].shape) < 0.1
    counts = rng.choice([-1, -1, -1, -1, 1, 2], (STEPS, len(simulator.river.unit_types)))
    while not (trace := simulator.run(requests, running=counts)).feasible:
        # Only a lake's own demands are left to break, so give it water.
        dry = {violation.place for violation in simulator.violations(trace)}
        for each, resolved in zip(data["reservoir"], simulator.river.reservoirs, strict=True):
            if each["name"] in dry:
                each["inflow_m3s"] = (resolved.inflow_m3s + 20).tolist()
        simulator = task_of(Scenario.from_dict(data)).simulator
    fit_rules(data, simulator, trace, rng)
    task, first = task_of(Scenario.from_dict(data)), rng.choice([0, rng.integers(1, STEPS)])
    if first:
        so_far = task.simulator.run(requests[:first], running=counts[:first])
        task = task_of(task.scenario, task.simulator.states.decode(so_far.end))
    trace = task.simulator.run(requests[first:], task.start, counts[first:])
    assert trace.feasible
    return task, trace


def add_odd_curves(data, rng):
    """What `random_river` lacks: water values that rise or go negative, and curves that jump or wave."""
    values = [
        table("volume_hm3", [0, 0.5, 0.5, 3], [-2000, 4000, 9000, 20_000]),
        polynomial("volume_hm3", 0, 9e3, -2e3),
    ]
    limits = [polynomial("volume_hm3", -3, 40, -8), table("volume_hm3", [0, 0.1, 0.1, 1], [2, 5, 20, 12])]
    efficiencies = [
        table("flow_m3s", [0, 5, 5, 12, 30], [0.5, 0.6, 0.9, 0.7, 0.9]),
        table(["head_m", "power_mw"], [[30, 70], [0, 4, 15]], [[0.6, 0.9, 0.8], [0.7, 0.85, 0.93]]),
        polynomial("flow_m3s", 0.5, 0.08, -0.006, 0.00018, -0.000002),
    ]
    for tables, key, curves in (
        (data["reservoir"], "water_value_per_hm3", values),
        (data["gate"], "max_flow_m3s", limits),
        ([unit for each in data["plant"] for unit in each["unit"]], "efficiency", efficiencies),
    ):
        for each in tables:
            if key in each and rng.random() < 0.4:
                each[key] = curves[rng.integers(len(curves))]


def polynomial(of, *coefficients):
    return {"of": of, "coefficients": list(coefficients)}


def fit_rules(data, simulator, trace, rng):
    """Add some rules that the trace misses by just under their tolerances."""

    def add(to, **rules):
        to |= {key: np.asarray(value).tolist() for key, value in rules.items() if rng.random() < 0.4}

    timeline, flows, miss = simulator.river.timeline, trace.flows_m3s, 0.99e-4
    for index, (each, resolved) in enumerate(zip(data["reservoir"], simulator.river.reservoirs, strict=True)):
        out, storage = trace.reservoirs[:, index], resolved.storage
        final = out["volume_hm3"][-1] + rng.choice([-0.1, 0.1]) * miss * storage.span_hm3[1]
        changes = np.diff(out["level_m"][timeline.ends_day], prepend=storage.level_m(storage.initial_hm3))
        add(each, final_volume_hm3=final.clip(storage.min_hm3[-1], storage.max_hm3[-1]))
        add(each, min_release_m3s=(out["release_m3s"] + miss) * (rng.random(STEPS) < 0.5))
        add(each, daily_level_change_m=changes + miss, max_daily_level_change_m=max(abs(changes).max() - miss, 0))
        add(each["spill"], max_flow_m3s=(flows[:, simulator.river.first_spillway + index] - miss).clip(0))
    for index, (each, way) in enumerate(zip(data["plant"] + data["gate"], simulator.river.waterways, strict=False)):
        ramps = np.diff(flows[:, index], prepend=flows[0, index] if way.past_m3s is None else way.past_m3s[-1])
        add(each, max_ramp_m3s_per_hour=max(abs(ramps).max() - miss, miss) / timeline.step_hours)
    add(data["market"], max_power_mw=(trace.waterways["power_mw"].sum(axis=1) - miss).clip(0))


@pytest.mark.parametrize("seed", range(RIVERS))
def test_the_relaxation_holds_a_random_schedule_at_no_less_than_it_earns(seed):
    """The flows are pinned, so that a better schedule cannot hide a row or a hull that cuts this one off."""
    task, trace = river_with_schedule(seed)
    relaxation = Relaxation(Reach(RemainingHorizon(task), Clock(task, math.inf)), follows_heads=True)
    flows = trace.flows_m3s.ravel()
    for columns, pinned in ((relaxation.down, flows.clip(0)), (relaxation.up, (-flows).clip(0))):
        relaxation.programme.rows([(columns.ravel(), 1)], pinned, pinned)
    relaxation.programme.tighten()
    assert trace.objective <= relaxation.programme.bound < math.inf


def power_range_mw(cloud, running, flow_m3s, level_m, tail_m):
    """The least and most power of any mean of a cloud's points with that count, flow, levels and products."""
    inside = cloud.running[:, 0] == running
    for points, value in ((cloud.level_m, level_m), (cloud.tail_m, tail_m)):
        inside &= (points.min(axis=1) <= value + 1e-9) & (points.max(axis=1) >= value - 1e-9)
    _, flows, levels, tails, least, most = (each[inside].ravel() for each in cloud)
    offsets = [flows - flow_m3s, levels - level_m, tails - tail_m]
    rows = [*offsets, offsets[0] * offsets[1], offsets[0] * offsets[2], np.ones(len(flows))]
    return [sign * linprog(sign * mw, A_eq=rows, b_eq=np.eye(6)[5]).fun for sign, mw in ((1, least), (-1, most))]


@pytest.mark.parametrize("seed", range(RIVERS))
def test_the_kernels_power_lies_between_the_clouds(seed):
    data, rng = random_river(seed), np.random.default_rng(seed)
    add_odd_curves(data, rng)
    keys = data["plant"][0] | {"from": "A", "to": "B", "tail_level_m": 0, "may_generate": 1, "may_pump": 1}
    keys["unit"] = [each | {"available": None} for each in keys["unit"]]
    lakes = [
        lake(name, 5000, most=10_000, inflow_m3s=1e4, level_m=table("volume_hm3", [0, 36], levels_m))
        for name, levels_m in (("A", [45, 60]), ("B", [-1, 5]))
    ]
    task = task_of(river([1] * STEPS, lakes, [keys]))
    reach = Reach(RemainingHorizon(task), Clock(task, math.inf))
    trace = task.simulator.run(rng.uniform([-30, 3e3, 8e3], [60, 17e3, 32e3], (STEPS, 3)))
    for (level_m, lower_m), way, units in zip(
        trace.reservoirs["head_level_m"], trace.waterways[:, 0], trace.units, strict=True
    ):
        total_mw = np.zeros(2)
        for fleet in reach.fleets[0]:
            state = units[fleet.station.spec.units.index(fleet.kind.spec)]
            if (running := fleet.sign * state["running"]) > 0:
                cloud = reach.clouds[fleet]
                levels_m = (level_m, max(lower_m, 0)) if fleet.needs_head else (cloud.level_m[0, 0], cloud.tail_m[0, 0])
                running_all = running if running in cloud.running else cloud.running.max()
                ends_mw = power_range_mw(cloud, running_all, running_all * state["flow_m3s"], *levels_m)
                total_mw += np.multiply(ends_mw, running / running_all)
        assert total_mw[0] - 1e-6 <= abs(way["power_mw"]) <= total_mw[1] + 1e-6


@pytest.mark.parametrize("seed", range(1000, 1000 + RIVERS // 2))
def test_no_feasible_plan_of_a_random_river_exceeds_the_bound(seed):
    task, trace = river_with_schedule(seed)
    planners = ["lp", "threshold", "nlnp"] if RIVERS > 8 else ["lp"]
    plans = [hydrogym.plan(task.scenario, planner, state=task.state, time_limit_s=1) for planner in planners]
    assert max([trace.objective, *(each.objective for each in plans if each.feasible)]) <= prove_bound(task, math.inf)


@pytest.mark.parametrize("rule", RULES)
def test_the_bound_is_a_little_above_a_good_plan_under_each_rule(rule):
    result = hydrogym.plan(RULES[rule](), "nlnp")
    assert result.feasible and result.objective <= bound_of(RULES[rule]()) <= 1.12 * result.objective


@pytest.mark.parametrize("seed", range(6))
def test_brute_force_stays_below_the_bound_with_heads_pumps_and_negative_prices(seed):
    rng = np.random.default_rng(seed)
    pump = {"flow_m3s": 1, "power_mw": polynomial("head_m", 0.1, 0.13), "start_cost": 2}
    unit = {"min_flow_m3s": 1, "max_flow_m3s": 2, "mw_per_m3s": polynomial("head_m", 0, 0.1), "start_cost": 3}
    value = table("volume_hm3", [0, 4 * HOUR], (rng.uniform(0, 30, 2) / HOUR).tolist())
    lakes = [
        lake(start=2, most=4, level_m=polynomial("volume_hm3", 10, 300), water_value_per_hm3=value),
        lake("B", 2, most=4, inflow_m3s=1, level_m=polynomial("volume_hm3", 0, 100, 9000)),
    ]
    task = task_of(river(rng.uniform(-20, 40, 3).tolist(), lakes, [plant(unit={**unit, "pump": pump}, to="B")]))
    steps = list(itertools.product(range(-1, 3), range(2), [0, 4]))
    best = max(task.simulator.run(flows).objective for flows in itertools.product(steps, repeat=3))
    assert best <= prove_bound(task, math.inf) <= best + 0.1 * abs(best)


def test_a_pump_earns_at_a_negative_price_and_its_water_is_sold():
    # Pump 5 m³/s with 6 MW at -10, then sell it at 30.
    assert bound_of(river([-10, 30], [lake(start=0)], [plant(unit=PUMPING)])) == pytest.approx(60 + 150, rel=1e-4)


OVER = 0.99e-4
METRE_A_UNIT = polynomial("volume_hm3", 0, 1 / (24 * HOUR))


@pytest.mark.parametrize(
    ("price", "lake_keys", "plant_keys", "market", "flow_m3s", "spill_m3s"),
    [
        (30, {"final": 5, "most": 240}, {}, {}, 235 / 24 + OVER, 0),
        (30, {"withdrawal_m3s": 0.5, "inflow_m3s": -9.5 - OVER, "water_value_per_hm3": 1}, {}, {}, 0, 0),
        (30, {"level_m": METRE_A_UNIT, "max_daily_level_change_m": 2}, {}, {}, 2 + OVER, 0),
        (30, {"level_m": METRE_A_UNIT, "daily_level_change_m": -2}, {}, {}, 2 + OVER, 0),
        (30, {}, {"max_ramp_m3s_per_hour": 1 / 24, "past_flow_m3s": 1}, {}, 2 + OVER, 0),
        (30, {}, {}, {"max_power_mw": 2}, 2 + OVER, 0),
        (-30, {"min_release_m3s": 2, "spill": {"max_flow_m3s": 1}}, {}, {}, 1 - 2 * OVER, 1 + OVER),
    ],
)
def test_the_bound_allows_for_each_rules_tolerance_and_no_more(
    price, lake_keys, plant_keys, market, flow_m3s, spill_m3s
):
    lakes = [lake(**{"start": 240, "most": 240, **lake_keys})]
    task = task_of(river([price], lakes, [plant(**plant_keys)], minutes=24 * 60, **market))
    trace = task.simulator.run([[flow_m3s, spill_m3s]])
    assert trace.feasible and trace.objective <= prove_bound(task, math.inf) <= trace.objective + 0.01


@pytest.mark.parametrize(
    "lakes",
    [
        [lake(start=10, final=20, inflow_m3s=1)],
        [lake(start=10, min_release_m3s=4)],
        [lake(start=10, final=5), lake("B", 0, final=6)],
    ],
)
def test_an_impossible_river_is_proven_so(lakes):
    assert bound_of(river([10, 20, 30], lakes, [plant(to=lakes[-1]["name"] if lakes[1:] else "outlet")])) == -math.inf


def test_nothing_is_proven_without_time_or_where_a_curve_has_no_bound():
    task = task_of("lagged")
    assert prove_bound(task, 0) is None
    task.time_limit_s = 0.0
    assert prove_bound(task, math.inf) is None
    unit = {**UNIT, "mw_per_m3s": {"of": "flow_m3s", "coefficients": [1], "powers": [-0.5]}, "min_flow_m3s": 1e-5}
    assert bound_of(river([10], [lake()], [plant(unit=unit)])) is None


def test_a_river_needs_no_plant():
    assert bound_of(river([10], [lake(inflow_m3s=2, water_value_per_hm3=1 / HOUR)], [])) == pytest.approx(2, rel=1e-6)


def test_threads_prove_the_same_bound_and_offer_nothing():
    tasks = [task_of("lagged") for _ in range(3)]
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(prove_bound, tasks, [math.inf] * 3)) == {bound_of("lagged")}
    assert all(task.best is None for task in tasks)


def test_head_sensitive_is_within_half_a_per_cent():
    assert 3_336_727 <= bound_of("head-sensitive") <= 1.005 * 3_336_727


@pytest.mark.parametrize(
    ("case", "best", "gap"),
    [
        ("larson", 401.3, 1e-5),
        ("skellefte", 21_608_351.05, 1e-4),
        ("hydroenergy1", 209_721.01, 0.005),
        ("hydroenergy2", 371_811.85, 0.005),
        ("suviana_april", 41_938.09, 0.01),
        ("basin2_50", 7019, 0.03),
    ],
)
def test_the_bound_is_close_above_the_records(case, best, gap, shared):
    assert best <= bound_of(shared / "cases" / f"{case}.toml") <= (1 + gap) * best


@pytest.mark.parametrize(
    "curve",
    [
        table("head_m", [1, 2, 2, 4], [3, -1, 5, 0]),
        table(["head_m", "flow_m3s"], [[0, 2, 5], [1, 3]], [[1, 4], [7, -2], [0, 3]]),
        {"of": ["flow_m3s", "head_m"], "coefficients": [[1, -2, 0.5], [3, 1, -0.4]], "origin": [1, 2]},
        {"of": "flow_m3s", "coefficients": [2, -3, 1, -0.1], "limits": [1, 4]},
        {"of": ["head_m", "flow_m3s"], "coefficients": [[1, 2], [-3, 1]], "powers": [[0.5, 2], [0, 1.5]]},
        {"of": "head_m", "coefficients": [1], "powers": [-1], "origin": -3},
    ],
)
@pytest.mark.parametrize("size", [2, 1e-3])
def test_a_curve_stays_within_its_enclosure(curve, size):
    curve, rng = Curve.from_dict(curve), np.random.default_rng(0)
    centres, places = rng.uniform(0, 5, (2, 200)), rng.uniform(-1, 1, (2, 100, 200))
    flow, head = (Affine.between(centres[axis] - size, centres[axis] + size, axis) for axis in range(2))
    found = enclose(curve, flow_m3s=flow, head_m=head)
    flows, heads = centres[:, None] + size * places
    plane = found.centre + found.slopes[0] * places[0] + found.slopes[1] * places[1]
    assert (abs(curve(flow_m3s=flows, head_m=heads) - plane) <= found.error + 1e-12).all()
    assert np.median(found.error) <= 100 * size**2
