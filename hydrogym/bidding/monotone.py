"""The bid curve that never falls and lies nearest to the plans: isotonic regression in absolute distance.

    minimise Σ |bid[s] − planned[s]|    subject to    bid[s] ≤ bid[r] wherever price[s] ≤ price[r]

Least squares would give averages, which can fall between zero and a unit's least load. Here some optimum uses only
powers that the plans run, so dynamic programming over the rising prices finds it.
"""

import numpy as np

from hydrogym.arrays import Floats


def never_falling(prices: Floats, planned_mw: Floats, kept: int | None = None) -> Floats:
    """A bid for each plan. Plan `kept` is not moved."""
    _, price_ranks = np.unique(prices, return_inverse=True)
    choices_mw = np.unique(planned_mw)
    distances_mw = np.abs(planned_mw[:, None] - choices_mw)
    if kept is not None:
        distances_mw[kept, distances_mw[kept] > 0] = np.inf

    # costs[rank, choice] becomes the least distance up to that price, given that choice at it.
    costs = np.zeros((price_ranks.max() + 1, len(choices_mw)))
    np.add.at(costs, price_ranks, distances_mw)
    for rank in range(1, len(costs)):
        costs[rank] += np.minimum.accumulate(costs[rank - 1])

    # Back from the highest price, each choice is the cheapest that is no more than the one above.
    chosen = np.zeros(len(costs), int)
    highest_allowed = len(choices_mw) - 1
    for rank in reversed(range(len(costs))):
        chosen[rank] = costs[rank, : highest_allowed + 1].argmin()
        highest_allowed = chosen[rank]
    return choices_mw[chosen[price_ranks]]
