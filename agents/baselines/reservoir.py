"""One reservoir as the guard plans it: its rules, its plants and gates, and what a rule of thumb wants of them."""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.kernel.layout import Records
from hydrogym.model.river import OUT
from hydrogym.rules import measures
from hydrogym.simulation.simulator import Simulator

from ..common.horizon import RemainingHorizon
from . import records
from .advice import Advice
from .outlets import Outlet
from .ranges import MOST_RANGES, RANGES, merge_samples
from .records import GuardedReservoir
from .steering import steer

_HEAD_MARGIN = 0.003
"""The share by which a plant keeps clear of limits that depend on the head, once a replay has corrected its flow."""


class Preference(NamedTuple):
    """What a rule of thumb wants, by row: one of these two."""

    flows_m3s: Floats | None = None
    """For each plant and gate; negative to pump."""
    path_hm3: Floats | None = None
    """The volume at the step's end."""


def load_baseline_kernels(simulator: Simulator) -> None:
    """Load or compile the baselines' code, so that no time limit has to pay for it."""
    example = _allocate(1, 1, np.zeros(1, RANGES), np.zeros((2, 1)))
    simulator.compile(
        (merge_samples, (np.zeros((1, 1, 2)), example.samples)),
        (steer, (simulator.model, simulator.new_outcome(), example)),
    )


