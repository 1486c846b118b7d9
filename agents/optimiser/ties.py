"""The plans that earn the same as a replay, as a linear programme.

    minimise    Σ spill  +  0.1 × Σ each spillway's peak  +  0.001 × Σ |change of any flow from step to step|
    subject to  each plant passes as much water at each rate of earning as in the replay,
                no water with a value is missing at the end,
                the levels that give a running plant its head stay as they are,
                and the water balance and the rules of `linear.network`

The weights put the three aims in order. A plant's flows move only between steps of equal price, and only if its power
is exactly a few straight pieces that no head changes. Any other plant keeps its flows.
"""

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.model.curves import evaluate
from hydrogym.model.river import OUT, River
from hydrogym.planning.planner import Task
from hydrogym.rules.quantities import Quantity
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon, per_flow
from ..linear.allowed_flows import AllowedFlows
from ..linear.builder import NO_COLUMN, ColumnTerm
from ..linear.envelope import power_segments
from ..linear.network import NetworkModel
from ..linear.rule_rows import Expression, steps_needed

# For 1 m³/s, where that much spill for a step counts 1.
_PEAK_WEIGHT = 0.1
_CHANGE_WEIGHT = 1e-3
_EARLY_SPILL_WEIGHT = 1e-5
"""Last of all, water is spilled late, when more is known of the inflow."""

_MOST_MOVING_PLANT_STEPS = 20_000
"""Beyond this, to steady the plants would take longer than to plan them."""
_SEGMENTS = 4
_CHECKED_LOADS = np.linspace(0, 1, 14)
"""Where the pieces are compared with the true power, as shares of full load."""
_EXACT_SHARE = 1e-9
_RATE_DIGITS = 10
"""Rates of earning that agree in so many digits are the same."""


def untidiness_m3s(river: River, trace: Trace) -> float:
    """What the programme minimises, for a replay."""
    flows_m3s = trace.flows_m3s
    spills_m3s = flows_m3s[:, river.first_spillway :]
    changes_m3s = np.abs(np.diff(flows_m3s, axis=0))
    return float(spills_m3s.sum() + _PEAK_WEIGHT * spills_m3s.max(axis=0).sum() + _CHANGE_WEIGHT * changes_m3s.sum())


def plants_with_ties(task: Task) -> Bools:
    """Whether each plant has a fixed head, and steps that pay it alike."""
    horizon = RemainingHorizon(task)
    has_ties = np.zeros(len(task.river.plants), bool)
    for index, plant in enumerate(task.river.plants):
        price, _ = horizon.prices(index)
        prices_repeat = len(np.unique(price)) < len(price)
        has_ties[index] = not plant.has_head and (prices_repeat or not price.all())
    # On such a market, steps of one price need not pay alike.
    has_further_terms = task.river.price_slope_per_mw is not None or bool(task.river.reserves)
    if has_further_terms or has_ties.sum() * len(horizon.steps) > _MOST_MOVING_PLANT_STEPS:
        has_ties[:] = False
    return has_ties


