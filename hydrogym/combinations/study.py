"""The study of a plant's units that users hold: its figures, tables and files."""

import csv
import itertools
import numbers
import os
import warnings
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats
from hydrogym.combinations.envelope import BestRange, best_curves, best_ranges
from hydrogym.combinations.head import study_levels
from hydrogym.combinations.input_output import InputOutputCurve, input_output_curves
from hydrogym.combinations.loading import InstalledUnits, Loading, UnitLoad, efficiency_of
from hydrogym.combinations.plant_modes import Counts, distinct_modes
from hydrogym.earlier_run import plant_folder_name
from hydrogym.errors import InputError, ScenarioWarning, located, suggest
from hydrogym.files import json_text
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.kernel.units import MW_PER_M3S_PER_M
from hydrogym.model.river import River
from hydrogym.model.scenario import Scenario, ScenarioLike, as_scenario, river_of
from hydrogym.model.table import LARGEST_NUMBER
from hydrogym.out_folder import write_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["SUMMARY_FORMAT", "Combination", "Loading", "Span", "UnitLoad", "UnitStudy", "units"]

SUMMARY_FORMAT = 1
_SPLIT_POINTS = 200
"""Over the whole range of loads."""
_FEWEST_SPLIT_POINTS = 5
"""Within one best range."""

Span = tuple[float, float]


class Combination(NamedTuple):
    """How many units of each type run, the ranges of load that they can serve, and those in which they are best."""

    name: str
    running: dict[str, int]
    serves_mw: list[Span]
    best_mw: list[Span]


