"""Schedules as genes (Popa, section 3), which both searches vary.

Genes are [schedule, row, waterway]. One of 0 or more is a flow, as a share of the waterway's largest. A negative one
counts pumps, as a share of those that may run in its row.
"""

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.model.river import River

from .candidate import HIGH, LOW

_NEW_SPILLS_A_SCHEDULE = 0.25
"""Spill seldom pays, so a schedule tries only this many new ones, on average."""
_ROUNDING_GUARD = 1e-9
"""Keeps a whole count of pumps from being rounded to another."""


class GeneCoding:
    """Turns genes into flows and back. `ranges_m3s` are the allowed flows, as in `RepairLimits`.

    Attributes:
        low, high: The genes' bounds, as [row, waterway].
        is_spill: By waterway.
        new_spill_chance: The chance that a search should try a spill where there is none.
    """

    def __init__(self, river: River, ranges_m3s: Floats) -> None:
        self._scale_m3s = _largest_flows_m3s(river, ranges_m3s)
        self.is_spill: Bools = np.arange(len(river.waterways)) >= river.first_spillway
        self.new_spill_chance = _NEW_SPILLS_A_SCHEDULE / (len(ranges_m3s) * len(river.reservoirs))
        self.set_ranges(ranges_m3s)

    def set_ranges(self, ranges_m3s: Floats) -> None:
        """Take the allowed flows at other heads. The scale of the genes stays."""
        self._ranges_m3s = ranges_m3s
        self._pump_counts = (ranges_m3s[..., HIGH] < 0).sum(axis=2)
        self.low: Floats = np.where(self._pump_counts > 0, -1.0, 0.0)
        self.high: Floats = np.where(ranges_m3s[:, :, -1, HIGH] > 0, 1.0, 0.0)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """The genes of so many schedules, spread evenly between their bounds. None asks for spill."""
        return rng.uniform(self.low, np.where(self.is_spill, 0.0, self.high), (count, *self.low.shape))

    def decode(self, genes: Floats, rng: np.random.Generator) -> Floats:
        """The flows that genes ask for, in m³/s."""
        flows_m3s = genes.clip(0) * self._scale_m3s
        member, row, waterway = np.nonzero(genes < 0)
        pump_counts = self._pump_counts[row, waterway]
        # Rounding by chance keeps the mean, so that a small change of a gene can still add a pump.
        chance = rng.uniform(_ROUNDING_GUARD, 1 - _ROUNDING_GUARD, len(row))
        running = np.floor(-genes[member, row, waterway] * pump_counts + chance).astype(int)
        # The ranges rise, so the first is that of all pumps.
        range_index = (pump_counts - running).clip(0)
        flows_m3s[member, row, waterway] = self._ranges_m3s[row, waterway, range_index, LOW]
        return np.asarray(flows_m3s)

    def encode(self, flows_m3s: Floats) -> Floats:
        """The genes that ask for these flows."""
        genes = flows_m3s / self._scale_m3s
        member, row, waterway = np.nonzero(flows_m3s < 0)
        pump_counts = self._pump_counts[row, waterway]
        distances_m3s = np.abs(self._ranges_m3s[row, waterway, :, LOW] - flows_m3s[member, row, waterway, None])
        running = np.maximum(pump_counts - distances_m3s.argmin(axis=1), 0)
        genes[member, row, waterway] = -running / np.maximum(pump_counts, 1)
        return genes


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
