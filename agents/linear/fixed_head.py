"""The river as a linear network programme at fixed head.

    maximise    Σ hours × (price × Σ slope[k] × segment[k] − pump price × pump MW per m³/s × pumped)
                    + the value of the end stocks − a high price × every breach
    subject to  Σ segment[k] = released,    0 ≤ segment[k] ≤ width[k]    for each plant and step,
                and the water balance and the rules of `linear.network`

The slopes and widths are those of the plant's concave envelope at the start's levels. With one segment, this is
eqs. 12 to 15 of Catalão, Mariano, Mendes and Ferreira, "Scheduling of head-sensitive cascaded hydro systems: a
comparison based on numerical simulation results".
"""

import numpy as np

from hydrogym.arrays import Ints
from hydrogym.features import Feature
from hydrogym.planning.planner import Task
from hydrogym.rules.quantities import Quantity
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon, per_flow
from .breaches import NO_PROFIT_PRICE
from .builder import NO_COLUMN, ColumnTerm
from .envelope import power_segments
from .network import NetworkModel
from .rule_rows import Expression, rule_rows

FEATURES_THAT_NEED_UNITS = frozenset({Feature.EXEMPT_STARTS, Feature.RUN_TIMES, Feature.RESERVE_OBLIGATIONS})
"""This model does not count units, and so cannot keep these rules."""
FEATURES_KEPT_BY_UNITS = FEATURES_THAT_NEED_UNITS | {Feature.LOADS, Feature.POWER_RAMPS}
"""It keeps the last two only after many rounds, so a model of the units is the quicker way to all of these."""

_NO_FLOW_M3S = 1e-6


class FixedHeadModel(NetworkModel):
    """Each plant's power is at most `segments` pieces of its concave envelope.

    Building it raises `OutOfTimeError` at the task's time limit. The plants' flows have no upper bounds until
    `bound_plants` is called.
    """

    def __init__(self, horizon: RemainingHorizon, segments: int, task: Task) -> None:
        self._most_segments = segments
        self._task = task
        shape = (len(horizon.steps), len(horizon.river.plants))
        self._turbine_mw_per_m3s = np.zeros(shape)
        self._pump_mw_per_m3s = np.zeros(shape)
        """By step and plant. Rules on power take it to be in proportion to flow."""
        self.has_bends = False
        """Whether any plant has more than one segment. If none has, the programme is a plain network."""
        self._trust_rows: tuple[Ints, Ints] | None = None
        """Those of the flows and those of the volumes. Most rivers never need them."""
        super().__init__(horizon)

    @property
    def is_linear(self) -> bool:
        """Whether no limit had to be linearised."""
        return not self._linearisations and not self._plant_rules

    def linearise(self, trace: Trace) -> None:
        """Make gate curves, and rules on levels and on power, exact at a replay."""
        self._linearise_water(trace)

        plants = len(self.river.plants)
        flows_m3s = trace.flows_m3s[:, :plants]
        mw_per_m3s = per_flow(trace.powers_mw[:, :plants], flows_m3s)
        np.copyto(self._turbine_mw_per_m3s, mw_per_m3s, where=flows_m3s > _NO_FLOW_M3S)
        np.copyto(self._pump_mw_per_m3s, mw_per_m3s, where=flows_m3s < -_NO_FLOW_M3S)
        for rule, rows in self._plant_rules:
            written = rule_rows(self.horizon, rule, self._expression)
            assert written is not None  # it has rows already
            for columns, factors in written.terms:
                self.programme.set_coefficients(rows[:, None], columns, factors)

    def set_trust_region(self, trace: Trace, share: float) -> None:
        """Stay near a replay, unless a rule needs more.

        Flows may move by this share of its largest flow, and volumes by this share of their active storage.
        """
        if self._trust_rows is None:
            self._trust_rows = self._add_trust_region()
        flow_rows, volume_rows = self._trust_rows

        flows_m3s = trace.flows_m3s
        radius_m3s = share * np.abs(flows_m3s).max()
        self.programme.bound_rows(flow_rows, flows_m3s - radius_m3s, flows_m3s + radius_m3s)

        active_hm3 = np.array([reservoir.storage.active_hm3 for reservoir in self.river.reservoirs])
        volumes = trace.volumes_hm3 / self._hm3_per_m3s
        radii = share * (active_hm3 / self._hm3_per_m3s)
        self.programme.bound_rows(volume_rows, volumes - radii, volumes + radii)

    def lift_trust_region(self) -> None:
        """Let the plan go anywhere again."""
        for rows in self._trust_rows or ():
            self.programme.bound_rows(rows, -np.inf, np.inf)

    def _add_trust_region(self) -> tuple[Ints, Ints]:
        pumped = np.full(self.released.shape, NO_COLUMN)
        pumped[:, : len(self.river.plants)] = self.pumped
        flow_rows = self._add_trust_rows("flow", [(self.released, 1), (pumped, -1)], NO_PROFIT_PRICE)
        # A change of flow moves every later volume, so the volumes share one price between them.
        volume_rows = self._add_trust_rows("volume", [(self.volume, 1)], NO_PROFIT_PRICE / self._step_count)
        return flow_rows, volume_rows

    def _add_trust_rows(self, name: str, terms: list[ColumnTerm], price: float) -> Ints:
        columns, _ = terms[0]
        slack = self.programme.columns(f"beyond_trust.{name}", (*columns.shape, 2), gain=-price)
        return self.programme.rows(f"trust.{name}", columns.shape, [*terms, (slack, [1, -1])])

    def _add_plant(self, plant: int) -> None:
        levels_m = self.horizon.working_levels_m(plant)
        widths_m3s, slopes = power_segments(self.horizon, plant, levels_m, self._most_segments, self._task)
        is_used = widths_m3s.any(axis=0)
        if is_used.sum() > 1:
            self.has_bends = True
            segments = self._add_segments(plant, widths_m3s[:, is_used])
        else:
            segments = self.released[:, [plant]]

        hours = self.river.timeline.step_hours
        price, pump_price = self.horizon.prices(plant)
        _, full_load_mw_per_m3s = self.horizon.full_load(plant, levels_m)
        _, pump_mw_per_m3s = full_load_mw_per_m3s.T
        self._earn(segments, hours * price[:, None] * slopes[:, is_used])
        self._earn(self.pumped[:, plant], -hours * pump_price * pump_mw_per_m3s)
        self._turbine_mw_per_m3s[:, plant] = slopes[:, 0]
        self._pump_mw_per_m3s[:, plant] = pump_mw_per_m3s

    def _plant_expression(self, quantity: Quantity, index: int) -> Expression | None:
        """Power is in proportion to flow, at the last replay's MW per m³/s. This model does not count units."""
        if quantity not in (Quantity.POWER, Quantity.NET_POWER):
            return None
        plants = [index] if quantity is Quantity.POWER else range(len(self.river.plants))
        terms: list[ColumnTerm] = [(self.released[:, plant], self._turbine_mw_per_m3s[:, plant]) for plant in plants]
        terms += [(self.pumped[:, plant], -self._pump_mw_per_m3s[:, plant]) for plant in plants]
        return Expression(terms)

    def _most_mw_per_m3s(self) -> float:
        return float(np.maximum(self._turbine_mw_per_m3s, self._pump_mw_per_m3s).max())
