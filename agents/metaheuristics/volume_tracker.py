"""Setting a candidate's flows, while its volumes follow by the water balance (Popa eq. 1, Mahnitko eqs. 3 and 4):

    V[t] = idle volume[t] + Δt × Σ over s ≤ t of (arrived share[t − s] × upstream release[s] − release[s] ± pumped[s])

Unlike the kernel, it lets a volume pass its bounds, which shows the repair how much water is in the wrong place.
"""

from hydrogym.kernel.jit import called, inline
from hydrogym.kernel.layout import Model

from .candidate import CLOSE_M3S, Candidate, RepairLimits, copy_table, must_stop
from .headroom import nearest_allowed_m3s, ramp_from_before_m3s, room_to_release_less_m3s, room_to_release_more_m3s


@inline
def set_flow(
    model: Model, limits: RepairLimits, candidate: Candidate, row: int, waterway: int, flow_m3s: float
) -> None:
    """Set a flow, and move the later volumes of the reservoirs at both ends. Pumped water has no travel time."""
    volumes_hm3 = candidate.volumes_hm3
    hm3_per_m3s = model.river[0].hm3_per_m3s
    source = model.waterways[waterway].source
    target = model.waterways[waterway].target

    old_m3s = candidate.flows_m3s[row, waterway]
    released_hm3 = (max(flow_m3s, 0.0) - max(old_m3s, 0.0)) * hm3_per_m3s
    lifted_hm3 = (min(old_m3s, 0.0) - min(flow_m3s, 0.0)) * hm3_per_m3s
    candidate.flows_m3s[row, waterway] = flow_m3s
    for later in range(row, len(volumes_hm3)):
        volumes_hm3[later, source] += lifted_hm3 - released_hm3
        if target >= 0:
            volumes_hm3[later, target] += released_hm3 * limits.arrived_share[waterway, later - row] - lifted_hm3


@called
def start_tracking(model: Model, limits: RepairLimits, candidate: Candidate) -> None:
    """Take each flow to the nearest that the machines, the ramps and the bounds on release allow; find the volumes."""
    flows_m3s = candidate.flows_m3s
    copy_table(limits.idle_volumes_hm3, candidate.volumes_hm3)
    for row in range(len(flows_m3s)):
        if must_stop(limits):
            return
        for waterway in range(len(model.waterways)):
            flow_m3s = _nearest_within_ramp_m3s(model, limits, candidate, row, waterway, 0.0)
            flows_m3s[row, waterway] = 0.0  # as in the idle volumes
            if flow_m3s != 0:
                set_flow(model, limits, candidate, row, waterway, flow_m3s)
        _raise_low_releases(model, limits, candidate, row)
        _cut_high_releases(model, limits, candidate, row)


@called
def refit_row(model: Model, limits: RepairLimits, candidate: Candidate, row: int) -> bool:
    """Bring a row back within its ramps and its greatest releases. Says whether any flow changed."""
    has_changed = False
    for waterway in range(len(model.waterways)):
        old_m3s = candidate.flows_m3s[row, waterway]
        low_m3s, high_m3s = ramp_from_before_m3s(model, limits, candidate.flows_m3s, row, waterway)
        if low_m3s - CLOSE_M3S <= old_m3s <= high_m3s + CLOSE_M3S:
            continue
        flow_m3s = _nearest_within_ramp_m3s(model, limits, candidate, row, waterway, old_m3s)
        if flow_m3s != old_m3s:
            set_flow(model, limits, candidate, row, waterway, flow_m3s)
            has_changed = True
    has_cut = _cut_high_releases(model, limits, candidate, row)
    return has_changed or has_cut


@inline
def _nearest_within_ramp_m3s(
    model: Model, limits: RepairLimits, candidate: Candidate, row: int, waterway: int, otherwise_m3s: float
) -> float:
    ranges_m3s = candidate.ranges_m3s[row, waterway]
    low_m3s, high_m3s = ramp_from_before_m3s(model, limits, candidate.flows_m3s, row, waterway)
    return nearest_allowed_m3s(ranges_m3s, candidate.flows_m3s[row, waterway], low_m3s, high_m3s, otherwise_m3s)


@inline
def _raise_low_releases(model: Model, limits: RepairLimits, candidate: Candidate, row: int) -> None:
    """Open plants, then gates, then spillways, until each reservoir releases the least that it must."""
    flows_m3s = candidate.flows_m3s
    for waterway in range(len(model.waterways)):
        room_m3s = room_to_release_less_m3s(model, limits, flows_m3s, row, model.waterways[waterway].source)
        if room_m3s >= -CLOSE_M3S:
            continue
        ranges_m3s = candidate.ranges_m3s[row, waterway]
        old_m3s = flows_m3s[row, waterway]
        _, high_m3s = ramp_from_before_m3s(model, limits, flows_m3s, row, waterway)
        needed_m3s = max(old_m3s, 0.0) - room_m3s
        in_part_m3s = nearest_allowed_m3s(ranges_m3s, needed_m3s, old_m3s, high_m3s, old_m3s)
        flow_m3s = nearest_allowed_m3s(ranges_m3s, needed_m3s, needed_m3s, high_m3s, in_part_m3s)
        set_flow(model, limits, candidate, row, waterway, flow_m3s)


@inline
def _cut_high_releases(model: Model, limits: RepairLimits, candidate: Candidate, row: int) -> bool:
    """Close spillways, then gates, then plants, until no reservoir releases too much. Says whether any was cut."""
    flows_m3s = candidate.flows_m3s
    has_cut = False
    for waterway in range(len(model.waterways) - 1, -1, -1):
        room_m3s = room_to_release_more_m3s(model, limits, flows_m3s, row, model.waterways[waterway].source)
        old_m3s = flows_m3s[row, waterway]
        if room_m3s >= -CLOSE_M3S or old_m3s <= 0:
            continue
        ranges_m3s = candidate.ranges_m3s[row, waterway]
        low_m3s, _ = ramp_from_before_m3s(model, limits, flows_m3s, row, waterway)
        low_m3s = max(low_m3s, 0.0)
        allowed_m3s = max(old_m3s + room_m3s, low_m3s)
        in_part_m3s = nearest_allowed_m3s(ranges_m3s, allowed_m3s, low_m3s, old_m3s, old_m3s)
        flow_m3s = nearest_allowed_m3s(ranges_m3s, allowed_m3s, low_m3s, allowed_m3s, in_part_m3s)
        if flow_m3s < old_m3s - CLOSE_M3S:
            set_flow(model, limits, candidate, row, waterway, flow_m3s)
            has_cut = True
    if has_cut:
        # A unit that cannot run so low has stopped, which may leave less than the least release.
        _raise_low_releases(model, limits, candidate, row)
    return has_cut
