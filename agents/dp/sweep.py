"""One dynamic programme in a corridor around a plan, over the volumes of one or two lakes."""

import math
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel import layout
from hydrogym.kernel.layout import Records
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Simulator, Trace

from ..outlook import Outlook
from . import kernel
from .machines import dispatch_work
from .menus import Menus
from .plans import offer
from .worth import water_worth_per_hm3

_LONGEST_LOOK_AHEAD = 8
_MOST_SIDE_CELLS = 27
_WORK_PER_CALL = 5e6
_LEAST_GAIN = 1e-10


class Move(NamedTuple):
    """Which lakes may leave the plan. Every other keeps its volumes, and passes on what it gets in addition."""

    lakes: tuple[int, ...]
    absorber: int | None
    """A lake below that keeps its flows instead, and so stores the difference."""
    outlets: tuple[int, ...]
    """For each lake of the river, the waterway by which it passes water on."""


class Width(NamedTuple):
    share: float
    """Of the most by which a lake's volume can differ from the plan's."""
    cells: int
    """For each lake, at most."""
    moves: int
    """The flows tried on either side of the plan's."""
    work: float
    """The most for each step, in readings of a power curve. Cells are made larger to keep to it."""


class Sweeper:
    """Holds a plan, and replaces it whenever a sweep finds a better one."""

    def __init__(self, task: Task, trace: Trace) -> None:
        self.task, self.outlook, self.model = task, Outlook(task), task.simulator.model
        self.work_done = 0.0
        self._step_work = _step_work(task.simulator)
        self._adopt(trace)

    def _adopt(self, trace: Trace) -> None:
        self.trace, self._menus = trace, Menus(self.outlook, trace)
        self._worth_per_hm3 = water_worth_per_hm3(self.outlook, trace)

    def sweep(self, move: Move, width: Width) -> None:
        task, corridor = self.task, self._corridor(move, width)
        search, rows = _new_search(task.simulator, corridor, task.start), len(corridor.options)
        work_per_label = self._work_per_label(corridor.option_counts, corridor.look_ahead)
        stride = int(_WORK_PER_CALL / (work_per_label * search.labels.shape[1])) + 1
        for first in range(0, rows, stride):
            if task.seconds_left <= 0:
                return
            end = min(first + stride, rows)
            kernel.advance(self.model, task.simulator.week, corridor, search, first, end)
        self.work_done += work_per_label * np.count_nonzero(search.parents >= 0)
        labels = search.labels[rows % 2]
        best = int(np.lexsort((-labels["value"], labels["breach"]))[0])
        gain = labels["value"][best] - labels["value"][0]
        if labels["breach"][best] < labels["breach"][0] or gain > _LEAST_GAIN * abs(labels["value"][0]):
            self._adopt(offer(task, *self._retrace(corridor, search, best)))

    def _retrace(self, corridor: kernel.Corridor, search: kernel.Search, cell: int) -> tuple[Floats, Ints]:
        choices = np.empty(len(corridor.options), np.int64)
        for row in reversed(range(len(choices))):
            choices[row], cell = search.choices[row, cell], search.parents[row, cell]
        flows_m3s, running = np.empty_like(corridor.flows_m3s), np.empty_like(corridor.running)
        week, start = self.task.simulator.week, self.task.start.copy()
        kernel.retrace(self.model, week, corridor, search, start, choices, flows_m3s, running)
        return flows_m3s, running

    def _work_per_label(self, option_counts: Ints, look_ahead: int) -> float:
        return float(option_counts.prod(axis=1).mean() * (1 + look_ahead) * self._step_work)

    def _corridor(self, move: Move, width: Width) -> kernel.Corridor:
        menus, hm3_per_m3s = self._menus, self.outlook.hm3_per_m3s
        flows_m3s = [self._usual_flow_m3s(lake) for lake in move.lakes]
        reach_hm3 = [self._reach_hm3(lake, flow_m3s) for lake, flow_m3s in zip(move.lakes, flows_m3s, strict=True)]
        halves_hm3 = np.minimum(reach_hm3, width.share * max(reach_hm3))
        moves_m3s = [
            min(flow_m3s, width.share * max(reach_hm3) / hm3_per_m3s or np.inf) / width.moves for flow_m3s in flows_m3s
        ]
        chosen = [
            menus.same_flows(lake) if lake == move.absorber else menus.same_volumes(lake, way)
            for lake, way in enumerate(move.outlets)
        ]
        for lake, move_m3s in zip(move.lakes, moves_m3s, strict=True):
            chosen[lake] = menus.changes(lake, move_m3s, width.moves)
        options, counts = _stack(chosen)
        look_ahead, axes = self._look_ahead(move), self._side_axes(move)
        labels = width.work / self._work_per_label(counts, look_ahead) / math.prod(2 * axis[1] + 1 for axis in axes)
        half_cells = max(int(min(labels ** (1 / len(move.lakes)), width.cells) / 2), 1)
        for lake, half_hm3, move_m3s in zip(move.lakes, halves_hm3, moves_m3s, strict=True):
            if half_hm3 > 0:
                cell_hm3 = min(2 * half_hm3, np.ptp(self.task.river.lakes[lake].storage.span_hm3)) / 2 / half_cells
                # Where a move is a whole number of cells, the ways into a cell leave just the same water.
                if cell_hm3 < move_m3s * hm3_per_m3s:
                    cell_hm3 = move_m3s * hm3_per_m3s / round(move_m3s * hm3_per_m3s / cell_hm3)
                at = self.model.lakes["state_at"][lake] + layout.VOLUME
                axes.append((at, math.ceil(half_hm3 / cell_hm3), cell_hm3, menus.volumes_hm3[:, lake]))
        return kernel.Corridor(
            menus.flows_m3s,
            self.trace.fixed_running,
            options,
            counts,
            menus.combinations,
            menus.limits_m3s,
            np.array([(at, half, size) for at, half, size, _ in axes], kernel.AXIS),
            np.column_stack([axis[3] for axis in axes] or [np.zeros(len(options))]),
            self._worth_per_hm3,
            look_ahead,
            not self.trace.feasible,
        )

    def _usual_flow_m3s(self, lake: int) -> float:
        """The most that one of the lake's outlets can pass; where that has no limit, the most that the lake sees."""
        menus, river = self._menus, self.task.river
        limits_m3s = [menus.limits_m3s[:, link, 1].max() for link in river.links_from(lake)]
        if limits_m3s and 0 < max(limits_m3s) < np.inf:
            return float(max(limits_m3s))
        span_m3s = np.ptp(river.lakes[lake].storage.span_hm3) / self.outlook.hm3_per_m3s
        return float(max(menus.flows_m3s.max(), span_m3s / len(menus.flows_m3s), layout.TOLERANCE))

    def _reach_hm3(self, lake: int, flow_m3s: float) -> float:
        passed_hm3 = flow_m3s * self.outlook.hm3_per_m3s * len(self.outlook.steps)
        return min(float(np.ptp(self.task.river.lakes[lake].storage.span_hm3)), passed_hm3)

    def _look_ahead(self, move: Move) -> int:
        """The steps that a change needs to reach the absorber or the outlet."""
        lake, steps = move.lakes[0], 0
        while lake != move.absorber and (way := self.task.river.waterways[move.outlets[lake]]).target >= 0:
            lake, steps = way.target, steps + len(way.shares) - 1
        return min(steps, _LONGEST_LOOK_AHEAD)

    def _side_axes(self, move: Move) -> list[tuple[int, int, float, Floats]]:
        """What else sets ways apart, as far as there is room: units with a start cost, and flows with a ramp."""
        river, units, axes = self.task.river, self.model.units, []
        for link in (link for lake in move.lakes for link in river.links_from(lake)):
            way = self.model.ways[link]
            for unit in range(way["units_at"], way["units_end"]):
                if units["start_cost"][unit] or units["pump_start_cost"][unit]:
                    count = list(river.kinds.values())[unit].spec.count
                    axes.append((units["state_at"][unit], count, 1.0, np.zeros(len(self.outlook.steps))))
            if ramp_m3s := river.waterways[link].max_ramp_m3s:
                axes.append((way["state_at"], 2, ramp_m3s / 2, self._menus.flows_m3s[:, link]))
        sizes = np.cumprod([2 * axis[1] + 1 for axis in axes])
        return axes[: np.count_nonzero(sizes <= _MOST_SIDE_CELLS)]


