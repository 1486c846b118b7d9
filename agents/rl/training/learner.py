"""What the trainer needs of a learning algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from stable_baselines3.common.logger import KVWriter, TensorBoardOutputFormat

from hydrogym.errors import InputError

from ..arrays_file import Arrays
from ..network import PolicyNetwork
from ..settings import Settings
from .adapter import TrainingEnv

_LEAST_ANNEALING_FACTOR = 0.02
"""So that the last rounds still learn."""


class Learner(ABC):
    """An algorithm with its networks, which learns a round at a time and can be saved without a pickle."""

    warm_up_episodes: ClassVar[int]
    """So many in each environment teach a new critic enough to judge a trained actor."""
    actor: Any
    """The PyTorch modules from the inputs to the action without noise."""
    steps_a_round: int
    _optimizers: dict[str, Any]
    """By their names in a checkpoint."""

    def __init__(self, env: TrainingEnv, settings: Settings) -> None:
        self.env = env
        self._settings = settings
        self._annealing_factor = 1.0
        """The share of the budget that is left. The learning rate and the noise fall with it."""
        self._writer: KVWriter | None = None

    def learn_round(self, share_done: float, freezes_actor: bool) -> None:
        """Take `steps_a_round` steps and learn from them. If it `freezes_actor`, only the critic learns."""
        self._annealing_factor = max(1 - share_done, _LEAST_ANNEALING_FACTOR)
        self.actor.requires_grad_(not freezes_actor)
        self._learn_round()
        self.actor.requires_grad_(True)

    @abstractmethod
    def _learn_round(self) -> None: ...

    @abstractmethod
    def _model_tensors(self) -> Iterator[tuple[str, Any]]:
        """All that learning changes, but for the optimisers and a replay buffer."""

    @property
    def _most_noise(self) -> float:
        """It falls, because the policy that is kept acts without noise."""
        settings = self._settings
        return settings.last_noise + (settings.noise - settings.last_noise) * self._annealing_factor

    def _seed(self, resumed_at: int) -> int:
        """A resumed run does not meet the same weeks again."""
        return (self._settings.seed + resumed_at) % 2**32

    def network(self) -> PolicyNetwork:
        """A NumPy copy of the actor as it is."""
        linear = [module for module in self.actor.modules() if isinstance(module, torch.nn.Linear)]
        layers = [(_to_array(layer.weight), _to_array(layer.bias)) for layer in linear]
        return PolicyNetwork(layers, squashes=self._settings.algo == "sac")

    def log(self, folder: Path, step: int, figures: dict[str, float]) -> None:
        """Write these figures for TensorBoard."""
        if self._writer is None:
            self._writer = TensorBoardOutputFormat(str(folder))
        self._writer.write(figures, key_excluded=dict.fromkeys(figures, ()), step=step)

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()

    def state(self) -> Arrays:
        """Copies of the networks' weights and the optimisers' moments, for a checkpoint."""
        return {name: _to_array(tensor) for name, tensor in self._tensors()}

    def restore(self, arrays: Arrays, remedy: str) -> None:
        """The inverse of `state`. `remedy` ends the message if an array is missing or damaged."""
        # Adam has no moments before its first update, so make room for those that were saved.
        for prefix, optimizer, parameter in self._optimised_parameters():
            if f"{prefix}.step" in arrays:
                optimizer.state[parameter] = {
                    "step": torch.zeros(()),
                    "exp_avg": torch.zeros_like(parameter),
                    "exp_avg_sq": torch.zeros_like(parameter),
                }
        for name, tensor in self._tensors():
            if name not in arrays or arrays[name].shape != tensor.shape or not np.isfinite(arrays[name]).all():
                raise InputError(f"{name} is missing or damaged. {remedy}")
            tensor.detach().copy_(torch.from_numpy(arrays[name]))

    def _tensors(self) -> Iterator[tuple[str, Any]]:
        yield from self._model_tensors()
        for prefix, optimizer, parameter in self._optimised_parameters():
            for key, tensor in optimizer.state.get(parameter, {}).items():
                yield f"{prefix}.{key}", tensor

    def _optimised_parameters(self) -> Iterator[tuple[str, Any, Any]]:
        """Each parameter, after the prefix of its moments in a checkpoint and its optimiser."""
        for name, optimizer in self._optimizers.items():
            for number, parameter in enumerate(optimizer.param_groups[0]["params"]):
                yield f"{name}.{number}", optimizer, parameter


def _to_array(tensor: Any) -> Any:
    return tensor.detach().numpy().copy()


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Set PyTorch's threads for a while. The setting is the whole process's, so it is put back."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
