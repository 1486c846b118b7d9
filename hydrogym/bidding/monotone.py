"""The curve that never falls and lies nearest to the plans."""

import numpy as np

from hydrogym.arrays import Floats


def never_falling(prices: Floats, planned_mw: Floats, kept: int | None = None) -> Floats:
    """A bid for each plan: equal at equal prices, never less at a higher one, and moved by the least MW in all.

    This is isotonic regression in absolute distance. Unlike least squares it needs no averages, which could fall
    between zero and a unit's least load: every bid is a power that some plan runs. Plan `kept` is not moved.
    """
    _, rungs = np.unique(prices, return_inverse=True)
    choices_mw = np.unique(planned_mw)
    distances_mw = np.abs(planned_mw[:, None] - choices_mw)
    if kept is not None:
        distances_mw[kept, distances_mw[kept] > 0] = np.inf
    # costs[rung, choice] becomes the least distance up to that price, given that choice at it.
    costs = np.zeros((rungs.max() + 1, len(choices_mw)))
    np.add.at(costs, rungs, distances_mw)
    for rung in range(1, len(costs)):
        costs[rung] += np.minimum.accumulate(costs[rung - 1])
    chosen = [int(costs[-1].argmin())]
    for row in costs[-2::-1]:
        chosen.append(int(row[: chosen[-1] + 1].argmin()))
    return choices_mw[chosen[::-1]][rungs]