def example_calls(simulator: Simulator) -> list[tuple[object, tuple[object, ...]]]:
    table, counts, vector = np.zeros((1, 1)), np.zeros((1, 1), np.int64), simulator.start_vector()
    options, axes = np.zeros((1, 1, 1), kernel.OPTION), np.zeros(0, kernel.AXIS)
    corridor = kernel.Corridor(table, counts, options, counts, counts, table[None], axes, table, table, 0, False)
    shared = (simulator.model, table, corridor, _new_search(simulator, corridor, vector))
    return [(kernel.advance, (*shared, 0, 0)), (kernel.retrace, (*shared, vector, counts[0], table, counts))]


def _step_work(simulator: Simulator) -> float:
    """Roughly what a step of the simulator takes, in readings of a power curve. A clock would not be repeatable."""
    model = simulator.model
    rounds = 4 if model.river["limits_need_head"][0] else 1
    routing = 2 * len(model.ways) + len(model.combos) / 2 + 15 * np.count_nonzero(model.units["has_power_limit"])
    return float(4 + rounds * routing + dispatch_work(model).sum() / 3)


def _stack(menus: list[Records]) -> tuple[Records, Ints]:
    """The lakes' menus as [row, lake, option] with the open options first, and how many those are."""
    options = np.zeros((len(menus[0]), len(menus), max(menu.shape[1] for menu in menus)), kernel.OPTION)
    counts = np.empty(options.shape[:2], np.int64)
    for lake, menu in enumerate(menus):
        closed = np.isnan(menu["flow_m3s"])
        options[:, lake, : menu.shape[1]] = np.take_along_axis(menu, closed.argsort(axis=1, kind="stable"), axis=1)
        counts[:, lake] = (~closed).sum(axis=1)
    return options, counts


def _new_search(simulator: Simulator, corridor: kernel.Corridor, start: Floats) -> kernel.Search:
    model, out = simulator.model, simulator.new_outcome()
    cells = 1 + math.prod(2 * half + 1 for half in corridor.axes["half_cells"].tolist())
    labels = np.zeros((2, cells), kernel.LABEL)
    labels["breach"][:, 1:] = np.inf
    return kernel.Search(
        np.tile(start, (2, cells, 1)),
        labels,
        np.full((len(corridor.options), cells), -1, np.int32),
        np.zeros((len(corridor.options), cells), np.int32),
        np.zeros((2, len(start))),
        np.zeros(len(model.lakes)),
        np.zeros((1, len(model.ways))),
        np.zeros((1, len(model.units)), np.int64),
        out.lakes[None],
        out.ways[None],
        out.units[None],
        out.money[None],
        out.breaches[None],
        out.combos,
    )
