"""What the water is worth that a window leaves in each reservoir, on a river with no feature.

A volume V implies a mean release in the time after the window:

    release(V) = throughput + (V − aim) / time − minimum release

The aim lies on a straight line from the start volume to the final one. A plant that has to run a share of the time does
so at the highest prices, so a little more water earns the lowest of those, and then its value in the reservoir below.
"""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.curves import Curve, evaluate
from hydrogym.model.realisations import Realisations
from hydrogym.model.river import River
from hydrogym.rules import measures
from hydrogym.simulation.energy import waterways_mwh_per_hm3
from hydrogym.simulation.simulator import Simulator

from .throughput import final_volume_hm3, throughputs_m3s

_SETTLING_DAYS = 28
"""A surplus is taken to be released within this time, at prices like those of as many days before."""
CURVE_POINTS = 33
TILT_SHARE = 0.01
"""Of the value at the aim: how much further the curve falls from empty to full, to break ties."""
SCARCITY = 2.0
"""Water that a reservoir cannot spare at all is worth this many times what it earns at the highest price."""
JUNCTION_HM3 = 1e-9
"""With less active storage than this, a reservoir gets one value and no curve."""


def settling_steps(river: River) -> int:
    """How many steps beyond a window its end values and end volumes look."""
    return max(round(_SETTLING_DAYS * 24 / river.timeline.step_hours), 1)


def steps_after(river: River, end: int) -> slice:
    """Those steps, for a window that stops before the step `end`."""
    return slice(end, min(end + settling_steps(river), river.timeline.steps))


def line_hm3(river: River, index: int, final_hm3: float | None, steps: int) -> float:
    """The volume after so many steps, on a straight line to a final volume. With none, the line is level."""
    initial_hm3 = river.reservoirs[index].storage.initial_hm3
    if final_hm3 is None:
        return initial_hm3
    return initial_hm3 + (final_hm3 - initial_hm3) * steps / river.timeline.steps


class EndValues:
    """Marginal water values, per hm³, for the windows of one river."""

    def __init__(self, simulator: Simulator) -> None:
        self._river = simulator.river
        self._price_rows = simulator.model.waterways["price_at"]
        storages = [reservoir.storage for reservoir in self._river.reservoirs]
        levels_m = np.array([storage.level_m(storage.initial_hm3) for storage in storages])
        self._mwh_per_hm3 = waterways_mwh_per_hm3(simulator, levels_m)

    def at(self, end: int, seen: Realisations) -> list[float | Curve]:
        """Each reservoir's value after the steps up to `end`. `seen` reaches `settling_steps` further."""
        river = self._river
        after = steps_after(river, end)
        recent_prices = seen.prices[0, :, max(end - settling_steps(river), 0) : end]
        through_m3s = throughputs_m3s(river, seen, after)
        values: list[float | Curve] = [reservoir.spec.water_value_per_hm3 for reservoir in river.reservoirs]
        values_at_aim = np.zeros(len(river.reservoirs) + 1)  # the last is the outlet's
        for index in reversed(river.order):
            aim_hm3 = self._line_hm3(index, after.stop)
            is_valued_by_scenario = final_volume_hm3(river, index) is None and values[index] != 0
            if is_valued_by_scenario:
                values_at_aim[index] = evaluate(values[index], volume_hm3=aim_hm3)
                continue

            volumes_hm3 = np.linspace(*river.reservoirs[index].storage.span_hm3, CURVE_POINTS)
            surpluses_hm3 = np.append(volumes_hm3 - aim_hm3, 0)  # the last is that of the aim itself
            surpluses_m3s = surpluses_hm3 / ((after.stop - end) * river.timeline.hm3_per_m3s)
            least_m3s = river.view(measures.RELEASE, index).low[after].clip(0)
            free_m3s = through_m3s[index] + surpluses_m3s - least_m3s.mean()
            marginal_values = self._marginal_values(index, after, free_m3s, recent_prices, values_at_aim)
            values_at_aim[index] = marginal_values[-1]
            values[index] = self._curve(index, end, volumes_hm3, marginal_values[:-1], float(marginal_values[-1]))
        return values

    def _line_hm3(self, index: int, steps: int) -> float:
        return line_hm3(self._river, index, final_volume_hm3(self._river, index), steps)

    def _curve(self, index: int, end: int, volumes_hm3: Floats, values: Floats, value_at_aim: float) -> float | Curve:
        active_hm3 = self._river.reservoirs[index].storage.active_hm3
        if active_hm3 < JUNCTION_HM3:
            return value_at_aim
        # Where many steps have one price, nothing else would keep the reservoir near its line.
        tilt = TILT_SHARE * abs(value_at_aim) * (volumes_hm3 - self._line_hm3(index, end)) / active_hm3
        return Curve(of="volume_hm3", at=volumes_hm3, values=values - tilt)

    def _marginal_values(
        self, index: int, after: slice, releases_m3s: Floats, prices: Floats, values_at_aim: Floats
    ) -> Floats:
        """For each mean release that no rule forces: what the last of it earns, here and further down."""
        river = self._river
        values_below = {
            waterway: values_at_aim[river.waterways[waterway].target] for waterway in river.waterways_from(index)
        }
        plants = [waterway for waterway in values_below if waterway < len(river.plants)]
        bypass_value = max(value for waterway, value in values_below.items() if waterway not in plants)
        if not plants:
            return np.asarray(np.where(releases_m3s < 0, SCARCITY * max(bypass_value, 0), bypass_value))

        # Every step of every plant is an offer to take water. The best are filled first.
        offers = np.concatenate(
            [prices[self._price_rows[plant]] * self._mwh_per_hm3[plant] + values_below[plant] for plant in plants]
        )
        price_steps = prices.shape[1]
        sizes_m3s = np.repeat(self._usable_flows_m3s(index, plants, after) / price_steps, price_steps)
        best_first = np.argsort(-offers)
        values = np.maximum(offers[best_first], bypass_value)
        midpoints_m3s = np.cumsum(sizes_m3s[best_first]) - sizes_m3s[best_first] / 2
        scarce_value = SCARCITY * max(values.max(initial=0), bypass_value, 0)
        return np.asarray(np.interp(releases_m3s, midpoints_m3s, values, left=scarce_value, right=bypass_value))

    def _usable_flows_m3s(self, index: int, plants: list[int], after: slice) -> Floats:
        """The plants' full flows, scaled down to what a limit on the reservoir's release lets through on average."""
        flows_m3s = np.array([self._river.plants[plant].most_flow_m3s for plant in plants])
        total_m3s = flows_m3s.sum()
        allowed_m3s = self._river.view(measures.RELEASE, index).high[after]
        if allowed_m3s.min() >= total_m3s:
            return flows_m3s
        return np.asarray(flows_m3s * np.minimum(allowed_m3s, total_m3s).mean() / total_m3s)
