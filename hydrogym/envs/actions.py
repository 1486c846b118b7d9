"""What an action means: one number in [-1, 1], or one choice, for each plant and gate, and optionally each spillway."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from hydrogym.arrays import Floats, Floats32
from hydrogym.envs.scales import Scales
from hydrogym.errors import InputError, suggest
from hydrogym.kernel import episodes
from hydrogym.kernel.layout import Record
from hydrogym.model.river import River
from hydrogym.simulation.simulator import UNRESTRICTED_STEP, Simulator

_OFF_WIDTH = 0.25
"""Of the actions that mean off: the lowest, those around 0 for a reversible plant, the highest if it only pumps."""
_NEVER = 2.0
"""Beyond every action. A plant that never generates does so from here, and one that never pumps from minus this."""
_MOST_LEVELS = 1000
_MOST_FLAT_ACTIONS = 1_000_000


class Actions:
    """The action space, and the `controls` by which the kernel turns an action into flows."""

    def __init__(
        self, simulator: Simulator, scales: Scales, spill_control: bool, discrete: int | None, is_flat: bool
    ) -> None:
        river = simulator.river
        self.names = river.columns if spill_control else river.columns[: river.first_spillway]
        if not self.names:
            raise InputError("the scenario has no plant or gate to act on. Add one, or pass spill_control=True.")
        self.controls = np.zeros(len(self.names), episodes.CONTROL)
        for index, control in enumerate(self.controls):
            _set_control(control, simulator, index, scales.capacities_m3s[index])
        self.space: spaces.Space[Any] = spaces.Box(-1, 1, (len(self.names),), np.float32)
        self._choices: Floats | None = None
        """For discrete actions, the continuous one that each stands for, as [waterway, choice]."""
        if discrete is not None:
            self._make_discrete(river, discrete)
        self._is_flat = is_flat
        if is_flat:
            self._flatten()

    def _make_discrete(self, river: River, levels: int) -> None:
        """Choice 0 is off; then come `levels - 1` flows up to the highest, and then each number of pumps.

        Variable pumps have `levels - 1` flows too, unless there are more pumps than that.
        """
        if not isinstance(levels, int) or not 2 <= levels <= _MOST_LEVELS:
            raise InputError(f"discrete is {levels!r}. Give the number of flow levels, from 2 to {_MOST_LEVELS}.")
        rows = []
        for index, control in enumerate(self.controls):
            unit_types = river.plants[index].unit_types if index < len(river.plants) else []
            pump_count = sum(unit_type.spec.count for unit_type in unit_types if unit_type.spec.pump)
            row = [float(_off_action(control))]
            if control["on_from"] != _NEVER:
                row.extend(_evenly_spaced(control["on_from"], 1, control["least_m3s"], levels - 1))
            if any(unit_type.has_variable_pump for unit_type in unit_types):
                count = max(levels - 1, pump_count)
                row.extend(_evenly_spaced(control["pump_from"], -1, control["least_pump_m3s"], count))
            else:
                row.extend(np.linspace(control["pump_from"], -1, pump_count))
            rows.append(row)
        self._counts = np.array([len(row) for row in rows])
        self._choices = np.array([np.resize(row, self._counts.max()) for row in rows])
        self.space = spaces.MultiDiscrete(self._counts)

    def _flatten(self) -> None:
        """One number stands for a choice at every waterway. The last waterway's changes fastest."""
        if self._choices is None:
            raise InputError(
                "flat_actions is set without discrete. Give the number of flow levels, such as discrete=3."
            )
        count = math.prod(self._counts.tolist())
        if count > _MOST_FLAT_ACTIONS:
            raise InputError(
                f"flat_actions would give {count:,} actions for {len(self.names)} waterways, and the most is "
                f"{_MOST_FLAT_ACTIONS:,}. Give a lower `discrete`, or leave flat_actions out."
            )
        self.space = spaces.Discrete(count)

    def _unflattened(self, action: Any, shape: tuple[int, ...]) -> Any:
        numbers = np.asarray(action)
        count = math.prod(self._counts.tolist())
        is_whole = numbers.dtype.kind in "iu" and numbers.size == math.prod(shape[:-1])
        if not (is_whole and ((numbers >= 0) & (numbers < count)).all()):
            each = f" for each of {shape[0]} copies" if len(shape) > 1 else ""
            raise InputError(f"the action is {action!r}. Give a whole number from 0 to {count - 1}{each}.")
        return np.stack(np.unravel_index(numbers.reshape(shape[:-1]), self._counts), axis=-1)

    def continuous(self, action: Any, shape: tuple[int, ...]) -> Floats:
        """The action as a new array of that shape for the kernel, which checks that its numbers are finite."""
        if self._is_flat:
            action = self._unflattened(action, shape)
        try:
            values = np.array(action, dtype=np.float64, order="C")
        except (TypeError, ValueError):
            raise InputError(f"the action is {action!r}. Give numbers; `to_action` takes flows by name.") from None
        if values.shape != shape:
            raise InputError(f"the action has shape {values.shape}. Give shape {shape}, for {self.names}.")
        if self._choices is None:
            return values
        is_valid = (values >= 0) & (values < self._counts) & (values == values.round())
        if not is_valid.all():
            remedy = f"a whole number from 0 up to, not including, {self._counts.tolist()}"
            raise self._refusal(values, ~is_valid, remedy)
        return np.ascontiguousarray(self._choices[np.arange(len(self.names)), values.astype(int)])

    def require_finite(self, actions: Floats) -> None:
        is_finite = np.isfinite(actions)
        if not is_finite.all():
            raise self._refusal(actions, ~is_finite, "a finite number from -1 to 1")

    def _refusal(self, values: Floats, is_bad: Any, remedy: str) -> InputError:
        """The error that names the first bad value of an action."""
        place = np.argwhere(is_bad)[0]
        env = f" in environment {place[0]}" if values.ndim > 1 and len(values) > 1 else ""
        return InputError(f"the action for {self.names[place[-1]]}{env} is {values[tuple(place)]}. Give {remedy}.")

    def flows_m3s(self, actions: Floats) -> Floats:
        """What rows of numbers for the kernel ask for."""
        flows = np.empty(actions.shape)
        episodes.decode(self.controls, np.ascontiguousarray(actions, dtype=float), flows)
        return flows

    def to_flows(self, action: Any) -> dict[str, float]:
        flows = self.flows_m3s(self.continuous(action, (len(self.names),))[None])
        return dict(zip(self.names, flows[0].tolist(), strict=True))

    def to_action(self, flows_m3s: Any) -> Any:
        if hasattr(flows_m3s, "keys"):
            flows_m3s = self._by_name(dict(flows_m3s))
        flows = np.asarray(flows_m3s, dtype=float)
        if flows.shape[-1:] != (len(self.names),) or not np.isfinite(flows).all():
            raise InputError(f"the flows are {flows_m3s!r}. Give a finite number for each of {self.names}.")
        if self._choices is None:
            return self._continuous_action(flows)
        choices_m3s = self.flows_m3s(self._choices.T).T
        choices = np.abs(choices_m3s - flows[..., None]).argmin(axis=-1)
        return np.ravel_multi_index(tuple(choices.T), self._counts) if self._is_flat else choices

    def _continuous_action(self, flows_m3s: Floats) -> Floats32:
        control = {name: self.controls[name].astype(float) for name in episodes.CONTROL.names or ()}
        above_least_m3s = flows_m3s - control["least_m3s"]
        generating = control["on_from"] + (above_least_m3s / control["m3s_per_action"].clip(1e-12)).clip(0)
        above_least_pump_m3s = -flows_m3s - control["least_pump_m3s"]
        pumping = control["pump_from"] - (above_least_pump_m3s / control["pump_m3s_per_action"].clip(1e-12)).clip(0)
        off = _off_action(control)

        generates = (flows_m3s > control["least_m3s"] / 2) & (control["on_from"] != _NEVER)
        # A single pump's flow changes with the head, so any clearly negative flow asks for it.
        pumps = (flows_m3s < -control["least_pump_m3s"] / 4) & (control["pump_from"] != -_NEVER)
        return np.asarray(np.select([generates, pumps], [generating, pumping], off).clip(-1, 1), np.float32)

    def _by_name(self, given: Mapping[str, float]) -> list[float]:
        flows = dict.fromkeys(self.names, 0.0)
        for name, flow in given.items():
            column = name if name in flows else f"{name}.flow_m3s"
            if column in flows:
                flows[column] = flow
            elif not str(name).endswith(".spill_m3s"):
                raise InputError(f"{name!r} is no plant or gate. {suggest(name, self.names)}")
            elif flow:
                raise InputError(
                    f"{name} is {flow}, which this action cannot set. Check it, or pass spill_control=True."
                )
        return list(flows.values())


