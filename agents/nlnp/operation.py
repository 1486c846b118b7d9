"""How a plant runs in a replay, how that changes with the levels, and the points that it could run at instead."""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.simulation.modes import OFF
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon
from .piecewise import ROUNDING_SHARE, concave_pieces
from .plant_modes import PlantModeSampler

_NUDGE_M = 1e-4
"""For slopes by forward differences."""
_NUDGES_M = _NUDGE_M * np.array([[0, 0], [1, 0], [0, 1]])
"""What is added to the levels above and below: nothing, and then a nudge to each."""
_NEARBY_SHARES = np.array([-1, -1 / 4, -1 / 16, -1 / 256, 0, 1 / 256, 1 / 16, 1 / 4, 1])
"""Where a power curve is sampled, as shares of the trust radius."""
_ROUGH_NEARBY_SHARES = np.array([-1, -1 / 16, 0, 1 / 16, 1])
_SHARES_ON_A_LINE = (-1, 0, 1)
"""Those that are kept where the curve is straight."""
_POINTS_ON_A_LINE = len(_SHARES_ON_A_LINE)
_ROOM_FIELDS = ("room_up_mw", "room_down_mw")


class OperatingPoints(NamedTuple):
    """Ways to run a plant, in order of step and piece. Each field has an element for each point.

    A piece is a stretch of one mode on which the money is concave in the flow. So the best mix of its points is one
    of neighbours, and the plant earns about what that mix promises.
    """

    row: Ints
    """The step, counted from the first one planned."""
    piece: Ints
    """Counted from 0 in each step."""
    mode: Ints
    flow_m3s: Floats
    power_mw: Floats
    room_mw: Floats
    """As [point, (up, down)]."""
    money: Floats
    """What the power earns in the step; negative where it costs."""
    is_usable: Bools
    """False where the mode cannot take the flow, or the point repeats the current one."""
    is_current: Bools
    """Whether the replay runs at this point."""

    def take(self, indices: Ints) -> "OperatingPoints":
        return OperatingPoints._make(field[indices] for field in self)


class StraightRange(NamedTuple):
    """By step: a range of flow over which a plant's money is a straight line."""

    low_m3s: Floats
    high_m3s: Floats
    money_per_m3s: Floats


