"""`checkpoint.npz`: all that a run needs to go on, in one file, so that it is always whole."""

from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from hydrogym.errors import InputError, located
from hydrogym.model.stored_json import parse_json
from hydrogym.model.table import NonNegative, Number, Table, Whole

from ..arrays_file import Arrays, read_arrays, write_arrays
from ..network import Network
from ..stored import Description, Stored

CHECKPOINT_FILE = "checkpoint.npz"
START_ANEW = "Delete it to start anew, or give another --out."
_BEST = "best."


class Point(Table):
    """One validation, and a row of the learning curve."""

    steps: Annotated[Whole, Field(ge=0)]
    minutes: NonNegative
    validation_objective: Number
    feasible_share: Number
    guard_share: Number
    training_objective: Number | None


class Tally(Table):
    format: Literal[1] = 1
    description: Description
    options: dict[str, Any] = Field({})
    """The settings that were given, not tuned."""
    weeks_digest: str
    steps: Annotated[Whole, Field(ge=0)]
    seconds: NonNegative
    curve: Annotated[list[Point], Field(min_length=1)]


class Checkpoint(NamedTuple):
    tally: Tally
    best: Network
    learner: Arrays

    @property
    def policy(self) -> Stored:
        return Stored(self.tally.description, self.best)

    def save(self, folder: Path) -> None:
        best = {_BEST + name: values for name, values in self.best.arrays().items()}
        tally = np.frombuffer(self.tally.model_dump_json().encode(), np.uint8)
        write_arrays(folder / CHECKPOINT_FILE, {"tally": tally, **best, **self.learner})


def read_checkpoint(folder: Path) -> Checkpoint:
    with located(folder / CHECKPOINT_FILE):
        arrays = read_arrays(folder / CHECKPOINT_FILE, START_ANEW)
        if "tally" not in arrays:
            raise InputError(f"it is no checkpoint of hydrogym's. {START_ANEW}")
        tally = parse_json(Tally, arrays["tally"].tobytes().decode(errors="replace"), START_ANEW, "checkpoint")
        best = {name.removeprefix(_BEST): values for name, values in arrays.items() if name.startswith(_BEST)}
        description = tally.description
        return Checkpoint(
            tally, Network.of(best, description.sizes, description.settings.algo == "sac", START_ANEW), arrays
        )
