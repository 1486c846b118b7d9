"""Modes that together can meet a row's load and hold its reserves.

Once the modes are chosen, all these rules bound one number, the power G that the turbines generate:

    least net power − pumps' power ≤ G ≤ greatest net power − pumps' power
    units' least power + reserve down ≤ G ≤ units' greatest power − reserve up

G must also be within the plants' reach. A local search changes the mode of one plant, or of two at once, until these
intervals overlap.
"""

import math

from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import TOLERANCE, Model

from .candidate import HIGH, LOW, RepairLimits, must_stop
from .operating_arrays import (
    CONTRIBUTIONS,
    DOWN,
    GENERATED_HIGH,
    GENERATED_LOW,
    PUMPED_HIGH,
    PUMPED_LOW,
    SPINNING_HIGH,
    SPINNING_LOW,
    UP,
    Commitment,
    ModeTables,
    OperatingLimits,
    modes_of,
)

_GAP_COST = 1e5
"""For any gap between the intervals, and again for each MW of it. `commitment.py` has the other costs."""
_LEAST_GAIN = 1e-6
_CHANGES_A_PLANT = 3


@called
def meet_load_and_reserves(
    model: Model, limits: RepairLimits, operating: OperatingLimits, tables: ModeTables, commitment: Commitment, row: int
) -> None:
    """Change a row's modes if they cannot, at the least cost that the search finds. Their options must be filled in."""
    plant_count = as_index(model.river[0].plant_count)
    modes = commitment.modes[row]
    _set_contributions(tables, commitment, row)
    for change in range(1 + _CHANGES_A_PLANT * plant_count):
        for column in range(CONTRIBUTIONS):
            commitment.totals_mw[column] = 0.0
        for plant in range(plant_count):
            _add(commitment, modes[plant], 1.0)
        gap_cost = _gap_cost(limits, operating, commitment, row)
        if gap_cost == 0 and change == 0:
            return

        plant, mode, cost = _best_change(model, limits, operating, commitment, row, as_index(0))
        if cost < gap_cost - _LEAST_GAIN:
            modes[plant] = mode
        elif gap_cost == 0 or not _change_two(model, limits, operating, commitment, row, gap_cost):
            return


@inline
def _set_contributions(tables: ModeTables, commitment: Commitment, row: int) -> None:
    for mode in range(len(commitment.options)):
        option = commitment.options[mode]
        pumps = tables.directions[mode] < 0
        commitment.contributions_mw[mode, GENERATED_LOW] = 0.0 if pumps else option.low_mw
        commitment.contributions_mw[mode, GENERATED_HIGH] = 0.0 if pumps else option.high_mw
        commitment.contributions_mw[mode, PUMPED_LOW] = option.low_mw if pumps else 0.0
        commitment.contributions_mw[mode, PUMPED_HIGH] = option.high_mw if pumps else 0.0
        commitment.contributions_mw[mode, SPINNING_LOW] = commitment.spinning_mw[row, mode, LOW]
        commitment.contributions_mw[mode, SPINNING_HIGH] = commitment.spinning_mw[row, mode, HIGH]


@inline
def _add(commitment: Commitment, mode: int, sign: float) -> None:
    for column in range(CONTRIBUTIONS):
        commitment.totals_mw[column] += sign * commitment.contributions_mw[mode, column]


@inline
def _gap_cost(limits: RepairLimits, operating: OperatingLimits, commitment: Commitment, row: int) -> float:
    totals_mw = commitment.totals_mw
    low_mw = max(
        totals_mw[GENERATED_LOW],
        totals_mw[SPINNING_LOW] + operating.reserves_mw[row, DOWN],
        limits.net_power_mw[row, LOW] - totals_mw[PUMPED_HIGH],
    )
    high_mw = min(
        totals_mw[GENERATED_HIGH],
        totals_mw[SPINNING_HIGH] - operating.reserves_mw[row, UP],
        limits.net_power_mw[row, HIGH] - totals_mw[PUMPED_LOW],
    )
    gap_mw = float(low_mw - high_mw)
    return _GAP_COST * (1 + gap_mw) if gap_mw > TOLERANCE else 0.0


@called
def _best_change(
    model: Model, limits: RepairLimits, operating: OperatingLimits, commitment: Commitment, row: int, first_plant: int
) -> tuple[int, int, float]:
    """Of the plants from one on: which to change, to what mode, and the cost of the change with the gap it leaves."""
    best_plant = first_plant
    best_mode = as_index(0)
    least_cost = math.inf
    for plant in range(first_plant, as_index(model.river[0].plant_count)):
        old = commitment.modes[row, plant]
        _add(commitment, old, -1.0)
        first, end = modes_of(model, plant)
        for mode in range(first, end):
            cost = commitment.options[mode].cost - commitment.options[old].cost
            if mode == old or cost >= least_cost:
                continue
            _add(commitment, mode, 1.0)
            cost += _gap_cost(limits, operating, commitment, row)
            _add(commitment, mode, -1.0)
            if cost < least_cost:
                best_plant = plant
                best_mode = mode
                least_cost = cost
        _add(commitment, old, 1.0)
    return best_plant, best_mode, least_cost


@inline
def _change_two(
    model: Model, limits: RepairLimits, operating: OperatingLimits, commitment: Commitment, row: int, gap_cost: float
) -> bool:
    """Make the best change of two plants, as when a small one must take over from a large one. Says if there is any."""
    modes = commitment.modes[row]
    best = (as_index(0), as_index(0), as_index(0), as_index(0))
    least_cost = gap_cost - _LEAST_GAIN
    is_found = False
    for plant in range(len(modes) - 1):
        old = modes[plant]
        _add(commitment, old, -1.0)
        first, end = modes_of(model, plant)
        for mode in range(first, end):
            own_cost = commitment.options[mode].cost - commitment.options[old].cost
            if mode == old or own_cost >= least_cost or must_stop(limits):
                continue
            _add(commitment, mode, 1.0)
            other_plant, other_mode, cost = _best_change(model, limits, operating, commitment, row, plant + 1)
            _add(commitment, mode, -1.0)
            if own_cost + cost < least_cost:
                best = (plant, mode, other_plant, other_mode)
                least_cost = own_cost + cost
                is_found = True
        _add(commitment, old, 1.0)
    if is_found:
        plant, mode, other_plant, other_mode = best
        modes[plant] = mode
        modes[other_plant] = other_mode
    return is_found
