"""Potential-based reward shaping with water values.

Water that is kept pays only many steps later, which is hard to learn from. So the reward of step t becomes

    shaped[t] = money[t] + Φ(state after t) − Φ(state before t) − baseline[t]
    Φ(state)  = Σ over reservoirs of water value × (stored volume − reference volume),   and 0 at the horizon's end

A step is thus charged for the water that it uses. The baseline is the worth of the step's inflow, and what plants
gain by running whenever the price is above their water's value. Over an episode, both additions sum to an amount that
no action changes.

Source: Ng, Harada and Russell (1999), "Policy invariance under reward transformations: theory and application to
reward shaping".
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.model.curves import evaluate
from hydrogym.model.river import River
from hydrogym.rules.rule import Rule
from hydrogym.simulation.energy import waterways_mwh_per_hm3
from hydrogym.simulation.simulator import Simulator

from .guard import route_end

_VALUATIONS_A_WINDOW = 4
"""How often water is valued anew in the length of one window."""


class _FinalLimits(NamedTuple):
    """The rules, hard or soft, that bound a reservoir's final volume. An exact final volume is both."""

    least: Rule | None
    most: Rule | None


class Shaping:
    """Shapes the rewards of a batch of episodes: `begin` values their water, and a call shapes one step.

    Water is worth the price at which the plants below would just use the supply of the next `window` steps. The supply
    is what flows in, and an even share of what a reservoir has beyond its final volume. A water value or cuts that the
    scenario states come first, as far as the limits on the final volume leave them free.
    """

    def __init__(self, simulator: Simulator, window: int) -> None:
        self._river = simulator.river
        self._model = simulator.model
        levels_m = simulator.start_vector()[self._model.reservoirs["state_at"] + layout.LEVEL]
        self._mwh_per_hm3 = waterways_mwh_per_hm3(simulator, levels_m)
        self._capacities_m3s = _plant_capacities_m3s(simulator, levels_m)
        reservoirs = range(len(self._river.reservoirs))
        self._downstream = [route_end(self._river, index) for index in reservoirs]
        self._state_to_hm3 = _storage_matrix(simulator)
        self._final_limits = [_final_limits(self._river, index) for index in reservoirs]

        steps = self._river.timeline.steps
        self._window = min(window, steps)
        self._stride = max(self._window // _VALUATIONS_A_WINDOW, 1)
        self._window_of_step = np.minimum(np.arange(steps), steps - self._window) // self._stride

    def begin(self, weeks: Floats, states: Floats) -> None:
        """Value the water of episodes, from their weeks, packed as for the kernel, and their first states."""
        river = self._river
        header = self._model.river[0]
        inflow_rows = slice(header["inflows_at"], header["inflows_at"] + len(river.reservoirs))
        inflows_m3s = weeks[:, inflow_rows].swapaxes(0, 1)
        final_hm3 = weeks[:, header["final_at"] : header["final_at"] + len(river.reservoirs), 0]

        least_rules = [limits.least for limits in self._final_limits]
        supplies_m3s = self._supplies_m3s(inflows_m3s, states, final_hm3, least_rules)
        at_least_per_hm3, plant_gains = self._value_at_own_plants(weeks, supplies_m3s)
        at_most_per_hm3 = at_least_per_hm3
        most_rules = [limits.most or limits.least for limits in self._final_limits]
        if most_rules != least_rules:
            supplies_m3s = self._supplies_m3s(inflows_m3s, states, final_hm3, most_rules)
            at_most_per_hm3, _ = self._value_at_own_plants(weeks, supplies_m3s)

        has_final_volume = [rule is not None for rule in most_rules]
        self._reference_hm3 = np.where(has_final_volume, final_hm3, states @ self._state_to_hm3)
        """By episode and reservoir: the final volume, or else the first. It has a potential of 0."""
        stated_per_hm3 = self._stated_values_per_hm3(self._reference_hm3)
        values_per_hm3 = np.zeros_like(at_least_per_hm3)
        for index in reversed(river.order):
            below_per_hm3 = values_per_hm3[self._downstream[index]]
            values_per_hm3[index] = _value_within_limits(
                stated=stated_per_hm3[:, index, None],
                at_least=at_least_per_hm3[index] + below_per_hm3,
                at_most=at_most_per_hm3[index] + below_per_hm3,
                limits=self._final_limits[index],
            )
        values_per_hm3 = values_per_hm3[:-1]  # without the outlet

        self._values_per_hm3 = values_per_hm3.T
        """By step, episode and reservoir."""
        inflow_worth = (values_per_hm3 * inflows_m3s).sum(axis=0)
        self._baseline = (plant_gains + inflow_worth) * river.timeline.hm3_per_m3s
        self._last_potential = self._potential(states, step=0)

    def resume(self, states: Floats) -> None:
        """Go on from later states of those episodes."""
        self._last_potential = self._potential(states, max(int(states[0, layout.STEP]) - 1, 0))

    def __call__(self, money: Floats, states: Floats) -> Floats:
        """The shaped reward of the step that has led to `states`."""
        step = int(states[0, layout.STEP]) - 1
        is_last = step + 1 >= self._river.timeline.steps
        before = self._last_potential
        after = np.zeros(len(states)) if is_last else self._potential(states, step)
        self._last_potential = after
        return np.asarray(money + after - before - self._baseline[:, step])

    def _potential(self, states: Floats, step: int) -> Floats:
        surplus_hm3 = states @ self._state_to_hm3 - self._reference_hm3
        return np.asarray((surplus_hm3 * self._values_per_hm3[step]).sum(axis=1))

    def _stated_values_per_hm3(self, stocks_hm3: Floats) -> Floats:
        """By episode and reservoir: the water value at these stocks, with the slope of the cut that binds."""
        river = self._river
        values_per_hm3 = np.zeros(stocks_hm3.shape)
        for index, reservoir in enumerate(river.reservoirs):
            values_per_hm3[:, index] = evaluate(reservoir.spec.water_value_per_hm3, volume_hm3=stocks_hm3[:, index])
        if river.cuts is not None:
            values_per_hm3 += [river.cuts.slopes_per_hm3(stocks) for stocks in stocks_hm3]
        return values_per_hm3

    def _supplies_m3s(self, inflows_m3s: Floats, states: Floats, final_hm3: Floats, rules: list[Rule | None]) -> Floats:
        """By reservoir, episode and step: its own supply and that of all above it. A last row is the outlet's.

        Each reservoir ends at the limit of its rule, or with none, where it began.
        """
        river = self._river
        supplies_m3s = np.pad(inflows_m3s, ((0, 1), (0, 0), (0, 0)))
        volumes_at = self._model.reservoirs["state_at"] + layout.VOLUME
        horizon_hm3_per_m3s = river.timeline.steps * river.timeline.hm3_per_m3s
        for index in river.order:
            rule = rules[index]
            if rule is not None:
                above_first_hm3 = rule.limit[-1] - river.reservoirs[index].storage.first_final_hm3
                drawdown_hm3 = states[:, volumes_at[index]] - (final_hm3[:, index] + above_first_hm3)
                supplies_m3s[index] += drawdown_hm3[:, None] / horizon_hm3_per_m3s
            supplies_m3s[self._downstream[index]] += supplies_m3s[index]
        return supplies_m3s

    def _value_at_own_plants(self, weeks: Floats, supplies_m3s: Floats) -> tuple[Floats, Floats]:
        """What a hm³ is worth in each reservoir's own plants, shaped like the supplies, and what all plants gain.

        The gains are by episode and step, from running at capacity above the threshold price. They become money
        when they are multiplied by `hm3_per_m3s`.
        """
        river = self._river
        values_per_hm3 = np.zeros(supplies_m3s.shape)
        gains = np.zeros(supplies_m3s.shape[1:])
        for index in river.order:
            plants = [waterway for waterway in river.plants_and_gates_of(index) if waterway < len(river.plants)]
            capacity_m3s = np.sum([self._capacities_m3s[plant] for plant in plants], axis=0)
            for plant in plants:
                prices = weeks[:, self._model.waterways[plant]["price_at"]]
                mwh_per_hm3 = self._mwh_per_hm3[plant]
                threshold = self._threshold_price(prices, capacity_m3s, supplies_m3s[index])
                values_per_hm3[index] = np.maximum(values_per_hm3[index], threshold * mwh_per_hm3)
                gains += (prices - threshold).clip(0) * self._capacities_m3s[plant] * mwh_per_hm3
        return values_per_hm3, gains

    def _threshold_price(self, prices: Floats, capacity_m3s: Floats, supply_m3s: Floats) -> Floats:
        """By episode and step: the lowest price that the window's supply reaches, if it goes to the dearest steps."""
        running_steps = self._windows(supply_m3s).sum(axis=2) / self._windows(capacity_m3s).max(axis=1).clip(1e-9)
        marginal_rank = running_steps.clip(0, self._window - 1).astype(int)
        usable_prices = np.where(capacity_m3s > 0, prices, 0)
        dearest_first = -np.sort(self._windows(-usable_prices))
        by_window = np.take_along_axis(dearest_first, marginal_rank[..., None], axis=2)[..., 0]
        return np.asarray(by_window[:, self._window_of_step].clip(0))

    def _windows(self, values: Floats) -> Floats:
        """The last axis, of steps, as two: of windows, and of the steps in each."""
        return sliding_window_view(values, self._window, axis=-1)[..., :: self._stride, :]


def _final_limits(river: River, reservoir: int) -> _FinalLimits:
    rules = [rule for rule in river.reservoirs[reservoir].rules if rule.type.follows_week]
    return _FinalLimits(
        least=next((rule for rule in rules if np.isfinite(rule.low[-1])), None),
        most=next((rule for rule in rules if np.isfinite(rule.high[-1])), None),
    )


def _value_within_limits(stated: Floats, at_least: Floats, at_most: Floats, limits: _FinalLimits) -> Floats:
    """A reservoir's water value by episode and step, from the stated one and those if it ends at either limit.

    A limit that binds moves the value to what using the water earns; a soft one by no more than its rate.
    """
    # With no stated value and no least final volume, water is still worth using.
    value = stated if limits.least is not None else np.where(stated != 0, stated, at_least)
    if limits.least is not None:
        rate = np.inf if limits.least.soft_rate is None else limits.least.soft_rate
        value = np.maximum(value, np.minimum(at_least, stated + rate))
    if limits.most is not None:
        rate = np.inf if limits.most.soft_rate is None else limits.most.soft_rate
        value = np.minimum(value, np.maximum(at_most, stated - rate))
    return value


def _plant_capacities_m3s(simulator: Simulator, levels_m: Floats) -> list[Floats]:
    """By plant and step: the largest flow at these levels."""
    river = simulator.river
    steps = np.arange(river.timeline.steps)
    capacities_m3s = []
    for plant, waterway in enumerate(river.waterways[: len(river.plants)]):
        ranges_m3s = simulator.flow_ranges(plant, steps, levels_m[waterway.source], levels_m[waterway.target])
        capacities_m3s.append(np.nan_to_num(ranges_m3s).max(axis=(1, 2), initial=0))
    return capacities_m3s


def _storage_matrix(simulator: Simulator) -> Floats:
    """`states @ matrix` is what each reservoir holds or has on its way to it, in hm³."""
    river = simulator.river
    matrix = np.zeros((simulator.state_size, len(river.reservoirs)))
    for index, (at, transit_steps) in enumerate(simulator.model.reservoirs[["state_at", "transit_steps"]].tolist()):
        matrix[at + layout.VOLUME, index] = 1
        transit_at = at + layout.TRANSIT
        matrix[transit_at : transit_at + transit_steps, index] = river.timeline.hm3_per_m3s
    return matrix
