"""The mixed-integer programme: each plant and curved gate takes one concave piece of its curve in each step.

A cell is one waterway in one step. The programme is that of `nlnp.linearised`, at a replay's levels and with the points
of all modes. For each cell, and each piece k but its first, it also has a binary

    z[k] = the sum of the weights on piece k and on all later pieces,    z[k] ∈ {0, 1}

The weights of a cell sum to 1, so they then lie on one piece. A branch on z[k] parts the cell's earlier pieces from its
later ones, which is more even than a branch on a single piece.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.simulation.simulator import Trace

from ..linear.branch_and_cut import BranchAndCutResult, branch_and_cut, plain_branching
from ..linear.programme import Solution
from ..nlnp.linearised import Linearised, ProposedSchedule
from ..nlnp.operation import OperatingPoints
from .gate_curves import GateCurvePoints, add_gate_curve, gate_curve_points
from .submatrix import tail_sums, with_others_at_zero, with_others_fixed, with_sum_columns

_NO_BREACH = 1e-7
_REPAIR_GAP = 1e-6
"""When only breaches count: in the programme's own units, in which the dearest costs 1 for each m³/s."""


class MilpNeighbourhood(NamedTuple):
    """What one solve may change. Sets of cells are masks of [step, waterway]; a cell in none of them is fixed."""

    free: Bools
    """These may take any piece."""
    moving: Bools
    """These may take any flow on their own piece."""
    most_nodes: int
    relaxed: Bools | None = None
    """These may mix their pieces, as in relax-and-fix."""


def whole_horizon(model: Linearised, most_nodes: int) -> MilpNeighbourhood:
    """The neighbourhood in which everything may change."""
    every_cell = np.ones(model.released.shape, bool)
    return MilpNeighbourhood(free=every_cell, moving=every_cell, most_nodes=most_nodes)


