"""PPO and SAC of Stable-Baselines3."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger

from ..settings import Settings
from .adapter import TrainingEnv
from .learner import Learner

_SAC_STEPS_A_ROUND = 32
"""In each environment."""
_SAC_STEPS_AN_UPDATE = 32
"""Over all environments."""
_SAC_BUFFER_STEPS = 1_000_000


class StableBaselinesLearner(Learner):
    warm_up_episodes = 2
    model: Any

    def __init__(self, env: TrainingEnv, settings: Settings, resumed_at: int) -> None:
        super().__init__(env, settings)
        network_options = {
            "net_arch": list(settings.layers),
            "activation_fn": torch.nn.ReLU,
            "optimizer_kwargs": {"fused": True},
        }
        common_options = {
            "learning_rate": lambda _: settings.learning_rate * self._annealing_factor,
            "batch_size": settings.batch_size,
            "gamma": settings.gamma,
            "seed": self._seed(resumed_at),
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

    def log(self, folder: Path, step: int, figures: dict[str, float]) -> None:
        """With the algorithm's own figures."""
        super().log(folder, step, self.model.logger.name_to_value | figures)

    def _learn_round(self) -> None:
        if self._settings.algo == "ppo":
            self.model.policy.log_std.detach().clamp_(max=math.log(self._most_noise))
        self.model.learn(self.steps_a_round, log_interval=None, reset_num_timesteps=False)

    def _model_tensors(self) -> Iterator[tuple[str, Any]]:
        yield from self.model.policy.state_dict(prefix="model.").items()
        if self._settings.algo == "sac":
            yield "log_ent_coef", self.model.log_ent_coef
