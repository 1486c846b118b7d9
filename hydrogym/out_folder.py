"""Writing a run's files in a folder, which then holds one run, whole, and all that was the user's.

The files are first written in a hidden folder. Then the old run is moved out and the new one in, by renames that are
undone if one fails. Summaries leave first and come last, so even a killed process leaves none beside the wrong tables.
"""

import errno
import itertools
import os
import shutil
import sys
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hydrogym.earlier_run import SUMMARIES, earlier_files
from hydrogym.errors import InputError
from hydrogym.files import files_read, is_same_file, move, write_durably, writing

Contents = Mapping[str, str | bytes]
"""By each file's path within the folder."""


class _Move(NamedTuple):
    source: Path
    target: Path
    shown: Path
    """The name by which the user knows the file."""


def write_folder(folder: str | os.PathLike[str], contents: Contents, inputs: Iterable[Path] = ()) -> list[Path]:
    """Put these files in the place of any earlier run's, and give their paths.

    The user's own files stay, and so do the `inputs` and all else that this command has read. One that has the name of
    a new file is renamed, with a line on standard error.
    """
    folder = Path(folder)
    new = {folder / name: each.encode() if isinstance(each, str) else each for name, each in contents.items()}
    inputs = [*inputs, *files_read()]
    scratch = folder / f".{uuid.uuid4().hex}.tmp"
    with writing(folder):
        scratch.mkdir(parents=True)
    try:
        arrivals = _write_in_scratch(new, scratch)
        with writing(folder):
            earlier = earlier_files(folder, {path.name for path in new})
            old = [path for path in earlier if not any(is_same_file(path, each) for each in inputs)]
            in_the_way = [path for path in new if os.path.lexists(path) and path not in old]
            old += [path for path in in_the_way if _holds(path, new[path])]
        old.sort(key=lambda path: path.name not in SUMMARIES)
        departures = [_Move(path, scratch / f"old-{number}-{path.name}", path) for number, path in enumerate(old)]
        renames = [_Move(path, _kept_name(path), path) for path in in_the_way if path not in old]
    except BaseException:
        shutil.rmtree(scratch, ignore_errors=True)
        raise
    _move_all_or_none([*departures, *renames, *arrivals], scratch)

    for emptied in {path.parent for path in old} - {folder}:
        with suppress(OSError):  # it holds other files
            emptied.rmdir()
    for rename in renames:
        print(f"{rename.source} was an input or a file of your own. It is kept as {rename.target}.", file=sys.stderr)
    return list(new)


def _write_in_scratch(new: dict[Path, bytes], scratch: Path) -> list[_Move]:
    """Write each file, and give the moves that put them in their places, the summaries last."""
    arrivals = []
    for number, (path, content) in enumerate(new.items()):
        temporary = scratch / f"new-{number}"
        with writing(path):
            if path.is_dir():
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
            write_durably(temporary, content)
        arrivals.append(_Move(temporary, path, path))
    for arrival in arrivals:
        with writing(arrival.shown):
            arrival.source.touch()  # however slow the disk, they count as written together
    return sorted(arrivals, key=lambda arrival: arrival.target.name in SUMMARIES)


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def _kept_name(path: Path) -> Path:
    """A free name such as results.kept-1.csv."""
    names = (path.with_stem(f"{path.stem}.kept-{number}") for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def _move_all_or_none(moves: list[_Move], scratch: Path) -> None:
    """Make the moves, and remove `scratch` unless it holds files that could not be put back."""
    begun = []
    try:
        for each in moves:
            if not os.path.lexists(each.source) and each.source == each.shown:
                continue  # a run that shares the folder has just removed it
            begun.append(each)
            with writing(each.shown):
                each.target.parent.mkdir(exist_ok=True)
                move(each.source, each.target)
    except BaseException as error:  # also Ctrl-C
        try:
            for each in reversed(begun):
                if os.path.lexists(each.target) and not os.path.lexists(each.source):
                    move(each.target, each.source)
        except OSError:
            raise InputError(f"{error} Earlier files that could not be put back are in {scratch}.") from None
        shutil.rmtree(scratch, ignore_errors=True)
        raise
    shutil.rmtree(scratch, ignore_errors=True)
