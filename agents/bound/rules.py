"""The relaxation's rules: the rows of `linear/rule_rows.py`, widened so that they cut off no feasible schedule.

    low[t] − tolerance − error ≤ Σ factor × quantity + below[t] − above[t] ≤ high[t] + tolerance + error

The simulator counts a rule as kept within its tolerance, and the error is that of the polylines behind any levels.
Only a soft rule has `below` and `above`, which cost its rate. They are no more than the simulator's breach, and can be
as large as the columns' ranges call for, so a soft rule never proves a river infeasible.

A rule on a quantity that has no columns here is left out, which can only raise the bound. `market` writes the reserves.
"""

from collections.abc import Sequence

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.rules.quantities import Quantity
from hydrogym.rules.rule import Rule

from ..linear.builder import NO_COLUMN, ColumnTerm
from ..linear.rule_rows import Expression, ExpressionOf, RuleRows, rule_rows
from .commitment import where_no_start_is_forgotten
from .hulls import HullProgramme
from .tightening import BoundTightening

_SAME_SHARE = 1e-12
"""Two limits this near, as a share of their size, differ only by rounding."""


def add_rules(programme: HullProgramme, ranges: BoundTightening, sources: Sequence[ExpressionOf]) -> None:
    """Each of the `sources` gives some of the quantities."""

    def expression_of(quantity: Quantity, index: int) -> Expression | None:
        expressions = (source(quantity, index) for source in sources)
        return next((expression for expression in expressions if expression is not None), None)

    for rule in ranges.river.rules:
        ranges.timer.check()
        implied = where_no_start_is_forgotten(ranges.allowing_starts(rule), ranges.horizon)
        first_new_column = programme.column_count
        written = rule_rows(ranges.horizon, implied, expression_of, programme)
        if written is None:
            continue
        if programme.column_count > first_new_column:  # a day's extremes, which lie within the range of all steps
            programme.close_open_bounds(first_new_column, *_range_read(programme, ranges, rule, expression_of))
        _add_rows_that_can_bind(programme, written.widened(ranges.tolerance_of(rule)), rule.soft_rate)


def _range_read(
    programme: HullProgramme, ranges: BoundTightening, rule: Rule, expression_of: ExpressionOf
) -> tuple[float, float]:
    """The least and the most of any expression that a rule reads, in any step."""
    expressions = [expression_of(term.quantity, rule.index) for term in rule.measure.terms]
    ends = [programme.range_of(ranges.step_count, each.terms) for each in expressions if each is not None]
    return float(np.min(ends)), float(np.max(ends))


def _add_rows_that_can_bind(programme: HullProgramme, rows: RuleRows, soft_rate: float | None) -> None:
    """`tightening` has made many rules into bounds of columns. Their rows would only slow the solver down."""
    least, most = programme.range_of(len(rows.steps), rows.terms)
    can_fall_below = least + _SAME_SHARE * np.abs(least) < rows.low
    can_rise_above = most - _SAME_SHARE * np.abs(most) > rows.high
    kept = np.flatnonzero(can_fall_below | can_rise_above)
    terms: list[ColumnTerm] = [(columns[kept], np.asarray(factors)[kept]) for columns, factors in rows.terms]
    if soft_rate is not None:
        cost = soft_rate / rows.scale
        terms.append((_add_breaches(programme, f"{rows.name}.below", (rows.low - least)[kept], cost), 1))
        terms.append((_add_breaches(programme, f"{rows.name}.above", (most - rows.high)[kept], cost), -1))
    programme.rows(rows.name, kept.shape, terms, rows.low[kept], rows.high[kept])


def _add_breaches(programme: HullProgramme, name: str, most: Floats, cost: float) -> Ints:
    """A column for each row that can be missed on one side, by at most so much."""
    can_miss = most > 0
    columns = np.full(len(most), NO_COLUMN)
    columns[can_miss] = programme.columns(name, most[can_miss].shape, high=most[can_miss], gain=-cost)
    return columns
