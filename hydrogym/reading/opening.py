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

# A sheet holds a table if its top left corner has more dates than notes would.
_TOP_ROWS = 50
_LEFT_COLUMNS = 5
_MOST_DATES_IN_NOTES = 5


def open_tables(
    sources: Sequence[SourceFile], sheet: str | None = None, expected_words: Sequence[str] = ()
) -> list[tuple[TextTable, Publisher]]:
    """The tables in the files, each with its publisher.

    Files that are laid out alike become one table, so that their dates and numbers are judged together.
    `expected_words` are names that should stand in the files. They pick the code page, and failing `sheet`, the sheet.
    """
    groups: dict[tuple[Publisher, tuple[str, ...]], list[TextTable]] = {}
    for source in sources:
        with located(source.name):
            table, publisher = _open_file(source, sheet, expected_words)
        title_words = "".join(letter for letter in table.title if not letter.isdigit())
        layout = (*table.names, *table.units, table.separator, title_words)
        groups.setdefault((publisher, layout), []).append(table)
    return [(joined(tables), publisher) for (publisher, _), tables in groups.items()]


def _open_file(source: SourceFile, sheet: str | None, expected_words: Sequence[str]) -> tuple[TextTable, Publisher]:
    if not is_workbook(source.data):
        return _table_on(text_sheet(source.data, expected_words), source.name)
    sheets = _wanted_sheets(workbook_sheets(source.data), sheet, expected_words)
    return _only_table(sheets, source.name)


def _wanted_sheets(sheets: dict[str, Sheet], typed: str | None, expected_words: Sequence[str]) -> dict[str, Sheet]:
    """The sheet that the user named, or else those with an expected name, or else all."""
    if typed is not None:
        names = list(sheets)
        name = names[find_name(typed, names, "sheet")]
        return {name: sheets[name]}
    expected = {name: sheet for name, sheet in sheets.items() if name in expected_words}
    return expected if expected else sheets


def _only_table(sheets: dict[str, Sheet], file_name: str) -> tuple[TextTable, Publisher]:
    """The table on the one sheet that holds times."""
    tables = {}
    errors = []
    for name, sheet in sheets.items():
        try:
            with located(f"sheet {name!r}"):
                tables[name] = _table_on(sheet, file_name)
        except InputError as error:
            errors.append(error)
    if not tables:
        raise errors[0] if errors else InputError("it has no rows of data. Give a header row, then the times.")
    # A sheet of notes is passed over, but one with a fault in its table is not.
    with_times = [name for name, sheet in sheets.items() if name in tables or _has_dates(sheet)]
    if len(with_times) > 1:
        raise InputError(f"the sheets {listed(with_times)} all hold times. Name one with {option('sheet')}.")
    return tables[with_times[0]]


def _has_dates(sheet: Sheet) -> bool:
    dated_rows = sum(any(map(is_stamp, row[:_LEFT_COLUMNS])) for row in sheet.rows[:_TOP_ROWS])
    return dated_rows > _MOST_DATES_IN_NOTES


def _table_on(sheet: Sheet, file_name: str) -> tuple[TextTable, Publisher]:
    publisher = find_publisher(sheet)
    if publisher.rewrite:
        sheet = publisher.rewrite(sheet)
    return find_table(sheet, file_name), publisher
