"""The arrays that the operating repair has beside those of `candidate.py`.

A mode is one way to run a plant. Modes are numbered through the river, plant by plant: off, and then each combination.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel.jit import as_index, inline
from hydrogym.kernel.layout import Model, Records, record

from .candidate import CLOSE_M3S, HIGH, LOW

# The last axis of the reserves.
UP = 0
DOWN = 1

# What a mode adds to the cascade: the ends of the power within its reach, and those from which its room is counted.
GENERATED_LOW, GENERATED_HIGH, PUMPED_LOW, PUMPED_HIGH, SPINNING_LOW, SPINNING_HIGH, CONTRIBUTIONS = range(7)

# A mode in the row in hand: what it costs to choose, the flow that it would take, and what the ramps let it reach.
_OPTION = record(floats="cost flow_m3s low_m3s high_m3s low_mw high_mw")
# A plant after a row. The day's lowest flow is at most `day_lowest_m3s`, and its highest at least `day_highest_m3s`.
# `owed_m3s` is what it was asked to pass so far, less what it did.
_REACH = record(floats="low_m3s high_m3s low_mw high_mw day_lowest_m3s day_highest_m3s owed_m3s")


class OperatingLimits(NamedTuple):
    """What all schedules share. Arrays are by row and then by place, and infinite where no rule sets a bound."""

    daily_release_m3s: Floats
    """In a day's last row: (low, high) for the sum of its rows' releases. What went before row 0 is taken off."""
    flow_range_m3s: Floats
    level_range_m: Floats
    """The limit of each row's day."""
    flow_extremes_m3s: Floats
    level_extremes_m: Floats
    """By place: the first day's lowest and highest before row 0, or (inf, −inf)."""

    flow_change_m3s: Floats
    """The ramps as (low, high), without the exemption of starts."""
    exempts_starts: Bools
    least_flow_before_m3s: Floats
    """By plant."""
    plant_flow_m3s: Floats
    """As (low, high): what the bounds on release leave to a plant, whatever the other outlets do."""

    power_change_mw: Floats
    """As (low, high)."""
    power_before_mw: Floats
    """By plant."""
    reserves_mw: Floats
    """The obligations, as [row, (up, down)]."""
    minds_power: bool
    """Whether any rule bounds power or room."""

    up_rows: Ints
    down_rows: Ints
    """By unit type: for how many later rows a start binds it, and a stop."""
    in_service: Floats
    """How many turbines of each unit type may run."""

    evaporated_m3s: Floats
    idle_volumes_hm3: Floats
    """What is expected to evaporate, and the volumes that this leaves if nothing is released."""
    may_go_unserved: Bools
    """By reservoir: whether its withdrawal need not be served."""
    minds_soft_rules: bool
    """Whether these limits hold the soft rules too."""


class ModeTables(NamedTuple):
    """What each mode can do at the heads that are expected."""

    directions: Ints
    """By mode: 1 if it generates, −1 if it pumps, and 0 for off."""
    counts: Ints
    """Its running units, as [mode, unit type]."""
    scale_m3s: Floats
    """By plant: its greatest flow in either direction."""
    ranges_m3s: Floats
    """Signed flows as [row, mode, (low, high)]; (inf, −inf) where it cannot run."""
    powers_mw: Floats
    """At evenly spaced flows across that range, as [row, mode, sample]."""
    spinning_mw: Floats
    """The least and the greatest power of its units, as [row, mode, (low, high)]. It is 0 without reserves."""


class Commitment(NamedTuple):
    """The modes of the schedule in hand, with their working space. Each thread has its own."""

    modes: Ints
    """By row and plant."""
    ranges_m3s: Floats
    spinning_mw: Floats
    power_errors_mw: Floats
    """By row and mode: the tables as the kernel has corrected them for this schedule, and what their power lacks."""

    wanted_m3s: Floats
    wanted_counts: Ints
    """By row: what the schedule asks for. A negative count asks for none."""
    running: Ints
    """The turbines by row and unit type."""
    allowed_counts: Ints
    """What the run times allow in the row in hand, as [unit type, (low, high)]."""
    pinned_counts: Ints
    """What later rows need, as [row, unit type, (low, high)]."""
    rewinds: Ints
    """By row: how often the commitment has gone back from it."""
    reach: Records
    """By plant, before each row and after the last."""
    options: Records
    contributions_mw: Floats
    """By mode, in the row in hand."""
    totals_mw: Floats
    """The contributions of the modes chosen there."""


def new_commitment(tables: ModeTables, waterways: int) -> Commitment:
    rows, modes = tables.ranges_m3s.shape[:2]
    plants = len(tables.scale_m3s)
    unit_types = tables.counts.shape[1]
    return Commitment(
        modes=np.zeros((rows, plants), np.int64),
        ranges_m3s=np.zeros((rows, modes, 2)),
        spinning_mw=np.zeros((rows, modes, 2)),
        power_errors_mw=np.zeros((rows, modes)),
        wanted_m3s=np.zeros((rows, waterways)),
        wanted_counts=np.zeros((rows, unit_types), np.int64),
        running=np.zeros((rows, unit_types), np.int64),
        allowed_counts=np.zeros((unit_types, 2), np.int64),
        pinned_counts=np.zeros((rows, unit_types, 2), np.int64),
        rewinds=np.zeros(rows, np.int64),
        reach=np.zeros((rows + 1, plants), _REACH),
        options=np.zeros(modes, _OPTION),
        contributions_mw=np.zeros((modes, CONTRIBUTIONS)),
        totals_mw=np.zeros(CONTRIBUTIONS),
    )


@inline
def modes_of(model: Model, plant: int) -> tuple[int, int]:
    """A plant's first mode, which is off, and the one after its last."""
    waterway = model.waterways[plant]
    return as_index(waterway.combinations_at) + plant, as_index(waterway.combinations_end) + plant + 1


@inline
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inline
def tabled_power_mw(tables: ModeTables, row: int, mode: int, flow_m3s: float) -> tuple[float, float]:
    """A mode's power at a flow, and its slope in MW per m³/s. Beyond the table, its end goes on in a straight line."""
    low_m3s = tables.ranges_m3s[row, mode, LOW]
    pieces = tables.powers_mw.shape[2] - 1
    piece_m3s = (tables.ranges_m3s[row, mode, HIGH] - low_m3s) / pieces
    if piece_m3s <= CLOSE_M3S:
        return tables.powers_mw[row, mode, 0], 0.0
    piece = int(clip((flow_m3s - low_m3s) / piece_m3s, 0.0, pieces - 1.0))
    first_mw = tables.powers_mw[row, mode, piece]
    slope = (tables.powers_mw[row, mode, piece + 1] - first_mw) / piece_m3s
    return first_mw + slope * (flow_m3s - low_m3s - piece * piece_m3s), slope


@inline
def forget_corrections(tables: ModeTables, commitment: Commitment) -> None:
    for row in range(tables.ranges_m3s.shape[0]):
        for mode in range(tables.ranges_m3s.shape[1]):
            commitment.power_errors_mw[row, mode] = 0.0
            for end in range(2):
                commitment.ranges_m3s[row, mode, end] = tables.ranges_m3s[row, mode, end]
                commitment.spinning_mw[row, mode, end] = tables.spinning_mw[row, mode, end]
