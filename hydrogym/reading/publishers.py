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

# A publisher shows in the top left corner of its files.
_TOP_ROWS = 12
_LEFT_COLUMNS = 100

_USGS_DISCHARGE = "00060"  # its code for a flow in cubic feet a second


@dataclass(frozen=True)
class Publisher:
    """How to recognise one layout of a publisher's files, and what holds in them."""

    name: str = ""
    signature: str = ""
    """A pattern in the comments and first rows, which are joined with `;` and newlines."""
    zone_name: str | None = None
    date_order: DateOrder | None = None
    decimal: str | None = None
    unit: str | None = None
    value_names: str | None = None
    """A pattern in the names of the columns that hold its series."""
    default_where: tuple[tuple[str, str], ...] = ()
    """The rows to keep where the user does not choose by that column."""
    ends_below_s: int = 0
    """In steps shorter than this, a time is the end of its interval."""
    days_marked_at_noon_in: str | None = None
    """The zone whose days are meant, where a daily value is stamped at noon."""
    needs_zone: bool = False
    """Whether the user has to state the zone, as the header cannot be trusted."""
    rewrite: Callable[[Sheet], Sheet] | None = None
    """Turns an odd layout into a header with rows under it."""

    @property
    def zone(self) -> dt.tzinfo | None:
        return find_zone(self.zone_name) if self.zone_name else None


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _omie_list(sheet: Sheet) -> Sheet:
    """Put a header, which these files lack, in place of the title."""
    header = ["Year", "Month", "Day", "Period", "Portugal", "Spain (España)"]
    return replace(sheet, rows=[header, *sheet.rows[1:]])


def _omie_report(sheet: Sheet) -> Sheet:
    """Transpose a report in which the day stands in the title, the periods run across, and each row is a series."""
    day = next((cell for cell in sheet.rows[0] if is_stamp(cell)), None)
    indices = [index for index, row in enumerate(sheet.rows) if row[0].strip().startswith("Precio marginal")]
    if day is None or not indices or indices[0] < 2:
        return sheet
    price_rows = [sheet.rows[index] for index in indices]
    period_labels = sheet.rows[indices[0] - 1][1:]
    period_count = sum(bool(label.strip()) for label in period_labels)

    rows = [["Date", "Period", *(_with_english_country(row[0]) for row in price_rows)]]
    for period in range(1, period_count + 1):
        rows.append([day, str(period), *(_cell(row, period) for row in price_rows)])
    return replace(sheet, rows=rows, lines=[sheet.lines[indices[0]]] * len(rows))


def _with_english_country(name: str) -> str:
    """So that `Spain` and `Portugal` choose a column. A wrong code page may have garbled the accent."""
    name = re.sub("(?i)portugu.{1,2}s", r"\g<0>, Portugal", name)
    return re.sub("(?i)espa.{1,2}ol", r"\g<0>, Spain", name)


def _usgs(sheet: Sheet) -> Sheet:
    """Drop the rows of field widths, join the blocks of several sites, and give each parameter its unit."""
    rows = []
    lines = []
    first_parameters = None
    for row, line in zip(sheet.rows, sheet.lines, strict=True):
        if row[0] != "agency_cd":
            holds_field_widths = re.fullmatch(r"\d+[sdn]", row[0])
            if not holds_field_widths:
                rows.append(row)
                lines.append(line)
            continue
        if "month_nu" in row:
            raise InputError("it holds USGS statistics over many years, and no series. Download the daily values.")
        parameters = [re.sub(r"^\d+_", "", name) for name in row]
        if first_parameters is None:
            first_parameters = parameters
            units = ["(cfs)" if re.search(rf"(^|_){_USGS_DISCHARGE}(_\d+)?$", name) else "(-)" for name in row]
            rows += [row, units]
            lines += [line, line]
        elif parameters != first_parameters:
            raise InputError(f"line {line}: another site begins, with other columns. Download one site to a file.")
    return replace(sheet, rows=rows, lines=lines, comments={})


