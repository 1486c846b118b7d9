"""One stage of a proof, and the cut-off with which it narrows the ranges of the next.

At the duals that prove a bound B, each m³/s of spill loses a known amount. So a schedule that earns at least z spills
at most (B − z) / that loss, and cannot drain a reservoir or flood the one below. The next relaxation covers only such
schedules. All the others earn less than z, so the greater of z and its bound is true.
"""

import math

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.features import Feature
from hydrogym.model.features import features_of

from .column_generation import ColumnGeneration
from .relaxation import Relaxation
from .tightening import BoundTightening

_FAR_FROM_NETWORK = {
    Feature.RUN_TIMES,
    Feature.STOP_COSTS,
    Feature.PRICE_SLOPE,
    Feature.RESERVE_OBLIGATIONS,
    Feature.RESERVE_SALES,
}


class Stage:
    """A relaxation and its search. It covers the schedules that earn at least `cutoff`."""

    def __init__(
        self,
        ranges: BoundTightening,
        *,
        follows_heads: bool = True,
        tight_follows: bool = False,
        cutoff: float = -math.inf,
        most_spilled: Floats | None = None,
    ) -> None:
        relaxation = Relaxation(ranges, follows_heads)
        self.ranges = ranges
        self.follows_heads = follows_heads
        self.tight_follows = tight_follows
        self.cutoff = cutoff
        self.search = ColumnGeneration(relaxation.programme, ranges.timer, prefers_simplex=_is_nearly_network(ranges))
        self._spill = relaxation.water.released[:, ranges.river.first_spillway :]
        self.most_spilled = np.full(self._spill.shape, np.inf) if most_spilled is None else most_spilled

    def most_spilled_to_earn(self, objective: float) -> Floats:
        """The most that each reservoir can have spilled by each step's end, as [step, reservoir]."""
        losses = self.search.losses()
        if losses is None:
            return self.most_spilled
        least_loss_so_far = np.minimum.accumulate(losses[self._spill], axis=0)
        gap = max(self.search.bound - objective, 0.0)
        return np.asarray(np.divide(gap, least_loss_so_far, out=self.most_spilled.copy(), where=least_loss_so_far > 0))


def _is_nearly_network(ranges: BoundTightening) -> bool:
    """Without heads, start costs and those features, the simplex method is quick at any size."""
    if _FAR_FROM_NETWORK.intersection(features_of(ranges.river)):
        return False
    return not any(units.needs_head or units.start_cost for plant in ranges.unit_types for units in plant)
