"""The lower envelope of the input-output curves: which is best for each load (Nikolova-Poceva fig. 9)."""

import itertools
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.combinations.input_output import InputOutputCurve

_NOT_SERVED = -1
_TIE = 1e-6
"""Flows this near, as a share, are equal. The first curve is then the best, and it has the fewest units."""
_RESOLUTION = 1e-7
"""How closely a change is located, as a share of the highest load."""
_LEAST_LOAD = 1e-4
"""The same share, for the load that stands in for 0."""
_SCAN_INTERVALS = 1000


class BestRange(NamedTuple):
    """An unbroken range of loads over which one curve is the best."""

    curve: InputOutputCurve
    from_mw: float
    to_mw: float


def best_curves(curves: list[InputOutputCurve], loads_mw: Floats) -> Ints:
    """The index of the best for each load, or −1. The kernel is asked only where the samples leave a doubt."""
    # These are [candidate, load]. A curve stays a candidate while it may be the best at some load.
    flows_m3s, errors_m3s = np.stack([curve.estimate(loads_mw) for curve in curves], axis=1)
    candidates = np.arange(len(curves))
    while True:
        surely_enough_m3s = (flows_m3s + errors_m3s).min(axis=0)
        may_be_best = np.isfinite(flows_m3s) & (flows_m3s - errors_m3s <= surely_enough_m3s * (1 + _TIE))
        has_rival = may_be_best.sum(axis=0) > 1
        is_doubtful = may_be_best & has_rival & (errors_m3s > 0.1 * _TIE * flows_m3s)
        if not is_doubtful.any():
            break
        for row in np.flatnonzero(is_doubtful.any(axis=1)):
            curve = curves[candidates[row]]
            curve.refine(loads_mw[is_doubtful[row]])
            flows_m3s[row], errors_m3s[row] = curve.estimate(loads_mw)
        stays = may_be_best.any(axis=1)
        candidates = candidates[stays]
        flows_m3s = flows_m3s[stays]
        errors_m3s = errors_m3s[stays]

    least_m3s = flows_m3s.min(axis=0)
    first_of_the_least = np.argmax(flows_m3s <= least_m3s * (1 + _TIE), axis=0)
    return np.where(np.isfinite(least_m3s), candidates[first_of_the_least], _NOT_SERVED)


def best_ranges(curves: list[InputOutputCurve]) -> list[BestRange]:
    """By rising load."""
    top_mw = max(curve.high_mw for curve in curves)
    loads_mw, best = _scan_and_bisect(curves, top_mw)

    changes = np.flatnonzero(np.diff(best))
    in_turn = [None if index == _NOT_SERVED else curves[index] for index in best[np.append(0, changes + 1)]]
    borders_mw = [
        _border_mw(below, above, float(loads_mw[change]), float(loads_mw[change + 1]))
        for (below, above), change in zip(itertools.pairwise(in_turn), changes, strict=True)
    ]
    spans_mw = itertools.pairwise([0.0, *borders_mw, top_mw])
    ranges = [
        BestRange(curve, max(from_mw, curve.low_mw), min(to_mw, curve.high_mw))
        for curve, (from_mw, to_mw) in zip(in_turn, spans_mw, strict=True)
        if curve is not None
    ]
    return _without_tied_slivers(ranges, top_mw / _SCAN_INTERVALS)


def _scan_and_bisect(curves: list[InputOutputCurve], top_mw: float) -> tuple[Floats, Ints]:
    """Rising loads that close in on every change of the best curve, and the best at each."""
    bottom_mw = min(curve.low_mw for curve in curves)
    if bottom_mw == 0:
        bottom_mw = _LEAST_LOAD * top_mw
    loads_mw = np.linspace(bottom_mw, top_mw, _SCAN_INTERVALS + 1)
    best = best_curves(curves, loads_mw)

    leaders = [curves[index] for index in np.unique(best[best != _NOT_SERVED])]
    further_mw = _promising_ends_mw(curves, leaders)
    while further_mw.size:
        loads_mw, order = np.unique(np.append(loads_mw, further_mw), return_index=True)
        best = np.append(best, best_curves(curves, further_mw))[order]
        too_wide = np.flatnonzero((np.diff(best) != 0) & (np.diff(loads_mw) > _RESOLUTION * top_mw))
        further_mw = (loads_mw[too_wide] + loads_mw[too_wide + 1]) / 2
    return loads_mw, best


def _promising_ends_mw(curves: list[InputOutputCurve], leaders: list[InputOutputCurve]) -> Floats:
    """A curve may be best in a sliver at its least or its most load. Those ends, unless a leader is surely better."""
    ends_mw = np.array([(curve.low_mw, curve.high_mw) for curve in curves])
    own_least_m3s = np.array([np.subtract(*curve.estimate(own)) for curve, own in zip(curves, ends_mw, strict=True)])
    leaders_most_m3s = np.min([np.add(*leader.estimate(ends_mw)) for leader in leaders], axis=0)
    return np.unique(ends_mw[(ends_mw > 0) & (own_least_m3s <= leaders_most_m3s * (1 + _TIE))])


def _border_mw(
    below: InputOutputCurve | None, above: InputOutputCurve | None, below_mw: float, above_mw: float
) -> float:
    """Between two close loads: a curve's own limit, if that is what ends its range."""
    if below is not None and below.high_mw < above_mw:
        return below.high_mw
    if above is not None and above.low_mw > below_mw:
        return above.low_mw
    return (below_mw + above_mw) / 2


def _without_tied_slivers(ranges: list[BestRange], sliver_mw: float) -> list[BestRange]:
    """Where curves part, one can be best in a sliver just by having fewer units. The next range takes that over."""
    kept: list[BestRange] = []
    for best_range in ranges:
        if kept and _is_tied_sliver(kept[-1], best_range, sliver_mw):
            best_range = best_range._replace(from_mw=kept.pop().from_mw)
        kept.append(best_range)
    return kept


def _is_tied_sliver(sliver: BestRange, following: BestRange, sliver_mw: float) -> bool:
    if following.curve.low_mw > sliver.from_mw or following.from_mw - sliver.from_mw >= sliver_mw:
        return False
    middle_mw = (sliver.from_mw + sliver.to_mw) / 2
    return following.curve.flow_m3s(middle_mw) <= sliver.curve.flow_m3s(middle_mw) * (1 + 2 * _TIE)
