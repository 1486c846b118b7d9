"""What a reservoir's plants and gates are expected to be able to pass."""

import copy

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.rules import measures
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon


class Outlet:
    """A plant or gate, at the start's levels or at those of a replay. Arrays have a row for each step left.

    Attributes:
        ranges_m3s: Its flows as [sample, range, (low, high)], and `sample` says which of them each row has.
        least_m3s, most_m3s: What the rules allow.
        capacity_m3s: The most that it can and may pass.
    """

    def __init__(self, horizon: RemainingHorizon, waterway: int, replay: Trace | None = None) -> None:
        self.horizon = horizon
        self.waterway = waterway
        self.is_plant = waterway < len(horizon.river.plants)
        self.least_m3s, self.most_m3s = horizon.limits(measures.FLOW, waterway)
        self.ramp_low_m3s, self.ramp_high_m3s = horizon.limits(measures.FLOW_CHANGE, waterway)
        self.needs_head = bool(horizon.simulator.model.waterways[waterway]["limits_need_head"])
        if self.is_plant:
            self._sample_plant(replay)
        else:
            self._sample_gate(replay)
        self.capacity_m3s: Floats = np.minimum(self.ranges_m3s.max(axis=(1, 2))[self.sample], self.most_m3s)

    def full_load(self) -> tuple[Floats, Floats]:
        """A plant's greatest flows and their MW per m³/s, as [row, (generating, pumping)]."""
        flows_m3s, mw_per_m3s = self._sampled.full_load(self.waterway, self._levels_m)
        return flows_m3s[self.sample], mw_per_m3s[self.sample]

    def _sample_plant(self, replay: Trace | None) -> None:
        """Sample only the rows in which something has changed."""
        horizon = self.horizon
        model = horizon.simulator.model
        plant = model.waterways[self.waterway]
        columns = [*range(plant["series_at"], plant["series_at"] + layout.PLANT_COLUMNS)]
        columns += model.units["series_at"][plant["units_at"] : plant["units_end"]].tolist()
        conditions = model.series[horizon.steps[0] : -1, columns]
        is_new = np.append(True, (conditions[1:] != conditions[:-1]).any(axis=1))
        levels_m = None
        if replay is not None and self.needs_head:
            levels_m = replay.head_levels_m
            is_new[:] = True

        self.sample = is_new.cumsum() - 1
        self._sampled = copy.copy(horizon)
        self._sampled.steps = horizon.steps[is_new]
        self._sampled.ahead = self._sampled.steps  # type: ignore[assignment]
        self._levels_m = self._sampled.working_levels_m(self.waterway, levels_m)
        self.ranges_m3s = self._sampled.ranges_m3s(self.waterway, self._levels_m)

    def _sample_gate(self, replay: Trace | None) -> None:
        horizon = self.horizon
        source = horizon.river.waterways[self.waterway].source
        volumes_hm3 = np.full(len(horizon.steps), horizon.volume_hm3[source])
        if replay is not None:
            volumes_hm3[1:] = replay.reservoirs["volume_hm3"][:-1, source]
        limits_m3s = np.broadcast_to(horizon.river.gate_limit_m3s(self.waterway, volumes_hm3), volumes_hm3.shape)
        distinct_m3s, self.sample = np.unique(limits_m3s, return_inverse=True)
        self.ranges_m3s = np.stack([np.zeros(len(distinct_m3s)), distinct_m3s], axis=1)[:, None]
        self.most_m3s = np.minimum(self.most_m3s, self._forebay_capacity_m3s())

    def _forebay_capacity_m3s(self) -> float:
        """What the plants and gates below a gate can pass, if it leads to a junction. Otherwise it is infinite."""
        river = self.horizon.river
        target = river.waterways[self.waterway].target
        outlets_below = river.plants_and_gates_of(target)
        if not outlets_below or river.reservoirs[target].storage.active_hm3 > 0:
            return np.inf
        return sum(float(Outlet(self.horizon, waterway).capacity_m3s.max()) for waterway in outlets_below)
