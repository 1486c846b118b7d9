"""A mode's input-output curve: the least flow with which it serves each load (Nikolova-Poceva eq. 7).

    Q(P) = the least flow q for which power(q) ≥ P

The curve is known by samples of the kernel's power(q), which are refined where they are too coarse.
"""

import numpy as np
import scipy  # `scipy.optimize` is slow to import, and this way it loads on first use

from hydrogym.arrays import Floats, Ints
from hydrogym.combinations.plant_modes import GeneratingMode

_INTERVALS_IN_ALL = 8192
"""Shared between a plant's modes, within the next two limits for each."""
_FEWEST_INTERVALS = 4
_MOST_INTERVALS = 128
_SCAN_POINTS = 513
_BISECTIONS = 30
_ROUNDING_MW = 1e-11
_LOAD_DECIMALS = 8
"""Loads are rounded, so that units of 15 MW serve a load of just 15."""
_TRICKLE_M3S = 1e-13
"""Stands in for no flow, at which the units would stop."""


class InputOutputCurve:
    """A mode over one unbroken stretch of flows, up to its peak.

    Attributes:
        low_mw, high_mw: The loads that it serves.
        curve_mw, curve_m3s: Its first samples, where the power rises, for tables and plots.
    """

    def __init__(self, mode: GeneratingMode, flows_m3s: Floats, powers_mw: Floats) -> None:
        self.mode = mode
        self._flows_m3s = flows_m3s
        self._powers_mw = powers_mw
        self._add_samples(self._peaks_m3s())
        peak = int(np.argmax(self._powers_mw >= self._powers_mw.max() - _ROUNDING_MW))
        self._set_samples(self._flows_m3s[: peak + 1], self._powers_mw[: peak + 1])

        self.low_mw = round(float(self._powers_mw[0]), _LOAD_DECIMALS)
        self.high_mw = round(float(self._powers_mw[-1]), _LOAD_DECIMALS)
        rises = np.diff(self._reached_mw, prepend=0) > _ROUNDING_MW
        self.curve_mw = self._powers_mw[rises].round(_LOAD_DECIMALS)
        self.curve_m3s = self._flows_m3s[rises]

    def estimate(self, loads_mw: Floats) -> tuple[Floats, Floats]:
        """The flow for each load by interpolation, infinite where it is not served, and how far off it may be."""
        after = self._first_reaching(loads_mw)
        surplus_mw = (self._powers_mw[after] - loads_mw).clip(0)
        flows_m3s = self._flows_m3s[after] - surplus_mw * self._m3s_per_mw[after]
        is_served = (self.low_mw <= loads_mw) & (loads_mw <= self.high_mw)
        return np.where(is_served, flows_m3s, np.inf), np.where(is_served, self._errors_m3s[after], 0)

    def refine(self, loads_mw: Floats) -> None:
        """Halve the intervals that hold these loads."""
        after = np.unique(self._first_reaching(loads_mw))
        self._add_samples((self._flows_m3s[after - 1] + self._flows_m3s[after]) / 2)

    def flow_m3s(self, load_mw: float) -> float:
        """The least flow that gives the load, or the nearest load that is served."""
        # Aiming a hair low finds the start of a stretch over which the power is flat.
        aim_mw = min(load_mw, self._powers_mw[-1]) - _ROUNDING_MW
        after = int(np.searchsorted(self._reached_mw, aim_mw))
        if after == 0:
            return float(self._flows_m3s[0])
        bracket_m3s = (self._flows_m3s[after - 1], self._flows_m3s[after])
        return float(scipy.optimize.brentq(lambda flow: self._power_mw(flow) - aim_mw, *bracket_m3s, maxiter=1000))

    def _first_reaching(self, loads_mw: Floats) -> Ints:
        """The first sample that reaches each load, or else the last."""
        return np.searchsorted(self._reached_mw[:-1], loads_mw - _ROUNDING_MW)

    def _power_mw(self, flow_m3s: float) -> float:
        return float(np.fmax(self.mode.dispatch.powers_mw(flow_m3s)[0], 0))

    def _peaks_m3s(self) -> Floats:
        """The flows of peaks between samples. Losses can make power fall as flow rises, also just before the last."""
        flows_m3s = self._flows_m3s
        powers_mw = self._powers_mw
        if len(flows_m3s) == 1:
            return np.zeros(0)
        rises_before = np.diff(powers_mw) > _ROUNDING_MW
        nearly_last_m3s = flows_m3s[-1] - 1e-4 * (flows_m3s[-1] - flows_m3s[-2])
        rises_at_the_end = self._power_mw(nearly_last_m3s) < powers_mw[-1]
        rises_after = np.append(rises_before[1:], rises_at_the_end)

        peaks_m3s = []
        for top in (np.flatnonzero(rises_before & ~rises_after) + 1).tolist():
            bracket_m3s = (flows_m3s[top - 1], flows_m3s[min(top + 1, len(flows_m3s) - 1)])
            peak_m3s = float(scipy.optimize.fminbound(lambda flow: -self._power_mw(flow), *bracket_m3s, xtol=1e-9))
            if self._power_mw(peak_m3s) > powers_mw[top] + _ROUNDING_MW:
                peaks_m3s.append(peak_m3s)
        return np.array(peaks_m3s)

    def _add_samples(self, flows_m3s: Floats) -> None:
        powers_mw = np.append(self._powers_mw, np.fmax(self.mode.dispatch.powers_mw(flows_m3s), 0))
        all_flows_m3s, order = np.unique(np.append(self._flows_m3s, flows_m3s), return_index=True)
        self._set_samples(all_flows_m3s, powers_mw[order])

    def _set_samples(self, flows_m3s: Floats, powers_mw: Floats) -> None:
        """With them, the slope of the interval before each, and its error as judged by the bends at its ends."""
        self._flows_m3s = flows_m3s
        self._powers_mw = powers_mw
        self._reached_mw = np.maximum.accumulate(powers_mw)
        self._m3s_per_mw = np.zeros(len(flows_m3s))
        self._errors_m3s = np.zeros(len(flows_m3s))
        if len(flows_m3s) == 1:
            return

        widths_m3s = np.diff(flows_m3s)
        slopes = np.diff(powers_mw) / widths_m3s
        np.divide(1, slopes, out=self._m3s_per_mw[1:], where=slopes > 0)
        if len(slopes) == 1:
            # One interval shows no bend, so it is not trusted at all.
            bends = np.abs(slopes).repeat(2)
        else:
            bends = np.concatenate([[0.0], np.abs(np.diff(slopes)), [0.0]])
        sharper_bends = np.maximum(bends[:-1], bends[1:])
        self._errors_m3s[1:] = widths_m3s * np.minimum(sharper_bends * self._m3s_per_mw[1:], 1)


