"""The counts of running units, with their starts and stops. For each unit type, as turbines and as pumps:

    starts[t] ≥ running[t] − running[t−1],    stops[t] ≥ running[t−1] − running[t],    both ≥ 0

The objective loses start_cost × starts and stop_cost × stops. The rules on run times read the same columns, which makes
them Rajan and Takriti's inequalities. Counts may be fractions.
"""

from dataclasses import replace

import numpy as np

from hydrogym.arrays import Ints
from hydrogym.rules.quantities import Quantity, When
from hydrogym.rules.rule import Rule

from ..common.horizon import RemainingHorizon
from ..linear.builder import ColumnTerm, earlier
from ..linear.rule_rows import Expression
from .hulls import HullProgramme
from .tightening import BoundTightening
from .unit_types import UnitTypeRelaxation

Counts = dict[UnitTypeRelaxation, Ints]
"""The columns of the units running, by step."""


class Commitment:
    """Starts and stops get columns only where they cost money, or a rule reads them."""

    def __init__(self, programme: HullProgramme, ranges: BoundTightening) -> None:
        self._programme = programme
        self._ranges = ranges
        self._shape = (ranges.step_count,)
        self.running: Counts = {}
        self._of_turbines: dict[tuple[Quantity, int], Expression] = {}
        """By the index in `river.unit_types`."""

    def add(self, units: UnitTypeRelaxation) -> Ints:
        """Gives the columns of the count running."""
        index = list(self._ranges.river.unit_types).index(f"{units.plant.spec.name}.{units.unit_type.name}")
        available = units.available[self._ranges.horizon.ahead]
        running = self._programme.outputs(f"running.{units.name}", self._shape, 0, available)
        self.running[units] = running
        expressions = {
            Quantity.RUNNING: Expression([(running, 1)]),
            Quantity.RESTING: Expression([(running, -1)], datum=units.unit_type.spec.count),
        }
        for quantity, cost in ((Quantity.STARTS, units.start_cost), (Quantity.STOPS, units.stop_cost)):
            if cost or (not units.pumping and self._ranges.is_read(quantity, index)):
                expressions[quantity] = Expression([(self._add_changes(units, index, quantity, cost), 1)])
        if not units.pumping:
            self._of_turbines |= {(quantity, index): expression for quantity, expression in expressions.items()}
        return running

    def expression(self, quantity: Quantity, index: int) -> Expression | None:
        """A count of turbines, for a rule that reads it; None for any other quantity."""
        return self._of_turbines.get((quantity, index))

    def _add_changes(self, units: UnitTypeRelaxation, index: int, quantity: Quantity, cost: float) -> Ints:
        direction = 1 if quantity is Quantity.STARTS else -1
        kind = quantity.name.lower()
        running = self.running[units]
        changes = self._programme.columns(f"{kind}.{units.name}", self._shape, 0, units.unit_type.spec.count, -cost)
        running_before = np.zeros(self._shape)
        running_before[0] = max(units.sign * self._ranges.horizon.running_before[index], 0)
        terms: list[ColumnTerm] = [(running, direction), (earlier(running), -direction), (changes, -1)]
        self._programme.rows(f"{kind}_cover.{units.name}", self._shape, terms, high=direction * running_before)
        return changes


def where_no_start_is_forgotten(rule: Rule, horizon: RemainingHorizon) -> Rule:
    """A rule, without its limits in the steps in which its rows may count more starts than the kernel does.

    Under an outage, the kernel remembers no more starts than there are units in service. While the rule is kept, only
    a fall in their number makes it forget any, and the rows allow for a fall to none. A soft rule may be broken, and
    then any step of an outage may.
    """
    if not rule.measure.reads(Quantity.STARTS, When.LAST_STEPS):
        return rule
    in_service = horizon.units_in_service(rule.index)
    is_partial_outage = np.append(False, (in_service[1:] < in_service[:-1]) & (in_service[1:] > 0))
    rows = np.arange(len(in_service))
    last_outage = np.maximum.accumulate(np.where(is_partial_outage, rows, -rule.window_steps))
    may_forget = rule.is_soft | (last_outage > rows - rule.window_steps + 1)
    high = rule.high.copy()
    high[horizon.steps[may_forget]] = np.inf
    return replace(rule, high=high)
