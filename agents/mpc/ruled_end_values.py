"""What the water is worth that a window leaves, on a river with features.

To end at a volume A, a reservoir that the window leaves at V has to release throughput + (V − A) / time on average.
`merit_order.py` gives the marginal value m(V, A) of that. Where the scenario itself values the water at w(V), by a
water value and by cuts, a limit on the final volume changes this only as far as it binds, or as its rate allows:

    at least A:   value = max(w, min(m(V, A), w + rate))
    at most A:    value = min(w, max(m(V, A), w − rate))

A hard rule's rate is infinite. The reservoir's own bounds are such limits too, but they change the scenario's value
only where hard rules could not be kept within them. The window keeps the cuts, so its own water value is what their
slope leaves.
"""

import math

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.model.curves import Curve, evaluate
from hydrogym.model.cuts import Cuts
from hydrogym.model.realisations import Realisations
from hydrogym.model.river import River
from hydrogym.rules import measures
from hydrogym.rules.declaration import Judged
from hydrogym.simulation.simulator import Simulator

from .end_values import CURVE_POINTS, JUNCTION_HM3, TILT_SHARE, line_hm3, settling_steps, steps_after
from .merit_order import MeritOrder, MeritOrders, PlantCurves
from .throughput import aimed_final_hm3, final_volume_hm3, has_end_value, most_releases_m3s, throughputs_m3s


class RuledEndValues:
    """Marginal water values, per hm³, for the windows of one river."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._river = simulator.river
        self._curves = PlantCurves(simulator)
        self._cuts = cuts_before_the_end(self._river)

    def at(self, end: int, seen: Realisations, volumes_hm3: Floats) -> list[float | Curve]:
        """Each reservoir's value after the steps up to `end`, for a window that starts at these volumes."""
        river = self._river
        after = steps_after(river, end)
        through_m3s = throughputs_m3s(river, seen, after)
        most_m3s = most_releases_m3s(river, seen, after)
        prices = seen.prices[0][:, _like_steps_before(river, after)]
        orders = MeritOrders(self._simulator, self._curves, after, prices, self._spare_m3s(after, seen, volumes_hm3))
        cut_slopes = np.zeros(len(volumes_hm3)) if self._cuts is None else self._cuts.slopes_per_hm3(volumes_hm3)

        values: list[float | Curve] = [0.0] * len(river.reservoirs)
        likely_values = np.zeros(len(river.reservoirs) + 1)  # the last is the outlet's
        for index in reversed(river.order):
            order = orders.of(index, likely_values, float(most_m3s[index].mean()))
            reservoir = _ReservoirValue(river, index, after, order, through_m3s[index], cut_slopes[index])
            likely_hm3 = volumes_hm3[index]
            if not has_end_value(river, index) or final_volume_hm3(river, index) is not None:
                likely_hm3 = line_hm3(river, index, aimed_final_hm3(river, index), end)
            likely_values[index] = reservoir.per_hm3(np.array(likely_hm3))
            values[index] = reservoir.beside_cuts(likely_hm3)
        return values

    def _spare_m3s(self, after: slice, seen: Realisations, volumes_hm3: Floats) -> Floats:
        """The mean release that would take each reservoir as low as it may go."""
        river = self._river
        lowest_hm3 = []
        for index, reservoir in enumerate(river.reservoirs):
            final = river.view(measures.VOLUME, index)
            lowest_hm3.append(np.nanmax([reservoir.storage.min_hm3[after.stop - 1], final.low[-1], final.target[-1]]))
        hm3_per_mean_m3s = (after.stop - after.start) * river.timeline.hm3_per_m3s
        return np.asarray(throughputs_m3s(river, seen, after)[:-1] + (volumes_hm3 - lowest_hm3) / hm3_per_mean_m3s)


