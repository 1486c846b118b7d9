"""The two compiled repairs, each with its limits and with working space for every thread."""

from abc import ABC, abstractmethod
from queue import SimpleQueue
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.model.rate_limits import has_rate_limits
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon
from .candidate import new_candidate, new_simulation_space
from .flow_ranges import allowed_ranges_m3s
from .limits import find_limits, flow_limits_need_head, full_load_mw_per_m3s
from .mode_tables import sample_modes
from .operating_arrays import new_commitment
from .operating_limits import find_operating_limits, needs_operating_repair, with_evaporation
from .operating_repair import COIN_TOSSES, repair_all_operations
from .operating_run import new_run_space
from .projection_step import new_projection_space
from .repair import repair_all

_MOST_PROJECTIONS = 3
"""For one schedule, on a river that needs them."""


class RepairBatch(NamedTuple):
    """Schedules to repair in place. Each array is by schedule."""

    flows_m3s: Floats
    counts: Ints
    """By row and unit type, or −1 to leave one to the plant. It has no columns for a repair that fixes none."""
    row_orders: Ints
    coin_tosses: Bools
    scores: Floats
    """NaN until the schedule's repair is finished."""

    def part(self, first: int, end: int) -> "RepairBatch":
        """A view of some schedules."""
        return RepairBatch._make(array[first:end] for array in self)


class Repairer(ABC):
    """Steers by the rules in the views of its horizon's river. Setting `stop` ends all its repairs."""

    fixes_counts: ClassVar[bool]
    _coin_tosses: ClassVar[int]

    def __init__(self, horizon: RemainingHorizon, threads: int, stop: Bools) -> None:
        self._horizon = horizon
        self._threads = threads
        self._idle_arguments: SimpleQueue[tuple[Any, ...]] = SimpleQueue()
        self.limits = find_limits(horizon)._replace(stop=stop)

    def new_batch(self, flows_m3s: Floats, counts: Ints, rng: np.random.Generator) -> RepairBatch:
        count, row_count = flows_m3s.shape[:2]
        return RepairBatch(
            flows_m3s=flows_m3s,
            counts=counts,
            row_orders=rng.permuted(np.tile(np.arange(row_count), (count, 1)), axis=1),
            coin_tosses=rng.random((count, self._coin_tosses)) < 0.5,
            scores=np.full((count, 2), np.nan),
        )

    def load(self, batch: RepairBatch) -> None:
        """Load or compile the repair, for batches like this one."""
        self._horizon.simulator.compile(self._call(self._thread_arguments(), batch))

    def repair(self, batch: RepairBatch) -> None:
        """As many threads may call it at once as it was made for."""
        thread_arguments = self._idle_arguments.get()
        function, arguments = self._call(thread_arguments, batch)
        function(*arguments)
        self._idle_arguments.put(thread_arguments)

    def follow(self, best: Trace) -> None:
        """Expect the heads of the best plan, which the population comes to resemble."""
        if flow_limits_need_head(self._horizon):
            self.limits = self.limits._replace(ranges_m3s=allowed_ranges_m3s(self._horizon, best.head_levels_m))
        self._equip_threads()

    def _equip_threads(self) -> None:
        self._idle_arguments = SimpleQueue()
        for _ in range(self._threads):
            self._idle_arguments.put(self._thread_arguments())

    @abstractmethod
    def _thread_arguments(self) -> tuple[Any, ...]:
        """The first arguments of the compiled function, with working space for one thread."""

    @abstractmethod
    def _call(self, thread_arguments: tuple[Any, ...], batch: RepairBatch) -> tuple[Any, tuple[Any, ...]]:
        """The compiled function, and all its arguments."""


class _PopaRepairer(Repairer):
    fixes_counts = False
    _coin_tosses = 2

    def __init__(self, horizon: RemainingHorizon, threads: int, stop: Bools) -> None:
        super().__init__(horizon, threads, stop)
        self._mw_per_m3s = full_load_mw_per_m3s(horizon)
        # Corrections of one flow at a time rely on being able to spill any excess, to store any amount within a step,
        # and to take back a change of flow as fast as it was made.
        self._most_projections = _MOST_PROJECTIONS if has_rate_limits(horizon.river) else 0
        self._equip_threads()

    def _thread_arguments(self) -> tuple[Any, ...]:
        simulator = self._horizon.simulator
        return (
            simulator.model,
            simulator.new_outcomes(1),
            simulator.week,
            self.limits,
            self._most_projections,
            new_candidate(self.limits),
            new_simulation_space(self.limits),
            new_projection_space(self.limits, self._mw_per_m3s),
        )

    def _call(self, thread_arguments: tuple[Any, ...], batch: RepairBatch) -> tuple[Any, tuple[Any, ...]]:
        return repair_all, (*thread_arguments, batch.flows_m3s, batch.row_orders, batch.coin_tosses, batch.scores)


class _OperatingRepairer(Repairer):
    fixes_counts = True
    _coin_tosses = COIN_TOSSES

    def __init__(self, horizon: RemainingHorizon, threads: int, stop: Bools, minds_soft_rules: bool) -> None:
        super().__init__(horizon, threads, stop)
        self._operating = find_operating_limits(horizon, self.limits, minds_soft_rules)
        self._tables = sample_modes(horizon)
        self._equip_threads()

    def follow(self, best: Trace) -> None:
        if any(plant.has_head for plant in self._horizon.river.plants):
            self._tables = sample_modes(self._horizon, best.head_levels_m)
        evaporated_m3s = np.array(best.reservoirs["evaporated_m3s"], float)
        self._operating = with_evaporation(self._operating, evaporated_m3s, self._horizon.hm3_per_m3s)
        super().follow(best)

    def _thread_arguments(self) -> tuple[Any, ...]:
        simulator = self._horizon.simulator
        river = self._horizon.river
        limits = self.limits._replace(
            idle_volumes_hm3=self.limits.idle_volumes_hm3.copy(), flow_change_m3s=self.limits.flow_change_m3s.copy()
        )
        mw_per_m3s = np.zeros((len(self._horizon.steps), len(river.plants), 2))
        return (
            simulator.model,
            simulator.new_outcomes(1),
            simulator.week,
            limits,
            self._operating,
            self._tables,
            new_candidate(limits),
            new_commitment(self._tables, len(river.waterways)),
            new_projection_space(limits, mw_per_m3s),
            new_run_space(limits, len(river.unit_types)),
        )

    def _call(self, thread_arguments: tuple[Any, ...], batch: RepairBatch) -> tuple[Any, tuple[Any, ...]]:
        return repair_all_operations, (*thread_arguments, *batch)


def new_repairer(horizon: RemainingHorizon, threads: int, stop: Bools, minds_soft_rules: bool = False) -> Repairer:
    """The repair that a river needs. With `minds_soft_rules` it steers by those as by hard ones."""
    if minds_soft_rules:
        horizon = horizon.with_soft_rules_in_view()
    if needs_operating_repair(horizon.river):
        return _OperatingRepairer(horizon, threads, stop, minds_soft_rules)
    return _PopaRepairer(horizon, threads, stop)
