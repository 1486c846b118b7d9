"""A finished game beside run-of-river and the best plan, and where the money went.

A step's loss is estimated as

    the best plan's money − the player's + Σ over waterways (the player's volume − the best plan's) × its passing cost

where the passing cost is the value that water loses in going through a waterway, by the best plan's water values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats
from hydrogym.benchmarking.ranking import gain_share
from hydrogym.model.scenario import Scenario, river_of
from hydrogym.money import END_VALUE, PENALTY, PROFIT_TERMS, SOFT_PENALTY, signed_sum, terms_without
from hydrogym.planning.plan import plan
from hydrogym.playing.advice import OnProgress, finished, passing_costs_per_hm3
from hydrogym.playing.controls import Control
from hydrogym.playing.game_state import GameState
from hydrogym.playing.unit_counts import needs_commitment
from hydrogym.reports.wording import number
from hydrogym.results.result import Result, replay_of
from hydrogym.rules.rule import TOLERANCE
from hydrogym.simulation.simulator import Trace

_MOST_LOSSES = 5
_LEAST_LOSS = 0.5
"""Less would be shown as 0."""
_MOST_RULES_NAMED = 3
_FAIR_SHARE = 0.25
"""Of a step's loss."""
_VALUING_LIMIT_S = 5.0
"""For finding the best plan's water values."""
_COMMITMENT_LIMIT_S = 10.0
"""For run-of-river, where it must search for units that keep the rules."""


class Loss(NamedTuple):
    step: int
    time: pd.Timestamp
    amount: float
    """An estimate: the best plan's money in this step less yours, with water priced at the best plan's values."""
    reason: str


@dataclass(frozen=True)
class Review:
    """A finished game beside two plans, as `Game.review` gives it."""

    yours: Result
    run_of_river: Result
    best: Result
    """From `auto`, with full foresight."""
    losses: list[Loss]
    """The costliest steps first."""

    @property
    def gain_share(self) -> float | None:
        """0 is run-of-river and 1 the best plan. None where that gains nothing, or either of the two breaks a rule."""
        if not (self.best.feasible and self.run_of_river.feasible):
            return None
        your_gain = self.yours.objective - self.run_of_river.objective
        best_gain = self.best.objective - self.run_of_river.objective
        share = float(gain_share(your_gain, best_gain, self.best.objective))
        return None if np.isnan(share) else share

    @property
    def results(self) -> dict[str, Result]:
        return {"You": self.yours, "Run-of-river": self.run_of_river, "Best plan": self.best}


def reference_plans(scenario: Scenario, on_progress: OnProgress) -> tuple[Result, Result]:
    """Run-of-river, and the best plan."""
    limit_s = _COMMITMENT_LIMIT_S if needs_commitment(river_of(scenario)) else None
    run_of_river = finished(plan(scenario, "run-of-river", time_limit_s=limit_s))
    best = finished(plan(scenario, "auto", on_progress=on_progress))
    return run_of_river, best


def review(game_state: GameState, controls: Sequence[Control], run_of_river: Result, best: Result) -> Review:
    timeline = game_state.river.timeline
    yours = game_state.trace
    _, best_trace = replay_of(best)

    extra_hm3 = (yours.flows_m3s - best_trace.flows_m3s) * timeline.hm3_per_m3s
    costs_per_hm3 = passing_costs_per_hm3(best, state=None, limit_s=_VALUING_LIMIT_S)
    water_costs = np.zeros_like(extra_hm3) if costs_per_hm3 is None else extra_hm3 * costs_per_hm3
    amounts = _money_by_step(best_trace) - _money_by_step(yours) + water_costs.sum(axis=1)

    losses = []
    for step in np.argsort(-amounts, kind="stable")[:_MOST_LOSSES].tolist():
        amount = float(amounts[step])
        if amount >= _LEAST_LOSS:
            penalty = float(yours.money[PENALTY.name][step])
            if penalty - best_trace.money[SOFT_PENALTY.name][step] > amount / 2:
                reason = _penalty_reason(game_state, step, penalty)
            else:
                reason = _flow_reason(game_state, controls, best_trace, step, water_costs[step])
                reason += _further_terms(yours, best_trace, step, amount)
            losses.append(Loss(step, timeline.times[step], amount, reason))
    return Review(game_state.result, run_of_river, best, losses)


def _money_by_step(trace: Trace) -> Floats:
    """The end value is left out, as the water's values stand for it."""

    def amounts(term: str) -> Floats:
        return np.asarray(trace.money[term], float)

    return signed_sum(amounts, terms_without(END_VALUE))


def _penalty_reason(game_state: GameState, step: int, penalty: float) -> str:
    violations = game_state.simulator.events.violations(step, game_state.trace.breaches[step].tolist())
    rules = ", ".join(f"{each.place}'s {each.rule.replace('_', ' ')}" for each in violations[:_MOST_RULES_NAMED])
    if len(violations) > _MOST_RULES_NAMED:
        rules += " and more"
    soft_penalty = float(game_state.trace.money[SOFT_PENALTY.name][step])
    if not game_state.trace.hard_breaches[step].any():
        return f"Soft rules cost {penalty:,.0f}: {rules}."
    of_which = f", of which soft rules {soft_penalty:,.0f}" if soft_penalty else ""
    return f"A penalty of {penalty:,.0f}{of_which}, for {rules}."


def _further_terms(yours: Trace, best: Trace, step: int, loss: float) -> str:
    """A sentence for each of a feature's money terms that makes a fair part of a step's loss."""
    sentences = ""
    for term in PROFIT_TERMS:
        your_amount = float(yours.money[term.name][step])
        best_amount = float(best.money[term.name][step])
        if term.feature is not None and term.sign * (best_amount - your_amount) > _FAIR_SHARE * loss:
            sentences += f" {term.label}: {number(your_amount)}, against its {number(best_amount)}."
    return sentences


def _flow_reason(
    game_state: GameState, controls: Sequence[Control], best: Trace, step: int, water_costs: Floats
) -> str:
    """Name the waterway that lost most in a step. `water_costs` is, by waterway, the worth of the extra water used."""
    river = game_state.river
    yours = game_state.trace
    your_m3s = yours.flows_m3s[step]
    best_m3s = best.flows_m3s[step]

    prices = np.full(len(river.waterways), river.price[step])
    losses = water_costs.copy()
    for plant in range(len(river.plants)):
        selling, pumping = game_state.plant_prices(plant, step)
        prices[plant] = pumping if min(your_m3s[plant], best_m3s[plant]) < 0 else selling
        losses[plant] += _plant_income(game_state, best, plant, step)
        losses[plant] -= _plant_income(game_state, yours, plant, step)

    worst = int(losses.argmax())
    at_price = f"At {number(prices[worst])} {river.spec.market.currency}/MWh"
    if abs(your_m3s[worst] - best_m3s[worst]) <= TOLERANCE:
        return f"{at_price}, the same flows earned less, for their heads or starts."
    took = f"{controls[worst].name} took {number(your_m3s[worst])} m³/s"
    return f"{at_price}, {took}; the best plan has {number(best_m3s[worst])}."


def _plant_income(game_state: GameState, trace: Trace, plant: int, step: int) -> float:
    """What its energy is worth in one step; negative when it pumps."""
    selling, pumping = game_state.plant_prices(plant, step)
    energy_mwh = float(trace.waterways["power_mw"][step, plant]) * game_state.river.timeline.step_hours
    return energy_mwh * (pumping if energy_mwh < 0 else selling)
