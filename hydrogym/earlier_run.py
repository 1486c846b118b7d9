"""Telling the files that an earlier run left in a folder from the user's own, which may have the same names.

A run is known by its summary, and its other files by having been written with that. A page, a history and a workbook
are known by their content instead, since a summary does not say whether they belong to it.
"""

import json
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple


class _Summary(NamedTuple):
    opening: bytes
    """A pattern for how the file begins."""
    companions: tuple[str, ...] = ()
    """The files that are always written with it."""


def _json_opening(*keys: str) -> bytes:
    """A pattern for a JSON object with a format, and then these keys."""
    return rb'\{\s*"format": \d+,' + b"".join(rb'\s*"%b": [^\n]*' % key.encode() for key in keys)


SUMMARIES = {
    "summary.json": _Summary(_json_opening("scenario", "currency"), ("schedule.csv", "results.csv", "plot.png")),
    "backtest.json": _Summary(_json_opening("scenario", "currency")),
    "bids.json": _Summary(_json_opening("scenario", "currency", "day"), ("bids.csv", "plans.csv", "bids.png")),
    "units.json": _Summary(_json_opening("scenario", "plant"), ("ranges.csv", "curves.csv", "splits.csv", "units.png")),
    "runs.csv": _Summary(rb"scenario,planner,week,start,seed,forecast,"),
    "evaluation.json": _Summary(_json_opening("policy", "scenario")),
}
_SUMMARIES_WITH_A_PAGE = ("summary.json", "backtest.json", "runs.csv", "evaluation.json")
"""Their runs all write report.html, so a folder holds only one of them."""
_OTHER_OPENINGS = {
    "history.csv": rb"iteration,seconds,objective,feasible",
    "report.html": "(?s)<!doctype html>.* · hydrogym</title>".encode(),
}
_WORKBOOK = "results.xlsx"
_FIRST_SHEETS = [b"schedule", b"results", b"summary"]
_XLSXWRITER_MARK = b"<AppVersion>12.0000</AppVersion>"
"""A spreadsheet program that saves the workbook puts its own version there."""

_OPENING_BYTES = 8192
_WRITTEN_TOGETHER_S = 5.0
"""A file that is this much older or younger than its summary is one that the user has edited or put there."""
_MOST_FOLDER_LETTERS = 40
"""Of a plant's name, in that of its folder."""


def earlier_files(folder: Path, new_names: Collection[str]) -> list[Path]:
    """The files in `folder` that new ones with these names replace, or could be taken to belong with.

    Bids and studies of units share no file name with any other run, so they replace only their like. A benchmark's
    saved runs and a trained policy are never among the files.
    """
    if "bids.json" in new_names:
        return list(_summary_and_companions(folder / "bids.json"))
    if "units.json" in new_names:
        in_plant_folders = filter(_is_in_plant_folder, folder.glob("[1-9]*/units.json"))
        summaries = [folder / "units.json", *in_plant_folders]
        return [path for summary in summaries for path in _summary_and_companions(summary)]

    found = [folder / name for name, opening in _OTHER_OPENINGS.items() if _begins_with(folder / name, opening)]
    if _is_result_workbook(folder / _WORKBOOK):
        found.append(folder / _WORKBOOK)
    for name in _SUMMARIES_WITH_A_PAGE:
        found += _summary_and_companions(folder / name)
    return found


def plant_folder_name(number: int, plant: str) -> str:
    """For one of several plants' studies. A name may hold anything, so only its words go into a path."""
    words = re.findall(r"\w+", plant[:_MOST_FOLDER_LETTERS])
    return "-".join([str(number), *words])


def _summary_and_companions(path: Path) -> Iterator[Path]:
    summary = SUMMARIES[path.name]
    if not _begins_with(path, summary.opening):
        return
    yield path
    for name in summary.companions:
        companion = path.with_name(name)
        if companion.is_file() and abs(companion.stat().st_mtime - path.stat().st_mtime) < _WRITTEN_TOGETHER_S:
            yield companion


def _is_in_plant_folder(summary: Path) -> bool:
    """Whether `hydrogym units` named its folder, and not a user who saved a study of their own there."""
    number = summary.parent.name.partition("-")[0]
    plant = re.search(rb'"plant": (".*"),\n', _opening_of(summary))
    if plant is None or not number.isdecimal() or summary.parent.is_symlink():
        return False
    try:
        return summary.parent.name == plant_folder_name(int(number), json.loads(plant[1]))
    except ValueError:
        return False


def _begins_with(path: Path, pattern: bytes) -> bool:
    return re.match(pattern, _opening_of(path)) is not None


def _opening_of(path: Path) -> bytes:
    try:
        if not path.is_file():  # opening a pipe would wait for ever
            return b""
        with path.open("rb") as file:
            return file.read(_OPENING_BYTES)
    except OSError:
        return b""


def _is_result_workbook(path: Path) -> bool:
    if not _opening_of(path):
        return False
    try:
        with zipfile.ZipFile(path) as book:
            sheets = re.findall(rb'<sheet name="([^"]*)"', book.read("xl/workbook.xml"))
            return sheets[: len(_FIRST_SHEETS)] == _FIRST_SHEETS and _XLSXWRITER_MARK in book.read("docProps/app.xml")
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError):
        return False
