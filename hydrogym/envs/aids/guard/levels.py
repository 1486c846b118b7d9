"""How far each reservoir's volume may move in each step ahead, on a river with rate limits. A period is one step.

A limit on a step's change of level, fall[k] ≤ L[k] − L[k−1] ≤ rise[k], narrows the allowed levels in both directions:

    backwards    least L[k−1] ≥ least L[k] − rise[k]      most L[k−1] ≤ most L[k] − fall[k]
    forwards     least L[k] ≥ least L[k−1] + fall[k]      most L[k] ≤ most L[k−1] + rise[k]
"""

import math

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import STEP, VOLUME, Model

from .corridors import HIGH, LOW, drought_inflow_m3s
from .records import Corridors, Periods, RateBounds, Routes, StepLimits


@called
def bound_volume_changes(
    model: Model,
    routes: Routes,
    limits: StepLimits,
    periods: Periods,
    corridors: Corridors,
    rates: RateBounds,
    week: Floats,
    volumes_hm3: Floats,
    state: Floats,
    allowed_hm3: Floats,
) -> None:
    """Narrow `needed` and `spare` by the limits on level, and set the inflows, gains and losses of `rates`.

    `allowed_hm3` is working space, by (least, most) and step ahead.
    """
    step = as_index(state[STEP])
    count = len(periods.last_steps)
    m3s_per_hm3 = model.river[0].m3s_per_hm3
    _set_unseen_inflows(model, routes, periods, rates, week, step)
    for reservoir in range(len(model.reservoirs)):
        start_hm3 = state[model.reservoirs[reservoir].state_at + VOLUME]
        for ahead in range(count):
            allowed_hm3[LOW, ahead] = volumes_hm3[LOW, reservoir, step + ahead]
            allowed_hm3[HIGH, ahead] = volumes_hm3[HIGH, reservoir, step + ahead]
            rates.gain[reservoir, ahead] = math.inf
            rates.loss[reservoir, ahead] = math.inf
        rates.level_window[reservoir, LOW] = -math.inf
        rates.level_window[reservoir, HIGH] = math.inf
        if limits.has_level_limit[reservoir]:
            _follow_level_limits(limits, rates, reservoir, step, start_hm3, m3s_per_hm3, allowed_hm3)

        stored_before = start_hm3 * m3s_per_hm3
        least_before = stored_before
        most_before = stored_before
        for ahead in range(count):
            stored = corridors.needed[reservoir, ahead] + volumes_hm3[HIGH, reservoir, step + ahead] * m3s_per_hm3
            least = allowed_hm3[LOW, ahead] * m3s_per_hm3
            most = allowed_hm3[HIGH, ahead] * m3s_per_hm3
            corridors.needed[reservoir, ahead] = stored - most
            corridors.spare[reservoir, ahead] = stored - least
            rates.inflow[reservoir, ahead] = stored - stored_before
            rates.gain[reservoir, ahead] = min(rates.gain[reservoir, ahead], most - least_before)
            rates.loss[reservoir, ahead] = min(rates.loss[reservoir, ahead], most_before - least)
            stored_before = stored
            least_before = least
            most_before = most


@inline
def _set_unseen_inflows(
    model: Model, routes: Routes, periods: Periods, rates: RateBounds, week: Floats, step: int
) -> None:
    """Under a cap on release a drought is not the only danger: the inflows in sight may just as well go on."""
    count = len(periods.last_steps)
    for reservoir in range(len(model.reservoirs)):
        for ahead in range(count):
            rates.unseen_inflow[reservoir, ahead] = 0.0
    known_steps = periods.known_until - step
    for turn in range(len(model.reservoirs)):
        reservoir = as_index(model.reservoirs[turn].nth_upstream)
        inflows_m3s = week[model.river[0].inflows_at + reservoir]
        last_known_m3s = inflows_m3s[periods.known_until - 1]
        mean_m3s = 0.0
        for known in range(step, periods.known_until):
            mean_m3s += inflows_m3s[known] / known_steps
        for ahead in range(max(known_steps, 0), count):
            drought_m3s = drought_inflow_m3s(periods, reservoir, ahead, last_known_m3s)
            rates.unseen_inflow[reservoir, ahead] += max(mean_m3s - drought_m3s, 0.0)
            if routes.below[reservoir] >= 0:
                rates.unseen_inflow[routes.below[reservoir], ahead] += rates.unseen_inflow[reservoir, ahead]


