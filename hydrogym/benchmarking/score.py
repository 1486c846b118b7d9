"""An agent's score on a task: its objective in each week, between the two references."""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import pandas as pd

from hydrogym.benchmarking.ranking import total_gain_share

SUMMARY_FORMAT = 1
_Z_95 = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True, repr=False)
class Score:
    """What `evaluate` measured. The intervals are for 95%."""

    agent: str
    task: str
    split: str | None
    sees: str
    """Its forecast and its look-ahead."""
    currency: str
    table: pd.DataFrame
    """A row for each `week`, with its `objective`, whether it is `feasible`, and the references' objectives."""

    @property
    def gain_share(self) -> float | None:
        """What it gains over run-of-river in all weeks, penalties counted, as a share of what full foresight gains.

        Weeks in which a reference breaks a rule are left out. It is None if that leaves nothing to gain.
        """
        return self._shares[0]

    @property
    def gain_share_interval(self) -> tuple[float, float] | None:
        """By the bootstrap over weeks; None for a single week."""
        _, low, high = self._shares
        return None if low is None or high is None else (low, high)

    @property
    def feasible_share(self) -> float:
        """Of the weeks: those in which it breaks no hard rule."""
        return float(self.table["feasible"].mean())

    @property
    def feasible_share_interval(self) -> tuple[float, float]:
        """Wilson's."""
        share, weeks = self.feasible_share, len(self.table)
        weight = _Z_95**2 / weeks
        centre = (share + weight / 2) / (1 + weight)
        half_width = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
        return max(min(centre - half_width, share), 0.0), min(max(centre + half_width, share), 1.0)

    def summary(self) -> dict[str, Any]:
        """The figures as plain values, as `hydrogym evaluate --json` prints them."""
        table = self.table
        gain_share, gain_share_low, gain_share_high = self._shares
        feasible_share_low, feasible_share_high = self.feasible_share_interval
        return {
            "format": SUMMARY_FORMAT,
            "agent": self.agent,
            "task": self.task,
            "split": self.split,
            "sees": self.sees,
            "currency": self.currency,
            "weeks": len(table),
            "weeks_in_gain_share": len(table[["run_of_river_objective", "reference_objective"]].dropna()),
            "gain_share": gain_share,
            "gain_share_low": gain_share_low,
            "gain_share_high": gain_share_high,
            "feasible_share": self.feasible_share,
            "feasible_share_low": feasible_share_low,
            "feasible_share_high": feasible_share_high,
            "guard_share": float(table["guard_share"].mean()) if "guard_share" in table else None,
            "objective": float(table["objective"].mean()),
            "table": table.astype(object).where(table.notna(), None).to_dict("records"),
        }

    def __repr__(self) -> str:
        gain = "no gain share" if self.gain_share is None else f"gain share {self.gain_share:.1%}"
        if self.gain_share_interval is not None:
            gain += " ({:.1%} to {:.1%})".format(*self.gain_share_interval)
        feasible = f"feasible in {self.table['feasible'].sum()} of {len(self.table)} weeks"
        return f"Score({self.agent!r} on {self.task}: {gain}, {feasible})"

    @cached_property
    def _shares(self) -> tuple[float | None, float | None, float | None]:
        share, low, high = (None if pd.isna(each) else each for each in total_gain_share(self.table))
        return share, low, high
