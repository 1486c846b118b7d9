"""A seeded search for schedules that break a rule, pay the penalty, and still beat every feasible one.

Each rule in turn is removed, and then loosened in one step or in all, by amounts from tiny to large. The plan of
each such river is replayed on the true one, and the best replay is then changed at random for as long as it gains.
"""

import math
import random
from typing import NamedTuple

import numpy as np

import hydrogym
from hydrogym.model.features import features_of
from hydrogym.model.scenario import Scenario, river_of
from hydrogym.simulation.simulator import Simulator

from .breach_features import add_features

SHARES = (0.003, 0.06, 0.3, 1.0)
"""By how much a rule is loosened, as shares of its greatest breach by the plan that ignores it."""
QUICK = {"searches": 0, "rounds": 6}
ROUNDING = 1e-6
FULL_M3S = 100
"""Of every plant of a small river."""


class Finding(NamedTuple):
    feasible: float
    """The best objective of a feasible schedule, or −inf if none was found."""
    penalised: float
    """The best objective of a schedule that breaks a rule."""
    broken: str
    gain_per_penalty: float
    """The most that any breach gained, as a share of its penalty. Above 1, it pays."""

    @property
    def pays(self):
        return self.penalised > self.feasible + ROUNDING * abs(self.feasible) > -math.inf


def search(scenario, seed=0, trials=6, changes=200, confirms=True):
    """Try so many loosenings of each rule that binds, and then so many random changes.

    If it `confirms`, a breach that comes near to paying has `auto` look for a better feasible plan.
    """
    rng = random.Random(seed)
    simulator = Simulator(scenario)
    traces = [_replay(simulator, scenario, "run-of-river"), _replay(simulator, scenario, "nlnp", **QUICK)]
    if not any(trace.feasible for trace in traces):
        return Finding(-math.inf, -math.inf, "", 0.0)

    def plan_loosened(number, steps, amount):
        traces.append(_replay(simulator, _loosened(scenario, number, steps, amount), "nlnp", **QUICK))
        return traces[-1]

    for number, rule in enumerate(simulator.rules):
        if rule.type.is_physical or rule.is_soft:
            continue
        unruled = plan_loosened(number, slice(None), math.inf)
        broken_steps = np.flatnonzero(unruled.breaches[:, number]).tolist()
        size = np.abs(unruled.breaches[:, number]).max()
        for steps, share in _loosenings(broken_steps, rng)[:trials]:
            plan_loosened(number, steps, math.ceil(share * size) if rule.unit == "units" else share * size)
    traces += _changed_at_random(simulator, max(traces, key=lambda trace: trace.objective), changes, rng)
    if confirms and _finding(simulator, traces).gain_per_penalty > 0.8:
        traces.append(_replay(simulator, scenario, "auto", repeatable=True, gap=1e-3))
    return _finding(simulator, traces)


def _replay(simulator, scenario, planner, **options):
    schedule = hydrogym.plan(scenario, planner, **options).schedule
    counts = [schedule.get(f"{name}.running", np.full(len(schedule), -1)) for name in simulator.river.unit_types]
    return simulator.run(schedule[simulator.river.columns].to_numpy(), running=np.column_stack(counts))


def _finding(simulator, traces):
    feasible = max((trace.objective for trace in traces if trace.feasible), default=-math.inf)
    breaking = [trace for trace in traces if not trace.feasible]
    if not breaking:
        return Finding(feasible, -math.inf, "", 0.0)
    gains = [(trace.earnings - feasible) / (trace.total("penalty") - trace.total("soft_penalty")) for trace in breaking]
    is_broken = breaking[np.argmax(gains)].hard_breaches.any(axis=0)
    broken = {simulator.rules[number].name for number in np.flatnonzero(is_broken)}
    return Finding(feasible, max(trace.objective for trace in breaking), ", ".join(sorted(broken)), max(gains))


def _loosenings(broken_steps, rng):
    """As (steps, share), for a rule that its best plan would break in these. An early breach lasts longest."""
    if not broken_steps:
        return []
    tiny, _, _, whole = SHARES
    first = [(broken_steps[:1], share) for share in SHARES]
    if len(broken_steps) == 1:
        return first
    later = [rng.choice(broken_steps[1:])]
    return [*first[::-1], (later, rng.choice([tiny, whole])), (slice(None), tiny)]


