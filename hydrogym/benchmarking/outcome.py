"""What comes of one run, as plain data that is sent between processes and saved."""

import math

from pydantic import BaseModel, ConfigDict


class _PlainData(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Figures(_PlainData):
    """The numbers in a run's row. Money is in the scenario's currency."""

    objective: float
    profit: float
    energy_mwh: float
    feasible: bool
    seconds: float
    """Of planning, without compiling."""
    spill_hm3: float
    starts: int
    """Of turbines and of pumps."""
    upper_bound: float | None
    guard_share: float | None = None
    """For a policy with a guard: the share of steps in which that changed the request."""
    fell_back_on: str | None = None
    """The baseline whose plan it gave, for want of a better one."""


class Curves(_PlainData):
    """What the report draws of a run."""

    power_mw: list[float]
    """Of all plants together, by step."""
    fill: list[float]
    """The water in all reservoirs as a share of their active storage, by step."""
    history: list[tuple[float, float, bool]]
    """How the best plan improved: the seconds, its objective, and whether it was feasible."""


class RunOutcome(_PlainData):
    """Figures and curves, or else an error."""

    figures: Figures | None = None
    curves: Curves | None = None
    error: str | None = None
    stopped_after_s: float | None = None
    """The hang limit, where it ended the run."""
    planner_files: dict[str, str] = {}
    """A hash of each file of the planners that the run's own code asked for by name, by its path."""

    @property
    def feasible_objective(self) -> float:
        """NaN if the run failed, or its plan breaks a rule."""
        if self.figures is None or not self.figures.feasible:
            return math.nan
        return self.figures.objective
