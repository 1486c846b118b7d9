"""The arrays for rules by the day and rules on the machines, from a river's hard rules."""

import numpy as np

from hydrogym.arrays import Ints
from hydrogym.kernel.layout import TOLERANCE, Records
from hydrogym.model.river import River
from hydrogym.rules import measures
from hydrogym.rules.measures import Measure
from hydrogym.rules.rule import LAST_LEAST_FLOW, Rule
from hydrogym.simulation.simulator import UNRESTRICTED_STEP, Simulator

from . import records
from .choice import HEAD_MARGIN
from .power import levels_at_m, lowest_levels_m
from .records import Operating, StepLimits
from .redispatch import OFFER_COLUMNS

_MEASURES_OF_DAYS = (measures.DAILY_RELEASE, measures.DAILY_FLOW_RANGE, measures.DAILY_LEVEL_RANGE)
_MEASURES_OF_MACHINES = (
    measures.NET_POWER,
    measures.ROOM_UP,
    measures.ROOM_DOWN,
    measures.POWER_CHANGE,
    measures.EARLY_STOPS,
    measures.EARLY_STARTS,
)


def has_operating_rules(river: River) -> bool:
    """Whether a hard rule needs `Operating`. A cap on net power does not, by itself."""
    for rule in river.rules:
        is_cap = rule.measure == measures.NET_POWER and np.isinf(rule.low).all()
        if (rule.measure in _MEASURES_OF_DAYS or _is_on_machines(rule)) and not (is_cap or rule.is_soft):
            return True
    return False


def _is_on_machines(rule: Rule) -> bool:
    return rule.measure in _MEASURES_OF_MACHINES or rule.exempts_starts


def operating_of(simulator: Simulator, limits: StepLimits, most_pieces: int) -> Operating:
    river = simulator.river
    steps = river.timeline.steps
    step_rules = _step_rules(river)
    unit_types = _unit_types(simulator)
    longest_hold = int(max(unit_types["up_steps"].max(initial=1), unit_types["down_steps"].max(initial=1)))
    return Operating(
        has_machine_rules=any(_is_on_machines(rule) and not rule.is_soft for rule in river.rules),
        step_rules=step_rules,
        outlet_rules=_outlet_rules(river, step_rules["day_end"]),
        reservoir_rules=_reservoir_rules(river, step_rules["day_end"]),
        outlets=_outlets(simulator, limits, unit_types),
        reservoirs=_reservoirs(simulator),
        unit_types=unit_types,
        pieces=np.zeros((river.first_spillway, most_pieces), records.PIECE),
        running=np.zeros((len(unit_types), most_pieces), np.int64),
        locked_units=np.zeros((len(unit_types), 2, longest_hold)),
        held_m3s=np.zeros((2, longest_hold)),
        paths_m3s=np.zeros((river.first_spillway, 2, steps)),
        allowed_hm3=np.zeros((2, len(river.reservoirs), steps)),
        wanted_m3s=np.zeros(river.first_spillway),
        combinations_m3s=np.zeros((most_pieces, 2)),
        offers_mw=np.zeros((len(river.plants), most_pieces, OFFER_COLUMNS)),
        totals_mw=np.zeros(OFFER_COLUMNS),
        chosen_pieces=np.zeros(len(river.plants), np.int64),
        last_move_mw=np.zeros(2),
        probe=simulator.new_outcome(),
        probe_state=np.zeros(simulator.state_size),
    )


def _step_rules(river: River) -> Records:
    days = river.timeline.day_of_step
    rules = np.zeros(len(days), records.STEP_RULES)
    rules["day_start"] = np.searchsorted(days, days)
    rules["day_end"] = np.searchsorted(days, days, side="right") - 1
    for field, measure in (("room_up_mw", measures.ROOM_UP), ("room_down_mw", measures.ROOM_DOWN)):
        least_mw = river.view(measure).low
        rules[field] = np.where(least_mw > 0, least_mw, -np.inf)
    return rules


def _outlet_rules(river: River, day_ends: Ints) -> Records:
    outlets = slice(river.first_spillway)
    rules = np.zeros((len(day_ends), river.first_spillway), records.OUTLET_RULES)
    flow_change_m3s = river.limits_everywhere(measures.FLOW_CHANGE)[:, outlets]
    rules["fall_m3s"] = -flow_change_m3s[..., 0]
    rules["rise_m3s"] = flow_change_m3s[..., 1]
    rules["day_range_m3s"] = river.limits_everywhere(measures.DAILY_FLOW_RANGE)[day_ends, outlets, 1]
    rules["power_change_mw"] = np.inf
    rules["power_change_mw"][:, : len(river.plants)] = river.limits_everywhere(measures.POWER_CHANGE)[..., 1]
    return rules


def _reservoir_rules(river: River, day_ends: Ints) -> Records:
    rules = np.zeros((len(day_ends), len(river.reservoirs)), records.RESERVOIR_RULES)
    daily_release = river.limits_everywhere(measures.DAILY_RELEASE)[day_ends] / river.timeline.hm3_per_m3s
    rules["least_a_day"] = daily_release[..., 0]
    rules["most_a_day"] = daily_release[..., 1]
    rules["day_range_m"] = river.limits_everywhere(measures.DAILY_LEVEL_RANGE)[day_ends, :, 1]
    return rules


