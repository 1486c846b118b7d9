"""From the bytes of files to tables."""

from collections.abc import Sequence

from hydrogym.errors import InputError, located
from hydrogym.reading.layout import find_table
from hydrogym.reading.publishers import Publisher, find_publisher
from hydrogym.reading.request import find_name, listed, option
from hydrogym.reading.sheets import Sheet, text_sheet
from hydrogym.reading.sources import SourceFile
from hydrogym.reading.stamps import is_stamp
from hydrogym.reading.table import TextTable, joined
from hydrogym.reading.workbooks import is_workbook, workbook_sheets


def open_tables(
    sources: Sequence[SourceFile], sheet: str | None = None, expected_words: Sequence[str] = ()
) -> list[tuple[TextTable, Publisher]]:
    """Files that are laid out alike become one table, so that their dates and numbers are judged together.

    `expected_words` are names that should stand in the files. They pick the code page, and failing `sheet`, the sheet.
    """
    groups: dict[object, list[tuple[TextTable, Publisher]]] = {}
    for source in sources:
        with located(source.name):
            table, publisher = _open(source, sheet, expected_words)
        title_words = "".join(letter for letter in table.title if not letter.isdigit())
        key = (publisher, *table.names, *table.units, table.separator, title_words)
        groups.setdefault(key, []).append((table, publisher))
    return [(joined([table for table, _ in group]), group[0][1]) for group in groups.values()]


def _open(source: SourceFile, wanted: str | None, expected_words: Sequence[str]) -> tuple[TextTable, Publisher]:
    if not is_workbook(source.data):
        return _table(text_sheet(source.data, expected_words), source.name)
    sheets = workbook_sheets(source.data)
    if wanted is not None:
        name = list(sheets)[find_name(wanted, list(sheets), "sheet")]
        sheets = {name: sheets[name]}
    elif named := {name: sheet for name, sheet in sheets.items() if name in expected_words}:
        sheets = named
    found, errors = {}, []
    for name, sheet in sheets.items():
        try:
            with located(f"sheet {name!r}"):
                found[name] = _table(sheet, source.name)
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0] if errors else InputError("it has no rows of data. Give a header row, then the times.")
    # A sheet of notes is passed over, but one with a fault in its table is not.
    rivals = [name for name, sheet in sheets.items() if name in found or _has_dates(sheet)]
    if len(rivals) > 1:
        raise InputError(f"the sheets {listed(rivals)} all hold times. Name one with {option('sheet')}.")
    return found[rivals[0]]


def _has_dates(sheet: Sheet) -> bool:
    return sum(any(map(is_stamp, row[:5])) for row in sheet.rows[:50]) > 5


def _table(sheet: Sheet, file_name: str) -> tuple[TextTable, Publisher]:
    publisher = find_publisher(sheet)
    return find_table(publisher.rewrite(sheet) if publisher.rewrite else sheet, file_name), publisher
