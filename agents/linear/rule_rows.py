"""Any rule of the table, as rows of a linear model:

    low[t] ≤ Σ factor × quantity(place, when) ≤ high[t]

A model says how its columns make up each quantity. What a term reads from before the first step is known from the
state, and moves into the bounds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.rules.quantities import Quantity, Term, When
from hydrogym.rules.rule import Rule

from ..common.horizon import RemainingHorizon
from .builder import NO_COLUMN, ColumnTerm

_NO_STEP = -1


class Expression(NamedTuple):
    """A quantity in each step, as columns: (quantity − `datum`) × `scale` = the sum of the terms."""

    terms: list[ColumnTerm]
    """Each has one column for each step."""
    scale: float = 1.0
    datum: float = 0.0
    error: float = 0.0
    """By how much the true quantity may differ, where the model only encloses it."""


ExpressionOf = Callable[[Quantity, int], Expression | None]
"""Gives a quantity at a place, or None if the model has no columns for it."""


class RuleRows(NamedTuple):
    """`low` ≤ the sum of the terms ≤ `high`, with a row for each step in which the rule is due."""

    name: str
    steps: Ints
    """Counted from the first one left."""
    terms: list[ColumnTerm]
    """Their columns and coefficients are [row, step read]."""
    low: Floats
    high: Floats
    """Infinite where there is no limit."""
    scale: float
    """A row's units in one unit of the rule's measure."""
    error: float
    """What the errors of its expressions can add up to, in the measure's unit."""

    def widened(self, tolerance: float) -> "RuleRows":
        """Rows that hold for every schedule which misses the rule by no more than this."""
        margin = (tolerance + self.error) * self.scale
        return self._replace(low=self.low - margin, high=self.high + margin)


def rule_rows(horizon: RemainingHorizon, rule: Rule, expression_of: ExpressionOf) -> RuleRows | None:
    """None if the rule is never due again, or if the model lacks one of its quantities."""
    due = _steps_due(horizon, rule)
    if not len(due):
        return None
    expressions = []
    for term in rule.measure.terms:
        expression = expression_of(term.quantity, rule.index)
        if expression is None:
            return None
        expressions.append(expression)

    # The first term keeps the coefficients of its expression, so a breach is counted in the model's own units.
    scale = expressions[0].scale / abs(_factor_a_step(horizon, rule.measure.terms[0]))
    terms: list[ColumnTerm] = []
    known = np.zeros(len(due))
    error = 0.0
    for term, expression in zip(rule.measure.terms, expressions, strict=True):
        read, looks_before_start = _steps_read(horizon, term.when, due)
        is_read = read != _NO_STEP
        factor = _factor_a_step(horizon, term)
        for columns, coefficients in expression.terms:
            by_step = np.broadcast_to(np.asarray(coefficients, float), columns.shape)
            columns_read = np.where(is_read, columns[read], NO_COLUMN)
            terms.append((columns_read, by_step[read] * (factor * scale / expression.scale)))
        known += factor * expression.datum * is_read.sum(axis=1)
        if looks_before_start.any():
            known[looks_before_start] += term.factor * horizon.remembered(term, rule.index)
        error += abs(factor) * expression.error * read.shape[1]

    low = (rule.low[horizon.steps[due]] - known) * scale
    high = (rule.high[horizon.steps[due]] - known) * scale
    return RuleRows(f"{rule.name}.{rule.place}", due, terms, low, high, scale, error)


def steps_needed(horizon: RemainingHorizon, quantity: Quantity, index: int) -> Ints:
    """The steps in which some rule reads a quantity at a place. A model needs no columns for the others."""
    needed = [np.zeros(0, np.int64)]
    for rule in horizon.river.rules:
        for term in rule.measure.terms:
            if (term.quantity, rule.index) == (quantity, index):
                read, _ = _steps_read(horizon, term.when, _steps_due(horizon, rule))
                needed.append(read[read != _NO_STEP])
    return np.unique(np.concatenate(needed))


def _steps_due(horizon: RemainingHorizon, rule: Rule) -> Ints:
    return np.flatnonzero(rule.is_due[horizon.ahead])


def _factor_a_step(horizon: RemainingHorizon, term: Term) -> float:
    if term.when is When.DAY_SO_FAR:
        return term.factor * horizon.river.timeline.step_hours
    return term.factor


def _steps_read(horizon: RemainingHorizon, when: When, due: Ints) -> tuple[Ints, Bools]:
    """For each step due: the steps that a term reads, as [due, n], and whether it also reads the state."""
    # The last step of the day before each, where that lies within the horizon.
    day_before = np.append(_NO_STEP, horizon.day_ends)[np.searchsorted(horizon.day_ends, due)]
    match when:
        case When.NOW:
            return due[:, None], np.zeros(len(due), bool)
        case When.STEP_BEFORE:
            return due[:, None] - 1, due == 0
        case When.DAY_BEFORE:
            return day_before[:, None], day_before == _NO_STEP
        case When.DAY_SO_FAR:
            longest_day = (due - day_before).max(initial=0)
            read = due[:, None] - np.arange(longest_day)
            return np.where(read > day_before[:, None], read, _NO_STEP), day_before == _NO_STEP
