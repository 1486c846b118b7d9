"""The breach of every rule. Each function yields a step, a place, and amounts by rule."""

import itertools
import math

import numpy as np

from .curves import at, floor_of, limit_of
from .days import Calendar


def breaches_of(data, rows, water, plants):
    """By step, rule and place. One of 0 or less is a rule that is met."""
    hours = data["time"]["step_minutes"] / 60
    calendar = Calendar(data["time"])
    plant_of_name = {plant.name: plant for plant in plants}
    judged = [_of_the_market(data["market"], plants, len(rows))]
    for reservoir in water.reservoirs.values():
        judged.append(_of_a_reservoir(reservoir, rows, hours))
        judged.append(_of_a_reservoirs_days(reservoir, calendar, hours))
    for spec in data["plant"] + data["gate"]:
        flows_m3s = [row[f"{spec['name']}.flow_m3s"] for row in rows]
        judged.append(_of_a_flow(spec, flows_m3s, calendar, hours, plant_of_name.get(spec["name"])))
    judged += [_of_a_plant(plant, hours) for plant in plants]
    return {
        (step, rule, place): amount
        for step, place, amounts in itertools.chain(*judged)
        for rule, amount in amounts.items()
    }


def _over(spec, key, days, default):
    """The sum of a list by day, or of one number, over some days."""
    return sum(at(spec[key], day) for day in days) if key in spec else default


def _of_a_reservoir(reservoir, rows, hours):
    spec = reservoir.spec
    for step, row in enumerate(rows):
        release = reservoir.releases_m3s[step]
        rise = reservoir.levels_m[step + 1] - reservoir.levels_m[step]
        amounts = {
            "withdrawal": reservoir.unserved_m3s[step],
            "min_volume": reservoir.given("min", step) - reservoir.volumes_hm3[step],
            "min_release": floor_of(spec, "min_release_m3s", step) - release,
            "max_release": release - limit_of(spec, "max_release_m3s", step),
            "max_spill": row[f"{reservoir.name}.spill_m3s"] - limit_of(spec["spill"], "max_flow_m3s", step),
            "max_level_rise": rise - limit_of(spec, "max_level_rise_m_per_hour", step) * hours,
            "max_level_fall": -rise - limit_of(spec, "max_level_fall_m_per_hour", step) * hours,
        }
        yield step, reservoir.name, amounts

    for which, signs in {"final": (-1, 1), "min_final": (-1,), "max_final": (1,)}.items():
        limit_hm3 = reservoir.given(which, 0)
        if limit_hm3 is not None:
            amount = max(sign * (reservoir.volume - limit_hm3) for sign in signs)
            yield len(rows) - 1, reservoir.name, {f"{which}_volume": amount}


def _of_a_reservoirs_days(reservoir, calendar, hours):
    spec = reservoir.spec
    for steps, ended_days, cut_days in calendar.periods:
        days = ended_days + cut_days
        whole_days = [day for day in ended_days if day > 0 or not calendar.starts_mid_day]
        released_hm3 = sum(reservoir.releases_m3s[step] for step in steps) * hours * 0.0036
        levels_m = reservoir.levels_m[steps.start : steps.stop + 1]
        rise = levels_m[-1] - levels_m[0]
        most_fall = _over(spec, "max_daily_level_change_m", days, math.inf)
        most_rise = most_fall + calendar.share_of_last_day_left * _over(spec, "max_daily_level_change_m", cut_days, 0)
        amounts = {
            "min_daily_release": _over(spec, "min_daily_release_hm3", whole_days, 0) - released_hm3,
            "max_daily_release": released_hm3 - _over(spec, "max_daily_release_hm3", days, math.inf),
            "max_daily_level_range": np.ptp(levels_m) - _over(spec, "max_daily_level_range_m", days, math.inf),
            "max_daily_level_change": max(-rise - most_fall, rise - most_rise),
        }
        if "daily_level_change_m" in spec:
            least, most = sorted(_over(spec, "daily_level_change_m", each, 0) for each in (ended_days, days))
            amounts["daily_level_change"] = max(least - rise, rise - most)
        yield steps[-1], reservoir.name, amounts


def _of_a_flow(spec, flows_m3s, calendar, hours, plant):
    """`plant` is None for a gate."""
    for steps, ended_days, cut_days in calendar.periods:
        most_m3s = _over(spec, "max_daily_flow_range_m3s", ended_days + cut_days, math.inf)
        yield steps[-1], spec["name"], {"max_daily_flow_range": np.ptp([flows_m3s[step] for step in steps]) - most_m3s}

    for step, flow in enumerate(flows_m3s):
        if step == 0 and "past_flow_m3s" not in spec:
            continue
        before = flows_m3s[step - 1] if step else np.atleast_1d(spec["past_flow_m3s"])[-1]
        exempt_m3s = 0.0
        if spec.get("ramp_exempts_starts") and before == 0 and flow != 0:
            exempt_m3s = plant.least_flow_m3s(step, flow)
        if spec.get("ramp_exempts_starts") and before != 0 and flow == 0:
            exempt_m3s = plant.least_flow_m3s(step - 1, before)
        changes = {"max_ramp": abs(flow - before), "max_ramp_up": flow - before, "max_ramp_down": before - flow}
        amounts = {
            rule: change - max(limit_of(spec, f"{rule}_m3s_per_hour", step) * hours, exempt_m3s)
            for rule, change in changes.items()
        }
        yield step, spec["name"], amounts


def _of_a_plant(plant, hours):
    for step, (before_mw, power_mw) in enumerate(itertools.pairwise(plant.powers_mw), 1):
        most_mw = limit_of(plant.spec, "max_ramp_mw_per_hour", step) * hours
        yield step, plant.name, {"max_power_ramp": abs(power_mw - before_mw) - most_mw}
    for key, breaches in plant.run_time_breaches.items():
        for step, (early_stops, early_starts) in enumerate(breaches):
            yield step, key, {"min_up": early_stops, "min_down": early_starts}


def _of_the_market(market, plants, steps):
    for step in range(steps):
        net_mw = sum(plant.powers_mw[step] for plant in plants)
        amounts = {
            "max_power": net_mw - limit_of(market, "max_power_mw", step),
            "min_power": floor_of(market, "min_power_mw", step) - net_mw,
        }
        for direction in ("up", "down"):
            room_mw = sum(plant.rooms_mw[direction][step] for plant in plants)
            amounts[f"reserve_{direction}"] = floor_of(market, f"reserve_{direction}_mw", step) - room_mw
        yield step, "cascade", amounts
