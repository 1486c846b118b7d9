"""A policy's network, in NumPy."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from hydrogym.arrays import Floats32
from hydrogym.errors import InputError

from .arrays_file import Arrays

_LARGEST = 1e4


@dataclass(frozen=True, eq=False)
class Network:
    """Rectified layers. The last is clipped to ±1, or for SAC squashed by tanh."""

    layers: list[tuple[Floats32, Floats32]]
    """Weights as [output, input], and biases."""
    squashes: bool

    def __call__(self, inputs: Floats32) -> Floats32:
        values = inputs
        for weights, biases in self.layers[:-1]:
            values = np.maximum(values @ weights.T + biases, 0)
        values = values @ self.layers[-1][0].T + self.layers[-1][1]
        return np.asarray(np.tanh(values) if self.squashes else values.clip(-1, 1))

    @property
    def is_sound(self) -> bool:
        return all((np.abs(values) < _LARGEST).all() for values in self.arrays().values())

    def arrays(self) -> Arrays:
        return {
            f"{kind}{number}": values
            for number, layer in enumerate(self.layers)
            for kind, values in zip(("weights", "biases"), layer, strict=True)
        }

    @classmethod
    def of(cls, arrays: Arrays, sizes: list[int], squashes: bool, remedy: str) -> Self:
        """`sizes` are those of the inputs, the hidden layers and the actions."""

        def checked(name: str, *shape: int) -> Floats32:
            if name not in arrays or arrays[name].shape != shape:
                found = f"has the shape {arrays[name].shape}" if name in arrays else "is missing"
                raise InputError(f"{name} {found}, and policy.json asks for {shape}. {remedy}")
            if not (np.abs(arrays[name]) < _LARGEST).all():
                raise InputError(f"{name} holds {np.abs(arrays[name]).max():g}, which no training gives. {remedy}")
            return arrays[name].astype(np.float32)

        layers = [
            (checked(f"weights{number}", outputs, inputs), checked(f"biases{number}", outputs))
            for number, (inputs, outputs) in enumerate(pairwise(sizes))
        ]
        return cls(layers, squashes)
