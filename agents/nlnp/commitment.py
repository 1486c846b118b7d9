"""Which units run, and on which concave piece of their curves: a short branch and bound near a replay."""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.planning.planner import Task

from ..linear.programme import Solution
from .linearised import Linearised, Proposal

_WHOLE = 1e-6
_WINDOW_CELLS, _LEAST_WINDOW_STEPS, _WINDOW_SOLVES = 32, 4, (30, 100)
_SOLVES_AFTER_FIND = 40
_WORK, _OVERHEAD = 12_000_000, 6000
"""What one search may spend, which lasts some seconds. A solve costs its columns and rows, and the overhead."""


class _Node(NamedTuple):
    """Each cell is held between two of its pieces. The bound is the node's objective, or if unsolved, its parent's."""

    bound: float
    solution: Solution | None
    first: Ints
    last: Ints


class Commitment:
    """A cell is one plant in one step; cells are numbered by step, then plant. Gains below `least_gain` are ignored."""

    def __init__(self, task: Task, model: Linearised, least_gain: float) -> None:
        self._task, self._model, self._least_gain = task, model, least_gain / model.money_per_gain
        points = [operation.choices() for operation in model.operations]
        self._columns = np.concatenate(model.allow(points, np.full(model.released.shape, np.inf)))
        self._cell = np.concatenate([each.row * len(points) + plant for plant, each in enumerate(points)])
        self._piece = np.concatenate([each.piece for each in points])
        self._is_open = np.ones(len(self._cell), bool)
        self._pieces = int(self._piece.max()) + 1
        is_current = np.concatenate([each.is_current for each in points])
        self._chosen = np.zeros(model.pumped.size, np.int64)
        self._chosen[self._cell[is_current]] = self._piece[is_current]
        self._solves_left = max(_WORK // (sum(model.programme.size) + _OVERHEAD), 2)
        current = self._solve(self._chosen, self._chosen)
        self._bound, self._keeps_rules = current.bound, self._is_lawful(current)
        self._found: Solution | None = None

    def follow_relaxation(self) -> Proposal | None:
        """Search the cells in which the best mix of all pieces leaves the current one.

        If that mix keeps rules that the replay breaks, first search all cells for a commitment that keeps them too.
        """
        every_cell = np.ones(len(self._chosen), bool)
        root = self._release(every_cell)
        if self._is_lawful(root) and not self._keeps_rules:
            self._search(every_cell, self._solves_left // 2, lawful_only=True)
        if root.solution is not None and self._promises(root):
            kept = self._shares(root.solution)[np.arange(len(self._chosen)), self._chosen]
            self._search(kept < 1 - _WHOLE, self._solves_left)
        return self._proposal()

    def sweep(self, shifted: bool) -> Proposal | None:
        """Search a few steps at a time, with the water of all steps free to move."""
        steps, plants = self._model.pumped.shape
        width = max(_WINDOW_CELLS // plants, _LEAST_WINDOW_STEPS)
        window = (np.arange(steps).repeat(plants) + shifted * (width // 2)) // width
        # The work may run out before the last window, so a shifted sweep begins there.
        for done, index in enumerate(np.unique(window)[:: -1 if shifted else 1]):
            even_share = self._solves_left // (window[-1] + 1 - done)
            self._search(window == index, int(np.clip(even_share, *_WINDOW_SOLVES)))
        return self._proposal()

    def _proposal(self) -> Proposal | None:
        return None if self._found is None else self._model.proposal(self._found)

    def _search(self, free: Bools, solves: int, lawful_only: bool = False) -> None:
        """Depth first. Each better commitment becomes the current one."""
        stop_at = max(self._solves_left - solves, 0)
        stack = [self._release(free)] if self._solves_left > 0 else []
        while stack and self._solves_left > stop_at and self._task.seconds_left > 0:
            node = stack.pop()
            if node.solution is None and self._promises(node):
                node = self._solve(node.first, node.last)
            if node.solution is None or not self._promises(node) or (lawful_only and not self._is_lawful(node)):
                continue
            shares = self._shares(node.solution)
            if children := self._branch(node, shares):
                stack += children
            else:
                self._bound, self._found, self._chosen = node.bound, node.solution, shares.argmax(axis=1)
                stop_at = max(stop_at, self._solves_left - _SOLVES_AFTER_FIND)
        self._task.report()

    def _branch(self, node: _Node, shares: Floats) -> list[_Node]:
        """Part the pieces of the earliest mixed cell, since later ones can make up for it. The better child is last."""
        below = shares.cumsum(axis=1)
        doubt = np.minimum(below, 1 - below)
        if not len(mixed := np.flatnonzero(doubt.max(axis=1) > _WHOLE)):
            return []
        cell = mixed[0]
        cuts = np.flatnonzero(doubt[cell] > doubt[cell].max() - _WHOLE / 2)
        cut, first, last = cuts[len(cuts) // 2], node.first.copy(), node.last.copy()
        last[cell], first[cell] = cut, cut + 1
        likely, other = [(node.first, last), (first, node.last)][:: 1 if below[cell, cut] > 0.5 else -1]
        child = self._solve(*likely)
        if child.bound > node.bound - self._least_gain:
            return [_Node(node.bound, None, *other), child]
        return sorted([child, self._solve(*other)], key=lambda each: each.bound)

    def _promises(self, node: _Node) -> bool:
        return node.bound > self._bound + self._least_gain

    def _is_lawful(self, node: _Node) -> bool:
        return node.solution is not None and self._model.keeps_rules(node.solution)

    def _release(self, free: Bools) -> _Node:
        return self._solve(np.where(free, 0, self._chosen), np.where(free, self._pieces, self._chosen))

    def _solve(self, first: Ints, last: Ints) -> _Node:
        is_open = (first[self._cell] <= self._piece) & (self._piece <= last[self._cell])
        changed, self._is_open = is_open != self._is_open, is_open
        self._model.programme.bound_columns(self._columns[changed], 0, np.where(is_open[changed], np.inf, 0))
        self._solves_left -= 1
        solution = self._model.programme.solve(self._task.seconds_left)
        return _Node(-np.inf if solution is None else solution.objective, solution, first, last)

    def _shares(self, solution: Solution) -> Floats:
        """The weight of each piece, as [cell, piece]."""
        slots, count = self._cell * self._pieces + self._piece, len(self._chosen) * self._pieces
        return np.bincount(slots, solution.values[self._columns], count).astype(float).reshape(-1, self._pieces)
