"""Dispatch turned round: the least flow with which a lineup serves a load."""

import numpy as np
import scipy  # `scipy.optimize` is slow to import, and this way it loads on first use

from hydrogym.arrays import Floats, Ints
from hydrogym.combinations.lineups import Lineup

_ALL_INTERVALS, _FEWEST_INTERVALS, _MOST_INTERVALS = 8192, 4, 128
_SCAN_POINTS = 513
_ROUNDING_MW = 1e-11
_TRICKLE_M3S = 1e-13
"""Stands in for no flow, at which the units would stop."""


class Inverse:
    """Samples of a lineup's power over an unbroken stretch of flows, up to its peak. They are refined on demand."""

    def __init__(self, lineup: Lineup, flows_m3s: Floats, powers_mw: Floats) -> None:
        self.lineup, self._flows_m3s, self._powers_mw = lineup, flows_m3s, powers_mw
        self._add(self._peaks_m3s())
        end = int(np.argmax(self._powers_mw >= self._powers_mw.max() - _ROUNDING_MW)) + 1
        self._keep(self._flows_m3s[:end], self._powers_mw[:end])
        # Rounded, so that units of 15 MW serve a load of just 15.
        self.low_mw, self.high_mw = round(float(self._powers_mw[0]), 8), round(float(self._powers_mw[-1]), 8)
        rises = np.diff(self._reached_mw, prepend=0) > _ROUNDING_MW
        self.curve_mw = self._powers_mw[rises].round(8)
        self.curve_m3s = self._flows_m3s[rises]

    def estimate(self, loads_mw: Floats) -> tuple[Floats, Floats]:
        """The flow for each load by interpolation, infinite where it is not served, and how far off it may be."""
        after = self._bracket(loads_mw)
        shortfall_mw = (self._powers_mw[after] - loads_mw).clip(0)
        flows = self._flows_m3s[after] - shortfall_mw * self._m3s_per_mw[after]
        served = (self.low_mw <= loads_mw) & (loads_mw <= self.high_mw)
        return np.where(served, flows, np.inf), np.where(served, self._errors_m3s[after], 0)

    def refine(self, loads_mw: Floats) -> None:
        """Halve the intervals that hold these loads."""
        after = np.unique(self._bracket(loads_mw))
        self._add((self._flows_m3s[after - 1] + self._flows_m3s[after]) / 2)

    def flow_m3s(self, load_mw: float) -> float:
        """The least flow that gives the load, or the nearest load that is served."""
        # Aiming a hair low finds the start of a stretch over which the power is flat.
        aim_mw = min(load_mw, self._powers_mw[-1]) - _ROUNDING_MW
        if not (after := int(np.searchsorted(self._reached_mw, aim_mw))):
            return float(self._flows_m3s[0])
        low, high = self._flows_m3s[after - 1 : after + 1]
        return float(scipy.optimize.brentq(lambda flow: self._power_mw(flow) - aim_mw, low, high, maxiter=1000))

    def _bracket(self, loads_mw: Floats) -> Ints:
        """The first sample that reaches each load."""
        return np.searchsorted(self._reached_mw[:-1], loads_mw - _ROUNDING_MW)

    def _power_mw(self, flow_m3s: float) -> float:
        return float(np.fmax(self.lineup.powers_mw(flow_m3s)[0], 0))

    def _peaks_m3s(self) -> Floats:
        """Losses can make power fall as flow rises, also just before the last sample."""
        flows, powers = self._flows_m3s, self._powers_mw
        if len(flows) == 1:
            return flows[:0]
        rises = np.diff(powers) > _ROUNDING_MW
        still_rising = self._power_mw(flows[-1] - 1e-4 * (flows[-1] - flows[-2])) < powers[-1]
        peaks = []
        for top in np.flatnonzero(rises & ~np.append(rises[1:], still_rising)) + 1:
            low, *_, high = flows[top - 1 : top + 2]
            peak = float(scipy.optimize.fminbound(lambda flow: -self._power_mw(flow), low, high, xtol=1e-9))
            if self._power_mw(peak) > powers[top] + _ROUNDING_MW:
                peaks.append(peak)
        return np.array(peaks)

    def _add(self, flows_m3s: Floats) -> None:
        powers_mw = np.append(self._powers_mw, np.fmax(self.lineup.powers_mw(flows_m3s), 0))
        flows, order = np.unique(np.append(self._flows_m3s, flows_m3s), return_index=True)
        self._keep(flows, powers_mw[order])

    def _keep(self, flows_m3s: Floats, powers_mw: Floats) -> None:
        """Set the samples, and for the interval before each its slope and, by the bends at its ends, its error."""
        self._flows_m3s, self._powers_mw, self._reached_mw = flows_m3s, powers_mw, np.maximum.accumulate(powers_mw)
        self._m3s_per_mw, self._errors_m3s = np.zeros((2, len(flows_m3s)))
        widths = np.diff(flows_m3s)
        slopes = np.diff(powers_mw) / widths
        np.divide(1, slopes, out=self._m3s_per_mw[1:], where=slopes > 0)
        bends = np.zeros(len(flows_m3s)) if len(slopes) > 1 else np.abs(slopes).repeat(2)
        bends[1:-1] = np.abs(np.diff(slopes))
        if len(slopes):
            self._errors_m3s[1:] = widths * np.minimum(np.maximum(bends[:-1], bends[1:]) * self._m3s_per_mw[1:], 1)


