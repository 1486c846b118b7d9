"""What the user has said about a file, and matching the names that they typed."""

import datetime as dt
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from hydrogym.errors import InputError, suggest

DateOrder = Literal["dmy", "mdy", "ymd"]
SeriesKind = Literal["price", "flow", "other"]

_MOST_LISTED = 60  # names in one message
_MOST_SHOWN_LETTERS = 90  # of one cell in a message


@dataclass(frozen=True)
class Request:
    """The keys of a file series that bear on reading it. None leaves a choice to the reader."""

    column: str | None = None
    where: tuple[tuple[str, str], ...] = ()
    unit: str | None = None
    timezone: dt.tzinfo | None = None
    date_order: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    kind: SeriesKind | None = None
    """What the values are for, if that is known."""
    default_zone: dt.tzinfo = dt.UTC
    """The scenario's."""


def option(key: str) -> str:
    """A key of a file series as users meet it: in a scenario, and on the command line."""
    return f"`{key}` (--{key.replace('_', '-')})"


def listed(names: Sequence[str]) -> str:
    """Names for a message: in quotes, and not too many."""
    text = ", ".join(map(shown, names[:_MOST_LISTED]))
    if len(names) > _MOST_LISTED:
        text += f" and {len(names) - _MOST_LISTED} more"
    return text


def shown(cell: str) -> str:
    """A cell for a message: in quotes, and not too long."""
    if len(cell) > _MOST_SHOWN_LETTERS:
        cell = cell[: _MOST_SHOWN_LETTERS - len("...")] + "..."
    return repr(cell)


def folded(text: str) -> str:
    """The text without letter case, accents or odd spaces."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    return " ".join("".join(letter for letter in letters if not unicodedata.combining(letter)).split())


def find_name(typed: str, names: Sequence[str], what: str, preferred: Sequence[int] = ()) -> int:
    """The place of the name that is `typed`, or else of the only one that holds it, first among the `preferred`."""
    plain_typed = folded(typed)
    plain_names = [folded(name) for name in names]
    exact = [index for index, name in enumerate(names) if name == typed]
    alike = [index for index, name in enumerate(plain_names) if name == plain_typed]
    in_preferred = [index for index in preferred if plain_typed in plain_names[index]]
    in_any = [index for index, name in enumerate(plain_names) if plain_typed in name]
    for found in (exact, alike, in_preferred, in_any):
        if len(found) == 1:
            return found[0]
        fitting = [names[index] for index in found]
        if len(set(fitting)) == 1:
            raise InputError(f"the header names {shown(fitting[0])} twice. Keep one.")
        if fitting:
            raise InputError(f"{typed!r} fits the {what}s {listed(fitting)}. Give more of the name.")
    choices = [names[index] for index in preferred] if preferred else names
    raise InputError(f"it has no {what} {typed!r}. {suggest(typed, choices)}")