def input_output_curves(modes: list[GeneratingMode]) -> list[InputOutputCurve]:
    """Those that serve some load, in the modes' order. The more there are, the coarser each starts."""
    intervals = min(max(_INTERVALS_IN_ALL // len(modes), _FEWEST_INTERVALS), _MOST_INTERVALS)
    curves = [InputOutputCurve(mode, *samples) for mode in modes for samples in _stretches(mode, intervals + 1)]
    return [curve for curve in curves if curve.high_mw > 0]


def _stretches(mode: GeneratingMode, points: int) -> list[tuple[Floats, Floats]]:
    """Even samples of flow and power over each unbroken stretch of flows that the mode can take."""
    least_m3s, most_m3s = mode.dispatch.range_m3s()
    if np.isfinite([least_m3s, most_m3s]).all():
        flows_m3s, powers_mw = _samples(mode, max(least_m3s, _TRICKLE_M3S), most_m3s, points)
        if np.isfinite(powers_mw).all():
            return [(flows_m3s, powers_mw)]
    return _scanned_stretches(mode, points)


def _scanned_stretches(mode: GeneratingMode, points: int) -> list[tuple[Floats, Floats]]:
    """For where the head that a flow leaves stops the units at some flows and not at others."""
    scan_m3s, scan_mw = _samples(mode, 0, mode.most_flow_m3s, _SCAN_POINTS)
    can_run = np.isfinite(scan_mw) & (scan_m3s > 0)
    firsts_and_ends = np.flatnonzero(np.diff(can_run, prepend=False, append=False)).reshape(-1, 2)

    stretches = []
    for first, end in firsts_and_ends:
        low_m3s = _edge_m3s(mode, scan_m3s[first], scan_m3s[first - 1])
        high_m3s = _edge_m3s(mode, scan_m3s[end - 1], scan_m3s[min(end, len(scan_m3s) - 1)])
        flows_m3s, powers_mw = _samples(mode, low_m3s, high_m3s, points)
        stretches.append((flows_m3s, np.fmax(powers_mw, 0)))
    return stretches


def _samples(mode: GeneratingMode, low_m3s: float, high_m3s: float, points: int) -> tuple[Floats, Floats]:
    has_width = high_m3s - low_m3s > 1e-7 * high_m3s
    flows_m3s = np.linspace(low_m3s, high_m3s, points if has_width else 1)
    return flows_m3s, mode.dispatch.powers_mw(flows_m3s)


def _edge_m3s(mode: GeneratingMode, possible_m3s: float, impossible_m3s: float) -> float:
    """The last flow that the mode can take, on the way from one to the other."""
    for _ in range(_BISECTIONS):
        middle_m3s = (possible_m3s + impossible_m3s) / 2
        if np.isfinite(mode.dispatch.powers_mw(middle_m3s)[0]):
            possible_m3s = middle_m3s
        else:
            impossible_m3s = middle_m3s
    return possible_m3s
