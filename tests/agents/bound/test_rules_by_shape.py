"""The bound takes a rule by its measure, also one that the table does not have.

These rules are put into the river's list by hand, so the bound reads them and the simulator does not.
"""

import math

import numpy as np
import pytest
from fitted_rivers import MISS, RIVERS, bound_with_flows_pinned, river_with_schedule, task_of
from support.tiny import UNIT, plant, reservoir, river

from hydrogym.agents.bound import prove_bound
from hydrogym.rules.declaration import Part, RuleType, Sense
from hydrogym.rules.measures import Measure, value_of
from hydrogym.rules.quantities import Quantity
from hydrogym.rules.rule import TOLERANCE, Rule


def add_rule(task, quantity, index, low, high):
    """Bound a quantity in the steps that the task has left."""
    steps = task.river.timeline.steps
    lows = np.full(steps, -np.inf)
    highs = np.full(steps, np.inf)
    lows[task.first_step :] = low
    highs[task.first_step :] = high
    rule_type = RuleType(
        name="made_up",
        part=Part.PLANT,
        measure=Measure(value_of(quantity), "MW", priced_per="mw"),
        sense=Sense.WITHIN,
        breach="",
        penalty_help="",
    )
    rule = Rule(
        type=rule_type,
        place=f"{quantity.name}{index}",
        index=index,
        limit=highs,
        limit_a_step=highs,
        is_due=np.ones(steps, bool),
        low=lows,
        high=highs,
        tolerance=TOLERANCE,
    )
    task.river.rules.append(rule)


@pytest.mark.parametrize(
    ("quantity", "low", "high", "best"),
    [
        (Quantity.POWER, 4, np.inf, 4 * 10 + 6 * 30),
        (Quantity.POWER, -np.inf, 7, 3 * 10 + 7 * 30),
        (Quantity.NET_POWER, 4, np.inf, 4 * 10 + 6 * 30),
        (Quantity.RUNNING, -np.inf, 1, 5 * 10 + 5 * 30),
        (Quantity.RUNNING, 1, np.inf, 2 * 10 + 8 * 30),
        (Quantity.UNSERVED, -np.inf, 0, 10 * 30),
    ],
)
def test_a_rule_holds_the_bound_down_unless_its_quantity_has_no_columns(quantity, low, high, best):
    two_units = {**UNIT, "count": 2, "min_flow_m3s": 2, "max_flow_m3s": 5}
    task = task_of(river([10, 30], [reservoir(start=10)], [plant(unit=two_units)]))
    add_rule(task, quantity, 0, low, high)
    assert best <= prove_bound(task, math.inf) <= best + 0.1


@pytest.mark.parametrize("seed", range(RIVERS))
def test_the_relaxation_holds_a_random_schedule_whose_powers_counts_and_levels_are_imposed(seed):
    task, trace = river_with_schedule(seed)
    rng = np.random.default_rng(seed)
    powers_mw = trace.waterways["power_mw"][:, : len(task.river.plants)]
    for quantity, values in (
        (Quantity.POWER, powers_mw),
        (Quantity.NET_POWER, powers_mw.sum(axis=1, keepdims=True)),
        (Quantity.RUNNING, trace.units["running"].clip(0)),
        (Quantity.LEVEL, trace.reservoirs["level_m"]),
    ):
        for index, by_step in enumerate(values.T):
            target = by_step + rng.choice([-MISS, MISS], len(by_step))
            add_rule(task, quantity, index, target, target)
    assert trace.objective <= bound_with_flows_pinned(task, trace) < math.inf
