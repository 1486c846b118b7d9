"""Finished runs on disk: a JSON file each, named by the fingerprint of its inputs."""

from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from hydrogym.benchmarking.outcome import RunOutcome
from hydrogym.files import MOST_TEXT_MB, read_bytes, write_atomically


class _RunFile(BaseModel):
    format: Literal[1]
    fingerprint: str
    about: dict[str, Any]
    """For a person who opens the file."""
    outcome: RunOutcome


class Store:
    """A folder of saved runs."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def read(self, fingerprint: str) -> RunOutcome | None:
        """The outcome of a run, or None where its file is missing, damaged or another run's."""
        try:
            saved = _RunFile.model_validate_json(read_bytes(self._path(fingerprint), MOST_TEXT_MB))
        except ValueError:
            return None
        if saved.fingerprint != fingerprint or not _is_whole(saved.outcome):
            return None
        return saved.outcome

    def write(self, fingerprint: str, about: dict[str, Any], outcome: RunOutcome) -> None:
        saved = _RunFile(format=1, fingerprint=fingerprint, about=about, outcome=outcome)
        write_atomically(self._path(fingerprint), saved.model_dump_json())

    def _path(self, fingerprint: str) -> Path:
        return self._folder / f"{fingerprint}.json"


def _is_whole(outcome: RunOutcome) -> bool:
    if outcome.error is None:
        return outcome.figures is not None and outcome.curves is not None
    return outcome.figures is None and outcome.curves is None
