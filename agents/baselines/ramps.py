"""What a ramp commits a plant or gate to.

A flow q in step t is of use only if the ramp leads from it to some flow that step t + 1 allows, and so on to the end.
It also commits water. If q[r] is the flow in a later step r when it comes down as fast as it may, step t must end with

    stock ≥ low[s] + Σ (q[r] − gain[r])    over t < r ≤ s,    for every later step s

and the same holds for the corridor's upper edges as the flow goes up. A flow that cannot cross a gap stays at the end
of its range, so the sums from the ranges' ends are kept, and no step looks further ahead than one range is wide.
"""

import math

from hydrogym.kernel.jit import called
from hydrogym.kernel.layout import Record

from .ranges import ROUNDING_M3S, copy, highest, keep_between, keep_within, lowest, set_range, set_widened
from .records import EDGES, HIGH, LOW, GuardedReservoir

_MOST_STEPS_AHEAD = 200
"""Keeps the work in proportion to the horizon where a ramp is very slow."""
_HALVINGS = 50


@called
def set_flows(reservoir: GuardedReservoir, outlet: int) -> None:
    """Find an outlet's flows in every step: those that the machines and the limits allow, and the ramps can link."""
    flows = reservoir.flows[:, outlet]
    limits = reservoir.outlet_rows[:, outlet]
    for row in range(len(flows)):
        copy(flows[row], reservoir.samples[limits[row].sample])
        keep_between(flows[row], limits[row].least_m3s, limits[row].most_m3s)
    if not reservoir.outlets[outlet].has_ramp:
        return

    reachable = reservoir.scratch[0].allowed
    spare = reservoir.scratch[0].spare
    before_m3s = reservoir.outlets[outlet].flow_before_m3s
    set_range(reachable, before_m3s + limits[0].ramp_low_m3s, before_m3s + limits[0].ramp_high_m3s)
    for row in range(len(flows)):
        following = limits[min(row + 1, len(flows) - 1)]
        keep_within(flows[row], reachable, spare)
        _drop_pumps_that_cannot_stop(flows[row], following.ramp_high_m3s)
        set_widened(reachable, flows[row], following.ramp_low_m3s, following.ramp_high_m3s)
    for row in range(len(flows) - 1, 0, -1):
        set_widened(reachable, flows[row], -limits[row].ramp_high_m3s, -limits[row].ramp_low_m3s)
        keep_within(flows[row - 1], reachable, spare)


@called
def _drop_pumps_that_cannot_stop(flows: Record, ramp_up_m3s: float) -> None:
    for index in range(flows.count - 1, 0, -1):
        is_pumping = flows.high[index - 1] < 0
        if is_pumping and flows.low[index] - flows.high[index - 1] > ramp_up_m3s + ROUNDING_M3S:
            keep_between(flows, flows.low[index], math.inf)
            return


@called
def set_ramp_edges(reservoir: GuardedReservoir, row: int, outlet: int) -> None:
    """Keep a row's edges for the flows at the ends of its ranges. Those of later rows must be set."""
    flows = reservoir.flows[row, outlet]
    for edge in range(EDGES):
        for index in range(flows.count):
            flow_m3s = flows.low[index] if edge == LOW else flows.high[index]
            reservoir.ramp_edges[row, outlet, edge, index] = edge_stock(reservoir, row, outlet, edge, flow_m3s)


@called
def edge_stock(reservoir: GuardedReservoir, row: int, outlet: int, edge: int, flow_m3s: float) -> float:
    """An edge of the corridor at the end of a row, if the outlet has this flow in it."""
    # With this sign, every edge is a lower one.
    sign = 1.0 if edge == LOW else -1.0
    needed = -math.inf
    drained = 0.0
    for later in range(row, min(row + _MOST_STEPS_AHEAD, len(reservoir.rows))):
        step = reservoir.rows[later]
        if later > row:
            flows = reservoir.flows[later, outlet]
            limits = reservoir.outlet_rows[later, outlet]
            if edge == LOW:
                index, flow_m3s = _ramp_down(flows, flow_m3s + limits.ramp_low_m3s)
                is_at_end = flow_m3s == flows.low[index]
                outflow_m3s = step.least_passed_m3s - lowest(flows) + flow_m3s + step.least_spill_m3s
            else:
                index, flow_m3s = _ramp_up(flows, flow_m3s + limits.ramp_high_m3s)
                is_at_end = flow_m3s == flows.high[index]
                outflow_m3s = step.most_passed_m3s - highest(flows) + flow_m3s
                outflow_m3s += step.most_spill_m3s if edge == HIGH else 0.0
            if outflow_m3s >= 0:
                outflow_m3s = min(max(outflow_m3s, step.least_release_m3s), step.most_release_m3s)
            if outflow_m3s == math.inf:
                break
            drained += outflow_m3s - step.gain_m3s
            if is_at_end:
                needed = max(needed, sign * (reservoir.ramp_edges[later, outlet, edge, index] + drained))
                break

        if edge == LOW:
            stock = lowest(reservoir.stocks[later])
        elif edge == HIGH:
            stock = highest(reservoir.stocks[later])
        else:
            stock = step.no_spill_stock
        needed = max(needed, sign * (stock + drained))
    return sign * needed


@called
def _ramp_down(flows: Record, least_m3s: float) -> tuple[int, float]:
    """The lowest of the flows that is at least so much, with its range."""
    index = 0
    while index < flows.count - 1 and flows.high[index] < least_m3s - ROUNDING_M3S:
        index += 1
    return index, min(max(least_m3s, flows.low[index]), flows.high[index])


@called
def _ramp_up(flows: Record, most_m3s: float) -> tuple[int, float]:
    """The highest of the flows that is at most so much, with its range."""
    index = flows.count - 1
    while index > 0 and flows.low[index] > most_m3s + ROUNDING_M3S:
        index -= 1
    return index, min(max(most_m3s, flows.low[index]), flows.high[index])


@called
def flow_at_edge_m3s(reservoir: GuardedReservoir, row: int, outlet: int, edge: int, stock: float) -> float:
    """The most that an outlet may take for the low edge, or the least for an upper one, among its options.

    `stock` is what the step would end with if this outlet took nothing.
    """
    sign = 1.0 if edge == LOW else -1.0
    options = reservoir.options[outlet]
    safe_m3s = lowest(options) if edge == LOW else highest(options)
    risky_m3s = highest(options) if edge == LOW else lowest(options)
    # The first two trials are the ends, which mostly settle it.
    for trial in range(_HALVINGS):
        flow_m3s = (safe_m3s + risky_m3s) / 2
        if trial < 2:
            flow_m3s = risky_m3s if trial == 0 else safe_m3s
        margin = sign * (stock - flow_m3s - edge_stock(reservoir, row, outlet, edge, flow_m3s))
        if margin >= -ROUNDING_M3S / 10:
            safe_m3s = flow_m3s
        else:
            risky_m3s = flow_m3s
        if abs(safe_m3s - risky_m3s) < ROUNDING_M3S / 100:
            break
    return safe_m3s
