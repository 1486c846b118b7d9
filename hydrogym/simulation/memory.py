"""Where the state vector keeps what rules look back on.

Every state holds the last volumes, levels and flows, and the levels at the end of the last day. Whatever else a rule
reads from the past gets an entry of its own, which the kernel fills after each step.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.kernel import layout
from hydrogym.kernel.layout import Records
from hydrogym.rules.quantities import Quantity, Term, When
from hydrogym.rules.rule import Rule


class Entry(NamedTuple):
    """One that only rules need."""

    name: str
    """In a `State`, such as "Upper.release_today"."""
    state_at: int
    rule: Rule
    """The first that needs it."""
    term: Term


class Memory:
    """`first_free` is where the state vector's fixed part ends."""

    def __init__(self, rules: list[Rule], reservoirs: Records, waterways: Records, first_free: int) -> None:
        reservoirs_at = reservoirs["state_at"].astype(int)
        self._always_kept = {
            (Quantity.VOLUME, When.STEP_BEFORE): reservoirs_at + layout.VOLUME,
            (Quantity.LEVEL, When.STEP_BEFORE): reservoirs_at + layout.LEVEL,
            (Quantity.LEVEL, When.DAY_BEFORE): reservoirs_at + layout.DAY_MARK,
            (Quantity.FLOW, When.STEP_BEFORE): waterways["state_at"].astype(int),
        }
        self._entries: dict[tuple[Quantity, When, int], Entry] = {}
        for rule in rules:
            for term in rule.measure.terms:
                key = (term.quantity, term.when, rule.index)
                is_kept = (term.quantity, term.when) in self._always_kept or key in self._entries
                if term.when is not When.NOW and not is_kept:
                    self._entries[key] = Entry(_name(rule, term), first_free + len(self._entries), rule, term)
        self.entries = list(self._entries.values())

    def state_at(self, term: Term, index: int) -> int:
        """The entry that holds a term's past at a place. For a window, that is its sum before the present step."""
        if (term.quantity, term.when) in self._always_kept:
            return int(self._always_kept[term.quantity, term.when][index])
        return self._entries[term.quantity, term.when, index].state_at

    def records(self) -> Records:
        """The kernel's `memories`."""
        rows = [
            (entry.term.quantity, entry.rule.index, entry.state_at, entry.term.when is When.DAY_SO_FAR)
            for entry in self.entries
        ]
        return np.array(rows, layout.MEMORY)


def _name(rule: Rule, term: Term) -> str:
    quantity = term.quantity.name.lower()
    if term.when is When.DAY_SO_FAR:
        return f"{rule.place}.{quantity}_today"
    return f"{rule.place}.last_{quantity}"
