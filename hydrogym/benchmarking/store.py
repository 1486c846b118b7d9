"""Finished runs on disk: a JSON file each, named by the fingerprint of its inputs."""

from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from hydrogym.benchmarking.outcome import Outcome
from hydrogym.files import MOST_TEXT_MB, read_bytes, write_atomically


class _Saved(BaseModel):
    format: Literal[1]
    fingerprint: str
    about: dict[str, Any]
    """For a person who opens the file."""
    outcome: Outcome


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def read(self, fingerprint: str) -> Outcome | None:
        """None where the file is missing, torn or someone else's."""
        try:
            saved = _Saved.model_validate_json(read_bytes(self._path(fingerprint), MOST_TEXT_MB))
        except ValueError:
            return None
        outcome = saved.outcome
        is_whole = (outcome.error is None) == (outcome.figures is not None) == (outcome.curves is not None)
        return outcome if saved.fingerprint == fingerprint and is_whole else None

    def write(self, fingerprint: str, about: dict[str, Any], outcome: Outcome) -> None:
        saved = _Saved(format=1, fingerprint=fingerprint, about=about, outcome=outcome)
        write_atomically(self._path(fingerprint), saved.model_dump_json())

    def _path(self, fingerprint: str) -> Path:
        return self._folder / f"{fingerprint}.json"
