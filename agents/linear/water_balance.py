"""The water balance as linear rows (Catalão eq. 1, with Mahnitko's travel times).

Volumes are counted in m³/s for one step, so that its matrix holds only ones and shares. For each reservoir and step:

    volume[t] − volume[t−1] + Σ released[t] − Σ share[lag] × released from above[t − lag]
        − lifted by its own pumps[t] + drawn by pumps from above[t] = supply[t]

The supply is the inflow less the withdrawal, with the water that was already in transit at the start.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.rules.quantities import Quantity

from ..common.horizon import RemainingHorizon
from .builder import ColumnTerm, earlier
from .rule_rows import Expression


class Exchange(NamedTuple):
    """One flow's part in what a reservoir gains in each step."""

    waterway: int
    is_pumped: bool
    lag: int
    columns: Ints
    """By the step in which it counts, which is `lag` steps after it flowed."""
    share: float
    """Negative where the water leaves."""


class WaterColumns(NamedTuple):
    """The columns that every linear model of a river has. A column may be `NO_COLUMN` where it could only be 0."""

    horizon: RemainingHorizon
    volume: Ints
    """[step, reservoir], at the step's end."""
    released: Ints
    """[step, waterway]."""
    pumped: Ints
    """[step, plant], as a positive flow."""

    def exchanges(self, reservoir: int) -> list[Exchange]:
        """All the flows that fill or empty a reservoir."""
        found = []
        for index, waterway in enumerate(self.horizon.river.waterways):
            released = self.released[:, index]
            if waterway.source == reservoir:
                found.append(Exchange(index, False, 0, released, -1.0))
                pumped_share = 1.0
            elif waterway.target == reservoir:
                for lag in np.flatnonzero(waterway.shares[: len(released)]).tolist():
                    found.append(Exchange(index, False, lag, earlier(released, lag), waterway.shares[lag]))
                pumped_share = -1.0
            else:
                continue
            if index < self.pumped.shape[1]:
                found.append(Exchange(index, True, 0, self.pumped[:, index], pumped_share))
        return found

    def balance(self, reservoir: int) -> tuple[list[ColumnTerm], Floats]:
        """A reservoir's balance in each step: its terms, and what they must sum to."""
        volume = self.volume[:, reservoir]
        terms: list[ColumnTerm] = [(volume, 1), (earlier(volume), -1)]
        terms += [(exchange.columns, -exchange.share) for exchange in self.exchanges(reservoir)]
        known_m3s = self.horizon.supply_m3s(reservoir)
        known_m3s[0] += self.horizon.volume_hm3[reservoir] / self.horizon.hm3_per_m3s
        return terms, known_m3s

    def end_stock(self, reservoir: int) -> tuple[list[ColumnTerm], float]:
        """What a reservoir holds or still awaits at the end, which is what its water value prices.

        It is the sum of these terms, which make one row, and of the water that was on its way before the start.
        """
        steps = len(self.volume)
        terms: list[ColumnTerm] = [(self.volume[-1:, reservoir], 1)]
        for index, waterway in enumerate(self.horizon.river.waterways):
            if waterway.target == reservoir:
                # Of a release n steps before the end, the shares with a lag above n are still in transit.
                shares_from_lag_on = np.flip(np.flip(waterway.shares).cumsum())
                late_shares = shares_from_lag_on[1 : steps + 1]
                latest_first = np.flip(self.released[:, index])
                terms.append((latest_first[None, : len(late_shares)], late_shares))
        return terms, float(self.horizon.transit_m3s(reservoir)[steps:].sum())

    def expression(self, quantity: Quantity, index: int) -> Expression | None:
        """Those of the rules' quantities that are plain sums of these columns, and None for the rest."""
        if quantity is Quantity.VOLUME:
            return Expression([(self.volume[:, index], 1)], scale=1 / self.horizon.hm3_per_m3s)
        if quantity is Quantity.RELEASE:
            return Expression([(self.released[:, each], 1) for each in self.horizon.river.waterways_from(index)])
        if quantity is Quantity.FLOW:
            terms: list[ColumnTerm] = [(self.released[:, index], 1)]
            if index < self.pumped.shape[1]:
                terms.append((self.pumped[:, index], -1))
            return Expression(terms)
        return None
