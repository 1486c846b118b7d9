"""The files that a path stands for: one file, a folder, a pattern, or a zip archive."""

import io
import os
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from hydrogym.errors import InputError, located
from hydrogym.files import read_bytes, require_size

MOST_MB = 512  # of all the files of one series, unpacked
MOST_FILES = 50_000
ZIP_MARK = b"PK\x03\x04"
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)

_HIDDEN = (".", "~$", "__MACOSX", "Thumbs.db", "desktop.ini", "README", "readme", "LICEN")
"""How the names of files that hold no data begin."""
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}  # of xlsx and of ods


class SourceFile(NamedTuple):
    name: str
    """Empty where the path names just this file."""
    data: bytes


def read_sources(path: Path) -> tuple[SourceFile, ...]:
    """The content of every file that the path stands for, with archives unpacked."""
    files = _several_files(path)
    if files is None:
        return tuple(_unpacked(SourceFile("", read_bytes(path, MOST_MB))))
    if not files:
        raise InputError("there is no file in this folder or pattern. Check the path.")
    if len(files) > MOST_FILES:
        raise InputError(f"it names {len(files):,} files, over the limit of {MOST_FILES:,}. Narrow it with a pattern.")
    require_size(sum(file.stat().st_size for file in files.values()), MOST_MB)
    sources: list[SourceFile] = []
    size_bytes = 0
    for name, file in files.items():
        with located(name):
            found = _unpacked(SourceFile(name, read_bytes(file, MOST_MB)))
        size_bytes += sum(len(source.data) for source in found)
        require_size(size_bytes, MOST_MB)
        sources += found
    return tuple(sources)


def _several_files(path: Path) -> dict[str, Path] | None:
    """The files in a folder or a pattern, by name. None where the path is that of one file."""
    # Unlike the methods of Path, these never raise.
    exists = os.path.lexists
    is_folder = os.path.isdir
    if is_folder(path):
        folder = path
        pattern = "*"
    else:
        folder = next((parent for parent in path.parents if exists(parent)), path)
        pattern = str(path.relative_to(folder))
        has_wildcards = any(mark in pattern for mark in "*?[")
        # A name with brackets that exists is a name, not a pattern.
        if exists(path) or not has_wildcards:
            return None
    try:
        found = sorted(file for file in folder.glob(pattern) if file.is_file() and not file.name.startswith(_HIDDEN))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read it ({error}). Check the path.") from None
    return {str(file.relative_to(folder)): file for file in found}


def _unpacked(source: SourceFile) -> list[SourceFile]:
    """The members of an archive. A workbook is an archive too, and stays whole."""
    if not source.data.startswith(ZIP_MARK):
        return [source]
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            require_size(sum(member.file_size for member in members), MOST_MB)
            if _WORKBOOK_MEMBERS & set(archive.namelist()):
                return [source]
            found = [
                SourceFile(str(PurePosixPath(source.name, member.filename)), archive.read(member))
                for member in sorted(members, key=lambda member: member.filename)
                if not any(part.startswith(_HIDDEN) for part in PurePosixPath(member.filename).parts)
            ]
    except InputError:
        raise
    except ZIP_ERRORS as error:
        raise InputError(f"it is a damaged or locked archive or workbook ({error}). Download it again.") from None
    if not 0 < len(found) <= MOST_FILES:
        raise InputError(f"the archive holds {len(found):,} files. Give one with 1 to {MOST_FILES:,}.")
    return found
