"""The references of the tasks' test weeks, which ship in `references.json`. `benchmarks/references.py` makes that."""

from functools import cache
from importlib import resources
from typing import Any, Literal

from hydrogym.model.table import Number, Table

FILE = "references.json"


class RiverReferences(Table):
    """Objectives by test week. One is None where its plan breaks a rule."""

    planner: str
    options: dict[str, Any]
    """These two make the plans with full foresight."""
    run_of_river: list[Number | None]
    full_foresight: list[Number | None]


class ReferencesFile(Table):
    format: Literal[1] = 1
    rivers: dict[str, RiverReferences]


@cache
def shipped_references() -> dict[str, RiverReferences]:
    """By the name of a built-in river."""
    text = resources.files("hydrogym.benchmarking").joinpath(FILE).read_text(encoding="utf-8")
    return ReferencesFile.model_validate_json(text).rivers
