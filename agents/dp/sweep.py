"""One dynamic programme in a corridor around a plan, over the volumes of one or two lakes."""

import copy
import math
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel import layout
from hydrogym.kernel.layout import Model, Records
from hydrogym.model.river import OUT
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Simulator, Trace

from ..common.horizon import RemainingHorizon
from . import kernel
from .machines import dispatch_work, efficient_flows_m3s
from .menus import Menus
from .plans import offer
from .worth import water_worth_per_hm3

_LONGEST_LOOK_AHEAD = 8
_MOST_SIDE_CELLS = 45
_WORK_PER_CALL = 2e6
_LEAST_GAIN = 1e-10
_DOUBT = 0.2
"""Each sweep varies the rough worth of water by up to this share, so that its error does not hide one gain for ever."""
_STEERED_RULES = (layout.FINAL_VOLUME, layout.DAILY_CHANGE, layout.MAX_DAILY_CHANGE)


class Move(NamedTuple):
    """Which lakes may leave the plan. Every other keeps its volumes, and passes on what it gets in addition."""

    reservoirs: tuple[int, ...]
    absorber: int | None
    """A lake below that keeps its flows instead, and so stores the difference."""
    outlets: tuple[int, ...]
    """For each lake of the river, the waterway by which it passes water on."""
    spills: bool
    """Whether a lake that keeps its volumes spills what that waterway cannot take, or passes it on later."""


class Width(NamedTuple):
    """How a sweep samples flows and volumes."""

    notch: float
    """The distance between the flows tried, as a share of what the outlet can pass."""
    notches: int
    """How many are tried on either side of the plan's flow. With none, a lake can only steer."""
    cells: int
    """For each lake, at most."""
    work: float
    """The most for each step, in readings of a power curve. There are fewer cells to keep to it."""
    reach: float = 0.0
    """The share of the lake's range that the cells cover. At 0, each holds one notch."""
    loose: bool = False
    """Let a way miss an imposed volume by a little, and mend it afterwards. Blocks of flow seldom land exactly."""


_MENDING = Width(notch=0.01, notches=0, cells=2, work=0)


class Plan(NamedTuple):
    trace: Trace
    breach: float
    """In whole tolerances, over all rules."""
    earnings: float
    """The objective without its penalty."""
    menus: Menus


class _Axis(NamedTuple):
    state_at: int
    half_cells: int
    cell_size: float
    centres: Floats


