"""The mixed-integer programme: each plant and curved gate takes one concave piece of its curve in each step."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import block_array, csc_array, eye_array

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.simulation.simulator import Trace

from ..linear.builder import ColumnTerm, Matrix
from ..linear.programme import Solution
from ..nlnp.linearised import Linearised, Proposal
from ..nlnp.operation import Points, in_pieces
from ..nlnp.plant_modes import knots_of
from .solver import Answer, branch_and_cut

_SAME_SHARE = 1e-7


class Choices:
    """A cell is one waterway in one step. Sets of cells are masks of [step, waterway].

    The programme is linearised at a replay, and keeps a solution that each search tries to better. Lakes stay
    within the share `trust` of their range from that replay.
    """

    def __init__(self, model: Linearised, trace: Trace, trust: float, seconds_left: Callable[[], float]) -> None:
        self._model, self._seconds_left = model, seconds_left
        model.centre_on(trace)
        volumes_hm3 = np.asarray(trace.reservoirs["volume_hm3"], float)
        points = dict(enumerate(operation.choices() for operation in model.operations))
        columns = [*model.allow(list(points.values()), np.full(model.released.shape, np.inf))]
        plant_points = sum(map(len, columns))
        for waterway in model.gate_tangents if len(volumes_hm3) > 1 else ():
            points[waterway] = self._gate_points(waterway, volumes_hm3)
            columns.append(self._add_gate(waterway, points[waterway]))
        self._matrix = model.programme.matrix()
        for rows in model.gate_tangents.values():
            self._matrix.row_high[rows] = np.inf
        self._confine_reservoirs(volumes_hm3, trust)
        none = np.zeros(0, np.int64)
        self._weights = np.concatenate([none, *columns])
        self._cell = np.concatenate(
            [none, *(each.row * model.released.shape[1] + waterway for waterway, each in points.items())]
        )
        self._piece = np.concatenate([none, *(each.piece for each in points.values())])
        is_current = np.concatenate([none, *(each.is_current for each in points.values())]).astype(bool)
        self.last_piece = np.zeros(model.released.shape, np.int64)
        """By cell; 0 where there is nothing to choose."""
        np.maximum.at(self.last_piece.ravel(), self._cell, self._piece)
        self._chosen = np.zeros(model.released.size, np.int64)
        self._chosen[self._cell[is_current]] = self._piece[is_current]
        self._values = np.zeros(len(self._matrix.gain))
        closed = self._piece != self._chosen[self._cell]
        closed[:plant_points] |= ~is_current[:plant_points]
        kept = np.setdiff1d(np.arange(len(self._values)), self._weights[closed])
        matrix = self._matrix
        own = Matrix(matrix.gain[kept], matrix.low[kept], matrix.high[kept], matrix.factors[:, kept], *matrix[4:])
        found = branch_and_cut(own, np.zeros(len(kept), bool), None, {}, seconds_left).values
        self.is_solved = found is not None
        """False if there was no time, or no way, to express the replay as a solution. Nothing can then be searched."""
        if found is not None:
            self._values[kept] = found

    @property
    def money(self) -> float:
        """What the solution earns, but for a constant."""
        return float(self._matrix.gain @ self._values) * self._model.money_per_gain

    @property
    def keeps_rules(self) -> bool:
        return self._model.keeps_rules(self._solution)

    @property
    def _solution(self) -> Solution:
        return Solution(self._values, float(self._matrix.gain @ self._values))

    def ignore_money(self) -> None:
        """Seek only the least breach. The solver can then stop at the first solution that has none."""
        gain, slacks = np.zeros_like(self._values), self._model.slacks
        gain[slacks] = self._matrix.gain[slacks] / np.abs(self._matrix.gain[slacks]).max(initial=1)
        self._matrix = self._matrix._replace(gain=gain)

    def proposal(self) -> Proposal:
        """Only until the linearised model is put to another use."""
        return self._model.proposal(self._solution)

    def search(
        self, free: Bools, moving: Bools, least_gain: float, options: dict[str, Any], mixed: Bools | None = None
    ) -> Answer:
        """Let the `free` cells take any piece, and the `moving` ones any flow on their own piece.

        Cells that are `mixed` may blend their pieces. The answer then replaces the solution even if it earns less.
        """
        model, matrix, values = self._model, self._matrix, self._values
        is_free = (free & (self.last_piece > 0)).ravel()[self._cell]
        is_open = np.ones(len(values), bool)
        plants = model.pumped.shape[1]
        is_open[model.released[:, plants:]] = (moving | free)[:, plants:]
        may_move = moving | free
        may_move[:, plants:] = True  # a gate's limit follows its lake
        is_open[self._weights] = is_free | may_move.ravel()[self._cell] & (self._piece == self._chosen[self._cell])
        if mixed is not None:
            is_open[self._weights] |= mixed.ravel()[self._cell]
        elif self.keeps_rules:
            is_open[model.slacks] = False
        kept = np.flatnonzero(is_open)
        part = _part(matrix, values, kept)
        sums = _upper_sums(
            np.searchsorted(kept, self._weights[is_free]), self._cell[is_free], self._piece[is_free], len(kept)
        )
        count = sums.shape[0]
        none = np.zeros(count)
        part = Matrix(
            np.append(part.gain, none),
            np.append(part.low, none),
            np.append(part.high, none + 1),
            block_array([[part.factors, None], [sums, -eye_array(count)]], format="csc") if count else part.factors,
            np.append(part.row_low, none),
            np.append(part.row_high, none),
        )
        start = np.append(values[kept], (sums @ values[kept]).round())
        gap = least_gain / model.money_per_gain
        answer = branch_and_cut(
            part,
            np.arange(len(start)) >= len(kept),
            start if mixed is None else None,
            options | {"mip_abs_gap": gap},
            self._seconds_left,
        )
        if answer.values is not None and (mixed is not None or part.gain @ (answer.values - start) > gap / 100):
            values[kept] = answer.values[: len(kept)]
            pieces = np.bincount(self._cell, values[self._weights] * self._piece, len(self._chosen))
            self._chosen = pieces.round().astype(np.int64)
        return answer

    def _confine_reservoirs(self, volumes_hm3: Floats, trust: float) -> None:
        model, matrix = self._model, self._matrix
        spans_hm3 = np.array([np.ptp(reservoir.storage.span_hm3) for reservoir in model.river.reservoirs])
        if trust < 1:
            low, high = ((volumes_hm3 + sign * trust * spans_hm3) / model.horizon.hm3_per_m3s for sign in (-1, 1))
            matrix.low[model.volume] = np.maximum(matrix.low[model.volume], low)
            matrix.high[model.volume] = np.minimum(matrix.high[model.volume], high)

    def _gate_points(self, waterway: int, volumes_hm3: Floats) -> Points:
        """A gate's limit from the second step on, as `money` against the start volume as `flow_m3s`."""
        horizon, source = self._model.horizon, self._model.river.waterways[waterway].source
        now_hm3 = volumes_hm3[:-1, source, None]
        low, high = horizon.river.reservoirs[source].storage.span_hm3
        low = min(low, horizon.volume_hm3[source])
        knots_hm3 = low + (high - low) * knots_of(
            lambda at: horizon.river.gate_limit_m3s(waterway, low + (high - low) * at)
        )
        knots_hm3 = np.unique(knots_hm3)
        at_hm3 = np.column_stack(
            [np.where(np.abs(knots_hm3 - now_hm3) <= _SAME_SHARE * high, np.nan, knots_hm3), now_hm3]
        )
        order = np.argsort(at_hm3, axis=1)
        at_hm3 = np.take_along_axis(at_hm3, order, axis=1)
        row, place = np.nonzero(np.isfinite(at_hm3))
        at_hm3, none = at_hm3[row, place], np.zeros_like(row)
        limits_m3s, is_current = horizon.river.gate_limit_m3s(waterway, at_hm3), order[row, place] == len(knots_hm3)
        volumes = at_hm3 / horizon.hm3_per_m3s
        return in_pieces(Points(row + 1, none, none, volumes, 0 * volumes, limits_m3s, none == 0, is_current))

    def _add_gate(self, waterway: int, points: Points) -> Ints:
        model, row = self._model, points.row - 1
        programme, volume = model.programme, model.volume[:-1, model.river.waterways[waterway].source]
        name = model.river.waterways[waterway].name
        shares = programme.rows(f"weight_sum.{name}", volume.shape, [], 1, 1)
        volumes = programme.rows(f"gate_volume.{name}", volume.shape, [(volume, -1)], 0, 0)
        limits = programme.rows(f"gate_curve.{name}", volume.shape, [(model.released[1:, waterway], -1)], 0, np.inf)
        terms: list[ColumnTerm] = [(shares[row], 1), (volumes[row], points.flow_m3s), (limits[row], points.money)]
        return programme.columns(f"weight.{name}", row.shape, in_rows=terms)


def _part(matrix: Matrix, values: Floats, kept: Ints) -> Matrix:
    """The programme with all other columns fixed. Its rows give way to the rounding errors of the solution."""
    factors = matrix.factors[:, kept]
    rows = np.unique(factors.indices)
    activity = (matrix.factors @ values)[rows]
    fixed = activity - (factors @ values[kept])[rows]
    low, high = matrix.row_low[rows], matrix.row_high[rows]
    shift = activity - activity.clip(low, high) - fixed
    return Matrix(matrix.gain[kept], matrix.low[kept], matrix.high[kept], factors[rows], low + shift, high + shift)


def _upper_sums(columns: Ints, cell: Ints, piece: Ints, width: int) -> csc_array:
    """For each cell and each piece but its first, the weight on that piece and all later ones.

    With these as the binaries, a branch parts a cell's low flows from its high ones.
    """
    point = np.arange(len(piece)).repeat(piece)
    level = np.arange(len(point)) - (piece.cumsum() - piece)[point]
    keys, row = np.unique(cell[point] * (piece.max(initial=0) + 1) + level, return_inverse=True)
    return csc_array((np.ones(len(row)), (row, columns[point])), shape=(len(keys), width))
