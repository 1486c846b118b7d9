"""A planner's decision in words: the price against the water's value, or what overrules that.

A plant's break-even price is

    the value that a hm³ loses in passing the plant / the MWh that it gives there

Generating pays above that price. Pumping pays below it, with the MWh that lifting a hm³ takes.

Under a price slope, one more MWh earns the marginal price: the price − 2 × slope × the cascade's net output.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.river import OUT
from hydrogym.playing.binding import BindingRules
from hydrogym.playing.controls import Control, bands_m3s, powers_mw
from hydrogym.playing.game_state import GameState
from hydrogym.playing.unit_counts import CountControl
from hydrogym.reports.market_columns import NET_POWER
from hydrogym.reports.wording import counted, number
from hydrogym.results.result import Result, replay_of
from hydrogym.rules import measures
from hydrogym.rules.rule import TOLERANCE
from hydrogym.simulation.energy import HOURS_PER_HM3, waterways_mwh_per_hm3

_ALIKE_SHARE = 0.02
"""A price this near the break-even is called the same."""
_NEGLIGIBLE_SHARE = 1e-3
"""Of the mean price. A solver's tie-breaks give water smaller values, which mean nothing."""
_NEARLY_FULL_SHARE = 0.01
"""Of the active storage: with less room than this, a reservoir is called full."""
_OTHER_CAUSES = "rules, least flows, starts or heads outweigh that in this plan"


class Advice(NamedTuple):
    """For one plant, gate or spillway. `break_even` is the price at which running or pumping just pays."""

    flow_m3s: float
    price: float | None
    break_even: float | None
    reason: str