class Sweeper:
    """Holds a plan, and replaces it whenever a sweep finds a better one."""

    def __init__(self, task: Task, trace: Trace) -> None:
        self.task, self.horizon = task, RemainingHorizon(task)
        # The rules' tolerances are there for rounding. A search that saw them whole would sell them.
        self._strict = copy.copy(task.simulator)
        self._strict.model = _with_tolerances(task.simulator.model, task.simulator.model.rules["tolerance"] / 100)
        self.step_work, self.work_done = _step_work(task.simulator), 0.0
        self._efficient_m3s = [efficient_flows_m3s(self.horizon, plant) for plant in range(len(task.river.plants))]
        self.plan = self._judge(trace.requested_m3s, trace.fixed_running)

    def sweep(self, move: Move, width: Width) -> None:
        corridor, miss_hm3 = self._corridor(self.plan, move, width)
        found = self._search(self.plan, corridor, self._model(move, miss_hm3 * width.loose))
        if width.loose and found is not self.plan:
            found = self._mend(found, move)
        gain = found.earnings - self.plan.earnings
        if (-found.breach, gain) > (-self.plan.breach, _LEAST_GAIN * abs(self.plan.earnings)):
            offered = offer(self.task, found.trace.requested_m3s, found.trace.fixed_running)
            self.plan = self._judge(offered.requested_m3s, offered.fixed_running)

    def _mend(self, found: Plan, move: Move) -> Plan:
        """Steer onto the imposed volumes. Flows that depend on head answer to that, so it takes a few goes."""
        for absorber in dict.fromkeys((move.absorber, None)):
            mending, last_breach = move._replace(reservoirs=move.reservoirs[:1], absorber=absorber), np.inf
            while self.plan.breach < found.breach < last_breach / 2:
                last_breach = found.breach
                found = self._search(found, self._corridor(found, mending, _MENDING)[0], self._strict.model)
        return found

    def _judge(self, flows_m3s: Floats, running: Ints) -> Plan:
        trace = self._strict.run(flows_m3s, self.task.start, running)
        breach = np.ceil(np.abs(trace.breaches) / self._strict.model.rules["tolerance"]).sum()
        return Plan(
            trace,
            float(breach),
            trace.profit + trace.total("end_value"),
            Menus(self.horizon, trace, self._efficient_m3s),
        )

    def _search(self, plan: Plan, corridor: kernel.Corridor, model: Model) -> Plan:
        task, week = self.task, self._strict.week
        search, rows = _new_search(task.simulator, corridor, task.start), len(corridor.options)
        work_per_trial = (1 + corridor.look_ahead) * self.step_work
        most_trials = math.ceil(_WORK_PER_CALL / work_per_trial)
        self.work_done += self.overhead
        while search.cursor[0] < rows:
            if task.seconds_left <= 0:
                return plan
            self.work_done += work_per_trial * kernel.advance(model, week, corridor, search, most_trials)
        labels = search.labels[rows % 2]
        if (cell := int(np.lexsort((-labels["score"], labels["breach"]))[0])) == 0:
            return plan
        choices = np.empty(rows, np.int64)
        for row in reversed(range(rows)):
            choices[row], cell = search.choices[row, cell], search.parents[row, cell]
        flows_m3s, running = np.empty_like(corridor.flows_m3s), np.empty_like(corridor.running)
        kernel.retrace(model, week, corridor, search, task.start.copy(), choices, flows_m3s, running)
        return self._judge(flows_m3s, running)

    def expected_work(self, move: Move, width: Width) -> float:
        per_label = (8 + 2 * width.notches) ** len(move.reservoirs) * (1 + self._look_ahead(move)) * self.step_work
        fewest, most = (per_label * (cells + 1) ** len(move.reservoirs) for cells in (2, width.cells))
        return float(self.overhead + len(self.horizon.steps) * min(max(width.work, fewest), most))

    @property
    def overhead(self) -> float:
        """The work of setting up a sweep and replaying its plan."""
        return 5e4 * (2 + len(self.task.river.reservoirs)) + 20 * len(self.horizon.steps) * self.step_work

    def _model(self, move: Move, miss_hm3: float) -> Model:
        """The model in which the lakes that move or absorb may miss their imposed volumes by so much."""
        rules = self._strict.model.rules
        tolerances = rules["tolerance"].copy()
        loose = np.isin(rules["place"], [*move.reservoirs, OUT if move.absorber is None else move.absorber])
        tolerances[loose & (rules["kind"] == layout.FINAL_VOLUME)] += miss_hm3
        for index in np.flatnonzero(loose & (rules["kind"] == layout.DAILY_CHANGE)):
            volumes_hm3, levels_m = self.task.river.reservoirs[rules["place"][index]].storage.level_table()
            tolerances[index] += miss_hm3 * np.ptp(levels_m) / (np.ptp(volumes_hm3) or 1)
        return _with_tolerances(self._strict.model, tolerances)

    def _corridor(self, plan: Plan, move: Move, width: Width) -> tuple[kernel.Corridor, float]:
        """The corridor, and how near to a given volume its ways can be expected to come."""
        menus, river, hm3_per_m3s = plan.menus, self.task.river, self.horizon.hm3_per_m3s
        flows_m3s = np.array([menus.usual_flow_m3s(reservoir) for reservoir in move.reservoirs])
        # Two lakes share a notch, so that one can pass on just what the other sends.
        notches_m3s = width.notch * (flows_m3s if width.reach else np.full(len(flows_m3s), flows_m3s.min()))
        chosen = [
            menus.same_flows(reservoir)
            if reservoir == move.absorber
            else menus.same_volumes(reservoir, waterway, move.spills)
            for reservoir, waterway in enumerate(move.outlets)
        ]
        for reservoir, notch_m3s in zip(move.reservoirs, notches_m3s, strict=True):
            chosen[reservoir] = (
                menus.changes(reservoir, notch_m3s, width.notches) if width.notches else menus.steering(reservoir)
            )
        options, counts = _stack(chosen)
        look_ahead, axes = self._look_ahead(move), self._side_axes(plan, move, notches_m3s.min(), width.notches)
        labels = width.work / (counts.prod(axis=1).mean() * (1 + look_ahead) * self.step_work)
        while axes and _cell_count(axes) > min(labels / 2, _MOST_SIDE_CELLS):
            axes.pop()
        labels /= _cell_count(axes) ** 0.7  # many of those cells stay empty
        cells = max(min(labels ** (1 / len(move.reservoirs)), width.cells), 2)
        miss_hm3 = notches_m3s.max() * hm3_per_m3s / 2
        for reservoir, notch_m3s in zip(move.reservoirs, notches_m3s, strict=True):
            if np.ptp(river.reservoirs[reservoir].storage.span_hm3) > 0:
                axes.append(self._volume_axis(plan, reservoir, width, notch_m3s * hm3_per_m3s, cells))
                miss_hm3 = max(miss_hm3, axes[-1].cell_size)
        rules = self._strict.model.rules
        corridor = kernel.Corridor(
            menus.flows_m3s,
            plan.trace.fixed_running,
            options,
            counts,
            menus.combinations,
            menus.limits_m3s,
            np.array(
                [waterway.max_ramp_m3s if waterway.max_ramp_m3s is not None else np.inf for waterway in river.waterways]
            ),
            np.array([axis[:3] for axis in axes], kernel.AXIS),
            np.column_stack([axis.centres for axis in axes] or [np.zeros(len(options))]),
            water_worth_per_hm3(self.horizon, plan.trace) * self.task.rng.uniform(1 - _DOUBT, 1 + _DOUBT),
            look_ahead,
            ~(np.isin(rules["kind"], _STEERED_RULES) & np.isin(rules["place"], move.reservoirs)),
            plan.breach * 1.001,
        )
        return corridor, miss_hm3

    def _volume_axis(self, plan: Plan, reservoir: int, width: Width, notch_hm3: float, cells: float) -> _Axis:
        passable_hm3 = plan.menus.usual_flow_m3s(reservoir) * self.horizon.hm3_per_m3s * len(self.horizon.steps)
        range_hm3 = min(float(np.ptp(self.task.river.reservoirs[reservoir].storage.span_hm3)), passable_hm3)
        cell_hm3 = range_hm3 * width.reach / cells if width.reach else min(notch_hm3, range_hm3 / cells)
        if cell_hm3 < notch_hm3:  # so that whole notches end on centres
            cell_hm3 = notch_hm3 / round(notch_hm3 / cell_hm3)
        half_cells = math.ceil(range_hm3 / cell_hm3 if width.reach == 1 else cells / 2)
        at = self._strict.model.reservoirs["state_at"][reservoir] + layout.VOLUME
        return _Axis(at, half_cells, cell_hm3, plan.menus.volumes_hm3[:, reservoir])

    def _look_ahead(self, move: Move) -> int:
        """The steps that a change needs to reach the absorber or the outlet."""
        reservoir, steps = move.reservoirs[0], 0
        while (
            reservoir != move.absorber and (waterway := self.task.river.waterways[move.outlets[reservoir]]).target >= 0
        ):
            reservoir, steps = waterway.target, steps + len(waterway.shares) - 1
        return min(steps, _LONGEST_LOOK_AHEAD)

    def _side_axes(self, plan: Plan, move: Move, notch_m3s: float, notches: int) -> list[_Axis]:
        """What else sets ways apart: units with a start cost, and flows with a ramp."""
        river, model, axes = self.task.river, self._strict.model, []
        kinds, rows = list(river.unit_types.values()), len(self.horizon.steps)
        for link in (link for reservoir in move.reservoirs for link in river.plants_and_gates_of(reservoir)):
            for index in range(model.waterways["units_at"][link], model.waterways["units_end"][link]):
                if (unit := model.units[index])["start_cost"] or unit["pump_start_cost"]:
                    axes.append(_Axis(unit["state_at"], kinds[index].spec.count, 1.0, np.zeros(rows)))
            if river.waterways[link].max_ramp_m3s is not None:
                axes.append(_Axis(model.waterways["state_at"][link], notches, notch_m3s, plan.menus.flows_m3s[:, link]))
        return axes


