"""Corrections and broken rules, by name."""

from collections.abc import Iterable
from typing import NamedTuple

from hydrogym.kernel import layout
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.model.river import River
from hydrogym.simulation.schedule import FREE, running_columns

REASONS = {
    layout.NO_WATER: "not enough water",
    layout.MACHINE_LIMITS: "machine limits",
    layout.CLOSED: "closed",
    layout.GATE_LIMIT: "gate limit",
    layout.NO_STORAGE: "no storage",
    layout.OVERFLOW: "overflow",
}


class Correction(NamedTuple):
    """A request that the water or the machines did not allow. `column` names it as a schedule does."""

    step: int
    column: str
    requested: float
    actual: float
    reason: str


class Violation(NamedTuple):
    """A broken rule. `amount` is in `unit`, and `side` says whether it was "above" or "below" what the rule asks."""

    step: int
    rule: str
    place: str
    amount: float
    unit: str
    side: str


class EventNames:
    """Turns one step's numbers from the kernel into named events.

    The environment calls it in every step, where giving `zip` the keyword `strict` costs 3% of the time.
    """

    def __init__(self, river: River) -> None:
        self._flow_columns = river.columns
        self._count_columns = running_columns(river)
        self._rules = [(rule.name, rule.place, rule.unit) for rule in river.rules]

    def corrections(
        self, step: int, requested: list[float], actual: list[float], reasons: list[float]
    ) -> list[Correction]:
        return [
            Correction(step, column, asked, flowed, REASONS[int(reason)])
            for column, asked, flowed, reason in zip(self._flow_columns, requested, actual, reasons)  # noqa: B905
            if abs(asked - flowed) > TOLERANCE
        ]

    def count_corrections(self, step: int, fixed: list[int], running: Iterable[int]) -> list[Correction]:
        return [
            Correction(step, column, asked, abs(int(ran)), REASONS[layout.MACHINE_LIMITS])
            for column, asked, ran in zip(self._count_columns, fixed, running, strict=True)
            if asked not in (FREE, abs(ran))
        ]

    def violations(self, step: int, breaches: list[float]) -> list[Violation]:
        return [
            Violation(step, name, place, abs(breach), unit, "above" if breach > 0 else "below")
            for (name, place, unit), breach in zip(self._rules, breaches)  # noqa: B905
            if breach
        ]
