"""Which lineup serves each load with the least water, and where that changes (Nikolova-Poceva fig. 9)."""

import itertools
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.combinations.inverse import Inverse

NONE = -1
TIE = 1e-6
"""Flows this near, as a share, are equal. The first lineup then wins, and it has the fewest units."""
_RESOLUTION = 1e-7
"""How closely a change is located, as a share of the highest load."""
_LEAST_LOAD = 1e-4
"""The same share, for the load that stands in for 0."""
_SCAN_INTERVALS = 1000


class Reign(NamedTuple):
    """An unbroken range of loads over which one lineup is best."""

    inverse: Inverse
    from_mw: float
    to_mw: float


def winners(inverses: list[Inverse], loads_mw: Floats) -> Ints:
    """The index of the best for each load, or NONE. The kernel is asked only where the samples leave a doubt."""
    flows, errors = np.stack([inverse.estimate(loads_mw) for inverse in inverses], axis=1)
    rows = np.arange(len(inverses))
    while True:
        contends = np.isfinite(flows) & (flows - errors <= (flows + errors).min(axis=0) * (1 + TIE))
        doubtful = contends & (contends.sum(axis=0) > 1) & (errors > 0.1 * TIE * flows)
        if not doubtful.any():
            least = flows.min(axis=0)
            return np.where(np.isfinite(least), rows[np.argmax(flows <= least * (1 + TIE), axis=0)], NONE)
        for row in np.flatnonzero(doubtful.any(axis=1)):
            inverses[rows[row]].refine(loads_mw[doubtful[row]])
            flows[row], errors[row] = inverses[rows[row]].estimate(loads_mw)
        left = contends.any(axis=1)
        rows, flows, errors = rows[left], flows[left], errors[left]


def reigns(inverses: list[Inverse]) -> list[Reign]:
    """Scan the loads, then bisect wherever the winner changes."""
    top_mw = max(inverse.high_mw for inverse in inverses)
    bottom_mw = min(inverse.low_mw for inverse in inverses) or _LEAST_LOAD * top_mw
    loads = np.linspace(bottom_mw, top_mw, _SCAN_INTERVALS + 1)
    best = winners(inverses, loads)
    more = _promising_ends_mw(inverses, [inverses[index] for index in np.unique(best[best != NONE])])
    while more.size:
        loads, order = np.unique(np.append(loads, more), return_index=True)
        best = np.append(best, winners(inverses, more))[order]
        wide = np.flatnonzero((np.diff(best) != 0) & (np.diff(loads) > _RESOLUTION * top_mw))
        more = (loads[wide] + loads[wide + 1]) / 2
    changes = np.flatnonzero(np.diff(best))
    rulers = [None if index == NONE else inverses[index] for index in best[np.append(0, changes + 1)]]
    borders_mw = [
        _border_mw(rulers[place], rulers[place + 1], float(loads[change]), float(loads[change + 1]))
        for place, change in enumerate(changes)
    ]
    found = [
        Reign(ruler, max(from_mw, ruler.low_mw), min(to_mw, ruler.high_mw))
        for ruler, (from_mw, to_mw) in zip(rulers, itertools.pairwise([0.0, *borders_mw, top_mw]), strict=True)
        if ruler is not None
    ]
    return _without_tied_slivers(found, top_mw / _SCAN_INTERVALS)


def _without_tied_slivers(found: list[Reign], sliver_mw: float) -> list[Reign]:
    """Where curves part, a lineup can win a sliver just by having fewer units. The next one takes that over."""
    kept: list[Reign] = []
    for reign in found:
        if kept and reign.inverse.low_mw <= kept[-1].from_mw and reign.from_mw - kept[-1].from_mw < sliver_mw:
            last = kept[-1]
            middle_mw = (last.from_mw + last.to_mw) / 2
            if reign.inverse.flow_m3s(middle_mw) <= last.inverse.flow_m3s(middle_mw) * (1 + 2 * TIE):
                reign = reign._replace(from_mw=kept.pop().from_mw)
        kept.append(reign)
    return kept


def _border_mw(below: Inverse | None, above: Inverse | None, below_mw: float, above_mw: float) -> float:
    """Between two close loads: the limit of a lineup, if that is what ends its reign."""
    if below is not None and below.high_mw < above_mw:
        return below.high_mw
    if above is not None and above.low_mw > below_mw:
        return above.low_mw
    return (below_mw + above_mw) / 2


def _promising_ends_mw(inverses: list[Inverse], leaders: list[Inverse]) -> Floats:
    """A lineup may be best in a sliver at its least or its most load. Those ends, unless a leader is surely better."""
    ends = np.array([(inverse.low_mw, inverse.high_mw) for inverse in inverses])
    lower_m3s = np.array([np.subtract(*inverse.estimate(own)) for inverse, own in zip(inverses, ends, strict=True)])
    upper_m3s = np.min([np.add(*leader.estimate(ends)) for leader in leaders], axis=0)
    return np.unique(ends[(ends > 0) & (lower_m3s <= upper_m3s * (1 + TIE))])