def _loosened(scenario, number, steps, amount):
    """A scenario cannot say that a ramp is wider in one step, so this changes the resolved rule of a copy."""
    copy = scenario.replace(name="loosened")
    rule = river_of(copy).rules[number]
    rule.low[steps] -= amount
    rule.high[steps] += amount
    return copy


def _changed_at_random(simulator, best, changes, rng):
    """Every replay of a climb on the penalised objective. A change shifts one waterway's flow over some steps."""
    traces = []
    most_m3s = max(plant.most_flow_m3s or plant.most_pump_flow_m3s for plant in simulator.river.plants)
    counts_matter = bool(features_of(simulator.river))
    for _ in range(changes):
        flows_m3s = best.flows_m3s
        steps, waterways = flows_m3s.shape
        waterway = rng.randrange(waterways)
        change_m3s = rng.choice([-1, 1]) * most_m3s * 10 ** rng.uniform(-3, 0)
        first = rng.randrange(steps)
        flows_m3s[first : first + rng.choice([1, 1, steps]), waterway] += change_m3s
        if rng.random() < 0.5:
            flows_m3s[rng.randrange(steps), waterway] -= change_m3s
        keeps_counts = counts_matter and rng.random() < 0.5
        traces.append(simulator.run(flows_m3s, running=np.abs(best.units["running"]) if keeps_counts else None))
        if traces[-1].objective > best.objective:
            best = traces[-1]
    return traces


def small_river(seed, featured=False):
    """One or two reservoirs with up to three rules, in sizes that are hard on a penalty.

    A featured one has at most one of those rules, and two or three features.
    """
    rng = random.Random(seed)
    minutes = rng.choice([15, 60, 360, 1440, 10080])
    steps = rng.choice([4, 8, 12, 24])
    reservoirs = []
    plants = []
    for name in "AB"[: rng.choice([1, 2])]:
        head_m = rng.choice([4, 10, 60])
        reservoirs.append(_reservoir(rng, name, head_m, minutes * 60 / 1e6))
        plants.append(_plant(rng, name, head_m, steps))
    if len(plants) == 2:
        _set_above(reservoirs[0], plants[0], reservoirs[1], rng.choice([0, 0, 1.5 * minutes]))
    price = rng.choice([50, [rng.uniform(10, 100) for _ in range(steps)], [rng.uniform(-60, 90) for _ in range(steps)]])
    market = {"price": price}
    for _ in range(rng.choice([0, 1] if featured else [1, 2, 2, 3])):
        _add_rule(rng, rng.choice(reservoirs), rng.choice(plants), market, minutes, steps)
    time = {"start": "2024-01-01T00:00:00Z", "step_minutes": minutes, "steps": steps}
    tables = {"time": time, "market": market, "reservoir": reservoirs, "plant": plants}
    tables["head_at"] = rng.choice(["mean", "start", "end"])
    if len(plants) == 2 and rng.random() < 0.25:
        tables["gate"] = [_as_gate(plants.pop(0), reservoirs[0])]
    if featured:
        add_features(rng, tables, FULL_M3S)
    return Scenario.from_dict(tables)


def _reservoir(rng, name, head_m, hm3_per_m3s):
    """Its levels are counted from its plant's tailwater."""
    size_hm3 = rng.choice([0.03, 0.5, 3, 30]) * FULL_M3S * hm3_per_m3s
    depth_m = rng.choice([0.05, 0.5, 1.5]) * head_m
    levels_m = [head_m, head_m + rng.choice([0.5, 0.8]) * depth_m, head_m + depth_m]
    value_per_hm3 = rng.choice([0, 0, 0, 0.5, 2, -0.5]) * 50 * 2.5 * head_m
    return {
        "name": name,
        "max_volume_hm3": size_hm3,
        "initial_volume_hm3": rng.uniform(0.05, 0.95) * size_hm3,
        "inflow_m3s": rng.choice([0, 0.1, 0.4, 0.8, 1.2]) * FULL_M3S,
        "level_m": {"of": "volume_hm3", "at": [0, size_hm3 / 2, size_hm3], "values": levels_m},
        "water_value_per_hm3": value_per_hm3,
    }


