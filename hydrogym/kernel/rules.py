"""Judging the table of rules. Each rule is a row, and the kernel knows only the quantities that rows speak of:

low[t] ≤ Σ factor × quantity ≤ high[t]
"""

import math

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import (
    FROM_STATE,
    FROM_WEEK,
    PENALTY_AT,
    RULE_HIGH,
    RULE_LOW,
    SOFT_PENALTY_AT,
    Model,
    Outcome,
    Record,
)
from hydrogym.kernel.plants import least_flow_m3s
from hydrogym.kernel.quantities import read


@inline
def judge(model: Model, out: Outcome, week: Floats, step: int, state: Floats) -> None:
    """Record each rule's breach, and the penalty. `state` is still the one before the step."""
    now = model.series[step]
    price_span = week[model.river[0].price_span_at, 0]
    penalty = 0.0
    soft_penalty = 0.0
    for index in range(len(model.rules)):
        rule = model.rules[index]
        low = now[rule.series_at + RULE_LOW]
        high = now[rule.series_at + RULE_HIGH]
        out.breaches[index] = 0.0
        if low == -math.inf and high == math.inf:
            continue
        if rule.least_flow_at:
            leap_m3s = _exempt_leap_m3s(model, out, now, state, rule)
            low = min(low, -leap_m3s)
            high = max(high, leap_m3s)
        measured = _measure(model, out, week, state, rule)
        # Under random actions a breach is as likely as not, so this takes no branch.
        breach = max(measured - high, 0.0) + rule.low_sign * max(low - measured, 0.0)
        breach = breach if abs(breach) > rule.tolerance else 0.0
        surcharge = rule.surcharge if breach != 0 else 0.0
        out.breaches[index] = breach
        cost = (abs(breach) + surcharge) * (rule.rate + rule.rate_per_price * price_span)
        penalty += cost
        soft_penalty += cost if rule.is_soft else 0.0
    out.money[PENALTY_AT] = penalty
    out.money[SOFT_PENALTY_AT] = soft_penalty


@called
def _exempt_leap_m3s(model: Model, out: Outcome, now: Floats, state: Floats, ramp: Record) -> float:
    """The change of flow that a start or a stop may always make. In any other step it is 0."""
    plant = as_index(model.terms[ramp.terms_at].at)
    if state[model.waterways[plant].state_at] == 0:
        return least_flow_m3s(model, out, plant, now)
    if out.waterways[plant].flow_m3s == 0:
        return float(state[ramp.least_flow_at])
    return 0.0


@inline
def _measure(model: Model, out: Outcome, week: Floats, state: Floats, rule: Record) -> float:
    total = 0.0
    for index in range(rule.terms_at, rule.terms_end):
        term = model.terms[index]
        if term.source == FROM_STATE:
            total += term.factor * state[term.at]
        elif term.source == FROM_WEEK:
            total += term.factor * week[term.at, 0]
        else:
            total += term.factor * read(model, out, state, term.source, term.at)
    return total