def invert(lineups: list[Lineup]) -> list[Inverse]:
    """The inverses that serve some load, in the lineups' order. The more there are, the coarser each starts."""
    points = 1 + min(max(_ALL_INTERVALS // len(lineups), _FEWEST_INTERVALS), _MOST_INTERVALS)
    inverses = [Inverse(lineup, *samples) for lineup in lineups for samples in _stretches(lineup, points)]
    return [inverse for inverse in inverses if inverse.high_mw > 0]


def _stretches(lineup: Lineup, points: int) -> list[tuple[Floats, Floats]]:
    """Even samples of flow and power over each stretch of flows that the lineup can take."""
    if np.isfinite(ends := lineup.flow_range_m3s()).all():
        flows, powers = _samples(lineup, max(ends[0], _TRICKLE_M3S), ends[1], points)
        if np.isfinite(powers).all():
            return [(flows, powers)]
    # The head that a flow leaves may stop the units at some flows and not at others.
    flows, powers = _samples(lineup, 0, lineup.most_flow_m3s, _SCAN_POINTS)
    runs = np.isfinite(powers) & (flows > 0)
    stretches = []
    for first, end in np.flatnonzero(np.diff(runs, prepend=False, append=False)).reshape(-1, 2):
        low = _edge_m3s(lineup, flows[first], flows[first - 1])
        high = _edge_m3s(lineup, flows[end - 1], flows[min(end, len(flows) - 1)])
        stretch_m3s, stretch_mw = _samples(lineup, low, high, points)
        stretches.append((stretch_m3s, np.fmax(stretch_mw, 0)))
    return stretches


def _samples(lineup: Lineup, low_m3s: float, high_m3s: float, points: int) -> tuple[Floats, Floats]:
    flows = np.linspace(low_m3s, high_m3s, points if high_m3s - low_m3s > 1e-7 * high_m3s else 1)
    return flows, lineup.powers_mw(flows)


def _edge_m3s(lineup: Lineup, possible_m3s: float, impossible_m3s: float) -> float:
    for _ in range(30):
        middle_m3s = (possible_m3s + impossible_m3s) / 2
        if np.isfinite(lineup.powers_mw(middle_m3s)[0]):
            possible_m3s = middle_m3s
        else:
            impossible_m3s = middle_m3s
    return possible_m3s
