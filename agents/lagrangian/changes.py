"""The changes of mode that the local search tries. At the present multipliers, a change promises

    Σ over its steps (what the new mode earns − what the old one earns, after paying for water) + the starts it saves

By weak duality it gains no more than that, so one that promises nothing is left out. The starts saved are estimated
for pairs and ignored for tails, so a change that pays through those alone can be missed. Each change is at one plant:

| change | what it does |
|---|---|
| pair | Two nearby steps swap modes, or one goes up a size and the other down. About as much water is used. |
| run | One step, or a whole run of steps in one mode, takes another mode. |
| tail | All steps from one to the end take one mode. It is only for a plan that breaks a rule. |
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints

from .modes import ModeCatalogue

_MOST_STEPS_APART = 24
"""For the two steps of a pair."""
_STEPS_APART_TO_SAVE_STARTS = 2
"""A pair this close is taken to save all the starts at and after its steps. Any other is taken to save none."""
_SWAP = 0
"""Its place among the sorts of pair."""


class ModeChange(NamedTuple):
    plant: int
    new_modes: tuple[tuple[int, int], ...]
    """Pairs of (step, mode)."""

    @classmethod
    def in_step(cls, step: int, plant: int, mode: int) -> "ModeChange":
        return cls(plant, ((step, mode),))


class _PlantSequence(NamedTuple):
    """One plant's modes as they stand."""

    modes: Ints
    """By step."""
    choices: Ints
    """All its modes, by size."""
    gains: Floats
    """As [step, mode]: what each mode earns over the present one."""
    start_costs: Floats
    """By step, with a 0 for the step after the last."""


class _ChangeFamily(NamedTuple):
    """Many changes of one sort, as arrays that broadcast together."""

    promise: Floats
    extent: Ints
    """The promise is divided by it for the ranking: a wider change is likelier to run into a storage limit."""
    first_step: Ints
    first_mode: Ints
    last_step: Ints
    last_mode: Ints
    fills_between: bool
    """Whether the steps between take the mode too."""


def promising_changes(
    catalogue: ModeCatalogue,
    modes: Ints,
    earnings: Floats,
    least_gain: float,
    has_conflict: bool,
    must_hurry: Callable[[], bool],
) -> Iterator[ModeChange]:
    """The most promising first. `modes` are [step, plant], and `earnings` [step, mode]. None in a hurry."""
    scores = []
    tables = []
    for plant, plant_modes in enumerate(modes.T):
        if must_hurry():
            return
        sequence = _PlantSequence(
            modes=plant_modes,
            choices=catalogue.by_size[plant],
            gains=earnings - np.take_along_axis(earnings, plant_modes[:, None], axis=1),
            start_costs=catalogue.start_costs(plant_modes),
        )
        families = [_pairs(sequence), _runs(sequence, catalogue)]
        if has_conflict:
            families.append(_tails(sequence))
        for family in families:
            promise, extent, *fields = np.broadcast_arrays(*family, plant)
            pays = promise > least_gain
            scores.append(promise[pays] / extent[pays])
            tables.append(np.column_stack([field[pays] for field in fields]))
    if not tables:
        return

    best_first = np.argsort(-np.concatenate(scores), kind="stable")
    for row in np.vstack(tables)[best_first]:
        first_step, first_mode, last_step, last_mode, fills_between, plant = row.tolist()
        if fills_between:
            yield ModeChange(plant, tuple((step, first_mode) for step in range(first_step, last_step + 1)))
        else:
            yield ModeChange(plant, ((first_step, first_mode), (last_step, last_mode)))


def added_start_cost(catalogue: ModeCatalogue, modes: Ints, change: ModeChange) -> float:
    """Exactly what a change adds to the start costs; negative if it saves some."""
    if not catalogue.has_start_costs:
        return 0.0
    before = modes[:, change.plant]
    after = before.copy()
    for step, mode in change.new_modes:
        after[step] = mode
    return float(catalogue.start_costs(after).sum() - catalogue.start_costs(before).sum())


