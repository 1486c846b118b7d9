"""End values from a long-term model, as the cuts of stochastic dual dynamic programming (Pereira and Pinto):

    F(V) = the least, over the cuts, of   value + Σ per_hm3 × V

V is each reservoir's stock, as `stocks.py` defines it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.errors import InputError, located, suggest
from hydrogym.model import limits
from hydrogym.model.schema import Cut, CutFile
from hydrogym.reading.number_table import read_number_table

_VALUE_COLUMN = "value"
_LABEL_COLUMN = "cut"
"""It may number or name the rows, and is not read."""


@dataclass(frozen=True)
class Cuts:
    values: Floats
    """By cut."""
    per_hm3: Floats
    """As [cut, reservoir]; 0 where a cut leaves a reservoir out."""

    @property
    def reservoirs(self) -> Ints:
        """Those to which some cut gives a value."""
        return np.flatnonzero(self.per_hm3.any(axis=0))

    def worth(self, stocks_hm3: Floats) -> float:
        """F, given the stock of every reservoir."""
        return float((self.values + self.per_hm3 @ stocks_hm3).min())

    def slopes_per_hm3(self, stocks_hm3: Floats) -> Floats:
        """Each reservoir's marginal value: those of the cut that binds at these stocks."""
        return np.asarray(self.per_hm3[(self.values + self.per_hm3 @ stocks_hm3).argmin()])


def resolve_cuts(written: Sequence[Cut | CutFile], reservoir_names: list[str]) -> Cuts | None:
    """None where there are none."""
    cuts = written_out(written, reservoir_names)
    if not cuts:
        return None
    limits.CUT_VALUES.check(len(cuts) * len(reservoir_names), "its cuts and reservoirs make")
    per_hm3 = [[cut.per_hm3.get(name, 0.0) for name in reservoir_names] for cut in cuts]
    return Cuts(np.array([cut.value for cut in cuts]), np.array(per_hm3))


def written_out(written: Sequence[Cut | CutFile], reservoir_names: list[str]) -> list[Cut]:
    """The cuts, with those of each file in its place."""
    cuts = []
    for number, entry in enumerate(written, 1):
        with located(f"cut {number}"):
            if isinstance(entry, CutFile):
                with located(entry.file):
                    cuts += _read(entry, reservoir_names)
            else:
                with located("per_hm3"):
                    _require_reservoirs(list(entry.per_hm3), reservoir_names)
                cuts.append(entry)
    return cuts


def _read(source: CutFile, reservoir_names: list[str]) -> list[Cut]:
    unread = [] if _LABEL_COLUMN in reservoir_names else [_LABEL_COLUMN]
    columns = read_number_table(Path(source.file), source.decimal, [_VALUE_COLUMN, *reservoir_names], unread)
    if _VALUE_COLUMN not in columns or len(columns) == 1:
        raise InputError(
            f"its columns are {', '.join(map(repr, columns))}. "
            f"Give one named {_VALUE_COLUMN!r}, and one with each reservoir's name for its value per hm³."
        )
    values = columns.pop(_VALUE_COLUMN)
    _require_reservoirs(list(columns), reservoir_names)
    limits.CUT_VALUES.check(len(values) * len(reservoir_names), "its cuts and the reservoirs make")
    return [
        Cut.model_construct(value=value, per_hm3={name: float(column[row]) for name, column in columns.items()})
        for row, value in enumerate(values.tolist())
    ]


def _require_reservoirs(names: list[str], reservoir_names: list[str]) -> None:
    for name in names:
        if name not in reservoir_names:
            raise InputError(f"{name!r} is no reservoir. {suggest(name, reservoir_names)}")
