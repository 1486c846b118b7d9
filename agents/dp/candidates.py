"""The moves that each reservoir may make in each step, around a plan."""

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats
from hydrogym.kernel.layout import Records
from hydrogym.rules import measures
from hydrogym.rules.rule import TOLERANCE
from hydrogym.simulation.modes import OFF, ModeSampler
from hydrogym.simulation.schedule import FREE
from hydrogym.simulation.simulator import UNRESTRICTED_STEP, Trace

from ..common.horizon import RemainingHorizon, per_flow
from .bounds import bounds_by_row
from .steering import MOVE, NONE
from .work import dispatch_work

_PLANT_CHOOSES = OFF
"""As a move's mode, it fixes no counts. Off needs none, so its number is free for this."""
_MOST_COMBINATIONS_TRIED = 8
"""A plant with more is left to choose its own."""
_EFFICIENCY_POINTS = 33
_SLOW_PLANT_WORK = 1e4
"""In readings of a power curve. A plant that takes more to load in all its modes is not sampled for efficiency."""
_ROUNDING = 1e-9
"""In m³/s or hm³."""


class MoveBasis:
    """What the candidate moves around any plan for a task share."""

    def __init__(self, horizon: RemainingHorizon) -> None:
        self.horizon = horizon
        river = horizon.river
        self._sampler = ModeSampler(horizon.simulator, horizon.check_time)
        self.work_by_mode = dispatch_work(horizon.simulator.model, self._sampler)
        self.running_by_mode = np.abs(self._sampler.counts())
        self.running_by_mode[_PLANT_CHOOSES] = FREE

        plants = range(len(river.plants))
        self.efficient_flows_m3s = {plant: self._efficient_flows_m3s(plant) for plant in plants}
        self.modes_tried = {
            plant: self._sampler.modes_of(plant).tolist() for plant in plants if self._needs_modes(plant)
        }
        """For the plants whose moves fix their counts of units."""

        reservoirs = range(len(river.reservoirs))
        self.targets_hm3 = [horizon.targets_hm3(reservoir) for reservoir in reservoirs]
        self.least_release_m3s = [bounds_by_row(horizon, measures.RELEASE, index)[0].clip(0) for index in reservoirs]

    def _needs_modes(self, plant: int) -> bool:
        """Only a start cost is a reason to take the choice of units from a plant."""
        combinations = len(self._sampler.modes_of(plant)) - 1
        units = self.horizon.simulator.model.units[self._sampler.unit_types_of(plant)]
        return combinations <= _MOST_COMBINATIONS_TRIED and bool(units["start_cost"].any() or units["stop_cost"].any())

    def _efficient_flows_m3s(self, plant: int) -> Floats:
        """In each range, the flow with the most power for its water. A unit barely worth starting runs there."""
        if self.work_by_mode[self._sampler.modes_of(plant)].sum() > _SLOW_PLANT_WORK:
            return np.empty(0)
        simulator = self.horizon.simulator
        waterway = simulator.river.waterways[plant]
        levels_m = self.horizon.working_levels_m(plant)[0]
        conditions = (plant, UNRESTRICTED_STEP, levels_m[waterway.source], levels_m[waterway.target])
        ranges_m3s = simulator.flow_ranges(*conditions)[0]
        generates = ranges_m3s[:, 1] > 0
        ranges_m3s = ranges_m3s[generates][:_MOST_COMBINATIONS_TRIED]

        flows_m3s = np.linspace(ranges_m3s[:, 0], ranges_m3s[:, 1], _EFFICIENCY_POINTS, axis=1)
        powers_mw = simulator.power_mw(*conditions, flows_m3s).reshape(flows_m3s.shape)
        mw_per_m3s = per_flow(powers_mw, flows_m3s)
        # Among equals take the full load, which is tried anyway.
        mw_per_m3s *= np.linspace(1, 1 + 1e-9, _EFFICIENCY_POINTS)
        return np.asarray(flows_m3s[np.arange(len(flows_m3s)), mw_per_m3s.argmax(axis=1)])


