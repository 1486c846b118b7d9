"""What the last hm³ of a reservoir's release earns in the steps after a window, under the rules and markets there.

Every waterway's flow in every step is cut into slices. Each is an offer to take water, at

    value = (price + premium) × the slice's yield + the value of water below ± the rates of soft rules

The premium is what a further MWh of the cascade changes in price impact and reserve sales, with all plants at the same
share of their full flow. Offers are filled best first: within a step's limits, then within a day's, and then over all
steps. What a hard minimum takes is forced. A pump is forced in reverse, with an offer to leave it off.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.model.river import River
from hydrogym.rules import measures
from hydrogym.rules.measures import Measure
from hydrogym.rules.rule import Rule
from hydrogym.simulation.energy import HOURS_PER_HM3, waterways_mwh_per_hm3
from hydrogym.simulation.simulator import UNRESTRICTED_STEP, Simulator

from .end_values import SCARCITY
from .needs import days_of, least_load_share, least_output_mw, turbine_capacities_m3s
from .throughput import greatest_flow_m3s

_SLICE_EDGES = np.linspace(0, 1, 25)
"""As shares of a waterway's full flow."""
_KNOTS = 25
"""A merit order keeps so many points that are even in release, and as many that are even in value."""
_EDGE_SHARE = 1e-3
"""Of the releases on offer: the width over which a value turns into that of scarcity or of a glut."""
_NEED_MARGIN = 1.1
"""A load cannot wait for the units' best points, and so takes more water than their envelopes say."""
_TRICKLE_M3S = 1e-3


class MeritOrder(NamedTuple):
    """The marginal value by mean release. The first point is less than hard rules allow, and so water is scarce."""

    releases_m3s: Floats
    values_per_hm3: Floats
    is_capped: bool
    """Whether the last point is the most that they allow, and so a glut."""

    def value_per_hm3(self, release_m3s: Floats) -> Floats:
        return np.asarray(np.interp(release_m3s, self.releases_m3s, self.values_per_hm3))

    def is_too_little(self, release_m3s: Floats) -> Bools:
        return np.asarray(release_m3s < self.releases_m3s[:2].mean())

    def is_too_much(self, release_m3s: Floats) -> Bools:
        return np.asarray(self.is_capped & (release_m3s > self.releases_m3s[-2:].mean()))


class _Offers(NamedTuple):
    """Values and sizes are [period, offer], and what is forced is by period."""

    values_per_hm3: Floats
    sizes_hm3: Floats
    forced_hm3: Floats

    @staticmethod
    def joined(parts: list["_Offers"]) -> "_Offers":
        """Several in the same periods."""
        values, sizes, forced = zip(*parts, strict=True)
        return _Offers(np.hstack(values), np.hstack(sizes), np.sum(forced, axis=0))

    def pooled(self, periods: slice | Ints = slice(None)) -> "_Offers":
        """Some periods as one."""
        values, sizes, forced = (field[periods] for field in self)
        return _Offers(values.reshape(1, -1), sizes.reshape(1, -1), forced.sum(keepdims=True))

    def within(self, rules: list[Rule], steps: slice | Ints, hm3_a_unit: float) -> "_Offers":
        """Best first, under rules on each period's sum. They are judged in these steps, in a unit of so many hm³."""
        best_first = np.argsort(-self.values_per_hm3, axis=1)
        values = np.take_along_axis(self.values_per_hm3, best_first, axis=1)
        sizes_hm3 = np.take_along_axis(self.sizes_hm3, best_first, axis=1)
        edges_hm3 = np.column_stack([self.forced_hm3, sizes_hm3]).cumsum(axis=1)
        middles_hm3 = edges_hm3[:, 1:] - sizes_hm3 / 2
        for rule in rules:
            low_hm3 = rule.low[steps, None] * hm3_a_unit
            high_hm3 = rule.high[steps, None] * hm3_a_unit
            if rule.soft_rate is None:
                edges_hm3 = edges_hm3.clip(low_hm3, high_hm3)
            else:
                values[middles_hm3 < low_hm3] += rule.soft_rate / hm3_a_unit
                values[middles_hm3 > high_hm3] -= rule.soft_rate / hm3_a_unit
        return _Offers(values, np.diff(edges_hm3), edges_hm3[:, 0])