class UnitStudy:
    """A plant's combinations of units at one head, with every unit available. Made by `hydrogym.units`.

    `head_m` is the gross head, and a plant's efficiency is its load over 0.00981 × flow × `head_m`. That is
    Nikolova-Poceva's eq. 8 with the head losses counted in, so the most efficient combination uses the least water.
    A plant with no head has None for both, and no `efficiency` column in its tables.
    """

    def __init__(self, scenario: Scenario, plant: str | None, head_m: float | None) -> None:
        river = river_of(scenario)
        index = _find_plant(river, plant)
        resolved = river.plants[index]
        self.scenario = scenario
        self.plant = resolved.spec.name

        with located(f"plant {self.plant!r}"):
            if resolved.spec.only_pumps:
                raise InputError("it only pumps, so no unit of it serves a load. Choose a plant with a turbine.")
            if head_m is not None and resolved.has_head:
                head_m = _positive("head", head_m, "m")
            levels = study_levels(river, index, head_m)
            self._curves = input_output_curves(distinct_modes(river, index, levels))
            if not self._curves and resolved.has_head:
                raise InputError(
                    f"no unit can generate at a head of {levels.gross_head_m:g} m. "
                    "Choose another head, or check the units' limits."
                )
            if not self._curves:
                raise InputError("no unit can generate within its limits. Check its flows, powers and zones.")

        self.head_m = round(levels.gross_head_m, 10) if levels.gross_head_m > TOLERANCE else None
        count_by_type = {each.name: each.spec.count for each in resolved.unit_types}
        pump_only = frozenset(each.name for each in resolved.unit_types if each.spec.is_pump_only)
        self._units = InstalledUnits(count_by_type, self.head_m, pump_only)
        self._curves_of: dict[Counts, list[InputOutputCurve]] = {}
        for curve in self._curves:
            self._curves_of.setdefault(curve.mode.counts, []).append(curve)
        self._warn_of_efficiency_above_one()

    def __repr__(self) -> str:
        return f"UnitStudy({self.plant!r}, head_m={self.head_m}, combinations={len(self._curves_of)})"

    @property
    def combinations(self) -> list[Combination]:
        """Every distinct combination that can run, the fewest units first."""
        best_mw: dict[Counts, list[Span]] = {counts: [] for counts in self._curves_of}
        for counts, span in self._best_combinations():
            best_mw[counts].append(span)
        return [
            Combination(self._units.name_of(counts), self._units.running(counts), _served(curves), best_mw[counts])
            for counts, curves in self._curves_of.items()
        ]

    @property
    def ranges(self) -> pd.DataFrame:
        """The best `combination` between `from_mw` and `to_mw`, by rising load."""
        rows = [(self._units.name_of(counts), *span) for counts, span in self._best_combinations()]
        return pd.DataFrame(rows, columns=["combination", "from_mw", "to_mw"])

    @property
    def gaps_mw(self) -> list[Span]:
        """The ranges between the least and the most load that no combination serves."""
        return [(end_mw, start_mw) for (_, end_mw), (start_mw, _) in itertools.pairwise(_served(self._curves))]

    @property
    def curves(self) -> pd.DataFrame:
        """Points of each `combination`, at its best split: `load_mw`, `flow_m3s`, `mw_per_m3s` and `efficiency`."""
        points = [self._points(curves) for curves in self._curves_of.values()]
        names = [self._units.name_of(counts) for counts in self._curves_of]
        point_counts = [len(each["load_mw"]) for each in points]
        columns = {key: np.concatenate([each[key] for each in points]) for key in points[0]}
        return pd.DataFrame({"combination": np.repeat(names, point_counts), **columns})

    @property
    def splits(self) -> pd.DataFrame:
        """The best split at even loads across each of the `ranges`.

        It has the columns of `curves`, and for each unit type `unit.TYPE.running` and a running unit's
        `unit.TYPE.power_mw` and `unit.TYPE.flow_m3s`.
        """
        return pd.DataFrame([_split_row(loading) for loadings in self._loadings_by_range for loading in loadings])

    def at(self, load_mw: float, combination: str | None = None) -> Loading:
        """The best combination and split for a load in MW, or the best split of a named combination."""
        with located(f"plant {self.plant!r}"):
            load_mw = _positive("load", load_mw, "MW")
            curves = self._curves if combination is None else self._curves_named(combination)
            served = _served(curves)
            nearest_in_each_mw = [min(max(load_mw, low_mw), high_mw) for low_mw, high_mw in served]
            nearest_mw = min(nearest_in_each_mw, key=lambda mw: abs(mw - load_mw))
            if abs(nearest_mw - load_mw) > TOLERANCE:
                who = "no combination serves" if combination is None else f"{combination} cannot serve"
                where = "" if self.head_m is None else f" at a head of {self.head_m:.6g} m"
                raise InputError(f"{who} {load_mw:.10g} MW{where}. {_suggest_loads(served, load_mw)}")
        (best,) = best_curves(curves, np.array([nearest_mw]))
        return self._units.loading(curves[best], nearest_mw)

    def summary(self, load_mw: float | None = None) -> dict[str, Any]:
        """Everything as plain values, led by the fields of `at(load_mw)` if given: the content of `units.json`."""
        at_load = {}
        if load_mw is not None:
            loading = self.at(load_mw)
            at_load = loading._asdict() | {"units": [unit._asdict() for unit in loading.units]}
        points = [self._points(curves) for curves in self._curves_of.values()]
        return {
            "format": SUMMARY_FORMAT,
            "scenario": self.scenario.name,
            "plant": self.plant,
            "head_m": self.head_m,
            **at_load,
            "ranges": self.ranges.to_dict("records"),
            "gaps_mw": _as_lists(self.gaps_mw),
            "combinations": [
                {
                    "name": combination.name,
                    "running": combination.running,
                    "serves_mw": _as_lists(combination.serves_mw),
                    "best_mw": _as_lists(combination.best_mw),
                    "curve": {key: values.tolist() for key, values in own_points.items()},
                }
                for combination, own_points in zip(self.combinations, points, strict=True)
            ],
            "splits": self.splits.to_dict("list"),
        }

    def plot(self, load_mw: float | None = None) -> "Figure":
        """The curves, the best combination and its split by load, as a Matplotlib figure. It marks `load_mw`."""
        from hydrogym.combinations.plot import draw  # Matplotlib is slow to import

        return draw(self, self._loadings_by_range, None if load_mw is None else self.at(load_mw))

    def save(self, folder: str | os.PathLike[str], load_mw: float | None = None) -> None:
        """Write `units.json`, `ranges.csv`, `curves.csv`, `splits.csv` and `units.png`, replacing any earlier run."""
        write_folder(folder, self._file_contents(load_mw))

    def _file_contents(self, load_mw: float | None) -> dict[str, str | bytes]:
        from hydrogym.reports.plot import picture_bytes

        contents: dict[str, str | bytes] = {
            "units.json": json_text(self.summary(load_mw)),
            "units.png": picture_bytes(self.plot(load_mw)),
        }
        # No cell begins with a user's name, and all text is quoted, so a spreadsheet finds no formula.
        for name, table in {"ranges": self.ranges, "curves": self.curves, "splits": self.splits}.items():
            contents[f"{name}.csv"] = table.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        return contents

    def _warn_of_efficiency_above_one(self) -> None:
        most_mw_per_m3s = max((curve.curve_mw / curve.curve_m3s).max() for curve in self._curves)
        highest = efficiency_of(most_mw_per_m3s, 1, self.head_m)
        if highest is not None and highest > 1 + TOLERANCE:
            message = f"plant {self.plant!r}: its efficiency reaches {highest:.3f}. Check its levels against its power."
            warnings.warn(message, ScenarioWarning, stacklevel=4)

    @cached_property
    def _best_ranges(self) -> list[BestRange]:
        return best_ranges(self._curves)

    @cached_property
    def _loadings_by_range(self) -> list[list[Loading]]:
        """For each best range, the best split at even loads from one end to the other."""
        points_per_mw = _SPLIT_POINTS / self._best_ranges[-1].to_mw
        by_range = []
        for curve, from_mw, to_mw in self._best_ranges:
            points = _FEWEST_SPLIT_POINTS + int(points_per_mw * (to_mw - from_mw))
            loads_mw = np.unique(np.linspace(from_mw, to_mw, points))
            by_range.append([self._units.loading(curve, load_mw) for load_mw in loads_mw[loads_mw > 0].tolist()])
        return by_range

    def _best_combinations(self) -> list[tuple[Counts, Span]]:
        """The best ranges, joined where only a unit type's band changes."""
        joined: list[tuple[Counts, Span]] = []
        for curve, from_mw, to_mw in self._best_ranges:
            if joined:
                last_counts, (last_from_mw, last_to_mw) = joined[-1]
                if last_counts == curve.mode.counts and last_to_mw >= from_mw:
                    joined[-1] = (last_counts, (last_from_mw, to_mw))
                    continue
            joined.append((curve.mode.counts, (from_mw, to_mw)))
        return joined

    def _points(self, curves: list[InputOutputCurve]) -> dict[str, Floats]:
        """The samples of one combination's curves, each where it is the best of them."""
        loads_mw = np.concatenate([curve.curve_mw for curve in curves])
        flows_m3s = np.concatenate([curve.curve_m3s for curve in curves])
        if len(curves) > 1:
            owners = np.repeat(np.arange(len(curves)), [len(curve.curve_mw) for curve in curves])
            kept = np.flatnonzero(best_curves(curves, loads_mw) == owners)
            kept = kept[np.argsort(loads_mw[kept])]
            loads_mw = loads_mw[kept]
            flows_m3s = flows_m3s[kept]
        points = {"load_mw": loads_mw, "flow_m3s": flows_m3s, "mw_per_m3s": loads_mw / flows_m3s}
        if self.head_m is not None:
            points["efficiency"] = points["mw_per_m3s"] / (MW_PER_M3S_PER_M * self.head_m)
        return points

    def _curves_named(self, combination: str) -> list[InputOutputCurve]:
        known = {self._units.name_of(counts): curves for counts, curves in self._curves_of.items()}
        if not isinstance(combination, str) or combination not in known:
            raise InputError(f"there is no combination {combination!r}. {suggest(combination, known)}")
        return known[combination]