def _plant(rng, name, head_m, steps):
    count = rng.choice([1, 1, 2, 4])
    most_m3s = FULL_M3S / count
    most_mw = 0.00981 * most_m3s * head_m
    hill = {"of": "flow_m3s", "at": [0, 0.7 * most_m3s, most_m3s], "values": [0.3, 0.92, 0.75]}
    unit = {"count": count, "max_flow_m3s": most_m3s, "efficiency": rng.choice([0.9, hill])}
    unit |= rng.choice(
        [
            {},
            {"min_flow_m3s": rng.uniform(0.2, 0.9) * most_m3s},
            {"min_power_mw": rng.uniform(0.3, 1.1) * most_mw},
            {"forbidden_flow_m3s": [[0.2 * most_m3s, 0.7 * most_m3s]]},
        ]
    )
    if rng.random() < 0.3:
        unit["start_cost"] = rng.choice([1, 30, 1000]) * most_mw * 50
    if rng.random() < 0.3:
        unit["pump"] = {"flow_m3s": 0.7 * most_m3s, "power_mw": {"of": "head_m", "coefficients": [0, most_m3s / 130]}}
    plant = {"name": name, "from": name, "tail_level_m": 0, "unit": [unit]}
    if rng.random() < 0.6:
        plant["past_flow_m3s"] = rng.choice([0, FULL_M3S])
    if rng.random() < 0.15:
        plant["may_generate"] = [int(rng.random() < 0.8) for _ in range(steps)]
    return plant


def _as_gate(plant, reservoir):
    """A gate in a plant's place, which passes more the fuller its reservoir is."""
    limit = {"of": "volume_hm3", "at": [0, reservoir["max_volume_hm3"]], "values": [0, FULL_M3S]}
    keys = {key: value for key, value in plant.items() if key not in ("unit", "tail_level_m", "may_generate")}
    return {**keys, "max_flow_m3s": limit}


def _set_above(reservoir, plant, below, lag_minutes):
    """Let a plant discharge into a reservoir, whose level is then its tailwater."""
    top_m = below["level_m"]["values"][-1]
    reservoir["level_m"]["values"] = [top_m + level_m for level_m in reservoir["level_m"]["values"]]
    plant |= {"to": below["name"], "lag_minutes": lag_minutes}


def _add_rule(rng, reservoir, plant, market, minutes, steps):
    hours = minutes / 60
    depth_m = np.ptp(reservoir["level_m"]["values"]).item()
    depth_a_day_m = depth_m / max(steps * hours / 24, 1)

    def flows_m3s(least, most, free):
        """A limit for all steps, or for one."""
        limit_m3s = rng.uniform(least, most) * FULL_M3S
        only = rng.randrange(steps)
        return rng.choice([limit_m3s, [limit_m3s if step == only else free for step in range(steps)]])

    ramp = rng.choice(["max_ramp_m3s_per_hour", "max_ramp_up_m3s_per_hour", "max_ramp_down_m3s_per_hour"])
    has_ramp = any(key.startswith("max_ramp") for key in plant)
    most_mw = 0.00981 * FULL_M3S * reservoir["level_m"]["values"][0]
    table, keys = rng.choice(
        [
            (reservoir, {"final_volume_hm3": reservoir["initial_volume_hm3"]}),
            (reservoir, {"final_volume_hm3": rng.random() * reservoir["max_volume_hm3"]}),
            (reservoir, {"min_release_m3s": flows_m3s(0.02, 0.5, 0)}),
            (reservoir, {"max_release_m3s": flows_m3s(0.1, 1.3, 10 * FULL_M3S)}),
            (reservoir, {"spill": {"max_flow_m3s": rng.choice([0, 0.3 * FULL_M3S])}}),
            (reservoir, {"max_level_rise_m_per_hour": rng.uniform(0, 0.1) * depth_m / hours}),
            (reservoir, {"max_level_fall_m_per_hour": rng.uniform(0, 0.1) * depth_m / hours}),
            (reservoir, {"max_daily_level_change_m": rng.uniform(0, 0.3) * depth_a_day_m}),
            (reservoir, {"daily_level_change_m": rng.choice([0, -0.04, 0.04]) * depth_a_day_m}),
            (plant, {} if has_ramp else {ramp: rng.choice([0.05, 0.15, 0.5]) * FULL_M3S / hours}),
            (plant, {} if has_ramp else {ramp: rng.uniform(0, 0.8) * FULL_M3S / hours}),
            (market, {"max_power_mw": np.multiply(flows_m3s(0.1, 1, 100 * FULL_M3S), most_mw / FULL_M3S).tolist()}),
        ]
    )
    table |= keys
