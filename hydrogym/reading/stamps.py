"""Dates and clock times as people write them.

A column has few shapes (its cells with every digit made 0). Each shape is matched once, and the digits of all its
cells are then cut out as arrays.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.clock import DAY_S, HOUR_S
from hydrogym.reading.request import folded
from hydrogym.reading.zones import OFFSETS_H

_MONTH_NAMES = (
    "jan ene gen",
    "feb fev",
    "mar mrz maa",
    "apr abr avr",
    "may mai maj mei mag",
    "jun juin giu",
    "jul juil lug",
    "aug ago aou",
    "sep set",
    "oct okt out ott",
    "nov",
    "dec dez des dic",
)
"""How the name of each month begins, in the languages of western Europe."""
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
UNIX_TIME = re.compile(r"1[0-9]{9}(?:000)?(?:\.0+)?")
"""In seconds or milliseconds, from 2001 to 2033: clear enough to need no name above it."""
_LONGEST_STAMP_BYTES = 100
_LARGEST_OFFSET_S = 15 * HOUR_S  # no zone is further from UTC
_ZEROED = bytes.maketrans(b"123456789", b"000000000")

_MONTH_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DATES = (
    # 2024-05-06
    r"(?P<year>\d{4}) ?[-/.年년] ?(?P<month>\d\d?) ?[-/.月월] ?(?P<day>\d\d?)[.日일]?",
    # 06.05.2024 or 5/6/24, whose order is open
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?(?P<year>\d{4}|\d\d)(?!\d)(?:\.| ?\u0433\.)?",
    # 6 May 2024
    rf"(?P<day>\d\d?)(?:\.|st|nd|rd|th)?[-/ ]?{_MONTH_NAME}[-/, ]*(?P<year>\d{{4}}|\d\d)(?!\d)",
    # May 6, 2024
    rf"{_MONTH_NAME}[-/ ](?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{{4}})",
    # 2024-May-06
    rf"(?P<year>\d{{4}})[-/ ]{_MONTH_NAME}[-/ ](?P<day>\d\d?)",
    # 2024-05
    r"(?P<year>\d{4})[-/](?P<month>\d\d)$",
    # May 2024
    rf"{_MONTH_NAME}[-/ ](?P<year>\d{{4}})$",
    # 20240506, before a time
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=[T ]\d)",
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_SECONDS = r"(?P<seconds>\d\d)(?:[.,](?P<fraction>\d{1,9}))?"
_AM_PM = r"(?: ?(?P<am_pm>[ap])\.? ?m\.?| ?(?:h|uhr))?"
_CLOCK = rf"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?{_SECONDS})?)?{_AM_PM}"
_OFFSET = r"(?:UTC|GMT)?(?P<sign>[-+−])(?P<offset_h>\d\d?)(?::?(?P<offset_min>\d\d)(?::(?P<offset_s>\d\d))?)?"
_ZONE = rf"(?: ?\(?(?:{_OFFSET}|(?P<zone>{'|'.join(OFFSETS_H)}))\)?)?(?: UTC|\[[\w/]+\])?"
_END = r"(?P<end>(?: (?:-|to|bis) | ?[–—] ?|/)[\w .,:/()+-]*\d[\w .,:/()+-]*)?"
_STAMPS = [
    re.compile(rf"{_WEEKDAY}{date}(?:(?:T|_|,? +(?:kl\.? |klo )?){_CLOCK})?{_ZONE}{_END}", re.IGNORECASE)
    for date in _DATES
]
_CLOCK_ALONE = re.compile(
    rf"(?=.*[-–:]|.*m$)(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?::{_SECONDS})?)?{_AM_PM}"
    rf"(?P<end> ?[-–] ?\d\d?(?:[:.]\d\d){{0,2}}(?: ?[ap]m)?)?{_ZONE}",
    re.IGNORECASE,
)


@dataclass
class Stamps:
    """A column of dates and times, taken apart. Every array has a row for each cell."""

    readable: Bools
    date: Ints
    """Year, month and day; or where `unordered`, the three numbers as they stand."""
    unordered: Bools
    clock_s: Floats
    """Since midnight."""
    offset_s: Floats
    """NaN where the cell has none."""
    marks: set[str]
    """What stands between the numbers of unordered dates."""
    has_ranges: bool = False
    """Whether any cell gives an end too, as in 13:00-14:00."""
    is_padded: bool = True
    """Whether days and months have two digits throughout. A spreadsheet may have dropped the zeros."""


class _ShapeGroup(NamedTuple):
    """The cells of one shape. Its parts are the named groups of the pattern that it matches."""

    rows: Ints
    parts: dict[str, str]
    """The text of each part that the shape has, with zeros for digits."""
    numbers: dict[str, Ints]
    """For each part that is all digits, its value in each row."""

    def number(self, part: str, default: int = 0) -> Ints:
        if part in self.numbers:
            return self.numbers[part]
        return np.full(len(self.rows), default, np.int64)


@lru_cache(maxsize=4096)
def _match(shape: bytes, clock_alone: bool) -> re.Match[str] | None:
    if len(shape) > _LONGEST_STAMP_BYTES or b"0" not in shape:
        return None
    text = re.sub(r"\s", " ", shape.decode())
    has_digits_beyond_ascii = any(letter.isdigit() and letter != "0" for letter in text)
    if has_digits_beyond_ascii:
        return None
    patterns = [_CLOCK_ALONE] if clock_alone else _STAMPS
    for pattern in patterns:
        found = pattern.fullmatch(text)
        if found and ("name" not in pattern.groupindex or _month(found["name"])):
            return found
    return None


def _month(name: str) -> int:
    """The number of a month by its name, or 0. The French juin and juillet differ only in their fourth letter."""
    plain = folded(name)
    return _MONTHS.get(plain[:4]) or _MONTHS.get(plain[:3], 0)


def _shape(cell: str) -> bytes:
    return cell.strip().encode().translate(_ZEROED)


def is_stamp(cell: str) -> bool:
    """Whether it is a date, with or without a time."""
    return _match(_shape(cell), clock_alone=False) is not None


def is_clock(cell: str) -> bool:
    """Whether it is a time of day, or a range of them."""
    return _match(_shape(cell), clock_alone=True) is not None


def are_stamps(cells: Sequence[str]) -> Bools:
    """`is_stamp` for a whole column of stripped cells."""
    shape_of_row, shapes = _shapes("\n".join(cells).encode())
    shape_is_stamp = np.array([_match(shape, clock_alone=False) is not None for shape in shapes])
    return shape_is_stamp[shape_of_row]


def _shapes(joined: bytes) -> tuple[Ints, list[bytes]]:
    """For cells joined by newlines: each one's place among the distinct shapes, and those shapes."""
    shape_of_row, shapes = pd.factorize(np.array(joined.translate(_ZEROED).split(b"\n"), dtype=object))
    return shape_of_row, list(shapes)


