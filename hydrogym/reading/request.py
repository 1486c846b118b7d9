"""What the user has said about a file, and matching the names that they typed."""

import datetime as dt
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from hydrogym.errors import InputError, suggest

DateOrder = Literal["dmy", "mdy", "ymd"]
SeriesKind = Literal["price", "flow", "other"]

_MOST_LISTED = 60


@dataclass(frozen=True)
class Request:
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
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(shown, names[:_MOST_LISTED])) + more


def shown(cell: str) -> str:
    return repr(cell if len(cell) <= 90 else f"{cell[:87]}...")


def folded(text: str) -> str:
    """Without letter case, accents or odd spaces."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    return " ".join("".join(letter for letter in letters if not unicodedata.combining(letter)).split())


def find_name(typed: str, names: Sequence[str], what: str, preferred: Sequence[int] = ()) -> int:
    """The place of the name that is `typed`, or else of the only one that holds it, first among the `preferred`."""
    part, plain = folded(typed), [folded(name) for name in names]
    for found in (
        [index for index, name in enumerate(names) if name == typed],
        [index for index, name in enumerate(plain) if name == part],
        [index for index in preferred if part in plain[index]],
        [index for index, name in enumerate(plain) if part in name],
    ):
        if len(found) == 1:
            return found[0]
        if len({names[index] for index in found}) == 1:
            raise InputError(f"the header names {shown(names[found[0]])} twice. Keep one.")
        if found:
            raise InputError(f"{typed!r} fits the {what}s {listed([names[i] for i in found])}. Give more of the name.")
    raise InputError(f"it has no {what} {typed!r}. {suggest(typed, [names[i] for i in preferred] or names)}")
