"""The value of a reservoir's end stock (Ψ in Catalão's eq. 3), as segments that are finest near a replay's.

    stock = the replay's stock + Σ segment[k],    value = a constant + Σ marginal value[k] × segment[k]

Half of the segments take water away, and half add it. Their widths grow geometrically outwards, so that successive
programmes can meet an optimum closely, and still see the whole curve.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.model.curves import evaluate
from hydrogym.model.stocks import end_stock_value

from ..common.horizon import RemainingHorizon

_FINEST_SHARE = 1e-5
"""The width of the innermost segments, as a share of what they cover together."""


class EndValueSegments(NamedTuple):
    """Those that take water away, from the innermost outwards, and then those that add it."""

    low: Floats
    high: Floats
    """In m³/s for one step. Those that add water end at the greatest stock that is valued."""
    value_per_hm3: Floats
    surplus_per_hm3: float
    """The value of water beyond that stock. It is no more than any segment's, so the segments fill first."""


def end_stock_hm3(horizon: RemainingHorizon, index: int, state: Floats) -> float:
    """What a reservoir holds or still awaits in a state vector, without any surplus."""
    record = horizon.simulator.model.reservoirs[index]
    first_transit = record["state_at"] + layout.TRANSIT
    transit_m3s = state[first_transit : first_transit + record["transit_steps"]]
    stock_hm3 = float(state[record["state_at"] + layout.VOLUME] + transit_m3s.sum() * horizon.hm3_per_m3s)
    return min(stock_hm3, end_stock_value(horizon.river, index).most_hm3)


def segments_around(horizon: RemainingHorizon, index: int, stock_hm3: float, count: int) -> EndValueSegments:
    """A reservoir's water value curve, cut into `count` segments around a stock."""
    reservoir = horizon.river.reservoirs[index]
    least_hm3, _ = reservoir.storage.span_hm3
    most_hm3 = end_stock_value(horizon.river, index).most_hm3
    covered_hm3 = max(reservoir.storage.active_hm3, stock_hm3 - least_hm3, horizon.hm3_per_m3s)
    distances_hm3 = np.append(0, np.geomspace(_FINEST_SHARE, 1, count // 2)) * covered_hm3

    middles_hm3 = stock_hm3 + np.outer([-1, 1], distances_hm3[:-1] + distances_hm3[1:]) / 2
    values_below, values_above = evaluate(reservoir.spec.water_value_per_hm3, volume_hm3=middles_hm3.clip(0, most_hm3))
    # Where the value rises with the stock, its tangent stands in, which never promises too much.
    value_here = (values_below[0] + values_above[0]) / 2
    values_below = np.maximum.accumulate(values_below.clip(value_here, None))
    values_above = np.minimum.accumulate(values_above.clip(None, value_here))

    widths = np.append(np.diff(distances_hm3)[:-1] / horizon.hm3_per_m3s, np.inf)
    room = (most_hm3 - stock_hm3 - distances_hm3[:-1]).clip(0) / horizon.hm3_per_m3s
    zeros = np.zeros_like(widths)
    return EndValueSegments(
        low=np.append(-widths, zeros),
        high=np.append(zeros, np.minimum(widths, room)),
        value_per_hm3=np.append(values_below, values_above),
        surplus_per_hm3=min(float(values_above[-1]), 0.0),
    )
