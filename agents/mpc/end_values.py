"""What the water is worth that a window leaves in each lake, and how much it must leave."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.curves import Curve, evaluate
from hydrogym.model.realisations import Realisations
from hydrogym.simulation.energy import waterways_mwh_per_hm3
from hydrogym.simulation.simulator import Simulator

_SETTLING_DAYS = 28
"""A surplus is taken to be released within this time, at prices like those of as many days before."""
_POINTS, _TIE_SHARE = 33, 0.01
_SURE_SHARE = 0.7
"""Of the water forecast beyond a window, what a rule may rely on."""
_SCARCITY = 2.0
"""Water that a lake cannot spare at all is worth this many times what it earns at the highest price."""


class EndValues:
    """A plant that has to run a share of the time does so at the highest prices, so a little more water earns the
    lowest of those. The share follows from the lake's inflow and its surplus over a line to the final volume."""

    def __init__(self, simulator: Simulator) -> None:
        self._river, self._price_rows = simulator.river, simulator.model.waterways["price_at"]
        self.settling_steps = round(_SETTLING_DAYS * 24 / self._river.timeline.step_hours) or 1
        levels_m = np.array(
            [reservoir.storage.level_m(reservoir.storage.initial_hm3) for reservoir in self._river.reservoirs]
        )
        self._mwh_per_hm3 = waterways_mwh_per_hm3(simulator, levels_m)

    def at(self, end: int, seen: Realisations) -> list[float | Curve]:
        """Each lake's marginal value after the steps up to `end`. `seen` reaches `settling_steps` further."""
        river = self._river
        recent = slice(max(end - self.settling_steps, 0), end)
        settled = min(end + self.settling_steps, river.timeline.steps)
        through_m3s = self._throughputs_m3s(seen, slice(end, settled))
        values: list[float | Curve] = [reservoir.spec.water_value_per_hm3 for reservoir in river.reservoirs]
        usual = np.zeros(len(river.reservoirs) + 1)  # the last is the outlet
        for index in reversed(river.order):
            reservoir = river.reservoirs[index]
            storage, volumes_hm3 = reservoir.storage, np.linspace(*reservoir.storage.span_hm3, _POINTS)
            final_hm3 = storage.initial_hm3 if storage.final_hm3 is None else storage.final_hm3
            aim_hm3 = storage.initial_hm3 + (final_hm3 - storage.initial_hm3) * settled / river.timeline.steps
            if storage.final_hm3 is None and values[index] != 0:  # the scenario says what it is worth
                usual[index] = evaluate(values[index], volume_hm3=aim_hm3)
                continue
            surplus_m3s = np.append(volumes_hm3 - aim_hm3, 0) / ((settled - end) * river.timeline.hm3_per_m3s)
            forced_m3s = 0.0 if reservoir.min_release_m3s is None else reservoir.min_release_m3s[end:settled].mean()
            free_m3s = through_m3s[index] + surplus_m3s - forced_m3s
            worth = self._worth(index, free_m3s, seen.prices[0, :, recent], usual)
            usual[index] = worth[-1]
            # Where many steps have one price, nothing else would keep the lake near its line.
            due_hm3 = storage.initial_hm3 + (final_hm3 - storage.initial_hm3) * end / river.timeline.steps
            worth[:-1] -= _TIE_SHARE * abs(worth[-1]) * (volumes_hm3 - due_hm3) / (np.ptp(volumes_hm3) or 1)
            is_pond = volumes_hm3[-1] - volumes_hm3[0] < 1e-9
            values[index] = float(worth[-1]) if is_pond else Curve(of="volume_hm3", at=volumes_hm3, values=worth[:-1])
        return values

    def floors_hm3(self, end: int, seen: Realisations) -> Floats:
        """What each lake must hold after the steps up to `end`, to reach later minima and its final volume."""
        river, steps = self._river, self._river.timeline.steps
        ahead = slice(end, min(end + self.settling_steps, steps))
        floors_hm3, through_m3s = np.zeros(len(river.reservoirs)), self._throughputs_m3s(seen, ahead)
        for index, reservoir in enumerate(river.reservoirs):
            own_m3s = seen.inflows_m3s[0, index, ahead] - reservoir.withdrawal_m3s[ahead]
            gain_m3s = own_m3s + through_m3s[index] - own_m3s.mean()
            gain_m3s -= 0.0 if reservoir.min_release_m3s is None else reservoir.min_release_m3s[ahead]
            gained_hm3 = np.minimum(gain_m3s, _SURE_SHARE * gain_m3s).cumsum() * river.timeline.hm3_per_m3s
            needed_hm3 = reservoir.storage.min_hm3[ahead].copy()
            if ahead.stop == steps and reservoir.storage.final_hm3 is not None:
                needed_hm3[-1] = reservoir.storage.final_hm3
            floors_hm3[index] = min((needed_hm3 - gained_hm3).max(), reservoir.storage.max_hm3[end - 1])
        return floors_hm3

    def _throughputs_m3s(self, seen: Realisations, ahead: slice) -> Floats:
        """What reaches each lake on average, with the water that those above it are to give up."""
        river = self._river
        gains_m3s = [
            seen.inflows_m3s[0, i, ahead] - reservoir.withdrawal_m3s[ahead]
            for i, reservoir in enumerate(river.reservoirs)
        ]
        through_m3s = np.append(np.mean(gains_m3s, axis=1), 0)
        for index in river.order:
            waterways = river.plants_and_gates_of(index) or [river.first_spillway + index]
            sizes = np.array(
                [
                    river.plants[waterway].most_flow_m3s if waterway < len(river.plants) else 1e-6
                    for waterway in waterways
                ]
            )
            storage = river.reservoirs[index].storage
            drawn_hm3 = 0 if storage.final_hm3 is None else storage.initial_hm3 - storage.final_hm3
            release_m3s = through_m3s[index] + drawn_hm3 / (river.timeline.steps * river.timeline.hm3_per_m3s)
            for waterway, share in zip(waterways, sizes / sizes.sum(), strict=True):
                through_m3s[river.waterways[waterway].target] += share * max(release_m3s, 0)
        return through_m3s

    def _worth(self, index: int, release_m3s: Floats, prices: Floats, usual: Floats) -> Floats:
        """For each mean release that no rule forces: what the last m³ of it earns, here and further down."""
        river = self._river
        plants = [waterway for waterway in river.plants_and_gates_of(index) if waterway < len(river.plants)]
        others = [
            waterway
            for waterway in [*river.plants_and_gates_of(index), river.first_spillway + index]
            if waterway not in plants
        ]
        bypassed = max(usual[river.waterways[waterway].target] for waterway in others)
        # Every step of every plant is an offer to take water. The best are filled first.
        offers = np.array(
            [prices[self._price_rows[p]] * self._mwh_per_hm3[p] + usual[river.waterways[p].target] for p in plants]
        ).ravel()
        sizes_m3s = np.repeat([river.plants[p].most_flow_m3s / prices.shape[1] for p in plants], prices.shape[1])
        order = np.argsort(-offers)
        best, filled_m3s = np.maximum(offers[order], bypassed), np.cumsum(sizes_m3s[order])
        scarce = _SCARCITY * max(best.max(initial=0), bypassed, 0)
        if not plants:
            return np.asarray(np.where(release_m3s < 0, scarce, bypassed))
        return np.asarray(np.interp(release_m3s, filled_m3s - sizes_m3s[order] / 2, best, left=scarce, right=bypassed))