def _cell_count(axes: list[_Axis]) -> int:
    return math.prod(2 * axis.half_cells + 1 for axis in axes)


def _with_tolerances(model: Model, tolerances: Floats) -> Model:
    rules = model.rules.copy()
    rules["tolerance"] = np.maximum(tolerances, 1e-12)
    return model._replace(rules=rules)


def example_calls(simulator: Simulator) -> list[tuple[object, tuple[object, ...]]]:
    table, counts, vector = np.zeros((1, 1)), np.zeros((1, 1), np.int64), simulator.start_vector()
    options, axes = np.zeros((1, 1, 1), kernel.OPTION), np.zeros(0, kernel.AXIS)
    corridor = kernel.Corridor(
        table, counts, options, counts, counts, table[None], vector, axes, table, table, 0, vector > 0, 0.0
    )
    shared = (simulator.model, table, corridor, _new_search(simulator, corridor, vector))
    return [(kernel.advance, (*shared, 0)), (kernel.retrace, (*shared, vector, counts[0], table, counts))]


def _step_work(simulator: Simulator) -> float:
    """Roughly what a step of the simulator takes, in readings of a power curve. A clock would not be repeatable."""
    model = simulator.model
    rounds = 8 if model.river["limits_need_head"][0] else 1
    routing = (
        2 * len(model.waterways) + len(model.combinations) / 2 + 3 * np.count_nonzero(model.units["has_power_limit"])
    )
    return float(4 + rounds * routing + dispatch_work(model).sum() / 3)


