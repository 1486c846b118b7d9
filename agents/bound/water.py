"""The relaxation's water: volumes and flows within their ranges, the balance, gate limits and the end value.

supply[t] ≤ V[t] − V[t−1] + what leaves or evaporates − what arrives ≤ supply[t] + the most that may go unserved
(V[t−1], a gate's flow[t])      in the hull of the area under the gate's limit curve
(the end stock, its value)      in the hull of points on or above the curve of that value
"""

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.model.curves import Curve
from hydrogym.simulation.packing import unpack_pieces

from ..linear.builder import NO_COLUMN
from ..linear.water_balance import WaterColumns
from .hulls import Hull, HullProgramme
from .losses import LossColumns
from .polyline import segment_ends
from .tightening import BoundTightening

_FIRST_GATE_POINTS = 7
_FIRST_VALUE_POINTS = 33
"""Column generation starts with so many points along a curve. They only save it rounds, and any number is valid."""
_TIE_BREAK = 1e-9
"""A pull on a direction that only decides between points which are otherwise equal."""
_VALUE_SEGMENTS = 512
"""The end value has one hull for the whole horizon, so it can be cut finely."""


def add_water_columns(programme: HullProgramme, ranges: BoundTightening) -> tuple[WaterColumns, Ints]:
    """Also returns the volumes with the start's in front, as [start and steps, reservoir], for curves of that."""
    river = ranges.river
    volume = programme.columns(
        "volume",
        ranges.least_volume.shape,
        ranges.least_volume,
        ranges.most_volume,
        labels=[reservoir.spec.name for reservoir in river.reservoirs],
    )
    released = programme.columns(
        "released",
        ranges.most_released_m3s.shape,
        ranges.least_released_m3s,
        ranges.most_released_m3s,
        labels=[column.removesuffix("_m3s") for column in river.columns],
    )
    can_pump = ranges.most_pumped_m3s > 0
    most_pumped_m3s = ranges.most_pumped_m3s[can_pump]
    pumped = np.full(can_pump.shape, NO_COLUMN)
    pumped[can_pump] = programme.columns("pumped", most_pumped_m3s.shape, high=most_pumped_m3s)
    return WaterColumns(ranges.horizon, volume[1:], released, pumped), volume


def add_water_balance(
    programme: HullProgramme, ranges: BoundTightening, water: WaterColumns, losses: LossColumns, reservoir: int
) -> None:
    """What a withdrawal does not get stays in the reservoir. Unless that has columns, the row is therefore a range."""
    name = ranges.river.reservoirs[reservoir].spec.name
    terms, known_m3s = water.balance(reservoir)
    most_m3s = known_m3s + ranges.most_unserved_m3s[:, reservoir]
    if reservoir in losses.unserved:
        terms.append((losses.unserved[reservoir], -1))
        most_m3s = known_m3s
    if reservoir in losses.evaporated:
        terms.append((losses.evaporated[reservoir], 1))
    programme.rows(f"balance.{name}", known_m3s.shape, terms, known_m3s, most_m3s)


def add_gate_limit(
    programme: HullProgramme, ranges: BoundTightening, water: WaterColumns, volume: Ints, gate: int
) -> None:
    """The limit follows the volume at each step's start. A constant one is already the bound of the gate's columns."""
    limit = ranges.gate_limit(gate)
    if not isinstance(limit, Curve):
        return
    waterway = ranges.river.waterways[gate]
    reservoir = waterway.source
    curve = ranges.enclose_over_volumes(limit, reservoir)
    most_m3s = segment_ends(curve.values + curve.error).clip(0)
    slopes = np.diff(curve.values) / np.diff(curve.knots).clip(1e-9)
    shut_at_either_end = [[1, -_TIE_BREAK], [-1, -_TIE_BREAK]]
    hull = Hull(
        points=np.stack([segment_ends(curve.knots), np.zeros_like(most_m3s), most_m3s], axis=-1),
        allowed=curve.segments_within(ranges.least_volume[:-1, reservoir], ranges.most_volume[:-1, reservoir]),
        columns=np.column_stack([volume[:-1, reservoir], water.released[:, gate]]),
        gain=np.zeros(ranges.step_count),
        first_directions=np.vstack([_directions_along_top(slopes, _FIRST_GATE_POINTS), shut_at_either_end]),
    )
    programme.add_hull(f"gate_limit.{waterway.name}", hull)


