"""Choose a river's features, and add those that the dispatcher must know of before it runs the river."""

import numpy as np

import hydrogym
from hydrogym.features import Feature
from hydrogym.model.river import OUT
from hydrogym.model.scenario import river_of

from .dice import Dice, rounded, table
from .machines import MW_PER_M3S_AND_M, Heads, draw_pump

FEATURE_COUNTS = {2: 20, 3: 30, 4: 25, 5: 15, 7: 10}
"""With the weight of each."""
LONGEST_COMMITTED_STEP_MINUTES = 240
"""No one states a run time on longer steps."""
RUN_MINUTES = (60, 90, 120, 180, 240, 360, 480)
MOST_UNIT_TYPES = 3


def draw_features(dice, timeline):
    features = list(Feature)
    if timeline.step_minutes > LONGEST_COMMITTED_STEP_MINUTES:
        features.remove(Feature.RUN_TIMES)
    return frozenset(dice.sample(features, dice.weighted(FEATURE_COUNTS)))


def equip(seed, data, features):
    """Write those features into the scenario's data."""
    river = river_of(hydrogym.Scenario.from_dict(data))
    for feature, add in EQUIPMENT.items():
        if feature in features:
            add(Dice(seed, feature.name), data, river)


def _evaporation(dice, data, river):
    timeline = river.timeline
    mean_mm_per_day = dice.uniform(1, 9)
    hours = timeline.hourly.wall_days[:-1] % 1 * 24
    by_hour = mean_mm_per_day * (1 + 0.8 * np.cos(2 * np.pi * (hours - 14) / 24))
    by_step = timeline.step_means(timeline.hourly.edges_s, by_hour)
    if dice.chance(0.3):  # a spell of rain on the surface
        by_step[dice.window(timeline.steps)] -= dice.uniform(5, 20)
    mm_per_day = rounded(dice.choice((mean_mm_per_day, by_step)))
    for keys, reservoir in zip(data["reservoir"], river.reservoirs, strict=True):
        if reservoir.storage.active_hm3:
            keys["evaporation_mm_per_day"] = mm_per_day


def _turbines(data):
    return [unit for plant in data["plant"] for unit in plant["unit"] if "max_flow_m3s" in unit]


def _exempt_starts(dice, data, river):
    stiff_plants = [keys for keys, plant in zip(data["plant"], river.plants, strict=True) if plant.least_flow_m3s > 0]
    for keys in dice.some(stiff_plants, 0.4):
        keys["ramp_exempts_starts"] = True


def _run_times(dice, data, river):
    """What the dispatcher is to keep to. Any that it could not keep is shortened afterwards."""
    step_minutes = river.timeline.step_minutes
    choices = [minutes for minutes in RUN_MINUTES if step_minutes < minutes <= 16 * step_minutes]
    for unit in dice.some(_turbines(data), 0.6):
        for key in dice.some(["min_up_minutes", "min_down_minutes"], 0.6):
            unit[key] = dice.choice(choices)


def _stop_costs(dice, data, river):
    turbines = []
    for index, plant in enumerate(river.plants):
        head_m = _heads(river, index).rated_m
        for unit, unit_type in zip(data["plant"][index]["unit"], plant.unit_types, strict=True):
            turbines.append((unit, 0.9 * MW_PER_M3S_AND_M * unit_type.most_flow_m3s * head_m))
    for unit, rated_mw in dice.some(turbines, 0.7):
        unit["stop_cost"] = rounded(dice.uniform(0.5, 5) * rated_mw)


def _pump_only_units(dice, data, river):
    """A pump in a power house, or a pumping station beside it."""
    index = dice.choice(_sites_for_a_pump(river))
    plant = data["plant"][index]
    pump = {"name": "Pump", "count": dice.choice((1, 1, 2)), "pump": _draw_pump_at(dice, river, index)}
    if len(plant["unit"]) < MOST_UNIT_TYPES and dice.chance(0.5):
        plant["unit"].append(pump)
        return
    station = {key: plant[key] for key in ("from", "to", "tail_level_m") if key in plant}
    data["plant"].append({"name": f"P{len(data['plant'])}", **station, "lag_minutes": 0, "unit": [pump]})


def _variable_pumps(dice, data, river):
    pumps = [unit["pump"] for plant in data["plant"] for unit in plant["unit"] if "pump" in unit]
    if not pumps:
        index = dice.choice(_sites_for_a_pump(river))
        pumps = [_draw_pump_at(dice, river, index)]
        data["plant"][index]["unit"][0]["pump"] = pumps[0]
    for pump in dice.some(pumps, 0.5):
        share = dice.uniform(0.4, 0.8)
        full = pump["flow_m3s"]
        if isinstance(full, dict):
            pump["min_flow_m3s"] = table("head_m", full["at"], rounded(share * np.array(full["values"])))
        else:
            pump["min_flow_m3s"] = rounded(share * full)


def _sites_for_a_pump(river):
    """The plants between two storages, or failing that, those below one."""

    def stores(reservoir):
        return reservoir != OUT and river.reservoirs[reservoir].storage.active_hm3 > 0

    below_storage = [index for index in range(len(river.plants)) if stores(river.waterways[index].source)]
    return [index for index in below_storage if stores(river.waterways[index].target)] or below_storage


def _draw_pump_at(dice, river, plant):
    return draw_pump(dice, river.plants[plant].unit_types[0].most_flow_m3s, _heads(river, plant))


def _heads(river, plant):
    waterway = river.waterways[plant]
    _, levels_m = river.reservoirs[waterway.source].storage.level_table()
    tails_m = river.plants[plant].tail_level_m
    if tails_m is None:
        _, tails_m = river.reservoirs[waterway.target].storage.level_table()
    return Heads(levels_m.min() - tails_m.max(), levels_m.max() - tails_m.max(), levels_m.max() - tails_m.min())


EQUIPMENT = {
    Feature.EVAPORATION: _evaporation,
    Feature.EXEMPT_STARTS: _exempt_starts,
    Feature.RUN_TIMES: _run_times,
    Feature.STOP_COSTS: _stop_costs,
    Feature.PUMP_ONLY_UNITS: _pump_only_units,
    Feature.VARIABLE_PUMPS: _variable_pumps,
}
"""They run in this order, with the pumps last: `river` knows only the machines that were there before."""