class Reservoir:
    """Arrays have a row for each step left.

    Args:
        gains_m3s: By reservoir and row: what each gains before it releases anything, as far as that is decided.
    """

    def __init__(self, horizon: RemainingHorizon, index: int, gains_m3s: Floats, advice: Advice) -> None:
        river = horizon.river
        self.horizon = horizon
        self.index = index
        self.gain_m3s = gains_m3s[index]
        self.outlets = [Outlet(horizon, waterway, advice) for waterway in river.plants_and_gates_of(index)]
        self._gains_m3s = gains_m3s
        self._advice = advice
        self._storage = river.reservoirs[index].storage

        spillway = river.spillway_of(index)
        least_spill_m3s, self._most_spill_m3s = advice.narrowed(spillway, *horizon.limits(measures.FLOW, spillway))
        self._least_spill_m3s = least_spill_m3s.clip(0)
        least_m3s, most_m3s = horizon.limits(measures.RELEASE, index)
        self.most_release_m3s: Floats = np.clip(advice.most_release_m3s.get(index, np.inf), least_m3s.clip(0), most_m3s)
        least_flows_m3s = sum((outlet.least_m3s.clip(0) for outlet in self.outlets), self._least_spill_m3s)
        advised_m3s = np.maximum(least_flows_m3s, advice.least_release_m3s.get(index, 0.0))
        self.least_release_m3s: Floats = np.maximum(least_m3s, np.minimum(advised_m3s, self.most_release_m3s))

        self.targets_hm3 = horizon.targets_hm3(index)
        low_hm3, high_hm3 = horizon.limits(measures.VOLUME, index)
        self.low_hm3: Floats = np.maximum(low_hm3, self._storage.min_hm3[horizon.ahead])
        self.high_hm3: Floats = np.minimum(high_hm3, self._storage.max_hm3[horizon.ahead])
        for row, target_hm3 in self.targets_hm3.items():
            self.low_hm3[row] = self.high_hm3[row] = target_hm3
        self.corridor_hm3 = (self.low_hm3, self.high_hm3)
        """The least and the greatest volume from which its rules could be met, once it is planned."""

    @property
    def has_pumps(self) -> bool:
        return any(outlet.ranges_m3s.min() < 0 for outlet in self.outlets)

    @property
    def most_outflow_m3s(self) -> Floats:
        passed_m3s = sum((outlet.sure_capacity_m3s() for outlet in self.outlets), self._most_spill_m3s)
        return np.minimum(passed_m3s, self.most_release_m3s)

    def plan(self, preference: Preference) -> Floats:
        """The flows of its plants and gates and then its spill, as near to the preference as the rules allow."""
        guarded = self._pack(preference)
        simulator = self.horizon.simulator
        steer(simulator.model, simulator.new_outcome(), guarded)
        stocks = guarded.stocks
        highest = stocks["high"][np.arange(len(stocks)), stocks["count"] - 1]
        self.corridor_hm3 = (stocks["low"][:, 0] * self.horizon.hm3_per_m3s, highest * self.horizon.hm3_per_m3s)
        return np.column_stack([guarded.outlet_rows["flow_m3s"], guarded.rows["spill_m3s"]])

    def _pack(self, preference: Preference) -> GuardedReservoir:
        horizon = self.horizon
        volumes_hm3, levels_m = self._storage.level_table()
        # A fitted curve may dip, and could then not be inverted.
        level_table = np.array([volumes_hm3 / horizon.hm3_per_m3s, np.maximum.accumulate(levels_m)])
        samples = np.empty(sum(len(outlet.ranges_m3s) for outlet in self.outlets), RANGES)
        guarded = _allocate(len(horizon.steps), len(self.outlets), samples, level_table)

        self._pack_rules(guarded)
        path_hm3 = self._advice.paths_hm3.get(self.index, preference.path_hm3)
        if path_hm3 is not None:
            guarded.header["follows_path"] = True
            guarded.rows["path_stock"] = path_hm3 / horizon.hm3_per_m3s
        if preference.flows_m3s is not None:
            guarded.outlet_rows["preferred_m3s"] = preference.flows_m3s

        first_sample = 0
        for position, outlet in enumerate(self.outlets):
            merge_samples(outlet.ranges_m3s, samples[first_sample:])
            guarded.outlet_rows["sample"][:, position] = first_sample + outlet.sample
            first_sample += len(outlet.ranges_m3s)
            self._pack_outlet(guarded, position)
        return guarded

    def _pack_rules(self, guarded: GuardedReservoir) -> None:
        horizon = self.horizon
        river = horizon.river
        header = guarded.header
        header["index"] = self.index
        header["first_step"] = horizon.steps[0]
        header["needs_head"] = any(outlet.needs_head for outlet in self.outlets)
        header["start_stock"] = horizon.volume_hm3[self.index] / horizon.hm3_per_m3s
        header["day_mark_m"] = horizon.day_mark_m[self.index]

        rows = guarded.rows
        rows["gain_m3s"] = self.gain_m3s
        rows["min_stock"] = self._storage.min_hm3[horizon.ahead] / horizon.hm3_per_m3s
        rows["max_stock"] = self._storage.max_hm3[horizon.ahead] / horizon.hm3_per_m3s
        rows["low_stock"] = self.low_hm3 / horizon.hm3_per_m3s
        rows["high_stock"] = self.high_hm3 / horizon.hm3_per_m3s
        rows["least_release_m3s"] = self.least_release_m3s
        rows["most_release_m3s"] = self.most_release_m3s
        rows["least_spill_m3s"] = self._least_spill_m3s
        rows["most_spill_m3s"] = self._most_spill_m3s
        if river.view(measures.LEVEL_CHANGE, self.index).has_limit:
            header["has_level_limit"] = True
            rows["level_low_m"], rows["level_high_m"] = horizon.limits(measures.LEVEL_CHANGE, self.index)
        if river.view(measures.DAILY_LEVEL_CHANGE, self.index).has_limit:
            header["has_daily_limit"] = True
            rows["ends_day"] = river.timeline.ends_day[horizon.ahead]
            rows["daily_low_m"], rows["daily_high_m"] = horizon.limits(measures.DAILY_LEVEL_CHANGE, self.index)

    def _most_water_m3s(self, guarded: GuardedReservoir) -> Floats:
        """By row: the most that a step could release, if it began full."""
        rows = guarded.rows
        before = np.append(guarded.header["start_stock"], rows["max_stock"][:-1])
        return np.asarray((before + self.gain_m3s - rows["min_stock"]).clip(0, self.most_release_m3s))

    def _pack_outlet(self, guarded: GuardedReservoir, position: int) -> None:
        horizon = self.horizon
        outlet = self.outlets[position]
        waterway = horizon.river.waterways[outlet.waterway]
        own = guarded.outlets[position]
        rows = guarded.outlet_rows[:, position]
        before_m3s = horizon.flow_before_m3s[outlet.waterway]
        has_ramp = np.isfinite(outlet.ramp_low_m3s).any() or np.isfinite(outlet.ramp_high_m3s).any()
        own["waterway"] = outlet.waterway
        own["has_ramp"] = has_ramp
        own["margin"] = _HEAD_MARGIN if outlet.waterway in self._advice.corrected else 0.0
        own["flow_before_m3s"] = before_m3s

        may_pump: Bools = (rows["preferred_m3s"] < 0) | (self.index in self._advice.may_pump)
        if before_m3s < 0:  # the ramp may keep the pumps running for a while
            may_pump |= before_m3s + outlet.ramp_high_m3s.cumsum() < 0
        rows["least_m3s"] = np.where(may_pump, outlet.least_m3s, outlet.least_m3s.clip(0))
        rows["most_m3s"] = np.minimum(outlet.most_m3s, self._most_water_m3s(guarded))
        rows["capacity_m3s"] = outlet.capacity_m3s
        rows["ramp_low_m3s"] = outlet.ramp_low_m3s
        rows["ramp_high_m3s"] = outlet.ramp_high_m3s

        below = waterway.target
        if below == OUT:
            return
        if outlet.needs_head:
            replay = self._advice.replay
            rows["lower_level_m"] = (
                horizon.level_m[below] if replay is None else replay.reservoirs["head_level_m"][:, below]
            )
        if may_pump.any():
            storage = horizon.river.reservoirs[below].storage
            own["draws_from_reservoir"] = True
            own["lag"] = len(waterway.shares) - 1
            own["below_stock"] = horizon.volume_hm3[below] / horizon.hm3_per_m3s
            rows["below_gain_m3s"] = self._gains_m3s[below]
            rows["below_min_stock"] = storage.min_hm3[horizon.ahead] / horizon.hm3_per_m3s
            rows["below_max_stock"] = storage.max_hm3[horizon.ahead] / horizon.hm3_per_m3s


def _allocate(rows: int, outlets: int, samples: Records, level_table: Floats) -> GuardedReservoir:
    return GuardedReservoir(
        header=np.zeros(1, records.RESERVOIR),
        rows=np.zeros(rows, records.ROW),
        outlets=np.zeros(outlets, records.OUTLET),
        outlet_rows=np.zeros((rows, outlets), records.OUTLET_ROW),
        samples=samples,
        level_table=level_table,
        flows=np.empty((rows, outlets), RANGES),
        stocks=np.empty(rows, RANGES),
        ramp_edges=np.empty((rows, outlets, records.EDGES, MOST_RANGES)),
        options=np.empty(outlets, RANGES),
        scratch=np.zeros(1, records.SCRATCH),
    )
