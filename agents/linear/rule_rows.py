"""Any rule of the table, as rows of a linear model:

    low[t] ≤ Σ factor × quantity(place, when) ≤ high[t]

A model says how its columns make up each quantity. What a term reads from before the first step is known from the
state, and moves into the bounds. A day's highest or lowest value gets a column, which every step of that day bounds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.rules.quantities import Quantity, Term, When
from hydrogym.rules.rule import Rule

from ..common.horizon import RemainingHorizon
from .builder import NO_COLUMN, ColumnTerm, SparseBuilder

_NO_STEP = -1
_EXTREMES = (When.DAY_HIGHEST, When.DAY_LOWEST)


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


def rule_rows(
    horizon: RemainingHorizon, rule: Rule, expression_of: ExpressionOf, builder: SparseBuilder | None = None
) -> RuleRows | None:
    """None if the rule is never due again, or if the model lacks one of its quantities.

    A day's extremes are written to the `builder`; without one, a rule on them gets no rows. The rows know nothing of
    a ramp's exempt starts, and may ask more of a minimum up time than the rule does where only some units go out.
    """
    due = _steps_due(horizon, rule)
    if not len(due) or (builder is None and any(term.when in _EXTREMES for term in rule.measure.terms)):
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
        read = _steps_read(horizon, rule, term, due)
        factor = _factor_a_step(horizon, term)
        row_units = factor * scale / expression.scale
        if builder is not None and term.when in _EXTREMES:
            extremes = _add_extremes(builder, horizon, rule, term, expression, read)
            terms.append((extremes[:, None], np.full((len(due), 1), row_units)))
            known += factor * expression.datum
            error += abs(factor) * expression.error
            continue
        terms += [(columns, coefficients * row_units) for columns, coefficients in _terms_at(expression, read)]
        known += factor * expression.datum * (read != _NO_STEP).sum(axis=1)
        known += term.factor * _remembered(horizon, rule, term, due)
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
                read = _steps_read(horizon, rule, term, _steps_due(horizon, rule))
                needed.append(read[read != _NO_STEP])
    return np.unique(np.concatenate(needed))


def _steps_due(horizon: RemainingHorizon, rule: Rule) -> Ints:
    return np.flatnonzero(rule.is_due[horizon.ahead])


def _factor_a_step(horizon: RemainingHorizon, term: Term) -> float:
    if term.when is When.DAY_SO_FAR:
        return term.factor * horizon.river.timeline.step_hours
    return term.factor


def _terms_at(expression: Expression, read: Ints) -> list[tuple[Ints, Floats]]:
    """An expression's columns and coefficients in these steps."""
    terms = []
    for columns, coefficients in expression.terms:
        by_step = np.broadcast_to(np.asarray(coefficients, float), columns.shape)
        terms.append((np.where(read != _NO_STEP, columns[read], NO_COLUMN), by_step[read]))
    return terms


def _add_extremes(
    builder: SparseBuilder, horizon: RemainingHorizon, rule: Rule, term: Term, expression: Expression, read: Ints
) -> Ints:
    """For each row of the steps read: a column that lies above the expression in all of them, or below it."""
    is_highest = term.when is When.DAY_HIGHEST
    name = f"{'highest' if is_highest else 'lowest'}_{term.quantity.name.lower()}.{rule.place}"
    so_far = np.full(len(read), -np.inf if is_highest else np.inf)
    if term.quantity is Quantity.LEVEL or not horizon.opens_day:
        so_far[0] = (horizon.remembered(term, rule.index) - expression.datum) * expression.scale
    extremes = builder.columns(name, so_far.shape, *((so_far, np.inf) if is_highest else (-np.inf, so_far)))

    day, _ = np.nonzero(read != _NO_STEP)
    terms: list[ColumnTerm] = [(extremes[day], -1), *_terms_at(expression, read[read != _NO_STEP])]
    builder.rows(f"{name}.step", day.shape, terms, *((-np.inf, 0.0) if is_highest else (0.0, np.inf)))
    return extremes


def _day_before(horizon: RemainingHorizon, due: Ints) -> Ints:
    """The last step of the day before each, where that lies within the horizon."""
    return np.asarray(np.append(_NO_STEP, horizon.day_ends)[np.searchsorted(horizon.day_ends, due)])


def _steps_read(horizon: RemainingHorizon, rule: Rule, term: Term, due: Ints) -> Ints:
    """For each step due, the steps that a term reads, as [due, n]."""
    day_before = _day_before(horizon, due)
    match term.when:
        case When.NOW:
            return due[:, None]
        case When.STEP_BEFORE:
            return due[:, None] - 1
        case When.DAY_BEFORE:
            return day_before[:, None]
        case When.LAST_STEPS:
            first = due - rule.window_steps + 1
            if term.quantity is Quantity.STARTS:  # a run has ended once every unit has been out of service
                is_all_out = horizon.units_in_service(rule.index) == 0
                first = np.maximum(
                    first, np.maximum.accumulate(np.where(is_all_out, np.arange(len(is_all_out)), 0))[due]
                )
        case When.DAY_HIGHEST | When.DAY_LOWEST if term.quantity is Quantity.LEVEL:
            first = day_before
        case _:
            first = day_before + 1
    first = first.clip(0)
    read = due[:, None] - np.arange((due - first).max(initial=0) + 1)
    return np.where(read >= first[:, None], read, _NO_STEP)


def _remembered(horizon: RemainingHorizon, rule: Rule, term: Term, due: Ints) -> Floats:
    """For each step due, the part of a term that lies before the first step."""
    match term.when:
        case When.NOW:
            return np.zeros(len(due))
        case When.STEP_BEFORE:
            return np.where(due == 0, horizon.remembered(term, rule.index), 0.0)
        case When.LAST_STEPS:
            latest_first = horizon.start[horizon.simulator.memory.places(term, rule.index)]
            sums = np.append(0, latest_first.cumsum())[(rule.window_steps - 1 - due).clip(0)]
            if term.quantity is Quantity.STARTS:
                in_service = np.minimum.accumulate(horizon.units_in_service(rule.index))[due]
                is_cut_by_outage = in_service < horizon.simulator.model.units["count"][rule.index]
                sums = np.where(is_cut_by_outage, np.minimum(sums, in_service), sums)
            return np.asarray(sums)
        case _:
            return np.where(_day_before(horizon, due) == _NO_STEP, horizon.remembered(term, rule.index), 0.0)
