"""Set the operating rules around what the dispatcher did.

`RULE_SETTERS` has a function for each rule of `hydrogym.rules.table.RULE_TYPES`. It takes dice of its own and the
`Operation`, and writes its key into `operation.data` at some of the places that can have it.
"""

import numpy as np

from hydrogym.rules.table import RULE_TYPES

from . import featured_rules
from .dice import Dice, rounded_down
from .operation import draw_cap, draw_margin
from .series import DAY_MINUTES

LEAST_DAILY_CHANGE_M = 0.02
LEAST_HOURLY_CHANGE_M = 0.001
"""No licence asks for less than a gauge can show."""
NO_FLOW_M3S = 1e-3


def set_rules(seed, operation):
    feature_of_rule = {rule_type.name: rule_type.feature for rule_type in RULE_TYPES}
    for name, set_rule in RULE_SETTERS.items():
        if feature_of_rule[name] in (None, *operation.features):
            set_rule(Dice(seed, name), operation)


def _cap_series(dice, values, least):
    """One number, or at times a series that is stricter for a while."""
    usual = draw_cap(dice, values, least)
    if dice.chance(0.7):
        return usual
    caps = np.full(len(values), usual)
    window = dice.window(len(values))
    caps[window] = min(draw_cap(dice, values[window], least), usual)
    return caps.tolist()


def _final_volume(dice, operation):
    for index, keys in operation.storing_reservoirs():
        if "water_value_per_hm3" in keys and dice.chance(0.9):
            continue
        if "area_km2" in keys:
            keys["final_level_m"] = float(operation.levels_m(index)[-1])
        else:
            keys["final_volume_hm3"] = float(operation.trace.volumes_hm3[-1, index])


def _min_volume(dice, operation):
    """A minimum that is higher for a while, as for boating in summer."""
    for index, keys in operation.storing_reservoirs():
        if not dice.chance(0.1):
            continue
        if "area_km2" in keys:
            key = "min_level_m"
            reached = operation.levels_m(index)[1:]
        else:
            key = "min_volume_hm3"
            reached = operation.trace.volumes_hm3[:, index]
        window = dice.window(len(reached))
        minima = np.full(len(reached), keys[key], dtype=float)
        # Short of the very edge, where the simulator would cut the flows.
        minima[window] += rounded_down(0.99 * (reached[window].min() - keys[key]) / draw_margin(dice))
        keys[key] = minima.tolist()


def _withdrawal(dice, operation):
    """The withdrawals and losses come with the network. Those that found no water are cut to what did."""
    for index, keys in operation.reservoirs():
        reservoir = operation.river.reservoirs[index]
        unserved_m3s = operation.trace.reservoirs["unserved_m3s"][:, index]
        if not unserved_m3s.any():
            continue
        cut_m3s = np.minimum(unserved_m3s, reservoir.withdrawal_m3s)
        keys["withdrawal_m3s"] = (reservoir.withdrawal_m3s - cut_m3s).tolist()
        keys["inflow_m3s"] = (reservoir.inflow_m3s + unserved_m3s - cut_m3s).tolist()


def _min_release(dice, operation):
    for index, keys in operation.reservoirs():
        releases_m3s = operation.releases_m3s(index)
        habit_m3s = operation.habits.least_release_m3s[index]
        if not (habit_m3s or dice.chance(0.3)):
            continue
        margin = dice.choice((1.0, draw_margin(dice)))
        minima_m3s = np.full(len(releases_m3s), rounded_down(releases_m3s.min() / margin))
        if dice.chance(0.25) or minima_m3s[0] < NO_FLOW_M3S:  # more for a while, as when fish migrate
            window = dice.window(len(releases_m3s))
            minima_m3s[window] = rounded_down(releases_m3s[window].min() / margin)
        if minima_m3s.max() > NO_FLOW_M3S:
            keys["min_release_m3s"] = minima_m3s.tolist() if np.ptp(minima_m3s) else float(minima_m3s[0])


def _max_release(dice, operation):
    for index, keys in operation.reservoirs():
        releases_m3s = operation.releases_m3s(index)
        if dice.chance(0.15) and releases_m3s.max() > NO_FLOW_M3S:
            keys["max_release_m3s"] = _cap_series(dice, releases_m3s, least=releases_m3s.mean())


def _max_spill(dice, operation):
    for index, keys in operation.reservoirs():
        if dice.chance(0.28):
            spills_m3s = operation.trace.flows_m3s[:, operation.river.spillway_of(index)]
            keys["spill"]["max_flow_m3s"] = draw_cap(dice, spills_m3s.round(6))


def _max_level_rise(dice, operation):
    _set_hourly_level_limit(dice, operation, "max_level_rise_m_per_hour", sign=1)


