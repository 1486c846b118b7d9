"""With the units fixed, solve the conditions for an extreme of the Lagrangian (Spirovski eq. 15)."""

from collections.abc import Callable, Iterator

import numpy as np

from hydrogym.arrays import Floats

from .dual import Dual
from .ladder import concave_curves
from .point import Point

_FIRST_WEIGHT, _LEAST_WEIGHT = 1e-3, 1e-5
_MOST_STEPS, _PATIENCE = 80, 10
_ROUGH = 1e-3, 1e-2
"""Residuals that are enough to compare choices of units. A plan nearer than that is finished at once, since rounding
could rank it above the finished one."""
_EXCESS_M3S = 1e-6
"""Well within what the simulator lets pass."""


def approach(
    point: Point, multipliers: Floats, tolerance: float, rough: bool, check_time: Callable[[], None]
) -> Iterator[tuple[Point, Floats, float]]:
    """Yield ever better plans with their multipliers and residuals, until the residual is small or stops falling.

    Each step solves the dual problem at the last plan's slopes. The proximal weight stands in for the curvature
    that those leave out: it grows after a poor step, and for a variable that swings to and fro across a kink.
    """
    constraints = point.constraints
    weight, stiffness, last_step = _FIRST_WEIGHT, np.ones(constraints.size), np.zeros(constraints.size)
    residual = least_residual = point.residual(multipliers)
    idle_steps = 0
    for _ in range(_MOST_STEPS):
        keeps_constraints = np.abs(point.excess).max() < _EXCESS_M3S
        is_near = residual < tolerance or (rough and min(_ROUGH) < residual < max(_ROUGH))
        if keeps_constraints and (is_near or idle_steps >= _PATIENCE):
            return
        columns, rungs, marginals = point.marginals
        blocks = [concave_curves(rungs, marginals)]
        dual = Dual(point, point.tangents, blocks, multipliers, weight * stiffness, check_time)
        curves = np.arange(constraints.size)
        curves[columns] = np.arange(*dual.blocks_at)
        answer = dual.solve(curves, multipliers)
        if idle_steps >= _PATIENCE and dual.conflicts(answer):
            return
        trial = Point(constraints, point.all_modes, dual.variables(answer), point.modes)
        step, gain = answer.amounts - point.variables, trial.gain_over(point, answer.multipliers)
        slack_worth = np.abs(answer.multipliers[constraints.slack_rows]).sum()
        noise = constraints.flow_scale_m3s * (1e-11 * constraints.worth + 1e-8 * slack_worth)
        idle_steps += 1
        if gain < -noise:
            weight = min(10 * weight, 1 / _LEAST_WEIGHT)
            continue
        # If the slopes held all the way, the step would gain at least twice its proximal term.
        is_good = gain + noise > 0.6 * dual.proximal_weights @ step**2
        weight = max(weight / 3, _LEAST_WEIGHT) if is_good else 2 * weight
        stiffness = np.where(step * last_step < -1e-14, 4 * stiffness, stiffness / 1.5).clip(1, 1 / _LEAST_WEIGHT)
        point, multipliers, last_step = trial, dual.next_estimate(answer), step
        if (residual := point.residual(multipliers)) < 0.8 * least_residual:
            least_residual, idle_steps = residual, 0
        yield point, multipliers, residual
