"""Numbers as a reader wants them. One that is missing reads as a dash."""

import math
from typing import TypeGuard

from hydrogym.model.timeline import Timeline

_MISSING = "–"
_MOST_DECIMALS = 6


def known(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and math.isfinite(value)


def number(value: float | None) -> str:
    """Three digits, or all the whole ones, and never an exponent."""
    if not known(value):
        return _MISSING
    exponent = math.floor(math.log10(abs(value))) if value else 0
    decimals = min(max(2 - exponent, 0), _MOST_DECIMALS)
    text = f"{value:z,.{decimals}f}".replace("-", "−")
    return text.rstrip("0").rstrip(".") if decimals else text


def percent(share: float | None, decimals: int = 1, sign: str = "%") -> str:
    if not known(share):
        return _MISSING
    return f"{100 * share:z,.{decimals}f}{sign}".replace("-", "−")


def duration(seconds: float | None) -> str:
    if not known(seconds):
        return _MISSING
    for unit, length_s in (("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= length_s:
            return f"{number(seconds / length_s)} {unit}"
    return f"{number(seconds * 1000)} ms"


def clock_time(timeline: Timeline, edge: int) -> str:
    """When a step begins, on the scenario's clock."""
    return timeline.edges[edge].isoformat(" ", "minutes")


def amount_with_unit(amount: str, unit: str) -> str:
    return "1 unit" if (amount, unit) == ("1", "units") else f"{amount} {unit}"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
