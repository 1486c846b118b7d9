"""Rules on a whole local day: the volume released, and the range of the level. A period is one step.

With e[d] the last step of day d, a daily volume is one more link in a reservoir's corridor:

    least a day − pumped  ≤  C[e[d]] − C[e[d−1]]  ≤  most a day

A daily range R holds every level of a day, its opening included, within R of every other. So each is at least the
highest that the day has reached or must reach, less R, and likewise from above.
"""

import math

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import STEP, VOLUME, Model

from .corridors import HIGH, LOW, clip, propagate_in_time
from .levels import interpolate, moved_hm3
from .records import Corridors, Operating, Periods, RateBounds, StepLimits

_LATER_DAYS_SHARE = 0.8
"""Of a daily range, counted on for the days after this one."""


@inline
def released_today(model: Model, operating: Operating, reservoir: int, state: Floats) -> float:
    """Before this step, in m³/s for one step; 0 where no rule asks."""
    released_at = operating.reservoirs[reservoir].released_at
    return float(state[released_at] / model.river[0].step_hours) if released_at else 0.0


@called
def narrow_by_days(
    model: Model,
    periods: Periods,
    corridors: Corridors,
    rates: RateBounds,
    operating: Operating,
    reservoir: int,
    state: Floats,
) -> bool:
    """Narrow a corridor by the daily volumes, and set what they allow this step. Says whether it stays open."""
    record = operating.reservoirs[reservoir]
    record.least_now_m3s = -math.inf
    record.most_now_m3s = math.inf
    if not record.released_at:
        return True
    step = as_index(state[STEP])
    released = released_today(model, operating, reservoir, state)
    today = operating.reservoir_rules[step, reservoir]
    record.least_now_m3s = today.least_a_day - released
    record.most_now_m3s = today.most_a_day - released
    for ahead in range(1, operating.step_rules[step].day_end + 1 - step):
        if today.least_a_day > -math.inf:
            record.least_now_m3s -= max(corridors.most[reservoir, ahead], 0.0)
        record.most_now_m3s -= periods.least_release[ahead, reservoir]

    low = corridors.low[reservoir]
    high = corridors.high[reservoir]
    first = as_index(0)
    while first < len(low):
        last = operating.step_rules[step + first].day_end - step
        least, most = _day_release(model, corridors, rates, operating, reservoir, step, first, last, released)
        low[last] = max(low[last], least + (low[first - 1] if first > 0 else 0.0))
        high[last] = min(high[last], most + (high[first - 1] if first > 0 else 0.0))
        first = last + 1
        released = 0.0

    last = len(low) - 1
    while operating.step_rules[step + last].day_start > step:
        first = operating.step_rules[step + last].day_start - step
        least, most = _day_release(model, corridors, rates, operating, reservoir, step, first, last, released)
        low[first - 1] = max(low[first - 1], low[last] - most)
        high[first - 1] = min(high[first - 1], high[last] - least)
        last = first - 1
    return propagate_in_time(low, high, corridors.least[reservoir], corridors.most[reservoir])


@inline
def _day_release(
    model: Model,
    corridors: Corridors,
    rates: RateBounds,
    operating: Operating,
    reservoir: int,
    step: int,
    first: int,
    last: int,
    released: float,
) -> tuple[float, float]:
    """The least and the most net release over the steps ahead that are left of a day, which has `released` so much."""
    record = model.reservoirs[reservoir]
    rules = operating.reservoir_rules[step + last, reservoir]
    least_by_steps = 0.0
    most_by_steps = 0.0
    least = rules.least_a_day - released
    most = rules.most_a_day - released
    for ahead in range(first, last + 1):
        least_by_steps += corridors.least[reservoir, ahead]
        most_by_steps += corridors.most[reservoir, ahead]
        most -= rates.unseen_inflow[reservoir, ahead]  # as under a cap on each step, leave room for that
        for position in range(record.outlets_at, record.outlets_end):
            least += min(rates.flow_low[model.outlets[position], ahead], 0.0)
    least = max(least, least_by_steps)
    return least, min(max(most, least), most_by_steps)


@called
def narrow_by_level_ranges(limits: StepLimits, operating: Operating, volumes_hm3: Floats, state: Floats) -> None:
    """Set `operating.allowed_hm3` from an episode's allowed volumes."""
    step = as_index(state[STEP])
    for reservoir in range(len(operating.reservoirs)):
        least_hm3 = operating.allowed_hm3[LOW, reservoir]
        most_hm3 = operating.allowed_hm3[HIGH, reservoir]
        for later in range(step, len(least_hm3)):
            least_hm3[later] = volumes_hm3[LOW, reservoir, later]
            most_hm3[later] = volumes_hm3[HIGH, reservoir, later]
        record = operating.reservoirs[reservoir]
        if not record.highest_at:
            continue

        table_hm3 = limits.table_hm3[reservoir]
        table_m = limits.table_m[reservoir]
        last = len(least_hm3) - 1
        while last >= step:
            first = as_index(operating.step_rules[last].day_start)
            range_m = operating.reservoir_rules[last, reservoir].day_range_m
            if first > step:
                range_m *= _LATER_DAYS_SHARE
            opening = max(first - 1, step)
            _narrow_day(table_hm3, table_m, least_hm3[opening : last + 1], most_hm3[opening : last + 1], range_m)
            last = first - 1

        # The levels that today has had come before those that it should reach.
        range_m = operating.reservoir_rules[step, reservoir].day_range_m
        floor_hm3 = interpolate(table_m, table_hm3, state[record.highest_at] - range_m)
        ceiling_hm3 = interpolate(table_m, table_hm3, state[record.lowest_at] + range_m)
        for later in range(step, operating.step_rules[step].day_end + 1):
            least_hm3[later] = clip(least_hm3[later], floor_hm3, ceiling_hm3)
            most_hm3[later] = clip(most_hm3[later], floor_hm3, ceiling_hm3)


@inline
def _narrow_day(table_hm3: Floats, table_m: Floats, least_hm3: Floats, most_hm3: Floats, range_m: float) -> None:
    peak_hm3 = -math.inf
    trough_hm3 = math.inf
    for index in range(len(least_hm3)):
        peak_hm3 = max(peak_hm3, least_hm3[index])
        trough_hm3 = min(trough_hm3, most_hm3[index])
    floor_hm3 = moved_hm3(table_hm3, table_m, peak_hm3, -range_m)
    ceiling_hm3 = moved_hm3(table_hm3, table_m, trough_hm3, range_m)
    for index in range(len(least_hm3)):
        least_hm3[index] = clip(least_hm3[index], floor_hm3, most_hm3[index])
        most_hm3[index] = max(min(most_hm3[index], ceiling_hm3), least_hm3[index])


@inline
def narrow_level_windows(model: Model, rates: RateBounds, operating: Operating, state: Floats) -> None:
    """Let a daily range bind this step as firmly as a limit on the level's rate does."""
    step = as_index(state[STEP])
    for reservoir in range(len(model.reservoirs)):
        if not operating.reservoirs[reservoir].highest_at:
            continue
        start_hm3 = state[model.reservoirs[reservoir].state_at + VOLUME]
        window = rates.level_window[reservoir]
        fall = (operating.allowed_hm3[LOW, reservoir, step] - start_hm3) * model.river[0].m3s_per_hm3
        rise = (operating.allowed_hm3[HIGH, reservoir, step] - start_hm3) * model.river[0].m3s_per_hm3
        window[LOW] = clip(fall, window[LOW], window[HIGH])
        window[HIGH] = clip(rise, window[LOW], window[HIGH])
