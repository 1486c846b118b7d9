"""Which units run, and on which concave piece of their curves: a short branch and bound near a replay.

A cell is one plant in one step. The programme of `linearised` lets a cell mix all its points, but a plant can only
run on one piece at a time. So the problem is

    maximise    that programme
    subject to  in each cell, all the weight lies on one piece

The pieces of a cell are in order. A branch cuts them in two, piece ≤ cut or piece > cut, and closes the columns of the
other side. Only some cells are free in each search; the rest keep their current piece. A dive frees them all, and
rounds many for each solve. Catalão's paper has no unit commitment.
"""

import math
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.planning.planner import Task

from ..linear.programme import Solution
from .linearised import Linearised, ProposedSchedule

_WEIGHT_TOLERANCE = 1e-6
_WINDOW_CELLS = 32
_LEAST_WINDOW_STEPS = 4
_LEAST_WINDOW_SOLVES = 30
_MOST_WINDOW_SOLVES = 100
_SOLVES_AFTER_FIND = 40
"""Once a search has found a better commitment, it goes on for at most so many solves."""
_WORK_BUDGET = 12_000_000
"""What one `CommitmentSearch` may spend, which lasts some seconds. It is not a time, so that runs repeat exactly."""
_WORK_A_SOLVE = 6000
"""A solve costs this, and one for each column and row."""
_LEAST_SOLVES = 2
_DIVE_SHARE = 0.3
"""Of the mixed cells: so many are rounded for each solve of a dive."""
_MOST_DIVE_SOLVES = 100
_FREED_STEPS = (2, 8, 32)
"""On either side of a dead end, in turn."""


class _CommitmentNode(NamedTuple):
    """Each cell is held between two of its pieces."""

    first_piece: Ints
    last_piece: Ints
    bound: float
    """The node's objective, or if it is not yet solved, its parent's. It is −inf if the solve failed."""
    solution: Solution | None


