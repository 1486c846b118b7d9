"""Corrections and broken rules, by name."""

from collections.abc import Iterable
from typing import NamedTuple

from hydrogym.kernel.layout import TOLERANCE
from hydrogym.model.river import River
from hydrogym.simulation.rules import Rule

# In the order of the kernel's codes.
REASONS = ("not enough water", "machine limits", "closed", "gate limit", "no storage", "overflow")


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
    def __init__(self, river: River, rules: list[Rule]) -> None:
        self._columns, self._rules = river.columns, rules
        self._count_columns = [f"{name}.running" for name in river.unit_types]

    def corrections(
        self, step: int, requested: list[float], actual: list[float], reasons: list[float]
    ) -> list[Correction]:
        return [
            Correction(step, column, asked, flowed, REASONS[int(reason)])
            for column, asked, flowed, reason in zip(self._columns, requested, actual, reasons, strict=False)
            if abs(asked - flowed) > TOLERANCE
        ]

    def count_corrections(self, step: int, fixed: list[int], running: Iterable[int]) -> list[Correction]:
        return [
            Correction(step, column, asked, abs(int(ran)), "machine limits")
            for column, asked, ran in zip(self._count_columns, fixed, running, strict=True)
            if asked not in (-1, abs(ran))
        ]

    def violations(self, step: int, breaches: list[float]) -> list[Violation]:
        return [
            Violation(step, rule.name, rule.place, abs(amount), rule.unit, "above" if amount > 0 else "below")
            for rule, amount in zip(self._rules, breaches, strict=False)
            if amount
        ]