def _shape_groups(cells: Sequence[str], clock_alone: bool) -> Iterator[_ShapeGroup]:
    """The cells of each shape that can be read."""
    joined = "\n".join(cells).encode()
    shape_of_row, shapes = _shapes(joined)
    all_bytes = np.frombuffer(joined, np.uint8)
    cell_sizes = np.array([len(shape) + 1 for shape in shapes])[shape_of_row]
    cell_starts = np.cumsum(cell_sizes) - cell_sizes
    group_ends = np.cumsum(np.bincount(shape_of_row))
    rows_by_shape = np.split(np.argsort(shape_of_row, kind="stable"), group_ends[:-1])

    for shape, rows in zip(shapes, rows_by_shape, strict=True):
        found = _match(shape, clock_alone=clock_alone)
        if found is None:
            continue
        parts = {part: text for part, text in found.groupdict().items() if text}
        numbers = {}
        for part, text in parts.items():
            if not text.isdigit():
                continue
            bytes_before = len(shape.decode()[: found.start(part)].encode())
            part_starts = cell_starts[rows] + bytes_before
            number = np.zeros(len(rows), np.int64)
            for place in range(len(text)):
                number = number * 10 + all_bytes[part_starts + place] - ord("0")
            numbers[part] = number
        yield _ShapeGroup(rows, parts, numbers)


