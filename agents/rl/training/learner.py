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
from ..network import Network
from ..settings import Settings
from .adapter import TrainingEnv

_SAC_STEPS_A_ROUND, _SAC_BUFFER, _SAC_STEPS_AN_UPDATE = 32, 1_000_000, 32


class Learner:
    def __init__(self, env: TrainingEnv, settings: Settings, resumed_at: int) -> None:
        self.env, self._settings, self._left = env, settings, 1.0
        network = {
            "net_arch": list(settings.layers),
            "activation_fn": torch.nn.ReLU,
            "optimizer_kwargs": {"fused": True},
        }
        shared: dict[str, Any] = {
            "learning_rate": lambda _: settings.learning_rate * self._left,
            "batch_size": settings.batch_size,
            "gamma": settings.gamma,
            "seed": (settings.seed + resumed_at) % 2**32,  # a resumed run does not meet the same weeks again
            "device": "cpu",
        }
        self.model: Any
        if settings.algo == "ppo":
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "You have specified a mini-batch size")  # a short last one is fine
                self.model = PPO(
                    "MlpPolicy",
                    env,
                    n_steps=settings.rollout_steps,
                    n_epochs=settings.epochs,
                    gae_lambda=settings.gae_lambda,
                    policy_kwargs=network | {"log_std_init": math.log(settings.noise)},
                    **shared,
                )
            policy, self.steps_a_round = self.model.policy, settings.rollout_steps * settings.envs
            self.actor = torch.nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)
            # A policy that asks for far more water than there is finds that its actions change nothing.
            policy.action_net.bias.detach().copy_(torch.from_numpy(env.usual_action))
            self._optimizers = {"policy": policy.optimizer}
        else:
            self.steps_a_round = _SAC_STEPS_A_ROUND * settings.envs
            self.model = SAC(
                "MlpPolicy",
                env,
                buffer_size=_SAC_BUFFER,
                learning_starts=0,
                ent_coef="auto_0.02",
                gradient_steps=max(settings.envs // _SAC_STEPS_AN_UPDATE, 1),
                tau=0.02,
                policy_kwargs=network,
                **shared,
            )
            model = self.model
            self.actor = torch.nn.Sequential(model.actor.latent_pi, model.actor.mu, torch.nn.Tanh())
            self._optimizers = {"actor": model.actor.optimizer, "critic": model.critic.optimizer}
            self._optimizers["entropy"] = model.ent_coef_optimizer
        self.model.set_logger(Logger(None, []))
        self._writers: list[KVWriter] = []

    def learn_round(self, share_done: float, holds_actor: bool) -> None:
        """The learning rate falls to 0 with the budget. While it `holds_actor`, only the critic learns."""
        self._left = max(1 - share_done, 0.02)
        if self._settings.algo == "ppo":  # the policy that is kept acts without noise
            first, last = self._settings.noise, self._settings.last_noise
            self.model.policy.log_std.detach().clamp_(max=math.log(last + (first - last) * self._left))
        self.actor.requires_grad_(not holds_actor)
        self.model.learn(self.steps_a_round, log_interval=None, reset_num_timesteps=False)
        self.actor.requires_grad_(True)

    def network(self) -> Network:
        linear = [module for module in self.actor.modules() if isinstance(module, torch.nn.Linear)]
        layers = [(each.weight.detach().numpy().copy(), each.bias.detach().numpy().copy()) for each in linear]
        return Network(layers, self._settings.algo == "sac")

    def log(self, folder: Path, step: int, figures: dict[str, float]) -> None:
        """For TensorBoard: these figures, and the algorithm's own."""
        self._writers = self._writers or [TensorBoardOutputFormat(str(folder))]
        figures = self.model.logger.name_to_value | figures
        self._writers[0].write(figures, dict.fromkeys(figures, ()), step)

    def close(self) -> None:
        for writer in self._writers:
            writer.close()

    def state(self) -> Arrays:
        return {name: tensor.detach().numpy().copy() for name, tensor in self._tensors()}

    def restore(self, arrays: Arrays, remedy: str) -> None:
        for owner, optimizer in self._optimizers.items():
            for number, parameter in enumerate(optimizer.param_groups[0]["params"]):
                if f"{owner}.{number}.step" in arrays:
                    moments = {key: torch.zeros_like(parameter) for key in ("exp_avg", "exp_avg_sq")}
                    optimizer.state[parameter] = {"step": torch.zeros(()), **moments}
        for name, tensor in self._tensors():
            if name not in arrays or arrays[name].shape != tensor.shape or not np.isfinite(arrays[name]).all():
                raise InputError(f"{name} is missing or damaged. {remedy}")
            tensor.detach().copy_(torch.from_numpy(arrays[name]))

    def _tensors(self) -> Iterator[tuple[str, Any]]:
        """All that learning changes, but for SAC's replay buffer."""
        yield from ((f"model.{name}", tensor) for name, tensor in self.model.policy.state_dict().items())
        if self._settings.algo == "sac":
            yield "log_ent_coef", self.model.log_ent_coef
        for owner, optimizer in self._optimizers.items():
            for number, parameter in enumerate(optimizer.param_groups[0]["params"]):
                for key, tensor in optimizer.state.get(parameter, {}).items():
                    yield f"{owner}.{number}.{key}", tensor


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
