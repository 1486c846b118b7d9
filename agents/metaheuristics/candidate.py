"""The arrays that the compiled repair works on: the limits that all schedules share, and one schedule in hand.

A row is a step, counted from the task's start.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel.jit import inline
from hydrogym.kernel.layout import Record

CLOSE_M3S = 1e-7
"""Flows this near each other differ only by rounding."""
_LEAST_TOLERANCE = 1e-12
"""Breaches are counted in tolerances, and that of a junction's volume may be 0."""

# The last axis of a range, or of a pair of bounds.
LOW = 0
HIGH = 1

# A score holds these.
OBJECTIVE = 0
BREACH = 1

# A repair that always took one course would undo the same mutations for ever, so two coin tosses vary it.
CUTS_SPILL_FIRST = 0
STARTS_IN_SAME_ROW = 1


class RepairLimits(NamedTuple):
    """What all schedules share. Arrays are by row and then by place. A bound is infinite where no rule sets it."""

    ranges_m3s: Floats
    """Allowed flows as [row, waterway, range, (low, high)], rising. Pumping is negative."""
    idle_volumes_hm3: Floats
    """The volumes if nothing were released."""
    low_hm3: Floats
    high_hm3: Floats
    """The bounds on volume. They are equal at a target, and at a junction."""
    tolerance_hm3: Floats
    """A volume this near its bounds is left alone."""
    is_target: Bools
    """Where a rule imposes the volume."""
    has_negative_price: Bools
    """Where spill is better than the reservoir's own plant."""

    release_m3s: Floats
    flow_change_m3s: Floats
    step_level_change_m: Floats
    level_change_a_day_m: Floats
    """The bounds on four measures, each as [row, place, (low, high)]."""
    net_power_mw: Floats
    """As [row, (low, high)]."""

    step_level_tolerance_hm3: Floats
    daily_level_tolerance_hm3: Floats
    """By reservoir: the water by which a change of level may pass its bound."""
    span_hm3: Floats
    """The volumes that each reservoir's level curve covers, as [reservoir, (low, high)]."""
    first_row_of_day: Ints
    last_row_of_day: Ints
    """By row. The last is beyond the horizon if that day does not end."""
    arrived_share: Floats
    """The share of a release that has arrived, as [waterway, steps since]."""
    start: Floats
    """The state vector before row 0."""
    stop: Bools
    """One flag, which another thread sets to end all repairs. Every long loop asks `must_stop`."""


class Candidate(NamedTuple):
    """One schedule under repair, with its working space. Each thread has its own."""

    flows_m3s: Floats
    volumes_hm3: Floats
    """What those flows leave, even beyond a reservoir's bounds."""
    ranges_m3s: Floats
    """The shared ranges, corrected by what this schedule's heads and power allow."""
    row_order: Ints
    """The rows in random order."""
    coin_tosses: Bools
    tries: Ints
    """By row and reservoir: how often its volume has been corrected. It is 0 between calls of `correct_volumes`."""


class SimulationSpace(NamedTuple):
    """Working space for running a candidate through the kernel."""

    states: Floats
    """The state vector before each row, and after the last."""
    scores: Floats
    """By row."""
    reruns: Ints
    """By row: how often the run has gone back from it."""
    best_flows_m3s: Floats
    """The best that any attempt at the repair has made of the schedule."""
    no_fixed_counts: Ints
    """What tells the kernel to choose the units itself."""


def new_candidate(limits: RepairLimits) -> Candidate:
    rows, waterways = limits.ranges_m3s.shape[:2]
    return Candidate(
        flows_m3s=np.zeros((rows, waterways)),
        volumes_hm3=np.zeros_like(limits.idle_volumes_hm3),
        ranges_m3s=np.zeros_like(limits.ranges_m3s),
        row_order=np.zeros(rows, np.int64),
        coin_tosses=np.zeros(2, bool),
        tries=np.zeros(limits.idle_volumes_hm3.shape, np.int64),
    )


def new_simulation_space(limits: RepairLimits) -> SimulationSpace:
    rows, waterways = limits.ranges_m3s.shape[:2]
    return SimulationSpace(
        states=np.zeros((rows + 1, len(limits.start))),
        scores=np.zeros((rows, 2)),
        reruns=np.zeros(rows, np.int64),
        best_flows_m3s=np.zeros((rows, waterways)),
        no_fixed_counts=np.zeros((1, 0), np.int64),
    )


@inline
def must_stop(limits: RepairLimits) -> bool:
    return bool(limits.stop[0])


@inline
def breach_in_tolerances(rule: Record, breach: float) -> float:
    """Unsigned. This puts the breaches of unlike rules on one scale."""
    return float(abs(breach) / max(rule.tolerance, _LEAST_TOLERANCE))


# Compiled code here allocates nothing, which rules out Numba's assignment of whole arrays.


@inline
def copy_vector(source: NDArray[Any], target: NDArray[Any]) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@inline
def copy_table(source: NDArray[Any], target: NDArray[Any]) -> None:
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@inline
def reset_ranges(limits: RepairLimits, candidate: Candidate) -> None:
    """Forget what earlier runs have shown of the flows that the machines take."""
    for row in range(limits.ranges_m3s.shape[0]):
        for waterway in range(limits.ranges_m3s.shape[1]):
            copy_table(limits.ranges_m3s[row, waterway], candidate.ranges_m3s[row, waterway])
