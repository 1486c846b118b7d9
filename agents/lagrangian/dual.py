"""The dual problem about a plan: find the multipliers at which the variables' own best answers fit together."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints

from . import compiled
from .point import Point, Tangents

# These are in the river's own scales of flow and money.
_SOFTNESS, _CAP, _TOLERANCE = 1e-8, 3e3, 1e-9
_STORAGE_WEIGHT = 0.1
"""A change of one flow moves many volumes, so each is held less tightly."""
_WORK_A_CALL = 2e7
"""Multiplications, few enough that the time limit and Ctrl-C are seen soon."""


class Answer(NamedTuple):
    value: float
    """Of the dual function, from an arbitrary zero."""
    multipliers: Floats
    amounts: Floats
    knots: Ints
    """For each variable, the knot at or before its amount."""
    prices: Floats
    """What the multipliers charge for one more of each variable."""
    solved: bool


class Dual:
    """One step of the proximal method of multipliers, from a plan and an `estimate` of its multipliers.

    Heads enter by their slopes, so each variable answers to its price alone, along a concave curve. Curve n is
    variable n's straight line. Those of `blocks`, each [curve, knot, 3], follow and are numbered from `blocks_at`.
    """

    def __init__(
        self,
        point: Point,
        tangents: Tangents,
        blocks: list[Floats],
        estimate: Floats,
        weight: float | Floats,
        check_time: Callable[[], None],
    ) -> None:
        constraints, (matrix, self._chain), self._check_time = point.constraints, tangents, check_time
        size, flow_m3s, worth = constraints.size, constraints.flow_scale_m3s, constraints.worth
        blocks = [_lines(point), *blocks]
        counts = [len(block) for block in blocks]
        self.blocks_at = np.cumsum(counts)
        self.proximal_weights = np.full(size, weight * worth / flow_m3s)
        self.proximal_weights[constraints.volume.min() :] *= _STORAGE_WEIGHT
        rows, starts = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
        widths = np.ones(len(estimate), np.int64)
        np.maximum.at(widths, rows, rows - rows[starts[:-1].repeat(np.diff(starts))] + 1)
        self.system = compiled.System(
            knots=np.concatenate([block.reshape(-1, 3) for block in blocks]),
            knots_at=np.append(0, np.repeat([block.shape[1] for block in blocks], counts).cumsum()),
            centre=point.variables,
            weight=self.proximal_weights + point.curvatures(),
            entries_at=starts,
            entry_row=rows,
            entry=matrix.data,
            excess=point.excess,
            estimate=estimate,
            softness=constraints.softness * _SOFTNESS * flow_m3s / worth,
            cap=_CAP * worth / constraints.softness**0.25,
            diagonal_at=np.append(0, widths.cumsum()) - 1,
        )
        self._work = compiled.Work._make(map(np.zeros, [size] * 3 + [len(estimate)] * 2 + [widths.sum()]))
        steps_a_call = int(np.clip(_WORK_A_CALL / (widths**2 + 200).sum(), 1, 25))
        # A price's last digit moves a lightly held variable, which limits how well the constraints can be met.
        self._limits = _TOLERANCE * flow_m3s, 2e-15 / self.proximal_weights.min(), steps_a_call

    def solve(self, curves: Ints, start: Floats, rival: float = -math.inf, most_steps: int = 500) -> Answer:
        """Give each variable a curve. Start from some multipliers, and give up once `rival` cannot be beaten."""
        multipliers, amounts, knots = start.copy(), np.empty(len(curves)), np.empty(len(curves), np.int64)
        for _ in range(0, most_steps, self._limits[-1]):
            self._check_time()
            ending, value = compiled.balance(
                self.system, self._work, curves, multipliers, amounts, knots, rival, *self._limits
            )
            if ending != compiled.UNFINISHED:
                break
        return Answer(value, multipliers, amounts, knots, self._work.price.copy(), ending == compiled.SOLVED)

    def variables(self, answer: Answer) -> Floats:
        """The answer's amounts, with flows that follow the limits which its volumes move."""
        if self._chain is None:
            return answer.amounts
        centre = self.system.centre
        return np.asarray(centre + (self._chain @ (answer.amounts - centre))[: len(centre)])

    def conflicts(self, answer: Answer) -> bool:
        """Whether some constraints cannot all be met, which drives their multipliers to the cap."""
        return bool((np.abs(answer.multipliers) > self.system.cap / 2).any())

    def next_estimate(self, answer: Answer) -> Floats:
        return self.system.estimate if self.conflicts(answer) else answer.multipliers


def _lines(point: Point) -> Floats:
    """Each variable between its bounds, earning only by the heads that it raises."""
    lines, gains = np.empty((len(point.variables), 2, 3)), point.head_gains[:, None]
    lines[:, 0, compiled.AMOUNT], lines[:, 1, compiled.AMOUNT] = point.low, point.high
    lines[..., compiled.MARGINAL] = gains
    lines[..., compiled.VALUE] = gains * (lines[..., compiled.AMOUNT] - point.variables[:, None])
    return lines
