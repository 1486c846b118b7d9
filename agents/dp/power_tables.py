"""A lone plant's power, tabulated by level and flow for the grid (Catalão eq. 4)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.simulation.modes import OFF, ModeSampler

LEVEL_POINTS = 33
FLOW_POINTS = 257
_BISECTIONS = 30
"""They find the flow at a power cap to a billionth of the range."""
_NO_LOWER_LEVEL_M = 0.0
"""There is no reservoir below, so the kernel ignores this."""


class PowerTable(NamedTuple):
    """One mode in one step. Rows are levels, and NaN where it cannot run."""

    ranges_m3s: Floats
    """[level, (least, most)]; a pump's flow is negative."""
    most_mw: Floats
    """[level, flow], at even steps over that range: the most power from that flow or less, as the rest can spill."""
    least_mw: Floats
    """The least power from that flow or more."""

    @property
    def has_gaps(self) -> bool:
        """Whether the mode runs at some levels and not at others."""
        cannot_run = np.isnan(self.ranges_m3s)
        return bool(cannot_run.any() and not cannot_run.all())


def sample_table(sampler: ModeSampler, mode: int, step: int, levels_m: Floats, cap_mw: float) -> PowerTable:
    """Sample a mode at some levels, up to the flow at which it gives `cap_mw`, which may be infinite."""
    if mode == OFF:
        return PowerTable(ranges_m3s=np.zeros((2, 2)), most_mw=np.zeros((2, 2)), least_mw=np.zeros((2, 2)))
    level_column_m = levels_m[:, None]

    def power_mw(flows_m3s: Floats) -> Floats:
        return sampler.power_mw(mode, step, level_column_m, _NO_LOWER_LEVEL_M, flows_m3s)

    least_load_m3s, full_load_m3s = sampler.ranges_m3s(mode, step, level_column_m, _NO_LOWER_LEVEL_M)
    least_m3s = np.minimum(least_load_m3s, full_load_m3s)
    most_m3s = np.maximum(least_load_m3s, full_load_m3s)
    if cap_mw < np.inf and (power_mw(most_m3s) > cap_mw).any():
        most_m3s = _flow_at_cap_m3s(power_mw, least_m3s, most_m3s, cap_mw)

    ranges_m3s = np.hstack([least_m3s, most_m3s])
    powers_mw = power_mw(least_m3s + (most_m3s - least_m3s) * np.linspace(0, 1, FLOW_POINTS))
    cannot_run = np.isnan(powers_mw).any(axis=1)
    ranges_m3s[cannot_run] = np.nan
    powers_mw[cannot_run] = np.nan
    if len(levels_m) == 1:  # interpolation needs two rows
        ranges_m3s = ranges_m3s.repeat(2, axis=0)
        powers_mw = powers_mw.repeat(2, axis=0)

    most_mw = np.maximum.accumulate(powers_mw, axis=1)
    least_mw = np.fliplr(np.minimum.accumulate(np.fliplr(powers_mw), axis=1))
    return PowerTable(ranges_m3s, most_mw, np.ascontiguousarray(least_mw))


def _flow_at_cap_m3s(
    power_mw: Callable[[Floats], Floats], least_m3s: Floats, most_m3s: Floats, cap_mw: float
) -> Floats:
    """By level: the most flow that keeps to the cap, or NaN where even the least flow gives too much."""
    under_m3s = np.where(power_mw(least_m3s) <= cap_mw, least_m3s, np.nan)
    over_m3s = most_m3s
    for _ in range(_BISECTIONS):
        middle_m3s = (under_m3s + over_m3s) / 2
        keeps_cap = power_mw(middle_m3s) <= cap_mw
        under_m3s = np.where(keeps_cap, middle_m3s, under_m3s)
        over_m3s = np.where(keeps_cap, over_m3s, middle_m3s)
    return under_m3s
