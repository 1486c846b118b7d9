"""Make sure that the steps which are carried out leave a way to keep the rules after the window.

Under limits on release or on the level's rate, too much or too little water cannot be put right at the last moment.
Whether it can be at all depends on the whole cascade, so a linear programme over a long window is the test.
It leaves out the rules that need unit counts. Those bind for hours, and every window is long enough for them.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hydrogym.model.horizon import document_of
from hydrogym.model.limits import TooLargeError
from hydrogym.model.river import River
from hydrogym.model.table import AnyTable
from hydrogym.rules import measures
from hydrogym.rules.declaration import Part
from hydrogym.rules.rule import Rule
from hydrogym.simulation.simulator import Trace

from ..linear.fixed_head import FEATURES_THAT_NEED_UNITS
from ..lp import LinearProgramme
from .windows import PlanningWindow, WindowSolver

RECOVERY_PLANS = 3
"""The test, and the search for another start, are given the time of this many plans."""


def is_slow_to_recover(river: River) -> bool:
    """Whether some release is capped, some level's rate is limited, or some flow cannot go back as fast as it came."""
    release_caps = [river.limits_everywhere(each)[:, :, 1] for each in (measures.RELEASE, measures.DAILY_RELEASE)]
    level_changes_m = river.limits_everywhere(measures.LEVEL_CHANGE)
    flow_changes_m3s = river.limits_everywhere(measures.FLOW_CHANGE)
    has_unequal_ramps = (flow_changes_m3s[:, :, 0] != -flow_changes_m3s[:, :, 1]).any()
    return bool(np.isfinite(release_caps).any() or np.isfinite(level_changes_m).any() or has_unequal_ramps)


def has_estimated_needs(river: River) -> bool:
    """Whether it has hard rules, such as a load, whose need of water beyond a window the end volumes only estimate."""
    return any(rule.type.feature is not None and not rule.is_soft for rule in river.rules)


def recoverable(solve: WindowSolver, plan: Trace, long_window: PlanningWindow, carried_out: int) -> Trace:
    """`plan`, or one that starts otherwise if its first steps would leave no feasible way through the long window."""
    with suppress(TooLargeError):
        return _recoverable(solve, plan, long_window, carried_out)
    return plan


def _recoverable(solve: WindowSolver, plan: Trace, long_window: PlanningWindow, carried_out: int) -> Trace:
    solve_linear = replace(solve, planner=LinearProgramme())

    def is_recoverable(candidate: Trace) -> bool:
        done, rest = long_window.after(candidate, carried_out)
        return done.feasible and (rest.is_over or solve_linear(_without_unit_rules(rest)).feasible)

    def starts_feasibly(candidate: Trace) -> bool:
        done, _ = long_window.after(candidate, carried_out)
        return done.feasible

    if is_recoverable(plan):
        return plan
    linear_window = _without_unit_rules(long_window)
    long_plan = solve_linear(linear_window)
    if not long_plan.feasible:
        # No way is known to keep every rule, but a later forecast may show one.
        return long_plan if starts_feasibly(long_plan) and not starts_feasibly(plan) else plan
    steps = len(plan.waterways)
    steered = solve(long_window.ending_at(steps, long_plan.volumes_hm3[steps - 1]))
    if is_recoverable(steered):
        return steered
    if linear_window is long_window:
        return long_plan
    # That plan knows nothing of unit counts. The planner inside keeps them all, but is slow on so many steps.
    full_plan = solve(long_window)
    return full_plan if starts_feasibly(full_plan) else plan


def _without_unit_rules(window: PlanningWindow) -> PlanningWindow:
    river = window.simulator.river
    if not any(map(_needs_units, river.rules)):
        return window

    def lifted(table: AnyTable, rules: list[Rule]) -> AnyTable:
        return table.replace(**{str(rule.type.key): None for rule in rules if _needs_units(rule)})

    plants = []
    for plant, waterway in zip(river.plants, river.waterways, strict=False):
        units = [lifted(unit, plant.rules) for unit in plant.spec.units]
        plants.append(lifted(plant.spec, waterway.rules).replace(units=units))
    document = document_of(window.simulator.scenario)
    market = lifted(document.market, [rule for rule in river.rules if rule.type.part is Part.MARKET])
    return window.with_fewer_rules(document.replace(market=market, plants=plants))


def _needs_units(rule: Rule) -> bool:
    return rule.exempts_starts or rule.type.feature in FEATURES_THAT_NEED_UNITS
