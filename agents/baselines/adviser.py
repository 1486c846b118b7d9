"""Draw advice for the guard's next round from the rules that a replay broke.

A reservoir that is planned alone cannot know what those below need, nor what the other plants produce. So

- one that lacked water may use its pumps;
- the water that one lacked, or had too much of, is asked of those above, or held back there. Each gives what its own
  corridor can spare, and passes the rest of the request on;
- a junction's limits become limits on the releases that feed it;
- a cap on the cascade's power is shared out among the plants.
"""

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.rules import measures
from hydrogym.rules.declaration import Part
from hydrogym.rules.quantities import Quantity
from hydrogym.rules.rule import TOLERANCE, Rule
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon
from .advice import Advice
from .reservoir import Reservoir

_MORE = 1
_LESS = -1
"""The two directions of a request for water."""
_GROWTH = 1.25
"""Units round a request, and some reservoirs cannot meet it. So each round asks for this much more than the last."""
_POWER_MARGIN = 0.002
"""Of the cap, since power is not quite in proportion to flow."""
_NEAR_EDGE = 0.01
"""A reservoir within this share of its active storage from a limit counts as full, or as empty."""


class Adviser:
    """Adds to the advice, from one round's reservoirs and its replay. Amounts of water are in m³/s for one step."""

    def __init__(
        self, horizon: RemainingHorizon, advice: Advice, reservoirs: dict[int, Reservoir], replay: Trace
    ) -> None:
        self._horizon = horizon
        self._river = horizon.river
        self._advice = advice
        self._reservoirs = reservoirs
        self._replay = replay
        self._flows_m3s = replay.flows_m3s
        self._volumes_hm3 = replay.volumes_hm3
        self._rows = np.arange(len(horizon.steps))
        breaches = replay.hard_breaches
        self._broken = [
            (rule, breaches[:, index])
            for index, rule in enumerate(self._river.rules)
            if breaches[:, index].any() and _is_steered_by(rule)
        ]
        self._moved: set[int] = set()

    def advise(self, rounds_done: int) -> None:
        self._advice.replay = self._replay
        is_corrected = (np.abs(self._flows_m3s - self._replay.requested_m3s) > TOLERANCE).any(axis=0)
        self._advice.corrected.update(np.flatnonzero(is_corrected).tolist())
        if any(rule.measure == measures.NET_POWER for rule, _ in self._broken):
            self._share_power_cap()
        for index in self._river.order:
            broken = [(rule, breaches) for rule, breaches in self._broken if self._reservoir_of(rule) == index]
            if not broken:
                continue
            self._advice.cautious.add(index)
            for direction in (_MORE, _LESS):
                missed_m3s = sum(self._missed_m3s(index, rule, breaches, direction) for rule, breaches in broken)
                if np.any(missed_m3s):
                    self._make_up(index, _GROWTH**rounds_done * np.asarray(missed_m3s), direction)

    def _reservoir_of(self, rule: Rule) -> int | None:
        if rule.measure.quantity is Quantity.FLOW:
            return self._river.waterways[rule.index].source
        is_at_reservoir = rule.type.part is Part.RESERVOIR
        return rule.index if is_at_reservoir else None

    def _missed_m3s(self, index: int, rule: Rule, breaches: Floats, direction: int) -> Floats:
        """By row: how much more, or less, would have had to arrive to keep a rule."""
        horizon = self._horizon
        reservoir = self._reservoirs[index]
        if rule.is_target or rule.measure == measures.VOLUME:
            edge_hm3 = reservoir.low_hm3 if direction == _MORE else reservoir.high_hm3
            missed_hm3 = (direction * (edge_hm3 - self._volumes_hm3[:, index])).clip(0)
            missed_hm3[missed_hm3 < TOLERANCE * horizon.hm3_per_m3s] = 0
            return self._spread(index, _rises(missed_hm3) / horizon.hm3_per_m3s, direction)
        if rule.measure in (measures.RELEASE, measures.SHORTFALL, measures.FLOW):
            return self._spread(index, (-direction * breaches).clip(0), direction)
        if rule.measure not in (measures.LEVEL_CHANGE, measures.DAILY_LEVEL_CHANGE):
            return np.zeros(len(breaches))

        is_daily = rule.measure == measures.DAILY_LEVEL_CHANGE
        is_mark = self._river.timeline.ends_day[horizon.ahead] if is_daily else np.ones(len(breaches), bool)
        levels_m = self._replay.reservoirs["level_m"][:, index]
        first_mark_m = horizon.day_mark_m[index] if is_daily else horizon.level_m[index]
        marks_m = np.append(first_mark_m, levels_m)[self._first_rows(is_mark)]
        missed_m = np.where(direction * (marks_m - levels_m) > 0, np.abs(breaches), 0.0)
        return self._spread(index, missed_m * horizon.mean_water_per_m(index), direction, is_mark)

    def _spread(self, index: int, due_m3s: Floats, direction: int, is_mark: Bools | bool = False) -> Floats:
        """Spread what is due in each row evenly over the rows before it in which it would have helped.

        More water is of no use before the reservoir was last full, nor less before it was last empty.
        """
        reservoir = self._reservoirs[index]
        edge_hm3 = reservoir.high_hm3 if direction == _MORE else reservoir.low_hm3
        near_hm3 = _NEAR_EDGE * self._river.reservoirs[index].storage.active_hm3
        is_at_edge = direction * (edge_hm3 - self._volumes_hm3[:, index]) <= near_hm3
        first_rows = self._first_rows(is_at_edge | is_mark)
        rates_m3s = due_m3s / (self._rows + 1 - first_rows)
        begun_m3s = np.bincount(first_rows, rates_m3s, len(rates_m3s)).cumsum()
        spread_m3s = begun_m3s - (rates_m3s.cumsum() - rates_m3s)
        return np.where(spread_m3s > 1e-9 * due_m3s.max(), spread_m3s, 0.0)

    def _first_rows(self, is_mark: Bools) -> Ints:
        """By row: the one after the last marked row before it."""
        after_marks = np.where(is_mark, self._rows + 1, 0)
        return np.maximum.accumulate(np.append(0, after_marks[:-1]))

    def _make_up(self, index: int, missed_m3s: Floats, direction: int) -> None:
        reservoir = self._reservoirs[index]
        if direction == _MORE and reservoir.has_pumps and index not in self._advice.may_pump:
            self._advice.may_pump.add(index)
            return
        if self._river.reservoirs[index].storage.active_hm3 == 0:
            self._limit_feeders(index, direction)
        self._ask_above(index, missed_m3s, direction)

    def _feeders(self, index: int) -> list[int]:
        """The plants and gates that lead to a reservoir, and the spillways of those that have no other way there."""
        waterways = self._river.waterways
        feeders: dict[int, int] = {}
        for waterway in range(len(waterways)):
            if waterways[waterway].target == index:
                feeders.setdefault(waterways[waterway].source, waterway)
        return list(feeders.values())

    def _is_fork(self, feeder: int) -> bool:
        """Whether a release from its reservoir might take another way."""
        waterways = self._river.waterways
        outlets = self._river.plants_and_gates_of(waterways[feeder].source)
        return any(waterways[outlet].target != waterways[feeder].target for outlet in outlets)

    def _ask_above(self, index: int, wanted_m3s: Floats, direction: int) -> None:
        """Ask for so much more, or less, to arrive in each row."""
        feeders = self._feeders(index)
        for feeder in feeders:
            waterway = self._river.waterways[feeder]
            # By each row, enough must have left for what is due when its slowest part arrives.
            arrival_rows = (self._rows + len(waterway.shares) - 1).clip(max=self._rows[-1])
            sent_m3s = np.diff(wanted_m3s.cumsum()[arrival_rows], prepend=0) / len(feeders)
            if self._is_fork(feeder):
                sent_m3s = self._divert(feeder, sent_m3s, direction)
            if sent_m3s.any():
                self._move_path(waterway.source, sent_m3s, direction)

    def _divert(self, feeder: int, sent_m3s: Floats, direction: int) -> Floats:
        """Send more, or less, down one branch of a fork. Returns what the other branches cannot make up for."""
        flows_m3s = self._flows_m3s[:, feeder].clip(0)
        is_asked = sent_m3s > 0
        # A unit that stands still cannot take a little more, so the rows with a flow take it all.
        shares = np.where(is_asked, flows_m3s, 0.0)
        change_m3s = sent_m3s
        if feeder < len(self._river.plants) and shares.any():
            change_m3s = sent_m3s.sum() * shares / shares.sum()
        if direction == _MORE:
            self._advice.raise_least(feeder, np.where(change_m3s > 0, flows_m3s + change_m3s, -np.inf))
            source = self._river.waterways[feeder].source
            others_m3s = self._replay.reservoirs["release_m3s"][:, source] - flows_m3s
            return sent_m3s * max(1 - others_m3s[is_asked].sum() / sent_m3s.sum(), 0)
        self._advice.lower_most(feeder, np.where(is_asked, flows_m3s - change_m3s, np.inf))
        return np.zeros(len(sent_m3s))

    def _move_path(self, index: int, sent_m3s: Floats, direction: int) -> None:
        """Let a reservoir release so much more, or less, as far as its corridor allows."""
        hm3_per_m3s = self._horizon.hm3_per_m3s
        paths_hm3 = self._advice.paths_hm3
        if index not in self._moved:
            self._moved.add(index)
            paths_hm3[index] = self._volumes_hm3[:, index]
        wanted_hm3 = paths_hm3[index] - direction * sent_m3s.cumsum() * hm3_per_m3s
        paths_hm3[index] = wanted_hm3.clip(*self._reservoirs[index].corridor_hm3)

        unmet_hm3 = (direction * (paths_hm3[index] - wanted_hm3)).clip(0)
        unmet_hm3[np.flatnonzero(sent_m3s)[-1] + 1 :] = 0
        if unmet_hm3.max() > TOLERANCE * hm3_per_m3s:
            unmet_m3s = self._spread(index, _rises(unmet_hm3) / hm3_per_m3s, direction)
            # What comes from above is to be stored until it is due.
            paths_hm3[index] = wanted_hm3 + direction * unmet_m3s.cumsum() * hm3_per_m3s
            if self._feeders(index):
                self._ask_above(index, unmet_m3s, direction)
            else:
                paths_hm3[index] = wanted_hm3

    def _limit_feeders(self, index: int, direction: int) -> None:
        """Hold what feeds a junction, in every row, to what the junction must or can release."""
        junction = self._reservoirs[index]
        limit_m3s = junction.least_release_m3s.clip(0) if direction == _MORE else junction.most_outflow_m3s
        feeders = self._feeders(index)
        for feeder in feeders:
            waterway = self._river.waterways[feeder]
            missing_m3s = direction * (limit_m3s - junction.gain_m3s) / len(feeders)
            # In the first rows, only a part of what arrives can still be changed.
            arrived = waterway.shares.cumsum()[self._rows.clip(max=len(waterway.shares) - 1)]
            missing_m3s = np.divide(missing_m3s, arrived, out=missing_m3s, where=arrived > 0)
            missing_m3s = np.append(missing_m3s, np.full(len(waterway.shares), -np.inf))
            on_arrival_m3s = np.max([missing_m3s[self._rows + lag] for lag in np.flatnonzero(waterway.shares)], axis=0)
            self._limit_feeder(feeder, direction * on_arrival_m3s, direction)

    def _limit_feeder(self, feeder: int, change_m3s: Floats, direction: int) -> None:
        """Bound a reservoir's whole release if all of it goes the same way, and else the one waterway's flow."""
        advice = self._advice
        waterways = self._river.waterways
        source = waterways[feeder].source
        if all(waterways[other].target == waterways[feeder].target for other in self._river.waterways_from(source)):
            bounds_m3s = advice.least_release_m3s if direction == _MORE else advice.most_release_m3s
            bounds_m3s[source] = self._replay.reservoirs["release_m3s"][:, source] + change_m3s
        elif direction == _MORE:
            advice.raise_least(feeder, self._flows_m3s[:, feeder].clip(0) + change_m3s)
        else:
            advice.lower_most(feeder, self._flows_m3s[:, feeder].clip(0) + change_m3s)

    def _share_power_cap(self) -> None:
        """Cut the plants in proportion where the cap is broken, and share out what is left of it elsewhere."""
        plants = len(self._river.plants)
        _, cap_mw = self._horizon.limits(measures.NET_POWER)
        powers_mw = self._replay.powers_mw[:, :plants].clip(0)
        flows_m3s = self._flows_m3s[:, :plants].clip(0)
        spare_mw = (1 - _POWER_MARGIN) * cap_mw - self._replay.powers_mw.sum(axis=1)
        weights = np.where(spare_mw[:, None] < 0, powers_mw, powers_mw.mean(axis=0))
        for plant in np.flatnonzero(powers_mw.any(axis=0)).tolist():
            allowed_mw = powers_mw[:, plant] + spare_mw * weights[:, plant] / weights.sum(axis=1)
            runs = powers_mw[:, plant] > 0
            mw_per_m3s = powers_mw[runs, plant] / flows_m3s[runs, plant]
            by_row = np.full(len(runs), mw_per_m3s.max())
            by_row[runs] = mw_per_m3s
            self._advice.power_caps_m3s[plant] = allowed_mw.clip(0) / by_row


def _is_steered_by(rule: Rule) -> bool:
    """Whether the guard plans for a rule. Any other is left to the repair."""
    return rule.type.feature is None or rule.measure == measures.VOLUME


def _rises(amounts: Floats) -> Floats:
    """By row: how far the amount exceeds all those before it."""
    return np.diff(np.maximum.accumulate(amounts), prepend=0)
