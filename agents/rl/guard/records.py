"""The arrays that the guard's compiled code reads and writes. Amounts of water are in m³/s for one step."""

from typing import NamedTuple

from hydrogym.arrays import Bools, Floats, Ints


class Routes(NamedTuple):
    """A reservoir's route is where its first outlet leads. Corridors count on no other water from it."""

    below: Ints
    """By reservoir: the one at the route's end, or −1."""
    lag: Ints
    """By reservoir: the steps until all of a release is there."""
    splits: Bools
    """By reservoir: whether some of its waterways lead elsewhere."""
    arrived: Floats
    """By waterway and steps since a release: the share of it that has arrived."""


class StepLimits(NamedTuple):
    """What the rules ask of single steps. A last axis of two is (low, high), and is infinite where there is no rule."""

    has_rate_limits: bool
    """Whether the river needs `rates.py`."""
    flow_m3s: Floats
    flow_change_m3s: Floats
    """By step and waterway."""
    ramp_sums_m3s: Floats
    """By step, waterway and (down, up): the sum of the ramps so far, unsigned. It is always finite."""
    release_m3s: Floats
    level_change_m: Floats
    """By step and reservoir."""
    net_power_mw: Floats
    """By step."""
    has_ramp: Bools
    least_running_m3s: Floats
    """By waterway."""
    has_level_limit: Bools
    longest_lag: Ints
    """By reservoir. The lag is in steps, from the furthest reservoir whose route leads here."""
    table_hm3: Floats
    table_m: Floats
    """By reservoir: its level curve, as volumes and their levels."""


class Periods(NamedTuple):
    """The periods ahead of one step. On a river with lags, ramps or rate limits, each is one step."""

    last_steps: Ints
    least_flow: Floats
    most_flow: Floats
    """By period and waterway, summed over the period's steps."""
    least_release: Floats
    withdrawal: Floats
    """By period and reservoir, summed likewise."""
    reserve_hm3: Floats
    """By period and reservoir: what stays above the minimum volume at the period's end."""
    inflow_kept: Floats
    """By period and reservoir: the share of the last known inflow that a drought leaves at the period's end."""
    lowest_inflow_m3s: Floats
    """By reservoir."""
    known_until: int
    """The first step whose inflow is not known."""
    ramp_reach_m3s: Floats
    """By period, waterway and (down, up): how far ramps let the flow move from that of the step before this one."""
    ramp_water: Floats
    """Likewise: the water by which ramping from the next step on differs from holding this step's flow."""


class Corridors(NamedTuple):
    """By reservoir and period. The first five bound all that is released from now to the period's end."""

    needed: Floats
    spare: Floats
    """The least and the most that the reservoir's own volumes allow, if no more is sent from above."""
    low: Floats
    high: Floats
    owed: Floats
    """The least that the reservoir below needs."""
    least: Floats
    most: Floats
    route_most: Floats
    """These three bound the release within the period, the last only that along the route."""


class RateBounds(NamedTuple):
    """Bounds on each step ahead, which `rates.py` works out. All have a last axis of those steps."""

    flow_low: Floats
    flow_high: Floats
    """By waterway."""
    inflow: Floats
    """By reservoir, as are all that follow: its inflow and the water already sent to it, less its withdrawal."""
    unseen_inflow: Floats
    """What may flow into it and those above beyond the drought that `inflow` assumes."""
    gain: Floats
    loss: Floats
    """The most by which its volume may rise, and fall."""
    must_pass: Floats
    can_pass: Floats
    """The least and the most that its waterways release, spill included."""
    spill: Floats
    """The spill that its corridor counts on."""
    level_window: Floats
    """With a last axis of (low, high) instead: the change of volume that the limits on its level allow in this step."""


class StepWorkspace(NamedTuple):
    """Working space for one episode's step."""

    ranges_m3s: Floats
    """By plant or gate: the (low, high) flows when off, and then of each combination that can run."""
    range_counts: Ints
    power_floors_m3s: Floats
    power_caps_m3s: Floats
    """By plant or gate: the flows to which the limits on net power hold it."""
    planned_m3s: Floats
    """By waterway: the flow that the corridors expect."""
    arriving_m3s: Floats
    """By reservoir, in this step."""
    exchange: Floats
    """By (least, most) and period: what the reservoir below needs of the one in hand, and can take from it."""
    trial_state: Floats
    no_fixed_counts: Ints
