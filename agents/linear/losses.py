"""What the physics takes from a reservoir whatever is asked, and stops taking at its minimum volume.

A linear programme cannot say "only at the minimum". It may leave a loss out at a price that no profit repays, and a
replay then shows in which steps the reservoir really ran dry.
"""

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.model.evaporation import Evaporation
from hydrogym.rules.rule import TOLERANCE
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon
from .builder import earlier
from .programme import Programme

LEAST_COEFFICIENT = 2e-9
"""HiGHS drops smaller ones."""


class EvaporationRows:
    """evaporated[t] + left out[t] = the step's rate × the tangent of the area at volume[t−1].

    Attributes:
        evaporated, left_out: Columns, by step.
    """

    def __init__(
        self, programme: Programme, horizon: RemainingHorizon, index: int, volume: Ints, left_out_price: float
    ) -> None:
        reservoir = horizon.river.reservoirs[index]
        assert reservoir.evaporation is not None
        self._evaporation: Evaporation = reservoir.evaporation
        self._programme = programme
        self._horizon = horizon
        self._index = index
        self._start_volume = earlier(volume)

        name = reservoir.spec.name
        shape = volume.shape
        least_m3s = np.where(self._evaporation.m3s_per_km2[horizon.ahead] < 0, -np.inf, 0.0)
        self.evaporated = programme.columns(f"evaporated.{name}", shape, low=least_m3s)
        self.left_out = programme.columns(f"not_evaporated.{name}", shape, gain=-left_out_price)
        self._rows = programme.rows(f"evaporation.{name}", shape, [(self.evaporated, 1), (self.left_out, 1)], 0, 0)

    def linearise(self, volumes_hm3: Floats, trace: Trace | None) -> None:
        """At these end volumes, by step and reservoir. Where a replay ran dry, only as much evaporates as in it."""
        horizon = self._horizon
        evaporation = self._evaporation
        start_hm3 = np.append(horizon.volume_hm3[self._index], volumes_hm3[:-1, self._index])
        loss_m3s = evaporation.loss_m3s(horizon.ahead, start_hm3)
        slope = evaporation.m3s_per_km2[horizon.ahead] * evaporation.slope_km2_per_hm3(start_hm3) * horizon.hm3_per_m3s
        slope[np.abs(slope) < LEAST_COEFFICIENT] = 0
        slope[0] = 0  # that volume is given
        if trace is not None:
            evaporated_m3s = trace.reservoirs["evaporated_m3s"][:, self._index]
            ran_dry = evaporated_m3s < loss_m3s - TOLERANCE / 100
            loss_m3s[ran_dry] = evaporated_m3s[ran_dry]
            slope[ran_dry] = 0

        offset_m3s = loss_m3s - slope * start_hm3 / horizon.hm3_per_m3s
        self._programme.set_coefficients(self._rows, self._start_volume, -slope)
        self._programme.bound_rows(self._rows, offset_m3s, offset_m3s)


def unservable_m3s(horizon: RemainingHorizon, index: int, trace: Trace) -> Floats:
    """In the steps that a replay ends at the minimum volume: the demand that exceeds what flows in. Elsewhere 0."""
    reservoir = horizon.river.reservoirs[index]
    above_minimum_hm3 = trace.volumes_hm3[:, index] - reservoir.storage.min_hm3[horizon.ahead]
    is_empty = above_minimum_hm3 <= TOLERANCE * horizon.hm3_per_m3s
    arriving_m3s = reservoir.inflow_m3s[horizon.ahead].clip(0) + trace.reservoirs["arrival_m3s"][:, index]
    lacking_m3s = np.where(is_empty, reservoir.demand_m3s[horizon.ahead] - arriving_m3s, 0.0)
    return np.asarray(np.maximum(lacking_m3s, trace.reservoirs["unserved_m3s"][:, index]))
