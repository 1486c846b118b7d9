"""The ends of one unit's range, over whole intervals of the plant's head H.

They follow `kernel/units.py` and `kernel/reserves.py`, and must change with them. A turbine's room depends on

    greatest power(H) ≤ the most of P(q, H),    least power(H) ≥ the least of P(q, H),    over its flows q at H.

Heads and flows are cut into cells, in each of which affine arithmetic puts P between two planes. At a given head, the
highest of the upper planes is convex in H, so its chord over the cell lies above it. The lower side is alike.
"""

import itertools

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.model.curves import Curve, sample_points
from hydrogym.model.machines import UnitType

from .affine import Affine, enclose
from .unit_power import turbine_power_mw

_FLOW_AXIS = 0
_HEAD_AXIS = 1
_FLOW_CELLS = 48
_HEAD_CELLS = 32
_HEAD_ROUNDING_M = 1e-6


def flow_limit_m3s(
    curve: float | Curve, head: Affine, loss_coefficient: float, most_m3s: float
) -> tuple[Floats, Floats]:
    """The range of a flow limit at the net head that it leaves itself: of q = curve(head − loss × q²) ≤ the most."""
    low_m3s = np.zeros(())
    high_m3s = np.array(most_m3s)
    rounds = 3 if loss_coefficient else 1
    for _ in range(rounds):
        net_head = head - Affine.between(low_m3s**2, high_m3s**2) * loss_coefficient
        least_limit_m3s, most_limit_m3s = enclose(curve, head_m=net_head).ends
        high_m3s = most_limit_m3s.clip(low_m3s, np.maximum(high_m3s, low_m3s))
        low_m3s = np.maximum(least_limit_m3s, low_m3s)
    return low_m3s, high_m3s


def raised_out_of_zones_m3s(unit_type: UnitType, flow_m3s: Floats) -> Floats:
    """The least flow from this one on that lies in no forbidden zone."""
    flow_m3s = np.maximum(flow_m3s, unit_type.bands[0][0])
    for (_, start_m3s), (end_m3s, _) in itertools.pairwise(unit_type.bands):
        flow_m3s = np.where((start_m3s < flow_m3s) & (flow_m3s < end_m3s), end_m3s, flow_m3s)
    return flow_m3s


def _lowered_out_of_zones_m3s(unit_type: UnitType, flow_m3s: Floats) -> Floats:
    for (_, start_m3s), (end_m3s, _) in itertools.pairwise(unit_type.bands):
        flow_m3s = np.where((start_m3s < flow_m3s) & (flow_m3s < end_m3s), start_m3s, flow_m3s)
    return flow_m3s


class TurbineLimits:
    """For a turbine that takes at most `most_m3s`, at any of the `heads`. Arrays are [cell of head, cell of flow]."""

    def __init__(self, unit_type: UnitType, most_m3s: float, heads: Affine) -> None:
        unit = unit_type.spec
        self._unit_type = unit_type
        low_m, high_m = heads.ends
        self._heads_m = np.linspace(low_m.min() - _HEAD_ROUNDING_M, high_m.max() + _HEAD_ROUNDING_M, _HEAD_CELLS + 1)
        head = Affine.between(self._heads_m[:-1, None], self._heads_m[1:, None], _HEAD_AXIS)

        least_min_m3s, self._most_min_m3s = flow_limit_m3s(unit.min_flow_m3s, head, unit.loss_coefficient, most_m3s)
        _, most_max_m3s = flow_limit_m3s(unit.max_flow_m3s, head, unit.loss_coefficient, most_m3s)
        low_m3s = raised_out_of_zones_m3s(unit_type, least_min_m3s + np.zeros_like(head.centre))
        high_m3s = np.maximum(_lowered_out_of_zones_m3s(unit_type, most_max_m3s), low_m3s)

        # The flows run across the zones between, since the kernel seeks the greatest power there too.
        _, curve = unit.conversion
        even_m3s = low_m3s + (high_m3s - low_m3s) * np.linspace(0, 1, _FLOW_CELLS + 1)
        knots_m3s = sample_points(curve, "flow_m3s", 0, most_m3s, 0)
        flows_m3s = np.sort(np.hstack([even_m3s, knots_m3s.clip(low_m3s, high_m3s)]), axis=1)
        self._flow = Affine.between(flows_m3s[:, :-1], flows_m3s[:, 1:], _FLOW_AXIS)
        self._power = turbine_power_mw(unit, self._flow, head) + np.zeros_like(self._flow.centre)

    def greatest_mw(self, head: Affine) -> Affine:
        """Its upper side is no less than the power from which the kernel counts the room up."""
        limit_mw = self._unit_type.spec.max_power_mw or np.inf
        return head.table(self._heads_m, self._most_at_heads_mw(self._power)).clip(0, limit_mw)

    def least_mw(self, head: Affine) -> Affine:
        """Its lower side is no more than the power down to which the kernel counts the room down."""
        unit = self._unit_type.spec
        _, most_mw = self._power.ends
        # The least flow lies in a cell that reaches the minimum power, though at a jump of the curve it may give less.
        # A zone can move it on to any cell.
        reaches_minimum = most_mw >= unit.min_power_mw - TOLERANCE
        may_be_least = reaches_minimum | ~reaches_minimum.any(axis=1, keepdims=True) | bool(unit.forbidden_flow_m3s)
        return head.table(self._heads_m, -self._most_at_heads_mw(self._power * -1.0, may_be_least))

    def most_start_flow_m3s(self) -> float:
        """No head makes its least flow greater, be that set by a flow limit, by the minimum power or by a zone."""
        start_m3s = self._most_min_m3s.max()
        min_power_mw = self._unit_type.spec.min_power_mw
        if min_power_mw > 0:
            least_mw, _ = self._power.ends
            _, high_m3s = self._flow.ends
            start_m3s = high_m3s.max(where=least_mw <= min_power_mw + TOLERANCE, initial=start_m3s)
        return float(raised_out_of_zones_m3s(self._unit_type, start_m3s))

    def _most_at_heads_mw(self, power: Affine, cells: Bools | bool = True) -> Floats:
        """The knots of a polyline of the head that lies above this power at every flow of these cells."""
        halfway_mw = np.where(cells, power.centre + np.abs(power.slopes[_FLOW_AXIS]) + power.error, -np.inf)
        at_low_head_mw = (halfway_mw - power.slopes[_HEAD_AXIS]).max(axis=1)
        at_high_head_mw = (halfway_mw + power.slopes[_HEAD_AXIS]).max(axis=1)
        return np.asarray(np.maximum(np.append(at_low_head_mw, -np.inf), np.append(-np.inf, at_high_head_mw)))
