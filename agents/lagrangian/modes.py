"""The ways to run a plant. A mode is one combination of units, generating or pumping; mode 0 is off."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel import entries
from hydrogym.simulation import combinations
from hydrogym.simulation.simulator import Simulator

OFF = 0


class Modes:
    """Samples the kernel one mode at a time. Flows are sizes here, whichever way they go."""

    def __init__(self, simulator: Simulator, start: Floats) -> None:
        model, self._scratch = simulator.model, simulator.new_outcome()
        self._model = combinations.as_plants(model)
        self.plant: Ints = np.append(-1, combinations.owners(model))
        self._running = np.vstack([np.zeros(len(model.units), np.int64), combinations.unit_counts(model)])
        self.pumps = np.asarray((self._running < 0).any(axis=1))
        self.counts = np.abs(self._running)
        """Of running units, by mode and kind."""
        # Splitting a flow between kinds is slow, and Ctrl-C waits for each call.
        self._batches = (20 + 200_000 // np.count_nonzero(self.counts, axis=1).clip(1) ** 6).tolist()
        self.has_start_costs = bool(model.units["start_cost"].any() or model.units["pump_start_cost"].any())
        self.first_cost = combinations.start_costs(
            model, start[model.units["state_at"]].astype(np.int64), self._running
        )
        """Of the starts that each mode takes in the first step."""
        sizes_m3s = self._running.clip(0) @ model.units["most_flow_m3s"]
        sizes_m3s += self._running.clip(max=0) @ model.units["most_pump_flow_m3s"]
        own = (np.append(OFF, np.flatnonzero(self.plant == plant)) for plant in range(len(simulator.river.plants)))
        self.by_size = [modes[np.argsort(sizes_m3s[modes], kind="stable")] for modes in own]
        """Each plant's modes, from the most pumping through off to the most flow."""

    def __len__(self) -> int:
        return len(self.plant)

    def switch_cost(self, before: ArrayLike, after: ArrayLike) -> Floats:
        """The cost of the starts between two modes."""
        return combinations.start_costs(
            self._model, self._running[np.asarray(before)], self._running[np.asarray(after)]
        )

    def start_costs(self, modes: Ints) -> Floats:
        """What is paid in each step of a sequence of modes, and a 0 for the step after the last."""
        paid = [self.first_cost[modes[:1]], self.switch_cost(modes[:-1], modes[1:]), np.zeros(modes[:1].shape)]
        return np.concatenate(paid)

    def ranges_m3s(self, modes: Ints, places: Floats) -> tuple[Floats, Floats]:
        """The least and most flow, as [case, place]; NaN where the mode cannot run.

        Each case has one mode, and places of (step, level, lower level, anything).
        """
        ends = np.zeros((*places.shape[:2], 2))
        for mode, cases in _by_mode(modes):
            samples = places[cases].reshape(-1, 4)
            found = np.empty((len(samples), 1, 2))
            entries.sample_ranges(self._model, self._scratch, mode - 1, samples, found)
            ends[cases] = np.abs(found).reshape(len(cases), -1, 2)
        return np.minimum(ends[..., 0], ends[..., 1]), np.maximum(ends[..., 0], ends[..., 1])

    def power_mw(self, modes: Ints, places: Floats, flows_m3s: Floats) -> Floats:
        """The power for flows given as [case, place]: negative when pumping, and NaN where the mode cannot run."""
        powers = np.zeros(flows_m3s.shape)
        for mode, cases in _by_mode(modes):
            samples = places[cases].reshape(-1, 4)
            samples[:, 3] = flows_m3s[cases].ravel() * (-1 if self.pumps[mode] else 1)
            found = np.empty(len(samples))
            for first in range(0, len(samples), self._batches[mode]):
                batch = slice(first, first + self._batches[mode])
                entries.sample_power(self._model, self._scratch, mode - 1, samples[batch], found[batch])
            powers[cases] = found.reshape(len(cases), -1)
        return powers


def _by_mode(modes: Ints) -> Iterator[tuple[int, Ints]]:
    for mode in sorted(set(modes.tolist()) - {OFF}):
        yield mode, np.flatnonzero(modes == mode)