class CommitmentMilp:
    """The programme at one replay, with a current solution that each solve tries to better.

    Volumes stay within the share `trust_share` of their active storage from the replay's. If it `is_rough`, it has few
    points on each curve, and so branches on little but the modes.

    Attributes:
        has_choice: By step and waterway, whether the cell has more than one piece.
        has_solution: False if there was no time, or no way, to express the replay as a solution. Nothing can then be
            solved.
    """

    def __init__(
        self,
        model: Linearised,
        trace: Trace,
        trust_share: float,
        seconds_left: Callable[[], float],
        is_rough: bool = False,
    ) -> None:
        self._model = model
        self._seconds_left = seconds_left
        self._plant_count = len(model.river.plants)
        volumes_hm3 = trace.volumes_hm3
        model.centre_on(trace)
        points, columns = self._add_points(volumes_hm3, is_rough)

        model.horizon.check_time()
        self._matrix = model.programme.matrix()
        model.horizon.check_time()
        for rows in model.gate_tangents.values():  # the gates' pieces replace them
            self._matrix.row_high[rows] = np.inf
        if trust_share < 1:
            self._confine_volumes(volumes_hm3, trust_share)

        # These have an element for each point of each waterway.
        waterway_count = len(model.river.waterways)
        self._weights = _joined(columns)
        self._cell = _joined([each.row * waterway_count + waterway for waterway, each in points.items()])
        self._piece = _joined([each.piece for each in points.values()])
        is_current = _joined([each.is_current for each in points.values()]).astype(bool)

        self.has_choice = np.zeros(model.released.shape, bool)
        self.has_choice.flat[self._cell[self._piece > 0]] = True
        self._chosen_piece = np.zeros(model.released.size, np.int64)
        """By cell, in the current solution."""
        self._chosen_piece[self._cell[is_current]] = self._piece[is_current]
        self._values = np.zeros(len(self._matrix.gain))
        self.has_solution = self._start_at_replay(is_current)

    @property
    def money(self) -> float:
        """What the current solution earns, but for a constant."""
        return self._solution.objective * self._model.money_per_gain

    @property
    def keeps_rules(self) -> bool:
        return self._model.keeps_rules(self._solution)

    @property
    def broken_steps(self) -> Bools:
        """Whether the current solution breaks a hard rule in each step."""
        model = self._model
        breaches = np.bincount(model.slack_steps, self._values[model.slacks], minlength=len(self.has_choice))
        return np.asarray(breaches > _NO_BREACH)

    def schedule(self) -> ProposedSchedule:
        """That of the current solution. Ask for it before the linearised model is put to another use."""
        return self._model.schedule_of(self._solution)

    def any_within_rules(self, most_nodes: int) -> ProposedSchedule | None:
        """A schedule that keeps every rule, whatever it earns; None if none is found. The money is lost for good."""
        if not self.has_solution:
            return None
        self._ignore_money()
        self.solve(whole_horizon(self._model, most_nodes), _REPAIR_GAP * self._model.money_per_gain)
        return self.schedule() if self.keeps_rules else None

    def _ignore_money(self) -> None:
        """Seek only the least breach. The solver can then stop at the first solution that has none."""
        slacks = self._model.slacks
        breach_gains = self._matrix.gain[slacks]
        gain = np.zeros_like(self._values)
        gain[slacks] = breach_gains / np.abs(breach_gains).max(initial=1)
        self._matrix = self._matrix._replace(gain=gain)

    def solve(self, neighbourhood: MilpNeighbourhood, least_gain: float) -> BranchAndCutResult:
        """Seek a solution that is better by `least_gain`, in money, and make it the current one.

        In a neighbourhood with a mask of relaxed cells, the result becomes the current solution even if it earns less.
        """
        is_free = self._by_point(neighbourhood.free & self.has_choice)
        kept = self._open_columns(neighbourhood, is_free)
        free_columns = np.searchsorted(kept, self._weights[is_free])
        sums = tail_sums(free_columns, self._cell[is_free], self._piece[is_free], len(kept))
        matrix = with_sum_columns(with_others_fixed(self._matrix, kept, self._values), sums)
        is_binary = np.arange(len(matrix.gain)) >= len(kept)
        current = np.append(self._values[kept], (sums @ self._values[kept]).round())

        # In relax-and-fix the current solution may mix pieces in the free cells, so it is no start and no rival.
        is_relaxed = neighbourhood.relaxed is not None
        start = None if is_relaxed else current
        gap = least_gain / self._model.money_per_gain
        options = plain_branching(neighbourhood.most_nodes, gap)
        result = branch_and_cut(matrix, is_binary, start, options, self._seconds_left)
        if result.values is None:
            return result
        rounding = gap / 100
        if is_relaxed or matrix.gain @ (result.values - current) > rounding:
            self._take(kept, result.values[: len(kept)])
        return result

    @property
    def _solution(self) -> Solution:
        return Solution(self._values, float(self._matrix.gain @ self._values))

    def _add_points(
        self, volumes_hm3: Floats, is_rough: bool
    ) -> tuple[dict[int, OperatingPoints | GateCurvePoints], list[Ints]]:
        """The points of each plant and curved gate by waterway, and the columns of their weights in the same order."""
        model = self._model
        plant_points, plant_columns = model.allow_all_points(is_rough)
        points: dict[int, OperatingPoints | GateCurvePoints] = dict(enumerate(plant_points))
        columns = list(plant_columns)
        if len(volumes_hm3) > 1:  # in the first step a gate's limit is known
            for waterway in model.gate_tangents:
                gate_points = gate_curve_points(model.horizon, waterway, volumes_hm3)
                points[waterway] = gate_points
                columns.append(add_gate_curve(model, waterway, gate_points))
        return points, columns

    def _confine_volumes(self, volumes_hm3: Floats, trust_share: float) -> None:
        model = self._model
        matrix = self._matrix
        radii_hm3 = trust_share * np.array([reservoir.storage.active_hm3 for reservoir in model.river.reservoirs])
        low = (volumes_hm3 - radii_hm3) / model.horizon.hm3_per_m3s
        high = (volumes_hm3 + radii_hm3) / model.horizon.hm3_per_m3s
        matrix.low[model.volume] = np.maximum(matrix.low[model.volume], low)
        matrix.high[model.volume] = np.minimum(matrix.high[model.volume], high)

    def _start_at_replay(self, is_current: Bools) -> bool:
        """Solve with each plant at the replay's point, and each gate on the replay's piece. Says whether it could."""
        is_plant = np.zeros(self.has_choice.shape, bool)
        is_plant[:, : self._plant_count] = True
        is_closed = ~self._is_on_chosen_piece | (self._by_point(is_plant) & ~is_current)
        kept = np.delete(np.arange(len(self._values)), self._weights[is_closed])
        matrix = with_others_at_zero(self._matrix, kept)
        result = branch_and_cut(
            matrix, is_integer=np.zeros(len(kept), bool), start=None, options={}, seconds_left=self._seconds_left
        )
        if result.values is None:
            return False
        self._values[kept] = result.values
        return True

    def _open_columns(self, neighbourhood: MilpNeighbourhood, is_free: Bools) -> Ints:
        """The columns that may change. `is_free` marks the points of the free cells that have a choice."""
        gates_and_spillways = np.s_[:, self._plant_count :]
        is_open = np.ones(len(self._values), bool)
        may_move = neighbourhood.moving | neighbourhood.free
        is_open[self._model.released[gates_and_spillways]] = may_move[gates_and_spillways]

        # A gate's weights follow its reservoir's volume, even where its flow is fixed.
        may_move[gates_and_spillways] = True
        is_open[self._weights] = is_free | (self._by_point(may_move) & self._is_on_chosen_piece)
        if neighbourhood.relaxed is not None:
            is_open[self._weights] |= self._by_point(neighbourhood.relaxed)
        elif self.keeps_rules:  # from then on they are hard
            is_open[self._model.slacks] = False
        return np.flatnonzero(is_open)

    def _take(self, columns: Ints, values: Floats) -> None:
        self._values[columns] = values
        weighted_pieces = self._values[self._weights] * self._piece
        mean_piece = np.bincount(self._cell, weighted_pieces, minlength=len(self._chosen_piece))
        self._chosen_piece = mean_piece.round().astype(np.int64)

    @property
    def _is_on_chosen_piece(self) -> Bools:
        """By point."""
        return np.asarray(self._piece == self._chosen_piece[self._cell])

    def _by_point(self, cells: Bools) -> Bools:
        """Whether each point belongs to one of these cells."""
        return cells.ravel()[self._cell]


def _joined(arrays: Sequence[Ints | Bools]) -> Ints:
    """End to end, as whole numbers. A river with no plant and no curved gate has none."""
    return np.concatenate([np.zeros(0, np.int64), *arrays])
