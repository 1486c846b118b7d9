"""What an action means: one number in [-1, 1], or one choice, for each plant and gate, and optionally each spillway."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from hydrogym.arrays import Floats
from hydrogym.envs.scales import Scales
from hydrogym.errors import InputError, suggest
from hydrogym.kernel import episodes
from hydrogym.model.river import River

_OFF_WIDTH = 0.25


class Actions:
    def __init__(self, river: River, scales: Scales, spill_control: bool, discrete: int | None) -> None:
        self.names = river.columns if spill_control else river.columns[: river.first_spillway]
        if not self.names:
            raise InputError("the scenario has no plant or gate to act on. Add one, or pass spill_control=True.")
        self.controls = np.zeros(len(self.names), episodes.CONTROL)
        capacities = scales.capacities_m3s
        for index, control in enumerate(self.controls):
            kinds = river.plants[index].unit_types if index < len(river.plants) else []
            pumps = [kind for kind in kinds if kind.spec.pump]
            control["on_from"] = _OFF_WIDTH / 2 if pumps else _OFF_WIDTH - 1
            control["pump_from"] = -_OFF_WIDTH / 2 if pumps else -2
            control["least_m3s"] = min((kind.least_flow_m3s for kind in kinds), default=0)
            control["m3s_per_action"] = (capacities[index] - control["least_m3s"]) / (1 - control["on_from"])
            if pumps:
                control["least_pump_m3s"] = min(kind.most_pump_flow_m3s for kind in pumps)
                spread_m3s = river.plants[index].most_pump_flow_m3s - control["least_pump_m3s"]
                control["pump_m3s_per_action"] = spread_m3s / (1 + control["pump_from"])
        self.space: spaces.Space[Any] = spaces.Box(-1, 1, (len(self.names),), np.float32)
        self._choices: Floats | None = None
        if discrete is not None:
            self._make_discrete(river, discrete)

    def _make_discrete(self, river: River, levels: int) -> None:
        """Choice 0 is off; then come `levels - 1` flows up to the highest, and then each number of pumps."""
        if not isinstance(levels, int) or not 2 <= levels <= 1000:
            raise InputError(f"discrete is {levels!r}. Give the number of flow levels, from 2 to 1000.")
        rows = []
        for index, control in enumerate(self.controls):
            kinds = river.plants[index].unit_types if index < len(river.plants) else []
            pumps = sum(kind.spec.count for kind in kinds if kind.spec.pump)
            flows = np.linspace(1, control["on_from"], levels - (control["least_m3s"] > 0))[: levels - 1][::-1]
            rows.append([control["on_from"] - _OFF_WIDTH / 2, *flows, *np.linspace(control["pump_from"], -1, pumps)])
        self._counts = np.array([len(row) for row in rows])
        self._choices = np.array([np.resize(row, self._counts.max()) for row in rows])
        self.space = spaces.MultiDiscrete(self._counts)

    def continuous(self, action: Any, shape: tuple[int, ...]) -> Floats:
        """The action as a new array of numbers for the kernel, which checks that they are finite."""
        try:
            values = np.array(action, dtype=np.float64, order="C")
        except (TypeError, ValueError):
            raise InputError(f"the action is {action!r}. Give numbers; `to_action` takes flows by name.") from None
        if values.shape != shape:
            raise InputError(f"the action has shape {values.shape}. Give shape {shape}, for {self.names}.")
        if self._choices is None:
            return values
        if not (valid := (values >= 0) & (values < self._counts) & (values == values.round())).all():
            raise self.refusal(values, ~valid, f"a whole number from 0 up to, not including, {self._counts.tolist()}")
        return np.ascontiguousarray(self._choices[np.arange(len(self.names)), values.astype(int)])

    def refusal(self, values: Floats, bad: Any, remedy: str) -> InputError:
        place = np.argwhere(bad)[0]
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
        if self._choices is not None:
            options = self.flows_m3s(self._choices.T).T
            return np.abs(options - flows[..., None]).argmin(axis=-1)
        field = {name: self.controls[name].astype(float) for name in episodes.CONTROL.names or ()}
        on = field["on_from"] + ((flows - field["least_m3s"]) / field["m3s_per_action"].clip(1e-12)).clip(0)
        pump = field["pump_from"] - (
            (-flows - field["least_pump_m3s"]) / field["pump_m3s_per_action"].clip(1e-12)
        ).clip(0)
        # A single pump's flow changes with the head, so any clearly negative flow asks for it.
        pumping = (flows < -field["least_pump_m3s"] / 4) & (field["least_pump_m3s"] > 0)
        off = field["on_from"] - _OFF_WIDTH / 2
        return np.where(flows > field["least_m3s"] / 2, on, np.where(pumping, pump, off)).clip(-1, 1).astype(np.float32)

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