class _ReservoirValue:
    """One reservoir's marginal value before the steps `after`."""

    def __init__(
        self, river: River, index: int, after: slice, order: MeritOrder, through_m3s: float, cut_slope: float
    ) -> None:
        reservoir = river.reservoirs[index]
        storage = reservoir.storage
        self._storage = storage
        self._written = reservoir.spec.water_value_per_hm3
        self._order = order
        self._through_m3s = through_m3s
        self._cut_slope = cut_slope
        self._hm3_per_mean_m3s = (after.stop - after.start) * river.timeline.hm3_per_m3s
        self._has_end_value = has_end_value(river, index)

        self._lows: list[tuple[float, float]] = []
        self._highs: list[tuple[float, float]] = []
        """The limits on the volume after those steps, each with its rate."""
        for rule in reservoir.rules:
            if rule.measure == measures.VOLUME and rule.type.judged is Judged.AT_THE_END:
                rate = math.inf if rule.soft_rate is None else rule.soft_rate
                limit = (line_hm3(river, index, float(rule.limit[-1]), after.stop), rate)
                if np.isfinite(rule.low[-1]):
                    self._lows.append(limit)
                if np.isfinite(rule.high[-1]):
                    self._highs.append(limit)
        self._bounds_hm3 = (storage.min_hm3[after.stop - 1], storage.max_hm3[after.stop - 1])
        # Water that is worth nothing at the end is drawn down only to a limit that is in sight.
        is_drawn_down = bool(self._lows) and after.stop == river.timeline.steps
        self._holds_level = not self._has_end_value and not is_drawn_down

    def per_hm3(self, volumes_hm3: Floats) -> Floats:
        own = self._own(volumes_hm3)
        values = own
        for aim_hm3, rate in self._lows:
            values = np.maximum(values, np.minimum(self._towards(aim_hm3, volumes_hm3), own + rate))
        for aim_hm3, rate in self._highs:
            values = np.minimum(values, np.maximum(self._towards(aim_hm3, volumes_hm3), own - rate))
        empty_hm3, full_hm3 = self._bounds_hm3
        least = self._towards(empty_hm3, volumes_hm3)
        most = self._towards(full_hm3, volumes_hm3)
        if self._has_end_value:
            least = np.where(self._order.is_too_little(self._release_m3s(empty_hm3, volumes_hm3)), least, -np.inf)
            most = np.where(self._order.is_too_much(self._release_m3s(full_hm3, volumes_hm3)), most, np.inf)
        return np.asarray(np.clip(values, least, most))

    def beside_cuts(self, likely_hm3: float) -> float | Curve:
        """The water value for the window. It is the one written unless some limit changes it."""
        likely_value = float(self.per_hm3(np.array(likely_hm3)))
        if self._storage.active_hm3 < JUNCTION_HM3:
            return likely_value - self._cut_slope
        volumes_hm3 = self._knots_hm3()
        values = self.per_hm3(volumes_hm3)
        if not self._has_end_value:
            values = values - TILT_SHARE * abs(likely_value) * (volumes_hm3 - likely_hm3) / self._storage.active_hm3
        elif np.array_equal(values, self._own(volumes_hm3)):
            return self._written
        return Curve(of="volume_hm3", at=volumes_hm3, values=values - self._cut_slope)

    def _own(self, volumes_hm3: Floats) -> Floats:
        if self._holds_level:
            return self._towards(self._storage.initial_hm3, volumes_hm3)
        return np.asarray(evaluate(self._written, volume_hm3=volumes_hm3) + self._cut_slope)

    def _towards(self, aim_hm3: float, volumes_hm3: Floats) -> Floats:
        return self._order.value_per_hm3(self._release_m3s(aim_hm3, volumes_hm3))

    def _release_m3s(self, aim_hm3: float, volumes_hm3: Floats) -> Floats:
        return np.asarray(self._through_m3s + (volumes_hm3 - aim_hm3) / self._hm3_per_mean_m3s)

    def _knots_hm3(self) -> Floats:
        """On a large lake, all that the plants can release lies between two of the even points."""
        aims_hm3 = [aim_hm3 for aim_hm3, _ in self._lows + self._highs]
        aims_hm3 += self._bounds_hm3
        if self._holds_level:
            aims_hm3.append(self._storage.initial_hm3)
        surpluses_hm3 = (self._order.releases_m3s - self._through_m3s) * self._hm3_per_mean_m3s
        knots_hm3 = [np.add.outer(aims_hm3, surpluses_hm3).ravel(), np.linspace(*self._storage.span_hm3, CURVE_POINTS)]
        if isinstance(self._written, Curve):
            knots_hm3.append(self._written.knots(0))
        return np.unique(np.concatenate(knots_hm3).clip(*self._storage.span_hm3))


def cuts_before_the_end(river: River) -> Cuts | None:
    """The cuts with every imposed final volume put in. Water there is worth what it earns until then, and no more."""
    if river.cuts is None:
        return None
    finals_hm3 = np.array([final_volume_hm3(river, index) for index in range(len(river.reservoirs))], float)
    per_hm3 = np.where(np.isnan(finals_hm3), river.cuts.per_hm3, 0.0)
    if not per_hm3.any():
        return None
    return Cuts(river.cuts.values + river.cuts.per_hm3 @ np.nan_to_num(finals_hm3), per_hm3)


def _like_steps_before(river: River, after: slice) -> Ints:
    """For each of these steps, one before them whose price stands in: at the same time of day, or of the week.

    So no price beyond a window is looked at, whatever the forecast shows.
    """
    count = after.stop - after.start
    known = min(after.start, settling_steps(river))
    period = known
    for days in (1, 7):
        cycle = max(round(days * 24 / river.timeline.step_hours), 1)
        if cycle <= known:
            period = cycle * min(known // cycle, math.ceil(count / cycle))
    return np.asarray(after.start - period + np.arange(count) % period)
