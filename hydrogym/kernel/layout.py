"""The arrays that the kernel reads and writes. `simulation/compiler.py` fills them.

A field that ends in `_at` is an offset into another array, and one that ends in `_end` is the offset past the last.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hydrogym import money
from hydrogym.arrays import Floats
from hydrogym.rules.rule import TOLERANCE as TOLERANCE

Record = Any
Records = NDArray[np.void]


def record(indices: str = "", floats: str = "", curves: str = "", signed: str = "") -> np.dtype[np.void]:
    """A record's type, from the names of its fields of each kind.

    An index is unsigned, which saves Numba's test for a negative one at every use.
    """
    fields: list[tuple[str, Any]] = [(name, np.uint32) for name in indices.split()]
    fields += [(name, np.int32) for name in signed.split()]
    fields += [(name, np.float64) for name in floats.split()]
    fields += [(name, CURVE) for name in curves.split()]
    return np.dtype(fields, align=True)


NO_FLOW_M3S = 1e-8
"""Less than this is rounding, and starts no unit."""

# Forms of curve. Each is a function of (x, y), and its data lie in `Model.numbers`.
CONSTANT, TABLE, GRID, POLYNOMIAL, POWERS = range(5)
CURVE = record(
    indices="form of_y data_at x_count y_count bucket_count",
    floats="constant buckets_per_x x_low x_high x_origin y_low y_high y_origin",
)

# What a unit's `conversion` curve gives.
EFFICIENCY, EFFICIENCY_OF_POWER, MW_PER_M3S, POWER = range(4)
# Why a flow differs from the request.
NO_WATER, MACHINE_LIMITS, CLOSED, GATE_LIMIT, NO_STORAGE, OVERFLOW = range(6)

# A row of `Model.series` is one step. It holds ENDS_DAY, then a block for each reservoir, plant and rule,
# and one column for each unit type: how many are available. An extra last row is a step with nothing out of service.
ENDS_DAY = 0
MIN_HM3, MAX_HM3, WITHDRAWAL_M3S, EVAPORATION_M3S_PER_KM2 = range(4)  # the last only where it evaporates
MAY_GENERATE, MAY_PUMP, TAIL_LEVEL_M, PLANT_COLUMNS = range(4)
RULE_LOW, RULE_HIGH = range(2)
# A market with a price slope or reserves has a block too: the slope, and then the columns of each reserve.
PRICE_SLOPE = 0
OBLIGATION_MW, RESERVE_PRICE, MOST_SALE_MW, RESERVE_COLUMNS = range(4)
RESERVE_UP = 1
RESERVE_DOWN = RESERVE_UP + RESERVE_COLUMNS

# A state vector holds this header, then a block for each reservoir, the last flow of each waterway, each unit type's
# count of running units (negative when pumping), and whatever else the rules must remember.
STEP, START_VALUE, STATE_HEADER = range(3)
# A reservoir's block. DAY_MARK is its level at the end of the last local day. The flows in transit come last, one for
# each step to come.
VOLUME, LEVEL, DAY_MARK, TRANSIT = range(4)

# Places in `Outcome.money`.
SALES_AT = money.MONEY_TERMS.index(money.SALES)
PRICE_IMPACT_AT = money.MONEY_TERMS.index(money.PRICE_IMPACT)
RESERVE_SALES_AT = money.MONEY_TERMS.index(money.RESERVE_SALES)
PUMPING_COST_AT = money.MONEY_TERMS.index(money.PUMPING_COST)
START_COST_AT = money.MONEY_TERMS.index(money.START_COST)
STOP_COST_AT = money.MONEY_TERMS.index(money.STOP_COST)
END_VALUE_AT = money.MONEY_TERMS.index(money.END_VALUE)
PENALTY_AT = money.MONEY_TERMS.index(money.PENALTY)
SOFT_PENALTY_AT = money.MONEY_TERMS.index(money.SOFT_PENALTY)

RIVER = record(
    # The first three offsets are rows of a `week`. `market_at` is 0 where the market has no block in the series.
    # A cut lies in `Model.numbers` as its value, and then its slope for each reservoir.
    indices="final_at price_span_at inflows_at market_at cuts_at cut_count "
    "limits_need_head has_pumps has_reserves has_stop_costs has_run_times",
    signed="steps plant_count first_spillway",
    # `end_level_weight` is the share of a step's end level in the level that gives its head.
    floats="step_hours hm3_per_m3s m3s_per_hm3 end_level_weight",
)
RESERVOIR = record(
    # `nth_upstream` of record n is the reservoir that comes nth from the top of the river.
    indices="nth_upstream series_at state_at transit_steps outlets_at outlets_end evaporates",
    floats="most_cut_stock_hm3 most_start_cut_stock_hm3",
    # What a whole stock is worth after the last step, and before the first. `model/stocks.py` defines both.
    curves="level water_value start_water_value area",
)
WATERWAY = record(
    # A plant's combinations are those that generate, and then from `pump_combinations_at` those that pump.
    indices="source state_at shares_at shares_end series_at price_at pump_price_at has_head tail_is_reservoir "
    "limits_need_head has_variable_pumps units_at units_end combinations_at pump_combinations_at combinations_end",
    signed="target",
    # `instant_share` of a release arrives within its own step. The later shares lie in `Model.numbers`.
    floats="loss_coefficient instant_share",
    curves="gate_limit tailrace_loss pump_head_rise",
)
UNIT = record(
    # The state holds its recent starts and stops, the latest first. Its bands are pairs of ends in `Model.numbers`.
    indices="series_at state_at converts has_power_limit solves_power count has_variable_pump "
    "starts_at starts_end stops_at stops_end bands_at bands_end",
    floats="most_flow_m3s most_pump_flow_m3s min_power_mw max_power_mw loss_coefficient "
    "start_cost pump_start_cost stop_cost",
    curves="min_flow max_flow conversion generator_efficiency pump_flow pump_power motor_efficiency min_pump_flow",
)
"""A unit type."""
COMBINATION = record(indices="members_at members_end")
"""A set of running units."""
MEMBER = record(indices="unit count", floats="band_low_m3s band_high_m3s")
"""Those of a combination's units that are of one type. They run in one band between forbidden zones."""

