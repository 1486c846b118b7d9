"""Potential-based shaping with water values (Ng, Harada and Russell, 1999).

A step's reward is charged for the water that it uses, and measured against a plant that sells whenever the price is
above its water's value. Over an episode, both add up to an amount that no action changes.
"""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.model.curves import evaluate
from hydrogym.simulation.energy import ways_mwh_per_hm3
from hydrogym.simulation.simulator import Simulator


class Shaping:
    def __init__(self, simulator: Simulator) -> None:
        self._river, self._model = river, model = simulator.river, simulator.model
        levels_m = simulator.start_vector()[model.lakes["state_at"] + layout.LEVEL]
        self._mwh_per_hm3, steps = ways_mwh_per_hm3(simulator, levels_m), np.arange(river.timeline.steps)
        self._capacities_hm3 = [
            np.nan_to_num(simulator.flow_ranges(plant, steps, levels_m[way.source], levels_m[way.target])).max(
                axis=(1, 2), initial=0
            )
            * river.timeline.hm3_per_m3s
            for plant, way in enumerate(river.waterways[: len(river.stations)])
        ]
        self._stored_hm3 = np.zeros((simulator.state_size, len(river.lakes)))
        """Turns state vectors into what each lake holds, or has on its way."""
        for index, (at, count) in enumerate(model.lakes[["state_at", "transit_steps"]].tolist()):
            self._stored_hm3[at + layout.VOLUME, index] = 1
            self._stored_hm3[at + layout.TRANSIT :][:count, index] = river.timeline.hm3_per_m3s

    def begin(self, weeks: Floats, states: Floats) -> None:
        """Value each lake's water by the prices at which the plants below would just use their week's supply."""
        river, header = self._river, self._model.river[0]
        count, unit_hm3 = len(river.lakes), river.timeline.hm3_per_m3s
        inflows_hm3 = weeks[:, header["inflows_at"] :][:, :count] * unit_hm3
        self._kept_hm3 = states @ self._stored_hm3
        supplies_hm3 = np.pad(inflows_hm3.sum(axis=2), ((0, 0), (0, 1)))  # the last is the outlet
        earnings, self._yardstick = np.zeros((len(weeks), count)), np.zeros((len(weeks), river.timeline.steps))
        below, stated = {}, {}
        for index in river.order:
            lake, plants = river.lakes[index], [way for way in river.links_from(index) if way < len(river.stations)]
            below[index] = river.waterways[(*river.links_from(index), river.link_count + index)[0]].target
            if lake.storage.final_hm3 is not None:
                supplies_hm3[:, index] += self._kept_hm3[:, index] - weeks[:, header["final_at"] + index, 0]
                self._kept_hm3[:, index] = weeks[:, header["final_at"] + index, 0]
            elif (value := evaluate(lake.spec.water_value_per_hm3, volume_hm3=self._kept_hm3[:, index])).any():
                stated[index] = value
            supplies_hm3[:, below[index]] += supplies_hm3[:, index]
            for plant in plants:
                prices, capacity_hm3 = weeks[:, self._model.ways[plant]["price_at"]], self._capacities_hm3[plant]
                threshold = _threshold(
                    prices, sum(self._capacities_hm3[each] for each in plants), supplies_hm3[:, index]
                )
                earnings[:, index] = np.maximum(earnings[:, index], threshold * self._mwh_per_hm3[plant])
                self._yardstick += (prices - threshold[:, None]).clip(0) * capacity_hm3 * self._mwh_per_hm3[plant]
        values = np.zeros((len(weeks), count + 1))
        for index in reversed(river.order):
            values[:, index] = stated.get(index, earnings[:, index] + values[:, below[index]])
        self._values_per_hm3 = values[:, :-1]
        self._yardstick += np.einsum("el,elt->et", self._values_per_hm3, inflows_hm3)
        self._potential = self._worth(states)

    def __call__(self, money: Floats, states: Floats) -> Floats:
        """The shaped reward of the step that has led to `states`."""
        step, before = int(states[0, layout.STEP]), self._potential
        self._potential = self._worth(states) * (step < self._river.timeline.steps)
        return np.asarray(money + self._potential - before - self._yardstick[:, step - 1])

    def _worth(self, states: Floats) -> Floats:
        return np.asarray(((states @ self._stored_hm3 - self._kept_hm3) * self._values_per_hm3).sum(axis=1))


def _threshold(prices: Floats, capacities_hm3: Floats, supplies_hm3: Floats) -> Floats:
    """For each week, the price of the last step that the supply reaches, taking the dearest first."""
    order = np.argsort(-prices, axis=1)
    reached = (capacities_hm3[order].cumsum(axis=1) < supplies_hm3[:, None]).sum(axis=1).clip(max=order.shape[1] - 1)
    rows = np.arange(len(prices))
    return np.asarray(prices[rows, order[rows, reached]].clip(0))
