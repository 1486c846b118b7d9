"""Reading users' text files, and writing files atomically."""

import codecs
import errno
import json
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from hydrogym.errors import InputError

MOST_TEXT_MB = 64
_MB_BYTES = 2**20

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKED_ENCODINGS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_LOCK_WAITS_S = (0.05, 0.15, 0.3, 0.5)
"""Between tries to move a file. On Windows, a virus scanner or an indexer holds a new one for a moment."""

_files_read: ContextVar[set[Path]] = ContextVar("files_read")


@contextmanager
def noting_files_read() -> Iterator[None]:
    """For the span of a command, so that its results never take the place of its inputs."""
    token = _files_read.set(set())
    try:
        yield
    finally:
        _files_read.reset(token)


def files_read() -> set[Path]:
    """Those that were read within `noting_files_read`; outside it, none."""
    return _files_read.get(set())


def is_same_file(first: Path, second: Path) -> bool:
    """However their paths are spelt. False if either is missing."""
    try:
        return first.samefile(second)
    except OSError:
        return False


def read_bytes(path: Path, most_mb: int) -> bytes:
    """The content of a file, which is refused if it is larger than `most_mb`."""
    try:
        require_size(path.stat().st_size, most_mb)
        with path.open("rb") as file:
            blocks: list[bytes] = []
            while block := file.read(_MB_BYTES):  # a pipe or a device has no size to ask for
                blocks.append(block)
                require_size((len(blocks) - 1) * _MB_BYTES, most_mb)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"cannot read it ({reason}). Check the path.") from None
    files_read().add(path.absolute())
    return b"".join(blocks)


def require_size(size_bytes: int, most_mb: int) -> None:
    if size_bytes > most_mb * _MB_BYTES:
        raise InputError(f"it holds {size_bytes / _MB_BYTES:,.0f} MB, over the limit of {most_mb} MB. Cut it down.")


def read_text(path: Path, most_mb: int = MOST_TEXT_MB) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with plain newlines."""
    data = read_bytes(path, most_mb)
    return decode(data, unicode_encoding(data))


def unicode_encoding(data: bytes) -> str:
    """The encoding that a byte-order mark declares, or that zero bytes betray; else UTF-8."""
    for marks, name in _MARKED_ENCODINGS:
        if data.startswith(marks):
            return name
    # In UTF-16, every second byte of plain letters and digits is zero.
    start = data[:40]
    if _is_mostly_zero(start[1::2]):
        return "utf-16-le"
    if _is_mostly_zero(start[0::2]):
        return "utf-16-be"
    return "utf-8"


def _is_mostly_zero(data: bytes) -> bool:
    return data.count(0) > 0.7 * len(data)


def decode(data: bytes, encoding: str) -> str:
    """The text, without a byte-order mark and with plain newlines."""
    try:
        text = data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line}: byte {data[error.start]:#x} is not {encoding.upper()}. Save it as UTF-8 text."
        ) from None
    if "\0" in text:
        raise InputError("it holds zero bytes, so it is not UTF-8 text. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write a file so that it holds either its old content or all of the new."""
    temporary = path.parent / f".{uuid.uuid4().hex}.tmp"
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            write_durably(temporary, content.encode() if isinstance(content, str) else content)
            move(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)


def write_durably(path: Path, content: bytes) -> None:
    """Write a file, and wait until it is on the disk."""
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def move(source: Path, target: Path) -> None:
    """Rename a file, over any other. Windows refuses that while a program holds either, so it is tried a few times."""
    for wait_s in _LOCK_WAITS_S:
        try:
            source.replace(target)
        except PermissionError:
            time.sleep(wait_s)
        else:
            return
    source.replace(target)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Raise the system's refusal to write `path` as an `InputError`."""
    try:
        yield
    except OSError as error:
        if isinstance(error, PermissionError):
            remedy = "If it is open in Excel or another program, close it there. Or choose another place."
        elif error.errno == errno.ENOSPC:
            remedy = "Make room on that disk, or choose another place."
        else:
            remedy = "Choose another place."
        raise InputError(f"{path}: cannot write it ({error.strerror or error}). {remedy}") from None


def json_text(summary: object) -> str:
    """For a file that people read too. It refuses a NaN, which is no JSON."""
    return json.dumps(summary, indent=2, allow_nan=False) + "\n"
