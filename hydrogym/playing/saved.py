"""A saved game. It holds its whole scenario as numbers, so it needs no other file and names no code."""

import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from hydrogym.errors import InputError, located
from hydrogym.files import read_bytes, read_text, write_atomically
from hydrogym.forecasting.forecast import Forecast
from hydrogym.model.file_series import FileSeries
from hydrogym.model.horizon import frozen, map_series
from hydrogym.model.river import timeline_of
from hydrogym.model.scenario import Scenario, as_built, river_of, week_of
from hydrogym.model.schema import Document
from hydrogym.model.series import Series
from hydrogym.model.stored_json import parse_json
from hydrogym.model.table import Number, Table, Whole
from hydrogym.playing.board import Board, Moves
from hydrogym.playing.controls import Setting
from hydrogym.simulation.schedule import FREE, running_columns

_KIND = "hydrogym game"
_OPENING = json.dumps({"kind": _KIND})[:-1]
_MOST_MB = 512
_RESTORE = "Restore it from a copy, or start a new game."


class _Setting(Table):
    value: Number
    unit: Literal["m3s", "mw"]


class _File(Table):
    kind: Literal["hydrogym game"]
    format: Literal[1]
    step: Annotated[Whole, Field(ge=0)]
    settings: dict[str, _Setting]
    moves: dict[str, list[Number]]
    """By the schedule's column. Those from `step` on were undone."""
    week: Annotated[Whole, Field(ge=0)] | None
    forecast: Forecast
    scenario: Document


class Saved(NamedTuple):
    scenario: Scenario
    forecast: Forecast
    moves: Moves
    step: int
    settings: list[Setting]


def unchanging_text(scenario: Scenario, forecast: Forecast) -> str:
    """The part of the file that is the same after every step."""
    document = frozen(scenario).model_dump(mode="json", by_alias=True, exclude_unset=True, warnings=False)
    if zone := getattr(timeline_of(scenario).zone, "key", None):  # a start as text would lose the clock changes
        document["time"]["timezone"] = zone
    seen = forecast.model_dump(mode="json", exclude_unset=True, warnings=False)
    return json.dumps({"week": week_of(scenario), "forecast": seen, "scenario": document})[1:]


def game_text(board: Board, settings: Sequence[Setting], unchanging: str) -> str:
    river, moves = board.river, board.moves
    columns = dict(zip(river.columns, moves.flows_m3s.T.tolist(), strict=True))
    columns |= {
        column: counts.tolist()
        for column, counts in zip(running_columns(river), moves.running.T, strict=True)
        if (counts != FREE).any()
    }
    named = {column: setting._asdict() for column, setting in zip(river.columns, settings, strict=True)}
    changing = {"kind": _KIND, "format": 1, "step": board.step, "settings": named, "moves": columns}
    return f"{json.dumps(changing)[:-1]}, {unchanging}\n"


def write_over_its_like(path: Path, text: str, opening: str = re.escape(_OPENING)) -> None:
    """A slip in a file's name must not cost the user a scenario or a price file. `opening` is a pattern."""
    found = content_of(path) if os.path.isfile(path) else b""  # noqa: PTH113  (it never raises)
    if found and not re.match(opening.encode(), found):
        raise InputError(f"{path}: it exists, and holds something else. Choose another name, or delete it first.")
    write_atomically(path, text)


def write_over_own(path: Path, text: str, last: bytes | None) -> None:
    """Two games that save in one file would silently undo each other's moves."""
    if last is not None and os.path.isfile(path) and content_of(path) != last:  # noqa: PTH113  (it never raises)
        raise InputError(f"{path}: another game has saved in it meanwhile. Resume it anew, or save a copy of this one.")
    write_atomically(path, text)


def content_of(path: Path) -> bytes:
    with located(path):
        return read_bytes(path, _MOST_MB)


def read_game(path: str | os.PathLike[str]) -> Saved:
    with located(os.fspath(path)):
        saved = parse_json(_File, read_text(Path(path), _MOST_MB), _RESTORE, "saved game")
        for table in (saved.scenario, saved.forecast):
            map_series(table, _no_file)
        for series in saved.forecast.inflows.values():
            _no_file(series, "inflows")
        scenario = as_built(saved.scenario, saved.week)
        river = river_of(scenario)
        for key, known, found in (("settings", [], saved.settings), ("moves", running_columns(river), saved.moves)):
            if odd := sorted((found.keys() ^ set(river.columns)) - set(known)):
                raise InputError(f"{key}: {odd[0]!r} is {'unknown' if odd[0] in found else 'missing'}. {_RESTORE}")
        lengths = sorted({len(values) for values in saved.moves.values()})
        if len(lengths) > 1 or not saved.step <= lengths[0] <= river.timeline.steps:
            raise InputError(
                f"it is at step {saved.step} of {river.timeline.steps}, and its moves have "
                f"{' and '.join(map(str, lengths))} steps. {_RESTORE}"
            )
        running = np.full((lengths[0], len(river.unit_types)), FREE)
        for index, (column, kind) in enumerate(zip(running_columns(river), river.unit_types.values(), strict=True)):
            counts = np.array(saved.moves.get(column, running[:, index]))
            if (odd_counts := counts[~np.isin(counts, range(FREE, kind.spec.count + 1))]).size:
                raise InputError(f"moves: {column!r} holds {odd_counts[0]:g}, which is no count of units. {_RESTORE}")
            running[:, index] = counts
    flows_m3s = np.array([saved.moves[column] for column in river.columns], float).T
    settings = [Setting(saved.settings[column].value, saved.settings[column].unit) for column in river.columns]
    return Saved(scenario, saved.forecast, Moves(flows_m3s, running), saved.step, settings)


def _no_file(series: Series, key: str) -> Any:
    if isinstance(series, FileSeries):
        raise InputError(f"{key} names the file {series.file}, and a saved game holds only numbers. {_RESTORE}")
    return series
