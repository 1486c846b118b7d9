"""What each lake may do in each step, around a plan."""

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.kernel.layout import Records
from hydrogym.simulation.combinations import unit_counts
from hydrogym.simulation.schedule import FREE
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon
from .kernel import NONE, OPTION
from .machines import MOST_COMBINATIONS_TRIED


class Menus:
    """Menus are arrays of [row, option]. An option whose flow is NaN is not open in that row."""

    def __init__(self, horizon: RemainingHorizon, trace: Trace, efficient_m3s: list[Floats]) -> None:
        self.horizon, self.river, self.model = horizon, horizon.river, horizon.simulator.model
        river, self.flows_m3s = self.river, trace.flows_m3s
        self._efficient_m3s = efficient_m3s + [np.empty(0)] * (river.first_spillway - len(river.plants))
        self.combinations = np.vstack([np.abs(unit_counts(self.model)), np.full(len(self.model.units), FREE)])
        self.volumes_hm3 = np.array(trace.reservoirs["volume_hm3"], float)
        self._aims_hm3 = self.volumes_hm3.copy()
        for reservoir in range(len(river.reservoirs)):
            first = 0
            for row, volume_hm3 in sorted(horizon.targets_hm3(reservoir).items()):
                # Any step on the way may make up for a miss, and the steps after it then keep their flows.
                self._aims_hm3[first : row + 1, reservoir] += volume_hm3 - self.volumes_hm3[row, reservoir]
                first = row + 1
        levels_m = np.asarray(trace.reservoirs["head_level_m"], float)
        self._ranges_m3s = [horizon.ranges_m3s(plant, levels_m) for plant in range(len(river.plants))]
        self._ranges_m3s += [self._gate_ranges_m3s(gate) for gate in range(len(river.plants), river.first_spillway)]
        self.limits_m3s = np.tile([0, np.inf], (*self.flows_m3s.shape, 1))
        for link, ranges in enumerate(self._ranges_m3s):
            self.limits_m3s[:, link, 0] = np.where(self.flows_m3s[:, link] < 0, ranges.min(axis=(1, 2)), 0)
            self.limits_m3s[:, link, 1] = np.maximum(ranges.max(axis=(1, 2)), self.flows_m3s[:, link])

    def usual_flow_m3s(self, reservoir: int) -> float:
        """The most that one of the lake's outlets can pass; where that has no limit, the most that the river sees."""
        limit_m3s = self.limits_m3s[:, self.river.plants_and_gates_of(reservoir), 1].max(initial=0)
        if 0 < limit_m3s < np.inf:
            return float(limit_m3s)
        span_m3s = np.ptp(self.river.reservoirs[reservoir].storage.span_hm3) / self.horizon.hm3_per_m3s
        return float(max(self.flows_m3s.max(), span_m3s / len(self.flows_m3s), layout.TOLERANCE))

    def same_flows(self, reservoir: int) -> Records:
        return self._options(self._spillway(reservoir), 0.0, self._chosen_spill_m3s(reservoir))

    def same_volumes(self, reservoir: int, waterway: int, spills_rest: bool = True) -> Records:
        """Keep the plan's volumes, or those that a rule imposes, by the flow through `way`."""
        spillway = self._spillway(reservoir)
        options = self._options(
            spillway, 0.0, self.flows_m3s[:, spillway], aim=(waterway, self._aims_hm3[:, reservoir])
        )
        options["spills_rest"] = spills_rest
        return options

    def steering(self, reservoir: int) -> Records:
        """Keep the plan's flows, or return to its volumes through one waterway."""
        waterways = [*self.river.plants_and_gates_of(reservoir), self._spillway(reservoir)]
        return np.hstack(
            [self.same_flows(reservoir), *(self.same_volumes(reservoir, waterway) for waterway in waterways)]
        )

    def changes(self, reservoir: int, notch_m3s: float, notches: int) -> Records:
        """Steer, or change one outlet: by whole notches, to the end of a range, or to what just fills the lake."""
        spillway, chosen_m3s = self._spillway(reservoir), self._chosen_spill_m3s(reservoir)[:, None]
        offsets_m3s = notch_m3s * np.delete(np.arange(-notches, notches + 1), notches)
        spills_m3s = chosen_m3s + notch_m3s * np.array([-notches, -1, 1, notches])
        is_open = (spills_m3s > 0) | (chosen_m3s > 0)
        menus = [self.steering(reservoir), self._options(spillway, np.where(is_open, 0, np.nan), spills_m3s.clip(0))]
        brim_hm3 = self.river.reservoirs[reservoir].storage.max_hm3[self.horizon.steps]
        for link in self.river.plants_and_gates_of(reservoir):
            now_m3s, free = self.flows_m3s[:, link, None], len(self.combinations) - 1
            less_m3s = np.where(now_m3s > notch_m3s, now_m3s - notch_m3s, np.nan)
            menus += [
                self._options(link, now_m3s, 0.0, free, (link, self._aims_hm3[:, reservoir])),
                self._options(link, now_m3s, 0.0, free, (link, brim_hm3)),
            ]
            # Hand all of the outlet's flow, or one notch, to another way out.
            for other in sorted({*self.river.plants_and_gates_of(reservoir), spillway} - {link}):
                menus.append(
                    self._options(
                        link, np.hstack([0 * now_m3s, less_m3s]), 0.0, free, (other, self._aims_hm3[:, reservoir])
                    )
                )
            near_m3s = np.hstack([now_m3s + offsets_m3s, np.tile(self._efficient_m3s[link], (len(now_m3s), 1))])
            for combination, ranges in self._choices_of_units(link):
                flows_m3s = near_m3s if combination == free else np.hstack([near_m3s, now_m3s])
                menus.append(self._options(link, _open_flows(flows_m3s, ranges), chosen_m3s, combination))
        return np.hstack(menus)

    def _choices_of_units(self, link: int) -> list[tuple[int, Floats]]:
        """Combinations and their ranges. Only a start cost is a reason to take the choice from the plant."""
        waterway, ranges, free = self.model.waterways[link], self._ranges_m3s[link], len(self.combinations) - 1
        combinations = range(waterway["combinations_at"], waterway["combinations_end"])
        if len(combinations) > MOST_COMBINATIONS_TRIED:
            return [(free, ranges)]
        if not self.model.units["start_cost"][waterway["units_at"] : waterway["units_end"]].any():
            return [(free, ranges)]
        return [(index, ranges[:, [place]]) for place, index in enumerate([free, *combinations])]

    def _gate_ranges_m3s(self, gate: int) -> Floats:
        source = self.river.waterways[gate].source
        before_hm3 = np.append(self.horizon.volume_hm3[source], self.volumes_hm3[:-1, source])
        limits_m3s = self.horizon.river.gate_limit_m3s(gate, before_hm3)
        return np.column_stack([np.zeros(len(before_hm3)), limits_m3s])[:, None]

    def _chosen_spill_m3s(self, reservoir: int) -> Floats:
        """The plan's spill, except where a full lake or the minimum release would bring it about anyway."""
        series = self.model.series[self.horizon.steps, self.model.reservoirs["series_at"][reservoir] :]
        spill_m3s = self.flows_m3s[:, self._spillway(reservoir)]
        release_m3s = self.flows_m3s[:, self.river.plants_and_gates_of(reservoir)].clip(0).sum(axis=1) + spill_m3s
        overflows = self.volumes_hm3[:, reservoir] > np.maximum(
            series[:, layout.MAX_HM3] - 1e-9, series[:, layout.MIN_HM3]
        )
        return np.where(overflows | (release_m3s < series[:, layout.MIN_RELEASE_M3S] + 1e-9), 0.0, spill_m3s)

    def _spillway(self, reservoir: int) -> int:
        return self.river.first_spillway + reservoir

    def _options(
        self,
        waterway: int,
        flow_m3s: ArrayLike,
        spill_m3s: ArrayLike,
        combination: int = NONE,
        aim: tuple[int, ArrayLike] = (NONE, 0.0),
    ) -> Records:
        """Each figure is a number, or is given by row or by [row, option]."""
        figures = [np.reshape(each, (len(each), -1)) for each in map(np.atleast_1d, (flow_m3s, spill_m3s, aim[1]))]
        options = np.zeros((len(self.flows_m3s), max(each.shape[1] for each in figures)), OPTION)
        options["flow_m3s"], options["spill_m3s"], options["aim_hm3"] = figures
        options["waterway"], options["combination"], options["aim_waterway"] = waterway, combination, aim[0]
        return options


def _open_flows(flows_m3s: Floats, ranges_m3s: Floats) -> Floats:
    """Those of the flows that lie in a range, and the ranges' ends, each once; NaN in place of the rest."""
    lows, highs = ranges_m3s[:, None, :, 0], ranges_m3s[:, None, :, 1]
    inside = ((lows <= flows_m3s[..., None]) & (flows_m3s[..., None] <= highs)).any(axis=2)
    some = np.unique(np.linspace(0, ranges_m3s.shape[1] - 1, MOST_COMBINATIONS_TRIED + 1).round().astype(int))
    ends = ranges_m3s[:, some].reshape(len(flows_m3s), -1)
    found = np.sort(np.hstack([np.where(inside, flows_m3s, np.nan), np.where(np.isinf(ends), np.nan, ends)]))
    found[:, 1:][np.diff(found) < 1e-9] = np.nan
    return found
