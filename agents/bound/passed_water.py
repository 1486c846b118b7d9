"""Ranges of volume from all the water that can have come and gone since the start:

    V[t] = V[0] + supplied[t] − evaporated[t] + arrived[t] − left[t],    each summed so far, and net of pumping.

A lake can spill all that it holds in any one step, but only once. Limits by step cannot say that, so they let each
reservoir below it fill at once. Here a reservoir's own range limits what has left it, and so what has arrived below.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hydrogym.arrays import Floats

from .intervals import propagate, sums_so_far

if TYPE_CHECKING:
    from .tightening import BoundTightening

_ROUNDING = 1e-6
"""In m³/s for one step."""
_ROUNDING_SHARE = 1e-11
"""Of the largest sum."""


class PassedWater:
    """Sums are [the start and then each step's end], in m³/s for one step."""

    def __init__(self, ranges: "BoundTightening", most_spilled: Floats) -> None:
        self._ranges = ranges
        self._river = ranges.river
        self._most_spilled = most_spilled
        self._arrived: dict[int, dict[tuple[int, ...], Floats]] = defaultdict(dict)
        """By reservoir, and by the waterways that bring it: the least and the most."""

    def volume_range(self, reservoir: int) -> tuple[Floats, Floats, float]:
        """The least and most volume, and how far rounding may have moved them. Those upstream must come first."""
        ranges = self._ranges
        waterways = self._river.waterways_from(reservoir)
        supplied = ranges.least_volume[0, reservoir] + sums_so_far(ranges.supply_m3s[:, reservoir])
        least_in = supplied - sums_so_far(ranges.most_evaporated_m3s[:, reservoir])
        most_in = supplied - sums_so_far(ranges.least_evaporated_m3s[:, reservoir])
        most_in += sums_so_far(ranges.most_unserved_m3s[:, reservoir])
        for least, most in self._arrived[reservoir].values():
            least_in = least_in + least
            most_in = most_in + most

        least_passed, most_passed = self._passed(waterways)
        least_release_m3s, most_release_m3s = ranges.release_range_m3s(reservoir)
        least_left, most_left = propagate(
            np.maximum(least_in - ranges.most_volume[:, reservoir], least_passed),
            np.minimum(most_in - ranges.least_volume[:, reservoir], most_passed),
            least_release_m3s - self._most_pumped_m3s(waterways),
            most_release_m3s,
        )
        largest_sum = np.abs([least_in, most_in, least_passed, sums_so_far(most_release_m3s)]).max()
        rounding = _ROUNDING + _ROUNDING_SHARE * largest_sum
        for route in self._routes(waterways):
            least_by_route, most_by_route = self._passed(route)
            least_by_others, most_by_others = self._passed([each for each in waterways if each not in route])
            least = np.maximum(least_by_route, least_left - most_by_others) - rounding
            most = np.minimum(most_by_route, most_left - least_by_others) + rounding
            self._send(route, least, most)
        return least_in - most_left, most_in - least_left, rounding

    def _passed(self, waterways: Sequence[int]) -> tuple[Floats, Floats]:
        """The least and most that some waterways can have taken, by their own limits."""
        ranges = self._ranges
        least = -sums_so_far(self._most_pumped_m3s(waterways))
        most = np.zeros_like(least)
        for waterway in waterways:
            least += sums_so_far(ranges.least_released_m3s[:, waterway])
            released = ranges.most_released_m3s[:, waterway].cumsum()
            if waterway >= self._river.first_spillway:
                released = np.minimum(released, self._most_spilled[:, waterway - self._river.first_spillway])
            most[1:] += released
        return least, most

    def _most_pumped_m3s(self, waterways: Sequence[int]) -> Floats:
        plants = [each for each in waterways if each < len(self._river.plants)]
        return np.asarray(self._ranges.most_pumped_m3s[:, plants].sum(axis=1))

    def _routes(self, waterways: Sequence[int]) -> list[list[int]]:
        """Those with the same end and the same lag go together, as only their sum matters below."""
        routes = defaultdict(list)
        for index in waterways:
            waterway = self._river.waterways[index]
            routes[waterway.target, waterway.shares.tobytes()].append(index)
        return list(routes.values())

    def _send(self, route: list[int], least: Floats, most: Floats) -> None:
        waterway = self._river.waterways[route[0]]

        def lagged(so_far: Floats) -> Floats:
            return np.convolve(so_far, waterway.shares)[: len(so_far)]

        # Pumping has no lag, so up to its latest steps' water has gone from below before the lagged sum says so.
        most_pumped = sums_so_far(self._most_pumped_m3s(route))
        pumped_early = most_pumped - lagged(most_pumped)
        self._arrived[waterway.target][tuple(route)] = np.array([lagged(least) - pumped_early, lagged(most)])
