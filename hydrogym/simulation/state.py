"""The state between two steps: by name for users, and as a vector for the kernel."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from hydrogym.arrays import Floats
from hydrogym.errors import InputError
from hydrogym.kernel import layout
from hydrogym.model.river import OUT, River
from hydrogym.model.table import NonNegative, Number, Table, Whole
from hydrogym.simulation.compiler import CompiledRiver

_ROUNDING_HM3 = 1e-9


class State(Table):
    """All that the rest of a run depends on. `model_dump()` gives plain JSON data, and `from_dict` reads it back."""

    format: Literal[1] = 1
    step: Annotated[Whole, Field(ge=0)]
    week: Annotated[Whole, Field(ge=0)] | None = None
    """The seed of the drawn week that it belongs to, if any."""
    volume_hm3: dict[str, NonNegative]
    day_mark_m: dict[str, Number]
    """Each level at the end of the last local day."""
    transit_m3s: dict[str, list[NonNegative]]
    """For each reservoir, the flow that will reach it in each coming step."""
    last_flow_m3s: dict[str, Number]
    running: dict[str, Whole]
    """Units of each type; negative when pumping."""
    start_value: float = Field(allow_inf_nan=False)
    """What the water was worth at step 0, from which the end value is counted."""
    memory: dict[str, Number] = Field(default_factory=dict)
    """Whatever else the river's rules look back on."""

    @model_serializer(mode="wrap")
    def _without_empty_memory(self, dump: SerializerFunctionWrapHandler) -> Any:
        keys = dump(self)
        if not self.memory:
            keys.pop("memory", None)
        return keys


class StateCodec:
    """Turns a `State` into the kernel's vector, and back."""

    def __init__(self, river: River, compiled: CompiledRiver) -> None:
        model = compiled.model
        names = [reservoir.spec.name for reservoir in river.reservoirs]
        reservoirs_at = model.reservoirs["state_at"].astype(int)
        self._river = river
        self._size = compiled.state_size
        self._reservoirs_at = reservoirs_at
        self._slots: dict[str, dict[str, int]] = {
            "volume_hm3": dict(zip(names, reservoirs_at + layout.VOLUME, strict=True)),
            "day_mark_m": dict(zip(names, reservoirs_at + layout.DAY_MARK, strict=True)),
            "last_flow_m3s": dict(zip(river.columns, model.waterways["state_at"].tolist(), strict=True)),
            "running": dict(zip(river.unit_types, model.units["state_at"].tolist(), strict=True)),
            "memory": {
                name: at
                for entry in compiled.memory.entries
                for name, at in zip(entry.names, entry.places, strict=True)
            },
        }
        self._transit = {
            name: slice(at + layout.TRANSIT, at + layout.TRANSIT + steps)
            for name, at, steps in zip(names, reservoirs_at, model.reservoirs["transit_steps"].tolist(), strict=True)
        }

    def before_start(self, initial_hm3: Floats) -> Floats:
        """A vector for each row of volumes, with the past flows and the water that those left in transit."""
        vector = np.zeros(self._size)
        for waterway, at in zip(self._river.waterways, self._slots["last_flow_m3s"].values(), strict=True):
            if waterway.past_m3s is None:
                continue
            vector[at] = waterway.past_m3s[-1]
            lag = len(waterway.shares) - 1
            if waterway.target != OUT and lag:
                # The oldest flow given is repeated as far back as needed.
                padded_m3s = np.append(np.full(lag, waterway.past_m3s[0]), waterway.past_m3s)
                released_m3s = padded_m3s[-lag:].clip(0)
                first = self._reservoirs_at[waterway.target] + layout.TRANSIT
                vector[first : first + lag] += np.convolve(released_m3s, waterway.shares)[lag:]
        vectors = np.tile(vector, (len(initial_hm3), 1))
        vectors[:, self._reservoirs_at + layout.VOLUME] = initial_hm3
        return vectors

    def decode(self, vector: Floats, week: int | None = None) -> State:
        keys: dict[str, Any] = {
            "step": int(vector[layout.STEP]),
            "week": week,
            "start_value": float(vector[layout.START_VALUE]),
            "transit_m3s": {name: vector[span].tolist() for name, span in self._transit.items()},
        }
        for key, slots in self._slots.items():
            number = int if key == "running" else float
            keys[key] = {name: number(vector[at]) for name, at in slots.items()}
        return State.from_dict(keys)

    def not_remembered(self, state: State) -> dict[str, int]:
        """What the rules look back on and a state lacks, as one made without them does: its places, by name."""
        return {name: at for name, at in self._slots["memory"].items() if name not in state.memory}

    def encode(self, state: State) -> Floats:
        """The vector of a state, except for its levels and whatever it has `not_remembered`."""
        if not isinstance(state, State):
            raise InputError(f"the state is a {type(state).__name__}. Give a State, or use State.from_dict.")
        vector = np.zeros(self._size)
        vector[layout.STEP] = state.step
        vector[layout.START_VALUE] = state.start_value
        places: dict[str, Mapping[str, int | slice]] = {**self._slots, "transit_m3s": self._transit}
        for key, slots in places.items():
            values = getattr(state, key)
            if key == "memory":
                values = dict.fromkeys(slots, 0.0) | values
            has_names = set(values) == set(slots)
            if not has_names or any(np.shape(values[name]) != vector[at].shape for name, at in slots.items()):
                raise InputError(
                    f"the state's {key} is {values}, which does not fit {list(slots)}. Use its own scenario."
                )
            for name, at in slots.items():
                vector[at] = values[name]
        self._check_volumes(state)
        return vector

    def _check_volumes(self, state: State) -> None:
        for reservoir in self._river.reservoirs:
            name = reservoir.spec.name
            volume_hm3 = state.volume_hm3[name]
            low_hm3, high_hm3 = reservoir.storage.span_hm3
            if not low_hm3 - _ROUNDING_HM3 <= volume_hm3 <= high_hm3 + _ROUNDING_HM3:
                raise InputError(
                    f"the state has {volume_hm3:g} hm³ in {name!r}. Keep it from {low_hm3:g} to {high_hm3:g}."
                )
