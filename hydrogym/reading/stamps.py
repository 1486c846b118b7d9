"""Dates and clock times as people write them.

A column has few shapes (its cells with every digit made 0). Each shape is matched once, and the digits of all its
cells are then cut out as arrays.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.reading.request import folded
from hydrogym.reading.zones import OFFSETS_H

_MONTH_NAMES = (
    "jan ene gen", "feb fev", "mar mrz maa", "apr abr avr", "may mai maj mei mag", "jun juin giu", "jul juil lug",
    "aug ago aou", "sep set", "oct okt out ott", "nov", "dec dez des dic",
)  # fmt: skip
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
UNIX_TIME = re.compile(r"1[0-9]{9}(?:000)?(?:\.0+)?")
"""In seconds or milliseconds, from 2001 to 2033: clear enough to need no name above it."""
_LONGEST = 100
_ZEROED = bytes.maketrans(b"123456789", b"000000000")

_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DATES = (
    r"(?P<year>\d{4}) ?[-/.年년] ?(?P<month>\d\d?) ?[-/.月월] ?(?P<day>\d\d?)[.日일]?",
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?(?P<year>\d{4}|\d\d)(?!\d)(?:\.| ?\u0433\.)?",
    rf"(?P<day>\d\d?)(?:\.|st|nd|rd|th)?[-/ ]?{_NAME}[-/, ]*(?P<year>\d{{4}}|\d\d)(?!\d)",
    rf"{_NAME}[-/ ](?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ](?P<day>\d\d?)",
    r"(?P<year>\d{4})[-/](?P<month>\d\d)$",
    rf"{_NAME}[-/ ](?P<year>\d{{4}})$",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=[T ]\d)",
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_SECONDS = r"(?P<seconds>\d\d)(?:[.,](?P<fraction>\d{1,9}))?"
_NOON = r"(?: ?(?P<noon>[ap])\.? ?m\.?| ?(?:h|uhr))?"
_CLOCK = rf"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?{_SECONDS})?)?{_NOON}"
_OFFSET = r"(?:UTC|GMT)?(?P<sign>[-+−])(?P<offset_h>\d\d?)(?::?(?P<offset_min>\d\d)(?::(?P<offset_s>\d\d))?)?"
_ZONE = rf"(?: ?\(?(?:{_OFFSET}|(?P<zone>{'|'.join(OFFSETS_H)}))\)?)?(?: UTC|\[[\w/]+\])?"
_END = r"(?P<end>(?: (?:-|to|bis) | ?[–—] ?|/)[\w .,:/()+-]*\d[\w .,:/()+-]*)?"
_STAMPS = [
    re.compile(rf"{_WEEKDAY}{date}(?:(?:T|_|,? +(?:kl\.? |klo )?){_CLOCK})?{_ZONE}{_END}", re.IGNORECASE)
    for date in _DATES
]
_CLOCK_ALONE = re.compile(
    rf"(?=.*[-–:]|.*m$)(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?::{_SECONDS})?)?{_NOON}"
    rf"(?P<end> ?[-–] ?\d\d?(?:[:.]\d\d){{0,2}}(?: ?[ap]m)?)?{_ZONE}",
    re.IGNORECASE,
)


@dataclass
class Stamps:
    """Every array has a row for each cell."""

    readable: Bools
    date: Ints
    """Year, month and day; or where `unordered`, the three numbers as they stand."""
    unordered: Bools
    clock_s: Floats
    offset_s: Floats
    """NaN where the cell has none."""
    marks: set[str]
    """What stands between the numbers of unordered dates."""
    has_ranges: bool = False
    is_padded: bool = True
    """Whether days and months have two digits throughout. A spreadsheet may have dropped the zeros."""


@lru_cache(maxsize=4096)
def _match(shape: bytes, clock_alone: bool) -> re.Match[str] | None:
    if len(shape) > _LONGEST or b"0" not in shape:
        return None
    text = re.sub(r"\s", " ", shape.decode())
    if any(letter.isdigit() and letter != "0" for letter in text):
        return None
    for pattern in [_CLOCK_ALONE] if clock_alone else _STAMPS:
        found = pattern.fullmatch(text)
        if found and ("name" not in pattern.groupindex or _month(found["name"])):
            return found
    return None


def _month(name: str) -> int:
    return _MONTHS.get(folded(name)[:4]) or _MONTHS.get(folded(name)[:3], 0)


def is_stamp(cell: str) -> bool:
    """Whether it is a date, with or without a time."""
    return _match(cell.strip().encode().translate(_ZEROED), False) is not None


def is_clock(cell: str) -> bool:
    """Whether it is a time of day, or a range of them."""
    return _match(cell.strip().encode().translate(_ZEROED), True) is not None


def are_stamps(cells: Sequence[str]) -> Bools:
    codes, shapes = _shapes("\n".join(cells).encode())
    return np.array([_match(shape, False) is not None for shape in shapes])[codes]


def _shapes(joined: bytes) -> tuple[Ints, list[bytes]]:
    codes, shapes = pd.factorize(np.array(joined.translate(_ZEROED).split(b"\n"), dtype=object))
    return codes, list(shapes)


def _by_shape(cells: Sequence[str], clock_alone: bool) -> Iterator[tuple[Ints, dict[str, str], dict[str, Ints]]]:
    """For each shape that can be read: its rows, the text of its parts, and the numbers in them."""
    joined = "\n".join(cells).encode()
    codes, shapes = _shapes(joined)
    digits = np.frombuffer(joined, np.uint8)
    sizes = np.array([len(shape) + 1 for shape in shapes])[codes]
    starts = np.cumsum(sizes) - sizes
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for shape, rows in zip(shapes, groups, strict=True):
        if found := _match(shape, clock_alone):
            parts, numbers = {key: text for key, text in found.groupdict().items() if text}, {}
            for key, text in parts.items():
                if text.isdigit():
                    at = starts[rows] + len(shape.decode()[: found.start(key)].encode())
                    numbers[key] = np.zeros(len(rows), np.int64)
                    for place in range(len(text)):
                        numbers[key] = numbers[key] * 10 + digits[at + place] - ord("0")
            yield rows, parts, numbers


def read_stamps(cells: Sequence[str], *, clock_alone: bool = False) -> Stamps:
    """Of a range, the start."""
    count = len(cells)
    no = np.zeros(count, dtype=bool)
    stamps = Stamps(no, np.ones((count, 3), np.int64), no.copy(), np.zeros(count), np.full(count, np.nan), set())
    short = no.copy()
    for rows, parts, numbers in _by_shape(cells, clock_alone):
        zero = np.zeros(len(rows), np.int64)
        hour, minute, seconds = (numbers.get(key, zero) for key in ("hour", "minute", "seconds"))
        good = (minute < 60) & (seconds < 60) & (hour * 3600 + minute * 60 + seconds <= 86400)
        if "noon" in parts:
            good &= hour <= 12
            hour = hour % 12 + 12 * (parts["noon"].lower() == "p")
        fraction = numbers.get("fraction", zero) / 10 ** len(parts.get("fraction", ""))
        stamps.clock_s[rows] = hour * 3600 + minute * 60 + seconds + fraction
        stamps.has_ranges |= "end" in parts
        if "first" in parts:
            stamps.is_padded &= len(parts["first"] + parts["second"]) == 4
            stamps.date[rows] = np.column_stack([numbers["first"], numbers["second"], numbers["year"]])
            stamps.unordered[rows] = True
            stamps.marks.add(parts["mark"])
        elif "year" in parts:
            short[rows] = len(parts["year"]) == 2
            month = zero + _month(parts["name"]) if "name" in parts else numbers["month"]
            stamps.date[rows] = np.column_stack([numbers["year"], month, numbers.get("day", zero + 1)])
        if "zone" in parts:
            stamps.offset_s[rows] = OFFSETS_H[parts["zone"].upper()] * 3600
        elif "sign" in parts:
            size_s = numbers["offset_h"] * 3600 + numbers.get("offset_min", zero) * 60 + numbers.get("offset_s", zero)
            stamps.offset_s[rows] = size_s if parts["sign"] == "+" else -size_s
        stamps.readable[rows] = good
    stamps.date[short, 0] = full_year(stamps.date[short, 0])
    _drop_false_offsets(stamps)
    return stamps


def _drop_false_offsets(stamps: Stamps) -> None:
    """In `2024-05-06 13:00-14:00`, what looks like an offset is the end of a range."""
    lengths_s = (-stamps.offset_s - stamps.clock_s) % 86400
    if (lengths_s <= 7200).mean() > 0.9 and len(np.unique(stamps.offset_s)) > 1:
        stamps.offset_s[:], stamps.has_ranges = np.nan, True
    stamps.readable &= ~(np.abs(stamps.offset_s) > 15 * 3600)


def full_year(year: Ints) -> Ints:
    """Two digits stand for 1969 to 2068, as in POSIX, unless the years run on from before 1969."""
    first, present = 69, set(np.unique(year).tolist())
    while first > 30 and {first, first - 1} <= present:
        first -= 1
    return np.where(year < first, year + 2000, np.where(year < 100, year + 1900, year))
