"""One step of the successive projections: across one linear inequality. `projection.py` states the method."""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import Model

from .candidate import HIGH, LOW, RepairLimits

MET_M3S = 1e-6
"""An inequality that is broken by less counts as met. Volumes are measured in m³/s for a step, and power in MW."""
_OVERRELAXATION = 0.5
"""λ − 1. A step beyond the bound ends the search in far fewer sweeps."""

# The last axis of `ProjectionSpace.mw_per_m3s`.
GENERATING = 0
PUMPING = 1


class ProjectionSpace(NamedTuple):
    """What the projections need beside the candidate. Each thread has its own."""

    mw_per_m3s: Floats
    """At full load, as [row, plant, (generating, pumping)]."""
    intervals_m3s: Floats
    """Where each flow may move, as [row, waterway, (low, high)]."""
    gains_hm3: Floats
    """By row and reservoir: the change of volume. Unlike the volumes, few of these change with one flow."""
    rows: Ints
    waterways: Ints
    factors: Floats
    weights: Floats
    """The terms of the inequality in hand: which flow each is of, and its entries in a and W."""


class Sweep(NamedTuple):
    """How one sweep of `operating_projection.py` goes."""

    waste_weight: float
    stops_at_bounds: bool
    """Whether λ is 1."""
    is_committed: bool
    """Whether the plants' modes are chosen."""


def new_projection_space(limits: RepairLimits, mw_per_m3s: Floats) -> ProjectionSpace:
    rows, waterways = limits.ranges_m3s.shape[:2]
    return ProjectionSpace(
        mw_per_m3s=mw_per_m3s,
        intervals_m3s=np.zeros((rows, waterways, 2)),
        gains_hm3=np.zeros_like(limits.idle_volumes_hm3),
        rows=np.zeros(rows * waterways, np.int64),
        waterways=np.zeros(rows * waterways, np.int64),
        factors=np.zeros(rows * waterways),
        weights=np.zeros(rows * waterways),
    )


@inline
def excess_of(room_up: float, room_down: float) -> float:
    """How much to take off a measure, given its room to both bounds: 0 within them, and never past their middle."""
    half_width = max(room_up + room_down, 0.0) / 2
    if room_up < -MET_M3S:
        return -room_up + min(-_OVERRELAXATION * room_up, half_width)
    if room_down < -MET_M3S:
        return room_down - min(-_OVERRELAXATION * room_down, half_width)
    return 0.0


@inline
def excess_in(sweep: Sweep, room_up: float, room_down: float) -> float:
    """The same, but only as far as the bound if the sweep stops there."""
    excess = excess_of(room_up, room_down)
    if excess == 0 or not sweep.stops_at_bounds:
        return excess
    return -room_up if excess > 0 else room_down


@inline
def add_term(space: ProjectionSpace, count: int, row: int, waterway: int, factor: float) -> int:
    """Add a term after the first `count`, and return how many there are."""
    space.rows[count] = row
    space.waterways[count] = waterway
    space.factors[count] = factor
    return count + 1


@called
def take_off(
    model: Model, flows_m3s: Floats, space: ProjectionSpace, count: int, excess: float, waste_weight: float
) -> None:
    """Lower the sum of the `count` terms in hand by `excess`, with the least weighted change of their flows."""
    norm = 0.0
    for term in range(count):
        row = space.rows[term]
        waterway = space.waterways[term]
        flow_m3s = flows_m3s[row, waterway]
        if excess * space.factors[term] < 0:
            room_m3s = space.intervals_m3s[row, waterway, HIGH] - flow_m3s
            wastes = waterway >= model.river[0].first_spillway
        else:
            room_m3s = flow_m3s - space.intervals_m3s[row, waterway, LOW]
            wastes = flow_m3s <= 0
        weight = waste_weight if wastes else 1.0
        space.weights[term] = weight if room_m3s > 0 else 0.0
        norm += space.weights[term] * space.factors[term] ** 2
    if norm == 0:
        return

    for term in range(count):
        if space.weights[term] == 0:
            continue
        row = space.rows[term]
        waterway = space.waterways[term]
        flow_m3s = flows_m3s[row, waterway] - excess * space.weights[term] * space.factors[term] / norm
        flow_m3s = min(max(flow_m3s, space.intervals_m3s[row, waterway, LOW]), space.intervals_m3s[row, waterway, HIGH])
        set_flow_and_gains(model, flows_m3s, space.gains_hm3, row, waterway, flow_m3s)


@inline
def set_flow_and_gains(
    model: Model, flows_m3s: Floats, gains_hm3: Floats, row: int, waterway: int, flow_m3s: float
) -> None:
    record = model.waterways[waterway]
    old_m3s = flows_m3s[row, waterway]
    released_hm3 = (max(flow_m3s, 0.0) - max(old_m3s, 0.0)) * model.river[0].hm3_per_m3s
    lifted_hm3 = (min(old_m3s, 0.0) - min(flow_m3s, 0.0)) * model.river[0].hm3_per_m3s
    flows_m3s[row, waterway] = flow_m3s
    gains_hm3[row, record.source] += lifted_hm3 - released_hm3
    if record.target < 0:
        return
    gains_hm3[row, record.target] += record.instant_share * released_hm3 - lifted_hm3
    longest_lag = as_index(record.shares_end - record.shares_at)
    for lag in range(1, min(longest_lag + 1, len(gains_hm3) - row)):
        gains_hm3[row + lag, record.target] += model.numbers[record.shares_at + lag - 1] * released_hm3