RULE = record(
    # A ramp that exempts starts has the place in the state of its plant's last least flow. Other rules have 0.
    indices="series_at terms_at terms_end is_soft least_flow_at",
    # A breach of the lower bound is multiplied by `low_sign`. Its penalty is
    # (|breach| + surcharge) × (rate + rate_per_price × the week's span of prices).
    floats="tolerance low_sign rate rate_per_price surcharge",
)
TERM = record(indices="at", signed="source", floats="factor")
"""A rule's term. Its `source` is a `Quantity` of this step at the place `at`, or one of these two."""
FROM_STATE = -1
"""The entry `at` of the state before the step."""
FROM_WEEK = -2
"""The constant in the row `at` of the week."""
MEMORY = record(indices="quantity place state_at length kind")
"""Entries of the state that only rules need. There are `length` of them, and their kind is one of these."""
LAST_VALUES, DAY_SUM, DAY_HIGHEST, DAY_LOWEST = range(4)


class Model(NamedTuple):
    """What never changes. A `week` array holds the rest: prices, inflows, final volumes and the price span."""

    river: Records
    """One record."""
    reservoirs: Records
    waterways: Records
    units: Records
    combinations: Records
    members: Records
    rules: Records
    terms: Records
    memories: Records
    outlets: NDArray[np.uint32]
    """Each reservoir's gates and then its plants: the order in which they get water."""
    numbers: Floats
    series: Floats


RESERVOIR_OUTCOME = record(
    # `head_level_m` gives the step's heads, and `drawn_m3s` is what pumps from above take.
    floats="volume_hm3 level_m head_level_m arrival_m3s drawn_m3s release_m3s unserved_m3s evaporated_m3s"
)
WATERWAY_OUTCOME = record(
    indices="reason ranges_for",
    # From `pump_cap_m3s` on, they are the working values of the iterations in `routing.py` and `heads.py`.
    # The room is set only on a river with reserves.
    floats="flow_m3s power_mw head_m room_up_mw room_down_mw "
    "pump_cap_m3s ceiling_m3s previous_m3s change_m3s trial_head_m weight residual_m",
)
UNIT_OUTCOME = record(signed="running", floats="flow_m3s low_m3s high_m3s trial_m3s")
FLOW_RANGE = record(floats="low_m3s high_m3s")


class Outcome(NamedTuple):
    """What one step did, and the kernel's working space. A unit's flow is per running unit."""

    reservoirs: Records
    waterways: Records
    units: Records
    money: Floats
    """By term of the money table."""
    breaches: Floats
    """For each rule: signed, and 0 where it is met."""
    combinations: Records
    """The flows that each combination can take. A range is empty where it cannot run."""
