"""The volumes that the rules allow each reservoir at the end of each step."""

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel import layout
from hydrogym.rules import measures
from hydrogym.rules.rule import Rule
from hydrogym.simulation.simulator import Simulator

from .waterways import usual_and_excess

_LATER_DAYS_SHARE = 0.8
"""Of a limit on a day's change of level, counted on for the days after this one."""


class AllowedVolumes:
    """The storage limits, narrowed by the rules on volume and on a day's change of level.

    Attributes:
        fixed_hm3: What holds in every week, as [(least, most), reservoir, step].
        by_episode_hm3: All that holds, with a first axis of episodes.
        ruled_steps: The last step, and those at whose end a bound differs from the one before.
    """

    by_episode_hm3: Floats

    def __init__(self, simulator: Simulator) -> None:
        river = simulator.river
        reservoirs = range(len(river.reservoirs))
        self._river = river
        self._model = simulator.model
        daily_views = {index: river.view(measures.DAILY_LEVEL_CHANGE, index) for index in reservoirs}
        self._daily_views = {index: view for index, view in daily_views.items() if view.rules}
        is_due = [rule.is_due for view in self._daily_views.values() for rule in view.rules]
        self._day_ends = np.flatnonzero(np.any(is_due, axis=0))
        """The steps in which daily rules are judged, which a last part of a day has too."""

        storages = [reservoir.storage for reservoir in river.reservoirs]
        self.fixed_hm3 = np.array([[each.min_hm3 for each in storages], [each.max_hm3 for each in storages]])
        self._episode_rules = []
        """The rules on volume that are left out of `fixed_hm3`, each with the steps in which it is judged."""
        for index in reservoirs:
            for rule in river.view(measures.VOLUME, index).rules:
                if rule.is_target or rule.type.follows_week:
                    self._episode_rules.append((rule, np.flatnonzero(rule.is_due)))
                else:
                    self.fixed_hm3[:, rule.index] = self.fixed_hm3[:, rule.index].clip(rule.low, rule.high)

        changes = np.flatnonzero(np.diff(self.fixed_hm3, axis=2).any(axis=(0, 1))) + 1
        due = [steps for _, steps in self._episode_rules]
        self.ruled_steps = np.unique(np.concatenate([self._day_ends, [river.timeline.steps - 1], changes, *due]))

    def begin(self, weeks: Floats, states: Floats) -> None:
        self._week_final_hm3 = weeks[:, self._model.river[0]["final_at"] :, 0]
        self.by_episode_hm3 = np.repeat(self.fixed_hm3[None], len(states), axis=0)
        self._narrow(states)

    def update(self, states: Floats, step: int) -> None:
        """At a day's start, count the days ahead from the levels that have been reached."""
        if self._daily_views and self._river.timeline.ends_day[step - 1]:
            self._narrow(states)

    def _narrow(self, states: Floats) -> None:
        day_ends = self._day_ends[self._day_ends >= states[0, layout.STEP]]
        if day_ends.size:
            for reservoir in self._daily_views:
                self._narrow_day_ends(reservoir, states, day_ends)

        for rule, steps in self._episode_rules:
            limit_hm3 = self._limit_hm3(rule, steps)
            least_hm3, most_hm3 = self.by_episode_hm3[:, :, rule.index].swapaxes(0, 1)
            if rule.is_target:
                least_hm3[:, steps] = limit_hm3
                most_hm3[:, steps] = limit_hm3
            elif np.isfinite(rule.low).any():
                least_hm3[:, steps] = np.maximum(least_hm3[:, steps], limit_hm3)
            else:
                most_hm3[:, steps] = np.minimum(most_hm3[:, steps], limit_hm3)

    def _narrow_day_ends(self, reservoir: int, states: Floats, day_ends: Ints) -> None:
        view = self._daily_views[reservoir]
        day_start_m = states[:, self._model.reservoirs[reservoir]["state_at"] + layout.DAY_MARK, None]
        if view.has_target:
            changes_m = view.target[day_ends]
            ranges_m = np.where(np.isnan(changes_m), [view.low[day_ends], view.high[day_ends]], changes_m)
            levels_m = day_start_m + ranges_m.cumsum(axis=1)[:, None]
        else:
            levels_m = self._levels_within_reach_m(reservoir, day_start_m, day_ends)
        volumes_hm3 = self._river.reservoirs[reservoir].storage.volume_hm3(levels_m)
        volumes_hm3 = volumes_hm3.clip(*self.fixed_hm3[:, reservoir, day_ends])
        self.by_episode_hm3[:, :, reservoir][..., day_ends] = volumes_hm3.swapaxes(0, 1)

    def _levels_within_reach_m(self, reservoir: int, day_start_m: Floats, day_ends: Ints) -> Floats:
        """As [(least, most), episode, day]: the levels that can be reached, and that can reach a final volume."""
        view = self._daily_views[reservoir]
        days = np.arange(len(day_ends))
        usual_m, excess_m = usual_and_excess(np.column_stack([view.low[day_ends], view.high[day_ends]]))
        usual_m = usual_m[:, None]
        counted_excess_m = excess_m.T * np.where(days > 0, _LATER_DAYS_SHARE, 1)

        since_start_m = usual_m * (1 + _LATER_DAYS_SHARE * days) + counted_excess_m.cumsum(axis=1)
        levels_m = day_start_m + since_start_m[:, None]
        final_m = self._final_levels_m(reservoir)
        if final_m is None or day_ends[-1] < self._river.timeline.steps - 1:
            return np.asarray(levels_m)

        until_end_m = usual_m * _LATER_DAYS_SHARE * days[::-1]
        until_end_m[:, :-1] += counted_excess_m[:, :0:-1].cumsum(axis=1)[:, ::-1]
        # The lowest level is the one from which the greatest rise just reaches the target.
        return np.asarray((final_m - until_end_m[::-1, None]).clip(*levels_m))

    def _final_levels_m(self, reservoir: int) -> Floats | None:
        """The levels that its final volumes allow, as [(least, most), episode, 1], if it has any."""
        rules = [rule for rule, _ in self._episode_rules if rule.index == reservoir and rule.is_due[-1]]
        if not rules:
            return None
        levels_m = np.full((2, len(self._week_final_hm3), 1), np.inf)
        levels_m[0] = -np.inf
        for rule in rules:
            limit_m = self._river.reservoirs[reservoir].storage.level_m(self._limit_hm3(rule, np.array([-1])))
            if np.isfinite(rule.low[-1]):
                levels_m[0] = limit_m
            if np.isfinite(rule.high[-1]):
                levels_m[1] = limit_m
        return levels_m

    def _limit_hm3(self, rule: Rule, steps: Ints) -> Floats:
        """A rule's limit in some steps. One that follows the week has a row for each episode."""
        if not rule.type.follows_week:
            return rule.limit[steps]
        above_first_hm3 = rule.limit[steps] - self._river.reservoirs[rule.index].storage.first_final_hm3
        return np.asarray(self._week_final_hm3[:, rule.index, None] + above_first_hm3)
