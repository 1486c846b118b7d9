"""Minimum up and down times, as bounds on a unit type's count in one row, given the rows before it:

    starts within the up time ≤ count ≤ all units − stops within the down time

A count that passes them can also be made good afterwards, by pinning the earlier rows to it.
"""

from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import Model

from .candidate import HIGH, LOW, RepairLimits
from .operating_arrays import Commitment, OperatingLimits


@called
def set_allowed_counts(
    model: Model, limits: RepairLimits, operating: OperatingLimits, commitment: Commitment, row: int
) -> None:
    for index in range(len(model.units)):
        unit = model.units[index]
        must_run = 0.0
        for earlier in range(row - operating.up_rows[index], row):
            if earlier < 0:
                must_run += limits.start[as_index(unit.starts_at) - earlier - 1]
            else:
                must_run = min(must_run, operating.in_service[earlier, index])  # an outage ends a run
                must_run += max(_change(model, limits, commitment, earlier, index), 0.0)
        must_rest = 0.0
        for earlier in range(row - operating.down_rows[index], row):
            if earlier < 0:
                must_rest += limits.start[as_index(unit.stops_at) - earlier - 1]
            else:
                must_rest += max(-_change(model, limits, commitment, earlier, index), 0.0)
        commitment.allowed_counts[index, LOW] = int(min(must_run, operating.in_service[row, index]))
        commitment.allowed_counts[index, HIGH] = int(max(unit.count - must_rest, 0.0))


@inline
def _change(model: Model, limits: RepairLimits, commitment: Commitment, row: int, unit_type: int) -> float:
    """A row's starts less its stops."""
    if row == 0:
        return float(commitment.running[row, unit_type] - max(limits.start[model.units[unit_type].state_at], 0.0))
    return float(commitment.running[row, unit_type] - commitment.running[row - 1, unit_type])


@inline
def pin_earlier_rows(operating: OperatingLimits, commitment: Commitment, row: int) -> int:
    """Where a row's count breaks a run time, call off the starts or the stops that stand in its way.

    Returns the first row that must be committed again, or the next row if all is well.
    """
    next_row = row + 1
    for index in range(commitment.running.shape[1]):
        count = commitment.running[row, index]
        stops_early = count < commitment.allowed_counts[index, LOW]
        starts_early = count > commitment.allowed_counts[index, HIGH]
        if not (stops_early or starts_early):
            continue
        first = max(row - (operating.up_rows[index] if stops_early else operating.down_rows[index]), 0)
        next_row = min(next_row, first)
        for earlier in range(first, row):
            for end in range(2):
                pinned = commitment.pinned_counts[earlier, index, end]
                commitment.pinned_counts[earlier, index, end] = (
                    min(pinned, count) if stops_early else max(pinned, count)
                )
    return next_row
