"""The least and the most water that a window may leave in each reservoir, so that later rules can still be met.

Both are worked backwards from the later limits and targets on its volume, with a margin for the forecast's error:

    floor[t−1]   = floor[t]   − (gain[t] + pumping[t] − least release[t]) × Δt
    ceiling[t−1] = ceiling[t] + (most release[t] − gain[t]) × Δt

The gain is net of evaporation, and the least release includes daily minima and what a load and the reserves need.
Neither moves faster than the level may. They take one reservoir at a time; `recovery.py` checks the cascade as a whole.
"""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.realisations import Realisations
from hydrogym.model.river import River
from hydrogym.planning.planner import Task
from hydrogym.rules import measures

from ..common.horizon import RemainingHorizon
from ..common.level_steps import LevelSteps
from .end_values import steps_after
from .needs import days_of, least_releases_m3s, pump_capacities_m3s
from .throughput import most_releases_m3s, own_gain_m3s, throughputs_m3s

_SURE_SHARE = 0.7
"""Of the water forecast beyond a window, or of the room forecast for releasing it: what a rule may rely on."""


class EndVolumes:
    """Floors and ceilings for the windows of one river. A window plans from `step`, where it holds `volumes_hm3`."""

    def __init__(self, task: Task) -> None:
        river = task.river
        horizon = RemainingHorizon(task)
        self._river = river
        self._least_m3s = least_releases_m3s(task.simulator)
        self._lift_m3s = pump_capacities_m3s(river)
        self._level_steps = [LevelSteps(river, index) for index in range(len(river.reservoirs))]
        self._targets_hm3 = np.full((len(river.reservoirs), river.timeline.steps), np.nan)
        for index in range(len(river.reservoirs)):
            for row, target_hm3 in horizon.targets_hm3(index).items():
                self._targets_hm3[index, task.first_step + row] = target_hm3
        self._bounds_hm3 = [_volume_bounds_hm3(river, index, each) for index, each in enumerate(self._targets_hm3)]

    def floors_hm3(self, step: int, volumes_hm3: Floats, end: int, seen: Realisations) -> Floats:
        """What each reservoir must hold after the steps up to `end`, to reach later minima and its final volume."""
        river = self._river
        after = steps_after(river, end)
        floors_hm3 = np.zeros(len(river.reservoirs))
        for index, gain_m3s in enumerate(self._gains_m3s(seen, after)):
            sure_m3s = _discounted(gain_m3s + self._lift_m3s[index, after] - self._least_m3s[index, after])
            needed_hm3 = self._needed_hm3(index, after)
            if self._level_steps[index].has_limit:
                floor_hm3 = self._floor_within_level_limits(index, after, sure_m3s * river.timeline.hm3_per_m3s)
                floor_hm3 = min(floor_hm3, self._highest_reachable_hm3(index, step, volumes_hm3[index], end))
            else:
                floor_hm3 = (needed_hm3 - sure_m3s.cumsum() * river.timeline.hm3_per_m3s).max()
            floors_hm3[index] = min(floor_hm3, river.reservoirs[index].storage.max_hm3[end - 1])
        return floors_hm3

    def ceilings_hm3(self, step: int, volumes_hm3: Floats, end: int, seen: Realisations, known_until: int) -> Floats:
        """What each reservoir may hold after the steps up to `end`, to get down to later maxima and its final volume.

        The forecast is exact before the step `known_until`. No ceiling is lower than the reservoir can get by then.
        """
        river = self._river
        steps = slice(step, steps_after(river, end).stop)
        is_known = np.arange(steps.start, steps.stop) < known_until
        most_m3s = most_releases_m3s(river, seen, steps)
        ceilings_hm3 = np.zeros(len(river.reservoirs))
        for index, gain_m3s in enumerate(self._gains_m3s(seen, steps)):
            releases_m3s = self._without_rest_of_day_m3s(index, steps, most_m3s[index])
            drops_hm3 = (releases_m3s - gain_m3s) * river.timeline.hm3_per_m3s
            sure_drops_hm3 = np.where(is_known, drops_hm3, _discounted(drops_hm3))
            ceiling_hm3 = self._ceiling_hm3(index, end, sure_drops_hm3[end - step :])
            lowest_hm3 = self._lowest_reachable_hm3(index, step, volumes_hm3[index], drops_hm3[: end - step])
            ceilings_hm3[index] = max(ceiling_hm3, lowest_hm3)
        return ceilings_hm3

    def _needed_hm3(self, index: int, after: slice) -> Floats:
        """The least volume in these steps, as far as it depends on the volume before them."""
        reservoir = self._river.reservoirs[index]
        needed_hm3 = self._bounds_hm3[index][0][after]
        # A target fixes the volume, so no water can be saved for what comes after it.
        is_target = ~np.isnan(self._targets_hm3[index, after.start - 1 : after.stop - 1])
        needed_hm3 = np.where(is_target.cumsum() > 0, -np.inf, needed_hm3)
        if reservoir.evaporation is None:
            return needed_hm3
        # To run dry by evaporation is no breach where no water is asked for.
        is_drawn_on = self._least_m3s[index, after] + reservoir.withdrawal_m3s[after] > 0
        return np.where(is_drawn_on | (needed_hm3 > reservoir.storage.span_hm3[0]), needed_hm3, -np.inf)

    def _without_rest_of_day_m3s(self, index: int, steps: slice, most_m3s: Floats) -> Floats:
        """A day that has begun may have used up its greatest volume, so only its least release is counted on."""
        river = self._river
        opens_day = steps.start == 0 or river.timeline.ends_day[steps.start - 1]
        if opens_day or np.isinf(river.view(measures.DAILY_RELEASE, index).high).all():
            return most_m3s
        days, _ = days_of(river, steps)
        return np.where(days == 0, self._least_m3s[index, steps], most_m3s)

    def _gains_m3s(self, seen: Realisations, steps: slice) -> list[Floats]:
        """By reservoir and step: its own gain as forecast, and the mean of what comes from above."""
        through_m3s = throughputs_m3s(self._river, seen, steps)
        gains_m3s = []
        for index in range(len(self._river.reservoirs)):
            own_m3s = own_gain_m3s(self._river, index, seen, steps)
            gains_m3s.append(own_m3s + through_m3s[index] - own_m3s.mean())
        return gains_m3s

    def _floor_within_level_limits(self, index: int, after: slice, gains_hm3: Floats) -> float:
        """The least before some steps, in which the volume can grow by at most `gains_hm3`."""
        needed_hm3 = self._needed_hm3(index, after)
        floor_hm3 = -np.inf
        for step, gain_hm3 in reversed(list(enumerate(gains_hm3, after.start))):
            floor_hm3 = max(floor_hm3, needed_hm3[step - after.start])
            by_level_hm3, _ = self._level_steps[index].before(step, floor_hm3)
            floor_hm3 = max(floor_hm3 - gain_hm3, by_level_hm3)
        return floor_hm3

    def _ceiling_hm3(self, index: int, first_step: int, drops_hm3: Floats) -> float:
        """The most before some steps, in which the volume can drop by at most `drops_hm3`."""
        _, allowed_hm3 = self._bounds_hm3[index]
        ceiling_hm3 = np.inf
        for step, drop_hm3 in reversed(list(enumerate(drops_hm3, first_step))):
            ceiling_hm3 = min(ceiling_hm3, allowed_hm3[step])
            _, by_level_hm3 = self._level_steps[index].before(step, ceiling_hm3)
            ceiling_hm3 = min(ceiling_hm3 + drop_hm3, by_level_hm3)
        return ceiling_hm3

    def _highest_reachable_hm3(self, index: int, first_step: int, volume_hm3: float, end: int) -> float:
        """With the level rising as fast as it may."""
        for step in range(first_step, end):
            _, volume_hm3 = self._level_steps[index].after(step, volume_hm3)
        return volume_hm3

    def _lowest_reachable_hm3(self, index: int, first_step: int, volume_hm3: float, drops_hm3: Floats) -> float:
        """With the volume dropping as fast as the release and the level let it."""
        min_hm3 = self._river.reservoirs[index].storage.min_hm3
        for step, drop_hm3 in enumerate(drops_hm3, first_step):
            by_level_hm3, _ = self._level_steps[index].after(step, volume_hm3)
            volume_hm3 = max(volume_hm3 - drop_hm3, by_level_hm3, min_hm3[step])
        return volume_hm3


def _volume_bounds_hm3(river: River, index: int, targets_hm3: Floats) -> tuple[Floats, Floats]:
    """By step: the least and the most that a reservoir may hold. A target is both."""
    storage = river.reservoirs[index].storage
    view = river.view(measures.VOLUME, index)
    is_free = np.isnan(targets_hm3)
    low_hm3 = np.where(is_free, np.maximum(storage.min_hm3, view.low), targets_hm3)
    high_hm3 = np.where(is_free, np.minimum(storage.max_hm3, view.high), targets_hm3)
    return low_hm3, high_hm3


def _discounted(forecast: Floats) -> Floats:
    """A share of what helps, and all of what does not."""
    return np.asarray(np.minimum(forecast, _SURE_SHARE * forecast))
