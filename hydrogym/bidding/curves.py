"""Bid curves, and their figures, tables and files."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats
from hydrogym.bidding.auction import Auction
from hydrogym.bidding.monotone import never_falling
from hydrogym.bidding.prices import FORECAST
from hydrogym.files import json_text
from hydrogym.out_folder import write_folder
from hydrogym.results.result import Result
from hydrogym.simulation.schedule import csv_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BIDS_FORMAT = 1
_PRICE_DECIMALS = 6
_MW_DECIMALS = 4
"""Differences beyond these are the solvers' rounding."""


class Bids:
    """A curve of MW against price for each period of the delivery day. Pumping is negative.

    `plans` holds the `Result` for each price scenario, by name, and `plants` names those whose power is bid.
    Plans that break rules are left out of the curves. If all do, the curves show them, and `feasible` is False.
    """

    def __init__(
        self,
        auction: Auction,
        prices: Mapping[str, Floats],
        plans: Mapping[str, Result],
        *,
        lead_up_reason: str | None,
        hurried: Sequence[str],
        seconds: float,
    ) -> None:
        self._auction = auction
        self._hurried = list(hurried)
        self._unplanned = len(prices) - len(plans)
        first = next(iter(plans.values()))
        self.scenario = auction.scenario
        self.plants = auction.plants
        self.day = auction.timeline.start.date()
        self.plans = dict(plans)
        self.planner = first.planner
        self.seconds = seconds
        self.interrupted = self._unplanned > 0

        self._used = [name for name, result in plans.items() if result.feasible]
        self.reason = lead_up_reason
        if not self._used:
            self._used = list(plans)
            self.reason = lead_up_reason or first.reason
        self.feasible = self.reason is None

        # These arrays are [period, scenario used].
        self._prices = _as_columns([prices[name] for name in self._used], _PRICE_DECIMALS)
        self._planned_mw = _as_columns([self._power_mw(plans[name]) for name in self._used], _MW_DECIMALS)
        unmoved = self._used.index(FORECAST) if FORECAST in self._used else None
        by_period = zip(self._prices, self._planned_mw, strict=True)
        self._bid_mw = np.array([never_falling(*period, unmoved) for period in by_period])

    def __repr__(self) -> str:
        return f"Bids({self.scenario.name!r}, day={self.day}, plans={len(self.plans)}, feasible={self.feasible})"

    @property
    def curves(self) -> pd.DataFrame:
        """A row for each point, with `price` and `power_mw`, by the period's start and then by price."""
        points = self._points()
        times = self._auction.timeline.times.repeat([len(each) for each in points])
        return pd.DataFrame(np.concatenate(points), index=times, columns=["price", "power_mw"])

    @property
    def table(self) -> pd.DataFrame:
        """A row for each period, with each price scenario's `NAME.price`, `NAME.planned_mw` and `NAME.bid_mw`."""
        arrays = {"price": self._prices, "planned_mw": self._planned_mw, "bid_mw": self._bid_mw}
        columns = {
            f"{name}.{key}": array[:, index] for index, name in enumerate(self._used) for key, array in arrays.items()
        }
        return pd.DataFrame(columns, index=self._auction.timeline.times)

    @property
    def moved(self) -> dict[str, float]:
        """How far the curves lie from the plans: `points` moved `of_points`, `most_mw`, and `share` of the energy."""
        moves_mw = np.abs(self._bid_mw - self._planned_mw)
        return {
            "points": int(np.count_nonzero(moves_mw)),
            "of_points": moves_mw.size,
            "most_mw": round(float(moves_mw.max()), _MW_DECIMALS),
            "share": float(moves_mw.sum() / (np.abs(self._planned_mw).sum() or 1)),
        }

    @property
    def notes(self) -> list[str]:
        """What a bidder should know before using the curves."""
        notes = list(self._auction.notes())
        left_out = [name for name in self.plans if name not in self._used]
        if left_out:
            notes.append(f"Left out, since no feasible plan was found for them: {', '.join(left_out)}.")
        if self._hurried:
            notes.append(f"The time limit cut these plans short, so they may be poor: {', '.join(self._hurried)}.")
        if self.interrupted:
            notes.append(f"Stopped by Ctrl-C, with {self._unplanned} of the price scenarios not planned.")
        return notes

    def summary(self) -> dict[str, Any]:
        """Everything as plain values: the content of `bids.json`."""
        timeline = self._auction.timeline
        return {
            "format": BIDS_FORMAT,
            "scenario": self.scenario.name,
            "currency": self.scenario.market.currency,
            "day": self.day.isoformat(),
            "period_minutes": timeline.step_minutes,
            "plants": self.plants,
            "planner": self.planner,
            "seconds": self.seconds,
            "interrupted": self.interrupted,
            "feasible": self.feasible,
            "reason": self.reason,
            "notes": self.notes,
            "moved": self.moved,
            "plans": [
                {
                    "name": name,
                    "feasible": result.feasible,
                    "objective": result.objective,
                    "net_mwh": float(self._power_mw(result).sum() * timeline.step_hours),
                }
                for name, result in self.plans.items()
            ],
            "curves": [
                {"time": time.isoformat(), "price": points[:, 0].tolist(), "power_mw": points[:, 1].tolist()}
                for time, points in zip(timeline.times, self._points(), strict=True)
            ],
        }

    def plot(self) -> "Figure":
        """The whole day at a glance, and the periods' curves beside the plans, as a Matplotlib figure."""
        from hydrogym.bidding.plot import draw  # Matplotlib is slow to import

        title = f"{self.scenario.name}: bids for {self.day}"
        if not self.feasible:
            title += " (the plans break rules)"
        return draw(self._auction, self._prices, self._planned_mw, self._bid_mw, title)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write `bids.csv`, `plans.csv`, `bids.png` and `bids.json`, in the place of any earlier run's files."""
        from hydrogym.reports.plot import picture_bytes

        contents: dict[str, str | bytes] = {
            "bids.csv": csv_text(self.curves),
            "plans.csv": csv_text(self.table),
            "bids.png": picture_bytes(self.plot()),
            "bids.json": json_text(self.summary()),
        }
        return write_folder(folder, contents)

    def _points(self) -> list[Floats]:
        """For each period, distinct rows of price and MW, in rising order."""
        return [np.unique(pairs, axis=0) for pairs in np.stack([self._prices, self._bid_mw], axis=-1)]

    def _power_mw(self, result: Result) -> Floats:
        day = result.table[[f"{name}.power_mw" for name in self.plants]].iloc[: self._auction.timeline.steps]
        return day.sum(axis=1).to_numpy(dtype=float)


def _as_columns(series: list[Floats], decimals: int) -> Floats:
    # Adding 0 turns −0.0 into 0.0.
    return np.stack(series, axis=1).round(decimals) + 0.0