def _state_at(simulator: Simulator, measure: Measure, term: int, index: int) -> int:
    """Where the state holds a term of a measure at a place; 0 if no hard rule bounds the measure there."""
    if not simulator.river.view(measure, index).rules:
        return 0
    return simulator.memory.state_at(measure.terms[term], index)


def _outlets(simulator: Simulator, limits: StepLimits, unit_types: Records) -> Records:
    river = simulator.river
    outlets = np.zeros(river.first_spillway, records.OUTLET)
    for index, outlet in enumerate(outlets):
        outlet["highest_at"] = _state_at(simulator, measures.DAILY_FLOW_RANGE, 0, index)
        outlet["lowest_at"] = _state_at(simulator, measures.DAILY_FLOW_RANGE, 1, index)
        outlet["power_at"] = _state_at(simulator, measures.POWER_CHANGE, 1, index)
        if any(rule.exempts_starts for rule in river.view(measures.FLOW_CHANGE, index).rules):
            outlet["least_flow_at"] = simulator.memory.state_at(LAST_LEAST_FLOW, index)
        waterway = simulator.model.waterways[index]
        if outlet["least_flow_at"] and waterway["limits_need_head"] and not outlet["power_at"]:
            outlet["drift_margin"] = HEAD_MARGIN
        own_units = unit_types[waterway["units_at"] : waterway["units_end"]]
        has_run_times = (own_units["up_steps"] > 1).any() or (own_units["down_steps"] > 1).any()
        outlet["has_inertia"] = limits.has_ramp[index] or outlet["highest_at"] > 0 or has_run_times
    return outlets


def _reservoirs(simulator: Simulator) -> Records:
    reservoirs = np.zeros(len(simulator.river.reservoirs), records.RESERVOIR)
    for index, reservoir in enumerate(reservoirs):
        reservoir["released_at"] = _state_at(simulator, measures.DAILY_RELEASE, 0, index)
        reservoir["highest_at"] = _state_at(simulator, measures.DAILY_LEVEL_RANGE, 0, index)
        reservoir["lowest_at"] = _state_at(simulator, measures.DAILY_LEVEL_RANGE, 1, index)
    return reservoirs


def _unit_types(simulator: Simulator) -> Records:
    river = simulator.river
    unit_types = np.zeros(len(river.unit_types), records.UNIT_TYPE)
    for index, unit_type in enumerate(unit_types):
        for field, measure in (("up_steps", measures.EARLY_STOPS), ("down_steps", measures.EARLY_STARTS)):
            unit_type[field] = max((rule.window_steps for rule in river.view(measure, index).rules), default=1)
    for plant in range(len(river.plants)):
        _set_turbines(simulator, plant, unit_types)
    return unit_types


def _set_turbines(simulator: Simulator, plant: int, unit_types: Records) -> None:
    """One turbine's greatest power at the lowest head, its least at the highest, and the most flow that each takes."""
    model = simulator.model
    waterway = model.waterways[plant]
    lowest_m = lowest_levels_m(simulator, plant)
    highest_m = levels_at_m(simulator.river, plant, head_share=1.0)
    at_lowest_m3s, at_highest_m3s = (
        np.nan_to_num(simulator.flow_ranges(plant, UNRESTRICTED_STEP, *levels_m)[0])
        for levels_m in (lowest_m, highest_m)
    )
    # The rates of the whole plant stand for those of its units.
    full_m3s = at_lowest_m3s.max(initial=TOLERANCE)
    most_m3s = at_highest_m3s.max(initial=TOLERANCE)
    low_mw_per_m3s = np.nan_to_num(simulator.power_mw(plant, UNRESTRICTED_STEP, *lowest_m, full_m3s)[0]) / full_m3s
    high_mw_per_m3s = np.nan_to_num(simulator.power_mw(plant, UNRESTRICTED_STEP, *highest_m, most_m3s)[0]) / most_m3s

    combinations = model.combinations[waterway["combinations_at"] : waterway["pump_combinations_at"]]
    members = model.members[combinations["members_at"]]
    is_one_turbine = (combinations["members_end"] - combinations["members_at"] == 1) & (members["count"] == 1)
    for index in np.unique(members["unit"][is_one_turbine]):
        bands = np.flatnonzero(is_one_turbine & (members["unit"] == index))
        ends_m3s = np.maximum(at_lowest_m3s[bands], at_highest_m3s[bands])
        ends_m3s = ends_m3s[ends_m3s[:, 1] > 0]  # a band may lie beyond the unit's limits
        if len(ends_m3s):
            unit_type = unit_types[index]
            unit_type["least_m3s"] = ends_m3s.min()
            unit_type["most_m3s"] = ends_m3s.max()
            unit_type["least_mw"] = ends_m3s.min() * high_mw_per_m3s
            unit_type["most_mw"] = at_lowest_m3s[bands].max() * low_mw_per_m3s
