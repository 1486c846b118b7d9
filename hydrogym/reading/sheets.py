"""Text as rows of cells: the encoding, the separator, quotes and comments."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from html.parser import HTMLParser
from typing import TypeVar

from hydrogym.errors import InputError
from hydrogym.files import decode, unicode_encoding
from hydrogym.reading.stamps import is_stamp

MOST_CELLS = 50_000_000
MOST_COLUMNS = 16_384

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_CODE_PAGES = ("cp1252", "cp1250", "cp1257", "cp1251", "cp1253", "cp1254", "mac-roman", "cp850")
_CODE_PAGES_OF_ASIA = ("cp932", "gbk", "cp949", "big5")

# How much of the start of a file is searched for its encoding and its separator.
_SAMPLE_BYTES = 1_000_000
_SAMPLE_LETTERS = 400_000
_SAMPLE_LINES = 300
_TRIED_LINES = 40  # of those, the ones that are split with each separator
_TRIED_LETTERS = 5000  # of each line
_TRIED_COLUMNS = 30

_END_OF_FILE = "\x1a"  # as DOS programs write it
_MARKUP_OR_JSON_OR_PDF = re.compile(r'<[a-z?!]|\{\s*"|\[\s*[\[{]|%pdf')
_DATED_LINE_INSIDE = re.compile(r"\n.*\d[-./]\d\d?[-./]\d.*[,;\t]")
_QUOTED_LINE = re.compile(r'^"((?:[^"\n]++|"")*+)"([,;\t]*)$', re.MULTILINE)
# A row may begin with a spreadsheet's error, such as #N/A.
_COMMENT = re.compile(r"^(?:#(?![A-Z/0]{3,5}[!?,;\t])|```|sep=.$).*", re.MULTILINE)

_Item = TypeVar("_Item")


@dataclass
class Sheet:
    """All the cells of a text file or of a workbook's sheet, before the table among them is found."""

    rows: list[list[str]]
    """Those that are not blank."""
    lines: list[int]
    """Each row's line in the file, from 1."""
    form: str
    """In words, such as `utf-8 text with commas`."""
    separator: str = ""
    comments: dict[int, str] = field(default_factory=dict)
    """By their line."""


def spread_sample(items: Sequence[_Item], most: int) -> Sequence[_Item]:
    """At most `most` of the items, evenly spaced from the first on."""
    stride = 1 + len(items) // most
    return items[::stride]