def _set_control(control: Record, simulator: Simulator, waterway: int, capacity_m3s: float) -> None:
    plants = simulator.river.plants
    control["on_from"] = _OFF_WIDTH - 1
    control["pump_from"] = -_NEVER
    if waterway < len(plants):
        plant = plants[waterway]
        control["least_m3s"] = plant.least_flow_m3s
        if plant.most_pump_flow_m3s > 0:
            generates = plant.most_flow_m3s > 0
            control["on_from"] = _OFF_WIDTH / 2 if generates else _NEVER
            control["pump_from"] = -_OFF_WIDTH / 2 if generates else 1 - _OFF_WIDTH
            control["least_pump_m3s"] = _least_pump_flow_m3s(simulator, waterway)
            pump_range_m3s = plant.most_pump_flow_m3s - control["least_pump_m3s"]
            control["pump_m3s_per_action"] = pump_range_m3s / (1 + control["pump_from"])
    if control["on_from"] != _NEVER:
        control["m3s_per_action"] = (capacity_m3s - control["least_m3s"]) / (1 - control["on_from"])


def _least_pump_flow_m3s(simulator: Simulator, plant: int) -> float:
    """That of its smallest pump, or the least that a variable one takes at the lowest or the highest head."""
    river = simulator.river
    unit_types = [unit_type for unit_type in river.plants[plant].unit_types if unit_type.spec.pump]
    least_m3s = min(unit_type.start_pump_flow_m3s for unit_type in unit_types)
    if not any(unit_type.has_variable_pump for unit_type in unit_types):
        return least_m3s
    waterway = river.waterways[plant]
    _, upper_m = river.reservoirs[waterway.source].storage.level_table()
    _, lower_m = river.reservoirs[waterway.target].storage.level_table()
    ranges_m3s = simulator.flow_ranges(plant, UNRESTRICTED_STEP, upper_m[[0, -1]], lower_m[[-1, 0]])
    pumps = ranges_m3s[..., 1] < 0
    return float(np.abs(ranges_m3s[pumps, 0]).min(initial=least_m3s))


def _off_action(control: Mapping[str, Any] | Record) -> Any:
    """The middle of the actions that mean off, for one control or for columns of them."""
    only_pumps = control["on_from"] == _NEVER
    return np.where(only_pumps, control["pump_from"] + _OFF_WIDTH / 2, control["on_from"] - _OFF_WIDTH / 2)


def _evenly_spaced(least_action: float, most_action: float, least_m3s: float, count: int) -> Floats:
    """So many actions, from the least flow to the most."""
    # Where the least flow is 0, that end of the range would be a second way to be off.
    points = count if least_m3s > 0 else count + 1
    return np.flip(np.linspace(most_action, least_action, points)[:count])
