"""The time zones that files name, in a header, a title or a column."""

import datetime as dt
import re
import zoneinfo

from hydrogym.clock import find_zone
from hydrogym.errors import InputError

OFFSETS_H = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "AST": -4,
    "ADT": -3,
    "EST": -5,
    "EDT": -4,
    "CST": -6,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AKST": -9,
    "AKDT": -8,
    "HST": -10,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "JST": 9,
}
"""Beside a single time, an abbreviation is exact."""

# Over a whole column, Europe's publishers write CET and mean the clock that follows summer time.
_COLUMN_ZONES = {
    r"CES?T|MES?Z": "CET",
    r"EES?T": "EET",
    r"WES?T": "WET",
    r"BST": "Europe/London",
    r"EPT|EDT": "America/New_York",
    r"CPT|CDT": "America/Chicago",
    r"MPT|MDT": "America/Denver",
    r"PPT|PDT": "America/Los_Angeles",
    r"Hour DK|Time DK": "Europe/Copenhagen",
    r"Eesti aeg|Estonian time": "Europe/Tallinn",
    r"svensk sommartid": "UTC+2",
    r"svensk normaltid|norsk normaltid": "UTC+1",
}
_DECLARED = re.compile(
    # Time zone: CET
    r"(?i:time ?zone|tidss?one|tidszon|zeitzone)(.{1,40})"
    # Times are in UTC
    r"|(?i:(?<!real.)\btime(?:s|stamps?)?\b(?: are| is)?(?: in)?)[ :=]+([A-Z]{3,4}\b[-+:\d]*|[A-Z]\w+/\w+)"
    # (UTC+1), unless it follows a time
    r"|(?<![\d:] )[(\[]((?:UTC|GMT|CET|EET)[-+:/\w]*)[)\]]"
)


def zone_in_name(name: str) -> dt.tzinfo | None:
    """The zone in a column's name, such as `HourUTC` or `MTU (CET/CEST)`."""
    if named := re.search(r"[A-Z][a-z]+/[A-Z][A-Za-z_/]+", name):
        try:
            return zoneinfo.ZoneInfo(named[0])
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            pass  # "Date/Time"
    words = re.sub(r"(?i)(?<=time)(?=utc|gmt)|(?<=date)(?=utc)|(?<=utc)(?=[a-z])", " ", name)
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", words)
    # UTC+1/UTC+2 gives the offsets of winter and summer.
    if seasons := re.search(r"(?:UTC|GMT) ?\+0?([12])(?::00)? ?/ ?(?:UTC|GMT)? ?\+0?[23]", words):
        return find_zone("CET" if seasons[1] == "1" else "EET")
    if fixed := re.search(r"\b(?:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?", words, re.IGNORECASE):
        return find_zone(fixed[0].upper())
    for pattern, zone in _COLUMN_ZONES.items():
        if re.search(rf"\b(?:{pattern})\b", words, re.IGNORECASE):
            return find_zone(zone)
    for word in re.findall(r"\b[A-Za-z]{3,4}\b", words):
        if word.upper() in OFFSETS_H:
            return _abbreviated_zone(word)
    return None


def zone_in_title(title: str) -> dt.tzinfo | None:
    """The zone that the lines above a table declare. The time of a download declares nothing."""
    for groups in _DECLARED.findall(title):
        words = "".join(groups)
        has_year = re.search(r"\d{4}", words)
        if not has_year and (zone := zone_in_name(words)):
            return zone
    return None


def zone_in_cell(cell: str) -> dt.tzinfo:
    """The zone in a column of zones: an abbreviation, an offset or an IANA name."""
    if cell.upper() in OFFSETS_H:
        return _abbreviated_zone(cell)
    try:
        return find_zone(cell)
    except InputError:
        raise InputError(f"{cell!r} is no time zone that is known. Write it like UTC+01:00.") from None


def _abbreviated_zone(abbreviation: str) -> dt.tzinfo:
    return dt.timezone(dt.timedelta(hours=OFFSETS_H[abbreviation.upper()]))
