"""What the names of columns say, in the languages of the publishers. Each pattern is of whole words."""

import re
from functools import lru_cache

from hydrogym.reading.request import folded

DATE = (
    "date|datetime|timestamp|time|times|day|dt|ds|mtu|datum|dato|tid|tidspunkt|zeit|zeitstempel|fecha|data|kuupaev|"
    "ajatempel|aika|utc|unix|epoch|start|yyyy|deliverystart"
)
YEAR = "year|yr|yyyy|ano|ar|jahr|annee"
MONTH = "month|mon|mm|mes|maned|manad|monat|mois"
DAY = "day|dd|dia|dag|tag|jour"
PERIOD = "hour|hours|hr|he|hh|period|periodo|hora|stunde|heure|ora|timme|godzina|hodina|tund|interval"
QUARTER = "interval|quarter|qh|viertelstunde"
MINUTE = "minute|minutes|min"
_END = "end|ending|endtime|to(?! (?:utc|gmt|cet|local))|bis|ende|until|till|til|slutt?|stop|fin|hasta"
_START = "start|from|von|fra|fran|desde|begin|beginning"
ABOUT_THE_FILE = "modified|updated?|created|published|publication|retrieved|issued?|fetched|downloaded"
ZONE = "tz|timezone|time zone|utc offset"
UNIT = "units?|uom|enhet|einheit|currency|valuta"
AREA = "area|zone|country|region|node|site|station|location|bzn"
QUALITY = "cd|flags?|quality|kvalitet|qualifier|status|korrigert|kontrollert|notes?|comments?"
NO_VALUE = f"{QUALITY}|id|ptid|code|site no|^index$|unnamed|^weekday$|^week$|latitude|longitude"
"""Columns of numbers that are no series."""
_FILLERS = "opr|delivery|settlement|trading|local|of|the|day|ending|beginning|number|no|nr|utc|cet|cest|measure"
"""Words that change nothing in a name such as `Delivery hour ending`."""
_OF_VALUES = "ahead|price|real|cost|flow|inflow|per|m|hm"
"""Words that make `day` or `time` part of the name of a series, as in `Day-ahead price`."""

_WORD_JOINTS = r"(?<=[a-z])(?=[A-Z])|(?<=INTERVAL)(?=START|END)|(?<=START)(?=TIME)"  # HourUTC, INTERVALSTARTTIME
_LONGEST_NAME = 200  # letters; a longer cell is prose, and slow to search


@lru_cache(maxsize=4096)
def _words(name: str) -> str:
    """The name's words in plain lower case, with a space between them."""
    spaced = re.sub(_WORD_JOINTS, " ", name[:_LONGEST_NAME])
    return " ".join(re.findall(r"[^\W\d_]+", folded(spaced)))


def says(name: str, pattern: str) -> bool:
    """Whether a word of the name is one of the pattern's."""
    return re.search(rf"\b(?:{pattern})\b", _words(name)) is not None


def is_just(name: str, pattern: str) -> bool:
    """Whether the name is one of the pattern's words, with nothing else that matters."""
    return re.fullmatch(rf"(?:(?:{_FILLERS}) )*(?:{pattern})(?: (?:{_FILLERS}))*", _words(name)) is not None


def is_end_name(name: str) -> bool:
    """Whether it names the end of an interval, and not its start too."""
    return says(name, _END) and not says(name, _START)


def is_time_name(name: str) -> bool:
    """Whether it names a date, a time or a year."""
    return (says(name, DATE) and not says(name, _OF_VALUES)) or is_just(name, YEAR)
