"""With the modes fixed, solve the conditions for an extreme of the Lagrangian (Spirovski eq. 15).

Each iteration solves the problem of `dual.py` about the last plan, with local curves for the flows and end stocks,
and moves there if the true Lagrangian does not fall. At a plan that no longer moves, the proximal term has no slope,
so the Karush-Kuhn-Tucker conditions of `iterate.py` hold.

The proximal weight stands in for the curvature that the slopes leave out, like the inverse of a trust region's size.
It grows after a poor move and shrinks after a good one. It also grows for a variable that swings across a kink.
"""

from collections.abc import Callable, Iterator

import numpy as np

from hydrogym.arrays import Floats

from .dual import ProximalDual, ProximalSolution
from .iterate import Iterate
from .local_curves import concave_curves

_FIRST_WEIGHT = 1e-3
_LEAST_WEIGHT = 1e-5
_MOST_WEIGHT = 1 / _LEAST_WEIGHT
_MOST_ITERATIONS = 80
_PATIENCE = 10
"""It gives up after so many iterations without progress."""
_PROGRESS_SHARE = 0.8
"""Progress is a residual below this share of the least so far."""
_GOOD_GAIN_SHARE = 0.6
"""If the slopes held all the way, a move would gain at least weight × move². A good one gains this share of that."""
_ROUGH_RESIDUAL = 1e-2
"""Small enough to compare choices of modes."""
_NEARLY_DONE_RESIDUAL = 1e-3
"""A plan below this is finished even if a rough one would do, since rounding could rank it above the finished one."""
_MOST_EXCESS_M3S = 1e-6
"""Well within what the simulator lets pass."""


def approach_stationarity(
    iterate: Iterate, multipliers: Floats, tolerance: float, rough: bool, check_time: Callable[[], None]
) -> Iterator[tuple[Iterate, Floats, float]]:
    """Yield ever better plans with their multipliers and residuals, until the residual is small or stops falling."""
    constraints = iterate.constraints
    weight = _FIRST_WEIGHT
    damping = np.ones(constraints.variable_count)
    last_move = np.zeros(constraints.variable_count)
    residual = iterate.residual(multipliers)
    least_residual = residual
    idle_iterations = 0
    for _ in range(_MOST_ITERATIONS):
        meets_constraints = np.abs(iterate.excess).max() < _MOST_EXCESS_M3S
        is_near = residual < tolerance or (rough and _NEARLY_DONE_RESIDUAL < residual < _ROUGH_RESIDUAL)
        has_stalled = idle_iterations >= _PATIENCE
        if meets_constraints and (is_near or has_stalled):
            return
        dual, solution = _solve_about(iterate, multipliers, weight * damping, check_time)
        if has_stalled and dual.has_conflict(solution):
            return
        idle_iterations += 1

        trial = Iterate(constraints, iterate.catalogue, dual.next_variables(solution), iterate.modes)
        gain = trial.gain_over(iterate, solution.multipliers)
        noise = _noise_in_gain(iterate, solution.multipliers)
        if gain < -noise:
            weight = min(10 * weight, _MOST_WEIGHT)
            continue

        move = solution.amounts - iterate.variables
        is_good = gain + noise > _GOOD_GAIN_SHARE * dual.proximal_weights @ move**2
        weight = max(weight / 3, _LEAST_WEIGHT) if is_good else 2 * weight
        swings = move * last_move < -1e-14
        damping = np.where(swings, 4 * damping, damping / 1.5).clip(1, _MOST_WEIGHT)
        last_move = move

        iterate = trial
        multipliers = dual.next_estimate(solution)
        residual = iterate.residual(multipliers)
        if residual < _PROGRESS_SHARE * least_residual:
            least_residual = residual
            idle_iterations = 0
        yield iterate, multipliers, residual


def _solve_about(
    iterate: Iterate, multipliers: Floats, weights: Floats, check_time: Callable[[], None]
) -> tuple[ProximalDual, ProximalSolution]:
    """Flows and end stocks earn along their local curves, and all other variables along their straight lines."""
    check_time()
    columns, grid, marginals = iterate.marginals
    dual = ProximalDual(iterate, iterate.jacobians, [concave_curves(grid, marginals)], multipliers, weights, check_time)
    curves = np.arange(iterate.constraints.variable_count)
    curves[columns] = dual.block_curves[0]
    return dual, dual.solve(curves, multipliers)


def _noise_in_gain(iterate: Iterate, multipliers: Floats) -> float:
    """How much of a gain or loss may be rounding: in the earnings, and in the rows at their multipliers."""
    scales = iterate.constraints.scales
    inexact_multipliers = np.abs(multipliers[iterate.constraints.inexact_rows]).sum()
    return float(scales.flow_m3s * (1e-11 * scales.money_per_m3s + 1e-8 * inexact_multipliers))
