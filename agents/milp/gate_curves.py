"""The limit of a gate as concave pieces of its curve, in place of the network's one tangent.

For each step but the first, whose start volume is known:

    Σ weight = 1,    Σ weight × the point's volume = volume[t−1],    flow[t] ≤ Σ weight × the point's limit
"""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints

from ..common.horizon import RemainingHorizon
from ..linear.builder import ColumnTerm
from ..linear.network import NetworkModel
from ..nlnp.piecewise import concave_pieces, knots_of

_SAME_VOLUME_SHARE = 1e-7
"""Of the reservoir's greatest volume. The replay's volume replaces a knot that is this close."""


class GateCurvePoints(NamedTuple):
    """Points of a gate's curve, in order of step and piece."""

    row: Ints
    """The step, counted from the first one planned. That one has no points."""
    piece: Ints
    volume: Floats
    """At the step's start, in m³/s for one step."""
    limit_m3s: Floats
    is_current: Bools
    """Whether the replay has this volume."""


def gate_curve_points(horizon: RemainingHorizon, waterway: int, volumes_hm3: Floats) -> GateCurvePoints:
    """For each step: the curve's knots, and the start volume of a replay. Its volumes are [step, reservoir]."""
    source = horizon.river.waterways[waterway].source
    _, most_hm3 = horizon.river.reservoirs[source].storage.span_hm3
    knots_hm3 = _knots_hm3(horizon, waterway)
    current_hm3 = volumes_hm3[:-1, source, None]

    # A table of [step, point], in which NaN stands for no point. The replay's volume is the last column.
    is_replaced = np.abs(knots_hm3 - current_hm3) <= _SAME_VOLUME_SHARE * most_hm3
    table_hm3 = np.column_stack([np.where(is_replaced, np.nan, knots_hm3), current_hm3])
    order = np.argsort(table_hm3, axis=1)
    table_hm3 = np.take_along_axis(table_hm3, order, axis=1)
    step_before, place = np.nonzero(np.isfinite(table_hm3))

    row = step_before + 1
    points_hm3 = table_hm3[step_before, place]
    volume = points_hm3 / horizon.hm3_per_m3s
    limit_m3s = horizon.river.gate_limit_m3s(waterway, points_hm3)
    is_current = order[step_before, place] == len(knots_hm3)
    indices, piece = concave_pieces(row, np.zeros_like(row), volume, limit_m3s)
    return GateCurvePoints(
        row=row[indices],
        piece=piece,
        volume=volume[indices],
        limit_m3s=limit_m3s[indices],
        is_current=is_current[indices],
    )


def add_gate_curve(model: NetworkModel, waterway: int, points: GateCurvePoints) -> Ints:
    """Add the rows above to a model. Gives the columns of the weights."""
    programme = model.programme
    gate = model.river.waterways[waterway]
    start_volume = model.volume[:-1, gate.source]
    flow = model.released[1:, waterway]

    sum_rows = programme.rows(f"weight_sum.{gate.name}", flow.shape, [], 1, 1)
    volume_rows = programme.rows(f"gate_volume.{gate.name}", flow.shape, [(start_volume, -1)], 0, 0)
    limit_rows = programme.rows(f"gate_curve.{gate.name}", flow.shape, [(flow, -1)], 0, np.inf)
    place = points.row - 1
    in_rows: list[ColumnTerm] = [
        (sum_rows[place], 1),
        (volume_rows[place], points.volume),
        (limit_rows[place], points.limit_m3s),
    ]
    return programme.columns(f"weight.{gate.name}", place.shape, in_rows=in_rows)


def _knots_hm3(horizon: RemainingHorizon, waterway: int) -> Floats:
    """A few volumes, between which the gate's limit is nearly straight. They cover all that the reservoir can hold."""
    source = horizon.river.waterways[waterway].source
    least_hm3, most_hm3 = horizon.river.reservoirs[source].storage.span_hm3
    least_hm3 = min(least_hm3, horizon.volume_hm3[source])

    def volume_hm3(share: Floats) -> Floats:
        return least_hm3 + (most_hm3 - least_hm3) * share

    shares = knots_of(lambda share: horizon.river.gate_limit_m3s(waterway, volume_hm3(share)))
    return np.unique(volume_hm3(shares))
