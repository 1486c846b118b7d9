"""Judging the table of rules. Each rule is a row, and the kernel knows only the quantities that rows speak of:

low[t] ≤ Σ factor × quantity ≤ high[t]
"""

import math

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import inline
from hydrogym.kernel.layout import ENDS_DAY, FROM_STATE, FROM_WEEK, RULE_HIGH, RULE_LOW, Model, Outcome, Record
from hydrogym.rules.quantities import Quantity


@inline
def judge(model: Model, out: Outcome, week: Floats, step: int, state: Floats) -> float:
    """Record each rule's breach, and return the penalty. `state` is still the one before the step."""
    now = model.series[step]
    price_span = week[model.river[0].price_span_at, 0]
    penalty = 0.0
    for index in range(len(model.rules)):
        rule = model.rules[index]
        low = now[rule.series_at + RULE_LOW]
        high = now[rule.series_at + RULE_HIGH]
        out.breaches[index] = 0.0
        if low == -math.inf and high == math.inf:
            continue
        measured = _measure(model, out, week, state, rule)
        # Under random actions a breach is as likely as not, so this takes no branch.
        breach = max(measured - high, 0.0) + rule.low_sign * max(low - measured, 0.0)
        breach = breach if abs(breach) > rule.tolerance else 0.0
        surcharge = rule.surcharge if breach != 0 else 0.0
        out.breaches[index] = breach
        penalty += (abs(breach) + surcharge) * (rule.rate + rule.rate_per_price * price_span)
    return penalty


@inline
def remember(model: Model, out: Outcome, step: int, state: Floats) -> None:
    """Keep what later steps' rules look back on, beyond the volumes, levels, flows and counts of every state."""
    for index in range(len(model.memories)):
        memory = model.memories[index]
        reading = _read(model, out, memory.quantity, memory.place)
        if not memory.sums_day:
            state[memory.state_at] = reading
        elif model.series[step, ENDS_DAY]:
            state[memory.state_at] = 0.0
        else:
            state[memory.state_at] += reading * model.river[0].step_hours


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
            total += term.factor * _read(model, out, term.source, term.at)
    return total


@inline
def _read(model: Model, out: Outcome, quantity: int, place: int) -> float:
    """A quantity of the step in hand."""
    if quantity == Quantity.FLOW:
        return float(out.waterways[place].flow_m3s)
    if quantity == Quantity.RELEASE:
        return float(out.reservoirs[place].release_m3s)
    if quantity == Quantity.VOLUME:
        return float(out.reservoirs[place].volume_hm3)
    if quantity == Quantity.LEVEL:
        return float(out.reservoirs[place].level_m)
    if quantity == Quantity.UNSERVED:
        return float(out.reservoirs[place].unserved_m3s)
    if quantity == Quantity.POWER:
        return float(out.waterways[place].power_mw)
    if quantity == Quantity.RUNNING:
        return float(max(out.units[place].running, 0))
    if quantity == Quantity.NET_POWER:
        return net_power_mw(model, out)
    return math.nan


@inline
def net_power_mw(model: Model, out: Outcome) -> float:
    """The cascade's output in the step in hand, net of pumping."""
    total_mw = 0.0
    for plant in range(model.river[0].plant_count):
        total_mw += out.waterways[plant].power_mw
    return total_mw