def require_cells(rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS or columns > MOST_COLUMNS:
        raise InputError(
            f"it spans {rows:,} rows and {columns:,} columns, over the limit of {MOST_CELLS:,} cells "
            f"or {MOST_COLUMNS:,} columns. Cut it down."
        )


def text_sheet(data: bytes, expected_words: Sequence[str]) -> Sheet:
    """The cells of a text file. `expected_words` should stand in it, and tell one code page from another."""
    encoding = _encoding(data, expected_words)
    text = decode(data, encoding).replace(_END_OF_FILE, "")
    start = text[:2000].lstrip().lower()
    if start.startswith("<") and re.search("<table", text, re.IGNORECASE):
        return _html_sheet(text)
    if _MARKUP_OR_JSON_OR_PDF.match(start):
        raise InputError("it is a web page, XML, JSON or PDF, and no table. Download the data as CSV or xlsx.")

    if _QUOTED_LINE.search(text, 0, _SAMPLE_LETTERS):
        text = _QUOTED_LINE.sub(_unwrapped, text)
    text, comments = _without_comments(text)
    separator = _separator(text)
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    line_count = text.count("\n") + 1
    column_count = text.count(separator) // line_count + 1
    require_cells(line_count, column_count)

    rows, lines = _split_into_rows(text, separator)
    form = f"{encoding} text with {_SEPARATORS[separator]}"
    return Sheet(rows=rows, lines=lines, form=form, separator=separator, comments=comments)


def _split_into_rows(text: str, separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows that are not blank, and the line on which each begins."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    rows = []
    lines = []
    line = 1
    try:
        for row in reader:
            # The first cell alone settles it for most rows, which saves the join.
            if row and (row[0].strip() or "".join(row).strip()):
                rows.append(row if reader.line_num == line else _on_one_line(row, line))
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}. Check its quotes.") from None
    return rows, lines


def _on_one_line(row: list[str], line: int) -> list[str]:
    """A row whose quoted cells run over several lines, with spaces for the line breaks."""
    if any(map(_DATED_LINE_INSIDE.search, row)):
        raise InputError(f"line {line}: a quote opens here and swallows the rows below. Check its quotes.")
    return [" ".join(cell.split()) for cell in row]


def _encoding(data: bytes, expected_words: Sequence[str]) -> str:
    encoding = unicode_encoding(data)
    if encoding != "utf-8":
        return encoding
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return _code_page(data, expected_words)
    return encoding


def _code_page(data: bytes, expected_words: Sequence[str]) -> str:
    """Of the code pages that can decode the data, the one that shows most expected words, or else the likeliest."""
    lines_beyond_ascii = re.findall(rb"(?m)^.*[\x80-\xff].*", data[:_SAMPLE_BYTES])
    sample = b"\n".join(dict.fromkeys(lines_beyond_ascii))
    pages = [*_CODE_PAGES, *_CODE_PAGES_OF_ASIA]
    # Latin alphabets have few accents in a row. They are too alike for statistics on a header's few words.
    if re.search(rb"[\x80-\xff]{4}", sample):
        import charset_normalizer

        guess = charset_normalizer.from_bytes(sample, cp_isolation=pages).best()
        if guess is not None:
            pages = [guess.encoding, *pages]
    words = [word.casefold() for word in expected_words if not word.isascii()]

    def words_shown(page: str) -> int:
        return sum(word in sample.decode(page, "replace").casefold() for word in words)

    pages.sort(key=words_shown, reverse=True)
    return next(page for page in pages if "\ufffd" not in data.decode(page, "replace"))


def _unwrapped(line: re.Match[str]) -> str:
    """Take the quotes off a whole line, which a spreadsheet that did not split it has saved as one cell."""
    inner, padding = line.groups()
    other_separators = set(",;\t") - set(padding)
    is_whole_line = any(mark in inner for mark in other_separators) or '""' in inner
    if is_whole_line and not is_stamp(inner):
        return inner.replace('""', '"')
    return line[0]


def _without_comments(text: str) -> tuple[str, dict[int, str]]:
    """The text with its lines of comment left blank, and those comments by their line."""
    if not any(mark in text for mark in ("#", "```", "sep=")):
        return text, {}
    comments = {}
    line = 1
    position = 0
    for comment in _COMMENT.finditer(text):
        line += text.count("\n", position, comment.start())
        position = comment.start()
        comments[line] = comment[0]
    if comments:
        text = _COMMENT.sub("", text)
    return text, comments


def _separator(text: str) -> str:
    """The one that sets most times apart from other cells; without such times, the one on most lines."""
    top_lines = [line[:_TRIED_LETTERS] for line in text[:_SAMPLE_LETTERS].split("\n") if line.strip()]
    lines = spread_sample(top_lines[:_SAMPLE_LINES], _TRIED_LINES)
    split_counts = {}
    dated_counts = {}
    for mark in _SEPARATORS:
        if mark == " ":  # the last resort, as times and names hold spaces too
            continue
        rows = [next(csv.reader([line], delimiter=mark, skipinitialspace=True)) for line in lines if mark in line]
        split_rows = [row for row in rows if len(row) > 1]
        split_counts[mark] = len(split_rows)
        dated_counts[mark] = sum(any(map(is_stamp, row[:_TRIED_COLUMNS])) for row in split_rows)

    for counts in (dated_counts, split_counts):
        most = max(counts.values())
        if most > len(lines) / 4:
            # In a near tie the earlier mark wins, since a comma may be a decimal mark.
            return next(mark for mark, count in counts.items() if count >= 0.8 * most)
    if any(dated_counts.values()):
        return max(dated_counts, key=lambda mark: dated_counts[mark])
    spaced_count = sum(" " in line.strip() and not is_stamp(line) for line in lines)
    return " " if spaced_count > len(lines) / 2 else ","


class _TableParser(HTMLParser):
    """Collects the text of every cell in a web page's tables."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self._in_cell = False

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th") and self.rows:
            self.rows[-1].append("")
        self._in_cell = bool(self.rows and self.rows[-1])

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr"):
            self._in_cell = False

    def handle_data(self, data: str) -> None:
        if self._in_cell:
            self.rows[-1][-1] += data


def _html_sheet(text: str) -> Sheet:
    """The cells of a web page, which is what Nord Pool's `.xls` files are."""
    parser = _TableParser()
    try:
        parser.feed(text)
    except AssertionError as error:  # how the parser refuses a malformed declaration
        raise InputError(f"it is a damaged web page ({error}). Download the data as CSV or xlsx.") from None
    return sheet_of([[" ".join(cell.split()) for cell in row] for row in parser.rows], "an HTML table")


def sheet_of(rows: list[list[str]], form: str) -> Sheet:
    """A sheet of the rows that are not blank."""
    lines = [line for line, row in enumerate(rows, 1) if any(row)]
    return Sheet([rows[line - 1] for line in lines], lines, form)
