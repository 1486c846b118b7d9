"""The market's terms beyond the price of energy (`hydrogym/model/market.py`), in the linearised programme.

The price impact is a convex cost of the net power N. It is cut into segments that are finest near a replay's N₀:

    N = N₀ + Σ segment[k],    cost = a constant + Σ slope × Δt × (the sum of segment k's two ends) × segment[k]

A reserve's sale is concave in the room wherever the obligation is met:

    −obligation ≤ sale ≤ the most that sells,    sale ≤ room − obligation
"""

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.model.market import Reserve

from ..common.horizon import RemainingHorizon
from ..linear.programme import Programme

_FINEST_SHARE = 1e-5
"""The width of the innermost segments, as a share of the span of net power."""
_NARROW_SEGMENTS = 7
_EVEN_SEGMENTS = 32
"""On each side, beyond the narrow ones. A choice of units leaps that far, and must be priced well there too."""
_FEW_EVEN_SEGMENTS = 6
_MOST_STEPS_FOR_MANY = 400


class PriceImpact:
    """Attributes:
    segments: Columns as [step, segment]: those below N₀ from the innermost outwards, and then those above.
    most_money_per_mw: The most that one more MW costs in a step.
    """

    def __init__(self, programme: Programme, horizon: RemainingHorizon, net_power: Ints) -> None:
        river = horizon.river
        assert river.price_slope_per_mw is not None
        self._programme = programme
        self._money_per_mw2 = river.price_slope_per_mw[horizon.ahead] * river.timeline.step_hours

        span_mw = sum(scale.most_mw for scale in horizon.simulator.plant_scales) or 1.0
        self.most_money_per_mw = 2 * span_mw * float(self._money_per_mw2.max())
        even = _EVEN_SEGMENTS if len(net_power) <= _MOST_STEPS_FOR_MANY else _FEW_EVEN_SEGMENTS
        narrow_shares = np.geomspace(_FINEST_SHARE, 1 / even, _NARROW_SEGMENTS, endpoint=False)
        edges_mw = span_mw * np.concatenate([[0], narrow_shares, np.linspace(1 / even, 1, even)])
        middles_mw = (edges_mw[:-1] + edges_mw[1:]) / 2
        self._middles_mw = np.append(-middles_mw, middles_mw)

        widths_mw = np.append(np.diff(edges_mw)[:-1], np.inf)
        zeros = np.zeros_like(widths_mw)
        shape = (len(net_power), len(self._middles_mw))
        self.segments = programme.columns(
            "power_segment", shape, np.append(-widths_mw, zeros), np.append(zeros, widths_mw)
        )
        self._rows = programme.rows("power_segment_sum", net_power.shape, [(net_power, 1), (self.segments, -1)], 0, 0)

    def centre_on(self, net_power_mw: Floats) -> Floats:
        """Gives the money that each segment earns for a MW."""
        self._programme.bound_rows(self._rows, net_power_mw, net_power_mw)
        return np.asarray(-2 * self._money_per_mw2[:, None] * (net_power_mw[:, None] + self._middles_mw))


def add_reserve_sale(programme: Programme, horizon: RemainingHorizon, reserve: Reserve, room: Ints) -> Ints:
    """Gives the columns of the MW sold."""
    obligation_mw = reserve.obligation_mw[horizon.ahead]
    name = f"reserve_sale.{reserve.direction}"
    sale = programme.columns(name, room.shape, -obligation_mw, reserve.most_sale_mw[horizon.ahead])
    programme.rows(f"{name}.room", room.shape, [(room, 1), (sale, -1)], low=obligation_mw)
    return sale


def sale_money_per_mw(horizon: RemainingHorizon, reserve: Reserve) -> Floats:
    return np.asarray(reserve.price[horizon.ahead] * horizon.river.timeline.step_hours)
