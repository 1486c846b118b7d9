"""Random rivers whose rules are fitted to a random schedule, so that it keeps them only by using their tolerances."""

import math
import os
import warnings

import numpy as np
from support.rivers import STEPS, random_river, table

from hydrogym.agents.bound import prove_bound
from hydrogym.agents.bound.column_generation import ColumnGeneration
from hydrogym.agents.bound.relaxation import Relaxation
from hydrogym.agents.bound.tightening import BoundTightening
from hydrogym.agents.bound.timer import ProofTimer
from hydrogym.agents.common.horizon import RemainingHorizon
from hydrogym.errors import ScenarioWarning
from hydrogym.model.scenario import Scenario, as_scenario
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Simulator

RIVERS = int(os.environ.get("HYDROGYM_TEST_RIVERS", 8))
MISS = 0.99e-4
"""Just under a rule's tolerance."""
RESERVOIR_RULES = [
    "final_volume_hm3",
    "final_level_m",
    "min_release_m3s",
    "max_daily_level_change_m",
    "daily_level_change_m",
]


def task_of(scenario, state=None):
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
        return Task(Simulator(as_scenario(scenario)), state=state)


def bound_of(scenario, state=None):
    return prove_bound(task_of(scenario, state), math.inf)


def ranges_of(task, most_spilled=None):
    return BoundTightening(RemainingHorizon(task), ProofTimer(task), most_spilled=most_spilled)


def bound_with_flows_pinned(task, trace, most_spilled=None, pin_more=None):
    """With the flows pinned, a better schedule cannot hide a row or a hull that cuts this one off."""
    ranges = ranges_of(task, most_spilled)
    relaxation = Relaxation(ranges, follows_heads=True)
    released_m3s = trace.flows_m3s.clip(0)
    pumped_m3s = (-trace.flows_m3s[:, : len(task.river.plants)]).clip(0)
    for columns, flows_m3s in ((relaxation.water.released, released_m3s), (relaxation.water.pumped, pumped_m3s)):
        relaxation.programme.rows("pinned", columns.shape, [(columns, 1)], flows_m3s, flows_m3s)
    if pin_more is not None:
        pin_more(relaxation, trace)
    search = ColumnGeneration(relaxation.programme, ranges.timer, prefers_simplex=True)
    # A master that fails leaves no bound, and the other takes over in the next round.
    while search.left_to_gain > (3e-4 * abs(search.bound) if search.bound < np.inf else 0):
        search.run_round()
    return search.bound


def index_of(units, river):
    return list(river.unit_types).index(f"{units.plant.spec.name}.{units.unit_type.name}")


def polynomial(of, *coefficients):
    return {"of": of, "coefficients": list(coefficients)}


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
    units = [unit for plant in data["plant"] for unit in plant["unit"]]
    for tables, key, curves in (
        (data["reservoir"], "water_value_per_hm3", values),
        (data["gate"], "max_flow_m3s", limits),
        (units, "efficiency", efficiencies),
    ):
        for keys in tables:
            if key in keys and rng.random() < 0.4:
                keys[key] = curves[rng.integers(len(curves))]


def add_some(rng, keys, **rules):
    """Give a table of a scenario each of these rules, or not, at random."""
    for key, value in rules.items():
        if rng.random() < 0.4:
            keys[key] = np.asarray(value).tolist()


def flow_changes_m3s(river, trace, waterway):
    flows_m3s = trace.flows_m3s[:, waterway]
    past_m3s = river.waterways[waterway].past_m3s
    return np.diff(flows_m3s, prepend=flows_m3s[0] if past_m3s is None else past_m3s[-1])


def fit_rules(data, river, trace, rng):
    """Add some rules that the trace misses by just under their tolerances."""
    for index, keys in enumerate(data["reservoir"]):
        outcome = trace.reservoirs[:, index]
        storage = river.reservoirs[index].storage
        final_hm3 = outcome["volume_hm3"][-1] + rng.choice([-0.1, 0.1]) * MISS * storage.span_hm3[1]
        add_some(rng, keys, final_volume_hm3=final_hm3.clip(storage.min_hm3[-1], storage.max_hm3[-1]))
        add_some(rng, keys, min_release_m3s=np.where(rng.random(STEPS) < 0.5, outcome["release_m3s"] + MISS, 0.0))
        is_judged = np.append(river.timeline.ends_day[:-1], True)
        changes_m = np.diff(outcome["level_m"][is_judged], prepend=storage.level_m(storage.initial_hm3))
        add_some(rng, keys, daily_level_change_m=changes_m + MISS)
        add_some(rng, keys, max_daily_level_change_m=max(abs(changes_m).max() - MISS, 0))
        add_some(rng, keys["spill"], max_flow_m3s=(trace.flows_m3s[:, river.spillway_of(index)] - MISS).clip(0))
    for index, keys in enumerate(data["plant"] + data["gate"]):
        steepest_m3s = abs(flow_changes_m3s(river, trace, index)).max()
        add_some(rng, keys, max_ramp_m3s_per_hour=max(steepest_m3s - MISS, MISS) / river.timeline.step_hours)
    add_some(rng, data["market"], max_power_mw=(trace.waterways["power_mw"].sum(axis=1) - MISS).clip(0))


def river_with_schedule(seed, fit=fit_rules):
    """A task on a random river, often from midway, and the trace from there of a barely feasible schedule."""
    data = random_river(seed)
    rng = np.random.default_rng(seed)
    remove_rules(data)
    add_odd_curves(data, rng)
    simulator = task_of(Scenario.from_dict(data)).simulator
    river = simulator.river

    requests_m3s = rng.uniform(-40, 80, (STEPS, len(river.waterways))) * rng.choice([0.2, 1, 1])
    spills_m3s = requests_m3s[:, river.first_spillway :]
    spills_m3s[rng.random(spills_m3s.shape) >= 0.1] = 0
    counts = rng.choice([-1, -1, -1, -1, 1, 2], (STEPS, len(river.unit_types)))
    while not (trace := simulator.run(requests_m3s, running=counts)).feasible:
        # Only a reservoir's own demands are left to break, so give it water.
        dry = {violation.place for violation in simulator.violations(trace)}
        for keys, reservoir in zip(data["reservoir"], simulator.river.reservoirs, strict=True):
            if keys["name"] in dry:
                keys["inflow_m3s"] = (reservoir.inflow_m3s + 20).tolist()
        simulator = task_of(Scenario.from_dict(data)).simulator
    fit(data, simulator.river, trace, rng)
    return from_a_random_step(data, requests_m3s, counts, rng)


def from_a_random_step(data, requests_m3s, counts, rng):
    """A task from the start or from midway, and the trace of a feasible schedule from there."""
    task = task_of(Scenario.from_dict(data))
    first = rng.choice([0, rng.integers(1, STEPS)])
    if first:
        so_far = task.simulator.run(requests_m3s[:first], running=counts[:first])
        task = task_of(task.scenario, task.simulator.states.decode(so_far.end))
    trace = task.simulator.run(requests_m3s[first:], task.start, counts[first:])
    assert trace.feasible
    return task, trace


def remove_rules(data):
    for reservoir in data["reservoir"]:
        for key in RESERVOIR_RULES:
            reservoir.pop(key, None)
        reservoir["spill"].pop("max_flow_m3s", None)
    for waterway in data["plant"] + data["gate"]:
        waterway.pop("max_ramp_m3s_per_hour", None)
    data["market"].pop("max_power_mw", None)
