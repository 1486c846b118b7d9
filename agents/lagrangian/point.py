"""A plan as the multiplier method sees it: what it earns, what it breaks, and the slopes of both."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hydrogym.arrays import Floats, Ints
from hydrogym.model.curves import evaluate

from .constraints import Constraints
from .ladder import AFTER, BEFORE, ladder
from .modes import OFF, Modes

_NUDGE_M = 1e-4
_NUDGES = _NUDGE_M * np.array([[0, 0, 0, 0], [0, 1, 0, 0], [0, -1, 0, 0], [0, 0, 1, 0], [0, 0, -1, 0]])
"""The levels of a plan, then the upper one raised and lowered, and then the lower one."""


class Tangents(NamedTuple):
    """Slopes by variable."""

    constraints: sparse.csc_array
    quantities: sparse.csc_array | None
    """None where the constraints are linear."""


class Point:
    """Variables and a mode for each step and plant. Flows are moved into their modes' ranges, unless `mixed`.

    A mixed flow outside the range stands for running part of the step. A level's effect is taken with the flow at
    the same share of its range, so limits that depend on the head enter the slopes and stay plain bounds.
    """

    def __init__(
        self, constraints: Constraints, all_modes: Modes, variables: Floats, modes: Ints, mixed: bool = False
    ) -> None:
        self.constraints, self.all_modes, self.modes = constraints, all_modes, modes
        self.low, self.high = constraints.low.copy(), constraints.high.copy()
        self.variables = np.maximum(variables, self.low)
        self._flow_slopes: list[tuple[Ints, Ints, Floats]] = []
        """Columns of flows, those of the volumes that move their limits, and by how much."""
        self._set_levels()
        self._limit_gates()
        self._run_plants(mixed)
        self._set_slacks()

    def _set_levels(self) -> None:
        constraints, horizon = self.constraints, self.constraints.horizon
        self._volumes_hm3 = self.variables[constraints.volume] * horizon.hm3_per_m3s
        self._levels_m, self._level_slopes = np.empty((2, *self._volumes_hm3.shape))
        for index, reservoir in enumerate(horizon.river.reservoirs):
            around_hm3, width = self._around(index, self._volumes_hm3[:, index])
            below_m, self._levels_m[:, index], above_m = reservoir.storage.level_m(around_hm3)
            self._level_slopes[:, index] = (above_m - below_m) / width

    def _around(self, reservoir: int, volumes_hm3: Floats) -> tuple[Floats, Floats]:
        """Volumes a little below, at and above those given, and the width between in the variables' unit."""
        horizon = self.constraints.horizon
        low, high = horizon.river.reservoirs[reservoir].storage.span_hm3
        around_hm3 = (volumes_hm3 + np.array([[-1e-4], [0], [1e-4]]) * (high - low)).clip(low, high)
        return around_hm3, np.maximum(around_hm3[2] - around_hm3[0], 1e-300) / horizon.hm3_per_m3s

    def _limit_gates(self) -> None:
        constraints, horizon, river = self.constraints, self.constraints.horizon, self.constraints.river
        for waterway in range(len(river.plants), river.first_spillway):
            source, columns = river.waterways[waterway].source, constraints.down[:, waterway]
            starts_hm3 = np.append(horizon.volume_hm3[source], self._volumes_hm3[:-1, source])
            around_hm3, width = self._around(source, starts_hm3)
            below, most, above = np.minimum(horizon.river.gate_limit_m3s(waterway, around_hm3), self.high[columns])
            self.high[columns], self.variables[columns] = most, np.minimum(self.variables[columns], most)
            slopes = _ratio(self.variables[columns], most) * (above - below) / width
            self._flow_slopes.append((columns[1:], constraints.volume[:-1, source], slopes[1:]))

    def _run_plants(self, mixed: bool) -> None:
        """Spirovski eqs. 1 to 8, sampled from the kernel. Arrays have a row for each step and plant."""
        constraints, horizon = self.constraints, self.constraints.horizon
        starts_m = np.vstack([horizon.level_m, self._levels_m[:-1]])
        heads_m = starts_m + constraints.end_weight * (self._levels_m - starts_m)
        self.places = np.zeros((*self.modes.shape, 4))
        """For each step and plant, the step and the two levels as the kernel samples them."""
        self.places[..., 0], self.places[..., 1:3] = horizon.steps[:, None], heads_m[:, constraints.plant_reservoirs]
        places = self.places.reshape(-1, 1, 4) + _NUDGES
        lows, highs = self.all_modes.ranges_m3s(self.modes.ravel(), places)
        stalled = np.isnan(lows[:, 0])
        modes, lows[stalled], highs[stalled] = np.where(stalled, OFF, self.modes.ravel()), 0, 0
        self.modes, pumps = modes.reshape(self.modes.shape), self.all_modes.pumps[modes]
        down, up = constraints.down[:, : len(horizon.river.plants)].ravel(), constraints.up.ravel()
        self._columns, idle = np.where(pumps, up, down), np.where(pumps, down, up)
        self._rates = np.where(pumps, constraints.pump_rates.ravel(), constraints.rates.ravel())

        low, high, wanted = lows[:, 0], highs[:, 0], self.variables[self._columns]
        flows = wanted.clip(low, high)
        share = np.where(flows == wanted, 1.0, _ratio(wanted, flows)) if mixed else np.ones(len(flows))
        self.variables[self._columns], self.variables[idle], self.high[idle] = share * flows, 0, 0
        self.low[self._columns], self.high[self._columns] = low, high
        nudged = lows + _ratio(flows - low, high - low)[:, None] * (highs - lows)
        self._rungs = ladder(flows, low, high)
        places = np.hstack([places, places[:, :1].repeat(self._rungs.shape[1], axis=1)])
        powers = self.all_modes.power_mw(modes, places, np.hstack([nudged, self._rungs]))
        self.power_mw = np.where(np.isnan(powers[:, 0]), 0, share * powers[:, 0])
        self._rungs_mw = powers[:, len(_NUDGES) :]
        self._set_head_slopes(share[:, None] * np.array([nudged, powers[:, : len(_NUDGES)]]))

    def _set_head_slopes(self, nudged: Floats) -> None:
        """From [(flow, power), step and plant, nudge]. A volume moves the head in the step it ends, and in the next."""
        constraints, plants, count = self.constraints, self.modes.shape[1], self.modes.size
        raised, lowered = nudged[..., 1::2], nudged[..., 2::2]
        volumes = constraints.volume[:, constraints.plant_reservoirs].reshape(-1, 2)
        slopes = self._level_slopes[:, constraints.plant_reservoirs].reshape(-1, 2) / _NUDGE_M
        bends = (raised[1] + lowered[1] - 2 * nudged[1, :, :1]) * slopes**2
        self._bends = np.fmax(-self._rates[:, None] * bends, 0).reshape(len(self.modes), -1)
        rises = np.where(np.isnan(raised + lowered), 0, raised - lowered) / 2
        own_step = rises * slopes * constraints.end_weight
        next_step = rises[:, plants:] * slopes[: count - plants] * (1 - constraints.end_weight)
        flow_slopes, self._power_slopes = np.concatenate([own_step, next_step], axis=1).reshape(2, -1)
        self._head_cases = np.append(np.arange(count), np.arange(plants, count)).repeat(2)
        self._head_volumes = np.append(volumes, volumes[: count - plants])
        self._flow_slopes.append((self._columns[self._head_cases], self._head_volumes, flow_slopes))

    def _set_slacks(self) -> None:
        constraints, slacks, rows = self.constraints, self.constraints.slacks, self.constraints.slack_rows
        self.variables[slacks] = 0
        quantities = np.concatenate([self.variables, self._levels_m.ravel(), self.power_mw])
        self.excess: Floats = constraints.matrix @ quantities - constraints.target
        self.variables[slacks] = self.excess[rows].clip(self.low[slacks], self.high[slacks])
        self.excess[rows] -= self.variables[slacks]

    @cached_property
    def head_gains(self) -> Floats:
        """What each variable earns by the heads that it raises."""
        gains = self._rates[self._head_cases] * self._power_slopes
        return np.bincount(self._head_volumes, gains, self.constraints.size).astype(float)

    def curvatures(self) -> Floats:
        """How fast the head gains fall, for the variables that carry a tailwater's level."""
        found = np.zeros(self.constraints.size)
        for reservoir, columns in self.constraints.heads.items():
            found[columns] = self._bends @ (self.constraints.plant_reservoirs.ravel() == reservoir)
        return found

    @cached_property
    def _mw_per_m3s(self) -> Floats:
        """The slope of the power between each two rungs; NaN where the range leaves no room."""
        widths = np.diff(self._rungs)
        return np.diff(self._rungs_mw) / np.where(widths > 1e-10 * self.constraints.flow_scale_m3s, widths, np.nan)

    @cached_property
    def marginals(self) -> tuple[Ints, Floats, Floats]:
        """The columns of the running flows and the end stocks, their ladders, and what they earn between rungs."""
        flows = self._columns, self._rungs, self._rates[:, None] * self._mw_per_m3s
        if not self.constraints.stocks:
            return flows
        columns, rungs, marginals = self.stock_marginals()
        return np.concatenate([flows[0], columns]), np.vstack([flows[1], rungs]), np.vstack([flows[2], marginals])

    def stock_marginals(self) -> tuple[Ints, Floats, Floats]:
        """As `marginals`, for the end stocks. Their ladders reach over all that a lake can hold and await."""
        constraints, river = self.constraints, self.constraints.river
        columns = np.array([*constraints.stocks.values()], np.int64)
        spans_hm3 = np.array([np.ptp(river.reservoirs[reservoir].storage.span_hm3) for reservoir in constraints.stocks])
        in_transit = constraints.flow_scale_m3s * max(len(waterway.shares) for waterway in river.waterways)
        stocks, reach = self.variables[columns], spans_hm3 / constraints.horizon.hm3_per_m3s + in_transit
        rungs = ladder(stocks, stocks - reach, stocks + reach)
        marginals = (rungs[:, 1:] + rungs[:, :-1]) / 2
        for row, reservoir in enumerate(self.constraints.stocks):
            marginals[row] = self._stock_marginal(reservoir, marginals[row])
        return columns, rungs, marginals

    def _stock_marginal(self, reservoir: int, amounts: Floats) -> Floats:
        unit_hm3, record = self.constraints.horizon.hm3_per_m3s, self.constraints.river.reservoirs[reservoir]
        low_hm3, high_hm3 = record.storage.span_hm3
        volumes_hm3 = (amounts * unit_hm3).clip(low_hm3, 2 * high_hm3)  # as far as the simulator reads the curve
        return evaluate(record.spec.water_value_per_hm3, volume_hm3=volumes_hm3) * unit_hm3

    @cached_property
    def tangents(self) -> Tangents:
        if self.constraints.is_linear:
            return Tangents(self.constraints.linear_part, None)
        inner = self._mw_per_m3s[:, [BEFORE, AFTER]]
        slopes = _ratio(np.nansum(inner, axis=1), np.isfinite(inner).sum(axis=1))
        return self.linearise(self._columns, slopes[None])

    def linearise(self, columns: Ints, mw_per_m3s: Floats) -> Tangents:
        """`tangents`, with the given slopes of each step and plant's power in these columns."""
        constraints = self.constraints
        if constraints.is_linear:
            return Tangents(constraints.linear_part, None)
        size, width, powers = constraints.size, constraints.matrix.shape[1], constraints.power.ravel()
        blocks = [
            (np.arange(size), np.arange(size), np.ones(size)),
            *self._flow_slopes,
            (constraints.level.ravel(), constraints.volume.ravel(), self._level_slopes.ravel()),
            (powers[self._head_cases], self._head_volumes, self._power_slopes),
            (np.tile(powers, len(mw_per_m3s)), columns.ravel(), mw_per_m3s.ravel()),
        ]
        rows, variables, slopes = map(np.concatenate, zip(*blocks, strict=True))
        chain = sparse.csc_array((slopes, (rows % width, variables)), shape=(width, size))
        matrix = constraints.matrix @ chain
        matrix.sort_indices()
        return Tangents(matrix, chain)

    def gain_over(self, other: "Point", multipliers: Floats) -> float:
        """By how much the Lagrangian (Spirovski eq. 15) is higher here, start costs aside."""
        gain = self._rates @ self.power_mw - other._rates @ other.power_mw - multipliers @ (self.excess - other.excess)
        for reservoir, column in self.constraints.stocks.items():
            edges = np.linspace(other.variables[column], self.variables[column], 17)
            gain += self._stock_marginal(reservoir, (edges[1:] + edges[:-1]) / 2).mean() * (edges[-1] - edges[0])
        return float(gain)

    def residual(self, multipliers: Floats) -> float:
        """The largest breach of the Karush-Kuhn-Tucker conditions with the modes fixed, as a share of its scale.

        That is a constraint's excess, or the slope of the Lagrangian in a variable that has room to follow it.
        """
        constraints = self.constraints
        rising = self.head_gains - self.tangents.constraints.T @ multipliers
        falling = -rising
        columns, _, marginals = self.marginals
        falling[columns] -= marginals[:, BEFORE]
        rising[columns] += marginals[:, AFTER]
        rooms = np.array([self.high - self.variables, self.variables - self.low]) / constraints.flow_scale_m3s
        slopes = np.fmin(np.array([rising, falling]) / constraints.worth, rooms)
        return float(max(slopes.max(), np.abs(self.excess).max() / constraints.flow_scale_m3s))


def _ratio(top: Floats, bottom: Floats | Ints) -> Floats:
    return np.asarray(top / np.where(bottom > 1e-12, bottom, np.inf))