def save_studies(studies: list[UnitStudy], folder: Path) -> None:
    """Save the studies of several plants as one run, in a numbered folder each."""
    contents = {}
    for number, study in enumerate(studies, 1):
        for name, content in study._file_contents(None).items():
            contents[f"{plant_folder_name(number, study.plant)}/{name}"] = content
    write_folder(folder, contents)


def units(scenario: ScenarioLike, plant: str | None = None, *, head_m: float | None = None) -> UnitStudy:
    """Compare a plant's combinations of units at every load.

    Args:
        scenario: A `Scenario`, a built-in name or a path.
        plant: Its name. It may be left out if only one has turbines.
        head_m: The gross head. Default: that at the start.

    Example:
        best = hydrogym.units("four-units").at(120)
        print(best.combination, best.flow_m3s)
    """
    return UnitStudy(as_scenario(scenario), plant, head_m)


def _find_plant(river: River, name: str | None) -> int:
    names = [plant.spec.name for plant in river.plants]
    if not names:
        raise InputError("the scenario has no plant, so it has no units. Add a [[plant]].")
    if name is None:
        generating = [plant.spec.name for plant in river.plants if not plant.spec.only_pumps]
        if len(generating) > 1:
            raise InputError(f"the scenario has {len(generating)} plants, and none is named. {suggest('', generating)}")
        return names.index(generating[0]) if generating else 0
    if name not in names:
        raise InputError(f"there is no plant {name!r}. {suggest(name, names)}")
    return names.index(name)