def _stack(menus: list[Records]) -> tuple[Records, Ints]:
    """The lakes' menus as [row, lake, option] with the open options first, and how many those are."""
    options = np.zeros((len(menus[0]), len(menus), max(menu.shape[1] for menu in menus)), kernel.OPTION)
    counts = np.empty(options.shape[:2], np.int64)
    for reservoir, menu in enumerate(menus):
        closed = np.isnan(menu["flow_m3s"])
        options[:, reservoir, : menu.shape[1]] = np.take_along_axis(menu, closed.argsort(axis=1, kind="stable"), axis=1)
        counts[:, reservoir] = (~closed).sum(axis=1)
    return options, counts


def _new_search(simulator: Simulator, corridor: kernel.Corridor, start: Floats) -> kernel.Search:
    model, out = simulator.model, simulator.new_outcome()
    cells = 1 + 2 * math.prod(2 * half + 1 for half in corridor.axes["half_cells"].tolist())
    labels = np.zeros((2, cells), kernel.LABEL)
    labels["breach"] = labels["foreseen_breach"] = np.inf
    labels["breach"][0, 0] = 0
    return kernel.Search(
        np.array([0, 0, kernel.NONE]),
        np.tile(start, (2, cells, 1)),
        labels,
        np.zeros((len(corridor.options), cells), np.int32),
        np.zeros((len(corridor.options), cells), np.int32),
        np.zeros((2, len(start))),
        np.zeros(len(model.reservoirs)),
        np.zeros((1, len(model.waterways))),
        np.zeros((1, len(model.units)), np.int64),
        out.reservoirs[None],
        out.waterways[None],
        out.units[None],
        out.money[None],
        out.breaches[None],
        out.combinations,
    )
