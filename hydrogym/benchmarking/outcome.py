"""What comes of one run, as plain data that is sent between processes and saved."""

import math

from pydantic import BaseModel, ConfigDict


class _Data(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Figures(_Data):
    objective: float
    profit: float
    energy_mwh: float
    feasible: bool
    seconds: float
    spill_hm3: float
    starts: int
    upper_bound: float | None
    guard_share: float | None = None


class Curves(_Data):
    """For the report."""

    power_mw: list[float]
    fill: list[float]
    history: list[tuple[float, float, bool]]


class Outcome(_Data):
    """Figures and curves, or else an error."""

    figures: Figures | None = None
    curves: Curves | None = None
    error: str | None = None
    stopped_after_s: float | None = None
    """The hang limit, where it ended the run."""

    @property
    def feasible_objective(self) -> float:
        return self.figures.objective if self.figures is not None and self.figures.feasible else math.nan
