"""What a planner would do from a position, and why."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.model.river import OUT
from hydrogym.pages.wording import number
from hydrogym.planning.plan import plan
from hydrogym.planning.planner import Planner, Progress, Task
from hydrogym.planning.registry import agents_module
from hydrogym.playing.board import Board, Moves
from hydrogym.playing.controls import Control, bands_m3s
from hydrogym.simulation.energy import ways_mwh_per_hm3
from hydrogym.simulation.result import Result
from hydrogym.simulation.schedule import read_schedule
from hydrogym.simulation.simulator import Simulator
from hydrogym.simulation.state import State

OnProgress = Callable[[Progress], object] | None

_HINT_LIMIT_S, _VALUING_LIMIT_S = 0.8, 0.9
_AUTOPILOT_LIMIT_S, _REPLAN_LIMIT_S, _LEAST_REPLAN_GAP_H = 10.0, 2.0, 6.0
_ALIKE = 0.02
"""A price this near the water's value, as a share, is called the same."""
_NOTHING = 1e-3
"""Of the mean price. A solver's tie-breaks give water smaller values, which mean nothing."""


class Advice(NamedTuple):
    """For one plant, gate or spillway. `break_even` is the price at which running or pumping just pays."""

    flow_m3s: float
    price: float | None
    break_even: float | None
    reason: str


@dataclass(frozen=True)
class Hint:
    planner: str
    step: int
    advice: dict[str, Advice]
    """By the schedule's column, for every plant and gate, and for spillways that are to be opened."""
    plan: Result
    """The rest of the horizon, on what is seen from here."""

    @property
    def warning(self) -> str | None:
        return self.plan.reason

    def __str__(self) -> str:
        return "\n".join([*(each.reason for each in self.advice.values()), *filter(None, [self.warning])])


def hint(board: Board, controls: Sequence[Control], name: str, planner: Planner, on_progress: OnProgress) -> Hint:
    result = _planned(board, name, planner, _HINT_LIMIT_S, on_progress)
    costs = passing_costs_per_hm3(result, board.state, _VALUING_LIMIT_S)
    reasons = _Reasons(board, controls, result, None if costs is None else costs[0])
    flows_m3s = result.table[board.river.columns].to_numpy()[0]
    advice = {
        control.column: reasons.advice(index, float(flow_m3s))
        for index, (control, flow_m3s) in enumerate(zip(controls, flows_m3s, strict=True))
        if index < board.river.link_count or flow_m3s > TOLERANCE
    }
    return Hint(name, board.step, advice, result)


def autopilot(board: Board, steps: int, name: str, planner: Planner, on_progress: OnProgress) -> Board:
    """The planner knows what the player does. Unless it reacts by itself, it plans anew as more becomes known."""
    sight, end = board.sight, board.step + steps
    while board.step < end:
        until = end
        if planner.reacts:
            forecast = None if sight.forecast.is_perfect else sight.forecast
            scenario = board.simulator.scenario
            result = _whole(plan(scenario, planner, state=board.state, forecast=forecast, on_progress=on_progress))
        else:
            limit_s = _AUTOPILOT_LIMIT_S if sight.forecast.is_perfect else _REPLAN_LIMIT_S
            result = _planned(board, name, planner, limit_s, on_progress)
            news = int(np.searchsorted(sight.known_until, board.known_until, side="right"))
            until = min(max(news, board.step + int(_LEAST_REPLAN_GAP_H / board.river.timeline.step_hours)), end)
        flows_m3s, running = read_schedule(result.schedule, board.river, board.step)
        board = board.after(Moves.of(flows_m3s, board.simulator, running).first(until - board.step))
    return board


def passing_costs_per_hm3(result: Result, state: State | None, limit_s: float) -> Floats | None:
    """By step and waterway of a plan: what water is worth above it, less what it is worth below once it has arrived."""
    task = Task(Simulator(result.scenario), state=state, time_limit_s=limit_s)
    river, values_per_hm3 = (
        task.river,
        agents_module("valuation").water_values_per_hm3(task, task.offer(result.schedule)),
    )
    if values_per_hm3 is None:
        return None
    steps = np.arange(len(values_per_hm3))
    costs = values_per_hm3[:, [way.source for way in river.waterways]]
    for index, way in enumerate(river.waterways):
        for lag in np.flatnonzero(way.shares) if way.target != OUT else ():
            costs[:, index] -= way.shares[lag] * values_per_hm3[np.minimum(steps + lag, steps[-1]), way.target]
    return np.asarray(costs)


def _planned(board: Board, name: str, planner: Planner, limit_s: float, on_progress: OnProgress) -> Result:
    """On the forecast as if it were the truth, so that nothing in the result tells more than the player sees."""
    seen = board.sight.scenario(board.step)
    result = plan(seen, planner, state=board.state, time_limit_s=limit_s, on_progress=on_progress)
    result.planner = name
    return _whole(result)


