"""Finished runs on disk: a JSON file each, named by the fingerprint of its inputs."""

import json
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from hydrogym.benchmarking.outcome import RunOutcome
from hydrogym.files import MOST_TEXT_MB, read_bytes, write_atomically


class _RunFile(BaseModel):
    format: Literal[1, 2]
    fingerprint: str
    code_version: str | None = None
    """Of the hydrogym that made the run. Format 1 does not say."""
    about: dict[str, Any]
    """Which run of its benchmark it was."""
    outcome: RunOutcome


class Store:
    """A folder of saved runs."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def read(self, fingerprint: str) -> RunOutcome | None:
        """The outcome of a run, or None where its file is missing, damaged or another run's."""
        saved = _read_file(self._path(fingerprint))
        if saved is None or saved.fingerprint != fingerprint or not _is_whole(saved.outcome):
            return None
        return saved.outcome

    def write(self, fingerprint: str, code_version: str, about: dict[str, Any], outcome: RunOutcome) -> None:
        saved = _RunFile(format=2, fingerprint=fingerprint, code_version=code_version, about=about, outcome=outcome)
        write_atomically(self._path(fingerprint), saved.model_dump_json())

    def made_only_by_other_code(self, code_version: str) -> list[dict[str, Any]]:
        """The `about` of each saved run that has not been made with this version of the code."""
        abouts = {}
        up_to_date = set()
        for path in self.folder.glob("*.json"):
            saved = _read_file(path)
            if saved is not None:
                key = json.dumps(saved.about, sort_keys=True)
                abouts[key] = saved.about
                if saved.code_version == code_version:
                    up_to_date.add(key)
        return [about for key, about in abouts.items() if key not in up_to_date]

    def _path(self, fingerprint: str) -> Path:
        return self.folder / f"{fingerprint}.json"


def _read_file(path: Path) -> _RunFile | None:
    try:
        return _RunFile.model_validate_json(read_bytes(path, MOST_TEXT_MB))
    except ValueError:
        return None


def _is_whole(outcome: RunOutcome) -> bool:
    if outcome.error is None:
        return outcome.figures is not None and outcome.curves is not None
    return outcome.figures is None and outcome.curves is None
