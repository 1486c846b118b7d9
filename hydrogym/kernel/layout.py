"""The arrays that the kernel reads and writes. Fields that end in `_at` are offsets into another array."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hydrogym.arrays import Floats

Record = Any
Records = NDArray[np.void]


def record(indices: str = "", floats: str = "", curves: str = "", signed: str = "") -> np.dtype[np.void]:
    """A record's type. An index is unsigned, which saves Numba's test for a negative one at every use."""
    fields: list[tuple[str, Any]] = [(name, np.uint32) for name in indices.split()]
    fields += [(name, np.int32) for name in signed.split()]
    fields += [(name, np.float64) for name in floats.split()] + [(name, CURVE) for name in curves.split()]
    return np.dtype(fields, align=True)


TOLERANCE = 1e-4
"""A flow, power or level this near its limit counts as met."""
VOLUME_TOLERANCE = 1e-5
"""The same for a volume, as a share of the reservoir's maximum."""
NO_FLOW_M3S = 1e-8
"""Less than this is rounding, and starts no unit."""

# Forms of curve. Each is a function of (x, y), and its data lie in `Model.numbers`.
CONSTANT, TABLE, GRID, POLYNOMIAL, POWERS = range(5)
CURVE = record(
    "form of_y data_at x_count y_count bucket_count",
    "constant buckets_per_x x_low x_high x_origin y_low y_high y_origin",
)

# What a unit's `conversion` curve gives.
EFFICIENCY, EFFICIENCY_OF_POWER, MW_PER_M3S, POWER = range(4)
# Why a flow differs from the request.
NO_WATER, MACHINE_LIMITS, CLOSED, GATE_LIMIT, NO_STORAGE, OVERFLOW = range(6)
# Kinds of rule.
FINAL_VOLUME, MIN_VOLUME, WITHDRAWAL, MIN_RELEASE, MAX_SPILL, MAX_DAILY_CHANGE, DAILY_CHANGE, MAX_RAMP, MAX_POWER = (
    range(9)
)

# A row of `Model.series`: the river's columns, then a block for each lake, plant and unit.
ENDS_DAY, MAX_POWER_MW, RIVER_COLUMNS = range(3)
MIN_HM3, MAX_HM3, WITHDRAWAL_M3S, MIN_RELEASE_M3S, MAX_SPILL_M3S, IMPOSED_CHANGE_M, RESERVOIR_COLUMNS = range(7)
MAY_GENERATE, MAY_PUMP, TAIL_LEVEL_M, PLANT_COLUMNS = range(4)

# A state vector: these, then a block for each lake, the last flow of each waterway and each unit's count.
STEP, START_VALUE, STATE_HEADER = range(3)
VOLUME, LEVEL, DAY_MARK, TRANSIT = range(4)

RIVER = record(
    "limits_need_head has_pumps final_at price_span_at inflows_at",
    "step_hours hm3_per_m3s m3s_per_hm3 end_level_weight",
    signed="steps plant_count first_spillway",
)
RESERVOIR = record(
    # `nth_upstream` of lake n is the lake that the nth turn of a sweep visits.
    "nth_upstream series_at state_at transit_steps outlets_at outlets_end",
    curves="level water_value",
)
WATERWAY = record(
    "source state_at shares_at shares_end series_at price_at pump_price_at has_past has_head tail_is_reservoir "
    "limits_need_head units_at units_end combinations_at pump_combinations_at combinations_end",
    "loss_coefficient instant_share",
    "gate_limit tailrace_loss pump_head_rise",
    signed="target",
)
UNIT = record(
    "series_at state_at converts has_power_limit solves_power",
    "most_flow_m3s most_pump_flow_m3s min_power_mw max_power_mw loss_coefficient start_cost pump_start_cost",
    "min_flow max_flow conversion generator_efficiency pump_flow pump_power motor_efficiency",
)
COMBINATION = record("members_at members_end")
"""A combination of running units. Each member is some units of one kind, in one band between forbidden zones."""
MEMBER = record("unit count", "band_low_m3s band_high_m3s")
RULE = record("kind place", "limit tolerance rate rate_per_price surcharge")


class Model(NamedTuple):
    """What never changes. A `week` array holds the rest: prices, inflows, final volumes and the price span."""

    river: Records
    reservoirs: Records
    waterways: Records
    units: Records
    combinations: Records
    members: Records
    rules: Records
    outlets: NDArray[np.uint32]
    numbers: Floats
    series: Floats


RESERVOIR_OUTCOME = record(floats="volume_hm3 level_m head_level_m arrival_m3s drawn_m3s release_m3s unserved_m3s")
WATERWAY_OUTCOME = record(
    "reason ranges_for",
    "flow_m3s power_mw head_m pump_cap_m3s ceiling_m3s previous_m3s change_m3s trial_head_m weight residual_m",
)
UNIT_OUTCOME = record(floats="flow_m3s low_m3s high_m3s trial_m3s", signed="running")
MONEY = record(floats="sales pumping_cost start_cost end_value penalty")
SPAN = record(floats="low_m3s high_m3s")


class Outcome(NamedTuple):
    """What one step did, and the kernel's working space. A unit's flow is per running unit."""

    reservoirs: Records
    waterways: Records
    units: Records
    money: Records
    breaches: Floats
    """For each rule: signed, and 0 where it is met."""
    combinations: Records
    """The flows that each combination can take."""
