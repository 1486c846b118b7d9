"""The arrays that the guard's compiled code reads and writes. Amounts of water are in m³/s for one step."""

from typing import NamedTuple

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel.layout import Outcome, Records, record


class Routes(NamedTuple):
    """A reservoir's route is where `route_end` says. Corridors count on no other water from it."""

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
    avoids_spill: bool
    """Whether the guard also overrules a request that would lead to a spill which the rules allow."""
    flow_m3s: Floats
    flow_change_m3s: Floats
    """By step and waterway. The change is also one that is sure to keep a ramp of power."""
    ramp_sums_m3s: Floats
    """By step, waterway and (down, up): the sum of the ramps so far, unsigned. It is always finite."""
    release_m3s: Floats
    level_change_m: Floats
    """By step and reservoir."""
    net_power_mw: Floats
    """By step."""
    has_ramp: Bools
    least_running_m3s: Floats
    least_pumping_m3s: Floats
    """By waterway, and unsigned."""
    leaps_m3s: Floats
    """By waterway and (pumping, generating): the flow, unsigned, that may start or stop whatever its ramp."""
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
    evaporation_per_km2: Floats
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
    """By reservoir and period. The first six bound all that is released from now to the period's end."""

    needed: Floats
    spare: Floats
    """The least and the most that the reservoir's own volumes allow, if no more is sent from above."""
    in_hand: Floats
    """The most that it and the reservoirs above hold. Unlike `high`, it does not give way to what is needed."""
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
    """By plant or gate: the (low, high) flows when off, and then of each combination that can run, or each piece."""
    range_counts: Ints
    power_caps_m3s: Floats
    """By plant or gate: the flow to which a cap on net power holds it."""
    planned_m3s: Floats
    """By waterway: the flow that the corridors expect."""
    arriving_m3s: Floats
    """By reservoir, in this step."""
    exchange: Floats
    """By (least, most) and period: what the reservoir below needs of the one in hand, and can take from it."""
    trial_state: Floats
    no_fixed_counts: Ints


# The records of `Operating`. A limit is infinite where there is no rule. A field that ends in `_at` is a place in the
# state, and 0 where no hard rule reads it.
STEP_RULES = record(signed="day_start day_end", floats="room_up_mw room_down_mw")
"""The first and the last step of its local day, and the room that the cascade must hold."""
OUTLET_RULES = record(floats="fall_m3s rise_m3s day_range_m3s power_change_mw")
"""What a plant or gate may do in one step, unsigned."""
RESERVOIR_RULES = record(floats="least_a_day most_a_day day_range_m")
"""The release and the range of level of a step's whole day."""
OUTLET = record(
    # An outlet `has_inertia` if its flow in one step limits that in later ones. The rest is for the step in hand.
    signed="has_inertia highest_at lowest_at least_flow_at power_at piece",
    # The reach is what the rules on the outlet itself allow, and the window what its reservoir's rules leave of that.
    # A pinned flow is taken whatever the corridor says, and is NaN where there is none.
    # A plant has a `drift_margin` if it may start at once, and at a least flow that moves with the head. The steps
    # ahead then count on this step's least flow, and on so large a share more water for the way down.
    floats="reach_low_m3s reach_high_m3s window_low_m3s window_high_m3s pinned_m3s power_factor drift_margin",
)
RESERVOIR = record(signed="released_at highest_at lowest_at", floats="least_now_m3s most_now_m3s")
"""The two floats are the release in the step in hand that its daily volumes allow."""
UNIT_TYPE = record(signed="up_steps down_steps", floats="least_m3s most_m3s least_mw most_mw")
"""Its run times, and one turbine's range."""
PIECE = record(
    # `early_units` would start or stop too early. `later_miss_mw` is what their run times would cost the cascade's
    # rules later on. From the floor to the ceiling, the rules on water stay within reach.
    floats="early_units later_miss_mw floor_m3s ceiling_m3s "
    # The part of it that `redispatch.py` may use, and the flow there that is nearest to the present one.
    "open_low_m3s open_high_m3s nearest_m3s power_factor",
)
"""A range of an outlet's flows. For a plant under rules on its machines, the same units run all over it."""


class Operating(NamedTuple):
    """Rules by the day and rules on the machines, and the working space for them."""

    has_machine_rules: bool
    """Whether a hard rule bounds a power, a reserve or a run time, or exempts starts."""
    step_rules: Records
    outlet_rules: Records
    reservoir_rules: Records
    """By step, and the last two then by place."""
    outlets: Records
    reservoirs: Records
    unit_types: Records
    pieces: Records
    """By outlet, and then as `StepWorkspace.ranges_m3s`."""
    running: Ints
    """By unit type and piece of its plant: the turbines that run."""
    locked_units: Floats
    """By unit type, (running, resting) and step ahead: those that earlier starts and stops hold so."""
    held_m3s: Floats
    """By (low, high) and step ahead: the flows to which run times hold the plant in hand."""
    paths_m3s: Floats
    """By outlet, (lowest, highest) and step ahead: the flows that can follow this step's."""
    allowed_hm3: Floats
    """As [(least, most), reservoir, step]: the episode's allowed volumes, narrowed by its daily ranges of level."""
    wanted_m3s: Floats
    """By outlet: the request, or what `redispatch.py` has put in its place."""
    combinations_m3s: Floats
    """The ranges of the plant in hand, while they are split into pieces."""
    offers_mw: Floats
    totals_mw: Floats
    chosen_pieces: Ints
    last_move_mw: Floats
    """These four belong to `redispatch.py`."""
    probe: Outcome
    probe_state: Floats
    """For trying one plant by itself."""
