"""Schedules as genes (Popa, section 3), which both searches vary.

Genes are [schedule, row, column], and the first columns are the waterways. There a gene of 0 or more is a flow, as a
share of the waterway's largest. A negative one counts pumps, as a share of those that may run in its row; where a pump
is variable, it is a share of the pumps' flow. Each unit type whose count is a decision has one further column: the
share of its units that run.
"""

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.model.river import River
from hydrogym.simulation.schedule import FREE

from .candidate import HIGH, LOW
from .operating_limits import unit_types_to_commit

_NEW_SPILLS_A_SCHEDULE = 0.25
"""Spill seldom pays, so a schedule tries only this many new ones, on average."""
_ROUNDING_GUARD = 1e-9
"""Keeps a whole count from being rounded to another."""


class GeneCoding:
    """Turns genes into flows and counts, and back. `ranges_m3s` are the allowed flows, as in `RepairLimits`.

    Counts are [schedule, row, unit type]. They have no columns for a repair that never `fixes_counts`.

    Attributes:
        low, high: The genes' bounds, as [row, column].
        is_spill: By column.
        new_spill_chance: The chance that a search should try a spill where there is none.
    """

    def __init__(self, river: River, ranges_m3s: Floats, fixes_counts: bool) -> None:
        self._waterways = len(river.waterways)
        self._scale_m3s = _largest_flows_m3s(river, ranges_m3s)
        self._variable_pumps_m3s = _variable_pumps_m3s(river)
        unit_counts = np.array([unit_type.spec.count for unit_type in river.unit_types.values()], np.int64)
        self._unit_types = len(unit_counts) if fixes_counts else 0
        self._committed = np.array(unit_types_to_commit(river) if fixes_counts else [], np.int64)
        self._committed_counts = unit_counts[self._committed]
        columns = np.arange(self._waterways + len(self._committed))
        self.is_spill: Bools = (columns >= river.first_spillway) & (columns < self._waterways)
        self.new_spill_chance = _NEW_SPILLS_A_SCHEDULE / (len(ranges_m3s) * len(river.reservoirs))
        self.set_ranges(ranges_m3s)

    def set_ranges(self, ranges_m3s: Floats) -> None:
        """Take the allowed flows at other heads. The scale of the genes stays."""
        self._ranges_m3s = ranges_m3s
        self._pump_counts = (ranges_m3s[..., HIGH] < 0).sum(axis=2)
        count_columns = ((0, 0), (0, len(self._committed)))
        self.low: Floats = np.pad(np.where(ranges_m3s[:, :, 0, LOW] < 0, -1.0, 0.0), count_columns)
        self.high: Floats = np.pad(np.where(ranges_m3s[:, :, -1, HIGH] > 0, 1.0, 0.0), count_columns, constant_values=1)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """The genes of so many schedules, spread evenly between their bounds. None asks for spill."""
        return rng.uniform(self.low, np.where(self.is_spill, 0.0, self.high), (count, *self.low.shape))

    def decode(self, genes: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """The flows that genes ask for, in m³/s, and the counts."""
        flow_genes = genes[..., : self._waterways]
        flows_m3s = flow_genes.clip(0) * self._scale_m3s
        member, row, waterway = np.nonzero(flow_genes < 0)
        pump_genes = flow_genes[member, row, waterway]
        pump_counts = self._pump_counts[row, waterway]
        running = _rounded_by_chance(-pump_genes * pump_counts, rng)
        # The ranges rise, so the first is that of all pumps.
        range_index = (pump_counts - running).clip(0)
        whole_pumps_m3s = self._ranges_m3s[row, waterway, range_index, LOW]
        variable_m3s = self._variable_pumps_m3s[waterway]
        flows_m3s[member, row, waterway] = np.where(variable_m3s > 0, pump_genes * variable_m3s, whole_pumps_m3s)

        counts = np.full((*genes.shape[:2], self._unit_types), FREE, np.int64)
        counts[..., self._committed] = _rounded_by_chance(genes[..., self._waterways :] * self._committed_counts, rng)
        return np.ascontiguousarray(flows_m3s), counts

    def encode(self, flows_m3s: Floats, counts: Ints) -> Floats:
        """The genes that ask for these flows and counts."""
        genes = flows_m3s / self._scale_m3s
        member, row, waterway = np.nonzero(flows_m3s < 0)
        pumped_m3s = flows_m3s[member, row, waterway]
        pump_counts = self._pump_counts[row, waterway]
        distances_m3s = np.abs(self._ranges_m3s[row, waterway, :, LOW] - pumped_m3s[:, None])
        running = np.maximum(pump_counts - distances_m3s.argmin(axis=1), 0)
        whole_pump_genes = -running / np.maximum(pump_counts, 1)
        variable_m3s = self._variable_pumps_m3s[waterway]
        genes[member, row, waterway] = np.divide(pumped_m3s, variable_m3s, out=whole_pump_genes, where=variable_m3s > 0)
        if not len(self._committed):
            return genes
        return np.concatenate([genes, counts[..., self._committed] / self._committed_counts], axis=2)


def _rounded_by_chance(counts: Floats, rng: np.random.Generator) -> Ints:
    """This keeps the mean, so that a small change of a gene can still add a unit."""
    return np.floor(counts + rng.uniform(_ROUNDING_GUARD, 1 - _ROUNDING_GUARD, counts.shape)).astype(np.int64)


def _variable_pumps_m3s(river: River) -> Floats:
    """By waterway: the flow of all its pumps if any of them is variable, and else 0."""
    flows_m3s = np.zeros(len(river.waterways))
    for index, plant in enumerate(river.plants):
        if any(unit_type.has_variable_pump for unit_type in plant.unit_types):
            flows_m3s[index] = plant.most_pump_flow_m3s
    return flows_m3s


def _largest_flows_m3s(river: River, ranges_m3s: Floats) -> Floats:
    """A plant's installed flow, or a limit. With none, the most that any plant or all inflows together pass."""
    installed_m3s = [plant.most_flow_m3s for plant in river.plants]
    largest_m3s = ranges_m3s[..., HIGH].max(axis=(0, 2))
    largest_m3s[: len(river.plants)] = installed_m3s
    all_inflows_m3s = sum(reservoir.inflow_m3s.max() for reservoir in river.reservoirs)
    usual_m3s = max(0.0, *installed_m3s, all_inflows_m3s)
    if usual_m3s == 0:
        usual_m3s = 1.0
    return np.where((largest_m3s > 0) & np.isfinite(largest_m3s), largest_m3s, usual_m3s)
