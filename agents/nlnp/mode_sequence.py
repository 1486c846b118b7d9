"""Round a plant's mix of modes to one mode a step, in a sequence that its run times and ramps allow.

    minimise    Σ distance[t, mode] × x[t, mode],    x ∈ {0, 1},    Σ x[t, mode] = 1 in each step
    subject to  the run times of its unit types, and for each ramp
                least[t] − most[t−1] ≤ the ramp up,    least[t−1] − most[t] ≤ the ramp down

`least` and `most` are the ends of the chosen mode's flows or powers. A mode is the further from the mix, the more it
misses the mix's flow, and the room that the reserves need of it. The programme knows no water and no other plant, so it
is small, and its relaxation is nearly whole.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.rules.quantities import Quantity, When
from hydrogym.rules.rule import Rule
from hydrogym.simulation.modes import OFF

from ..common.horizon import RemainingHorizon
from ..linear.branch_and_cut import branch_and_cut, plain_branching
from ..linear.builder import ColumnTerm, Matrix, SparseBuilder, earlier
from ..linear.rule_rows import rule_rows
from .operation import OperatingPoints
from .plant_modes import PlantModeSampler
from .plant_quantities import PlantColumns

# A flow that is missed by the plant's whole span counts 1.
_ROOM_WEIGHT = 3.0
"""Another plant can make up for a flow more easily than for room."""
_COUNT_WEIGHT = 0.02
"""For each unit more or less than in the mix. It decides between modes that are otherwise as near."""
_BREACH_WEIGHT = 1e4
_MOST_NODES = 20
_GAP = 0.05


class _ModeRanges(NamedTuple):
    """As [step, mode]; 0 where the mode cannot run."""

    least: Floats
    most: Floats


class ModeSequence:
    """That programme for one plant, given the points of all its modes. Tables are [step, mode among those points]."""

    def __init__(self, horizon: RemainingHorizon, modes: PlantModeSampler, points: OperatingPoints) -> None:
        self.modes = modes
        self.points = points
        self._horizon = horizon
        self._known_modes, column = np.unique(points.mode, return_inverse=True)
        self._counts = modes.counts[self._known_modes]
        shape = (len(horizon.steps), len(self._known_modes))
        self._can_run = np.zeros(shape, bool)
        self._can_run[points.row, column] = True
        self._flows_m3s = _ranges(points.flow_m3s, points.row, column, shape)
        self._powers_mw = _ranges(points.power_mw, points.row, column, shape)
        self._span_m3s = float(np.abs(points.flow_m3s).max()) or 1.0

    def distances_m3s(self, chosen: Ints) -> Floats:
        """By point: how far it lies from the mode that is chosen for its step. Other units count as some flow."""
        points = self.points
        mode = chosen[points.row]
        cell = (points.row, np.searchsorted(self._known_modes, mode))
        nearest_m3s = points.flow_m3s.clip(self._flows_m3s.least[cell], self._flows_m3s.most[cell])
        other_units = np.abs(self.modes.counts[points.mode] - self.modes.counts[mode]).sum(axis=1)
        other_mode_m3s = _COUNT_WEIGHT * self._span_m3s * (other_units + (points.mode != mode))
        return np.asarray(np.abs(points.flow_m3s - nearest_m3s) + other_mode_m3s)

    def nearest(self, weights: Floats, spare_room_mw: Floats, growth: Floats) -> Ints | None:
        """A mode for each step; None if there is no time to find one.

        Args:
            weights: The mix, with one for each point.
            spare_room_mw: As [step, (up, down)]: the cascade's room beyond its obligations in that mix.
            growth: By step and by each of the plant's modes: what its distance is multiplied by.
        """
        distance = np.where(self._can_run, self._distances(weights, spare_room_mw) * growth[:, self._known_modes], 0.0)
        if self._ties is None:
            return np.asarray(self._known_modes[np.where(self._can_run, distance, np.inf).argmin(axis=1)])

        gain = np.append(-distance, self._ties.gain[distance.size :])
        is_integer = np.arange(len(gain)) < distance.size
        options = plain_branching(_MOST_NODES, _GAP)
        result = branch_and_cut(self._ties._replace(gain=gain), is_integer, None, options, self._horizon.seconds_left)
        if result.values is None:
            return None
        return np.asarray(self._known_modes[result.values[: distance.size].reshape(distance.shape).argmax(axis=1)])

    def _distances(self, weights: Floats, spare_room_mw: Floats) -> Floats:
        points = self.points

        def mixed(values: Floats | Ints) -> Floats:
            return np.bincount(points.row, weights * values, minlength=len(self._can_run)).astype(float)

        wanted_m3s = _with_rounding_carried(mixed(points.flow_m3s), self._flows_m3s, self._can_run)[:, None]
        distance = np.abs(wanted_m3s.clip(*self._flows_m3s) - wanted_m3s) / self._span_m3s

        least_mw, most_mw = self._powers_mw
        power_mw = mixed(points.power_mw)[:, None].clip(least_mw, most_mw)
        generates = self._counts.max(axis=1) > 0
        span_mw = np.abs(points.power_mw).max() or 1.0
        for side, room_mw in enumerate((most_mw - power_mw, power_mw - least_mw)):
            needed_mw = mixed(points.room_mw[:, side]) - spare_room_mw[:, side]
            distance += _ROOM_WEIGHT * (needed_mw[:, None] - room_mw * generates).clip(0) / span_mw

        for counts in self.modes.counts.T:
            distance += _COUNT_WEIGHT * np.abs(counts[self._known_modes] - mixed(counts[points.mode])[:, None])
        for column, mode in enumerate(self._known_modes):
            distance[:, column] += _COUNT_WEIGHT * mixed((points.mode != mode).astype(float))
        return np.asarray(distance)

    @cached_property
    def _ties(self) -> Matrix | None:
        """The programme, whose first columns are x. None where no rule ties a step's mode to another's."""
        horizon = self._horizon
        builder = SparseBuilder()
        chosen = builder.columns("chosen", self._can_run.shape, high=self._can_run)
        _add_run_times(builder, horizon, self.modes, chosen, self._counts)
        for rule in horizon.river.waterways[self.modes.plant].rules:
            if not rule.is_soft and rule.measure.reads(rule.measure.quantity, When.STEP_BEFORE):
                ranges = self._flows_m3s if rule.measure.quantity is Quantity.FLOW else self._powers_mw
                _add_ramp(builder, horizon, rule, chosen, ranges, self._known_modes == OFF)
        if not builder.row_count:
            return None
        builder.rows("one_mode", chosen.shape[:1], [(chosen, 1)], 1, 1)
        return builder.matrix()


def _ranges(values: Floats, row: Ints, column: Ints, shape: tuple[int, int]) -> _ModeRanges:
    least = np.full(shape, np.inf)
    most = np.full(shape, -np.inf)
    np.minimum.at(least, (row, column), values)
    np.maximum.at(most, (row, column), values)
    return _ModeRanges(np.nan_to_num(least, posinf=0.0), np.nan_to_num(most, neginf=0.0))


def _with_rounding_carried(flows_m3s: Floats, ranges: _ModeRanges, can_run: Bools) -> Floats:
    """Flows that some mode can take. What each gains or loses by that goes to the next, so that no water is lost."""
    rounded_m3s = np.zeros(len(flows_m3s))
    carried_m3s = 0.0
    for step, flow_m3s in enumerate(flows_m3s):
        wanted_m3s = flow_m3s + carried_m3s
        nearest_m3s = np.clip(wanted_m3s, ranges.least[step], ranges.most[step])[can_run[step]]
        rounded_m3s[step] = nearest_m3s[np.abs(nearest_m3s - wanted_m3s).argmin()]
        carried_m3s = wanted_m3s - rounded_m3s[step]
    return rounded_m3s


def _add_run_times(
    builder: SparseBuilder, horizon: RemainingHorizon, modes: PlantModeSampler, chosen: Ints, counts: Ints
) -> None:
    columns = PlantColumns(builder, horizon)
    for rule in horizon.river.plants[modes.plant].rules:
        written = None if rule.is_soft else rule_rows(horizon, rule, columns.expression)
        if written is not None:
            _add_elastic_rows(builder, written.name, written.terms, written.high, _BREACH_WEIGHT)
    for quantity, running in columns.tied_to_points.items():
        of_type = counts[:, quantity.place - modes.unit_types.start].clip(0)
        builder.rows(quantity.name, running.shape, [(running, -1), (chosen, of_type)], 0, 0)


def _add_ramp(
    builder: SparseBuilder, horizon: RemainingHorizon, rule: Rule, chosen: Ints, ranges: _ModeRanges, is_off: Bools
) -> None:
    before = np.column_stack([earlier(columns) for columns in chosen.T])
    first_before = horizon.remembered(rule.measure.terms[1], rule.index)
    span = max(np.abs(ranges).max(), 1e-9)
    leap = 0.0
    if rule.exempts_starts:
        nearest_to_zero = np.abs(ranges).min(axis=0)
        least_flows = [
            nearest_to_zero.min(axis=1, where=side, initial=np.inf) for side in (ranges.most > 0, ranges.least < 0)
        ]
        leap = max(np.nan_to_num(least_flows, posinf=0.0).max() - rule.limit_a_step.min(), 0.0)
    for sign, limit in ((1, rule.high[horizon.ahead]), (-1, -rule.low[horizon.ahead])):
        # The change is least from the last step's nearer end to this one's.
        here, last = (ranges.least, ranges.most) if sign > 0 else (ranges.most, ranges.least)
        furthest_before = min((sign * last).min(), sign * first_before)
        if (sign * here).max() - furthest_before <= limit.min():  # any mode can follow any other, and the start
            continue
        terms: list[ColumnTerm] = [
            (chosen, sign * here - leap * is_off),
            (before, -sign * np.roll(last, 1, axis=0) - leap * is_off),
        ]
        high = limit.copy()
        high[0] += sign * first_before + leap * (first_before == 0)
        _add_elastic_rows(builder, f"{rule.name}.{sign}", terms, high, _BREACH_WEIGHT / span)


def _add_elastic_rows(builder: SparseBuilder, name: str, terms: list[ColumnTerm], high: Floats, price: float) -> None:
    breach = builder.columns(f"breach.{name}", high.shape, gain=-price)
    builder.rows(name, high.shape, [*terms, (breach, -1)], high=high)