def _whole(result: Result) -> Result:
    if result.interrupted:
        raise KeyboardInterrupt
    return result


class _Reasons:
    def __init__(self, board: Board, controls: Sequence[Control], result: Result, costs: Floats | None) -> None:
        self._board, self._controls, self._costs_per_hm3 = board, controls, costs
        self._first, self._simulator = result.table.iloc[0], board.simulator.fork()
        self._mwh_per_hm3 = ways_mwh_per_hm3(self._simulator, board.levels_m)
        self._per_mwh = f"{board.river.spec.market.currency}/MWh"

    def advice(self, index: int, flow_m3s: float) -> Advice:
        name, river, is_on = self._controls[index].name, self._board.river, abs(flow_m3s) > TOLERANCE
        if not self._controls[index].is_plant:
            if not is_on:
                return Advice(0.0, None, None, f"Keep {name} shut.")
            worth = "the water is worth more below" if river.waterways[index].target != OUT else "it cannot be used"
            return Advice(
                flow_m3s, None, None, f"Open {name} to {number(flow_m3s)} m³/s: {self._need(index) or worth}."
            )
        power_mw, (price, pump_price) = float(self._first[f"{name}.power_mw"]), self._board.plant_prices(index)
        load = f"{number(abs(flow_m3s))} m³/s ({number(abs(power_mw))} MW)"
        order = (
            f"Keep {name} off" if not is_on else f"Run {name} at {load}" if flow_m3s > 0 else f"Pump {load} at {name}"
        )
        pumps = is_on and flow_m3s < 0
        mwh_per_hm3 = power_mw / flow_m3s * 1e6 / 3600 if pumps else self._mwh_per_hm3[index]
        price = pump_price if pumps else price
        if self._costs_per_hm3 is None or mwh_per_hm3 <= 0:
            return Advice(flow_m3s, price, None, f"{order}. The price is {number(price)} {self._per_mwh}.")
        break_even = float(self._costs_per_hm3[index] / mwh_per_hm3)
        break_even *= abs(break_even) > _NOTHING * np.abs(self._board.seen.prices).mean()
        return Advice(flow_m3s, price, break_even, f"{order}: {self._why(index, flow_m3s * is_on, price, break_even)}.")

    def _why(self, plant: int, flow_m3s: float, price: float, break_even: float) -> str:
        is_alike = abs(price - break_even) <= _ALIKE * abs(break_even)
        side = "about" if is_alike else "above" if price > break_even else "below"
        worth = "the lifted water will be worth" if flow_m3s < 0 else "its water is worth if kept"
        comparison = f"the price, {number(price)} {self._per_mwh}, is {side} the {number(break_even)} that {worth}"
        if break_even == 0 and flow_m3s >= 0:
            comparison = f"the price is {number(price)} {self._per_mwh}, and keeping the water would gain nothing"
        if flow_m3s == 0 and (obstacle := self._obstacle(plant)):
            return obstacle
        if is_alike or (side == "above") == (flow_m3s > 0):
            return comparison
        need = self._need(plant) if flow_m3s > 0 else None
        return f"{comparison}, but {need or 'least flows, starts or heads make this pay over the whole plan'}"

    def _obstacle(self, plant: int) -> str | None:
        board, way = self._board, self._board.river.waterways[plant]
        bands = bands_m3s(self._simulator, plant, board.step, board.levels_m)
        if not (generating := bands[bands[:, 1] > 0]).size:
            return "it may not generate in this step, or has no unit that can"
        lake = board.river.lakes[way.source]
        spare_hm3 = self._first[f"{lake.spec.name}.volume_hm3"] - lake.storage.min_hm3[board.step]
        is_dry = spare_hm3 / board.river.timeline.hm3_per_m3s < generating[0, 0] + TOLERANCE
        return f"{lake.spec.name} has too little water" if is_dry else None

    def _need(self, index: int) -> str | None:
        """What forces water out of the lake above, if anything does."""
        river, step = self._board.river, self._board.step
        lake = river.lakes[river.waterways[index].source]
        storage, name = lake.storage, lake.spec.name
        if lake.min_release_m3s is not None and lake.min_release_m3s[step] > 0:
            if self._first[river.columns[index]] <= 2 * lake.min_release_m3s[step]:
                return f"{name} must release at least {number(lake.min_release_m3s[step])} m³/s"
        if self._first[f"{name}.volume_hm3"] >= storage.max_hm3[step] - 0.01 * np.ptp(storage.span_hm3):
            return f"{name} has no room for more"
        return None
