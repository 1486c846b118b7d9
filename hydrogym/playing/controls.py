"""What a player can set, and how a setting in MW becomes a flow."""

import math
import numbers
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.envs.scales import capacities_m3s
from hydrogym.errors import InputError, suggest
from hydrogym.kernel import layout
from hydrogym.model.river import River
from hydrogym.simulation.simulator import Simulator

_LARGEST_SETTING = 1e7
_SAMPLES, _ZOOMS, _HEAD_ROUNDS, _NEAR_MW = 65, 3, 8, 1e-5


class Setting(NamedTuple):
    """It holds until it is changed. A power is met anew in each step, as the head moves."""

    value: float
    unit: Literal["m3s", "mw"] = "m3s"


class Control(NamedTuple):
    name: str
    column: str
    is_plant: bool
    least_m3s: float
    most_m3s: float
    """The span of a slider. A larger request is taken too, and corrected like any other."""

    def setting(self, value: object, unit: Literal["m3s", "mw"]) -> Setting:
        if unit == "mw" and not self.is_plant:
            raise InputError(f"{self.name} has no machines, so it cannot be set in MW. Give a flow in m³/s.")
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not is_number or not -_LARGEST_SETTING <= value <= _LARGEST_SETTING:  # type: ignore[operator]
            span = "in MW" if unit == "mw" else f"from {self.least_m3s:g} to {self.most_m3s:g} m³/s"
            raise InputError(f"{self.name} cannot be set to {value!r:.40}. Give a number {span}.")
        number = float(value)  # type: ignore[arg-type]
        if number < 0 and self.least_m3s == 0:
            raise InputError(f"{self.name} has no pump, so it cannot be set to {number:g}. Give 0 or more.")
        return Setting(number + 0.0, unit)


def controls_of(river: River) -> list[Control]:
    """In the order of `river.waterways`."""
    plants = len(river.plants)
    least_m3s = [-station.most_pump_flow_m3s + 0.0 for station in river.plants]
    return [
        Control(
            way.name if index < river.first_spillway else f"{way.name} spill",
            column,
            index < plants,
            least_m3s[index] if index < plants else 0.0,
            float(most_m3s),
        )
        for index, (way, column, most_m3s) in enumerate(
            zip(river.waterways, river.columns, capacities_m3s(river)[0], strict=True)
        )
    ]


def find_control(controls: Sequence[Control], name: object) -> int:
    """By its name or its column, in any letter case that leaves no doubt."""
    if isinstance(name, str):
        for index, control in (*enumerate(each.column for each in controls), *enumerate(c.name for c in controls)):
            if control == name:
                return index
        spellings = [(each.name, each.column, each.column.removesuffix("_m3s")) for each in controls]
        alike = [index for index, own in enumerate(spellings) if name.casefold() in map(str.casefold, own)]
        if len(alike) == 1:
            return alike[0]
    names = [control.name for control in controls]
    raise InputError(f"there is no plant, gate or spillway {name!r:.80}. {suggest(str(name)[:80], names)}")


def requests_m3s(simulator: Simulator, state: Floats, settings: Sequence[Setting]) -> Floats:
    """The flows to ask for in the step from `state`. Heads move with the flows, so a power takes a few rounds."""
    flows_m3s = np.array([0.0 if unit == "mw" else value for value, unit in settings])
    powers_mw = {plant: value for plant, (value, unit) in enumerate(settings) if unit == "mw" and value}
    step, levels_m = int(state[layout.STEP]), state[simulator.model.reservoirs["state_at"] + layout.LEVEL]
    for _ in range(_HEAD_ROUNDS if powers_mw else 0):
        before_m3s = flows_m3s.copy()
        for plant, power_mw in powers_mw.items():
            flows_m3s[plant] = _flow_for_m3s(simulator, plant, step, levels_m, power_mw)
        trace = simulator.run(flows_m3s, state)
        levels_m, given_mw = np.asarray(trace.reservoirs["head_level_m"][0]), np.asarray(trace.waterways["power_mw"][0])
        is_met = all(abs(given_mw[plant] - power_mw) < _NEAR_MW for plant, power_mw in powers_mw.items())
        if is_met or np.allclose(flows_m3s, before_m3s, rtol=0, atol=layout.TOLERANCE / 10):
            break
    return flows_m3s


def bands_m3s(simulator: Simulator, plant: int, step: int, levels_m: Floats) -> Floats:
    """The (low, high) flows that a plant can take at these levels besides 0, merged and in order."""
    way = simulator.river.waterways[plant]
    ranges = simulator.flow_ranges(plant, step, levels_m[way.source], levels_m[way.target])[0]
    bands: list[list[float]] = []
    for low, high in sorted(np.sort(ranges[np.isfinite(ranges).all(axis=1)]).tolist()):
        if bands and low <= bands[-1][1]:
            bands[-1][1] = max(bands[-1][1], high)
        else:
            bands.append([low, high])
    return np.array(bands).reshape(-1, 2)


def powers_mw(simulator: Simulator, plant: int, step: int, levels_m: Floats, flows_m3s: Floats) -> Floats:
    """NaN where the plant cannot take the flow."""
    way = simulator.river.waterways[plant]
    found = simulator.power_mw(plant, step, levels_m[way.source], levels_m[way.target], flows_m3s)
    return np.where(flows_m3s == 0, 0.0, found)


def _flow_for_m3s(simulator: Simulator, plant: int, step: int, levels_m: Floats, power_mw: float) -> float:
    """The least flow that gives this power, or else the one that comes nearest."""
    ends_m3s = bands_m3s(simulator, plant, step, levels_m).ravel()
    ends_m3s = np.abs(ends_m3s[ends_m3s * power_mw > 0])
    sign = math.copysign(1, power_mw)
    flows_m3s = sign * np.union1d(ends_m3s, np.linspace(0, ends_m3s.max(initial=0), _SAMPLES))
    for zoom in range(_ZOOMS):
        misses_mw = powers_mw(simulator, plant, step, levels_m, flows_m3s) - power_mw
        if not len(crossings := np.flatnonzero(misses_mw[:-1] * misses_mw[1:] < 0)):
            break
        pair = slice(crossings[0], crossings[0] + 2)
        if zoom == _ZOOMS - 1:
            (low, high), (below, above) = flows_m3s[pair], misses_mw[pair]
            return float(low + (high - low) * below / (below - above))
        flows_m3s = np.linspace(flows_m3s[pair][0], flows_m3s[pair][1], _SAMPLES)
    return float(flows_m3s[np.nanargmin(np.abs(misses_mw))]) + 0.0
