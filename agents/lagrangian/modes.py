"""The plants' modes as this planner needs them: in order of size, with their start costs, and with unsigned flows.

A mode is one combination of a plant's units, generating or pumping. They are numbered as in `ModeSampler`, which
samples their flow limits (Spirovski eqs. 16 and 17) and their power (eqs. 1, 4, 5 and 8) from the kernel.
"""

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats, Ints
from hydrogym.simulation.modes import ModeSampler

from ..common.horizon import RemainingHorizon

_SAMPLES_AT_ONCE = 500_000
"""The sampler reads the clock only once it has laid all its samples out."""


class ModeCatalogue:
    """Flows are sizes here, whichever way they go, as releasing and pumping are separate variables.

    Attributes:
        plant, pumps: By mode, as in `ModeSampler`.
        unit_counts: The running units, as [mode, unit type].
        by_size: For each plant, its modes from the most pumping through off to the most generating.
        first_start_cost: By mode, the cost of the starts that it takes in the first step.
    """

    def __init__(self, horizon: RemainingHorizon) -> None:
        units = horizon.simulator.model.units
        self._sampler = ModeSampler(horizon.simulator, horizon.check_time)
        self._signed_counts = self._sampler.counts()
        self.plant = self._sampler.plant
        self.pumps = self._sampler.pumps
        self.unit_counts = np.abs(self._signed_counts)
        self.has_start_costs = any(units[cost].any() for cost in ("start_cost", "pump_start_cost", "stop_cost"))
        self.first_start_cost = self._sampler.start_costs(horizon.running_before, self._signed_counts)

        signed_sizes_m3s = self._signed_counts.clip(min=0) @ units["most_flow_m3s"]
        signed_sizes_m3s += self._signed_counts.clip(max=0) @ units["most_pump_flow_m3s"]
        self.by_size: list[Ints] = []
        for plant in range(len(horizon.river.plants)):
            modes = self._sampler.modes_of(plant)
            self.by_size.append(modes[np.argsort(signed_sizes_m3s[modes], kind="stable")])

    def __len__(self) -> int:
        return len(self.plant)

    def switch_cost(self, before: ArrayLike, after: ArrayLike) -> Floats:
        """The cost of the starts from one mode to the next."""
        counts = self._signed_counts
        return self._sampler.start_costs(counts[np.asarray(before)], counts[np.asarray(after)])

    def start_costs(self, modes: Ints) -> Floats:
        """What is paid in each step of a sequence of modes, and a 0 for the step after the last."""
        in_first_step = self.first_start_cost[modes[:1]]
        in_later_steps = self.switch_cost(modes[:-1], modes[1:])
        return np.concatenate([in_first_step, in_later_steps, np.zeros(in_first_step.shape)])

    def ranges_m3s(
        self, modes: Ints | int, steps: Ints, level_m: Floats, lower_level_m: Floats
    ) -> tuple[Floats, Floats]:
        """The least and the most flow; NaN where the mode cannot run. The arguments broadcast."""
        least_load_m3s, full_load_m3s = np.abs(self._sampler.ranges_m3s(modes, steps, level_m, lower_level_m))
        return np.minimum(least_load_m3s, full_load_m3s), np.maximum(least_load_m3s, full_load_m3s)

    def power_mw(
        self, modes: Ints | int, steps: Ints, level_m: Floats, lower_level_m: Floats, flows_m3s: Floats
    ) -> Floats:
        """Negative when pumping, and NaN where the mode cannot take the flow. The arguments broadcast to the flows."""
        signed_flows_m3s = np.where(self.pumps[modes], -flows_m3s, flows_m3s)
        if flows_m3s.size <= _SAMPLES_AT_ONCE:
            return self._sampler.power_mw(modes, steps, level_m, lower_level_m, signed_flows_m3s)
        arguments = np.broadcast_arrays(modes, steps, level_m, lower_level_m, signed_flows_m3s)
        parts = zip(*(np.array_split(each, 1 + flows_m3s.size // _SAMPLES_AT_ONCE) for each in arguments), strict=True)
        return np.concatenate([self._sampler.power_mw(*part) for part in parts])