def _caiso_hours(sheet: Sheet) -> Sheet:
    """Where hours run across, move HE25, the one that autumn repeats, to its place after HE02."""
    header = sheet.rows[0]
    if "HE25" not in header or "HE02" not in header:
        return sheet
    order = [column for column, name in enumerate(header) if name != "HE25"]
    after_hour_2 = order.index(header.index("HE02")) + 1
    order.insert(after_hour_2, header.index("HE25"))
    rows = [[_cell(row, column) for column in order] for row in sheet.rows]
    rows[0] = ["HE02B" if name == "HE25" else name for name in rows[0]]
    return replace(sheet, rows=rows)


_PUBLISHERS = (
    Publisher(
        name="ENTSO-E",
        signature=r"(?m)^MTU\b",
        date_order="dmy",
        decimal=".",
        value_names=r"(?i)^(?!intraday).*price",
    ),
    Publisher(
        name="Nord Pool",
        signature=r"Elspot Prices|;Hours;SYS\b|Delivery Start \(CET\)",
        zone_name="CET",
        date_order="dmy",
    ),
    Publisher(
        name="OMIE",
        signature=r"\AMARGINALPDBC",
        zone_name="CET",
        decimal=".",
        unit="EUR/MWh",
        rewrite=_omie_list,
    ),
    Publisher(
        name="OMIE",
        signature=r"\AOM(IE|EL) - Mercado",
        zone_name="CET",
        date_order="dmy",
        decimal=",",
        rewrite=_omie_report,
    ),
    Publisher(
        name="SMARD",
        signature=r"(?m)^Datum(;Uhrzeit|;Anfang| von);.*\[(€|Euro)/MWh\]",
        zone_name="Europe/Berlin",
        decimal=",",
    ),
    Publisher(
        name="SMARD",
        signature=r"(?m)^(Date;Time of day|Date;Start|Start date);.*\[€/MWh\]",
        zone_name="Europe/Berlin",
        decimal=".",
    ),
    Publisher(
        name="Energy-Charts",
        signature=r"(?m)^Dat(e|um) \(MT[+-]\d",
        needs_zone=True,  # this export has been met in UTC, whatever its header says
    ),
    Publisher(
        name="NYISO",
        signature=r"LBMP",
        zone_name="America/New_York",
        date_order="mdy",
        unit="USD/MWh",
        value_names="LBMP",
        ends_below_s=3600,
    ),
    Publisher(
        name="CAISO",
        signature=r"XML_DATA_ITEM|OPR_DT;.*LMP_TYPE",
        zone_name="America/Los_Angeles",
        date_order="mdy",
        unit="USD/MWh",
        value_names="^(MW|PRC|VALUE|value)$",
        default_where=(("LMP_TYPE", "LMP"),),
        rewrite=_caiso_hours,
    ),
    Publisher(
        name="USGS",
        signature=r"(?m)^agency_cd;",
        date_order="mdy",
        decimal=".",
        value_names=rf"{_USGS_DISCHARGE}(_\d+)?$",
        rewrite=_usgs,
    ),
    Publisher(
        name="USGS",
        signature=r"monitoring_location_id",
        value_names="^value$",
        default_where=(("parameter_code", _USGS_DISCHARGE),),
    ),
    Publisher(name="GRDC", signature=r"GRDC", decimal=".", unit="m3/s"),
    Publisher(
        name="NVE",
        signature=r"(?m)^Tidspunkt;Vannf",
        zone_name="UTC",
        unit="m3/s",
        value_names="^Vannf",
        days_marked_at_noon_in="UTC+1",
    ),
    Publisher(name="SMHI", signature=r"Stationsnamn;|SMHI", decimal="."),
)


def find_publisher(sheet: Sheet) -> Publisher:
    """The first publisher whose signature is on the sheet, or else one with no name and no habits."""
    rows = [";".join(cell.strip() for cell in row[:_LEFT_COLUMNS]) for row in sheet.rows[:_TOP_ROWS]]
    comments = list(sheet.comments.values())[:_TOP_ROWS]
    top = "\n".join(rows + comments)
    for publisher in _PUBLISHERS:
        if re.search(publisher.signature, top):
            return publisher
    return Publisher()
