"""Changes of mode that are worth a trial, judged by what each mode earns at the present multipliers."""

from collections.abc import Iterator

import numpy as np

from hydrogym.arrays import Floats, Ints

from .modes import Modes

Change = tuple[int, tuple[tuple[int, int], ...]]
"""A plant, and some steps with their new modes."""

_PAIR_STEPS = 24


def promising_changes(
    all_modes: Modes, modes: Ints, earned: Floats, least_gain: float, stuck: bool
) -> Iterator[Change]:
    """The most promising first. `earned` is [step, mode], and `modes` [step, plant].

    By weak duality a change gains no more than it seems to here, so one that seems to gain nothing is left out.
    A plan that is `stuck` in a breach may also change all that is left, as a ramp can bar every way back.
    """
    promises, changes = [np.zeros(0)], [np.zeros((6, 0), np.int64)]
    for plant, now in enumerate(modes.T):
        gains = earned - np.take_along_axis(earned, now[:, None], axis=1)
        paid = all_modes.start_costs(now)
        for find in (_pairs, _runs, _rests) if stuck else (_pairs, _runs):
            totals, reach, *parts = np.broadcast_arrays(*find(all_modes, all_modes.by_size[plant], now, gains, paid))
            pays = totals > least_gain
            # The further a change reaches, the likelier it is to run into a storage limit.
            promises.append(totals[pays] / reach[pays])
            changes.append(
                np.array([*(part[pays] for part in parts), *np.full((pays.sum(), 2), (plant, find is not _pairs)).T])
            )
    ranked = np.hstack(changes).T[np.argsort(-np.concatenate(promises), kind="stable")]
    for first, first_mode, last, last_mode, plant, is_run in map(np.ndarray.tolist, ranked):
        if is_run:
            yield plant, tuple((step, first_mode) for step in range(first, last + 1))
        else:
            yield plant, ((first, first_mode), (last, last_mode))


def added_start_cost(all_modes: Modes, modes: Ints, change: Change) -> float:
    if not all_modes.has_start_costs:
        return 0.0
    plant, moves = change
    changed = modes[:, plant].copy()
    for step, mode in moves:
        changed[step] = mode
    return float(all_modes.start_costs(changed).sum() - all_modes.start_costs(modes[:, plant]).sum())


def _runs(all_modes: Modes, own: Ints, now: Ints, gains: Floats, paid: Floats) -> tuple[Floats | Ints, ...]:
    """One mode for one step, or for a whole run of like steps: the gain, reach, first and last step with the mode."""
    steps, edges = np.arange(len(now)), np.flatnonzero(np.diff(now, prepend=-1, append=-1))
    long = np.diff(edges) > 1
    first, last = np.append(steps, edges[:-1][long])[:, None], np.append(steps, edges[1:][long] - 1)[:, None]
    totals = np.vstack([gains[:, own], np.add.reduceat(gains[:, own], edges[:-1])[long]])
    if all_modes.has_start_costs:
        totals += paid[first] + paid[last + 1]
        totals -= np.where(first > 0, all_modes.switch_cost(now[first - 1], own), all_modes.first_cost[own])
        totals -= (last + 1 < len(now)) * all_modes.switch_cost(own, now[(last + 1) % len(now)])
    return totals, (last - first + 1) ** 2, first, own, last, own


def _rests(all_modes: Modes, own: Ints, now: Ints, gains: Floats, paid: Floats) -> tuple[Floats | Ints, ...]:
    """As `_runs`, for one mode from a step to the end. Start costs count for little beside a breach."""
    first = np.arange(len(now))[:, None]
    return gains[::-1, own].cumsum(axis=0)[::-1], len(now) - first, first, own, np.array(len(now) - 1), own


def _pairs(all_modes: Modes, own: Ints, now: Ints, gains: Floats, paid: Floats) -> tuple[Floats | Ints, ...]:
    """As `_runs`, for two steps that swap modes, or of which one goes up a size and the other down."""
    first, reach = np.arange(len(now))[:, None], np.arange(1, _PAIR_STEPS + 1)
    last = np.minimum(first + reach, len(now) - 1)
    rank = np.argmax(now[:, None] == own, axis=1)
    up, down = own[np.minimum(rank + 1, len(own) - 1)], own[np.maximum(rank - 1, 0)]
    first_mode = np.array(np.broadcast_arrays(now[last], up[first], down[first]))
    last_mode = np.array(np.broadcast_arrays(now[first], down[last], up[last]))
    saved = (paid[first] + paid[first + 1] + paid[last] + paid[last + 1]) * (reach <= 2)
    totals = gains[first, first_mode] + gains[last, last_mode] + saved
    differs = (first_mode != now[first]) & (last_mode != now[last]) & (last == first + reach)
    differs[0] &= np.abs(rank[first] - rank[last]) > 1  # a swap of neighbours is one up and one down
    return np.where(differs, totals, 0), reach, first, first_mode, last, last_mode
