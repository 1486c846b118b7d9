"""A saved game. It holds its whole scenario as numbers, so it needs no other file and names no code."""

import json
import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from hydrogym.arrays import Ints
from hydrogym.errors import InputError, located
from hydrogym.files import read_bytes, read_text, write_atomically
from hydrogym.forecasting.forecast import Forecast
from hydrogym.model.file_series import FileSeries
from hydrogym.model.horizon import frozen, map_series, portable_written
from hydrogym.model.river import River, timeline_of
from hydrogym.model.scenario import Scenario, as_built, river_of, week_of
from hydrogym.model.schema import CutFile, Document
from hydrogym.model.series import Series
from hydrogym.model.stored_json import parse_json
from hydrogym.model.table import Number, Table, Whole
from hydrogym.playing.controls import Setting
from hydrogym.playing.game_state import GameState, Moves
from hydrogym.simulation.schedule import FREE, running_columns

_KIND = "hydrogym game"
_OPENING = json.dumps({"kind": _KIND}).removesuffix("}")
"""How every saved game begins."""
_MOST_MB = 512
_RESTORE = "Restore it from a copy, or start a new game."


class _SavedSetting(Table):
    value: Number
    unit: Literal["m3s", "mw"]


class _GameFile(Table):
    kind: Literal["hydrogym game"]
    format: Literal[1, 2]
    step: Annotated[Whole, Field(ge=0)]
    settings: dict[str, _SavedSetting]
    units: dict[str, Whole] = Field(default_factory=dict)
    """The counts that are set, by the schedule's column."""
    moves: dict[str, list[Number]]
    """By the schedule's column. Those from `step` on were undone."""
    week: Annotated[Whole, Field(ge=0)] | None
    forecast: Forecast
    scenario: Document
    written: Document | None = None
    """The scenario before its prices and inflows were drawn or put in, which policies go by. Format 1 lacks it."""


class SavedGame(NamedTuple):
    scenario: Scenario
    forecast: Forecast
    moves: Moves
    step: int
    settings: list[Setting]
    counts: Ints
    """By unit type, as they are set."""


def unchanging_text(scenario: Scenario, forecast: Forecast) -> str:
    """The end of the file, which is the same after every step: the last keys of its JSON object, and the brace."""
    keys = {
        "week": week_of(scenario),
        "forecast": forecast.model_dump(mode="json", exclude_unset=True, warnings=False),
        "scenario": _as_data(frozen(scenario)),
    }
    written = portable_written(scenario)
    if written is not None:
        keys["written"] = _as_data(written)
    return json.dumps(keys).removeprefix("{")


def _as_data(document: Document) -> dict[str, Any]:
    data = document.model_dump(mode="json", by_alias=True, exclude_unset=True, warnings=False)
    zone_name = getattr(timeline_of(document).zone, "key", None)
    if zone_name:  # a start as text would lose the clock changes
        data["time"]["timezone"] = zone_name
    return data


def game_text(game_state: GameState, settings: Sequence[Setting], counts: Ints, unchanging: str) -> str:
    """The whole file, given its `unchanging_text`."""
    river = game_state.river
    moves = dict(zip(river.columns, game_state.moves.flows_m3s.T.tolist(), strict=True))
    for column, played in zip(running_columns(river), game_state.moves.running.T, strict=True):
        if (played != FREE).any():
            moves[column] = played.tolist()
    changing: dict[str, Any] = {
        "kind": _KIND,
        "format": 2,
        "step": game_state.step,
        "settings": {column: setting._asdict() for column, setting in zip(river.columns, settings, strict=True)},
        "moves": moves,
    }
    units = {
        column: count for column, count in zip(running_columns(river), counts.tolist(), strict=True) if count != FREE
    }
    if units:
        changing["units"] = units
    beginning = json.dumps(changing).removesuffix("}")
    return f"{beginning}, {unchanging}\n"


