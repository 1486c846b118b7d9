"""Workbooks (xlsx, xls, ods) as rows of cells."""

import datetime as dt
import io
import re
import zipfile

from hydrogym.errors import InputError
from hydrogym.reading.sheets import Sheet, require_cells, sheet_of
from hydrogym.reading.sources import ZIP_ERRORS, ZIP_MARK

_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
# Cells that only carry a style close themselves, and are not loaded.
_CELL_ADDRESS = re.compile(rb"""[<:]c [^>]*?\br=["']([A-Z]{1,7})(\d{1,12})["'][^>/]*>""")


def is_workbook(data: bytes) -> bool:
    return data.startswith((ZIP_MARK, _OLD_EXCEL_MARK))


def workbook_sheets(data: bytes) -> dict[str, Sheet]:
    """The sheets that hold something, by name."""
    from python_calamine import CalamineWorkbook

    _require_room(data)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        values = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the library's Rust is no Exception
        raise InputError(f"it is a damaged or locked workbook ({error}). Save it again as xlsx or CSV.") from None
    sheets = {
        name: sheet_of([list(map(_text, row)) for row in rows], f"sheet {name!r} of a workbook")
        for name, rows in values.items()
    }
    return {name: sheet for name, sheet in sheets.items() if sheet.rows}


def _require_room(data: bytes) -> None:
    """Refuse a sheet that spans too many cells. It is loaded as a full rectangle, so one far cell can fill memory."""
    if not data.startswith(ZIP_MARK):
        return
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = [archive.read(name) for name in archive.namelist() if "worksheets/" in name]
    except ZIP_ERRORS as error:
        raise InputError(f"it is a damaged workbook ({error}). Save it again as xlsx or CSV.") from None
    for part in parts:
        addresses = _CELL_ADDRESS.findall(part)
        if addresses:
            last_row = max(int(row) for _, row in addresses)
            last_column = max(map(_column_number, {letters for letters, _ in addresses}))
            require_cells(last_row, last_column)


def _column_number(letters: bytes) -> int:
    """A is 1, and AA is 27."""
    number = 0
    for letter in letters:
        number = number * 26 + letter - ord("A") + 1
    return number


def _text(value: object) -> str:
    """A cell as a text file would hold it."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, dt.datetime) and value.year < dt.MAXYEAR:
        # Times are stored as fractions of a day, and drift when each row adds an hour to the one above.
        return (value + dt.timedelta(seconds=0.5)).isoformat(timespec="seconds")
    return " ".join(str(value).replace("\0", "").split("\n")).strip()
