"""The state between two steps: by name for users, and as a vector for the kernel."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hydrogym.arrays import Floats
from hydrogym.errors import InputError
from hydrogym.kernel import layout
from hydrogym.kernel.layout import Model
from hydrogym.model.river import OUT, River
from hydrogym.model.table import NonNegative, Number, Table, Whole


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
    """Units of each kind; negative when pumping."""
    start_value: float = Field(allow_inf_nan=False)
    """What the water was worth at step 0, from which the end value is counted."""


class StateCodec:
    def __init__(self, river: River, model: Model, size: int) -> None:
        self._river, self._size = river, size
        names, reservoirs_at = (
            [reservoir.spec.name for reservoir in river.reservoirs],
            model.reservoirs["state_at"].astype(int),
        )
        self._reservoirs_at = reservoirs_at
        self._slots: dict[str, dict[str, int]] = {
            "volume_hm3": dict(zip(names, reservoirs_at + layout.VOLUME, strict=True)),
            "day_mark_m": dict(zip(names, reservoirs_at + layout.DAY_MARK, strict=True)),
            "last_flow_m3s": dict(zip(river.columns, model.waterways["state_at"].tolist(), strict=True)),
            "running": dict(zip(river.unit_types, model.units["state_at"].tolist(), strict=True)),
        }
        self._transit = {
            name: slice(at + layout.TRANSIT, at + layout.TRANSIT + steps)
            for name, at, steps in zip(names, reservoirs_at, model.reservoirs["transit_steps"].tolist(), strict=True)
        }

    def before_start(self, initial_hm3: Floats) -> Floats:
        """Vectors with a row of volumes each, the past flows, and the water those left in transit."""
        vector = np.zeros(self._size)
        for waterway, at in zip(self._river.waterways, self._slots["last_flow_m3s"].values(), strict=True):
            if waterway.past_m3s is None:
                continue
            vector[at], lag = waterway.past_m3s[-1], len(waterway.shares) - 1
            if waterway.target != OUT and lag:
                released = np.append(np.full(lag, waterway.past_m3s[0]), waterway.past_m3s)[-lag:].clip(0)
                first = self._reservoirs_at[waterway.target] + layout.TRANSIT
                vector[first : first + lag] += np.convolve(released, waterway.shares)[lag:]
        vectors = np.tile(vector, (len(initial_hm3), 1))
        vectors[:, self._reservoirs_at + layout.VOLUME] = initial_hm3
        return vectors

    def decode(self, vector: Floats, week: int | None = None) -> State:
        named = {
            key: {name: (int if key == "running" else float)(vector[at]) for name, at in slots.items()}
            for key, slots in self._slots.items()
        }
        transit = {name: vector[span].tolist() for name, span in self._transit.items()}
        header = {"step": int(vector[layout.STEP]), "week": week, "start_value": float(vector[layout.START_VALUE])}
        return State.from_dict({**header, **named, "transit_m3s": transit})

    def encode(self, state: State) -> Floats:
        """The vector of a state, except for its levels, which `entries.set_levels` derives."""
        if not isinstance(state, State):
            raise InputError(f"the state is a {type(state).__name__}. Give a State, or use State.from_dict.")
        vector = np.zeros(self._size)
        vector[layout.STEP], vector[layout.START_VALUE] = state.step, state.start_value
        places: dict[str, Mapping[str, int | slice]] = {**self._slots, "transit_m3s": self._transit}
        for key, slots in places.items():
            values = getattr(state, key)
            if set(values) != set(slots) or any(np.shape(values[n]) != vector[at].shape for n, at in slots.items()):
                raise InputError(
                    f"the state's {key} is {values}, which does not fit {list(slots)}. Use its own scenario."
                )
            for name, at in slots.items():
                vector[at] = values[name]
        for reservoir in self._river.reservoirs:
            volume, (low, high) = state.volume_hm3[reservoir.spec.name], reservoir.storage.span_hm3
            if not low - 1e-9 <= volume <= high + 1e-9:
                raise InputError(
                    f"the state has {volume:g} hm³ in {reservoir.spec.name!r}. Keep it from {low:g} to {high:g}."
                )
        return vector
