"""A planner's decision in words: the price against the water's value, or what overrules that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.model.river import OUT
from hydrogym.playing.board import Board
from hydrogym.playing.controls import Control, bands_m3s, powers_mw
from hydrogym.reports.wording import number
from hydrogym.results.result import Result
from hydrogym.simulation.energy import HOURS_PER_HM3, waterways_mwh_per_hm3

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


class Reasons:
    """For the first step of a plan. `costs_per_hm3` is, by waterway, the value that water loses in passing it."""

    def __init__(self, board: Board, controls: Sequence[Control], plan: Result, costs_per_hm3: Floats | None) -> None:
        self._board, self._controls, self._costs_per_hm3 = board, controls, costs_per_hm3
        self._first, self._simulator = plan.table.iloc[0], board.simulator.fork()
        self._mwh_per_hm3 = waterways_mwh_per_hm3(self._simulator, board.levels_m)

    def advice(self, index: int, flow_m3s: float) -> Advice:
        name, flow_m3s = self._controls[index].name, flow_m3s if abs(flow_m3s) > TOLERANCE else 0.0
        if self._controls[index].is_plant:
            return self._for_plant(index, name, flow_m3s)
        if not flow_m3s:
            return Advice(0.0, None, None, f"Keep {name} shut.")
        has_lake_below = self._board.river.waterways[index].target != OUT
        why = self._need(index) or ("the water is of more use below" if has_lake_below else "the water cannot be used")
        return Advice(flow_m3s, None, None, f"Open {name} to {number(flow_m3s)} m³/s: {why}.")

    def _for_plant(self, plant: int, name: str, flow_m3s: float) -> Advice:
        board = self._board
        load = f"{number(abs(flow_m3s))} m³/s ({number(abs(self._first[f'{name}.power_mw']))} MW)"
        order = (
            f"Run {name} at {load}" if flow_m3s > 0 else f"Pump {load} at {name}" if flow_m3s else f"Keep {name} off"
        )
        bands = bands_m3s(self._simulator, plant, board.step, board.levels_m)
        if not (flow_m3s or bands.size):
            return Advice(0.0, None, None, f"{order}: no unit can run in this step.")
        lake = board.river.reservoirs[board.river.waterways[plant].source]
        if flow_m3s > 0 and lake.storage.min_hm3[board.step] == lake.storage.max_hm3[board.step]:
            return Advice(flow_m3s, None, None, f"{order}: {lake.spec.name} has no storage, so it takes what arrives.")
        is_about_pumps = bool(bands.size) and bands[0, 0] < 0 and (flow_m3s < 0 or bands[-1, 1] < 0)
        price, mwh_per_hm3 = board.plant_prices(plant, board.step)[bool(is_about_pumps)], self._mwh_per_hm3[plant]
        if is_about_pumps:
            mw_per_m3s = powers_mw(self._simulator, plant, board.step, board.levels_m, bands[0, :1])[0] / bands[0, 0]
            mwh_per_hm3 = mw_per_m3s * HOURS_PER_HM3
        priced = f"{number(price)} {board.river.spec.market.currency}/MWh"
        if self._costs_per_hm3 is None or not mwh_per_hm3 > 0:
            return Advice(
                flow_m3s,
                price,
                None,
                f"{order}. {'Pumping costs' if is_about_pumps else 'The price is'} {priced}; no water value was found.",
            )
        break_even = float(self._costs_per_hm3[plant] / mwh_per_hm3)
        break_even = break_even if abs(break_even) > _NOTHING * np.abs(board.seen.prices).mean() else 0.0
        is_alike = abs(price - break_even) <= _ALIKE * abs(break_even)
        side = "about" if is_alike else "above" if price > break_even else "below"
        if is_about_pumps:
            why = f"pumping costs {priced}, {side} the {number(break_even)} that the lifted water will be worth"
        elif break_even:
            why = f"the price, {priced}, is {side} the {number(break_even)} that its water is worth if kept"
        else:
            why = f"the price is {priced}, and keeping the water would gain nothing"
        pays = (side == "below") if is_about_pumps else (side == "above")
        if not is_alike and pays != bool(flow_m3s):
            obstacle = None if is_about_pumps else self._need(plant) if flow_m3s else self._lack(plant, bands)
            why += f", but {obstacle or 'rules, least flows, starts or heads outweigh that in this plan'}"
        return Advice(flow_m3s, price, break_even, f"{order}: {why}.")

    def _lack(self, plant: int, bands: Floats) -> str | None:
        river = self._board.river
        lake = river.reservoirs[river.waterways[plant].source]
        spare_hm3 = self._first[f"{lake.spec.name}.volume_hm3"] - lake.storage.min_hm3[self._board.step]
        is_dry = spare_hm3 / river.timeline.hm3_per_m3s < bands[bands[:, 1] >= 0].min() + TOLERANCE
        return f"{lake.spec.name} has too little water" if is_dry else None

    def _need(self, index: int) -> str | None:
        """What forces water out of the lake above, if anything does."""
        river, step = self._board.river, self._board.step
        lake = river.reservoirs[river.waterways[index].source]
        storage, name = lake.storage, lake.spec.name
        least_m3s = 0.0 if lake.min_release_m3s is None else lake.min_release_m3s[step]
        if self._first[river.columns[index]] <= 2 * least_m3s:  # a unit's least flow may be more than is due
            return f"{name} must release at least {number(least_m3s)} m³/s"
        if self._first[f"{name}.volume_hm3"] >= storage.max_hm3[step] - 0.01 * np.ptp(storage.span_hm3):
            return f"{name} has no room for more"
        return None
