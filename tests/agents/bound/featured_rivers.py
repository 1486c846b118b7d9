"""Random rivers with heads and unlike units that mix the features, and a random schedule that is feasible on each."""

import itertools

import numpy as np
from fitted_rivers import (
    MISS,
    add_odd_curves,
    add_some,
    fit_rules,
    flow_changes_m3s,
    from_a_random_step,
    index_of,
    remove_rules,
    task_of,
)
from support.rivers import STEPS, random_river, table

from hydrogym.model.scenario import Scenario
from hydrogym.rules.quantities import Quantity
from hydrogym.rules.table import RULE_TYPES

RATE_KEYS = {rule_type.name: rule_type.penalty_key for rule_type in RULE_TYPES}
RAMP = "max_ramp_m3s_per_hour"


def featured_river_with_schedule(seed):
    """A task, often from midway, and the trace from there.

    With an even seed the rules are fitted to that schedule, which keeps them only by their tolerances. With an odd
    one they are fitted to another, and those that the schedule breaks are soft.
    """
    data = _small_river(seed)
    rng = np.random.default_rng(seed)
    remove_rules(data)
    add_odd_curves(data, rng)
    _add_features(data, rng)
    simulator = _simulator_of(data)
    requests_m3s, counts = _random_schedule(simulator.river, rng)
    simulator = _shorten_broken_run_times(data, simulator, requests_m3s, counts)

    fitted_m3s = requests_m3s * (rng.uniform(0.5, 1.5, requests_m3s.shape) if seed % 2 else 1)
    _fit_rules(data, simulator, simulator.run(fitted_m3s, running=counts), rng)
    simulator = _simulator_of(data)
    soft = {violation.rule for violation in simulator.violations(simulator.run(requests_m3s, running=counts))}
    soft |= {rule.name for rule in simulator.rules if rng.random() < 0.1}
    rates = {RATE_KEYS[name]: rng.uniform(0, 5000 if "hm3" in RATE_KEYS[name] else 50) for name in sorted(soft)}
    data["penalty"] = {"soft": sorted(soft), **rates}

    return from_a_random_step(data, requests_m3s, counts, rng)


def add_machine_features(plant, rng):
    """Variable pumps, a pump-only unit, stop costs, and a curve that gives power without water."""
    for unit in plant["unit"]:
        add_some(rng, unit, stop_cost=rng.uniform(0, 200))
        if "power_mw" in unit and rng.random() < 0.5:
            unit["power_mw"] = table("flow_m3s", [3, 12, 40], [1, 6, 14])
    if rng.random() < 0.3:
        plant["unit"].append({"name": "pump", "count": 2, "pump": {"flow_m3s": 6, "power_mw": 4, "start_cost": 5}})
    least_flows_m3s = [0, 2, table("head_m", [35, 55], [9, 1])]
    for unit in plant["unit"]:
        if "pump" in unit and rng.random() < 0.6:
            unit["pump"]["min_flow_m3s"] = least_flows_m3s[rng.integers(3)]


def pin_volumes_counts_and_powers(relaxation, trace):
    """Little is then left in which the relaxation can earn more than the schedule, and so hide a false charge."""
    horizon = relaxation.water.horizon

    def pin(terms, values, margin):
        relaxation.programme.rows("pinned", values.shape, terms, values - margin, values + margin)

    pin([(relaxation.water.volume, 1)], trace.volumes_hm3 / horizon.hm3_per_m3s, 1e-6)
    for units, columns in relaxation.plants.commitment.running.items():
        pin([(columns, 1)], (units.sign * trace.units["running"][:, index_of(units, horizon.river)]).clip(0), 0)
    for plant in range(len(horizon.river.plants)):
        power_mw = trace.waterways["power_mw"][:, plant]
        generates = power_mw > 0
        terms = relaxation.plants.expression(Quantity.POWER, plant).terms
        pin([(columns[generates], sign) for columns, sign in terms], power_mw[generates], 1e-6)


def _small_river(seed):
    """With at most three reservoirs, and two plants of at most two unit types."""
    drawn = map(random_river, itertools.count(1000 * seed))
    data = next(each for each in drawn if len(each["reservoir"]) <= 3 and len(each["plant"]) <= 2)
    for plant in data["plant"]:
        del plant["unit"][2:]
    return data


def _simulator_of(data):
    return task_of(Scenario.from_dict(data)).simulator