class CandidateMoves:
    """The moves around one plan, as `MOVE` records of [row, move]. One whose flow is NaN is not open in that row."""

    def __init__(self, basis: MoveBasis, trace: Trace) -> None:
        self._basis = basis
        self._horizon = basis.horizon
        self._river = river = basis.horizon.river
        self.flows_m3s = trace.flows_m3s
        self.volumes_hm3 = trace.volumes_hm3
        self._aims_hm3 = self._volumes_that_meet_targets_hm3()

        levels_m = trace.head_levels_m
        self._ranges_m3s = [self._horizon.ranges_m3s(plant, levels_m) for plant in range(len(river.plants))]
        self._ranges_m3s += [self._gate_ranges_m3s(gate) for gate in range(len(river.plants), river.first_spillway)]

        self.least_m3s = np.zeros(self.flows_m3s.shape)
        self.most_m3s = np.full(self.flows_m3s.shape, np.inf)
        """[row, waterway]: how far steering may take a flow. It pumps only where the plan does."""
        for outlet, ranges_m3s in enumerate(self._ranges_m3s):
            planned_m3s = self.flows_m3s[:, outlet]
            self.least_m3s[:, outlet] = np.where(planned_m3s < 0, ranges_m3s.min(axis=(1, 2)), 0)
            self.most_m3s[:, outlet] = np.maximum(ranges_m3s.max(axis=(1, 2)), planned_m3s)

    def flow_scale_m3s(self, reservoir: int) -> float:
        """The most that one of a reservoir's outlets can pass, or with no such limit, the most that the river sees."""
        capacity_m3s = self.most_m3s[:, self._river.plants_and_gates_of(reservoir)].max(initial=0)
        if 0 < capacity_m3s < np.inf:
            return float(capacity_m3s)
        active_m3s = self._river.reservoirs[reservoir].storage.active_hm3 / self._horizon.hm3_per_m3s
        emptying_m3s = active_m3s / len(self.flows_m3s)
        return float(max(self.flows_m3s.max(), emptying_m3s, TOLERANCE))

    def same_flows(self, reservoir: int) -> Records:
        """Keep the plan's flows, whatever that does to the volume."""
        return self._moves(self._river.spillway_of(reservoir), 0.0, spill_m3s=self._chosen_spill_m3s(reservoir))

    def same_volumes(self, reservoir: int, waterway: int, spills_rest: bool = True) -> Records:
        """Keep the plan's volumes, or those that a rule imposes, by the flow through one waterway."""
        spillway = self._river.spillway_of(reservoir)
        moves = self._moves(
            spillway,
            0.0,
            spill_m3s=self.flows_m3s[:, spillway],
            aim_waterway=waterway,
            aim_hm3=self._aims_hm3[:, reservoir],
        )
        moves["spills_rest"] = spills_rest
        return moves

    def steering(self, reservoir: int) -> Records:
        """Keep the plan's flows, or return to its volumes through any one waterway."""
        returns = [self.same_volumes(reservoir, waterway) for waterway in self._river.waterways_from(reservoir)]
        return np.hstack([self.same_flows(reservoir), *returns])

    def changes(self, reservoir: int, flow_step_m3s: float, flows_a_side: int) -> Records:
        """Steer, or change one waterway: by whole flow steps, to the end of a range, or to what meets a volume."""
        chosen_spill_m3s = self._chosen_spill_m3s(reservoir)[:, None]
        multiples = np.arange(-flows_a_side, flows_a_side + 1)
        offsets_m3s = flow_step_m3s * multiples[multiples != 0]
        spill_offsets_m3s = flow_step_m3s * np.array([-flows_a_side, -1, 1, flows_a_side])

        moves = [self.steering(reservoir), self._spill_changes(reservoir, chosen_spill_m3s, spill_offsets_m3s)]
        for outlet in self._river.plants_and_gates_of(reservoir):
            moves += self._without_spill(reservoir, outlet)
            moves += self._handovers(reservoir, outlet, flow_step_m3s)
            moves += self._flow_changes(outlet, chosen_spill_m3s, offsets_m3s)
        return np.hstack(moves)

    def _spill_changes(self, reservoir: int, chosen_spill_m3s: Floats, offsets_m3s: Floats) -> Records:
        spills_m3s = chosen_spill_m3s + offsets_m3s
        is_open = (spills_m3s > 0) | (chosen_spill_m3s > 0)
        spillway = self._river.spillway_of(reservoir)
        return self._moves(spillway, np.where(is_open, 0, np.nan), spill_m3s=spills_m3s.clip(0))

    def _without_spill(self, reservoir: int, outlet: int) -> list[Records]:
        """Let one outlet pass what keeps the plan's volume, or only what a full reservoir cannot hold."""
        planned_m3s = self.flows_m3s[:, outlet]
        full_hm3 = self._river.reservoirs[reservoir].storage.max_hm3[self._horizon.ahead]
        return [
            self._moves(outlet, planned_m3s, mode=_PLANT_CHOOSES, aim_waterway=outlet, aim_hm3=aim_hm3)
            for aim_hm3 in (self._aims_hm3[:, reservoir], full_hm3)
        ]

    def _handovers(self, reservoir: int, outlet: int, flow_step_m3s: float) -> list[Records]:
        """Hand all of an outlet's flow, or one flow step of it, to another waterway."""
        planned_m3s = self.flows_m3s[:, outlet]
        one_less_m3s = np.where(planned_m3s > flow_step_m3s, planned_m3s - flow_step_m3s, np.nan)
        flows_m3s = np.column_stack([np.zeros(len(planned_m3s)), one_less_m3s])
        aim_hm3 = self._aims_hm3[:, reservoir]
        return [
            self._moves(outlet, flows_m3s, mode=_PLANT_CHOOSES, aim_waterway=other, aim_hm3=aim_hm3)
            for other in self._river.waterways_from(reservoir)
            if other != outlet
        ]

    def _flow_changes(self, outlet: int, spill_m3s: Floats, offsets_m3s: Floats) -> list[Records]:
        """Flows near the plan's, the efficient ones and the ends of the ranges: in each mode, where modes matter."""
        planned_m3s = self.flows_m3s[:, outlet, None]
        efficient_m3s = self._basis.efficient_flows_m3s.get(outlet, np.empty(0))
        tried_m3s = np.hstack([planned_m3s + offsets_m3s, np.tile(efficient_m3s, (len(planned_m3s), 1))])
        ranges_m3s = self._ranges_m3s[outlet]
        if outlet not in self._basis.modes_tried:
            return [self._moves(outlet, _open_flows(tried_m3s, ranges_m3s), spill_m3s=spill_m3s, mode=_PLANT_CHOOSES)]

        # The plan's own flow is a change too, when other units pass it.
        with_planned_m3s = np.hstack([tried_m3s, planned_m3s])
        moves = []
        for position, mode in enumerate(self._basis.modes_tried[outlet]):
            flows_m3s = _open_flows(tried_m3s if mode == OFF else with_planned_m3s, ranges_m3s[:, [position]])
            moves.append(self._moves(outlet, flows_m3s, spill_m3s=spill_m3s, mode=mode))
        return moves

    def _volumes_that_meet_targets_hm3(self) -> Floats:
        """The plan's volumes, shifted by each miss of an imposed volume in all the steps that lead up to it.

        Any of those steps may then make up for the miss, and the steps after it keep their flows.
        """
        aims_hm3 = self.volumes_hm3.copy()
        for reservoir, targets_hm3 in enumerate(self._basis.targets_hm3):
            first_row = 0
            for row, target_hm3 in sorted(targets_hm3.items()):
                aims_hm3[first_row : row + 1, reservoir] += target_hm3 - self.volumes_hm3[row, reservoir]
                first_row = row + 1
        return aims_hm3

    def _gate_ranges_m3s(self, gate: int) -> Floats:
        """Its one range, laid out as a plant's: [row, range, (low, high)]."""
        source = self._river.waterways[gate].source
        before_hm3 = np.append(self._horizon.volume_hm3[source], self.volumes_hm3[:-1, source])
        limits_m3s = self._river.gate_limit_m3s(gate, before_hm3)
        return np.column_stack([np.zeros(len(before_hm3)), limits_m3s])[:, None]

    def _chosen_spill_m3s(self, reservoir: int) -> Floats:
        """The plan's spill, except where a full reservoir or the least release would bring it about anyway."""
        storage = self._river.reservoirs[reservoir].storage
        full_hm3 = np.maximum(storage.max_hm3 - _ROUNDING, storage.min_hm3)[self._horizon.ahead]
        overflows = self.volumes_hm3[:, reservoir] > full_hm3

        spill_m3s = self.flows_m3s[:, self._river.spillway_of(reservoir)]
        release_m3s = self.flows_m3s[:, self._river.plants_and_gates_of(reservoir)].clip(0).sum(axis=1) + spill_m3s
        is_least_release = release_m3s < self._basis.least_release_m3s[reservoir] + _ROUNDING
        return np.where(overflows | is_least_release, 0.0, spill_m3s)

    def _moves(
        self,
        waterway: int,
        flow_m3s: ArrayLike,
        *,
        spill_m3s: ArrayLike = 0.0,
        mode: int = NONE,
        aim_waterway: int = NONE,
        aim_hm3: ArrayLike = 0.0,
    ) -> Records:
        """Each figure is a number, or is given by row or by [row, move]."""
        figures = {"flow_m3s": _as_table(flow_m3s), "spill_m3s": _as_table(spill_m3s), "aim_hm3": _as_table(aim_hm3)}
        count = max(table.shape[1] for table in figures.values())
        moves = np.zeros((len(self.flows_m3s), count), MOVE)
        for field, table in figures.items():
            moves[field] = table
        moves["waterway"] = waterway
        moves["mode"] = mode
        moves["aim_waterway"] = aim_waterway
        return moves


