"""How a plant runs in a replay, how that changes with the levels, and the points that it could run at instead."""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.simulation.modes import OFF
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon
from .plant_modes import Modes

_NUDGE_M = 1e-4
_NUDGES_M = _NUDGE_M * np.array([[0, 0], [1, 0], [0, 1]])
_NEAR = np.array([-1, -1 / 4, -1 / 16, -1 / 256, 0, 1 / 256, 1 / 16, 1 / 4, 1])
"""Where a power curve is sampled, as shares of the trust radius."""
_IS_END_OR_MIDDLE = np.isin(_NEAR, (-1, 0, 1))
_STRAIGHT = 1e-11
"""A bend of less than this share of the money is rounding."""


class Points(NamedTuple):
    """Ways to run a plant, in order of step and piece.

    A piece is a stretch of one mode on which the money is concave. So the best mix of its points is one of
    neighbours, and the plant earns about what that mix promises.
    """

    row: Ints
    """The step, counted from the first one planned."""
    piece: Ints
    """Counted from 0 in each step."""
    mode: Ints
    flow_m3s: Floats
    power_mw: Floats
    money: Floats
    usable: Bools
    is_current: Bools


class Operation:
    """The slopes are [step, lake], by that lake's level, at constant load: a unit at a limit follows that limit."""

    def __init__(self, horizon: RemainingHorizon, modes: Modes, trace: Trace) -> None:
        self.modes, self._steps = modes, horizon.steps
        self._hours, self._prices = horizon.river.timeline.step_hours, horizon.prices(modes.plant)
        levels_m = np.asarray(trace.reservoirs["head_level_m"], float)
        self._levels_m, self._idle, running = levels_m[:, modes.reservoirs], modes.idle(levels_m), modes.run_in(trace)
        self.mode = np.where(running == OFF, self._idle, running)
        self.flow_m3s = np.array(trace.waterways["flow_m3s"][:, modes.plant], float)
        self.power_mw = np.array(trace.waterways["power_mw"][:, modes.plant], float)
        self.money = self.power_mw * self._money_per_mw(np.arange(len(self.mode)), self.flow_m3s)
        record = horizon.simulator.model.waterways[modes.plant]
        sides = int(record["has_head"] * (1 + record["tail_is_reservoir"]))
        # One sampling serves the replay's levels, and those with each side's lake nudged.
        nudged_m = (self._levels_m + _NUDGES_M[: 1 + sides, None]).reshape(-1, 2)
        at = np.tile(self.mode, 1 + sides), np.tile(self._steps, 1 + sides), nudged_m
        low, high = (ends.reshape(1 + sides, -1) for ends in modes.ranges_m3s(*at))
        self._low_m3s, self._high_m3s = (np.where(np.isnan(end[0]), self.flow_m3s, end[0]) for end in (low, high))
        self.m3s_per_m, self.mw_per_m = np.zeros((2, *trace.reservoirs.shape))
        if sides:
            widths_m3s = self._high_m3s - self._low_m3s
            load = ((self.flow_m3s - self._low_m3s) / np.where(widths_m3s > 0, widths_m3s, np.inf)).clip(0, 1)
            flows_m3s = low + load * (high - low)
            found = np.stack([flows_m3s, modes.power_mw(*at, flows_m3s.ravel()).reshape(low.shape)])
            slopes = np.nan_to_num(found[:, 1:] - found[:, :1]) / _NUDGE_M
            for side, reservoir in enumerate(modes.reservoirs[:sides]):
                self.m3s_per_m[:, reservoir], self.mw_per_m[:, reservoir] = slopes[:, side]

    @property
    def money_per_m(self) -> Floats:
        return np.asarray(self.mw_per_m * self._money_per_mw(np.arange(len(self.mode)), self.flow_m3s)[:, None])

    def nearby(self, radius_m3s: Floats) -> Points:
        """Points in each step's own mode, within the radius. Their number is fixed, so that a basis carries over."""
        low, high = np.minimum(self._low_m3s, self.flow_m3s), np.maximum(self._high_m3s, self.flow_m3s)
        flows = (self.flow_m3s[:, None] + radius_m3s[:, None] * _NEAR).clip(low[:, None], high[:, None])
        row, is_current = np.arange(len(flows)).repeat(len(_NEAR)), np.tile(_NEAR == 0, len(flows))
        points = self._points(row, self.mode[row], flows.ravel(), is_current)
        if not _is_straight(flows, points.money.reshape(flows.shape)):
            return points
        return _take(points, np.flatnonzero(np.tile(_IS_END_OR_MIDDLE, len(flows))))

    def line(self, nearby: Points) -> Floats | None:
        """The least and greatest flows of those points, and the money per m³/s between them, each by step.

        None unless that says it all: the plant has no pump, its power is straight, and its limits stay where they are.
        """
        if self.modes.counts.min() < 0 or self.m3s_per_m.any() or len(nearby.row) != 3 * len(self.mode):
            return None
        low, _, high = np.where(nearby.usable, nearby.flow_m3s, self.flow_m3s[nearby.row]).reshape(-1, 3).T
        rises = nearby.money[2::3] - nearby.money[::3]
        return np.array([low, high, rises / np.where(high > low, high - low, np.inf)])

    def choices(self) -> Points:
        """Every piece of the current mode and of each useful one."""
        found = []
        for mode in sorted({*self.modes.useful, *self.mode.tolist()}):
            current = self.mode == mode
            offered = (mode in self.modes.useful) & ((mode != OFF) | (self._idle == OFF))
            rows = np.flatnonzero(current | offered)
            low, high = self.modes.ranges_m3s(np.full(len(rows), mode), self._steps[rows], self._levels_m[rows])
            flows = low[:, None] + self.modes.knots(mode) * (high - low)[:, None]
            flows[current[rows, None] & (np.abs(flows - self.flow_m3s[rows, None]) < TOLERANCE)] = np.nan
            flows = np.column_stack([flows, np.where(current, self.flow_m3s, np.nan)[rows]])
            place, knot = np.nonzero(np.isfinite(flows))
            found.append((rows[place], np.full(len(place), mode), flows[place, knot], knot == flows.shape[1] - 1))
        row, modes, flows, is_current = map(np.concatenate, zip(*found, strict=True))
        points = self._points(row, modes, flows, is_current)
        order = np.lexsort((flows, modes, row))
        return in_pieces(_take(points, order[points.usable[order]]))

    def _points(self, row: Ints, mode: Ints, flows_m3s: Floats, is_current: Bools) -> Points:
        moved = (flows_m3s != self.flow_m3s[row]) | (mode != self.mode[row])
        powers = self.modes.power_mw(np.where(moved, mode, OFF), self._steps[row], self._levels_m[row], flows_m3s)
        usable = is_current | moved & np.isfinite(powers)
        powers = np.where(moved & usable, powers, self.power_mw[row])
        money = powers * self._money_per_mw(row, flows_m3s)
        return Points(row, np.zeros_like(row), mode, flows_m3s, powers, money, usable, is_current)

    def _money_per_mw(self, row: Ints, flows_m3s: Floats) -> Floats:
        return self._hours * np.where(flows_m3s < 0, self._prices[1][row], self._prices[0][row])