class TieModel(NetworkModel):
    """The programme around a feasible replay. Only the plants marked in `may_move` may change their flows."""

    def __init__(self, task: Task, trace: Trace, may_move: Bools) -> None:
        self._task = task
        self._trace = trace
        self._is_moving = may_move.copy()
        self._power_terms: list[list[ColumnTerm]] = []
        """By plant."""
        super().__init__(RemainingHorizon(task))
        self._linearise_water(trace)
        self._hold_levels()
        self._set_aims()

    def allowed_flows(self) -> AllowedFlows:
        """For a dive. A plant that does not move is allowed only the replay's flows."""
        flows_m3s = self._trace.flows_m3s
        ranges_m3s = []
        for plant, is_moving in enumerate(self._is_moving):
            if is_moving:
                ranges_m3s.append(self.horizon.ranges_m3s(plant, self.horizon.level_m))
            else:
                ranges_m3s.append(np.tile(flows_m3s[:, plant, None, None], 2))
        return AllowedFlows(ranges_m3s, self._step_count)

    def moves_unit_types(self) -> Bools:
        """Whether each unit type belongs to a plant that moves."""
        return self._is_moving.repeat([len(plant.unit_types) for plant in self.river.plants])

    # What keeps the money the same.

    def _add_plant(self, plant: int) -> None:
        flows_m3s = self._trace.flows_m3s[:, plant]
        if self._is_moving[plant]:
            widths_m3s, slopes = power_segments(self.horizon, plant, self.horizon.level_m, _SEGMENTS, self._task)
            if self._is_exact(plant, widths_m3s, slopes):
                self._add_moving_plant(plant, widths_m3s, slopes)
                return
            self._is_moving[plant] = False
        mw_per_m3s = per_flow(self._trace.powers_mw[:, plant], flows_m3s)
        self._power_terms.append([(self.released[:, plant], mw_per_m3s), (self.pumped[:, plant], -mw_per_m3s)])

    def _is_exact(self, plant: int, widths_m3s: Floats, slopes: Floats) -> bool:
        """Whether the pieces give the true power wherever the plant can run."""
        most_m3s, _ = self.horizon.full_load(plant, self.horizon.level_m)
        flows_m3s = most_m3s[:, [0]] * _CHECKED_LOADS
        true_mw = self.horizon.power_mw(plant, self.horizon.level_m, flows_m3s)
        pieces_mw = np.stack([(_filled_m3s(widths_m3s, flow) * slopes).sum(axis=1) for flow in flows_m3s.T], axis=1)
        return bool(np.nanmax(np.abs(pieces_mw - true_mw)) <= _EXACT_SHARE * np.abs(pieces_mw).max())

    def _add_moving_plant(self, plant: int, widths_m3s: Floats, slopes: Floats) -> None:
        name = self.river.plants[plant].spec.name
        flows_m3s = self._trace.flows_m3s[:, plant]
        price, pump_price = self.horizon.prices(plant)
        _, full_load_mw_per_m3s = self.horizon.full_load(plant, self.horizon.level_m)
        pump_mw_per_m3s = full_load_mw_per_m3s[:, 1]
        pumped = self.pumped[:, plant]

        segments = self._add_segments(plant, widths_m3s)
        self._hold_sums(f"sold.{name}", segments, price[:, None] * slopes, _filled_m3s(widths_m3s, flows_m3s))
        self._hold_sums(f"bought.{name}", pumped, pump_price * pump_mw_per_m3s, (-flows_m3s).clip(0))
        self._power_terms.append([*zip(segments.T, slopes.T, strict=True), (pumped, -pump_mw_per_m3s)])

    def _hold_sums(self, name: str, columns: Ints, rates: Floats, replayed_m3s: Floats) -> None:
        """The columns that earn at each rate keep their sum. Those that earn nothing are free."""
        earns = rates != 0
        if not earns.any():
            return
        relative_rates = (rates[earns] / np.abs(rates).max()).round(_RATE_DIGITS)
        _, group, sizes = np.unique(relative_rates, return_inverse=True, return_counts=True)
        sums_m3s = np.bincount(group, replayed_m3s[earns])
        order = np.argsort(group, kind="stable")
        members = np.full((len(sizes), sizes.max()), NO_COLUMN)
        members[np.arange(sizes.max()) < sizes[:, None]] = columns[earns][order]
        self.programme.rows(name, sizes.shape, [(members, 1)], sums_m3s, sums_m3s)

    def _add_water_value(self, index: int) -> None:
        reservoir = self.river.reservoirs[index]
        values_per_hm3 = evaluate(reservoir.spec.water_value_per_hm3, volume_hm3=reservoir.storage.level_table()[0])
        if self.river.cuts is not None:
            values_per_hm3 = np.append(values_per_hm3, self.river.cuts.per_hm3[:, index])
        if not values_per_hm3.any():
            return
        replayed = np.zeros(self.programme.column_count)
        replayed[self.released] = self._trace.flows_m3s.clip(0)
        replayed[self.volume] = self._trace.volumes_hm3 / self._hm3_per_m3s
        terms, _ = self._water.end_stock(index)
        stock = float(sum(np.multiply(replayed[columns], factors).sum() for columns, factors in terms))
        most = np.inf if values_per_hm3.min() >= 0 else stock
        self.programme.rows(f"end_stock.{reservoir.spec.name}", (1,), terms, stock, most)

    def _add_cuts(self) -> None:
        """The stocks that they value are held like any other."""

    def _hold_levels(self) -> None:
        """Fix the volumes that give a running plant its head, and those whose level a rule reads on a bent curve."""
        is_held = np.zeros(self.volume.shape, bool)
        for index, plant in enumerate(self.river.plants):
            if plant.has_head:
                runs = self._trace.flows_m3s[:, index] != 0
                runs_now_or_next = runs | np.append(runs[1:], False)
                waterway = self.river.waterways[index]
                for reservoir in {waterway.source, waterway.target} - {OUT}:
                    is_held[:, reservoir] |= runs_now_or_next & self._level_varies(reservoir)
        for reservoir in range(len(self.river.reservoirs)):
            if self._level_is_bent(reservoir):
                is_held[steps_needed(self.horizon, Quantity.LEVEL, reservoir), reservoir] = True
        volumes = self._trace.volumes_hm3[is_held] / self._hm3_per_m3s
        self.programme.bound_columns(self.volume[is_held], volumes, volumes)

    def _level_varies(self, reservoir: int) -> bool:
        storage = self.river.reservoirs[reservoir].storage
        return storage.level is not None and storage.level_range_m > 0

    def _level_is_bent(self, reservoir: int) -> bool:
        if not self._level_varies(reservoir):
            return False
        volumes_hm3, levels_m = self.river.reservoirs[reservoir].storage.level_table()
        chord_m = np.interp(volumes_hm3, volumes_hm3[[0, -1]], levels_m[[0, -1]])
        return bool(np.abs(levels_m - chord_m).max() > _EXACT_SHARE * np.ptp(levels_m))

    def _plant_expression(self, quantity: Quantity, index: int) -> Expression | None:
        if quantity not in (Quantity.POWER, Quantity.NET_POWER):
            return None
        if quantity is Quantity.POWER:
            return Expression(self._power_terms[index])
        return Expression([term for terms in self._power_terms for term in terms])

    def _most_mw_per_m3s(self) -> float:
        return float(per_flow(self._trace.powers_mw, self._trace.flows_m3s).max())

    # The aims.

    def _set_aims(self) -> None:
        programme = self.programme
        spills = self.released[:, self.river.first_spillway :]
        earliness = np.linspace(1, 0, self._step_count)[:, None]
        programme.set_gains(spills, -1 - _EARLY_SPILL_WEIGHT * earliness)

        peaks = programme.columns("peak_spill", spills.shape[1:], gain=-_PEAK_WEIGHT)
        programme.rows("under_peak", spills.shape, [(spills, 1), (np.broadcast_to(peaks, spills.shape), -1)], high=0)

        for waterway in range(len(self.river.waterways)):
            is_plant = waterway < len(self.river.plants)
            if not is_plant or self._is_moving[waterway]:
                self._add_changes(waterway)

    def _add_changes(self, waterway: int) -> None:
        name = self.river.columns[waterway].removesuffix("_m3s")
        flow = self._water.expression(Quantity.FLOW, waterway)
        assert flow is not None
        count = self._step_count - 1
        changes = self.programme.columns(f"change.{name}", (count, 2), gain=-_CHANGE_WEIGHT, labels=("down", "up"))
        terms: list[ColumnTerm] = [(changes, [1, -1])]
        for columns, sign in flow.terms:
            terms += [(columns[1:], sign), (columns[:-1], np.negative(sign))]
        self.programme.rows(f"change_sum.{name}", (count,), terms, 0, 0)


def _filled_m3s(widths_m3s: Floats, flows_m3s: Floats) -> Floats:
    """How much of each step's flow lies in each of its segments, as [step, segment]."""
    starts_m3s = np.zeros(widths_m3s.shape)
    starts_m3s[:, 1:] = widths_m3s[:, :-1].cumsum(axis=1)
    return np.asarray((flows_m3s[:, None] - starts_m3s).clip(0, widths_m3s))
