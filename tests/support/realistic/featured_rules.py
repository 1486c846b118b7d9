"""Setters of the rules that belong to a feature. Each is called only for a river that is to have that feature."""

import math

import numpy as np

from .dice import rounded_down, rounded_up
from .operation import draw_cap, draw_margin
from .series import DAY_MINUTES

LEAST_DAILY_RANGE_M = 0.02
BLOCK_HOURS = (4, 8, 12, 24)
"""For how long a contract holds one value."""
NO_POWER_MW = 1e-3


def min_final_volume(dice, operation):
    for index, keys in dice.some(operation.storing_reservoirs(), 0.6):
        _set_final_limit(dice, operation, index, keys, "min")


def max_final_volume(dice, operation):
    """Room for a coming flood, where something else keeps the reservoir from being emptied."""
    for index, keys in operation.storing_reservoirs():
        is_kept_up = keys.keys() & {"min_final_volume_hm3", "min_final_level_m", "water_value_per_hm3"}
        if is_kept_up and dice.chance(0.4):
            _set_final_limit(dice, operation, index, keys, "max")


def _set_final_limit(dice, operation, index, keys, side):
    """It takes the place of an exact final volume."""
    if "area_km2" in keys:
        form = "level_m"
        reached = operation.levels_m(index)
    else:
        form = "volume_hm3"
        reached = operation.trace.volumes_hm3[:, index]
    slack = dice.uniform(0.01, 0.3) * np.ptp(reached)
    limit = reached[-1] - slack if side == "min" else reached[-1] + slack
    lowest, highest = (np.atleast_1d(keys[f"{bound}_{form}"])[-1] for bound in ("min", "max"))
    keys.pop(f"final_{form}", None)
    keys[f"{side}_final_{form}"] = float(np.clip(limit, lowest, highest))


def min_daily_release(dice, operation):
    timeline = operation.timeline
    is_whole = np.array([timeline.ends_day[steps[-1]] for steps in operation.days()])
    is_whole[0] &= not timeline.starts_mid_day or timeline.has_long_steps
    if not is_whole.any():
        return
    for index, keys in dice.some(operation.reservoirs(), 0.3):
        minima_hm3 = _daily_releases_hm3(operation, index, counts_last_part=False) / draw_margin(dice)
        least_hm3 = rounded_down(minima_hm3[is_whole].min())
        if _may_list_days(operation) and (least_hm3 == 0 or dice.chance(0.4)):
            keys["min_daily_release_hm3"] = _list_by_day(operation, map(rounded_down, minima_hm3))
        elif least_hm3 > 0:
            keys["min_daily_release_hm3"] = least_hm3


def max_daily_release(dice, operation):
    for index, keys in dice.some(operation.reservoirs(), 0.3):
        releases_hm3 = _daily_releases_hm3(operation, index, counts_last_part=True)
        if releases_hm3.any():
            keys["max_daily_release_hm3"] = _daily_cap(dice, operation, releases_hm3, least=releases_hm3.mean() / 2)


def _daily_releases_hm3(operation, reservoir, counts_last_part):
    """For each day. A step that answers for several has their mean."""
    timeline = operation.timeline
    releases_hm3 = operation.releases_m3s(reservoir) * timeline.hm3_per_m3s
    days = timeline.days_ended.copy()
    days[-1] += counts_last_part and timeline.has_long_steps and timeline.ends_mid_day
    return np.array([releases_hm3[steps].sum() / max(days[steps[-1]], 1) for steps in operation.days()])


def max_daily_level_range(dice, operation):
    if not dice.chance(0.6) and _may_list_days(operation):  # the flows have the range instead
        return
    days_ended = operation.timeline.days_ended
    for index, keys in dice.some(operation.storing_reservoirs(), 0.3):
        levels_m = operation.levels_m(index)
        ranges_m = [
            np.ptp(levels_m[steps[0] : steps[-1] + 2]) / max(days_ended[steps[-1]], 1) for steps in operation.days()
        ]
        keys["max_daily_level_range_m"] = _daily_cap(dice, operation, ranges_m, LEAST_DAILY_RANGE_M)


def max_daily_flow_range(dice, operation):
    has_level_range = any("max_daily_level_range_m" in keys for _, keys in operation.reservoirs())
    if not _may_list_days(operation) or (has_level_range and dice.chance(0.4)):
        return
    flows_m3s = operation.trace.flows_m3s
    in_use = [(index, keys) for index, keys in operation.plants_and_gates() if flows_m3s[:, index].any()]
    for index, keys in dice.some(in_use, 0.3):
        ranges_m3s = [np.ptp(flows_m3s[steps, index]) for steps in operation.days()]
        least_m3s = 0.05 * np.abs(flows_m3s[:, index]).max()
        keys["max_daily_flow_range_m3s"] = _daily_cap(dice, operation, ranges_m3s, least_m3s)


