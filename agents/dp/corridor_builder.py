"""Lay out the corridor of one sweep: each reservoir's moves, the cells, and the limits to steer by."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel import layout
from hydrogym.kernel.layout import Records
from hydrogym.model.river import OUT
from hydrogym.rules import measures
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon
from .bounds import bounds_by_row
from .candidates import CandidateMoves, MoveBasis
from .corridor_kernel import AXIS, SweepCorridor
from .neighbourhoods import Neighbourhood, Resolution, has_storage
from .steering import MOVE, RESERVOIR_LIMITS, WATERWAY_LIMITS, SteeringLimits
from .water_values import water_values_per_hm3

_LONGEST_LOOK_AHEAD_STEPS = 8
_MOST_SIDE_CELLS = 45
"""Over all the axes that are not volumes."""
_SIDE_CELL_EXPONENT = 0.7
"""Many of those cells stay empty, so n of them cost as much as n to this power."""
_WATER_VALUE_SPREAD = 0.2
"""Each sweep varies the rough value of water by up to this share, so that its error cannot hide a gain for ever."""
_BREACH_MARGIN = 1.001
"""A path may break the rules by this many times as much as the plan, which allows for rounding."""


class CorridorPlan(NamedTuple):
    """A plan, as the sweeps rank it and move around it."""

    trace: Trace
    breach: float
    """In whole tolerances, over all rules."""
    earnings: float
    """The objective without its penalty."""
    candidates: CandidateMoves


class _StateAxis(NamedTuple):
    """An entry of the state vector by which paths are kept apart."""

    state_at: int
    half_cells: int
    """The number of cells on either side of the central one."""
    cell_size: float
    centres: Floats
    """By row."""


class CorridorBuilder:
    """Builds corridors around the plans of one task. `step_work` is what a step of its simulator takes."""

    def __init__(self, basis: MoveBasis, step_work: float, rng: np.random.Generator) -> None:
        self._basis = basis
        self._horizon = basis.horizon
        self._river = basis.horizon.river
        self._model = basis.horizon.simulator.model
        self._step_work = step_work
        self._rng = rng
        self._rule_limits = _limits_of_rules(basis.horizon)

    def build(
        self, plan: CorridorPlan, neighbourhood: Neighbourhood, resolution: Resolution
    ) -> tuple[SweepCorridor, float]:
        """The corridor, and the hm³ by which its paths can be expected to miss a given volume."""
        candidates = plan.candidates
        flow_steps_m3s = _flow_steps_m3s(candidates, neighbourhood, resolution)
        moves_by_reservoir = _moves_by_reservoir(candidates, neighbourhood, resolution, flow_steps_m3s)
        moves, move_counts = _stack(moves_by_reservoir, self._horizon.check_time)
        look_ahead = self.look_ahead(neighbourhood)

        work_per_label = move_counts.prod(axis=1).mean() * (1 + look_ahead) * self._step_work
        affordable_labels = resolution.work / work_per_label
        side_axes = self._side_axes(candidates, neighbourhood, min(flow_steps_m3s.values()), resolution.flows_a_side)
        while side_axes and _cell_count(side_axes) > min(affordable_labels / 2, _MOST_SIDE_CELLS):
            side_axes.pop()
        volume_labels = affordable_labels / _cell_count(side_axes) ** _SIDE_CELL_EXPONENT
        cells = max(min(volume_labels ** (1 / len(neighbourhood.moving)), resolution.cells), 2)
        volume_axes = [
            self._volume_axis(candidates, reservoir, resolution, flow_step_m3s, cells)
            for reservoir, flow_step_m3s in flow_steps_m3s.items()
            if has_storage(self._river, reservoir)
        ]
        axes = side_axes + volume_axes

        water_values = water_values_per_hm3(self._horizon, plan.trace)
        water_values *= self._rng.uniform(1 - _WATER_VALUE_SPREAD, 1 + _WATER_VALUE_SPREAD)
        corridor = SweepCorridor(
            flows_m3s=candidates.flows_m3s,
            running=plan.trace.fixed_running,
            moves=moves,
            move_counts=move_counts,
            running_by_mode=self._basis.running_by_mode,
            limits=self._steering_limits(candidates),
            axes=np.array([(axis.state_at, axis.half_cells, axis.cell_size) for axis in axes], AXIS),
            centres=np.column_stack([axis.centres for axis in axes]) if axes else np.zeros((len(moves), 1)),
            water_values_per_hm3=water_values,
            look_ahead=look_ahead,
            counts_ahead=self._rules_that_count_ahead(neighbourhood),
            most_breach=plan.breach * _BREACH_MARGIN,
        )
        half_flow_step_hm3 = max(flow_steps_m3s.values()) * self._horizon.hm3_per_m3s / 2
        miss_hm3 = max([half_flow_step_hm3, *(axis.cell_size for axis in volume_axes)])
        return corridor, miss_hm3

    def look_ahead(self, neighbourhood: Neighbourhood) -> int:
        """The steps that a change needs to reach the absorber, or the last reservoir on its way."""
        steps = 0
        reservoir = neighbourhood.moving[0]
        while reservoir != neighbourhood.absorber:
            waterway = self._river.waterways[neighbourhood.outlets[reservoir]]
            if waterway.target == OUT:
                break
            steps += len(waterway.shares) - 1
            reservoir = waterway.target
        return min(steps, _LONGEST_LOOK_AHEAD_STEPS)

    def _volume_axis(
        self, candidates: CandidateMoves, reservoir: int, resolution: Resolution, flow_step_m3s: float, cells: float
    ) -> _StateAxis:
        hm3_per_m3s = self._horizon.hm3_per_m3s
        flow_step_hm3 = flow_step_m3s * hm3_per_m3s
        passable_hm3 = candidates.flow_scale_m3s(reservoir) * hm3_per_m3s * len(self._horizon.steps)
        range_hm3 = min(self._river.reservoirs[reservoir].storage.active_hm3, passable_hm3)
        if resolution.coverage:
            cell_hm3 = range_hm3 * resolution.coverage / cells
        else:
            cell_hm3 = min(flow_step_hm3, range_hm3 / cells)
        if cell_hm3 < flow_step_hm3:  # so that whole flow steps end on centres
            cell_hm3 = flow_step_hm3 / round(flow_step_hm3 / cell_hm3)
        # To cover the whole range wherever the plan lies in it, each side must be as wide as the range.
        half_cells = range_hm3 / cell_hm3 if resolution.coverage == 1 else cells / 2
        return _StateAxis(
            state_at=self._model.reservoirs["state_at"][reservoir] + layout.VOLUME,
            half_cells=math.ceil(half_cells),
            cell_size=cell_hm3,
            centres=candidates.volumes_hm3[:, reservoir],
        )

    def _side_axes(
        self, candidates: CandidateMoves, neighbourhood: Neighbourhood, flow_step_m3s: float, flows_a_side: int
    ) -> list[_StateAxis]:
        """What sets paths apart besides their volumes: units with a start cost, and flows with a ramp."""
        axes = []
        for reservoir in neighbourhood.moving:
            for outlet in self._river.plants_and_gates_of(reservoir):
                axes += self._unit_axes(outlet)
                if self._river.view(measures.FLOW_CHANGE, outlet).rules:
                    state_at = self._model.waterways["state_at"][outlet]
                    axes.append(_StateAxis(state_at, flows_a_side, flow_step_m3s, candidates.flows_m3s[:, outlet]))
        return axes

    def _unit_axes(self, outlet: int) -> list[_StateAxis]:
        if outlet >= len(self._river.plants):
            return []
        waterway = self._model.waterways[outlet]
        records = self._model.units[waterway["units_at"] : waterway["units_end"]]
        none_running = np.zeros(len(self._horizon.steps))
        return [
            _StateAxis(record["state_at"], half_cells=unit_type.spec.count, cell_size=1.0, centres=none_running)
            for record, unit_type in zip(records, self._river.plants[outlet].unit_types, strict=True)
            if record["start_cost"] or record["pump_start_cost"]
        ]

    def _steering_limits(self, candidates: CandidateMoves) -> SteeringLimits:
        waterways = self._rule_limits.waterways.copy()
        waterways["least_m3s"] = candidates.least_m3s
        waterways["most_m3s"] = candidates.most_m3s
        return self._rule_limits._replace(waterways=waterways)

    def _rules_that_count_ahead(self, neighbourhood: Neighbourhood) -> Bools:
        """All but those on where a moving reservoir ends up, which its later moves could still meet."""
        counts = np.ones(len(self._river.rules), bool)
        for number, rule in enumerate(self._river.rules):
            is_on_storage = rule.measure in (measures.VOLUME, measures.DAILY_LEVEL_CHANGE)
            if is_on_storage and not rule.type.is_physical and rule.index in neighbourhood.moving:
                counts[number] = False
        return counts


def _limits_of_rules(horizon: RemainingHorizon) -> SteeringLimits:
    """The limits that are the same around every plan. The waterways' ranges of flow are left to fill."""
    river = horizon.river
    reservoirs = np.zeros((len(horizon.steps), len(river.reservoirs)), RESERVOIR_LIMITS)
    for index in range(len(river.reservoirs)):
        limits = reservoirs[:, index]
        limits["least_release_m3s"], limits["most_release_m3s"] = bounds_by_row(horizon, measures.RELEASE, index)
        level_bounds_m = bounds_by_row(horizon, measures.LEVEL_CHANGE, index)
        limits["least_level_change_m"], limits["most_level_change_m"] = level_bounds_m
    waterways = np.zeros((len(horizon.steps), len(river.waterways)), WATERWAY_LIMITS)
    for index in range(len(river.waterways)):
        limits = waterways[:, index]
        limits["least_change_m3s"], limits["most_change_m3s"] = bounds_by_row(horizon, measures.FLOW_CHANGE, index)
    return SteeringLimits(reservoirs, waterways)


