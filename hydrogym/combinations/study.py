"""The study of a plant's units that users hold: its figures, tables and files."""

import csv
import itertools
import json
import os
import warnings
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats
from hydrogym.combinations import envelope
from hydrogym.combinations.inverse import Inverse, invert
from hydrogym.combinations.lineups import distinct_lineups, find_plant, levels_m, positive
from hydrogym.errors import InputError, ScenarioWarning, located, suggest
from hydrogym.files import write_atomically
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.kernel.units import MW_PER_M3S_PER_M
from hydrogym.model.scenario import Scenario, ScenarioLike, as_scenario, river_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUMMARY_FORMAT = 1
_SPLIT_POINTS, _FEWEST_SPLIT_POINTS = 200, 5

Span = tuple[float, float]


class UnitLoad(NamedTuple):
    """One machine. Its efficiency is on its net head; both are None if it is stopped or the plant has no head."""

    kind: str
    number: int
    power_mw: float
    flow_m3s: float
    net_head_m: float | None
    efficiency: float | None


class Loading(NamedTuple):
    """How a combination serves a load with the least water. `units` lists every machine, running or not."""

    load_mw: float
    combination: str
    running: dict[str, int]
    flow_m3s: float
    mw_per_m3s: float
    efficiency: float | None
    units: list[UnitLoad]