class PlantCurves:
    """The plants of one river at its start's levels.

    Attributes:
        flows_m3s, powers_mw: As [plant, edge of a slice]: the concave envelope of each power curve.
        pump_mw_per_m3s: By plant; 0 where it cannot pump.
        capacities_m3s: As [step, plant], with the outages.
        least_output_mw: By step, for the cascade's load and reserves.
    """

    def __init__(self, simulator: Simulator) -> None:
        river = simulator.river
        storages = [reservoir.storage for reservoir in river.reservoirs]
        levels_m = np.array([storage.level_m(storage.initial_hm3) for storage in storages])
        best_mw_per_m3s = waterways_mwh_per_hm3(simulator, levels_m)[: len(river.plants)] / HOURS_PER_HM3
        self.flows_m3s = np.outer([plant.most_flow_m3s for plant in river.plants], _SLICE_EDGES)
        self.powers_mw = self.flows_m3s * best_mw_per_m3s[:, None]  # for a plant that has too little head to run
        self.pump_mw_per_m3s = np.zeros(len(river.plants))
        for plant, waterway in enumerate(river.waterways[: len(river.plants)]):
            self._sample(simulator, plant, levels_m[waterway.source], levels_m[waterway.target])
        self.capacities_m3s = turbine_capacities_m3s(river)
        self.least_output_mw = least_output_mw(river, best_mw_per_m3s)

    def _sample(self, simulator: Simulator, plant: int, level_m: float, lower_level_m: float) -> None:
        at = (plant, UNRESTRICTED_STEP, level_m, lower_level_m)
        ends_m3s = simulator.flow_ranges(*at)
        pumped_m3s = np.nanmin(ends_m3s, initial=0)
        if pumped_m3s < 0:
            self.pump_mw_per_m3s[plant] = np.nan_to_num(simulator.power_mw(*at, pumped_m3s)[0]) / pumped_m3s

        full_m3s = np.nanmax(ends_m3s, initial=0)
        if full_m3s > 0:
            flows_m3s = full_m3s * _SLICE_EDGES
            powers_mw = np.append(0, simulator.power_mw(*at, flows_m3s[1:]))
            can_run = np.isfinite(powers_mw)
            gains_mw = np.diff(np.interp(flows_m3s, flows_m3s[can_run], powers_mw[can_run]))
            self.flows_m3s[plant] = flows_m3s
            self.powers_mw[plant] = np.append(0, isotonic_regression(gains_mw, increasing=False).x.clip(0).cumsum())