class ReplayedOperation:
    """One plant in a replay.

    Attributes:
        mode, flow_m3s, power_mw, room_mw, money: By step, like the fields of a point.
        m3s_per_m, mw_per_m: As [step, reservoir], the slopes of its flow and power by that reservoir's level. They are
            taken at constant load, so a unit at a limit follows that limit.
        room_mw_per_m: The same for its room, with a last axis of (up, down).
    """

    def __init__(
        self, horizon: RemainingHorizon, modes: PlantModeSampler, trace: Trace, needs_true_power: bool
    ) -> None:
        self.modes = modes
        self._needs_true_power = needs_true_power
        self.plant = modes.plant
        self._steps = horizon.steps
        self._rows = np.arange(len(horizon.steps))
        self._step_hours = horizon.river.timeline.step_hours
        self._price, self._pump_price = horizon.prices(self.plant)

        levels_m = trace.head_levels_m
        self._levels_m = levels_m[:, modes.reservoirs]
        self._idle_mode = modes.idle_modes(levels_m)
        replayed_mode = modes.modes_in(trace)
        self.mode = np.where(replayed_mode == OFF, self._idle_mode, replayed_mode)
        self.flow_m3s = trace.flows_m3s[:, self.plant].copy()
        self.power_mw = trace.powers_mw[:, self.plant].copy()
        self.room_mw = np.column_stack([trace.waterways[field][:, self.plant] for field in _ROOM_FIELDS])
        self.money = self.power_mw * self._money_per_mw(self._rows, self.flow_m3s)

        self.m3s_per_m = np.zeros(levels_m.shape)
        self.mw_per_m = np.zeros(levels_m.shape)
        self.room_mw_per_m = np.zeros((*levels_m.shape, len(_ROOM_FIELDS)))
        self._sample_ranges_and_slopes(_head_reservoirs(horizon, modes))

    @property
    def money_per_m(self) -> Floats:
        """The slope of its money, like `mw_per_m`."""
        return np.asarray(self.mw_per_m * self._money_per_mw(self._rows, self.flow_m3s)[:, None])

    def nearby_points(self, radius_m3s: Floats, is_rough: bool = False) -> OperatingPoints:
        """Points in each step's own mode, within the radius. Their number is fixed, so that a basis carries over."""
        ends_m3s = [self._low_m3s, self._high_m3s, self.flow_m3s]  # a pump's least load is its highest signed flow
        low_m3s = np.min(ends_m3s, axis=0)
        high_m3s = np.max(ends_m3s, axis=0)
        shares = _ROUGH_NEARBY_SHARES if is_rough else _NEARBY_SHARES
        flows_m3s = self.flow_m3s[:, None] + radius_m3s[:, None] * shares
        flows_m3s = flows_m3s.clip(low_m3s[:, None], high_m3s[:, None])

        row = self._rows.repeat(len(shares))
        is_current = np.tile(shares == 0, len(self._rows))
        points = self._points_at(row, self.mode[row], flows_m3s.ravel(), is_current)
        if all(_is_straight(flows_m3s, values.reshape(flows_m3s.shape)) for values in self._curves(points)):
            return points.take(np.flatnonzero(np.tile(np.isin(shares, _SHARES_ON_A_LINE), len(self._rows))))
        return points

    def straight_range(self, nearby: OperatingPoints) -> StraightRange | None:
        """The same as the nearby points, if a line says it all; else None.

        It does where the plant has no pump, its power is straight, and its limits do not move with the levels.
        """
        shape = (len(self._rows), _POINTS_ON_A_LINE)
        is_straight = len(nearby.row) == len(self._rows) * _POINTS_ON_A_LINE
        has_pump = self.modes.counts.min() < 0
        if has_pump or not is_straight or self.m3s_per_m.any():
            return None
        flows_m3s = np.where(nearby.is_usable, nearby.flow_m3s, self.flow_m3s[nearby.row])
        low_m3s, _, high_m3s = flows_m3s.reshape(shape).T
        money_at_low, _, money_at_high = nearby.money.reshape(shape).T
        widths_m3s = np.where(high_m3s > low_m3s, high_m3s - low_m3s, np.inf)
        return StraightRange(low_m3s, high_m3s, (money_at_high - money_at_low) / widths_m3s)

    def all_points(self, is_rough: bool = False) -> OperatingPoints:
        """Every piece of each step's own mode, and of each mode that a search may try."""
        modes = sorted({*self.modes.candidates, *self.mode.tolist()})
        by_mode = [self._knots_of_mode(mode, is_rough) for mode in modes]
        row, mode, flows_m3s, is_current = (np.concatenate(field) for field in zip(*by_mode, strict=True))
        points = self._points_at(row, mode, flows_m3s, is_current)

        order = np.lexsort((flows_m3s, mode, row))
        points = points.take(order[points.is_usable[order]])
        indices, piece = concave_pieces(points.row, points.mode, points.flow_m3s, *self._curves(points))
        return points.take(indices)._replace(piece=piece)

    def _curves(self, points: OperatingPoints) -> list[Floats]:
        """What a mix of points must get right. At a price of 0, the money says nothing of the power."""
        return [points.money, points.power_mw] if self._needs_true_power else [points.money]

    def _knots_of_mode(self, mode: int, is_rough: bool) -> tuple[Ints, Ints, Floats, Bools]:
        """The arguments of `_points_at` for a mode's knots, and for the replay's flow where it runs in that mode."""
        is_current_mode = self.mode == mode
        if mode not in self.modes.candidates:
            rows = np.flatnonzero(is_current_mode)
        elif mode == OFF:  # elsewhere the idle mode already offers no flow
            rows = np.flatnonzero(is_current_mode | (self._idle_mode == OFF))
        else:
            rows = self._rows

        low_m3s, high_m3s = self.modes.ranges_m3s(np.full(len(rows), mode), self._steps[rows], self._levels_m[rows])
        knots_m3s = low_m3s[:, None] + self.modes.knots(mode, is_rough) * (high_m3s - low_m3s)[:, None]
        # NaN stands for no point. The replay's flow gets a last column, and replaces a knot that it lies on.
        current_m3s = np.where(is_current_mode, self.flow_m3s, np.nan)[rows]
        knots_m3s[np.abs(knots_m3s - current_m3s[:, None]) < TOLERANCE] = np.nan
        flows_m3s = np.column_stack([knots_m3s, current_m3s])

        place, column = np.nonzero(np.isfinite(flows_m3s))
        is_current = column == flows_m3s.shape[1] - 1
        return rows[place], np.full(len(place), mode), flows_m3s[place, column], is_current

    def _points_at(self, row: Ints, mode: Ints, flows_m3s: Floats, is_current: Bools) -> OperatingPoints:
        """Sample the power at the replay's levels. Where the point is the replay's own, its power is known."""
        has_moved = (flows_m3s != self.flow_m3s[row]) | (mode != self.mode[row])
        sampled_mode = np.where(has_moved, mode, OFF)  # to sample off costs nothing
        sampled_mw, room_mw = self.modes.power_and_room_mw(
            sampled_mode, self._steps[row], self._levels_m[row], flows_m3s
        )
        is_usable = is_current | (has_moved & np.isfinite(sampled_mw))
        powers_mw = np.where(has_moved & is_usable, sampled_mw, self.power_mw[row])
        return OperatingPoints(
            row=row,
            piece=np.zeros_like(row),
            mode=mode,
            flow_m3s=flows_m3s,
            power_mw=powers_mw,
            room_mw=np.where((has_moved & is_usable)[:, None], room_mw, self.room_mw[row]),
            money=powers_mw * self._money_per_mw(row, flows_m3s),
            is_usable=is_usable,
            is_current=is_current,
        )

    def _sample_ranges_and_slopes(self, head_reservoirs: list[int]) -> None:
        """Find the range of each step's mode, and the slopes by the levels of the reservoirs that set the head."""
        # One sampling serves all cases: case 0 has the replay's levels, and each later one a reservoir's level nudged.
        cases = 1 + len(head_reservoirs)
        modes = np.tile(self.mode, cases)
        steps = np.tile(self._steps, cases)
        levels_m = (self._levels_m + _NUDGES_M[:cases, None]).reshape(-1, 2)
        low_m3s, high_m3s = (ends.reshape(cases, -1) for ends in self.modes.ranges_m3s(modes, steps, levels_m))
        self._low_m3s = np.where(np.isnan(low_m3s[0]), self.flow_m3s, low_m3s[0])
        self._high_m3s = np.where(np.isnan(high_m3s[0]), self.flow_m3s, high_m3s[0])
        if not head_reservoirs:
            return

        widths_m3s = self._high_m3s - self._low_m3s
        load = ((self.flow_m3s - self._low_m3s) / np.where(widths_m3s != 0, widths_m3s, np.inf)).clip(0, 1)
        flows_m3s = low_m3s + load * (high_m3s - low_m3s)
        powers_mw, room_mw = self.modes.power_and_room_mw(modes, steps, levels_m, flows_m3s.ravel())
        powers_mw = powers_mw.reshape(cases, -1)
        sampled = np.stack([flows_m3s, powers_mw])
        m3s_per_m, mw_per_m = np.nan_to_num(sampled[:, 1:] - sampled[:, :1]) / _NUDGE_M
        room_mw = room_mw.reshape(cases, len(self._rows), -1)
        room_mw[np.isnan(powers_mw)] = np.nan
        for side, reservoir in enumerate(head_reservoirs):
            self.room_mw_per_m[:, reservoir] = np.nan_to_num(room_mw[1 + side] - room_mw[0]) / _NUDGE_M
            self.m3s_per_m[:, reservoir] = m3s_per_m[side]
            self.mw_per_m[:, reservoir] = mw_per_m[side]

    def _money_per_mw(self, row: Ints, flows_m3s: Floats) -> Floats:
        return self._step_hours * np.where(flows_m3s < 0, self._pump_price[row], self._price[row])


def _head_reservoirs(horizon: RemainingHorizon, modes: PlantModeSampler) -> list[int]:
    """Those whose levels set a plant's head: none, the one above, or that and the one below."""
    record = horizon.simulator.model.waterways[modes.plant]
    above, below = modes.reservoirs
    if not record["has_head"]:
        return []
    return [above, below] if record["tail_is_reservoir"] else [above]


def _is_straight(flows_m3s: Floats, values: Floats) -> bool:
    """Whether each step's points, given as [step, point], lie on the line between its first and its last."""
    widths_m3s = flows_m3s - flows_m3s[:, :1]
    rises = values - values[:, :1]
    rises_on_line = rises[:, -1:] * widths_m3s / np.maximum(widths_m3s[:, -1:], 1e-12)
    return bool(np.abs(rises - rises_on_line).max() <= ROUNDING_SHARE * np.abs(values).max())