def write_over_same_kind(path: Path, text: str, opening: str = re.escape(_OPENING)) -> None:
    """Write, unless a file is there that does not begin with the pattern `opening`.

    A slip in a file's name must not cost the user a scenario or a price file.
    """
    existing = content_of(path) if _is_file(path) else b""
    if existing and not re.match(opening.encode(), existing):
        raise InputError(f"{path}: it exists, and holds something else. Choose another name, or delete it first.")
    write_atomically(path, text)


def write_over_own(path: Path, text: str, last_written: bytes | None) -> None:
    """Write, unless the file has changed: two games that save in one would silently undo each other's moves."""
    if last_written is not None and _is_file(path) and content_of(path) != last_written:
        raise InputError(f"{path}: another game has saved in it meanwhile. Resume it anew, or save a copy of this one.")
    write_atomically(path, text)


def content_of(path: Path) -> bytes:
    with located(path):
        return read_bytes(path, _MOST_MB)


def read_game(path: str | os.PathLike[str]) -> SavedGame:
    with located(os.fspath(path)):
        file = parse_json(_GameFile, read_text(Path(path), _MOST_MB), _RESTORE, "saved game")
        _require_only_numbers(file)
        scenario = as_built(file.scenario, file.week, file.written)
        river = river_of(scenario)
        _require_columns("settings", file.settings, river.columns)
        _require_columns("moves", file.moves, river.columns, optional=running_columns(river))
        _require_columns("units", file.units, [], optional=running_columns(river))
        running = _running_counts("moves", file.moves, river, _move_count(file, river))
        [counts] = _running_counts("units", {column: [count] for column, count in file.units.items()}, river, 1)
    flows_m3s = np.array([file.moves[column] for column in river.columns], float).T
    return SavedGame(
        scenario=scenario,
        forecast=file.forecast,
        moves=Moves(flows_m3s, running),
        step=file.step,
        settings=[Setting(file.settings[column].value, file.settings[column].unit) for column in river.columns],
        counts=counts,
    )


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113  (unlike `Path.is_file`, it never raises)


def _require_only_numbers(file: _GameFile) -> None:
    for document in filter(None, (file.scenario, file.written)):
        map_series(document, _refuse_file)
        for cut in document.cuts:
            _refuse_file(cut, "cut")
    map_series(file.forecast, _refuse_file)
    for series in file.forecast.inflows.values():
        _refuse_file(series, "inflows")


def _refuse_file(value: Series | Table, key: str) -> Any:
    if isinstance(value, FileSeries | CutFile):
        raise InputError(f"{key} names the file {value.file}, and a saved game holds only numbers. {_RESTORE}")
    return value


def _require_columns(key: str, found: Collection[str], required: list[str], optional: Collection[str] = ()) -> None:
    missing = set(required) - set(found)
    unknown = set(found) - set(required) - set(optional)
    if missing or unknown:
        column = min(missing | unknown)
        raise InputError(f"{key}: {column!r} is {'missing' if column in missing else 'unknown'}. {_RESTORE}")


def _move_count(file: _GameFile, river: River) -> int:
    lengths = sorted({len(values) for values in file.moves.values()})
    if len(lengths) > 1 or not file.step <= lengths[0] <= river.timeline.steps:
        raise InputError(
            f"it is at step {file.step} of {river.timeline.steps}, and its moves have "
            f"{' and '.join(map(str, lengths))} steps. {_RESTORE}"
        )
    return lengths[0]


def _running_counts(key: str, by_column: Mapping[str, Sequence[float]], river: River, move_count: int) -> Ints:
    """By move and unit type, from the file's `key`."""
    running = np.full((move_count, len(river.unit_types)), FREE)
    for index, (column, unit_type) in enumerate(zip(running_columns(river), river.unit_types.values(), strict=True)):
        if column not in by_column:
            continue
        counts = np.array(by_column[column], float)
        is_valid = np.isin(counts, range(FREE, unit_type.spec.count + 1))
        if not is_valid.all():
            raise InputError(
                f"{key}: {column!r} holds {counts[~is_valid][0]:g}, which is no count of units. {_RESTORE}"
            )
        running[:, index] = counts
    return running