class PlanExplainer:
    """Explains a plan's first step.

    `costs_per_hm3` is, by waterway, the value that water loses in passing it. `counts` are those that must be set.
    """

    def __init__(
        self,
        game_state: GameState,
        controls: Sequence[Control],
        plan: Result,
        costs_per_hm3: Floats | None,
        counts: Mapping[CountControl, int],
    ) -> None:
        self._game_state = game_state
        self._river = game_state.river
        self._step = game_state.step
        self._levels_m = game_state.levels_m
        self._controls = controls
        self._costs_per_hm3 = costs_per_hm3
        self._counts = counts
        self._planned = plan.table.iloc[0]
        self._binding = BindingRules(game_state, replay_of(plan)[1])
        self._simulator = game_state.simulator.fork()
        self._mwh_per_hm3 = waterways_mwh_per_hm3(self._simulator, self._levels_m)

    def advice(self, waterway: int, flow_m3s: float) -> Advice:
        if abs(flow_m3s) <= TOLERANCE:
            flow_m3s = 0.0
        if self._controls[waterway].is_plant:
            return self._for_plant(waterway, flow_m3s)
        return _without_price(flow_m3s, self._for_gate_or_spillway(waterway, flow_m3s))

    def _for_gate_or_spillway(self, waterway: int, flow_m3s: float) -> str:
        name = self._controls[waterway].name
        if flow_m3s == 0:
            return f"Keep {name} shut."
        why = self._forced_release(waterway)
        if why is None:
            leaves_river = self._river.waterways[waterway].target == OUT
            why = "the water cannot be used" if leaves_river else "the water is of more use below"
        return f"Open {name} to {number(flow_m3s)} m³/s: {why}."

    def _for_plant(self, plant: int, flow_m3s: float) -> Advice:
        order = self._order(plant, flow_m3s)
        bands = bands_m3s(self._simulator, plant, self._step, self._levels_m)
        if flow_m3s == 0 and not bands.size:
            return _without_price(flow_m3s, f"{order}: no unit can run in this step.")
        reservoir = self._river.reservoirs[self._river.waterways[plant].source]
        if flow_m3s > 0 and reservoir.storage.min_hm3[self._step] == reservoir.storage.max_hm3[self._step]:
            why = f"{reservoir.spec.name} has no storage, so it takes what arrives"
            return _without_price(flow_m3s, f"{order}: {why}.")

        can_pump = (bands < 0).any()
        can_only_pump = (bands[:, 0] < 0).all()
        if can_pump and (flow_m3s < 0 or can_only_pump):
            return self._weigh_pumping(plant, flow_m3s, order, bands)
        return self._weigh_generating(plant, flow_m3s, order, bands)

    def _order(self, plant: int, flow_m3s: float) -> str:
        name = self._controls[plant].name
        units = self._units_to_set(plant)
        if flow_m3s == 0:
            return f"Let {name} spin {units} with no flow" if units else f"Keep {name} off"
        power_mw = self._planned[f"{name}.power_mw"]
        load = f"{number(abs(flow_m3s))} m³/s ({number(abs(power_mw))} MW)"
        order = f"Run {name} at {load}" if flow_m3s > 0 else f"Pump {load} at {name}"
        return f"{order} on {units}" if units else order

    def _units_to_set(self, plant: int) -> str:
        """Like "2 units", or for unlike ones "1 × old and 2 × new". Empty if the plant's own choice will do."""
        counts = [count for control, count in self._counts.items() if control.plant == plant]
        if not any(counts):
            return ""
        if len(counts) == 1:
            return counted(counts[0], "unit")
        unit_types = self._river.plants[plant].unit_types
        return " and ".join(f"{count} × {each.name}" for count, each in zip(counts, unit_types, strict=True) if count)

    def _marginal_prices(self, plant: int) -> tuple[float, float]:
        """What one more MWh earns, and what it costs to pump with."""
        selling, pumping = self._game_state.plant_prices(plant, self._step)
        if self._river.price_slope_per_mw is None:
            return selling, pumping
        fall = float(2 * self._river.price_slope_per_mw[self._step] * self._planned[NET_POWER])
        return selling - fall, pumping - fall

    def _weigh_generating(self, plant: int, flow_m3s: float, order: str, bands: Floats) -> Advice:
        price, _ = self._marginal_prices(plant)
        its_name = "price" if self._river.price_slope_per_mw is None else "marginal price"
        break_even = self._break_even(plant, self._mwh_per_hm3[plant])
        if break_even is None:
            reason = f"{order}. The {its_name} is {self._per_mwh(price)}; no water value was found."
            return Advice(flow_m3s, price, None, reason)

        side = _side(price, break_even)
        if break_even == 0:
            why = f"the {its_name} is {self._per_mwh(price)}, and keeping the water would gain nothing"
        else:
            worth = f"the {number(break_even)} that its water is worth if kept"
            why = f"the {its_name}, {self._per_mwh(price)}, is {side} {worth}"
        if side == "below" and flow_m3s != 0:
            why += f", but {self._why_not_less(plant) or _OTHER_CAUSES}"
        elif side == "above" and flow_m3s == 0:
            why += f", but {self._hindrance(plant, bands) or self._why_not_more(plant) or _OTHER_CAUSES}"
        elif side == "above" and flow_m3s < bands.max(initial=0) - TOLERANCE and self._why_not_more(plant):
            why += f", but {self._why_not_more(plant)}"
        return Advice(flow_m3s, price, break_even, f"{order}: {why}.")

    def _why_not_less(self, plant: int) -> str | None:
        why = self._binding.against_less(plant) or self._forced_release(plant)
        if why is None and (self._binding.sells_room(plant, "up") or self._binding.sells_room(plant, "down")):
            return "its running units earn reserve sales"
        return why

    def _why_not_more(self, plant: int) -> str | None:
        why = self._binding.against_more(plant)
        if why is None and self._binding.sells_room(plant, "up"):
            return "the room that it leaves earns reserve sales"
        return why

    def _weigh_pumping(self, plant: int, flow_m3s: float, order: str, bands: Floats) -> Advice:
        _, price = self._marginal_prices(plant)
        full_load_m3s = bands.min()
        [full_load_mw] = powers_mw(self._simulator, plant, self._step, self._levels_m, np.array([full_load_m3s]))
        break_even = self._break_even(plant, full_load_mw / full_load_m3s * HOURS_PER_HM3)
        if break_even is None:
            reason = f"{order}. Pumping costs {self._per_mwh(price)}; no water value was found."
            return Advice(flow_m3s, price, None, reason)

        side = _side(price, break_even)
        worth = f"the {number(break_even)} that the lifted water will be worth"
        why = f"pumping costs {self._per_mwh(price)}, {side} {worth}"
        if side == "above" and flow_m3s != 0:
            why += f", but {self._binding.against_more(plant) or _OTHER_CAUSES}"
        elif side == "below" and flow_m3s == 0:
            why += f", but {self._binding.against_less(plant) or _OTHER_CAUSES}"
        return Advice(flow_m3s, price, break_even, f"{order}: {why}.")

    def _break_even(self, plant: int, mwh_per_hm3: float) -> float | None:
        if self._costs_per_hm3 is None or not mwh_per_hm3 > 0:  # it may be NaN
            return None
        break_even = float(self._costs_per_hm3[plant] / mwh_per_hm3)
        negligible = _NEGLIGIBLE_SHARE * np.abs(self._game_state.seen_prices).mean()
        return break_even if abs(break_even) > negligible else 0.0

    def _forced_release(self, waterway: int) -> str | None:
        """What forces water out of the reservoir above, if anything does."""
        river = self._river
        index = river.waterways[waterway].source
        name = river.reservoirs[index].spec.name
        storage = river.reservoirs[index].storage

        least_m3s = river.view(measures.RELEASE, index).low[self._step]
        if self._planned[river.columns[waterway]] <= 2 * least_m3s:  # a unit's least flow may be more than is due
            return f"{name} must release at least {number(least_m3s)} m³/s"
        nearly_full_hm3 = storage.max_hm3[self._step] - _NEARLY_FULL_SHARE * storage.active_hm3
        if self._planned[f"{name}.volume_hm3"] >= nearly_full_hm3:
            return f"{name} has no room for more"
        highest_m = self._levels_m[index] + river.view(measures.LEVEL_CHANGE, index).high[self._step]
        if np.isfinite(highest_m) and self._planned[f"{name}.level_m"] >= highest_m - TOLERANCE:
            return f"{name} may rise no faster"
        return None

    def _hindrance(self, plant: int, bands: Floats) -> str | None:
        """What keeps an idle plant from taking even its least flow, if anything does."""
        river = self._river
        index = river.waterways[plant].source
        name = river.reservoirs[index].spec.name
        storage = river.reservoirs[index].storage
        generating_bands = bands[bands[:, 0] >= 0]
        needed_m3s = generating_bands.min() + TOLERANCE

        spare_hm3 = self._planned[f"{name}.volume_hm3"] - storage.min_hm3[self._step]
        if spare_hm3 / river.timeline.hm3_per_m3s < needed_m3s:
            return f"{name} has too little water"
        most_m3s = river.view(measures.RELEASE, index).high[self._step]
        release_m3s = sum(self._planned[river.columns[waterway]].clip(0) for waterway in river.waterways_from(index))
        if release_m3s + needed_m3s > most_m3s:
            return f"{name} may release at most {number(most_m3s)} m³/s"
        return None

    def _per_mwh(self, price: float) -> str:
        return f"{number(price)} {self._river.spec.market.currency}/MWh"


def _without_price(flow_m3s: float, reason: str) -> Advice:
    return Advice(flow_m3s, price=None, break_even=None, reason=reason)


def _side(price: float, break_even: float) -> str:
    if abs(price - break_even) <= _ALIKE_SHARE * abs(break_even):
        return "about"
    return "above" if price > break_even else "below"
