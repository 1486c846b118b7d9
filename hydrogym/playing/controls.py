"""What a player can set, and how a setting in MW becomes a flow."""

import math
import numbers
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import scipy  # `scipy.optimize` is slow to import, and this way it loads on first use

from hydrogym.arrays import Floats, Ints
from hydrogym.envs.scales import capacities_m3s
from hydrogym.errors import InputError, suggest
from hydrogym.kernel import layout
from hydrogym.model.realisations import written_week
from hydrogym.model.river import River
from hydrogym.simulation.schedule import FREE
from hydrogym.simulation.simulator import Simulator

_LARGEST_SETTING = 1e7
_SAMPLES = 65
"""Flows tried at once in the search for a power."""
_ZOOMS = 3
"""How often that search samples, each time between the two flows that enclose the power."""
_HEAD_ROUNDS = 8
_MET_MW = 1e-5
"""A power this near its setting is met."""
NEAR_MW = 1e-3
"""And one this near needs no explanation."""
_FLOW_RESOLUTION_M3S = 1e-7

SettingUnit = Literal["m3s", "mw"]


class Setting(NamedTuple):
    """It holds until it is changed. A power is met anew in each step, as the head moves."""

    value: float
    unit: SettingUnit = "m3s"


class Control(NamedTuple):
    """A plant, gate or spillway, as the player meets it."""

    name: str
    column: str
    is_plant: bool
    least_m3s: float
    most_m3s: float
    """The span of a slider. A larger request is taken too, and corrected like any other."""

    def setting(self, value: object, unit: SettingUnit) -> Setting:
        """Check a player's value, which may be of any type."""
        if unit == "mw" and not self.is_plant:
            raise InputError(f"{self.name} has no machines, so it cannot be set in MW. Give a flow in m³/s.")
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not is_number or not -_LARGEST_SETTING <= value <= _LARGEST_SETTING:  # type: ignore[operator]
            span = "in MW" if unit == "mw" else f"from {self.least_m3s:g} to {self.most_m3s:g} m³/s"
            raise InputError(f"{self.name} cannot be set to {value!r:.40}. Give a number {span}.")
        number = float(value)  # type: ignore[arg-type]
        if number < 0 and self.least_m3s == 0:
            raise InputError(f"{self.name} has no pump, so it cannot be set to {number:g}. Give 0 or more.")
        if number > 0 and self.least_m3s < 0 and self.most_m3s == 0:
            raise InputError(f"{self.name} only pumps, so it cannot be set to {number:g}. Give {-number:g} to pump.")
        return Setting(number + 0.0, unit)  # the sum turns −0 into 0


def controls_of(river: River) -> list[Control]:
    """In the order of `river.waterways`."""
    most_m3s, _ = capacities_m3s(river, written_week(river).inflows_m3s[0])
    controls = []
    for index, (waterway, column) in enumerate(zip(river.waterways, river.columns, strict=True)):
        is_plant = index < len(river.plants)
        pumping_m3s = river.plants[index].most_pump_flow_m3s if is_plant else 0.0
        control = Control(
            name=waterway.name if index < river.first_spillway else f"{waterway.name} spill",
            column=column,
            is_plant=is_plant,
            least_m3s=-pumping_m3s if pumping_m3s else 0.0,
            most_m3s=float(most_m3s[index]),
        )
        controls.append(control)
    return controls


def find_control(controls: Sequence[Control], name: object) -> int:
    """A control's index, by its column or its name, in any letter case that leaves no doubt."""
    columns = [control.column for control in controls]
    names = [control.name for control in controls]
    if isinstance(name, str):
        if name in columns:
            return columns.index(name)
        if name in names:
            return names.index(name)
        alike = [index for index, control in enumerate(controls) if name.casefold() in _loose_spellings(control)]
        if len(alike) == 1:
            return alike[0]
    raise InputError(f"there is no plant, gate or spillway {name!r:.80}. {suggest(str(name)[:80], names)}")


def _loose_spellings(control: Control) -> list[str]:
    return [spelling.casefold() for spelling in (control.name, control.column, control.column.removesuffix("_m3s"))]


def requests_m3s(simulator: Simulator, state: Floats, settings: Sequence[Setting], counts: Ints) -> Floats:
    """The flows to ask for in the step from `state`, with these counts by unit type.

    Heads move with the flows, so a power takes a few rounds.
    """
    flows_m3s = np.array([0.0 if unit == "mw" else value for value, unit in settings])
    wanted_mw = {plant: value for plant, (value, unit) in enumerate(settings) if unit == "mw" and value != 0}
    if not wanted_mw:
        return flows_m3s

    step = int(state[layout.STEP])
    is_unit_choice_limited = (counts != FREE).any() or any(plant.rules for plant in simulator.river.plants)
    levels_m = state[simulator.model.reservoirs["state_at"] + layout.LEVEL]
    for _ in range(_HEAD_ROUNDS):
        before_m3s = flows_m3s.copy()
        for plant, power_mw in wanted_mw.items():
            if is_unit_choice_limited:
                flows_m3s[plant] = _replayed_flow_for_power_m3s(simulator, state, flows_m3s, counts, plant, power_mw)
            else:
                flows_m3s[plant] = _flow_for_power_m3s(simulator, plant, step, levels_m, power_mw)
        trace = simulator.run(flows_m3s, state, counts[None])
        levels_m = trace.head_levels_m[0]
        given_mw = trace.powers_mw[0]
        is_met = all(abs(given_mw[plant] - power_mw) < _MET_MW for plant, power_mw in wanted_mw.items())
        has_settled = np.allclose(flows_m3s, before_m3s, rtol=0, atol=layout.TOLERANCE / 10)
        if is_met or has_settled:
            break
    return flows_m3s


