"""The files of planners that a user's code asks for by name as it runs. No option shows these beforehand.

A saved run holds a hash of each file, and not the planners' names: checking a name would run the code that it names.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from hydrogym.benchmarking.serialising import SerialisedPlanner, source_paths
from hydrogym.errors import InputError
from hydrogym.files import MOST_TEXT_MB, read_bytes
from hydrogym.planning import registry


class Lookups:
    """What was asked for in one worker process.

    Code may ask once, as when it is imported, and keep the answer. So each file counts for all later runs of that code.
    """

    def __init__(self) -> None:
        self._hashes_by_code: dict[str, dict[str, str]] = {}

    def after_run_of(self, planner: SerialisedPlanner) -> dict[str, str]:
        """The hash of each file, by its path. The planners that came with this one are part of its fingerprint."""
        names = sorted(registry.ASKED_FOR - registry.RECEIVED.keys())
        paths = [_from_working_folder(path) for name in names for path in _files_of(name)]
        registry.ASKED_FOR.clear()

        hashes = {path: file_hash(path) for path in paths}
        records = [self._hashes_by_code.setdefault(code, {}) for code in (planner.fingerprint, *planner.sources)]
        for record in records:
            hashes |= record
        for record in records:
            record.update(hashes)
        return hashes


def file_hash(path: str) -> str:
    """It is empty where there is no file to read."""
    if os.path.isfile(path):  # noqa: PTH113  (it never raises)
        with suppress(InputError):
            return hashlib.sha256(read_bytes(Path(path), MOST_TEXT_MB)).hexdigest()
    return ""


def _files_of(name: str) -> list[Path]:
    """A policy's files, or the source of a planner and of the user's modules that it imports."""
    place = name.rpartition(":")[0].strip()
    paths = [Path(place)] if place.endswith(".py") else []  # also one that cannot be loaded, until it is mended
    with suppress(InputError):
        if name in registry.shipped_policies() or registry.is_policy_path(name):
            stored = registry.agents_module("rl.stored")
            folder = stored.find_folder(name)
            return [folder / stored.DESCRIPTION_FILE, folder / stored.WEIGHTS_FILE]
        paths += source_paths(registry.find_planner(name))
    return paths


def _from_working_folder(path: Path) -> str:
    """So that a copy of the user's project is checked against its own files."""
    try:
        return os.path.relpath(path)
    except ValueError:  # on another drive of Windows
        return str(path)
