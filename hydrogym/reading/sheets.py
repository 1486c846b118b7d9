"""Text as rows of cells: the encoding, the separator, quotes and comments."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from html.parser import HTMLParser

from hydrogym.errors import InputError
from hydrogym.files import decode, unicode_encoding
from hydrogym.reading.stamps import is_stamp

MOST_CELLS = 50_000_000
MOST_COLUMNS = 16_384

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_CODE_PAGES = ("cp1252", "cp1250", "cp1257", "cp1251", "cp1253", "cp1254", "mac-roman", "cp850")
_CODE_PAGES_OF_ASIA = ("cp932", "gbk", "cp949", "big5")
_SAMPLE_LINES, _SAMPLE_LETTERS = 300, 400_000
_QUOTED_LINE = re.compile(r'^"((?:[^"\n]++|"")*+)"([,;\t]*)$', re.MULTILINE)
# A row may begin with a spreadsheet's error, such as #N/A.
_COMMENT = re.compile(r"^(?:#(?![A-Z/0]{3,5}[!?,;\t])|```|sep=.$).*", re.MULTILINE)


@dataclass
class Sheet:
    rows: list[list[str]]
    """Those that are not blank."""
    lines: list[int]
    form: str
    """In words."""
    separator: str = ""
    comments: dict[int, str] = field(default_factory=dict)


def require_cells(rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS or columns > MOST_COLUMNS:
        raise InputError(
            f"it spans {rows:,} rows and {columns:,} columns, over the limit of {MOST_CELLS:,} cells "
            f"or {MOST_COLUMNS:,} columns. Cut it down."
        )


def text_sheet(data: bytes, expected_words: Sequence[str]) -> Sheet:
    """`expected_words` are names that should stand in it, which tell one code page from another."""
    encoding = _encoding(data, expected_words)
    text = decode(data, encoding).replace("\x1a", "")
    start = text[:2000].lstrip().lower()
    if start.startswith("<") and re.search("<table", text, re.IGNORECASE):
        return _html_sheet(text)
    if re.match(r'<[a-z?!]|\{\s*"|\[\s*[\[{]|%pdf', start):
        raise InputError("it is a web page, XML, JSON or PDF, and no table. Download the data as CSV or xlsx.")
    if _QUOTED_LINE.search(text, 0, _SAMPLE_LETTERS):
        text = _QUOTED_LINE.sub(_unwrapped, text)
    text, comments = _without_comments(text)
    separator = _separator(text)
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    line_count = text.count("\n") + 1
    require_cells(line_count, text.count(separator) // line_count + 1)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    sheet = Sheet([], [], f"{encoding} text with {_SEPARATORS[separator]}", separator, comments)
    last_line = 0
    try:
        for row in reader:
            if row and (row[0].strip() or "".join(row).strip()):
                sheet.rows.append(row if reader.line_num == last_line + 1 else _on_one_line(row, last_line + 1))
                sheet.lines.append(last_line + 1)
            last_line = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {last_line + 1}: {error}. Check its quotes.") from None
    return sheet


def _on_one_line(row: list[str], line: int) -> list[str]:
    if any(re.search(r"\n.*\d[-./]\d\d?[-./]\d.*[,;\t]", cell) for cell in row):
        raise InputError(f"line {line}: a quote opens here and swallows the rows below. Check its quotes.")
    return [" ".join(cell.split()) for cell in row]


def _encoding(data: bytes, expected_words: Sequence[str]) -> str:
    encoding = unicode_encoding(data)
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            return encoding
    else:
        return encoding
    sample = b"\n".join(dict.fromkeys(re.findall(rb"(?m)^.*[\x80-\xff].*", data[:1_000_000])))
    pages = [*_CODE_PAGES, *_CODE_PAGES_OF_ASIA]
    # Latin alphabets have few accents in a row. They are too alike for statistics on a header's few words.
    if re.search(rb"[\x80-\xff]{4}", sample):
        import charset_normalizer

        guess = charset_normalizer.from_bytes(sample, cp_isolation=pages).best()
        pages = pages if guess is None else [guess.encoding, *pages]
    words = [word.casefold() for word in expected_words if not word.isascii()]
    pages.sort(key=lambda page: -sum(word in sample.decode(page, "replace").casefold() for word in words))
    return next(page for page in pages if "\ufffd" not in data.decode(page, "replace"))


def _unwrapped(line: re.Match[str]) -> str:
    """A spreadsheet that did not split a line saves all of it as one quoted cell."""
    inner, padding = line.groups()
    whole_line = set(inner) & set(",;\t") - set(padding) or '""' in inner
    return inner.replace('""', '"') if whole_line and not is_stamp(inner) else line[0]


def _without_comments(text: str) -> tuple[str, dict[int, str]]:
    if not any(mark in text for mark in ("#", "```", "sep=")):
        return text, {}
    comments, line, position = {}, 1, 0
    for comment in _COMMENT.finditer(text):
        line, position = line + text.count("\n", position, comment.start()), comment.start()
        comments[line] = comment[0]
    return (_COMMENT.sub("", text) if comments else text), comments


def _separator(text: str) -> str:
    """The one that sets most times apart from other cells; without such times, the one on most lines."""
    lines = [line[:5000] for line in text[:_SAMPLE_LETTERS].split("\n") if line.strip()][:_SAMPLE_LINES]
    lines = lines[:: 1 + len(lines) // 40]
    dated, split = {}, {}
    for mark in list(_SEPARATORS)[:-1]:
        rows = [next(csv.reader([line], delimiter=mark, skipinitialspace=True)) for line in lines if mark in line]
        split[mark] = sum(len(row) > 1 for row in rows)
        dated[mark] = sum(len(row) > 1 and any(map(is_stamp, row[:30])) for row in rows)
    for counts in (dated, split):
        if (most := max(counts.values())) > len(lines) / 4:
            return next(mark for mark, count in counts.items() if count >= 0.8 * most)
    if any(dated.values()):
        return max(dated, key=lambda mark: dated[mark])
    return " " if sum(" " in line.strip() and not is_stamp(line) for line in lines) > len(lines) / 2 else ","


class _TableParser(HTMLParser):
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
        self._in_cell &= tag not in ("td", "th", "tr")

    def handle_data(self, data: str) -> None:
        if self._in_cell:
            self.rows[-1][-1] += data


def _html_sheet(text: str) -> Sheet:
    """Nord Pool's `.xls` files are web pages."""
    parser = _TableParser()
    try:
        parser.feed(text)
    except AssertionError as error:  # how the parser refuses a malformed declaration
        raise InputError(f"it is a damaged web page ({error}). Download the data as CSV or xlsx.") from None
    return sheet_of([[" ".join(cell.split()) for cell in row] for row in parser.rows], "an HTML table")


def sheet_of(rows: list[list[str]], form: str) -> Sheet:
    lines = [line for line, row in enumerate(rows, 1) if any(row)]
    return Sheet([rows[line - 1] for line in lines], lines, form)
