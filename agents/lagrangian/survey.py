"""What every mode of every plant would earn over its range, at the heads of a plan."""

from collections.abc import Callable

import numpy as np

from hydrogym.arrays import Floats, Ints

from . import compiled
from .modes import OFF
from .point import Point

_SAMPLES_A_PLANT, _LEAST_SAMPLES, _MOST_SAMPLES = 160, 3, 17


def samples_a_mode(plants: int, modes: int) -> int:
    return int(np.clip(_SAMPLES_A_PLANT * plants // modes, _LEAST_SAMPLES, _MOST_SAMPLES))


class Survey:
    """Samples are [step, mode, sample]. Curves come as knots, [curve, knot, 3], with the mode of each knot."""

    def __init__(self, point: Point, check_time: Callable[[], None]) -> None:
        self._constraints, self._modes = constraints, modes = point.constraints, point.all_modes
        steps, plants = point.modes.shape
        samples = samples_a_mode(plants, len(modes))
        self._flows_m3s, self._powers_mw, self._values = np.zeros((3, steps, len(modes), samples))
        for mode, plant in enumerate(modes.plant[1:], 1):
            check_time()
            alike, places = np.full(steps, mode), point.places[:, plant, None]
            low, high = modes.ranges_m3s(alike, places)
            flows_m3s = low + (high - low) * np.linspace(0, 1, samples)
            powers_mw = modes.power_mw(alike, places.repeat(samples, axis=1), flows_m3s)
            rates = constraints.pump_rates if modes.pumps[mode] else constraints.rates
            self._flows_m3s[:, mode], self._powers_mw[:, mode] = np.where(np.isnan(powers_mw), 0, flows_m3s), powers_mw
            self._values[:, mode] = rates[:, plant, None] * powers_mw
        self._owners = np.broadcast_to(np.arange(len(modes))[:, None], self._values.shape)
        self.usable = np.asarray(np.isfinite(self._values).any(axis=2))

    def mode_curves(self) -> tuple[Floats, Ints]:
        """A curve for each step and mode."""
        shape = -1, self._values.shape[2]
        return _envelopes(self._flows_m3s.reshape(shape), self._values.reshape(shape), self._owners.reshape(shape))

    def open_curves(self, pumps: int, plant: int) -> tuple[Floats, Ints]:
        """A curve for each step, over all of a plant's generating or pumping modes."""
        own, steps = self._own(pumps, plant), len(self._values)
        # The first of equal samples is kept. A unit that starts for nothing then idles, free to take some flow.
        own = np.append(OFF, own) if self._modes.switch_cost(OFF, own).any() else np.append(own, OFF)
        flows, values = self._flows_m3s[:, own].reshape(steps, -1), self._values[:, own].reshape(steps, -1)
        owners = self._owners[:, own].reshape(steps, -1)
        if not pumps:  # being off saves no water that must be released anyway
            flows = np.maximum(flows, self._constraints.least_release_m3s(plant)[:, None])
        order = np.arange(steps)[:, None], np.argsort(flows, axis=1, kind="stable")
        return _envelopes(flows[order], values[order], owners[order])

    def mw_per_m3s(self) -> Floats:
        """The mean over the samples, as [(generating, pumping), step, plant]."""
        found = np.zeros((2, *self._constraints.up.shape))
        powers_mw, flows_m3s = np.nansum(self._powers_mw, axis=2), self._flows_m3s.sum(axis=2)
        for pumps, plant in np.ndindex(2, found.shape[2]):
            own = self._own(pumps, plant)
            found[pumps, :, plant] = powers_mw[:, own].sum(axis=1) / np.maximum(flows_m3s[:, own].sum(axis=1), 1e-9)
        return found

    def _own(self, pumps: int, plant: int) -> Ints:
        return np.flatnonzero((self._modes.plant == plant) & (self._modes.pumps == pumps))


def _envelopes(flows_m3s: Floats, values: Floats, modes: Ints) -> tuple[Floats, Ints]:
    count, samples = flows_m3s.shape
    knots, knot_modes = np.empty((count, 2 * samples, 3)), np.empty((count, 2 * samples), np.int64)
    compiled.envelopes(flows_m3s, values, modes.copy(), np.empty(samples, np.int64), knots, knot_modes)
    return knots, knot_modes