@inline
def _follow_level_limits(
    limits: StepLimits,
    rates: RateBounds,
    reservoir: int,
    step: int,
    start_hm3: float,
    m3s_per_hm3: float,
    allowed_hm3: Floats,
) -> None:
    table_hm3 = limits.table_hm3[reservoir]
    table_m = limits.table_m[reservoir]
    least_hm3 = allowed_hm3[LOW]
    most_hm3 = allowed_hm3[HIGH]
    count = len(least_hm3)
    for ahead in range(count - 1, 0, -1):
        change_m = limits.level_change_m[step + ahead, reservoir]
        lowest_hm3 = moved_hm3(table_hm3, table_m, least_hm3[ahead], -change_m[HIGH])
        highest_hm3 = moved_hm3(table_hm3, table_m, most_hm3[ahead], -change_m[LOW])
        least_hm3[ahead - 1] = min(max(least_hm3[ahead - 1], lowest_hm3), most_hm3[ahead - 1])
        most_hm3[ahead - 1] = max(min(most_hm3[ahead - 1], highest_hm3), least_hm3[ahead - 1])

    # The volume in a metre depends on the level. Count on the less of that here, and where the volume must end.
    end_hm3 = min(max(start_hm3, least_hm3[count - 1]), most_hm3[count - 1])
    least_before_hm3 = start_hm3
    most_before_hm3 = start_hm3
    for ahead in range(count):
        change_m = limits.level_change_m[step + ahead, reservoir]
        lowest_hm3 = moved_hm3(table_hm3, table_m, least_before_hm3, change_m[LOW])
        highest_hm3 = moved_hm3(table_hm3, table_m, most_before_hm3, change_m[HIGH])
        least_hm3[ahead] = min(max(least_hm3[ahead], lowest_hm3), highest_hm3)
        most_hm3[ahead] = max(min(most_hm3[ahead], highest_hm3), lowest_hm3)
        least_before_hm3 = least_hm3[ahead]
        most_before_hm3 = most_hm3[ahead]
        if ahead == 0:
            rates.level_window[reservoir, LOW] = (lowest_hm3 - start_hm3) * m3s_per_hm3
            rates.level_window[reservoir, HIGH] = (highest_hm3 - start_hm3) * m3s_per_hm3
        else:
            gain_hm3 = _least_move_hm3(table_hm3, table_m, start_hm3, end_hm3, change_m[HIGH])
            loss_hm3 = _least_move_hm3(table_hm3, table_m, start_hm3, end_hm3, change_m[LOW])
            rates.gain[reservoir, ahead] = gain_hm3 * m3s_per_hm3
            rates.loss[reservoir, ahead] = loss_hm3 * m3s_per_hm3


@called
def _least_move_hm3(table_hm3: Floats, table_m: Floats, start_hm3: float, end_hm3: float, change_m: float) -> float:
    """The least volume, unsigned, in a change of level that starts or ends at either of two volumes."""
    least_hm3 = math.inf
    if abs(change_m) < math.inf:
        for volume_hm3 in (start_hm3, end_hm3):
            for signed_m in (change_m, -change_m):
                least_hm3 = min(least_hm3, abs(moved_hm3(table_hm3, table_m, volume_hm3, signed_m) - volume_hm3))
    return least_hm3


@called
def moved_hm3(table_hm3: Floats, table_m: Floats, volume_hm3: float, change_m: float) -> float:
    """The volume after a change of level. It is infinite beyond the table, where the change is no limit."""
    if abs(change_m) == math.inf:
        return change_m
    level_m = interpolate(table_hm3, table_m, volume_hm3) + change_m
    if change_m >= 0 and level_m >= table_m[-1]:
        return math.inf if change_m > 0 else volume_hm3
    if change_m <= 0 and level_m <= table_m[0]:
        return -math.inf if change_m < 0 else volume_hm3
    return interpolate(table_m, table_hm3, level_m)


@inline
def interpolate(xs: Floats, ys: Floats, x: float) -> float:
    """As `np.interp`, which compiled code that allocates nothing cannot call."""
    first = 0
    last = len(xs) - 1
    if x <= xs[first]:
        return float(ys[first])
    if x >= xs[last]:
        return float(ys[last])
    while last - first > 1:
        middle = (first + last) // 2
        if xs[middle] <= x:
            first = middle
        else:
            last = middle
    return float(ys[first] + (ys[last] - ys[first]) * (x - xs[first]) / (xs[last] - xs[first]))
