"""`checkpoint.npz`: all that a run needs to go on, in one file, so that it is always whole."""

from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from hydrogym.errors import InputError, located
from hydrogym.model.stored_json import parse_json
from hydrogym.model.table import NonNegative, Number, Table, Whole

from ..arrays_file import Arrays, read_arrays, write_arrays
from ..network import PolicyNetwork
from ..stored import Description, StoredPolicy

CHECKPOINT_FILE = "checkpoint.npz"
START_ANEW = "Delete it to start anew, or give another --out."
_HEADER_ARRAY = "tally"
"""The array that holds the header, as the bytes of its JSON."""
_BEST_PREFIX = "best."
"""It sets the best network's arrays apart from the learner's."""


class LearningCurvePoint(Table):
    """One validation, and a row of the learning curve."""

    steps: Annotated[Whole, Field(ge=0)]
    minutes: NonNegative
    validation_objective: Number
    feasible_share: Number
    guard_share: Number
    training_objective: Number | None


class CheckpointHeader(Table):
    """What is being trained, and how far the run has come."""

    format: Literal[1] = 1
    description: Description
    options: dict[str, Any] = Field({})
    """The settings that were given, not tuned."""
    weeks_digest: str
    steps: Annotated[Whole, Field(ge=0)]
    seconds: NonNegative
    curve: Annotated[list[LearningCurvePoint], Field(min_length=1)]


class Checkpoint(NamedTuple):
    header: CheckpointHeader
    best_network: PolicyNetwork
    learner_state: Arrays

    @property
    def policy(self) -> StoredPolicy:
        return StoredPolicy(self.header.description, self.best_network)

    def save(self, folder: Path) -> None:
        header_bytes = np.frombuffer(self.header.model_dump_json().encode(), np.uint8)
        best = {_BEST_PREFIX + name: values for name, values in self.best_network.arrays().items()}
        write_arrays(folder / CHECKPOINT_FILE, {_HEADER_ARRAY: header_bytes, **best, **self.learner_state})


def best_row(curve: pd.DataFrame, description: Description) -> int:
    """The row of the learning curve whose network is the stored policy."""
    record = description.training
    if record is not None and record.steps in curve["steps"].tolist():
        return curve["steps"].tolist().index(record.steps)
    return int(curve["validation_objective"].argmax())


def read_checkpoint(folder: Path) -> Checkpoint:
    with located(folder / CHECKPOINT_FILE):
        arrays = read_arrays(folder / CHECKPOINT_FILE, START_ANEW)
        if _HEADER_ARRAY not in arrays:
            raise InputError(f"it is no checkpoint of hydrogym's. {START_ANEW}")
        header_text = arrays[_HEADER_ARRAY].tobytes().decode(errors="replace")
        header = parse_json(CheckpointHeader, header_text, START_ANEW, "checkpoint")
        best = {
            name.removeprefix(_BEST_PREFIX): values for name, values in arrays.items() if name.startswith(_BEST_PREFIX)
        }
        return Checkpoint(header, header.description.network_from(best, START_ANEW), learner_state=arrays)
