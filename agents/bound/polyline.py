"""A curve of volume, such as a level or a gate's limit, enclosed by straight segments:

    |curve(V) − polyline(V)| ≤ error    for every volume V in a range.

The polyline passes through the curve at its knots. Affine arithmetic gives the error between them.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.model.curves import Curve, sample_points

from .affine import Affine, UnboundedError, enclose

_SEGMENTS = 128
"""Of equal width. As many of the curve's own knots may come on top."""


class Polyline(NamedTuple):
    knots: Floats
    """Volumes, in m³/s for one step."""
    values: Floats
    error: float

    @property
    def slopes(self) -> Floats:
        return np.diff(self.values) / np.diff(self.knots)

    @property
    def is_rising(self) -> bool:
        """Strictly, so that it has an inverse."""
        return bool((np.diff(self.values) > 0).all())

    def value_at(self, volumes: Floats) -> Floats:
        return np.asarray(np.interp(volumes, self.knots, self.values))

    def volume_at(self, values: Floats) -> Floats:
        """The inverse of a rising polyline, with its first and last segment drawn on beyond their ends."""
        below_first = (values - self.values[0]).clip(None, 0) / self.slopes[0]
        above_last = (values - self.values[-1]).clip(0) / self.slopes[-1]
        return np.asarray(np.interp(values, self.values, self.knots) + below_first + above_last)

    def segments_within(self, low: Floats, high: Floats) -> Bools:
        """Whether each range of volume meets each segment, as [range, segment]."""
        return np.asarray((self.knots[:-1] <= high[:, None]) & (self.knots[1:] >= low[:, None]))

    def values_within(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The polyline's least and greatest value over each range of volume, without its error."""
        at_low = self.value_at(low)
        at_high = self.value_at(high)
        is_inside = (low[:, None] <= self.knots) & (self.knots <= high[:, None])
        at_knots = np.where(is_inside, self.values, at_low[:, None])
        values = np.column_stack([at_knots, at_low, at_high])
        return values.min(axis=1), values.max(axis=1)


def polyline_around(curve: float | Curve, low: float, high: float, hm3_per_m3s: float) -> Polyline:
    """Enclose a curve of `volume_hm3` between two volumes, which are in m³/s for one step."""
    if not isinstance(curve, Curve):
        return Polyline(np.array([low, high]), np.full(2, curve), 0.0)
    knots = np.linspace(low, high, _SEGMENTS + 1)
    own_knots = sample_points(curve, "volume_hm3", low * hm3_per_m3s, high * hm3_per_m3s, 0) / hm3_per_m3s
    if len(own_knots) <= _SEGMENTS:
        is_distinct = np.abs(own_knots[:, None] - knots).min(axis=1) > 1e-6 * (high - low)
        knots = np.sort(np.append(knots, own_knots[is_distinct]))

    knots_hm3 = knots * hm3_per_m3s
    values = curve(volume_hm3=knots_hm3)
    on_curve = enclose(curve, volume_hm3=Affine.between(knots_hm3[:-1], knots_hm3[1:], axis=0))
    on_segments = Affine.between(values[:-1], values[1:], axis=0)
    error = float(np.abs((on_curve - on_segments).ends).max())
    if not np.isfinite(error):
        raise UnboundedError
    return Polyline(knots, values, error)


def segment_ends(at_knots: Floats) -> Floats:
    """Values at the knots, as [segment, (left end, right end)]."""
    return np.column_stack([at_knots[:-1], at_knots[1:]])
