"""What a publisher's files leave unsaid. Those that say it all, such as Ember's, need no profile."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from hydrogym.clock import find_zone
from hydrogym.errors import InputError
from hydrogym.reading.request import DateOrder
from hydrogym.reading.sheets import Sheet
from hydrogym.reading.stamps import is_stamp

_TOP_ROWS = 12


@dataclass(frozen=True)
class Publisher:
    name: str = ""
    sign: str = ""
    """A pattern in the comments and first rows, which are joined with `;` and newlines."""
    zone_name: str | None = None
    date_order: DateOrder | None = None
    decimal: str | None = None
    unit: str | None = None
    values: str | None = None
    """A pattern in the names of the columns that hold its series."""
    rows: tuple[tuple[str, str], ...] = ()
    """The rows to keep where the user does not choose by that column."""
    ends_below_s: int = 0
    """In steps shorter than this, a time is the end of its interval."""
    days_marked_at_noon_in: str | None = None
    needs_zone: bool = False
    rewrite: Callable[[Sheet], Sheet] | None = None

    @property
    def zone(self) -> dt.tzinfo | None:
        return find_zone(self.zone_name) if self.zone_name else None


def _omie_list(sheet: Sheet) -> Sheet:
    """These files have no header."""
    header = ["Year", "Month", "Day", "Period", "Portugal", "Spain (España)"]
    return replace(sheet, rows=[header, *sheet.rows[1:]])


def _omie_report(sheet: Sheet) -> Sheet:
    """The day stands in the title, the periods run across, and each row is a series."""
    day = next((cell for cell in sheet.rows[0] if is_stamp(cell)), None)
    found = [index for index, row in enumerate(sheet.rows) if row[0].strip().startswith("Precio marginal")]
    if day is None or not found or found[0] < 2:
        return sheet
    prices, periods = [sheet.rows[index] for index in found], sheet.rows[found[0] - 1][1:]
    count = sum(bool(label.strip()) for label in periods)
    names = [re.sub("(?i)portugu.{1,2}s", r"\g<0>, Portugal", row[0]) for row in prices]
    header = ["Date", "Period", *(re.sub("(?i)espa.{1,2}ol", r"\g<0>, Spain", name) for name in names)]
    rows = [[day, str(n), *("".join(row[n : n + 1]) for row in prices)] for n in range(1, count + 1)]
    return replace(sheet, rows=[header, *rows], lines=[sheet.lines[found[0]]] * (count + 1))


def _usgs(sheet: Sheet) -> Sheet:
    """Drop the rows of field widths, join the blocks of several sites, and give each parameter its unit."""
    rows, lines, header = [], [], None
    for row, line in zip(sheet.rows, sheet.lines, strict=True):
        if row[0] == "agency_cd":
            if "month_nu" in row:
                raise InputError("it holds USGS statistics over many years, and no series. Download the daily values.")
            parameters = [re.sub(r"^\d+_", "", name) for name in row]
            if header is None:
                header = parameters
                rows += [row, ["(cfs)" if re.search(r"(^|_)00060(_\d+)?$", name) else "(-)" for name in row]]
                lines += [line, line]
            elif parameters != header:
                raise InputError(f"line {line}: another site begins, with other columns. Download one site to a file.")
        elif not re.fullmatch(r"\d+[sdn]", row[0]):
            rows.append(row)
            lines.append(line)
    return replace(sheet, rows=rows, lines=lines, comments={})


def _caiso_hours(sheet: Sheet) -> Sheet:
    """Where hours run across, HE25 is the one that autumn repeats, after HE02."""
    header = sheet.rows[0]
    if "HE25" not in header or "HE02" not in header:
        return sheet
    order = [column for column, name in enumerate(header) if name != "HE25"]
    order.insert(order.index(header.index("HE02")) + 1, header.index("HE25"))
    rows = [["".join(row[column : column + 1]) for column in order] for row in sheet.rows]
    rows[0] = ["HE02B" if name == "HE25" else name for name in rows[0]]
    return replace(sheet, rows=rows)


_PUBLISHERS = (
    Publisher("ENTSO-E", r"(?m)^MTU\b", date_order="dmy", decimal=".", values=r"(?i)^(?!intraday).*price"),
    Publisher("Nord Pool", r"Elspot Prices|;Hours;SYS\b|Delivery Start \(CET\)", "CET", "dmy"),
    Publisher("OMIE", r"\AMARGINALPDBC", "CET", decimal=".", unit="EUR/MWh", rewrite=_omie_list),
    Publisher("OMIE", r"\AOM(IE|EL) - Mercado", "CET", "dmy", ",", rewrite=_omie_report),
    Publisher("SMARD", r"(?m)^Datum(;Uhrzeit|;Anfang| von);.*\[(€|Euro)/MWh\]", "Europe/Berlin", decimal=","),
    Publisher("SMARD", r"(?m)^(Date;Time of day|Date;Start|Start date);.*\[€/MWh\]", "Europe/Berlin", decimal="."),
    # This export has been met in UTC, whatever its header says.
    Publisher("Energy-Charts", r"(?m)^Dat(e|um) \(MT[+-]\d", needs_zone=True),
    Publisher("NYISO", r"LBMP", "America/New_York", "mdy", unit="USD/MWh", values="LBMP", ends_below_s=3600),
    Publisher(
        "CAISO",
        r"XML_DATA_ITEM|OPR_DT;.*LMP_TYPE",
        "America/Los_Angeles",
        "mdy",
        unit="USD/MWh",
        values="^(MW|PRC|VALUE|value)$",
        rows=(("LMP_TYPE", "LMP"),),
        rewrite=_caiso_hours,
    ),
    Publisher("USGS", r"(?m)^agency_cd;", date_order="mdy", decimal=".", values=r"00060(_\d+)?$", rewrite=_usgs),
    Publisher("USGS", r"monitoring_location_id", values="^value$", rows=(("parameter_code", "00060"),)),
    Publisher("GRDC", r"GRDC", decimal=".", unit="m3/s"),
    Publisher("NVE", r"(?m)^Tidspunkt;Vannf", "UTC", unit="m3/s", values="^Vannf", days_marked_at_noon_in="UTC+1"),
    Publisher("SMHI", r"Stationsnamn;|SMHI", decimal="."),
)


def find_publisher(sheet: Sheet) -> Publisher:
    """One with no name, where the file is nobody's that is known."""
    rows = [";".join(cell.strip() for cell in row[:100]) for row in sheet.rows[:_TOP_ROWS]]
    top = "\n".join([*rows, *list(sheet.comments.values())[:_TOP_ROWS]])
    return next((publisher for publisher in _PUBLISHERS if re.search(publisher.sign, top)), Publisher())