class Combination(NamedTuple):
    """How many of each kind run, the ranges of load that they can serve, and those in which they are best."""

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
        index = find_plant(river, plant)
        self.scenario, self.plant = scenario, river.plants[index].spec.name
        self._kinds = {kind.name: kind.spec.count for kind in river.plants[index].unit_types}
        with located(f"plant {self.plant!r}"):
            upper_m, tail_m = levels_m(river, index, head_m)
            self.head_m = round(upper_m - tail_m, 10) if upper_m - tail_m > TOLERANCE else None
            self._inverses = invert(distinct_lineups(river, index, (upper_m, tail_m)))
            if not self._inverses and river.plants[index].has_head:
                raise InputError(
                    f"no unit can generate at a head of {upper_m - tail_m:g} m. "
                    "Choose another head, or check the units' limits."
                )
            if not self._inverses:
                raise InputError("no unit can generate within its limits. Check its flows, powers and zones.")
        self._by_counts: dict[tuple[int, ...], list[Inverse]] = {}
        for inverse in self._inverses:
            self._by_counts.setdefault(inverse.lineup.counts, []).append(inverse)
        most_mw_per_m3s = max((inverse.curve_mw / inverse.curve_m3s).max() for inverse in self._inverses)
        if (highest := _efficiency(most_mw_per_m3s, 1, self.head_m) or 0) > 1 + TOLERANCE:
            message = f"plant {self.plant!r}: its efficiency reaches {highest:.3f}. Check its levels against its power."
            warnings.warn(message, ScenarioWarning, stacklevel=3)

    def __repr__(self) -> str:
        return f"UnitStudy({self.plant!r}, head_m={self.head_m}, combinations={len(self._by_counts)})"

    @property
    def combinations(self) -> list[Combination]:
        """Every distinct combination that can run, the fewest units first."""
        best: dict[tuple[int, ...], list[Span]] = {counts: [] for counts in self._by_counts}
        for counts, span in self._ranges():
            best[counts].append(span)
        return [
            Combination(self._name(counts), self._running(counts), _served(inverses), best[counts])
            for counts, inverses in self._by_counts.items()
        ]

    @property
    def ranges(self) -> pd.DataFrame:
        """The best `combination` between `from_mw` and `to_mw`, by rising load."""
        rows = [(self._name(counts), *span) for counts, span in self._ranges()]
        return pd.DataFrame(rows, columns=["combination", "from_mw", "to_mw"])

    @property
    def gaps_mw(self) -> list[Span]:
        """The ranges between the least and the most load that no combination serves."""
        return [(below[1], above[0]) for below, above in itertools.pairwise(_served(self._inverses))]

    @property
    def curves(self) -> pd.DataFrame:
        """Points of each `combination`, at its best split: `load_mw`, `flow_m3s`, `mw_per_m3s` and `efficiency`."""
        curves = [self._curve(inverses) for inverses in self._by_counts.values()]
        names = np.repeat([*map(self._name, self._by_counts)], [len(curve["load_mw"]) for curve in curves])
        columns = {key: np.concatenate([curve[key] for curve in curves]) for key in curves[0]}
        return pd.DataFrame({"combination": names, **columns})

    @property
    def splits(self) -> pd.DataFrame:
        """The best split at even loads across each of the `ranges`.

        It has the columns of `curves`, and for each kind `unit.KIND.running` and a running unit's
        `unit.KIND.power_mw` and `unit.KIND.flow_m3s`.
        """
        return pd.DataFrame([_split_row(loading) for reign in self._loadings for loading in reign])

    def at(self, load_mw: float, combination: str | None = None) -> Loading:
        """The best combination and split for a load, or the best split of a named combination."""
        with located(f"plant {self.plant!r}"):
            load_mw = positive("load", load_mw, "MW")
            inverses = self._inverses if combination is None else self._named(combination)
            served = _served(inverses)
            nearest_mw = min((min(max(load_mw, low), high) for low, high in served), key=lambda mw: abs(mw - load_mw))
            if abs(nearest_mw - load_mw) > TOLERANCE:
                who = "no combination serves" if combination is None else f"{combination} cannot serve"
                where = "" if self.head_m is None else f" at a head of {self.head_m:.6g} m"
                raise InputError(f"{who} {load_mw:.10g} MW{where}. {_nearest_loads(served, load_mw)}")
        (best,) = envelope.winners(inverses, np.array([nearest_mw]))
        return self._loading(inverses[best], nearest_mw)

    def summary(self, load_mw: float | None = None) -> dict[str, Any]:
        """Everything as plain values, led by the fields of `at(load_mw)` if given: the content of `units.json`."""
        chosen = {}
        if load_mw is not None:
            loading = self.at(load_mw)
            chosen = loading._asdict() | {"units": [unit._asdict() for unit in loading.units]}
        curves = [
            {key: values.tolist() for key, values in self._curve(inverses).items()}
            for inverses in self._by_counts.values()
        ]
        return {
            "format": SUMMARY_FORMAT,
            "scenario": self.scenario.name,
            "plant": self.plant,
            "head_m": self.head_m,
            **chosen,
            "ranges": self.ranges.to_dict("records"),
            "gaps_mw": [*map(list, self.gaps_mw)],
            "combinations": [
                {
                    **combination._asdict(),
                    "serves_mw": [*map(list, combination.serves_mw)],
                    "best_mw": [*map(list, combination.best_mw)],
                    "curve": curve,
                }
                for combination, curve in zip(self.combinations, curves, strict=True)
            ],
            "splits": self.splits.to_dict("list"),
        }

    def plot(self, load_mw: float | None = None) -> "Figure":
        """The curves, the best combination and its split by load, as a Matplotlib figure. It marks `load_mw`."""
        from hydrogym.combinations.plot import draw  # Matplotlib is slow to import

        return draw(self, self._loadings, None if load_mw is None else self.at(load_mw))

    def save(self, folder: str | os.PathLike[str], load_mw: float | None = None) -> None:
        """Write `units.json`, `ranges.csv`, `curves.csv`, `splits.csv` and `units.png`, replacing any."""
        from hydrogym.reports.plot import picture_bytes

        contents: dict[str, str | bytes] = {
            "units.json": json.dumps(self.summary(load_mw), indent=2, allow_nan=False) + "\n",
            "units.png": picture_bytes(self.plot(load_mw)),
        }
        # No cell begins with a user's name, and all text is quoted, so a spreadsheet finds no formula.
        for name, table in {"ranges": self.ranges, "curves": self.curves, "splits": self.splits}.items():
            contents[f"{name}.csv"] = table.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        for name, content in contents.items():
            write_atomically(Path(folder) / name, content)

    @cached_property
    def _reigns(self) -> list[envelope.Reign]:
        return envelope.reigns(self._inverses)

    @cached_property
    def _loadings(self) -> list[list[Loading]]:
        """For each reign, the best split at even loads from one end to the other."""
        loadings, points_per_mw = [], _SPLIT_POINTS / self._reigns[-1].to_mw
        for inverse, from_mw, to_mw in self._reigns:
            loads = np.unique(
                np.linspace(from_mw, to_mw, _FEWEST_SPLIT_POINTS + int(points_per_mw * (to_mw - from_mw)))
            )
            loadings.append([self._loading(inverse, load_mw) for load_mw in loads[loads > 0].tolist()])
        return loadings

    def _ranges(self) -> list[tuple[tuple[int, ...], Span]]:
        """The reigns, joined where only a kind's band changes."""
        ranges: list[tuple[tuple[int, ...], Span]] = []
        for inverse, from_mw, to_mw in self._reigns:
            if ranges and ranges[-1][0] == inverse.lineup.counts and ranges[-1][1][1] >= from_mw:
                from_mw = ranges.pop()[1][0]
            ranges.append((inverse.lineup.counts, (from_mw, to_mw)))
        return ranges

    def _curve(self, inverses: list[Inverse]) -> dict[str, Floats]:
        """The samples of a combination's lineups, each where it is the best of them."""
        loads = np.concatenate([inverse.curve_mw for inverse in inverses])
        flows = np.concatenate([inverse.curve_m3s for inverse in inverses])
        if len(inverses) > 1:
            owners = np.repeat(np.arange(len(inverses)), [len(inverse.curve_mw) for inverse in inverses])
            kept = np.flatnonzero(envelope.winners(inverses, loads) == owners)
            kept = kept[np.argsort(loads[kept])]
            loads, flows = loads[kept], flows[kept]
        curve = {"load_mw": loads, "flow_m3s": flows, "mw_per_m3s": loads / flows}
        if self.head_m is not None:
            curve["efficiency"] = loads / flows / (MW_PER_M3S_PER_M * self.head_m)
        return curve

    def _loading(self, inverse: Inverse, load_mw: float) -> Loading:
        flow_m3s, counts = inverse.flow_m3s(load_mw), inverse.lineup.counts
        units = []
        for (kind, count), running, (unit_m3s, unit_mw, net_head_m) in zip(
            self._kinds.items(), counts, inverse.lineup.split(flow_m3s).tolist(), strict=True
        ):
            net_head_m = None if self.head_m is None else net_head_m
            figures = round(unit_mw, 9), unit_m3s, net_head_m, _efficiency(unit_mw, unit_m3s, net_head_m)
            units += [UnitLoad(kind, number, *figures) for number in range(1, running + 1)]
            units += [UnitLoad(kind, number, 0.0, 0.0, None, None) for number in range(running + 1, count + 1)]
        name, efficiency = self._name(counts), _efficiency(load_mw, flow_m3s, self.head_m)
        return Loading(load_mw, name, self._running(counts), flow_m3s, load_mw / flow_m3s, efficiency, units)

    def _running(self, counts: tuple[int, ...]) -> dict[str, int]:
        return dict(zip(self._kinds, counts, strict=True))

    def _name(self, counts: tuple[int, ...]) -> str:
        """The paper's `2A+1B` where every kind is one letter, and else `2×old+1×new`."""
        times = "" if all(len(kind) == 1 and kind.isalpha() for kind in self._kinds) else "×"
        return "+".join(f"{count}{times}{kind}" for kind, count in self._running(counts).items() if count)

    def _named(self, combination: str) -> list[Inverse]:
        known = {self._name(counts): inverses for counts, inverses in self._by_counts.items()}
        if not isinstance(combination, str) or combination not in known:
            raise InputError(f"there is no combination {combination!r}. {suggest(combination, known)}")
        return known[combination]


