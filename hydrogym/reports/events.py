"""The violations and corrections of a result's summary, sorted for the terminal, the workbook and the page."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from hydrogym.reports.wording import amount_with_unit

Event = Mapping[str, Any]
"""A violation or a correction, as in `summary.json`."""


class EventGroup(NamedTuple):
    """A year can hold thousands of events, so like ones share a row."""

    steps: int
    first: Event
    worst: Event
    cost: float
    """Of them all, where they are breaches of a soft rule."""


def hard_violations(violations: Iterable[Event]) -> list[Event]:
    return [violation for violation in violations if not violation.get("soft")]


def soft_violations(violations: Iterable[Event]) -> list[Event]:
    return [violation for violation in violations if violation.get("soft")]


def by_rule_and_place(violations: Iterable[Event]) -> list[EventGroup]:
    """The costliest first. Hard rules stay in the order of their first breaches."""
    groups = _grouped(violations, ("rule", "place"), lambda violation: violation["amount"])
    return sorted(groups, key=lambda group: -group.cost)


def by_column_and_reason(corrections: Iterable[Event]) -> list[EventGroup]:
    return _grouped(corrections, ("column", "reason"), lambda event: abs(event["requested"] - event["actual"]))


def breach_words(violation: Event, amount: str) -> str:
    """Like "2.5 m³/s below", given the amount as text. Units that break a run time are on no side."""
    if violation["unit"] == "units":
        return amount_with_unit(amount, "units")
    return f"{amount} {violation['unit']} {violation['side']}"


def _grouped(events: Iterable[Event], keys: tuple[str, str], size: Callable[[Event], float]) -> list[EventGroup]:
    groups = defaultdict(list)
    for event in events:
        groups[tuple(event[key] for key in keys)].append(event)
    return [
        EventGroup(len(group), group[0], max(group, key=size), sum(event.get("cost") or 0.0 for event in group))
        for group in groups.values()
    ]
