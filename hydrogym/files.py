"""Reading users' text files, and writing files atomically."""

import codecs
import json
import os
import uuid
from collections.abc import Mapping
from pathlib import Path

from hydrogym.errors import InputError

MOST_TEXT_MB = 64
_MB_BYTES = 2**20

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKED_ENCODINGS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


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
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}). Choose another place.") from None


def write_folder(folder: str | os.PathLike[str], contents: Mapping[str, str | bytes]) -> list[Path]:
    """Write each content to the file of its name, and give their paths."""
    for name, content in contents.items():
        write_atomically(Path(folder, name), content)
    return [Path(folder, name) for name in contents]


def json_text(summary: object) -> str:
    """For a file that people read too. It refuses a NaN, which is no JSON."""
    return json.dumps(summary, indent=2, allow_nan=False) + "\n"
