"""What every mode of every plant would earn over its range of flow, at the heads of a plan.

    earnings(flow) = price × hours × power(mode, flow, head)

Each mode is sampled at evenly spaced flows. The dual problem needs concave curves, so it gets concave envelopes of the
samples: of one mode's where the mode is fixed, and of all the plant's, with off, where the step is open. On an open
curve, a flow between the knots of two modes stands for a mix of the two.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.simulation.modes import OFF

from .compiled.curves import KNOT_FIELDS, concave_envelopes
from .iterate import Iterate

GENERATING, PUMPING = DIRECTIONS = range(2)
"""A plant has a flow variable for each."""
_SAMPLES_A_PLANT = 160
"""In each step, shared between its modes."""
_LEAST_SAMPLES_A_MODE = 3
_MOST_SAMPLES_A_MODE = 17
_SAMPLES_A_CALL = 500_000
"""Of the compiled code. The clock is read between calls."""


class EnvelopeBlock(NamedTuple):
    knots: Floats
    """As [curve, knot, field]."""
    knot_modes: Ints
    """As [curve, knot]: the mode that each knot belongs to."""


def samples_a_mode(plant_count: int, mode_count: int) -> int:
    return int(np.clip(_SAMPLES_A_PLANT * plant_count // mode_count, _LEAST_SAMPLES_A_MODE, _MOST_SAMPLES_A_MODE))


class ModeCurves:
    """The samples are [step, mode, sample]. `usable` says, as [step, mode], whether a mode can run at all."""

    def __init__(self, iterate: Iterate, check_time: Callable[[], None]) -> None:
        self._constraints = iterate.constraints
        self._catalogue = iterate.catalogue
        self._check_time = check_time
        mode_count = len(self._catalogue)
        shape = (self._constraints.step_count, mode_count, samples_a_mode(self._constraints.plant_count, mode_count))
        self._flows_m3s = np.zeros(shape)
        self._powers_mw = np.zeros(shape)
        self._earnings = np.zeros(shape)
        self._sample_modes = np.broadcast_to(np.arange(mode_count)[:, None], shape)
        for mode in range(OFF + 1, mode_count):
            check_time()
            self._sample(mode, iterate.operation.head_levels_m)
        self.usable = np.asarray(np.isfinite(self._earnings).any(axis=2))

    def fixed_curves(self) -> EnvelopeBlock:
        """A curve for each step and mode."""
        by_curve = (-1, self._earnings.shape[2])
        return self._envelopes(
            self._flows_m3s.reshape(by_curve), self._earnings.reshape(by_curve), self._sample_modes.reshape(by_curve)
        )

    def open_curves(self, direction: int, plant: int) -> EnvelopeBlock:
        """A curve for each step, over off and all of a plant's modes in one direction."""
        modes = self._modes_of(direction, plant)
        # The first of equal samples is kept. A unit that starts for nothing then idles, free to take some flow.
        has_start_costs = self._catalogue.switch_cost(OFF, modes).any()
        modes = np.append(OFF, modes) if has_start_costs else np.append(modes, OFF)

        by_step = (self._constraints.step_count, -1)
        flows_m3s = self._flows_m3s[:, modes].reshape(by_step)
        earnings = self._earnings[:, modes].reshape(by_step)
        sample_modes = self._sample_modes[:, modes].reshape(by_step)
        if direction == GENERATING:  # being off saves no water that must be released anyway
            flows_m3s = np.maximum(flows_m3s, self._constraints.least_release_m3s(plant)[:, None])

        steps = np.arange(self._constraints.step_count)[:, None]
        by_flow = np.argsort(flows_m3s, axis=1, kind="stable")
        return self._envelopes(flows_m3s[steps, by_flow], earnings[steps, by_flow], sample_modes[steps, by_flow])

    def mean_mw_per_m3s(self) -> Floats:
        """Over all samples of a plant's modes, as [direction, step, plant]."""
        plant_count = self._constraints.plant_count
        means = np.zeros((len(DIRECTIONS), self._constraints.step_count, plant_count))
        powers_mw = np.nansum(self._powers_mw, axis=2)
        flows_m3s = self._flows_m3s.sum(axis=2)
        for direction in DIRECTIONS:
            for plant in range(plant_count):
                self._check_time()
                modes = self._modes_of(direction, plant)
                total_m3s = np.maximum(flows_m3s[:, modes].sum(axis=1), 1e-9)
                means[direction, :, plant] = powers_mw[:, modes].sum(axis=1) / total_m3s
        return means

    def _sample(self, mode: int, head_levels_m: Floats) -> None:
        constraints = self._constraints
        catalogue = self._catalogue
        plant = catalogue.plant[mode]
        steps = constraints.horizon.steps[:, None]
        upper_m = head_levels_m[:, plant, 0, None]
        lower_m = head_levels_m[:, plant, 1, None]
        low_m3s, high_m3s = catalogue.ranges_m3s(mode, steps, upper_m, lower_m)
        flows_m3s = low_m3s + (high_m3s - low_m3s) * np.linspace(0, 1, self._flows_m3s.shape[2])
        powers_mw = catalogue.power_mw(mode, steps, upper_m, lower_m, flows_m3s)
        money_per_mw = constraints.pumping_cost_per_mw if catalogue.pumps[mode] else constraints.sales_per_mw
        self._flows_m3s[:, mode] = np.where(np.isnan(powers_mw), 0, flows_m3s)
        self._powers_mw[:, mode] = powers_mw
        self._earnings[:, mode] = money_per_mw[:, plant, None] * powers_mw

    def _modes_of(self, direction: int, plant: int) -> Ints:
        pumps = direction == PUMPING
        return np.flatnonzero((self._catalogue.plant == plant) & (self._catalogue.pumps == pumps))

    def _envelopes(self, flows_m3s: Floats, earnings: Floats, modes: Ints) -> EnvelopeBlock:
        curve_count, sample_count = flows_m3s.shape
        knots = np.empty((curve_count, 2 * sample_count, KNOT_FIELDS))
        knot_modes = np.empty((curve_count, 2 * sample_count), np.int64)
        corners = np.empty(sample_count, np.int64)
        curves_a_call = max(_SAMPLES_A_CALL // sample_count, 1)
        for first in range(0, curve_count, curves_a_call):
            self._check_time()
            part = slice(first, first + curves_a_call)
            # The modes may be a read-only view, for which Numba would compile anew.
            part_modes = modes[part].copy()
            concave_envelopes(flows_m3s[part], earnings[part], part_modes, corners, knots[part], knot_modes[part])
        return EnvelopeBlock(knots, knot_modes)