def add_end_value(programme: HullProgramme, water: WaterColumns, reservoir: int) -> None:
    """The worth of what a reservoir holds or awaits at the end. The hull makes it concave, if it is not."""
    horizon = water.horizon
    spec = horizon.river.reservoirs[reservoir].spec
    if not spec.water_value_per_hm3:
        return
    terms, known = water.end_stock(reservoir)
    least, most = programme.range_of(1, terms)

    # The kernel's own integral of the water value, which is a parabola from each of its knots on.
    model = horizon.simulator.model
    parabolas = unpack_pieces(model.reservoirs[reservoir]["water_value"], model.numbers)
    starts_hm3 = parabolas[:, 0]
    low_hm3 = (least[0] + known) * horizon.hm3_per_m3s
    high_hm3 = (most[0] + known) * horizon.hm3_per_m3s
    even_hm3 = np.linspace(low_hm3, high_hm3, _VALUE_SEGMENTS + 1)
    knots_hm3 = np.sort(np.append(even_hm3, np.unique(starts_hm3.clip(low_hm3, high_hm3))))
    start_hm3, at_start, slope, bend = parabolas[np.searchsorted(starts_hm3, knots_hm3, side="right") - 1].T
    values = at_start + (knots_hm3 - start_hm3) * (slope + (knots_hm3 - start_hm3) * bend)

    # A parabola that bends down rises above its chord by at most a quarter of |bend| × width².
    above_chord = (-bend[:-1] * np.diff(knots_hm3) ** 2 / 4).clip(0)
    # A large lake is worth far more than any plan earns, which a solver would lose in rounding. So the stock is counted
    # from a knot near the start's. Its column earns the tangent there, and the hull only the rest of the value.
    near = np.abs(knots_hm3 - horizon.volume_hm3[reservoir]).argmin()
    tangent_per_m3s = (slope + 2 * bend * (knots_hm3 - start_hm3))[near] * horizon.hm3_per_m3s
    changes = (knots_hm3 - knots_hm3[near]) / horizon.hm3_per_m3s
    known -= knots_hm3[near] / horizon.hm3_per_m3s
    stock = programme.columns(f"end_stock.{spec.name}", (1,), least + known, most + known, tangent_per_m3s)
    programme.rows(f"end_stock_sum.{spec.name}", (1,), [*terms, (stock, -1)], -known, -known)
    programme.offset += values[near]
    most_value = segment_ends(values - values[near] - tangent_per_m3s * changes) + above_chord[:, None]
    points = np.stack([segment_ends(changes), most_value, most_value], axis=-1)
    hull = Hull(
        points=points.reshape(1, -1, 3),
        allowed=np.ones((1, 1), bool),
        columns=np.array([[stock[0], NO_COLUMN]]),
        gain=np.ones(1),
        first_directions=_directions_along_top(slope * horizon.hm3_per_m3s - tangent_per_m3s, _FIRST_VALUE_POINTS),
    )
    programme.add_hull(f"end_value.{spec.name}", hull)


def _directions_along_top(slopes: Floats, count: int) -> Floats:
    """Directions to both ends of a curve with these slopes, and to so many points on its concave envelope."""
    to_ends = [[1.0, 0.0], [-1.0, 0.0]]
    to_envelope = [[-slope, 1.0] for slope in np.linspace(slopes.min(), slopes.max(), count)]
    return np.array(to_ends + to_envelope)