def _pairs(sequence: _PlantSequence) -> _ChangeFamily:
    """As [(swap, up then down, down then up), first step, steps apart]."""
    modes = sequence.modes
    choices = sequence.choices
    gains = sequence.gains
    start_costs = sequence.start_costs
    first = np.arange(len(modes))[:, None]
    apart = np.arange(1, _MOST_STEPS_APART + 1)
    last = np.minimum(first + apart, len(modes) - 1)

    size_rank = np.argmax(modes[:, None] == choices, axis=1)
    larger = choices[np.minimum(size_rank + 1, len(choices) - 1)]
    smaller = choices[np.maximum(size_rank - 1, 0)]
    # Each sort of pair, as the new modes of its first and its last step.
    swap = np.broadcast_arrays(modes[last], modes[first])
    up_then_down = np.broadcast_arrays(larger[first], smaller[last])
    down_then_up = np.broadcast_arrays(smaller[first], larger[last])
    first_mode, last_mode = np.stack([swap, up_then_down, down_then_up], axis=1)

    nearby_starts = start_costs[first] + start_costs[first + 1] + start_costs[last] + start_costs[last + 1]
    saved = np.where(apart <= _STEPS_APART_TO_SAVE_STARTS, nearby_starts, 0)
    promise = gains[first, first_mode] + gains[last, last_mode] + saved

    is_in_horizon = last == first + apart
    is_pair = (first_mode != modes[first]) & (last_mode != modes[last]) & is_in_horizon
    # A swap of neighbouring sizes is already listed as one up and one down.
    is_pair[_SWAP] &= np.abs(size_rank[first] - size_rank[last]) > 1
    return _ChangeFamily(
        promise=np.where(is_pair, promise, 0),
        extent=apart,
        first_step=first,
        first_mode=first_mode,
        last_step=last,
        last_mode=last_mode,
        fills_between=False,
    )


def _runs(sequence: _PlantSequence, catalogue: ModeCatalogue) -> _ChangeFamily:
    """As [each single step and then each longer run, new mode]."""
    modes = sequence.modes
    choices = sequence.choices
    gains = sequence.gains
    start_costs = sequence.start_costs
    steps = np.arange(len(modes))
    run_edges = np.flatnonzero(np.diff(modes, prepend=-1, append=-1))
    run_starts = run_edges[:-1]
    run_ends = run_edges[1:]
    is_long = run_ends - run_starts > 1
    first = np.append(steps, run_starts[is_long])[:, None]
    last = np.append(steps, run_ends[is_long] - 1)[:, None]

    step_gains = gains[:, choices]
    run_gains = np.add.reduceat(step_gains, run_starts)
    promise = np.vstack([step_gains, run_gains[is_long]])
    if catalogue.has_start_costs:
        # The starts into the run and out of it are replaced by those of the new mode.
        cost_in = catalogue.switch_cost(modes[first - 1], choices)
        cost_out = catalogue.switch_cost(choices, modes[np.minimum(last + 1, steps[-1])])
        promise += start_costs[first] + start_costs[last + 1]
        promise -= np.where(first > 0, cost_in, catalogue.first_start_cost[choices])
        promise -= np.where(last < steps[-1], cost_out, 0)
    return _ChangeFamily(
        promise=promise,
        extent=(last - first + 1) ** 2,
        first_step=first,
        first_mode=choices,
        last_step=last,
        last_mode=choices,
        fills_between=True,
    )


def _tails(sequence: _PlantSequence) -> _ChangeFamily:
    """As [first step, new mode]. A ramp can bar every way back, so that no shorter change mends a breach.

    Start costs count for little beside a breach, and are left out.
    """
    step_count = len(sequence.modes)
    first = np.arange(step_count)[:, None]
    gains_last_first = np.flipud(sequence.gains[:, sequence.choices])
    return _ChangeFamily(
        promise=np.flipud(gains_last_first.cumsum(axis=0)),
        extent=step_count - first,
        first_step=first,
        first_mode=sequence.choices,
        last_step=np.array(step_count - 1),
        last_mode=sequence.choices,
        fills_between=True,
    )