def _flow_steps_m3s(
    candidates: CandidateMoves, neighbourhood: Neighbourhood, resolution: Resolution
) -> dict[int, float]:
    """By moving reservoir."""
    scales_m3s = {reservoir: candidates.flow_scale_m3s(reservoir) for reservoir in neighbourhood.moving}
    if not resolution.coverage:
        # Two reservoirs share a flow step, so that one can pass on just what the other sends.
        scales_m3s = dict.fromkeys(scales_m3s, min(scales_m3s.values()))
    return {reservoir: resolution.flow_step * scale_m3s for reservoir, scale_m3s in scales_m3s.items()}


def _moves_by_reservoir(
    candidates: CandidateMoves, neighbourhood: Neighbourhood, resolution: Resolution, flow_steps_m3s: dict[int, float]
) -> list[Records]:
    moves = []
    for reservoir, outlet in enumerate(neighbourhood.outlets):
        if reservoir == neighbourhood.absorber:
            moves.append(candidates.same_flows(reservoir))
        elif reservoir not in neighbourhood.moving:
            moves.append(candidates.same_volumes(reservoir, outlet, neighbourhood.spills_rest))
        elif resolution.flows_a_side:
            moves.append(candidates.changes(reservoir, flow_steps_m3s[reservoir], resolution.flows_a_side))
        else:
            moves.append(candidates.steering(reservoir))
    return moves


def _stack(moves_by_reservoir: list[Records], check_time: Callable[[], None]) -> tuple[Records, Ints]:
    """The moves as [row, reservoir, move] with the open ones first, and how many those are."""
    rows = len(moves_by_reservoir[0])
    most_moves = max(moves.shape[1] for moves in moves_by_reservoir)
    stacked = np.zeros((rows, len(moves_by_reservoir), most_moves), MOVE)
    counts = np.empty((rows, len(moves_by_reservoir)), np.int64)
    for reservoir, moves in enumerate(moves_by_reservoir):
        check_time()
        is_closed = np.isnan(moves["flow_m3s"])
        open_first = is_closed.argsort(axis=1, kind="stable")
        stacked[:, reservoir, : moves.shape[1]] = np.take_along_axis(moves, open_first, axis=1)
        counts[:, reservoir] = (~is_closed).sum(axis=1)
    return stacked, counts


def _cell_count(axes: list[_StateAxis]) -> int:
    return math.prod(2 * axis.half_cells + 1 for axis in axes)
