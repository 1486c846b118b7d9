"""How long training may take, and how far it has come."""

import math
from typing import Annotated, NamedTuple, Self

from pydantic import Field

from hydrogym.errors import InputError
from hydrogym.model.table import Positive, Table

from ..settings import Count

DEFAULT_MINUTES = 5.0


class TrainingProgress(NamedTuple):
    """What `train` passes to `on_progress`."""

    stage: str
    """Either "imitating" or "learning"."""
    share_done: float
    steps: int
    best_objective: float | None
    """The mean over the validation weeks."""


class _BudgetOptions(Table):
    """Checks the two arguments, with the messages of any other option."""

    minutes: Positive | None
    steps: Annotated[Count, Field(le=10**15)] | None


class TrainingBudget(NamedTuple):
    """A limit on time or on steps. The other of the two is infinite."""

    seconds: float
    steps: float

    @classmethod
    def of(cls, minutes: float | None, steps: int | None) -> Self:
        given = _BudgetOptions.from_dict({"minutes": minutes, "steps": steps})
        if given.steps is None:
            return cls(seconds=60 * (given.minutes or DEFAULT_MINUTES), steps=math.inf)
        if minutes is not None:
            raise InputError(f"both minutes ({minutes:g}) and steps ({steps}) are given. Keep one.")
        return cls(seconds=math.inf, steps=given.steps)

    def share(self, steps: int, seconds: float) -> float:
        """How much of the budget is used after so many steps and seconds, from 0 to 1."""
        return min(max(steps / self.steps, seconds / self.seconds), 1.0)
