"""The river as a linear network programme at fixed head (Catalão eqs. 12 to 15)."""

from functools import cached_property

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.planning.planner import Task
from hydrogym.rules.quantities import Quantity

from ..common.horizon import RemainingHorizon, per_flow
from ..linear.builder import NO_COLUMN, ColumnTerm
from ..linear.network import MOST_GAIN, NetworkModel, NetworkPlan
from ..linear.rule_rows import Expression, rule_rows
from .envelope import power_segments

_TRUST_PRICE = 2 * MOST_GAIN


class FixedHeadModel(NetworkModel):
    """Each plant's power is at most `segments` pieces of its concave envelope.

    Building it raises `OutOfTimeError` at the task's time limit.
    """

    def __init__(self, horizon: RemainingHorizon, segments: int, task: Task) -> None:
        self._segments, self._task = segments, task
        self._mw_per_m3s = np.zeros((2, len(horizon.steps), len(horizon.river.plants)))
        """Generating and pumping, for rules on power."""
        self.has_bends = False
        super().__init__(horizon)

    @property
    def is_linear(self) -> bool:
        """Whether no limit had to be linearised."""
        return not self._tangent_setters and not self._plant_rules

    @property
    def _turbined(self) -> Ints:
        return self.released[:, : len(self.river.plants)]

    def bound_plants(self, low_m3s: Floats, high_m3s: Floats) -> None:
        """Bound the signed flows, given as [step, plant]."""
        self.programme.bound_columns(self._turbined, low_m3s.clip(0), high_m3s.clip(0))
        self.programme.bound_columns(self.pumped, (-high_m3s).clip(0), (-low_m3s).clip(0))

    def linearise(self, volumes_hm3: Floats, flows_m3s: Floats, power_mw: Floats) -> None:
        """Make gate curves, daily level rules and the power cap exact at a replay."""
        self._set_tangents(volumes_hm3)
        plants = len(self.river.plants)
        plant_flows_m3s = flows_m3s[:, :plants]
        replayed_mw_per_m3s = per_flow(power_mw[:, :plants], plant_flows_m3s)
        np.copyto(self._mw_per_m3s[0], replayed_mw_per_m3s, where=plant_flows_m3s > 1e-6)
        np.copyto(self._mw_per_m3s[1], replayed_mw_per_m3s, where=plant_flows_m3s < -1e-6)
        for rule, rows in self._plant_rules:
            written = rule_rows(self.horizon, rule, self._expression)
            assert written is not None  # it was written before
            for columns, factors in written.terms:
                self.programme.set_coefficients(rows[:, None], columns, factors)

    def trust(self, volumes_hm3: Floats, flows_m3s: Floats, share: float) -> None:
        """Stay this share of each span from a replay, unless a rule needs more."""
        largest_m3s = np.abs(flows_m3s).max()
        spans = (
            np.array([np.ptp(reservoir.storage.span_hm3) for reservoir in self.river.reservoirs]) / self._hm3_per_m3s
        )
        centres, radii = (flows_m3s, volumes_hm3 / self._hm3_per_m3s), (share * largest_m3s, share * spans)
        for rows, centre, radius in zip(self._trust_rows, centres, radii, strict=True):
            self.programme.bound_rows(rows, centre - radius, centre + radius)

    def solve(self, seconds: float) -> NetworkPlan | None:
        solution = self.programme.solve(seconds)
        return None if solution is None else self._plan(solution)

    @cached_property
    def _trust_rows(self) -> list[Ints]:
        up = np.pad(
            self.pumped, ((0, 0), (0, self.released.shape[1] - self.pumped.shape[1])), constant_values=NO_COLUMN
        )
        # A change of flow moves every later volume, so the volumes share one price between them.
        blocks: list[tuple[str, list[ColumnTerm], float]] = [
            ("flow", [(self.released, 1), (up, -1)], _TRUST_PRICE),
            ("volume", [(self.volume, 1)], _TRUST_PRICE / self._step_count),
        ]
        rows = []
        for name, terms, price in blocks:
            shape = terms[0][0].shape
            slack = self.programme.columns(f"beyond_trust.{name}", (*shape, 2), gain=-price)
            rows.append(self.programme.rows(f"trust.{name}", shape, [*terms, (slack, [1, -1])]))
        return rows

    def _add_plant(self, plant: int) -> None:
        levels_m, hours = self.horizon.working_levels_m(plant), self.river.timeline.step_hours
        widths, slopes = power_segments(self.horizon, plant, levels_m, self._segments, self._task)
        used = widths.any(axis=0)
        pieces = self.released[:, [plant]]
        if used.sum() > 1:
            self.has_bends = True
            name = self.river.plants[plant].spec.name
            pieces = self.programme.columns(f"segment.{name}", (self._step_count, int(used.sum())), 0, widths[:, used])
            self.programme.rows(
                f"segment_sum.{name}", (self._step_count,), [(pieces, 1), (self.released[:, plant], -1)], 0, 0
            )
        (price, pump_price), pumping = self.horizon.prices(plant), self.horizon.full_load(plant, levels_m)[1][:, 1]
        self._earn(pieces, hours * price[:, None] * slopes[:, used])
        self._earn(self.pumped[:, plant], -hours * pump_price * pumping)
        self._mw_per_m3s[:, :, plant] = slopes[:, 0], pumping

    def _plant_expression(self, quantity: Quantity, index: int) -> Expression | None:
        """Power is in proportion to flow, at the last replay's MW per m³/s. This model does not count units."""
        if quantity is Quantity.RUNNING:
            return None
        plants = [index] if quantity is Quantity.POWER else range(len(self.river.plants))
        generating, pumping = self._mw_per_m3s
        terms: list[ColumnTerm] = [(self.released[:, plant], generating[:, plant]) for plant in plants]
        terms += [(self.pumped[:, plant], -pumping[:, plant]) for plant in plants]
        return Expression(terms)

    def _most_mw_per_m3s(self) -> float:
        return float(self._mw_per_m3s.max())
