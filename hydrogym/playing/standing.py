"""Where a river stands against the rules that are hard to see: those of a whole day, of the market, and of the past."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hydrogym.model.market import Reserve
from hydrogym.playing.game_state import GameState
from hydrogym.reports.daily import DailyMeasure, daily_measures, last_steps_of_days
from hydrogym.reports.market_columns import (
    NET_POWER,
    PRICE_AFTER_SLOPE,
    ReserveColumns,
    has_least_output,
    market_columns,
    net_power_rules,
)
from hydrogym.reports.reasons import breach_sentence
from hydrogym.reports.wording import counted, number
from hydrogym.rules import measures
from hydrogym.rules.quantities import Quantity, When
from hydrogym.rules.rule import TOLERANCE, Rule, RuleView
from hydrogym.simulation.energy import HOURS_PER_HM3
from hydrogym.simulation.simulator import Trace


class HeldUnits(NamedTuple):
    """Those that a run time keeps running, or resting, in the coming step."""

    units: int
    until_step: int
    """The first step in which the last of them is free."""


def held_units(game_state: GameState, rule: Rule) -> HeldUnits | None:
    """None for a rule that is no run time, or that holds no unit."""
    if rule.measure not in (measures.EARLY_STOPS, measures.EARLY_STARTS):
        return None
    [window] = [term for term in rule.measure.terms if term.when is When.LAST_STEPS]
    latest_first = game_state.trace.end[list(game_state.simulator.memory.places(window, rule.index))]
    units = int(latest_first.sum())
    if rule.measure == measures.EARLY_STOPS:  # an outage is a stop that breaks no rule
        plant = next(plant for plant in game_state.river.plants if rule in plant.rules)
        unit_type = game_state.river.unit_types[rule.place]
        units = min(units, int(unit_type.available[game_state.step] * plant.may_generate[game_state.step]))
    if units == 0:
        return None
    last_change = game_state.step - 1 - int(np.flatnonzero(latest_first)[0])
    return HeldUnits(units, min(last_change + rule.window_steps, game_state.river.timeline.steps))


class Standing:
    """In sentences, for the step that `trace` previews."""

    def __init__(self, game_state: GameState, trace: Trace) -> None:
        self._game_state = game_state
        self._river = game_state.river
        self._timeline = game_state.river.timeline
        self._step = game_state.step
        self._trace = trace
        self._judged_in = int(last_steps_of_days(self._timeline)[self._step])

    def lines(self) -> list[str]:
        """A river with no feature has none."""
        if not self._game_state.traits.has_features:
            return []
        lines = [*self._market(), *self._run_times(), *self._ramps()]
        for daily in daily_measures(self._river):
            lines += self._today(daily)
        return [*lines, *self._evaporation()]

    def breaches_to_come(self, soft: bool) -> list[str]:
        """Of the hard or the soft rules: those whose maximum for today is passed, and will be judged later."""
        if self._judged_in == self._step or not self._game_state.traits.has_features:
            return []
        lines = []
        for daily in daily_measures(self._river):
            lowest, highest = self._so_far(daily)
            for rule in daily.rules:
                excess = highest - lowest - rule.high[self._judged_in]
                if rule.is_soft == soft and excess > rule.tolerance:
                    sentence = breach_sentence(rule, excess, self._judged_in, self._timeline)
                    lines.append(f"{sentence}. {self._charge(rule, excess)} at the day's end.")
        return lines

    def _charge(self, rule: Rule, excess: float) -> str:
        if rule.soft_rate is None:
            return "That is charged"
        return f"The rule is soft, and that costs {number(rule.soft_rate * excess)} {self._river.spec.market.currency}"

    def _market(self) -> Iterator[str]:
        price = self._game_state.seen_prices[0, self._step : self._step + 1]
        figures = {name: float(values[0]) for name, values in market_columns(self._river, self._trace, price).items()}
        if has_least_output(self._river):
            least_mw, most_mw = self._bounds(net_power_rules(self._river), self._step)
            is_load = most_mw - least_mw <= TOLERANCE
            due = f"the load is {number(least_mw)} MW" if is_load else f"it must be {_span(least_mw, most_mw)} MW"
            yield f"Net output is {number(figures[NET_POWER])} MW; {due}."
        if PRICE_AFTER_SLOPE in figures and figures[NET_POWER] != 0:
            after = f"{number(figures[PRICE_AFTER_SLOPE])} {self._river.spec.market.currency}/MWh"
            yield f"This output moves the price from {number(float(price[0]))} to {after}."
        for reserve in self._river.reserves:
            yield _room(reserve, figures)

    def _run_times(self) -> Iterator[str]:
        for rule in self._river.rules:
            held = held_units(self._game_state, rule)
            if held is not None:
                duty = "keep running" if rule.measure == measures.EARLY_STOPS else "rest"
                which = "" if held.units == 1 else ", the last"
                until = f"{self._timeline.edges[held.until_step]:%a %H:%M}"
                yield f"{rule.place}: {counted(held.units, 'unit')} must {duty}{which} until {until}."

    def _ramps(self) -> Iterator[str]:
        state = self._game_state.trace.end
        for index, waterway in enumerate(self._river.waterways[: self._river.first_spillway]):
            for measure in (measures.FLOW_CHANGE, measures.POWER_CHANGE):
                rules = [rule for rule in waterway.rules if rule.measure == measure]
                fall, rise = self._bounds(rules, self._step)
                if np.isinf(fall) and np.isinf(rise):
                    continue
                _, step_before = measure.terms
                before = float(state[self._game_state.simulator.memory.state_at(step_before, index)])
                least = max(before + fall, 0.0) if self._never_pumps(index) else before + fall
                exemption = ", or a start or a stop at its least flow" if rules[0].exempts_starts else ""
                yield f"{waterway.name}'s ramp allows {_span(least, before + rise)} {measure.unit}{exemption}."

    def _today(self, daily: DailyMeasure) -> Iterator[str]:
        least, most = self._bounds(daily.rules, self._judged_in)
        if np.isinf(least) and np.isinf(most):
            return
        lowest, highest = self._so_far(daily)
        if daily.measure == measures.DAILY_RELEASE:
            yield self._release_today(daily.place, highest, least, most)
            return

        is_level = daily.measure.quantity is Quantity.LEVEL
        line = (
            f"{daily.place}'s {'level' if is_level else 'flow'} spans {number(highest - lowest)} {daily.measure.unit}"
        )
        line += f" today, of {number(most)} allowed."
        if self._judged_in > self._step and highest - lowest <= most + TOLERANCE:
            floor = highest - most
            if not is_level and self._never_pumps(daily.place_index):
                floor = max(floor, 0.0)
            span = f"{floor:.2f} to {lowest + most:.2f}" if is_level else _span(floor, lowest + most)
            line += f" That leaves {span} {daily.measure.unit} until the day's end."
        yield line

    def _release_today(self, place: str, released_hm3: float, least_hm3: float, most_hm3: float) -> str:
        line = f"{place} has released {number(released_hm3)} hm³ today with this step"
        hours_left = (self._judged_in - self._step) * self._timeline.step_hours
        if hours_left == 0 or released_hm3 > most_hm3:
            return f"{line}; the day's limit is {_span(least_hm3, most_hm3)} hm³."
        left_hm3 = np.array([least_hm3 if least_hm3 > released_hm3 else -np.inf, most_hm3]) - released_hm3
        if np.isinf(left_hm3).all():
            return f"{line}, which meets the day's minimum of {number(least_hm3)}."
        means_m3s = left_hm3 * HOURS_PER_HM3 / hours_left
        return f"{line}. That leaves {_span(*left_hm3)} hm³, or {_span(*means_m3s)} m³/s until the day's end."

    def _evaporation(self) -> Iterator[str]:
        for reservoir, outcome in zip(self._river.reservoirs, self._trace.reservoirs[0], strict=True):
            loss_m3s = float(outcome["evaporated_m3s"])
            if loss_m3s > 0:
                yield f"Evaporation takes {number(loss_m3s)} m³/s from {reservoir.spec.name}."
            elif loss_m3s < 0:
                yield f"Rain on {reservoir.spec.name} adds {number(-loss_m3s)} m³/s."

    def _never_pumps(self, waterway: int) -> bool:
        return waterway >= len(self._river.plants) or self._river.plants[waterway].most_pump_flow_m3s == 0

    def _so_far(self, daily: DailyMeasure) -> tuple[float, float]:
        so_far = daily.so_far(self._game_state.simulator, self._game_state.trace.end, self._trace)
        return float(so_far.lowest[0]), float(so_far.highest[0])

    def _bounds(self, rules: list[Rule], step: int) -> tuple[float, float]:
        """Of hard and soft rules together."""
        allowed = RuleView(rules, self._timeline.steps)
        return float(allowed.low[step]), float(allowed.high[step])


def _room(reserve: Reserve, figures: dict[str, float]) -> str:
    columns = ReserveColumns.of(reserve)
    uses = []
    if columns.obligation in figures:
        uses.append(f"{number(figures[columns.obligation])} must be held")
    if columns.sold in figures:
        uses.append(f"{number(figures[columns.sold])} sold at {number(figures[columns.price])}")
    room = f"Room {reserve.direction} is {number(figures[columns.room])} MW"
    return f"{room}: {', '.join(uses)}." if uses else f"{room}."


def _span(least: float, most: float) -> str:
    """At least one of them is finite."""
    if np.isinf(most):
        return f"at least {number(least)}"
    if np.isinf(least):
        return f"at most {number(most)}"
    return number(least) if number(least) == number(most) else f"{number(least)} to {number(most)}"