def _as_table(figure: ArrayLike) -> Floats:
    by_row = np.atleast_1d(figure)
    return by_row.reshape(len(by_row), -1)


def _open_flows(flows_m3s: Floats, ranges_m3s: Floats) -> Floats:
    """By row: those of the flows that lie in a range, and the ranges' ends, each once; NaN in place of the rest."""
    lows_m3s = ranges_m3s[:, None, :, 0]
    highs_m3s = ranges_m3s[:, None, :, 1]
    is_inside = ((lows_m3s <= flows_m3s[..., None]) & (flows_m3s[..., None] <= highs_m3s)).any(axis=2)
    inside_m3s = np.where(is_inside, flows_m3s, np.nan)

    last_range = ranges_m3s.shape[1] - 1
    some_ranges = np.unique(np.linspace(0, last_range, _MOST_COMBINATIONS_TRIED + 1).round().astype(int))
    ends_m3s = ranges_m3s[:, some_ranges].reshape(len(flows_m3s), -1)
    finite_ends_m3s = np.where(np.isinf(ends_m3s), np.nan, ends_m3s)

    open_m3s = np.sort(np.hstack([inside_m3s, finite_ends_m3s]))
    is_repeat = np.diff(open_m3s) < _ROUNDING
    open_m3s[:, 1:][is_repeat] = np.nan
    return open_m3s
