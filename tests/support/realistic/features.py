"""What a river has in it. Each feature is read from the finished scenario, and not from the draws that made it."""

from collections import Counter

import numpy as np

from hydrogym.model import features
from hydrogym.model.curves import Curve
from hydrogym.model.river import OUT
from hydrogym.model.scenario import river_of
from hydrogym.model.schema import Wave
from hydrogym.rules import measures

from .series import DAY_MINUTES, WEEK_MINUTES


def features_of(scenario, flows_m3s, weather):
    """The names of a river's features and rules. `flows_m3s` is its known schedule."""
    river = river_of(scenario)
    found = {name for name, is_there in FEATURES.items() if is_there(river)}
    found |= {rule.type.name for rule in river.rules}
    found |= {feature.value for feature in features.features_of(river)}
    if weather.kind != "usual":
        found.add(weather.kind)
    if flows_m3s.min() < 0:
        found.add("schedule pumps")
    return frozenset(found)


def _some_reservoir(test):
    return lambda river: any(test(reservoir) for reservoir in river.reservoirs)


def _some_plant(test):
    return lambda river: any(test(plant) for plant in river.plants)


def _some_unit(test):
    return lambda river: any(test(unit_type.spec) for unit_type in river.unit_types.values())


def _some_gate(test):
    return lambda river: any(test(gate) for gate in river.spec.gates)


def _some_lag(test):
    """The test takes a lag that is one number, in steps."""

    def is_there(river):
        lags = [each.lag_minutes for each in [*river.spec.plants, *river.spec.gates]]
        return any(test(lag / river.timeline.step_minutes) for lag in lags if not isinstance(lag, Wave))

    return is_there


def _links(river):
    """The distinct (from, to) of the plants and gates."""
    return {(waterway.source, waterway.target) for waterway in river.waterways[: river.first_spillway]}


def _has_fork(river):
    return max(Counter(source for source, _ in _links(river)).values()) > 1


def _has_confluence(river):
    return max(Counter(target for _, target in _links(river) if target != OUT).values(), default=0) > 1


def _is_chain(river):
    ends = sum(target == OUT for _, target in _links(river))
    return len(river.reservoirs) > 1 and ends == 1 and not _has_fork(river) and not _has_confluence(river)


def _has_pond(river):
    """Its plant empties it within half a day."""
    for plant, waterway in zip(river.plants, river.waterways, strict=False):
        if 0 < river.reservoirs[waterway.source].storage.active_hm3 < plant.most_flow_m3s * 12 * 3600 / 1e6:
            return True
    return False


def _ramp_below(flow_of, has_past_flow):
    """A plant whose ramp a step is less than this flow of each of its unit types that has one."""

    def is_there(river):
        for index, plant in enumerate(river.plants):
            ramps = river.view(measures.FLOW_CHANGE, index)
            ramp_m3s = min(-ramps.low[-1], ramps.high[-1])
            flow_m3s = min((flow_of(each) for each in plant.unit_types if flow_of(each)), default=0)
            if ramp_m3s < flow_m3s and has_past_flow == (plant.spec.past_flow_m3s is not None):
                return True
        return False

    return is_there


def _has_exact_load(river):
    output = river.view(measures.NET_POWER)
    return bool((output.low == output.high).any())


def _pump_flow_m3s(unit_type):
    return unit_type.most_pump_flow_m3s


def _least_flow_m3s(unit_type):
    return unit_type.least_flow_m3s


