"""A policy's network, in NumPy, so that acting needs no PyTorch."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from hydrogym.arrays import Floats32
from hydrogym.errors import InputError

from .arrays_file import Arrays

_LARGEST_WEIGHT = 1e4
"""A larger weight or bias comes from a damaged file, or from training that has diverged."""


@dataclass(frozen=True, eq=False)
class PolicyNetwork:
    """A multilayer perceptron with rectified hidden layers. It turns features into actions between −1 and 1."""

    layers: list[tuple[Floats32, Floats32]]
    """Weights as [output, input], and biases."""
    squashes: bool
    """SAC's output goes through tanh, and PPO's is clipped."""

    def __call__(self, inputs: Floats32) -> Floats32:
        outputs = self.outputs(inputs)
        return np.asarray(np.tanh(outputs) if self.squashes else outputs.clip(-1, 1))

    def outputs(self, inputs: Floats32) -> Floats32:
        """Those of the last layer."""
        values = inputs
        for weights, biases in self.layers[:-1]:
            values = np.maximum(values @ weights.T + biases, 0)
        weights, biases = self.layers[-1]
        return np.asarray(values @ weights.T + biases)

    @property
    def has_diverged(self) -> bool:
        return not all(_is_plausible(values) for values in self.arrays().values())

    def arrays(self) -> Arrays:
        """The weights and biases, under their names in weights.npz."""
        arrays: Arrays = {}
        for number, (weights, biases) in enumerate(self.layers):
            arrays[f"weights{number}"] = weights
            arrays[f"biases{number}"] = biases
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, layer_sizes: list[int], squashes: bool, remedy: str) -> Self:
        """The inverse of `arrays`. `layer_sizes` are those of the inputs, the hidden layers and the actions."""
        layers = []
        for number, (inputs, outputs) in enumerate(pairwise(layer_sizes)):
            weights = _checked_array(arrays, f"weights{number}", (outputs, inputs), remedy)
            biases = _checked_array(arrays, f"biases{number}", (outputs,), remedy)
            layers.append((weights, biases))
        return cls(layers, squashes)


def _checked_array(arrays: Arrays, name: str, shape: tuple[int, ...], remedy: str) -> Floats32:
    if name not in arrays:
        raise InputError(f"{name} is missing, and policy.json asks for {shape}. {remedy}")
    values = arrays[name]
    if values.shape != shape:
        raise InputError(f"{name} has the shape {values.shape}, and policy.json asks for {shape}. {remedy}")
    if not _is_plausible(values):
        raise InputError(f"{name} holds {np.abs(values).max():g}, which no training gives. {remedy}")
    return values.astype(np.float32)


def _is_plausible(values: Floats32) -> bool:
    """False for NaN too."""
    return bool((np.abs(values) < _LARGEST_WEIGHT).all())