def units(scenario: ScenarioLike, plant: str | None = None, *, head_m: float | None = None) -> UnitStudy:
    """Compare a plant's combinations of units at every load. `units(...).at(load_mw)` gives the best for one.

    `plant` may be left out if there is only one. `head_m` is the gross head, by default that at the start.
    """
    return UnitStudy(as_scenario(scenario), plant, head_m)


def _efficiency(power_mw: float, flow_m3s: float, head_m: float | None) -> float | None:
    return None if head_m is None or flow_m3s * head_m <= 0 else power_mw / (MW_PER_M3S_PER_M * flow_m3s * head_m)


def _served(inverses: Iterable[Inverse]) -> list[Span]:
    spans: list[Span] = []
    for low_mw, high_mw in sorted((inverse.low_mw, inverse.high_mw) for inverse in inverses):
        if spans and low_mw <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(spans[-1][1], high_mw)
        else:
            spans.append((low_mw, high_mw))
    return spans


def _nearest_loads(served: list[Span], load_mw: float) -> str:
    below = [span for span in served if span[1] < load_mw][-1:]
    above = [span for span in served if span[0] > load_mw][:1]
    # Four decimals are within the tolerance, so a figure can be typed back as it stands.
    spans = (" to ".join(dict.fromkeys(f"{round(mw, 4):.12g}" for mw in span)) for span in below + above)
    return f"Give a load of {' or '.join(spans)} MW."


def _split_row(loading: Loading) -> dict[str, Any]:
    row = {key: getattr(loading, key) for key in ("combination", "load_mw", "flow_m3s", "mw_per_m3s", "efficiency")}
    for unit in loading.units:
        if unit.number == 1:
            figures = {"running": loading.running[unit.kind], "power_mw": unit.power_mw, "flow_m3s": unit.flow_m3s}
            row |= {f"unit.{unit.kind}.{key}": value for key, value in figures.items()}
    return {key: value for key, value in row.items() if value is not None}