def _add_features(data, rng):
    """Those that change what a schedule does or earns."""
    for reservoir in data["reservoir"]:
        if isinstance(reservoir.get("level_m", {}), dict):
            add_some(rng, reservoir, evaporation_mm_per_day=rng.uniform(-500, 3000, STEPS))
    for plant in data["plant"]:
        for unit in plant["unit"]:
            minutes = rng.integers(2, 7, 2) * data["time"]["step_minutes"]
            add_some(rng, unit, min_up_minutes=minutes[0], min_down_minutes=minutes[1])
        add_machine_features(plant, rng)
        if rng.random() < 0.5:  # with a ramp of 0, the breaches show which changes are not exempt
            plant |= {"ramp_exempts_starts": True, RAMP: 1e-9}

    market = data["market"]
    add_some(rng, market, price_slope_per_mw=rng.uniform(0, 1, STEPS))
    for way in ("up", "down"):
        market[f"reserve_{way}_price"] = (rng.uniform(-10, 40, STEPS).clip(0) * rng.integers(2)).tolist()
        add_some(rng, market, **{f"max_reserve_{way}_sale_mw": rng.uniform(0, 10)})
    names = [reservoir["name"] for reservoir in data["reservoir"]]
    least_per_hm3 = rng.choice([0, -2000])
    data["cut"] = [
        {"value": rng.uniform(0, 5000), "per_hm3": {name: rng.uniform(least_per_hm3, 8000) for name in names}}
        for _ in range(rng.choice([0, 4]))
    ]


def _random_schedule(river, rng):
    """Flows and counts last for a few steps, so that some run times are kept. Units may spin without water."""
    spell = np.cumsum(rng.random(STEPS) < 0.4)
    requests_m3s = rng.uniform(-40, 80, (STEPS + 1, len(river.waterways))) * rng.choice([0.1, 0.3, 1])
    requests_m3s[rng.random(requests_m3s.shape) < 0.2] = 0
    spills_m3s = requests_m3s[:, river.first_spillway :]
    spills_m3s[rng.random(spills_m3s.shape) >= 0.1] = 0
    counts = rng.choice([-1, -1, -1, -1, 1, 2], (STEPS + 1, len(river.unit_types)))
    return requests_m3s[spell] * rng.uniform(0.9, 1.1, (STEPS, 1)), counts[spell]


def _shorten_broken_run_times(data, simulator, requests_m3s, counts):
    """Twice, by two steps. Any that is still broken becomes soft."""
    units = {f"{plant['name']}.{unit['name']}": unit for plant in data["plant"] for unit in plant["unit"]}
    for _ in range(2):
        violations = simulator.violations(simulator.run(requests_m3s, running=counts))
        broken = {(each.place, f"{each.rule}_minutes") for each in violations if each.place in units}
        if not broken:
            break
        for place, key in broken:
            units[place][key] = max(units[place][key] - 2 * data["time"]["step_minutes"], 1)
        simulator = _simulator_of(data)
    return simulator


def _fit_rules(data, simulator, trace, rng):
    river = simulator.river
    hours = river.timeline.step_hours
    days = np.split(np.arange(STEPS), np.flatnonzero(river.timeline.ends_day[:-1]) + 1)
    fit_rules(data, river, trace, rng)

    for index, keys in enumerate(data["reservoir"]):
        outcome = trace.reservoirs[:, index]
        storage = river.reservoirs[index].storage
        miss_hm3 = 0.1 * MISS * storage.span_hm3[1]
        if "final_volume_hm3" not in keys:
            side = rng.choice([-1, 1])
            final_hm3 = (outcome["volume_hm3"][-1] + side * miss_hm3).clip(storage.min_hm3[-1], storage.max_hm3[-1])
            add_some(rng, keys, **{f"{'min' if side > 0 else 'max'}_final_volume_hm3": final_hm3})
        side = rng.choice([-1, 1])
        released_hm3 = np.array([outcome["release_m3s"][day].sum() for day in days]) * river.timeline.hm3_per_m3s
        daily_key = f"{'min' if side > 0 else 'max'}_daily_release_hm3"
        add_some(rng, keys, **{daily_key: (released_hm3 + side * miss_hm3).clip(0)})
        levels_m = np.append(storage.level_m(storage.initial_hm3), outcome["level_m"])
        ranges_m = np.array([np.ptp(levels_m[day[0] : day[-1] + 2]) for day in days])
        add_some(rng, keys, max_daily_level_range_m=(ranges_m - MISS).clip(0))

    for index, keys in enumerate(data["plant"] + data["gate"]):
        ranges_m3s = np.array([np.ptp(trace.flows_m3s[day, index]) for day in days])
        add_some(rng, keys, max_daily_flow_range_m3s=(ranges_m3s - MISS).clip(0))
    for index, keys in enumerate(data["plant"]):
        steepest_mw = abs(np.diff(trace.waterways["power_mw"][:, index])).max()
        add_some(rng, keys, max_ramp_mw_per_hour=max(steepest_mw - MISS, 0) / hours)
    for rule, breaches in zip(river.rules, trace.breaches.T, strict=True):
        if rule.exempts_starts:
            steepest_m3s = abs(flow_changes_m3s(river, trace, rule.index)).max(where=breaches != 0, initial=0)
            data["plant"][rule.index][RAMP] = max(steepest_m3s - MISS, MISS) / hours

    market = data["market"]
    load_mw = trace.waterways["power_mw"].sum(axis=1) + MISS
    add_some(rng, market, min_power_mw=np.minimum(load_mw, market.get("max_power_mw", np.inf)))
    for way in ("up", "down"):
        room_mw = trace.waterways[f"room_{way}_mw"].sum(axis=1)
        add_some(rng, market, **{f"reserve_{way}_mw": room_mw * rng.choice([1, 1, 0.5], STEPS) + MISS})
