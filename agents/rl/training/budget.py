"""How long training may take, and how far it has come."""

import math
from typing import Annotated, NamedTuple, Self

from pydantic import Field

from hydrogym.errors import InputError
from hydrogym.model.table import Positive, Table

from ..settings import Count

DEFAULT_MINUTES = 5.0


class TrainingProgress(NamedTuple):
    stage: str
    share_done: float
    steps: int
    best_objective: float | None
    """The mean over the validation weeks."""


class _Given(Table):
    minutes: Positive | None
    steps: Annotated[Count, Field(le=10**15)] | None


class Budget(NamedTuple):
    """One of the two is endless."""

    seconds: float
    steps: float

    @classmethod
    def of(cls, minutes: float | None, steps: int | None) -> Self:
        given = _Given.from_dict({"minutes": minutes, "steps": steps})
        if given.steps is None:
            return cls(60 * (given.minutes or DEFAULT_MINUTES), math.inf)
        if minutes is not None:
            raise InputError(f"both minutes ({minutes:g}) and steps ({steps}) are given. Keep one.")
        return cls(math.inf, given.steps)

    def share(self, steps: int, seconds: float) -> float:
        return min(max(steps / self.steps, seconds / self.seconds), 1.0)
