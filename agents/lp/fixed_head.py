"""The river as a linear network programme at fixed head (Catalão eqs. 12 to 15)."""

from functools import cached_property

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.planning.planner import Task

from ..common.horizon import RemainingHorizon, per_flow
from ..linear.network import WORTH, NetworkModel, Plan
from ..linear.programme import Term
from .envelope import power_segments

_TRUST_PRICE = 2 * WORTH


class FixedHeadModel(NetworkModel):
    """Each plant's power is at most `segments` pieces of its concave envelope.

    Building it raises `OutOfTimeError` at the task's time limit.
    """

    def __init__(self, horizon: RemainingHorizon, segments: int, task: Task) -> None:
        self._segments, self._task = segments, task
        self._mw_per_m3s = np.zeros((2, len(horizon.steps), len(horizon.river.plants)))
        """Generating and pumping, for the power cap."""
        self._cap: Ints | None = None
        self.has_bends = False
        super().__init__(horizon)

    @property
    def is_linear(self) -> bool:
        """Whether no limit had to be linearised."""
        return not self._curved and self._cap is None

    @property
    def _turbined(self) -> Ints:
        return self.down[:, : len(self.river.plants)]

    def bound_plants(self, low_m3s: Floats, high_m3s: Floats) -> None:
        """Bound the signed flows, given as [step, plant]."""
        self.programme.bound_columns(self._turbined, low_m3s.clip(0), high_m3s.clip(0))
        self.programme.bound_columns(self.up, (-high_m3s).clip(0), (-low_m3s).clip(0))

    def linearise(self, volumes_hm3: Floats, flows_m3s: Floats, power_mw: Floats) -> None:
        """Make gate curves, daily level rules and the power cap exact at a replay."""
        self._linearise_limits(volumes_hm3)
        if self._cap is not None:
            flows, powers = flows_m3s[:, : self.up.shape[1]], power_mw[:, : self.up.shape[1]]
            for side, (columns, sign) in enumerate([(self._turbined, 1), (self.up, -1)]):
                np.copyto(self._mw_per_m3s[side], per_flow(powers, flows), where=sign * flows > 1e-6)
                self.programme.set_coefficients(self._cap[:, None], columns, sign * self._mw_per_m3s[side])

    def trust(self, volumes_hm3: Floats, flows_m3s: Floats, share: float) -> None:
        """Stay this share of each span from a replay, unless a rule needs more."""
        largest_m3s = np.abs(flows_m3s).max()
        spans = np.array([np.ptp(reservoir.storage.span_hm3) for reservoir in self.river.reservoirs]) / self._unit_hm3
        centres, radii = (flows_m3s, volumes_hm3 / self._unit_hm3), (share * largest_m3s, share * spans)
        for rows, centre, radius in zip(self._trust_rows, centres, radii, strict=True):
            self.programme.bound_rows(rows, centre - radius, centre + radius)

    def solve(self, seconds: float) -> Plan | None:
        solution = self.programme.solve(seconds)
        return None if solution is None else self._plan(solution)

    @cached_property
    def _trust_rows(self) -> list[Ints]:
        up = np.pad(self.up, ((0, 0), (0, self.down.shape[1] - self.up.shape[1])), constant_values=-1)
        # A change of flow moves every later volume, so the volumes share one price between them.
        blocks: list[tuple[list[Term], float]] = [
            ([(self.down, 1), (up, -1)], _TRUST_PRICE),
            ([(self.volume, 1)], _TRUST_PRICE / self._count),
        ]
        rows = []
        for terms, price in blocks:
            shape = terms[0][0].shape
            slack = self.programme.columns((*shape, 2), gain=-price)
            rows.append(self.programme.rows(shape, [*terms, (slack, [1, -1])], -np.inf, np.inf))
        return rows

    def _add_plant(self, plant: int) -> None:
        levels_m, hours = self.horizon.working_levels_m(plant), self.river.timeline.step_hours
        widths, slopes = power_segments(self.horizon, plant, levels_m, self._segments, self._task)
        used = widths.any(axis=0)
        pieces = self.down[:, [plant]]
        if used.sum() > 1:
            self.has_bends = True
            pieces = self.programme.columns((self._count, int(used.sum())), 0, widths[:, used])
            self.programme.rows((self._count,), [(pieces, 1), (self.down[:, plant], -1)], 0, 0)
        (price, pump_price), pumping = self.horizon.prices(plant), self.horizon.full_load(plant, levels_m)[1][:, 1]
        self._earn(pieces, hours * price[:, None] * slopes[:, used])
        self._earn(self.up[:, plant], -hours * pump_price * pumping)
        self._mw_per_m3s[:, :, plant] = slopes[:, 0], pumping

    def _add_cap(self, most_mw: Floats) -> None:
        terms: list[Term] = [(self._turbined, self._mw_per_m3s[0]), (self.up, -self._mw_per_m3s[1])]
        self._cap = self._power_rule(terms, most_mw, self._mw_per_m3s.max())