def _take(points: Points, places: Ints) -> Points:
    return Points._make(field[places] for field in points)


def _is_straight(flows_m3s: Floats, money: Floats) -> bool:
    """Whether each step's points lie on the line between its first and its last."""
    widths, rises = flows_m3s - flows_m3s[:, :1], money - money[:, :1]
    off_line = rises - rises[:, -1:] * widths / np.maximum(widths[:, -1:], 1e-12)
    return bool(np.abs(off_line).max() <= _STRAIGHT * np.abs(money).max())


def in_pieces(points: Points) -> Points:
    """Cut each mode's curve where it bends upwards. Such a point ends one piece and begins the next."""
    begins = np.append(True, (np.diff(points.row) != 0) | (np.diff(points.mode) != 0))
    widths, rises = np.diff(points.flow_m3s), np.diff(points.money)
    bends = np.zeros(len(begins), bool)
    rounding = _STRAIGHT * np.abs(points.money).max() * (widths[1:] + widths[:-1])
    bends[1:-1] = (rises[1:] * widths[:-1] - rises[:-1] * widths[1:] > rounding) & ~begins[1:-1] & ~begins[2:]
    places = np.arange(len(begins)).repeat(1 + bends)
    again = np.append(False, np.diff(places) == 0)
    points, pieces = _take(points, places), np.cumsum(begins[places] | again)
    return points._replace(piece=pieces - pieces[np.searchsorted(points.row, points.row)])
