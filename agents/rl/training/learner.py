"""PPO and SAC of Stable-Baselines3, behind one interface."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import KVWriter, Logger, TensorBoardOutputFormat

from hydrogym.errors import InputError

from ..arrays_file import Arrays
from ..network import PolicyNetwork
from ..settings import Settings
from .adapter import TrainingEnv

_SAC_STEPS_A_ROUND = 32
"""In each environment."""
_SAC_STEPS_AN_UPDATE = 32
"""Over all environments."""
_SAC_BUFFER_STEPS = 1_000_000
_LEAST_ANNEALING_FACTOR = 0.02
"""So that the last rounds still learn."""


class Learner:
    """An algorithm with its networks, which learns a round at a time and can be saved without a pickle."""

    model: Any
    actor: Any
    """The PyTorch modules from the inputs to the action without noise."""
    steps_a_round: int
    _optimizers: dict[str, Any]
    """By their names in a checkpoint."""

    def __init__(self, env: TrainingEnv, settings: Settings, resumed_at: int) -> None:
        self.env = env
        self._settings = settings
        self._annealing_factor = 1.0
        """The share of the budget that is left. The learning rate and PPO's noise fall with it."""
        self._writer: KVWriter | None = None
        network_options = {
            "net_arch": list(settings.layers),
            "activation_fn": torch.nn.ReLU,
            "optimizer_kwargs": {"fused": True},
        }
        common_options = {
            "learning_rate": lambda _: settings.learning_rate * self._annealing_factor,
            "batch_size": settings.batch_size,
            "gamma": settings.gamma,
            "seed": (settings.seed + resumed_at) % 2**32,  # a resumed run does not meet the same weeks again
            "device": "cpu",
        }
        if settings.algo == "ppo":
            self._set_up_ppo(network_options, common_options)
        else:
            self._set_up_sac(network_options, common_options)
        self.model.set_logger(Logger(None, []))

    def _set_up_ppo(self, network_options: dict[str, Any], common_options: dict[str, Any]) -> None:
        settings = self._settings
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")  # a short last one is fine
            self.model = PPO(
                "MlpPolicy",
                self.env,
                n_steps=settings.rollout_steps,
                n_epochs=settings.epochs,
                gae_lambda=settings.gae_lambda,
                policy_kwargs=network_options | {"log_std_init": math.log(settings.noise)},
                **common_options,
            )
        policy = self.model.policy
        self.steps_a_round = settings.rollout_steps * settings.envs
        self.actor = torch.nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)
        # A policy that asks for far more water than there is finds that its actions change nothing.
        policy.action_net.bias.detach().copy_(torch.from_numpy(self.env.usual_action))
        self._optimizers = {"policy": policy.optimizer}

    def _set_up_sac(self, network_options: dict[str, Any], common_options: dict[str, Any]) -> None:
        settings = self._settings
        self.model = SAC(
            "MlpPolicy",
            self.env,
            buffer_size=_SAC_BUFFER_STEPS,
            learning_starts=0,
            ent_coef="auto_0.02",
            gradient_steps=max(settings.envs // _SAC_STEPS_AN_UPDATE, 1),
            tau=0.02,
            policy_kwargs=network_options,
            **common_options,
        )
        self.steps_a_round = _SAC_STEPS_A_ROUND * settings.envs
        self.actor = torch.nn.Sequential(self.model.actor.latent_pi, self.model.actor.mu, torch.nn.Tanh())
        self._optimizers = {
            "actor": self.model.actor.optimizer,
            "critic": self.model.critic.optimizer,
            "entropy": self.model.ent_coef_optimizer,
        }

    def learn_round(self, share_done: float, freezes_actor: bool) -> None:
        """Take `steps_a_round` steps and learn from them. If it `freezes_actor`, only the critic learns."""
        settings = self._settings
        self._annealing_factor = max(1 - share_done, _LEAST_ANNEALING_FACTOR)
        if settings.algo == "ppo":  # the policy that is kept acts without noise
            most_noise = settings.last_noise + (settings.noise - settings.last_noise) * self._annealing_factor
            self.model.policy.log_std.detach().clamp_(max=math.log(most_noise))
        self.actor.requires_grad_(not freezes_actor)
        self.model.learn(self.steps_a_round, log_interval=None, reset_num_timesteps=False)
        self.actor.requires_grad_(True)

    def network(self) -> PolicyNetwork:
        """A NumPy copy of the actor as it is."""
        linear = [module for module in self.actor.modules() if isinstance(module, torch.nn.Linear)]
        layers = [(_to_array(layer.weight), _to_array(layer.bias)) for layer in linear]
        return PolicyNetwork(layers, squashes=self._settings.algo == "sac")

    def log(self, folder: Path, step: int, figures: dict[str, float]) -> None:
        """Write these figures, and the algorithm's own, for TensorBoard."""
        if self._writer is None:
            self._writer = TensorBoardOutputFormat(str(folder))
        figures = self.model.logger.name_to_value | figures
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
        """All that learning changes, but for SAC's replay buffer."""
        for name, tensor in self.model.policy.state_dict().items():
            yield f"model.{name}", tensor
        if self._settings.algo == "sac":
            yield "log_ent_coef", self.model.log_ent_coef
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
