"""Why a schedule is not feasible, and what it pays for soft rules, in plain sentences."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.days import days_judged
from hydrogym.model.timeline import Timeline
from hydrogym.reports.wording import amount_with_unit, clock_time, number
from hydrogym.rules.declaration import Judged
from hydrogym.rules.rule import Rule
from hydrogym.simulation.penalties import price_span
from hydrogym.simulation.simulator import Simulator, Trace

_MOST_RULES = 10


def broken_rules(simulator: Simulator, trace: Trace) -> list[str]:
    """A line for each hard rule and place, the worst first. Penalty rates make amounts in unlike units comparable."""
    records = simulator.model.rules
    rates = records["rate"] + records["rate_per_price"] * price_span(simulator.weeks)
    amounts = np.abs(trace.hard_breaches).sum(axis=0)
    costs = amounts * rates
    broken = sorted(np.flatnonzero(amounts).tolist(), key=lambda index: -costs[index])
    lines = [
        _describe(simulator.rules[index], trace.breaches[:, index], trace.first_step, simulator.river.timeline)
        for index in broken[:_MOST_RULES]
    ]
    if len(broken) > _MOST_RULES:
        lines.append(f"These are the worst {_MOST_RULES} of {len(broken)} broken rules.")
    return lines


def priced_breaches(simulator: Simulator, trace: Trace) -> list[str]:
    """A line for each soft rule and place, with its cost, the costliest first."""
    river = simulator.river
    amounts = np.abs(trace.breaches).sum(axis=0)
    costs = {
        index: rule.soft_rate * float(amounts[index])
        for index, rule in enumerate(river.rules)
        if rule.soft_rate is not None and amounts[index]
    }
    lines = []
    for index in sorted(costs, key=lambda index: -costs[index])[:_MOST_RULES]:
        breaches = _describe(river.rules[index], trace.breaches[:, index], trace.first_step, river.timeline)
        lines.append(
            f"{breaches} The rule is soft, and that costs {number(costs[index])} {river.spec.market.currency}."
        )
    if len(costs) > _MOST_RULES:
        lines.append(f"These are the costliest {_MOST_RULES} of {len(costs)} soft rules.")
    return lines


def breach_sentence(rule: Rule, breach: float, step: int, timeline: Timeline) -> str:
    """One signed breach, judged in `step`. It has no full stop."""
    return rule.type.breach.format(
        place=rule.place,
        amount=amount_with_unit(_three_digits(abs(breach)), rule.unit),
        side="above" if breach > 0 else "below",
        start=clock_time(timeline, step),
        end=clock_time(timeline, step + 1),
        day=_days(rule, timeline, step),
    )


def _describe(rule: Rule, breaches: Floats, first_step: int, timeline: Timeline) -> str:
    # Of breaches that differ only by rounding, the first is named.
    sizes = np.abs(breaches)
    row = int(np.argmax(sizes >= sizes.max() * (1 - 1e-9)))
    sentence = breach_sentence(rule, breaches[row], first_step + row, timeline)
    steps = first_step + np.flatnonzero(breaches)
    if len(steps) == 1:
        return f"{sentence}."
    if rule.type.judged is Judged.AT_DAY_ENDS and not timeline.has_long_steps:
        span = f"days from {timeline.edges[steps[0]].date()} to {timeline.edges[steps[-1]].date()}"
    else:
        span = f"steps between {clock_time(timeline, steps[0])} and {clock_time(timeline, steps[-1] + 1)}"
    return f"{sentence}. That is the worst of {len(steps)} {span}."


def _days(rule: Rule, timeline: Timeline, step: int) -> str:
    """The days that a step answers for."""
    first_day = timeline.edges[step].date()
    count = days_judged(rule.type, timeline)[step]
    return f"the {count} days from {first_day}" if count > 1 else f"{first_day}"


def _three_digits(amount: float) -> str:
    """Large amounts keep all their whole digits, and small ones get no exponent."""
    if amount >= 100:
        return f"{amount:,.0f}"
    return np.format_float_positional(amount, precision=3, fractional=False, trim="-")
