"""A finished game beside run-of-river and the best plan, and where the money went."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats
from hydrogym.benchmarking.ranking import gain_share
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.model.scenario import Scenario
from hydrogym.planning.plan import plan
from hydrogym.playing.advice import OnProgress, finished, passing_costs_per_hm3
from hydrogym.playing.board import Board
from hydrogym.playing.controls import Control
from hydrogym.reports.wording import number
from hydrogym.results.result import Result, replay_of
from hydrogym.simulation.simulator import Trace

_MOST_LOSSES, _LEAST_LOSS, _VALUING_LIMIT_S = 5, 0.5, 5.0


class Loss(NamedTuple):
    step: int
    time: pd.Timestamp
    amount: float
    """An estimate: the best plan's money in this step less yours, with water priced at the best plan's values."""
    reason: str


@dataclass(frozen=True)
class Review:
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
        yours, least, best = (result.objective for result in self.results.values())
        share = float(gain_share(yours - least, best - least, best))
        return None if np.isnan(share) else share

    @property
    def results(self) -> dict[str, Result]:
        return {"You": self.yours, "Run-of-river": self.run_of_river, "Best plan": self.best}


def yardsticks(scenario: Scenario, on_progress: OnProgress) -> tuple[Result, Result]:
    return finished(plan(scenario, "run-of-river")), finished(plan(scenario, "auto", on_progress=on_progress))


def review(board: Board, controls: list[Control], run_of_river: Result, best: Result) -> Review:
    river, yours = board.river, board.trace
    theirs, costs = replay_of(best)[1], passing_costs_per_hm3(best, None, _VALUING_LIMIT_S)
    spent = (yours.flows_m3s - theirs.flows_m3s) * river.timeline.hm3_per_m3s * (0.0 if costs is None else costs)
    amounts = _money(theirs) - _money(yours) + spent.sum(axis=1)

    def reason(step: int) -> str:
        if (penalty := float(yours.money["penalty"][step])) > amounts[step] / 2:
            broken = board.simulator.events.violations(step, yours.breaches[step].tolist())
            rules = ", ".join(f"{each.place}'s {each.rule.replace('_', ' ')}" for each in broken[:3])
            return f"A penalty of {penalty:,.0f}, for {rules}{' and more' * (len(broken) > 3)}."
        mine, others = yours.flows_m3s[step], theirs.flows_m3s[step]
        prices, lost = np.full(len(mine), river.price[step]), spent[step].copy()
        for plant in range(len(river.plants)):
            selling, pumping = board.plant_prices(plant, step)
            prices[plant] = pumping if min(mine[plant], others[plant]) < 0 else selling
            for sign, trace in ((1, theirs), (-1, yours)):
                power_mw = float(trace.waterways["power_mw"][step, plant])
                lost[plant] += sign * power_mw * river.timeline.step_hours * (pumping if power_mw < 0 else selling)
        way = int(lost.argmax())
        price = f"At {number(prices[way])} {river.spec.market.currency}/MWh"
        if abs(mine[way] - others[way]) <= TOLERANCE:
            return f"{price}, the same flows earned less, for their heads or starts."
        return f"{price}, {controls[way].name} took {number(mine[way])} m³/s; the best plan has {number(others[way])}."

    worst = np.argsort(-amounts, kind="stable")[:_MOST_LOSSES].tolist()
    losses = [
        Loss(step, river.timeline.times[step], float(amounts[step]), reason(step))
        for step in worst
        if amounts[step] >= _LEAST_LOSS
    ]
    return Review(board.result, run_of_river, best, losses)


def _money(trace: Trace) -> Floats:
    """By step. The end value is left out, as the water's values stand for it."""
    sales, pumping, starts, penalty = (
        np.asarray(trace.money[term], float) for term in ("sales", "pumping_cost", "start_cost", "penalty")
    )
    return np.asarray(sales - pumping - starts - penalty)