def _may_list_days(operation):
    return operation.timeline.step_minutes < DAY_MINUTES


def _list_by_day(operation, values):
    """A last step that passes midnight touches one more day."""
    values = list(values)
    return values + values[-1:] * (operation.timeline.day_count - len(values))


def _daily_cap(dice, operation, values, least):
    """One number, or at times one for each day."""
    if not _may_list_days(operation) or dice.chance(0.65):
        return draw_cap(dice, values, least)
    margin = draw_margin(dice)
    return _list_by_day(operation, (rounded_up(max(margin * value, least)) for value in values))


def max_power_ramp(dice, operation):
    powers_mw = operation.trace.powers_mw
    step_hours = operation.timeline.step_hours
    in_use = [(index, keys) for index, keys in operation.plants_and_gates() if powers_mw[:, index].any()]
    for index, keys in dice.some(in_use, 0.4):
        changes_mw = np.abs(np.diff(powers_mw[:, index]))
        least_mw = 0.1 * np.abs(powers_mw[:, index]).max()
        keys["max_ramp_mw_per_hour"] = draw_cap(dice, changes_mw / step_hours, least_mw / step_hours)


def min_up(dice, operation):
    for index, keys in operation.unit_types():
        _shorten_run_time(operation, keys, "min_up_minutes", operation.turbines_running(index))


def min_down(dice, operation):
    for index, keys in operation.unit_types():
        resting = keys["count"] - operation.turbines_running(index)
        _shorten_run_time(operation, keys, "min_down_minutes", resting)


def _shorten_run_time(operation, keys, key, counts):
    """The run times come with the machines. One that the schedule broke is cut to what it kept.

    `counts` are the units in the state that must last, before the first step and in each.
    """
    step_minutes = operation.timeline.step_minutes
    minutes = keys.pop(key, 0)
    entries = np.diff(counts).clip(0)
    for steps in range(math.ceil(minutes / step_minutes), 1, -1):
        recent_entries = np.convolve(entries, np.ones(steps))[: len(entries)]
        if (recent_entries <= counts[1:]).all():
            keys[key] = min(minutes, steps * step_minutes)
            return


def min_power(dice, operation):
    if dice.chance(0.45):
        _set_load(dice, operation)
    else:
        most_mw = dice.uniform(0.1, 0.7) * operation.capacity_mw
        operation.data["market"]["min_power_mw"] = _draw_floor_mw(dice, operation, operation.net_mw, most_mw)


def _set_load(dice, operation):
    """The load is what the schedule gave. That leaves no freedom to meet an exact volume too, so those go."""
    load_mw = operation.net_mw.round(6)
    operation.data["market"] |= {"min_power_mw": load_mw.tolist(), "max_power_mw": load_mw.clip(0).tolist()}
    for index, keys in operation.storing_reservoirs():
        programme = keys.pop("daily_level_change_m", None)
        if programme is not None or keys.keys() & {"final_volume_hm3", "final_level_m"}:
            _set_final_limit(dice, operation, index, keys, "min")


def reserve_up(dice, operation):
    if dice.chance(0.8):
        _set_reserve(dice, operation, "up")


def reserve_down(dice, operation):
    if "reserve_up_mw" not in operation.data["market"] or dice.chance(0.5):
        _set_reserve(dice, operation, "down")


def _set_reserve(dice, operation, direction):
    room_mw = operation.trace.waterways[f"room_{direction}_mw"].sum(axis=1)
    most_mw = dice.uniform(0.03, 0.2) * operation.capacity_mw
    obligation_mw = _draw_floor_mw(dice, operation, room_mw, most_mw)
    if np.any(obligation_mw):
        operation.data["market"][f"reserve_{direction}_mw"] = obligation_mw


def _draw_floor_mw(dice, operation, powers_mw, most_mw):
    """A limit below these powers: one number where they are steady enough, or else one for each block of hours."""
    margin = draw_margin(dice)

    def floor_mw(block_mw):
        least_mw = block_mw.min()
        if least_mw < 0:
            return -rounded_up(-least_mw * margin)
        return rounded_down(min(least_mw / margin, most_mw)) if least_mw > NO_POWER_MW else 0.0

    if floor_mw(powers_mw) > most_mw / 10 and dice.chance(0.6):
        return floor_mw(powers_mw)
    block_steps = max(round(dice.choice(BLOCK_HOURS) / operation.timeline.step_hours), 2)
    while True:
        blocks_mw = np.split(powers_mw, range(block_steps, len(powers_mw), block_steps))
        floors_mw = [floor_mw(block_mw) for block_mw in blocks_mw]
        if max(floors_mw) > 0 or block_steps == 1:
            return np.repeat(floors_mw, block_steps)[: len(powers_mw)].tolist()
        block_steps //= 2