def read_stamps(cells: Sequence[str], *, clock_alone: bool = False) -> Stamps:
    """Take apart a column of dates, or with `clock_alone` one of times of day. Of a range, the start is read."""
    count = len(cells)
    stamps = Stamps(
        readable=np.zeros(count, dtype=bool),
        date=np.ones((count, 3), np.int64),
        unordered=np.zeros(count, dtype=bool),
        clock_s=np.zeros(count),
        offset_s=np.full(count, np.nan),
        marks=set(),
    )
    has_short_year = np.zeros(count, dtype=bool)
    for group in _shape_groups(cells, clock_alone):
        rows, parts, numbers = group
        stamps.clock_s[rows], stamps.readable[rows] = _time_of_day_s(group)
        stamps.offset_s[rows] = _offset_s(group)
        if "end" in parts:
            stamps.has_ranges = True
        if "first" in parts:
            stamps.date[rows] = np.column_stack([numbers["first"], numbers["second"], numbers["year"]])
            stamps.unordered[rows] = True
            stamps.marks.add(parts["mark"])
            if len(parts["first"]) < 2 or len(parts["second"]) < 2:
                stamps.is_padded = False
        elif "year" in parts:
            month = np.full(len(rows), _month(parts["name"])) if "name" in parts else numbers["month"]
            stamps.date[rows] = np.column_stack([numbers["year"], month, group.number("day", default=1)])
            has_short_year[rows] = len(parts["year"]) == 2
    stamps.date[has_short_year, 0] = full_year(stamps.date[has_short_year, 0])
    _drop_false_offsets(stamps)
    return stamps


def _time_of_day_s(group: _ShapeGroup) -> tuple[Floats, Bools]:
    """The seconds since midnight, and whether a clock can show that time. 24:00 is allowed."""
    hour = group.number("hour")
    minute = group.number("minute")
    second = group.number("seconds")
    exists = (minute < 60) & (second < 60) & (hour * HOUR_S + minute * 60 + second <= DAY_S)
    if "am_pm" in group.parts:
        exists &= hour <= 12
        hour = hour % 12
        if group.parts["am_pm"].lower() == "p":
            hour += 12
    decimals = len(group.parts.get("fraction", ""))
    fraction = group.number("fraction") / 10**decimals
    return hour * HOUR_S + minute * 60 + second + fraction, exists


def _offset_s(group: _ShapeGroup) -> Ints | float:
    """From UTC, or NaN where the shape gives none."""
    if "zone" in group.parts:
        return OFFSETS_H[group.parts["zone"].upper()] * HOUR_S
    if "sign" not in group.parts:
        return np.nan
    size_s = group.number("offset_h") * HOUR_S + group.number("offset_min") * 60 + group.number("offset_s")
    return size_s if group.parts["sign"] == "+" else -size_s


def _drop_false_offsets(stamps: Stamps) -> None:
    """In `2024-05-06 13:00-14:00`, what looks like an offset is the end of a range."""
    range_lengths_s = (-stamps.offset_s - stamps.clock_s) % DAY_S
    are_mostly_short = (range_lengths_s <= 2 * HOUR_S).mean() > 0.9
    if are_mostly_short and len(np.unique(stamps.offset_s)) > 1:
        stamps.offset_s[:] = np.nan
        stamps.has_ranges = True
    stamps.readable[np.abs(stamps.offset_s) > _LARGEST_OFFSET_S] = False


def full_year(year: Ints) -> Ints:
    """Four digits for each year. Two stand for 1969 to 2068, as in POSIX, unless the years run on from before 1969."""
    present = set(np.unique(year).tolist())
    first_of_1900s = 69
    while first_of_1900s > 30 and {first_of_1900s, first_of_1900s - 1} <= present:
        first_of_1900s -= 1
    return np.select([year < first_of_1900s, year < 100], [year + 2000, year + 1900], year)
