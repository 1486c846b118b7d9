"""The market's terms beyond the price of energy (`hydrogym/model/market.py`).

The price impact costs slope × hours × N², of the net power N. The pair (N, N²) is in the hull of the parabola's chords,
each lowered by the most that it lies above the parabola.

A reserve counts each unit type's room up to what can be of use, which is the obligation and the most that sells:

    counted[type] ≤ the type's room in `plants`,    counted[type] ≤ useful × units running
    Σ counted + lacking − sale ≥ obligation − tolerance,    0 ≤ sale ≤ the most that sells

The objective gains price × hours × sale. Only a soft obligation may be lacking, at its rate. No real step both lacks
and sells, so the two shares of their greatest values sum to at most 1. That is the concave envelope of their money.
"""

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.model.market import Reserve
from hydrogym.rules.quantities import Quantity

from ..linear.builder import NO_COLUMN, ColumnTerm
from .hulls import Hull, HullProgramme
from .plants import PlantColumns
from .tightening import BoundTightening

_IMPACT_SEGMENTS = 1024
"""The chords then miss N² by at most 2.4e-7 of the square of N's range."""
_FIRST_IMPACT_POINTS = 9


def add_price_impact(programme: HullProgramme, ranges: BoundTightening, plants: PlantColumns) -> None:
    river = ranges.river
    if river.price_slope_per_mw is None:
        return
    shape = (ranges.step_count,)
    terms = plants.net_power()
    least_mw, most_mw = programme.range_of(ranges.step_count, terms)
    knots_mw = np.linspace(least_mw.min(), most_mw.max(), _IMPACT_SEGMENTS + 1)
    net_power = programme.outputs("net_power", shape, knots_mw[0], knots_mw[-1])
    programme.rows("net_power_sum", shape, [*terms, (net_power, -1)], 0, 0)

    # A chord of N² lies above it by at most a quarter of its width².
    below_mw2 = knots_mw**2 - (knots_mw[1] - knots_mw[0]) ** 2 / 4
    touching_mw = np.linspace(knots_mw[0], knots_mw[-1], _FIRST_IMPACT_POINTS)
    hull = Hull(
        points=np.column_stack([knots_mw, below_mw2, below_mw2])[None],
        allowed=np.ones((ranges.step_count, 1), bool),
        columns=np.column_stack([net_power, np.full(shape, NO_COLUMN)]),
        gain=-river.price_slope_per_mw[ranges.horizon.ahead] * river.timeline.step_hours,
        first_directions=np.array([[2 * at_mw, -1.0] for at_mw in touching_mw]),
    )
    programme.add_hull("price_impact", hull)


def add_reserve(programme: HullProgramme, ranges: BoundTightening, plants: PlantColumns, reserve: Reserve) -> None:
    """Its sale, and the rule of its obligation."""
    ahead = ranges.horizon.ahead
    shape = (ranges.step_count,)
    name = f"reserve.{reserve.direction}"
    obligation_mw = reserve.obligation_mw[ahead]
    price = reserve.price[ahead]
    cap_mw = np.where(price > 0, reserve.most_sale_mw[ahead], 0.0)
    terms: list[ColumnTerm] = [
        (counted, 1) for counted in _add_counted_rooms(programme, ranges, plants, reserve.room, obligation_mw + cap_mw)
    ]

    _, most_room_mw = programme.range_of(ranges.step_count, terms)
    most_sale_mw = np.clip(most_room_mw - obligation_mw, 0, cap_mw)
    sale = programme.columns(f"{name}.sale", shape, high=most_sale_mw, gain=price * ranges.river.timeline.step_hours)
    terms.append((sale, -1))

    rule = next((rule for rule in ranges.river.rules if rule.measure.reads(reserve.room)), None)
    tolerance_mw = 0.0 if rule is None else ranges.tolerance_of(rule)
    if rule is not None and rule.soft_rate is not None:
        lacking = programme.columns(f"{name}.lacking", shape, high=obligation_mw, gain=-rule.soft_rate)
        terms.append((lacking, 1))
        steps = np.flatnonzero((most_sale_mw > 0) & (obligation_mw > 0))
        either: list[ColumnTerm] = [(sale[steps], 1), (lacking[steps], most_sale_mw[steps] / obligation_mw[steps])]
        programme.rows(f"{name}.lacks_or_sells", steps.shape, either, high=most_sale_mw[steps])
    programme.rows(name, shape, terms, low=obligation_mw - tolerance_mw)


def _add_counted_rooms(
    programme: HullProgramme, ranges: BoundTightening, plants: PlantColumns, room: Quantity, useful_mw: Floats
) -> list[Ints]:
    """The columns of each type of turbine. One unit that runs for a share of a step holds only that share of them."""
    shape = (ranges.step_count,)
    columns = []
    for units, unit_room in plants.rooms[room].items():
        name = f"counted_{room.name.lower()}.{units.name}"
        most_mw = np.minimum(useful_mw, unit_room.most_a_unit_mw * units.available[ranges.horizon.ahead])
        counted = programme.columns(name, shape, high=most_mw)
        programme.rows(f"{name}.held", shape, [*unit_room.terms, (counted, -1)], low=0)
        steps = np.flatnonzero((useful_mw > 0) & (useful_mw < unit_room.most_a_unit_mw))
        terms: list[ColumnTerm] = [(counted[steps], 1), (plants.commitment.running[units][steps], -useful_mw[steps])]
        programme.rows(f"{name}.useful", steps.shape, terms, high=0)
        columns.append(counted)
    return columns
