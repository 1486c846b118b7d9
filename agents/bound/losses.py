"""What the physics takes from a reservoir whatever is asked: its withdrawal, and then its evaporation.

Each stops at the minimum volume. Water from above and from pumps only adds to what there is, so of a loss that is due

    what is not taken ≤ clip(the minimum volume + the loss − the supply − V[t−1], 0, the loss),

where the supply is net of the withdrawal. With the area A between two parallel lines over the range of V[t−1],

    rate × lower line(V[t−1]) ≤ evaporated[t] + not evaporated[t] ≤ rate × upper line(V[t−1]).

Net rain is a negative rate. The two lines then change places, and all of it arrives.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.model.evaporation import Evaporation
from hydrogym.rules.quantities import Quantity

from ..linear.builder import ColumnTerm
from ..linear.rule_rows import Expression
from .hulls import HullProgramme
from .intervals import VOLUME_ROUNDING, extremes_between

if TYPE_CHECKING:
    from .tightening import BoundTightening


class Shortage(NamedTuple):
    """The part of a loss that finds no water. Arrays are by step."""

    loss_m3s: Floats
    """The most that is due."""
    safe_volume: Floats
    """A step that starts with this much loses all that is due."""

    def most_m3s(self, start_volume: Floats) -> Floats:
        return np.asarray(np.clip(self.safe_volume - start_volume, 0, self.loss_m3s))


class _AreaBand(NamedTuple):
    """By step: low ≤ area − slope × V ≤ high for any start volume V. Areas are in km², and V in m³/s for one step."""

    slope: float
    low_km2: Floats
    high_km2: Floats


def has_priced_withdrawal(ranges: "BoundTightening", reservoir: int) -> bool:
    rules = ranges.river.reservoirs[reservoir].rules
    return any(rule.is_soft and rule.measure.reads(Quantity.UNSERVED) for rule in rules)


def withdrawal_shortage(ranges: "BoundTightening", reservoir: int) -> Shortage:
    demand_m3s = ranges.river.reservoirs[reservoir].demand_m3s[ranges.horizon.ahead]
    return Shortage(demand_m3s, _volume_for_withdrawal(ranges, reservoir))


def evaporation_range_m3s(ranges: "BoundTightening", reservoir: int, evaporation: Evaporation) -> tuple[Floats, Floats]:
    """The least and the most that evaporates in each step."""
    band = _area_band(ranges, reservoir, evaporation, is_tilted=False)
    least_due_m3s, most_due_m3s = _times_rate(ranges, evaporation, band)
    spare_m3s = ranges.least_volume[:-1, reservoir] - _volume_for_withdrawal(ranges, reservoir)
    return np.minimum(least_due_m3s, spare_m3s.clip(0)), most_due_m3s


def loss_uncertainty(ranges: "BoundTightening") -> float:
    """How wide the ranges of the losses are, over all reservoirs and steps."""
    return float((ranges.most_evaporated_m3s - ranges.least_evaporated_m3s + ranges.most_unserved_m3s).sum())


class LossColumns:
    """Adds the columns of the losses that are not known in advance.

    Attributes:
        evaporated: By step, for each reservoir that has evaporation.
        unserved: By step, for each reservoir at which a soft rule puts a price on that.
    """

    def __init__(self, programme: HullProgramme, ranges: "BoundTightening", volume: Ints) -> None:
        self._programme = programme
        self._ranges = ranges
        self._start_volume = volume[:-1]
        self.evaporated: dict[int, Ints] = {}
        self.unserved: dict[int, Ints] = {}
        for index, reservoir in enumerate(ranges.river.reservoirs):
            ranges.timer.check()
            if has_priced_withdrawal(ranges, index):
                self.unserved[index] = self._add_shortage("unserved", index, withdrawal_shortage(ranges, index))
            if reservoir.evaporation is not None:
                self.evaporated[index] = self._add_evaporation(index, reservoir.evaporation)

    def expression(self, quantity: Quantity, reservoir: int) -> Expression | None:
        """What goes unserved, where that has columns; None for anything else."""
        if quantity is Quantity.UNSERVED and reservoir in self.unserved:
            return Expression([(self.unserved[reservoir], 1)])
        return None

    def _add_evaporation(self, reservoir: int, evaporation: Evaporation) -> Ints:
        ranges = self._ranges
        name = ranges.river.reservoirs[reservoir].spec.name
        least_m3s = ranges.least_evaporated_m3s[:, reservoir]
        most_m3s = ranges.most_evaporated_m3s[:, reservoir]
        evaporated = self._programme.columns(f"evaporated.{name}", most_m3s.shape, least_m3s, most_m3s)
        shortage = Shortage(most_m3s.clip(0), _volume_for_withdrawal(ranges, reservoir) + most_m3s)
        not_evaporated = self._add_shortage("not_evaporated", reservoir, shortage)

        band = _area_band(ranges, reservoir, evaporation, is_tilted=True)
        slope = band.slope * evaporation.m3s_per_km2[ranges.horizon.ahead]
        terms: list[ColumnTerm] = [(evaporated, 1), (not_evaporated, 1), (self._start_volume[:, reservoir], -slope)]
        self._programme.rows(f"evaporation.{name}", most_m3s.shape, terms, *_times_rate(ranges, evaporation, band))
        return evaporated

    def _add_shortage(self, kind: str, reservoir: int, shortage: Shortage) -> Ints:
        """Beyond the last volume at which it can be greatest, it is convex in V[t−1], and so below its chord."""
        name = f"{kind}.{self._ranges.river.reservoirs[reservoir].spec.name}"
        low = self._ranges.least_volume[:-1, reservoir]
        high = self._ranges.most_volume[:-1, reservoir]
        most_m3s = shortage.most_m3s(low)
        columns = self._programme.columns(name, most_m3s.shape, high=most_m3s)

        steps = np.flatnonzero((most_m3s > 0) & (high > shortage.safe_volume))
        chord_start = np.maximum(low, shortage.safe_volume - shortage.loss_m3s)
        slope = most_m3s[steps] / (high - chord_start)[steps]
        terms: list[ColumnTerm] = [(columns[steps], 1), (self._start_volume[steps, reservoir], slope)]
        self._programme.rows(f"{name}.chord", steps.shape, terms, high=slope * high[steps])
        return columns


def _volume_for_withdrawal(ranges: "BoundTightening", reservoir: int) -> Floats:
    """By step: the start volume at which the withdrawal alone would leave the reservoir at its minimum."""
    horizon = ranges.horizon
    minimum = ranges.river.reservoirs[reservoir].storage.min_hm3[horizon.ahead] / horizon.hm3_per_m3s
    return np.asarray(minimum - ranges.supply_m3s[:, reservoir] + VOLUME_ROUNDING)


def _times_rate(ranges: "BoundTightening", evaporation: Evaporation, band: _AreaBand) -> tuple[Floats, Floats]:
    """The two sides of a band in m³/s, the lower first."""
    sides_m3s = evaporation.m3s_per_km2[ranges.horizon.ahead] * np.array([band.low_km2, band.high_km2])
    return sides_m3s.min(axis=0), sides_m3s.max(axis=0)


def _area_band(ranges: "BoundTightening", reservoir: int, evaporation: Evaporation, is_tilted: bool) -> _AreaBand:
    """Over the pieces of the area that each step's range meets. A tilted band follows the chord of all the ranges."""
    hm3_per_m3s = ranges.horizon.hm3_per_m3s
    low_hm3 = (ranges.least_volume[:-1, reservoir] - VOLUME_ROUNDING) * hm3_per_m3s
    high_hm3 = (ranges.most_volume[:-1, reservoir] + VOLUME_ROUNDING) * hm3_per_m3s
    span_hm3 = np.array([low_hm3.min(), high_hm3.max()])
    slope_km2_per_hm3 = np.diff(evaporation.area_km2(span_hm3))[0] / np.ptp(span_hm3) if is_tilted else 0.0

    # As [piece, end]. The area is flat before the first knot and after the last.
    knots_hm3 = evaporation.knots_hm3
    ends_hm3 = np.column_stack([np.append(-np.inf, knots_hm3), np.append(knots_hm3, np.inf)]).clip(*span_hm3)
    origins_hm3 = np.append(knots_hm3[0], knots_hm3)[:, None]
    at_origins_km2 = np.append(evaporation.areas_km2[0], evaporation.areas_km2)[:, None]
    own_slopes = np.concatenate([[0], evaporation.slopes_km2_per_hm3[:-1], [0]])[:, None]
    offsets_km2 = at_origins_km2 + own_slopes * (ends_hm3 - origins_hm3) - slope_km2_per_hm3 * ends_hm3

    first_piece = np.searchsorted(knots_hm3, low_hm3, side="right")
    last_piece = np.searchsorted(knots_hm3, high_hm3, side="right")
    low_km2, high_km2 = extremes_between(offsets_km2.ravel(), 2 * first_piece, 2 * last_piece + 1)
    return _AreaBand(float(slope_km2_per_hm3 * hm3_per_m3s), low_km2, high_km2)