def _positive(what: str, value: object, unit: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= LARGEST_NUMBER:
        raise InputError(f"the {what} is {value!r}. Give a finite number of {unit} above 0.")
    return float(value)


def _served(curves: Iterable[InputOutputCurve]) -> list[Span]:
    """The loads that any of them serves, as ranges that rise and do not touch."""
    spans: list[Span] = []
    for low_mw, high_mw in sorted((curve.low_mw, curve.high_mw) for curve in curves):
        if spans and low_mw <= spans[-1][1]:
            last_low_mw, last_high_mw = spans[-1]
            spans[-1] = (last_low_mw, max(last_high_mw, high_mw))
        else:
            spans.append((low_mw, high_mw))
    return spans


def _as_lists(spans: list[Span]) -> list[list[float]]:
    return [list(span) for span in spans]


def _suggest_loads(served: list[Span], load_mw: float) -> str:
    below = [(low_mw, high_mw) for low_mw, high_mw in served if high_mw < load_mw]
    above = [(low_mw, high_mw) for low_mw, high_mw in served if low_mw > load_mw]
    nearest = below[-1:] + above[:1]
    return f"Give a load of {' or '.join(map(_span_text, nearest))} MW."


def _span_text(span_mw: Span) -> str:
    # Four decimals are within the tolerance, so a figure can be typed back as it stands.
    low, high = (f"{round(mw, 4):.12g}" for mw in span_mw)
    return low if low == high else f"{low} to {high}"


def _split_row(loading: Loading) -> dict[str, Any]:
    row: dict[str, Any] = {
        "combination": loading.combination,
        "load_mw": loading.load_mw,
        "flow_m3s": loading.flow_m3s,
        "mw_per_m3s": loading.mw_per_m3s,
    }
    if loading.efficiency is not None:
        row["efficiency"] = loading.efficiency
    for unit in loading.units:
        if unit.number == 1:
            row[f"unit.{unit.kind}.running"] = loading.running[unit.kind]
            row[f"unit.{unit.kind}.power_mw"] = unit.power_mw
            row[f"unit.{unit.kind}.flow_m3s"] = unit.flow_m3s
    return row