def bands_m3s(simulator: Simulator, plant: int, step: int, levels_m: Floats) -> Floats:
    """The (low, high) flows that a plant can take at these levels besides 0, in order. Each pumps or generates."""
    waterway = simulator.river.waterways[plant]
    [ranges_m3s] = simulator.flow_ranges(plant, step, levels_m[waterway.source], levels_m[waterway.target])
    can_run = np.isfinite(ranges_m3s).all(axis=1)
    low_and_high = np.sort(ranges_m3s[can_run], axis=1)  # a pump's full load is its lower end
    bands: list[list[float]] = []
    for low, high in sorted(low_and_high.tolist()):
        if bands and low <= bands[-1][1] and (low < 0) == (bands[-1][0] < 0):
            bands[-1][1] = max(bands[-1][1], high)
        else:
            bands.append([low, high])
    return np.array(bands).reshape(-1, 2)


def powers_mw(simulator: Simulator, plant: int, step: int, levels_m: Floats, flows_m3s: Floats) -> Floats:
    """A plant's power at each flow, or NaN where it cannot take the flow."""
    waterway = simulator.river.waterways[plant]
    sampled_mw = simulator.power_mw(plant, step, levels_m[waterway.source], levels_m[waterway.target], flows_m3s)
    return np.where(flows_m3s == 0, 0.0, sampled_mw)


def _replayed_flow_for_power_m3s(
    simulator: Simulator, state: Floats, flows_m3s: Floats, counts: Ints, plant: int, power_mw: float
) -> float:
    """The flow that comes nearest to this power, by replays: samples know nothing of counts and run times."""
    resolved = simulator.river.plants[plant]
    full_m3s = resolved.most_flow_m3s if power_mw > 0 else -resolved.most_pump_flow_m3s

    def outcome(asked_m3s: float) -> tuple[float, float]:
        """The power's miss, and the flow that the plant takes."""
        trial_m3s = flows_m3s.copy()
        trial_m3s[plant] = asked_m3s
        plant_out = simulator.run(trial_m3s, state, counts[None]).waterways[0, plant]
        return float(plant_out["power_mw"] - power_mw), float(plant_out["flow_m3s"])

    outcomes = [outcome(0.0), outcome(full_m3s)]
    if outcomes[0][0] * outcomes[1][0] < 0:
        root_m3s = scipy.optimize.brentq(lambda flow: outcome(flow)[0], 0, full_m3s, xtol=_FLOW_RESOLUTION_M3S)
        # The power may jump there, so either side can be the nearer.
        outcomes = [outcome(root_m3s + side * 2 * _FLOW_RESOLUTION_M3S) for side in (0, -1, 1)]
    _, flow_m3s = min(outcomes, key=lambda each: abs(each[0]))
    return flow_m3s + 0.0  # the sum turns −0 into 0


def _flow_for_power_m3s(simulator: Simulator, plant: int, step: int, levels_m: Floats, power_mw: float) -> float:
    """The least flow that gives this power, or else the one that comes nearest."""
    band_ends_m3s = bands_m3s(simulator, plant, step, levels_m).ravel()
    same_direction_m3s = np.abs(band_ends_m3s[band_ends_m3s * power_mw > 0])
    evenly_spaced_m3s = np.linspace(0, same_direction_m3s.max(initial=0), _SAMPLES)
    flows_m3s = math.copysign(1, power_mw) * np.union1d(same_direction_m3s, evenly_spaced_m3s)

    for _ in range(_ZOOMS):
        misses_mw = powers_mw(simulator, plant, step, levels_m, flows_m3s) - power_mw
        crossings = np.flatnonzero(misses_mw[:-1] * misses_mw[1:] < 0)
        if not crossings.size:
            nearest = np.nanargmin(np.abs(misses_mw))
            return float(flows_m3s[nearest]) + 0.0  # the sum turns −0 into 0
        enclosing = slice(crossings[0], crossings[0] + 2)
        start_m3s, end_m3s = flows_m3s[enclosing]
        start_miss_mw, end_miss_mw = misses_mw[enclosing]
        flows_m3s = np.linspace(start_m3s, end_m3s, _SAMPLES)
    return float(start_m3s + (end_m3s - start_m3s) * start_miss_mw / (start_miss_mw - end_miss_mw))