class CommitmentSearch:
    """One search from the replay that a model is centred on. Cells are numbered by step, then plant.

    Gains of less money than `least_gain` are ignored.
    """

    def __init__(self, task: Task, model: Linearised, least_gain: float) -> None:
        self._task = task
        self._model = model
        self._least_gain = least_gain / model.money_per_gain
        self._step_count, self._plant_count = model.pumped.shape
        self._cell_count = self._step_count * self._plant_count

        # These have an element for each point of each plant.
        points, columns = model.allow_all_points()
        self._columns = np.concatenate(columns)
        self._cell = np.concatenate([each.row * self._plant_count + plant for plant, each in enumerate(points)])
        self._piece = np.concatenate([each.piece for each in points])
        self._is_open = np.ones(len(self._cell), bool)
        is_current = np.concatenate([each.is_current for each in points])

        self._piece_count = int(self._piece.max()) + 1
        self._chosen_piece = np.zeros(self._cell_count, np.int64)
        """By cell: the best commitment so far."""
        self._chosen_piece[self._cell[is_current]] = self._piece[is_current]
        work_a_solve = sum(model.programme.size) + _WORK_A_SOLVE
        self._solves_left = max(_WORK_BUDGET // work_a_solve, _LEAST_SOLVES)

        start = self._solve(self._chosen_piece, self._chosen_piece)
        self._start_keeps_rules = self._keeps_rules(start)
        self._best_objective = start.bound
        self._better_solution: Solution | None = None

    def dive(self) -> ProposedSchedule | None:
        """Round the best mix of all pieces, many cells at a time. None if the commitment that results is no better.

        The cells that are nearest to one piece go first. Where a batch breaks a rule, it is halved.
        """
        node = self._solve_relaxation(np.ones(self._cell_count, bool))
        most_batch = self._cell_count
        stop_at_solves_left = self._solves_left - _MOST_DIVE_SOLVES
        while node.solution is not None and self._may_improve(node):
            weights = self._piece_weights(node.solution)
            heaviest = weights.max(axis=1)
            mixed_cells = np.flatnonzero(heaviest < 1 - _WEIGHT_TOLERANCE)
            if not len(mixed_cells):
                return self._model.schedule_of(node.solution)
            if self._solves_left <= stop_at_solves_left or self._task.seconds_left <= 0:
                break
            batch_size = min(math.ceil(_DIVE_SHARE * len(mixed_cells)), most_batch)
            batch = mixed_cells[np.argsort(-heaviest[mixed_cells], kind="stable")[:batch_size]]
            child = self._solve_with(node, batch, weights[batch].argmax(axis=1))
            if self._keeps_rules(node) and not self._keeps_rules(child):
                if batch_size > 1:
                    most_batch = batch_size // 2
                    continue
                child = self._around_dead_end(node, int(batch[0]), weights[batch[0]])
            node = child
            most_batch = 4 * batch_size
        return None

    def _around_dead_end(self, node: _CommitmentNode, cell: int, weights: Floats) -> _CommitmentNode:
        """Try the cell's next piece. If that breaks a rule too, give it the replay's, and free the steps around it."""
        cells = np.array([cell])
        child = self._solve_with(node, cells, np.argsort(-weights, kind="stable")[[1]])
        steps_away = np.abs(np.arange(self._cell_count) // self._plant_count - cell // self._plant_count)
        for width in _FREED_STEPS:
            if self._keeps_rules(child):
                break
            is_freed = steps_away <= width
            freed = node._replace(
                first_piece=np.where(is_freed, 0, node.first_piece),
                last_piece=np.where(is_freed, self._piece_count, node.last_piece),
            )
            child = self._solve_with(freed, cells, self._chosen_piece[cells])
        return child

    def _solve_with(self, node: _CommitmentNode, cells: Ints, pieces: Ints) -> _CommitmentNode:
        """The node with these cells held to these pieces."""
        first_piece = node.first_piece.copy()
        last_piece = node.last_piece.copy()
        first_piece[cells] = pieces
        last_piece[cells] = pieces
        return self._solve(first_piece, last_piece)

    def follow_relaxation(self) -> ProposedSchedule | None:
        """Search the cells in which the best mix of all pieces leaves the current one. None if nothing is better.

        If that mix keeps rules that the replay breaks, first search all cells for a commitment that keeps them too.
        """
        every_cell = np.ones(self._cell_count, bool)
        root = self._solve_relaxation(every_cell)
        if self._keeps_rules(root) and not self._start_keeps_rules:
            self._search(every_cell, self._solves_left // 2, must_keep_rules=True)
        if root.solution is not None and self._may_improve(root):
            weights = self._piece_weights(root.solution)
            weight_on_chosen = weights[np.arange(self._cell_count), self._chosen_piece]
            self._search(weight_on_chosen < 1 - _WEIGHT_TOLERANCE, self._solves_left)
        return self._better_schedule()

    def sweep(self, shifted: bool) -> ProposedSchedule | None:
        """Search a window of a few steps at a time, with the water of all steps free to move. None if nothing gains.

        A shifted sweep has its windows half a width apart from the other's. It also runs backwards, since the budget
        may not have reached the last ones.
        """
        width = max(_WINDOW_CELLS // self._plant_count, _LEAST_WINDOW_STEPS)
        shift = width // 2 if shifted else 0
        step_of_cell = np.arange(self._step_count).repeat(self._plant_count)
        window_of_cell = (step_of_cell + shift) // width
        windows = np.unique(window_of_cell).tolist()
        if shifted:
            windows.reverse()
        for done, window in enumerate(windows):
            if self._task.seconds_left <= 0:
                break
            even_share = self._solves_left // (len(windows) - done)
            solves = int(np.clip(even_share, _LEAST_WINDOW_SOLVES, _MOST_WINDOW_SOLVES))
            self._search(window_of_cell == window, solves)
        return self._better_schedule()

    def _better_schedule(self) -> ProposedSchedule | None:
        if self._better_solution is None:
            return None
        return self._model.schedule_of(self._better_solution)

    def _search(self, is_free: Bools, most_solves: int, must_keep_rules: bool = False) -> None:
        """Branch and bound over the free cells, depth first. Each better commitment becomes the chosen one."""
        stop_at_solves_left = max(self._solves_left - most_solves, 0)
        stack = []
        if self._solves_left > 0:
            stack.append(self._solve_relaxation(is_free))
        while stack and self._solves_left > stop_at_solves_left and self._task.seconds_left > 0:
            node = stack.pop()
            if node.solution is None and self._may_improve(node):
                node = self._solve(node.first_piece, node.last_piece)
            if node.solution is None or not self._may_improve(node):
                continue
            if must_keep_rules and not self._keeps_rules(node):
                continue

            weights = self._piece_weights(node.solution)
            children = self._branch(node, weights)
            if children:
                stack += children
            else:
                self._best_objective = node.bound
                self._better_solution = node.solution
                self._chosen_piece = weights.argmax(axis=1)
                stop_at_solves_left = max(stop_at_solves_left, self._solves_left - _SOLVES_AFTER_FIND)
        self._task.report()

    def _branch(self, node: _CommitmentNode, weights: Floats) -> list[_CommitmentNode]:
        """The node's two children, with the better one last; or none, if no cell mixes its pieces.

        The earliest mixed cell is cut, since later ones can make up for it, and where its weight parts most evenly.
        """
        weight_up_to = weights.cumsum(axis=1)
        fractionality = np.minimum(weight_up_to, 1 - weight_up_to)
        mixed_cells = np.flatnonzero(fractionality.max(axis=1) > _WEIGHT_TOLERANCE)
        if not len(mixed_cells):
            return []
        cell = mixed_cells[0]
        best_cuts = np.flatnonzero(fractionality[cell] > fractionality[cell].max() - _WEIGHT_TOLERANCE / 2)
        cut = best_cuts[len(best_cuts) // 2]

        down = _CommitmentNode(node.first_piece, node.last_piece.copy(), node.bound, solution=None)
        down.last_piece[cell] = cut
        up = _CommitmentNode(node.first_piece.copy(), node.last_piece, node.bound, solution=None)
        up.first_piece[cell] = cut + 1
        likely, other = (down, up) if weight_up_to[cell, cut] > 0.5 else (up, down)

        likely = self._solve(likely.first_piece, likely.last_piece)
        if likely.bound > node.bound - self._least_gain:  # the other cannot be better, so its solve can wait
            return [other, likely]
        other = self._solve(other.first_piece, other.last_piece)
        return sorted([likely, other], key=lambda child: child.bound)

    def _may_improve(self, node: _CommitmentNode) -> bool:
        return node.bound > self._best_objective + self._least_gain

    def _keeps_rules(self, node: _CommitmentNode) -> bool:
        return node.solution is not None and self._model.keeps_rules(node.solution)

    def _solve_relaxation(self, is_free: Bools) -> _CommitmentNode:
        """The free cells may mix all their pieces, and the others keep the chosen one."""
        first_piece = np.where(is_free, 0, self._chosen_piece)
        last_piece = np.where(is_free, self._piece_count, self._chosen_piece)
        return self._solve(first_piece, last_piece)

    def _solve(self, first_piece: Ints, last_piece: Ints) -> _CommitmentNode:
        programme = self._model.programme
        is_open = (first_piece[self._cell] <= self._piece) & (self._piece <= last_piece[self._cell])
        has_changed = is_open != self._is_open
        programme.bound_columns(self._columns[has_changed], 0, np.where(is_open[has_changed], np.inf, 0))
        self._is_open = is_open

        self._solves_left -= 1
        solution = programme.solve(self._task.seconds_left)
        bound = -np.inf if solution is None else solution.objective
        return _CommitmentNode(first_piece, last_piece, bound, solution)

    def _piece_weights(self, solution: Solution) -> Floats:
        """The sum of the weights on each piece, as [cell, piece]."""
        slots = self._cell * self._piece_count + self._piece
        sums = np.bincount(slots, solution.values[self._columns], minlength=self._cell_count * self._piece_count)
        return sums.astype(float).reshape(self._cell_count, self._piece_count)
