"""Branch and bound over the modes, in one window of plant-steps after another, with all others held.

It finds what takes many changes at once, which start costs, a broken rule or a short horizon often do. A node fixes
the window's first few plant-steps and leaves the rest open. Nothing below it can earn more than

    its dual value − the start costs that it is sure to pay

so it is pruned once that falls to the best plan's. The search is depth first, and its trials are limited.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints

from .changes import ModeChange
from .commitment import CommitmentProblem
from .dual import ProximalSolution

_MOST_PLANT_STEPS_AS_A_WHOLE = 16
"""So small a problem is one window."""
_WINDOW_STEPS = 8
"""Each window is of one plant, and overlaps the next by half."""
_TRIALS_IN_ALL = 2000
"""They are shared between the windows, but each has enough to reach its bottom twice."""

PlantSteps = list[tuple[int, int]]
"""A window, as pairs of (step, plant) in the order in which they are fixed."""


class _ModeNode(NamedTuple):
    depth: int
    """How many of the window's plant-steps it fixes."""
    modes: Ints
    curves: Ints
    parent_multipliers: Floats
    sure_start_cost: float


def branch_and_bound(
    problem: CommitmentProblem, solution: ProximalSolution, modes: Ints, must_hurry: Callable[[], bool]
) -> tuple[ProximalSolution, Ints]:
    """Better modes and their solution, or those given."""
    windows = _windows(problem, solution, modes)
    for window in windows:
        if must_hurry():
            break
        trials = max(_TRIALS_IN_ALL // len(windows), 2 * len(window))
        solution, modes = _best_in_window(problem, solution, modes, window, trials)
    return solution, modes


def _windows(problem: CommitmentProblem, solution: ProximalSolution, modes: Ints) -> list[PlantSteps]:
    """None where the local search is enough."""
    step_count, plant_count = modes.shape
    if 0 < modes.size <= _MOST_PLANT_STEPS_AS_A_WHOLE:
        return [[(step, plant) for step in range(step_count) for plant in range(plant_count)]]
    if not problem.catalogue.has_start_costs and not problem.dual.has_conflict(solution):
        return []
    windows = []
    for first in range(0, step_count, _WINDOW_STEPS // 2):
        steps = range(first, min(first + _WINDOW_STEPS, step_count))
        for plant in range(plant_count):
            windows.append([(step, plant) for step in steps])
    return windows


def _best_in_window(
    problem: CommitmentProblem, solution: ProximalSolution, modes: Ints, window: PlantSteps, trials: int
) -> tuple[ProximalSolution, Ints]:
    steps, plants = np.array(window).T
    start_costs = problem.catalogue.start_costs(modes)
    to_beat = solution.dual_value - start_costs.sum() + problem.least_gain
    # The starts in the window, and in the step after it, depend on what is chosen there.
    start_costs[steps, plants] = 0
    start_costs[steps + 1, plants] = 0
    open_curves = problem.with_open(problem.curves_of(modes), steps, plants)
    nodes = [_ModeNode(0, modes, open_curves, solution.multipliers, start_costs.sum())]

    for _ in range(trials):
        if not nodes:
            break
        node = nodes.pop()
        is_leaf = node.depth == len(window)
        start_cost = problem.catalogue.start_costs(node.modes).sum() if is_leaf else node.sure_start_cost
        trial = problem.try_to_beat(to_beat + start_cost, node.curves, node.parent_multipliers)
        if trial is None:
            continue
        if is_leaf:
            solution = trial
            modes = node.modes
            to_beat = trial.dual_value - start_cost + problem.least_gain
        else:
            nodes.extend(_children(problem, node, trial, *window[node.depth]))
    return solution, modes


def _children(
    problem: CommitmentProblem, node: _ModeNode, solution: ProximalSolution, step: int, plant: int
) -> Iterator[_ModeNode]:
    """One for each mode that can run in a plant-step. The most promising comes last, and so is taken first."""
    catalogue = problem.catalogue
    choices = catalogue.by_size[plant]
    if step == 0:
        start_costs = catalogue.first_start_cost[choices]
    else:
        start_costs = catalogue.switch_cost(node.modes[step - 1, plant], choices)

    promises = problem.mode_earnings(solution)[step, choices] - start_costs
    for index in np.argsort(promises):
        mode = choices[index]
        if not problem.usable[step, mode]:
            continue
        modes = node.modes.copy()
        modes[step, plant] = mode
        yield _ModeNode(
            depth=node.depth + 1,
            modes=modes,
            curves=problem.with_change(node.curves, ModeChange.in_step(step, plant, mode)),
            parent_multipliers=solution.multipliers,
            sure_start_cost=node.sure_start_cost + start_costs[index],
        )