def _max_level_fall(dice, operation):
    _set_hourly_level_limit(dice, operation, "max_level_fall_m_per_hour", sign=-1)


def _set_hourly_level_limit(dice, operation, key, sign):
    for index, keys in operation.storing_reservoirs():
        if dice.chance(0.12):
            changes_m_per_hour = sign * np.diff(operation.levels_m(index)) / operation.timeline.step_hours
            keys[key] = draw_cap(dice, changes_m_per_hour, LEAST_HOURLY_CHANGE_M)


def _max_daily_level_change(dice, operation):
    for index, keys in operation.storing_reservoirs():
        if dice.chance(0.3):
            changes_m = np.abs(operation.daily_changes_m(index))
            if operation.timeline.has_long_steps:  # each has the limits of all the days that end in it
                changes_m /= operation.timeline.days_ended
            keys["max_daily_level_change_m"] = draw_cap(dice, changes_m, LEAST_DAILY_CHANGE_M)


def _daily_level_change(dice, operation):
    if operation.timeline.step_minutes > DAY_MINUTES:
        return
    for index, keys in operation.storing_reservoirs():
        if "max_daily_level_change_m" in keys or not dice.chance(0.1):
            continue
        changes_m = operation.daily_changes_m(index)
        if not operation.timeline.ends_day[-1]:  # the horizon ends on the way to the last day's target
            changes_m[-1] *= draw_margin(dice)
        keys["daily_level_change_m"] = changes_m.tolist()
        if dice.chance(0.7):  # the programme is end condition enough
            keys.pop("final_volume_hm3", None)
            keys.pop("final_level_m", None)


def _max_ramp(dice, operation):
    for index, keys in operation.plants_and_gates():
        has_habit = np.isfinite(operation.habits.ramp_m3s[index])
        if dice.chance(0.7 if has_habit else 0.05):
            changes_m3s = np.abs(operation.flow_changes_m3s(index))
            keys["max_ramp_m3s_per_hour"] = _ramp_m3s_per_hour(dice, operation, index, changes_m3s)


def _max_ramp_up(dice, operation):
    _set_one_sided_ramp(dice, operation, "max_ramp_up_m3s_per_hour", sign=1)


def _max_ramp_down(dice, operation):
    _set_one_sided_ramp(dice, operation, "max_ramp_down_m3s_per_hour", sign=-1)


def _set_one_sided_ramp(dice, operation, key, sign):
    for index, keys in operation.plants_and_gates():
        has_habit = np.isfinite(operation.habits.ramp_m3s[index])
        if "max_ramp_m3s_per_hour" not in keys and dice.chance(0.75 if has_habit else 0.04):
            keys[key] = _ramp_m3s_per_hour(dice, operation, index, sign * operation.flow_changes_m3s(index))


def _ramp_m3s_per_hour(dice, operation, waterway, changes_m3s):
    """A flow that hardly moved still gets a ramp that lets it move."""
    habit_m3s = operation.habits.ramp_m3s[waterway]
    least_m3s = habit_m3s / 2 if np.isfinite(habit_m3s) else 0.1 * np.abs(operation.trace.flows_m3s[:, waterway]).max()
    step_hours = operation.timeline.step_hours
    return draw_cap(dice, changes_m3s / step_hours, least_m3s / step_hours)


def _max_power(dice, operation):
    net_mw = operation.net_mw
    if dice.chance(0.25) and net_mw.max() > 0:
        operation.data["market"]["max_power_mw"] = _cap_series(dice, net_mw, least=0.3 * net_mw.max())


RULE_SETTERS = {
    "final_volume": _final_volume,
    "min_volume": _min_volume,
    "withdrawal": _withdrawal,
    "min_release": _min_release,
    "max_release": _max_release,
    "max_spill": _max_spill,
    "max_level_rise": _max_level_rise,
    "max_level_fall": _max_level_fall,
    "max_daily_level_change": _max_daily_level_change,
    "daily_level_change": _daily_level_change,
    "max_ramp": _max_ramp,
    "max_ramp_up": _max_ramp_up,
    "max_ramp_down": _max_ramp_down,
    "max_power": _max_power,
    "min_final_volume": featured_rules.min_final_volume,
    "max_final_volume": featured_rules.max_final_volume,
    "min_daily_release": featured_rules.min_daily_release,
    "max_daily_release": featured_rules.max_daily_release,
    "max_daily_level_range": featured_rules.max_daily_level_range,
    "max_daily_flow_range": featured_rules.max_daily_flow_range,
    "max_power_ramp": featured_rules.max_power_ramp,
    "min_up": featured_rules.min_up,
    "min_down": featured_rules.min_down,
    "min_power": featured_rules.min_power,
    "reserve_up": featured_rules.reserve_up,
    "reserve_down": featured_rules.reserve_down,
}
"""By the rule's name. They run in this order."""
