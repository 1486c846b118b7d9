"""Potential-based shaping with water values (Ng, Harada and Russell, 1999).

A step's reward is charged for the water that it uses, and measured against a plant that sells whenever the price is
above its water's value. Over an episode, both add up to an amount that no action changes.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.model.curves import evaluate
from hydrogym.simulation.energy import waterways_mwh_per_hm3
from hydrogym.simulation.simulator import Simulator

_VALUATIONS_A_WINDOW = 4


class Shaping:
    """Water is worth the price at which the plants below would just use the supply of the next `window` steps.

    The supply is what flows in, and an even share of what a lake has beyond its final volume.
    """

    def __init__(self, simulator: Simulator, window: int) -> None:
        self._river, self._model = river, model = simulator.river, simulator.model
        levels_m = simulator.start_vector()[model.reservoirs["state_at"] + layout.LEVEL]
        self._mwh_per_hm3, steps = waterways_mwh_per_hm3(simulator, levels_m), np.arange(river.timeline.steps)
        ranges_m3s = (
            simulator.flow_ranges(plant, steps, levels_m[waterway.source], levels_m[waterway.target])
            for plant, waterway in enumerate(river.waterways[: len(river.plants)])
        )
        self._capacities_m3s = [np.nan_to_num(ranges).max(axis=(1, 2), initial=0) for ranges in ranges_m3s]
        self._window = min(window, len(steps))
        self._stride = max(self._window // _VALUATIONS_A_WINDOW, 1)
        self._valuation = np.minimum(steps, len(steps) - self._window) // self._stride
        self._stored_hm3 = np.zeros((simulator.state_size, len(river.reservoirs)))
        """Turns state vectors into what each lake holds, or has on its way."""
        for index, (at, count) in enumerate(model.reservoirs[["state_at", "transit_steps"]].tolist()):
            self._stored_hm3[at + layout.VOLUME, index] = 1
            self._stored_hm3[at + layout.TRANSIT :][:count, index] = river.timeline.hm3_per_m3s

    def begin(self, weeks: Floats, states: Floats) -> None:
        river, header = self._river, self._model.river[0]
        inflows_m3s = weeks[:, header["inflows_at"] :][:, : len(river.reservoirs)].swapaxes(0, 1)
        supplies_m3s = np.pad(inflows_m3s, ((0, 1), (0, 0), (0, 0)))  # the last is the outlet
        values, self._yardstick = np.zeros(supplies_m3s.shape), np.zeros(supplies_m3s.shape[1:])
        self._kept_hm3 = states @ self._stored_hm3
        below = [
            river.waterways[(*river.plants_and_gates_of(reservoir), river.first_spillway + reservoir)[0]].target
            for reservoir in range(len(river.reservoirs))
        ]
        volumes_at = self._model.reservoirs["state_at"] + layout.VOLUME
        for reservoir in river.order:
            if river.reservoirs[reservoir].storage.final_hm3 is not None:
                surplus_hm3 = states[:, volumes_at[reservoir]] - weeks[:, header["final_at"] + reservoir, 0]
                supplies_m3s[reservoir] += surplus_hm3[:, None] / (river.timeline.steps * river.timeline.hm3_per_m3s)
            supplies_m3s[below[reservoir]] += supplies_m3s[reservoir]
            plants = [waterway for waterway in river.plants_and_gates_of(reservoir) if waterway < len(river.plants)]
            capacity_m3s = np.sum([self._capacities_m3s[plant] for plant in plants], axis=0)
            for plant in plants:
                prices, mwh_per_hm3 = weeks[:, self._model.waterways[plant]["price_at"]], self._mwh_per_hm3[plant]
                threshold = self._threshold(prices, capacity_m3s, supplies_m3s[reservoir])
                values[reservoir] = np.maximum(values[reservoir], threshold * mwh_per_hm3)
                self._yardstick += (prices - threshold).clip(0) * self._capacities_m3s[plant] * mwh_per_hm3
        for reservoir in reversed(river.order):
            values[reservoir] += values[below[reservoir]]
            stated = evaluate(
                river.reservoirs[reservoir].spec.water_value_per_hm3, volume_hm3=self._kept_hm3[:, reservoir]
            )
            if river.reservoirs[reservoir].storage.final_hm3 is not None:
                self._kept_hm3[:, reservoir] = weeks[:, header["final_at"] + reservoir, 0]
            elif stated.any():
                values[reservoir] = stated[:, None]
        self._values_per_hm3 = values[:-1].T
        self._yardstick = (self._yardstick + (values[:-1] * inflows_m3s).sum(axis=0)) * river.timeline.hm3_per_m3s
        self._potential = self._worth(states, 0)

    def __call__(self, money: Floats, states: Floats) -> Floats:
        """The shaped reward of the step that has led to `states`."""
        step, before = int(states[0, layout.STEP]) - 1, self._potential
        self._potential = self._worth(states, step) * (step + 1 < self._river.timeline.steps)
        return np.asarray(money + self._potential - before - self._yardstick[:, step])

    def _worth(self, states: Floats, step: int) -> Floats:
        return np.asarray(((states @ self._stored_hm3 - self._kept_hm3) * self._values_per_hm3[step]).sum(axis=1))

    def _threshold(self, prices: Floats, capacity_m3s: Floats, supply_m3s: Floats) -> Floats:
        """By week and step: the lowest price that the window's supply reaches, if it goes to the dearest steps."""
        offers, capacities, supplies = (
            sliding_window_view(values, self._window, axis=-1)[..., :: self._stride, :]
            for values in (np.where(capacity_m3s > 0, -prices, 0), capacity_m3s, supply_m3s)
        )
        running_steps = supplies.sum(axis=2) / capacities.max(axis=1).clip(1e-9)
        places = running_steps.clip(0, self._window - 1).astype(int)[..., None]
        return np.asarray(-np.take_along_axis(np.sort(offers), places, axis=2)[:, self._valuation, 0]).clip(0)