class MeritOrders:
    """Those of one river in some steps.

    `prices` are as [source, step]. `spare_m3s` is what each reservoir could release on average. A load is shared
    between the plants in proportion to the power that they can make of it.
    """

    def __init__(
        self, simulator: Simulator, curves: PlantCurves, steps: slice, prices: Floats, spare_m3s: Floats
    ) -> None:
        self._river = simulator.river
        self._records = simulator.model.waterways
        self._curves = curves
        self._steps = steps
        self._prices = prices
        self._hm3_per_m3s = self._river.timeline.hm3_per_m3s
        self._output_mw = curves.powers_mw.sum(axis=0)
        self._premiums = self._premiums_per_mwh()
        self._load_shares = self._shares_of_load(spare_m3s)

    def of(self, index: int, values_below: Floats, most_m3s: float) -> MeritOrder:
        """One reservoir's, given the water values by reservoir, and the most that the river below can take from it."""
        river = self._river
        ample_m3s = self._ample_m3s(index)
        by_waterway = []
        pumps = []
        is_open_ended = False
        for waterway in river.waterways_from(index):
            value_below = values_below[river.waterways[waterway].target]
            if waterway < len(river.plants):
                by_waterway.append(self._turbine_offers(waterway, value_below))
                pumps.append(self._pump_offers(waterway, value_below))
            else:
                allowed_m3s = river.view(measures.FLOW, waterway).high[self._steps].max()
                is_open_ended |= min(allowed_m3s, greatest_flow_m3s(river, waterway)) > ample_m3s
                by_waterway.append(self._bypass_offers(waterway, value_below, ample_m3s))

        rules = _rules_on(river, measures.RELEASE, index)
        by_step = _Offers.joined(by_waterway).within(rules, self._steps, self._hm3_per_m3s)
        parts = [*self._by_day(index, by_step), *(each.pooled() for each in pumps)]
        offers = _Offers.joined(parts).within([], slice(0), 1.0)
        scarce_per_hm3 = SCARCITY * max(np.abs(each.values_per_hm3).max(initial=1) for each in (offers, *by_waterway))
        return self._merit_order(offers, scarce_per_hm3, most_m3s, is_open_ended)

    def _merit_order(self, offers: _Offers, scarce_per_hm3: float, most_m3s: float, is_open_ended: bool) -> MeritOrder:
        """The last offer of an open-ended one stands for any further release."""
        hm3_per_mean_m3s = self._prices.shape[1] * self._hm3_per_m3s
        is_offered = offers.sizes_hm3 > 0
        if not is_offered.any():  # the rules leave no choice, and the best offer stands for the one release
            is_offered[0, 0] = True
        values = offers.values_per_hm3[is_offered]
        sizes_m3s = offers.sizes_hm3[is_offered] / hm3_per_mean_m3s
        least_m3s = float(offers.forced_hm3[0]) / hm3_per_mean_m3s
        middles_m3s = least_m3s + sizes_m3s.cumsum() - sizes_m3s / 2
        last_m3s = least_m3s + sizes_m3s.sum()

        edge_m3s = _EDGE_SHARE * max(last_m3s - least_m3s, abs(least_m3s), _TRICKLE_M3S)
        most_m3s = max(most_m3s if is_open_ended else min(most_m3s, last_m3s), least_m3s + 2 * edge_m3s)
        even_in_release = np.linspace(least_m3s, most_m3s if most_m3s < np.inf else last_m3s, _KNOTS)
        even_in_value = np.interp(np.linspace(-values[0], -values[-1], _KNOTS), -values, middles_m3s)
        knots_m3s = np.unique(np.append(even_in_release, even_in_value).clip(least_m3s, most_m3s - edge_m3s))

        releases_m3s = [least_m3s - edge_m3s, *knots_m3s]
        values_per_hm3 = [scarce_per_hm3, *np.interp(knots_m3s, middles_m3s, values)]
        if most_m3s < np.inf:
            releases_m3s.append(most_m3s)
            values_per_hm3.append(-scarce_per_hm3)
        return MeritOrder(np.array(releases_m3s), np.array(values_per_hm3), is_capped=most_m3s < np.inf)

    def _by_day(self, index: int, by_step: _Offers) -> list[_Offers]:
        rules = _rules_on(self._river, measures.DAILY_RELEASE, index)
        if not rules:
            return [by_step.pooled()]
        days, last_steps = days_of(self._river, self._steps)
        return [
            by_step.pooled(np.flatnonzero(days == day)).within(rules, slice(last_step, last_step + 1), 1.0)
            for day, last_step in enumerate(last_steps)
        ]

    def _turbine_offers(self, plant: int, value_below: float) -> _Offers:
        flows_m3s = self._curves.flows_m3s[plant]
        powers_mw = self._curves.powers_mw[plant]
        mwh_per_hm3 = HOURS_PER_HM3 * np.diff(powers_mw) / np.diff(flows_m3s).clip(_TRICKLE_M3S)
        prices = self._prices[self._records["price_at"][plant]]
        values = (prices[:, None] + self._premiums) * mwh_per_hm3 + value_below

        own_load_mw = self._load_shares[plant] * self._curves.least_output_mw[self._steps]
        least_m3s = np.where(own_load_mw > 0, _NEED_MARGIN * np.interp(own_load_mw, powers_mw, flows_m3s), 0.0)
        up_mw = self._river.view(measures.ROOM_UP).low[self._steps].clip(0)
        most_mw = np.minimum(self._river.view(measures.NET_POWER).high[self._steps], self._output_mw[-1] - up_mw)
        most_m3s = np.maximum(np.interp(most_mw, self._output_mw, flows_m3s), least_m3s)
        edges_m3s = flows_m3s.clip(least_m3s[:, None], most_m3s[:, None])
        edges_hm3 = np.minimum(edges_m3s, self._curves.capacities_m3s[self._steps, plant, None]) * self._hm3_per_m3s
        return _Offers(values, np.diff(edges_hm3), edges_hm3[:, 0])

    def _pump_offers(self, plant: int, value_below: float) -> _Offers:
        """Water that need not be lifted saves its cost. Nothing is pumped while the cascade has to generate."""
        resolved = self._river.plants[plant]
        mwh_per_hm3 = HOURS_PER_HM3 * self._curves.pump_mw_per_m3s[plant]
        values = self._prices[self._records["pump_price_at"][plant]] * mwh_per_hm3 + value_below
        in_service_m3s = sum(each.available * each.most_pump_flow_m3s for each in resolved.unit_types)
        may_pump = (resolved.may_pump > 0) & (self._curves.least_output_mw <= 0) & (mwh_per_hm3 > 0)
        sizes_hm3 = (may_pump * in_service_m3s)[self._steps] * self._hm3_per_m3s
        return _Offers(values[:, None], sizes_hm3[:, None], -sizes_hm3)

    def _bypass_offers(self, waterway: int, value_below: float, ample_m3s: float) -> _Offers:
        shape = (self._prices.shape[1], len(_SLICE_EDGES) - 1)
        size_hm3 = min(greatest_flow_m3s(self._river, waterway), ample_m3s) * self._hm3_per_m3s / shape[1]
        offers = _Offers(np.full(shape, value_below), np.full(shape, size_hm3), np.zeros(shape[0]))
        return offers.within(_rules_on(self._river, measures.FLOW, waterway), self._steps, self._hm3_per_m3s)

    def _ample_m3s(self, index: int) -> float:
        """More than a reservoir's turbines take or its rules ask for. Beyond it, more release changes no value."""
        river = self._river
        plants = [waterway for waterway in river.waterways_from(index) if waterway < len(river.plants)]
        flows_m3s = [_TRICKLE_M3S, self._curves.flows_m3s[plants, -1].sum()]
        flows_m3s += [rule.limit.max() for rule in _rules_on(river, measures.RELEASE, index) if rule.low.max() > 0]
        hm3_a_day = self._hm3_per_m3s * max(24 / river.timeline.step_hours, 1)
        flows_m3s += [rule.low.max() / hm3_a_day for rule in _rules_on(river, measures.DAILY_RELEASE, index)]
        return 2 * float(max(flows_m3s))

    def _premiums_per_mwh(self) -> Floats:
        """As [step, slice]. As many units run as their least loads allow, which gives the most room."""
        river = self._river
        steps = self._steps
        output_mw = self._output_mw
        least_share = least_load_share(river)
        running_mw = np.full(len(output_mw), output_mw[-1])
        if least_share > 0:
            running_mw = np.minimum(running_mw, output_mw / least_share)
        amounts_mw = {
            measures.NET_POWER: output_mw,
            measures.ROOM_UP: running_mw - output_mw,
            measures.ROOM_DOWN: output_mw - least_share * running_mw,
        }

        money_an_hour = np.zeros((self._prices.shape[1], len(output_mw)))
        if river.price_slope_per_mw is not None:
            money_an_hour -= river.price_slope_per_mw[steps, None] * output_mw**2
        for measure, amount_mw in amounts_mw.items():
            for reserve in river.reserves:
                if measure.reads(reserve.room):
                    spare_mw = amount_mw - reserve.obligation_mw[steps, None]
                    money_an_hour += reserve.price[steps, None] * spare_mw.clip(0, reserve.most_sale_mw[steps, None])
            for rule in _rules_on(river, measure, 0):
                breach_mw = np.abs(amount_mw - amount_mw.clip(rule.low[steps, None], rule.high[steps, None]))
                money_an_hour -= (rule.soft_rate or 0.0) / river.timeline.step_hours * breach_mw
        gains_mw = np.diff(output_mw)
        return np.asarray(np.diff(money_an_hour) / np.where(gains_mw > 0, gains_mw, np.inf))

    def _shares_of_load(self, spare_m3s: Floats) -> Floats:
        curves = self._curves
        sources = np.array([waterway.source for waterway in self._river.waterways[: len(self._river.plants)]])
        powers_mw = np.zeros(len(sources))
        for plant, source in enumerate(sources):
            full_m3s = max(curves.flows_m3s[sources == source, -1].sum(), _TRICKLE_M3S)
            share_of_flow = max(spare_m3s[source], _TRICKLE_M3S) / full_m3s
            powers_mw[plant] = np.interp(share_of_flow, _SLICE_EDGES, curves.powers_mw[plant])
        return np.asarray(powers_mw / (powers_mw.sum() or 1.0))


def _rules_on(river: River, measure: Measure, index: int) -> list[Rule]:
    """Soft ones too."""
    return [rule for rule in river.rules if rule.measure == measure and rule.index == index]