FEATURES = {
    "one reservoir": lambda river: len(river.reservoirs) == 1,
    "six reservoirs or more": lambda river: len(river.reservoirs) >= 6,
    "chain": _is_chain,
    "confluence": _has_confluence,
    "fork": _has_fork,
    "pond": _has_pond,
    "huge lake": _some_reservoir(lambda each: each.storage.active_hm3 > 5_000),
    "junction": _some_reservoir(lambda each: each.storage.active_hm3 == 0),
    "level curve": _some_reservoir(lambda each: isinstance(each.spec.level_m, Curve)),
    "area curve": _some_reservoir(lambda each: each.spec.area_km2 is not None),
    "varying maximum": _some_reservoir(lambda each: np.ptp(each.storage.max_hm3) > 0),
    "negative inflow": _some_reservoir(lambda each: each.inflow_m3s.min() < 0),
    "water value": _some_reservoir(lambda each: each.spec.water_value_per_hm3 != 0),
    "water value curve": _some_reservoir(lambda each: isinstance(each.spec.water_value_per_hm3, Curve)),
    "whole lag": _some_lag(lambda steps: steps > 0 and steps % 1 == 0),
    "fractional lag": _some_lag(lambda steps: steps % 1 > 0),
    "wave": _some_plant(lambda plant: isinstance(plant.spec.lag_minutes, Wave)),
    "gate": _some_gate(lambda gate: True),
    "constant gate limit": _some_gate(lambda gate: isinstance(gate.max_flow_m3s, float)),
    "gate curve": _some_gate(lambda gate: isinstance(gate.max_flow_m3s, Curve)),
    "two unit types": _some_plant(lambda plant: len(plant.unit_types) == 2),
    "three unit types": _some_plant(lambda plant: len(plant.unit_types) == 3),
    "head loss": _some_plant(lambda plant: plant.spec.loss_coefficient > 0),
    "hill chart": _some_unit(lambda unit: isinstance(unit.efficiency, Curve) and len(unit.efficiency.quantities) == 2),
    "generator efficiency": _some_unit(lambda unit: unit.generator_efficiency != 1),
    "start cost": _some_unit(lambda unit: unit.start_cost > 0),
    "least unit power": _some_unit(lambda unit: unit.min_power_mw > 0),
    "greatest unit power": _some_unit(lambda unit: unit.max_power_mw is not None),
    "rough zone": _some_unit(lambda unit: unit.forbidden_flow_m3s),
    "pump": _some_unit(lambda unit: unit.pump),
    "ramp below a pump's flow, from a past flow": _ramp_below(_pump_flow_m3s, has_past_flow=True),
    "ramp below a pump's flow, free at first": _ramp_below(_pump_flow_m3s, has_past_flow=False),
    "ramp below the least flow, from a past flow": _ramp_below(_least_flow_m3s, has_past_flow=True),
    "ramp below the least flow, free at first": _ramp_below(_least_flow_m3s, has_past_flow=False),
    "unit outage": _some_unit(lambda unit: unit.available is not None),
    "generating barred": _some_plant(lambda plant: not plant.may_generate.all()),
    "pumping barred": _some_plant(lambda plant: not plant.may_pump.all()),
    "pumping station": _some_plant(lambda plant: plant.most_flow_m3s == 0),
    "exact load": _has_exact_load,
    "negative price": lambda river: river.price.min() < 0,
    "15-minute steps": lambda river: river.timeline.step_minutes == 15,
    "30-minute steps": lambda river: river.timeline.step_minutes == 30,
    "hourly steps": lambda river: river.timeline.step_minutes == 60,
    "steps of some hours": lambda river: 60 < river.timeline.step_minutes < DAY_MINUTES,
    "daily steps": lambda river: river.timeline.step_minutes == DAY_MINUTES,
    "weekly steps": lambda river: river.timeline.step_minutes == WEEK_MINUTES,
    "over 200 steps": lambda river: river.timeline.steps > 200,
    "start off midnight": lambda river: river.timeline.start.hour != 0,
    "last part of a day": lambda river: not river.timeline.ends_day[-1],
    "clock change": lambda river: len({edge.utcoffset() for edge in river.timeline.edges}) > 1,
}
"""A test of the resolved river for each."""
OTHER_FEATURES = ("flood", "drought", "schedule pumps")
"""Those that the scenario alone does not show."""
