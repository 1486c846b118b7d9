"""Local search over the modes. A change is kept if

    its dual value − the start costs that it adds > the present dual value + the least gain

Its dual value is found by Newton's method from the present multipliers. Every value on the way is an upper bound, so
most changes that do not pay are cut off within a Newton step or two.
"""

from collections.abc import Callable

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.simulation.modes import OFF

from .changes import ModeChange, added_start_cost, promising_changes
from .commitment import CommitmentProblem
from .dual import ProximalSolution

_TRIALS_A_PLANT_STEP = 20
_MOST_TRIALS = 2000


def improve_modes(
    problem: CommitmentProblem, modes: Ints, start: Floats, must_hurry: Callable[[], bool]
) -> tuple[ProximalSolution, Ints]:
    """Go through the promising changes, and list them anew, until a whole pass keeps none. None is tried twice."""
    can_run = np.take_along_axis(problem.usable, modes, axis=1)
    modes = np.where(can_run, modes, OFF)
    curves = problem.curves_of(modes)
    solution = problem.dual.solve(curves, start)
    most_trials = min(_TRIALS_A_PLANT_STEP * modes.size, _MOST_TRIALS)
    tried: set[ModeChange] = set()
    while True:
        changed: set[tuple[int, int]] = set()
        earnings = problem.mode_earnings(solution)
        has_conflict = problem.dual.has_conflict(solution)
        changes = promising_changes(problem.catalogue, modes, earnings, problem.least_gain, has_conflict, must_hurry)
        for change in changes:
            is_outdated = any((step, change.plant) in changed for step, _ in change.new_modes)
            if is_outdated or change in tried:
                continue
            if len(tried) == most_trials or must_hurry():
                return solution, modes
            tried.add(change)

            trial_curves = problem.with_change(curves, change)
            to_beat = solution.dual_value + problem.least_gain + added_start_cost(problem.catalogue, modes, change)
            trial = problem.try_to_beat(to_beat, trial_curves, solution.multipliers)
            if trial is None:
                continue
            solution = trial
            curves = trial_curves
            for step, mode in change.new_modes:
                modes[step, change.plant] = mode
                changed.add((step, change.plant))
        if not changed:
            return solution, modes
