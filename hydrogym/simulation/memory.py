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

_KINDS = {
    When.STEP_BEFORE: layout.LAST_VALUES,
    When.LAST_STEPS: layout.LAST_VALUES,
    When.DAY_SO_FAR: layout.DAY_SUM,
    When.DAY_HIGHEST: layout.DAY_HIGHEST,
    When.DAY_LOWEST: layout.DAY_LOWEST,
}


class Entry(NamedTuple):
    """What only rules need of one quantity at one place."""

    places: range
    """In the state vector. A window has one for each earlier step of it, the latest first; any other entry has one."""
    rule: Rule
    """The first that needs it."""
    term: Term

    @property
    def names(self) -> list[str]:
        """For each place, as in a `State`: such as "Upper.release_today"."""
        start = f"{self.rule.place}."
        quantity = self.term.quantity.name.lower()
        match self.term.when:
            case When.LAST_STEPS:
                return [f"{start}{quantity}-{age}" for age in range(1, len(self.places) + 1)]
            case When.DAY_SO_FAR:
                return [f"{start}{quantity}_today"]
            case When.DAY_HIGHEST:
                return [f"{start}highest_{quantity}_today"]
            case When.DAY_LOWEST:
                return [f"{start}lowest_{quantity}_today"]
            case _:
                return [f"{start}last_{quantity}"]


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
        self.size = 0
        self._entries: dict[tuple[Quantity, When, int], Entry] = {}
        for rule in rules:
            for term in rule.looks_back_on:
                key = (term.quantity, term.when, rule.index)
                if (term.quantity, term.when) in self._always_kept or key in self._entries:
                    continue
                first = first_free + self.size
                size = rule.window_steps - 1 if term.when is When.LAST_STEPS else 1
                self._entries[key] = Entry(range(first, first + size), rule, term)
                self.size += size
        self.entries = [entry for entry in self._entries.values() if entry.places]

    def places(self, term: Term, index: int) -> range:
        """Where the state holds a term's past at a place. For a sum, that is without the present step."""
        if (term.quantity, term.when) in self._always_kept:
            at = int(self._always_kept[term.quantity, term.when][index])
            return range(at, at + 1)
        return self._entries[term.quantity, term.when, index].places

    def state_at(self, term: Term, index: int) -> int:
        """The first of those places, which but for a window is the only one."""
        return self.places(term, index).start

    def records(self) -> Records:
        """The kernel's `memories`."""
        rows = [
            (entry.term.quantity, entry.rule.index, entry.places.start, len(entry.places), _KINDS[entry.term.when])
            for entry in self.entries
        ]
        return np.array(rows, layout.MEMORY)
