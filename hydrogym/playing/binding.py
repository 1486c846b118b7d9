"""The rule, if any, that keeps a plant from taking less or more water in a plan's first step."""

from collections.abc import Iterator

import numpy as np

from hydrogym.playing.game_state import GameState
from hydrogym.playing.standing import held_units
from hydrogym.reports.daily import DAILY_MEASURES, daily_measures, last_steps_of_days
from hydrogym.reports.wording import number
from hydrogym.rules import measures
from hydrogym.rules.declaration import Part
from hydrogym.rules.quantities import Quantity
from hydrogym.rules.rule import Rule
from hydrogym.simulation.simulator import Trace

_NEAR_SHARE = 2e-3
"""A measure this near its bound, as a share of it, is at it. Planners leave themselves a margin."""
_NEAR_TOLERANCES = 10


class BindingRules:
    """`plan` is a replay from where the game stands. On a river with no feature, no rule is looked for."""

    def __init__(self, game_state: GameState, plan: Trace) -> None:
        self._game_state = game_state
        self._river = game_state.river
        self._step = game_state.step
        self._plan = plan
        self._day_end = int(last_steps_of_days(self._river.timeline)[self._step])

    def against_less(self, plant: int) -> str | None:
        """Like "a rule holds it up (net output at least 30 MW)". To pump more is to take less."""
        # Room up only needs the plant to run. Any other rule says more about its flow.
        for rule in sorted(self._rules_on(plant), key=lambda rule: rule.measure == measures.ROOM_UP):
            if self._forbids_less(rule, plant):
                return self._words(rule, "holds it up")
        return None

    def against_more(self, plant: int) -> str | None:
        for rule in self._rules_on(plant):
            if self._forbids_more(rule, plant):
                return self._words(rule, "holds it back")
        return None

    def sells_room(self, plant: int, direction: str) -> bool:
        """Whether the plant has room in that direction, "up" or "down", in a step in which it has a price."""
        has_room = self._plan.waterways[f"room_{direction}_mw"][0, plant] > 0
        is_sold = any(each.direction == direction and each.price[self._step] > 0 for each in self._river.reserves)
        return bool(has_room and is_sold)

    def _rules_on(self, plant: int) -> Iterator[Rule]:
        """The nearest first: those of its units, its own, the market's, and those of the reservoir above it."""
        if not self._game_state.traits.has_features:
            return
        waterway = self._river.waterways[plant]
        yield from self._river.plants[plant].rules
        yield from waterway.rules
        yield from (rule for rule in self._river.rules if rule.type.part is Part.MARKET)
        yield from self._river.reservoirs[waterway.source].rules

    def _forbids_less(self, rule: Rule, plant: int) -> bool:
        if rule.measure == measures.EARLY_STOPS:
            return held_units(self._game_state, rule) is not None
        if rule.measure in (measures.ROOM_UP, measures.ROOM_DOWN):
            return self._needs_room_of(rule, plant)
        if rule.measure in (measures.DAILY_FLOW_RANGE, measures.DAILY_LEVEL_RANGE):
            return self._is_at_edge_of_range(rule, towards_less=True)
        return self._is_at_bound(rule, upper=False)

    def _forbids_more(self, rule: Rule, plant: int) -> bool:
        if rule.measure == measures.EARLY_STARTS:
            return held_units(self._game_state, rule) is not None
        if rule.measure == measures.ROOM_UP:
            return self._plan.waterways["room_up_mw"][0, plant] > 0 and self._is_at_bound(rule, upper=False)
        if rule.measure in (measures.DAILY_FLOW_RANGE, measures.DAILY_LEVEL_RANGE):
            return self._is_at_edge_of_range(rule, towards_less=False)
        return self._is_at_bound(rule, upper=True)

    def _needs_room_of(self, rule: Rule, plant: int) -> bool:
        """Whether the other plants alone would not hold the reserve."""
        rooms_mw = self._plan.waterways[f"{rule.measure.quantity.name.lower()}_mw"][0]
        return bool(rooms_mw[plant] > 0 and rooms_mw.sum() - rooms_mw[plant] < rule.low[self._step] - rule.tolerance)

    def _is_at_edge_of_range(self, rule: Rule, towards_less: bool) -> bool:
        """Whether today's range is used up, and this step lies at the end of it that less, or more, would widen."""
        if not self._is_at_bound(rule, upper=True):
            return False
        lowest, highest = self._whole_day(rule)
        if rule.measure.quantity is Quantity.LEVEL:
            now = self._plan.reservoirs["level_m"][0, rule.index]
            edge = highest if towards_less else lowest
        else:
            now = self._plan.waterways["flow_m3s"][0, rule.index]
            edge = lowest if towards_less else highest
        return bool(abs(now - edge) <= _margin(rule, highest - lowest))

    def _is_at_bound(self, rule: Rule, upper: bool) -> bool:
        """At it, or as a soft rule may be, beyond it."""
        bound = (rule.high if upper else rule.low)[self._judged_in(rule)]
        measured = self._measured(rule)
        if measured is None or np.isinf(bound):
            return False
        room = bound - measured if upper else measured - bound
        return bool(room <= _margin(rule, bound))

    def _measured(self, rule: Rule) -> float | None:
        """For a measure that rises with a plant's flow, or that is room. Else None."""
        waterways = self._plan.waterways[0]
        if rule.measure in DAILY_MEASURES:
            lowest, highest = self._whole_day(rule)
            return highest - lowest
        if rule.measure == measures.NET_POWER:
            return float(waterways["power_mw"].sum())
        if rule.measure == measures.ROOM_UP:
            return float(waterways["room_up_mw"].sum())
        if rule.measure == measures.RELEASE:
            return float(self._plan.reservoirs["release_m3s"][0, rule.index])
        if rule.measure in (measures.FLOW_CHANGE, measures.POWER_CHANGE):
            _, step_before = rule.measure.terms
            before = self._game_state.trace.end[self._game_state.simulator.memory.state_at(step_before, rule.index)]
            field = "flow_m3s" if rule.measure == measures.FLOW_CHANGE else "power_mw"
            return float(waterways[field][rule.index] - before)
        return None

    def _whole_day(self, rule: Rule) -> tuple[float, float]:
        """Today's lowest and highest in the plan, as `DaySoFar` has them."""
        [daily] = [each for each in daily_measures(self._river) if rule in each.rules]
        so_far = daily.so_far(self._game_state.simulator, self._game_state.trace.end, self._plan)
        row = self._day_end - self._step
        return float(so_far.lowest[row]), float(so_far.highest[row])

    def _judged_in(self, rule: Rule) -> int:
        return self._day_end if rule.measure in DAILY_MEASURES else self._step

    def _words(self, rule: Rule, effect: str) -> str:
        limit = f"{number(float(rule.limit[self._judged_in(rule)]))} {rule.limit_unit}"
        statement = (rule.type.statement or rule.name).format(limit=limit)
        return f"{'a soft rule' if rule.is_soft else 'a rule'} {effect} ({statement})"


def _margin(rule: Rule, size: float) -> float:
    return max(_NEAR_SHARE * abs(size), _NEAR_TOLERANCES * rule.tolerance)
