"""A plant at one head, and the simulator's dispatch held to one combination at a time."""

import math
import numbers
import warnings

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats
from hydrogym.combinations.compiled import read_units
from hydrogym.errors import InputError, ScenarioWarning, suggest
from hydrogym.kernel import entries, layout
from hydrogym.kernel.jit import compile_all
from hydrogym.kernel.layout import TOLERANCE, Model, Outcome
from hydrogym.model.machines import UnitType, needs_head
from hydrogym.model.river import OUT, River
from hydrogym.model.table import LARGEST_NUMBER
from hydrogym.simulation.compiler import compile_river

_UNRESTRICTED_STEP = -1
_NO_PART_IN_DISPATCH = {"name", "count", "available", "start_cost", "pump"}


class Lineup:
    """Some units of each kind, each kind in one band between its forbidden zones: one of the kernel's combinations."""

    def __init__(self, model: Model, plant: int, combination: int, levels_m: tuple[float, float]) -> None:
        waterways = model.waterways[plant : plant + 1].copy()
        waterways["combinations_at"], waterways["pump_combinations_at"], waterways["combinations_end"] = 0, 1, 1
        self._model = model._replace(
            waterways=waterways, combinations=model.combinations[combination : combination + 1]
        )
        self._sample = np.array([[_UNRESTRICTED_STEP, *levels_m, 0.0]])
        self._out = _working_space(int(waterways[0]["units_end"]))
        members = model.members[
            model.combinations[combination]["members_at"] : model.combinations[combination]["members_end"]
        ]
        counts = np.zeros(len(self._out.units), np.int64)
        counts[members["unit"]] = members["count"]
        self.counts: tuple[int, ...] = tuple(counts[waterways[0]["units_at"] :].tolist())
        self.most_flow_m3s = float(members["count"] @ model.units["most_flow_m3s"][members["unit"]])

    def flow_range_m3s(self) -> Floats:
        """The least and the most flow; NaN if the units cannot run at one of the two."""
        ends = np.empty((1, 1, 2))
        entries.sample_ranges(self._model, self._out, 0, self._sample, ends)
        return ends.ravel()

    def powers_mw(self, flows_m3s: ArrayLike) -> Floats:
        """The power of the best split of each flow; NaN where the units cannot take it."""
        samples = self._sample.repeat(np.size(flows_m3s), axis=0)
        samples[:, -1] = flows_m3s
        powers = np.empty(len(samples))
        entries.sample_power(self._model, self._out, 0, samples, powers)
        return powers

    def split(self, flow_m3s: float) -> Floats:
        """A row for each kind, with a running unit's flow, power and net head."""
        self.powers_mw(flow_m3s)
        found = np.empty((len(self.counts), 3))
        read_units(self._model, self._out, np.append(self._sample[0, :-1], flow_m3s), found)
        return found


def find_plant(river: River, name: str | None) -> int:
    names = [station.spec.name for station in river.plants]
    if not names:
        raise InputError("the scenario has no plant, so it has no units. Add a [[plant]].")
    if name is None and len(names) > 1:
        raise InputError(f"the scenario has {len(names)} plants, and none is named. {suggest('', names)}")
    if name is not None and name not in names:
        raise InputError(f"there is no plant {name!r}. {suggest(name, names)}")
    return 0 if name is None else names.index(name)


def positive(what: str, value: object, unit: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= LARGEST_NUMBER:
        raise InputError(f"the {what} is {value!r}. Give a finite number of {unit} above 0.")
    return float(value)


def levels_m(river: River, plant: int, head_m: float | None) -> tuple[float, float]:
    """The upper level and the tailwater at the start, with the first moved to give `head_m`. (0, 0) with no head."""
    station, waterway = river.plants[plant], river.waterways[plant]
    if not station.has_head:
        if head_m is not None:
            raise InputError("it has no head, and its power depends on flow alone. Leave the head out.")
        return 0.0, 0.0
    upper, lower = river.reservoirs[waterway.source].storage, river.reservoirs[waterway.target].storage
    floors_m = np.array([-math.inf]) if station.tail_level_m is None else station.tail_level_m
    lower_m = np.full(3, -math.inf)
    if waterway.target != OUT and lower.level is not None:
        lower_m = lower.level_m([lower.initial_hm3, *lower.span_hm3])
    tail_m = float(max(floors_m[0], lower_m[0]))
    if head_m is None:
        return float(upper.level_m(upper.initial_hm3)), tail_m
    head_m = positive("head", head_m, "m")
    tails_m = [max(floors_m.max(), lower_m[2]), max(floors_m.min(), lower_m[1])]
    least_m, most_m = upper.level_m(upper.span_hm3) - tails_m
    if not least_m - TOLERANCE <= head_m <= most_m + TOLERANCE and any(map(needs_head, station.spec.units)):
        message = (
            f"plant {station.spec.name!r}: its levels give heads of {least_m:.6g} to {most_m:.6g} m, "
            f"so its curves may not hold at {head_m:g} m; they are used as written."
        )
        warnings.warn(message, ScenarioWarning, stacklevel=4)
    return tail_m + head_m, tail_m


def distinct_lineups(river: River, plant: int, levels_m: tuple[float, float]) -> list[Lineup]:
    """The fewest units first. Of combinations that differ only in which like units run, the first (Table 2)."""
    model = compile_river(river).model
    out, table = _working_space(0), np.zeros((1, 1))
    compile_all(
        (entries.sample_power, (model, out, 0, table, table[0])),
        (entries.sample_ranges, (model, out, 0, table, table[None])),
        (read_units, (model, out, table[0], table)),
    )
    waterway, designs = model.waterways[plant], _designs(river.plants[plant].unit_types)
    lineups = [
        Lineup(model, plant, combination, levels_m)
        for combination in range(waterway["combinations_at"], waterway["pump_combinations_at"])
    ]
    first: dict[tuple[tuple[int, int], ...], tuple[int, ...]] = {}
    for lineup in lineups:
        running = [(design, count) for design, count in zip(designs, lineup.counts, strict=True) if count]
        first.setdefault(tuple(sorted(running)), lineup.counts)
    kept = set(first.values())
    return [lineup for lineup in lineups if lineup.counts in kept]


def _designs(kinds: list[UnitType]) -> list[int]:
    """For each kind, the first that generates just like it."""
    specs = [[value for key, value in kind.spec if key not in _NO_PART_IN_DISPATCH] for kind in kinds]
    return [specs.index(spec) for spec in specs]


def _working_space(unit_count: int) -> Outcome:
    return Outcome(
        np.zeros(0, layout.RESERVOIR_OUTCOME),
        np.zeros(0, layout.WATERWAY_OUTCOME),
        np.zeros(unit_count, layout.UNIT_OUTCOME),
        np.zeros(0),
        np.zeros(0),
        np.zeros(1, layout.FLOW_RANGE),
    )
