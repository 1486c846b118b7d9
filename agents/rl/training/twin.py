"""PPO on twin episodes.

A week's prices move its rewards far more than any action does. So each week is played twice, with other noise on the
actions, and only the difference between the twins is learned from. With Δ for the first twin less the second,

    ΔV[t] = g(the mean of the twins' inputs) · Δstate[t]
    δ[t]  = Δreward[t] + gamma × ΔV[t+1] − ΔV[t]
    A[t]  = δ[t] + gamma × λ × A[t+1]        the first twin's advantage; the second has −A[t]

The critic g thus gives the slopes of the value, such as what stored water is worth, and never has to guess a week's
money. The actor takes PPO's clipped steps.

Sources: Schulman et al. (2017), "Proximal policy optimization algorithms". Mao, Venkatakrishnan, Schwarzkopf and
Alizadeh (2019), "Variance reduction for reinforcement learning in input-driven environments", for baselines that
depend on the week.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch

from hydrogym.arrays import Bools, Floats, Floats32

from ..settings import Settings
from .adapter import TrainingEnv
from .learner import Learner

_CRITIC_LEARNING_RATE = 2e-3
_LEAST_CRITIC_ANNEALING = 0.1
_FIRST_OUTPUT_GAIN = 0.1
_CLIP_RANGE = 0.3
_LARGEST_LOG_RATIO = 2.0
_SATURATED_ACTION = 1.2
_SATURATION_PULL = 1e-3
"""An output far beyond ±1 is never tried within them again, so it is drawn back a little."""
_USUAL_GAP_QUANTILE = 0.9
"""Of the gaps between the twins' rewards in the first round. It becomes 1."""
_LEAST_STATE_GAP = 1e-3

# Penalties are rare and huge. These three keep one from undoing many rounds.
_LARGEST_REWARD_GAP = 30.0
_LARGEST_ADVANTAGE = 8.0
_HUBER_THRESHOLD = 3.0


class _Rollout(NamedTuple):
    """By step and environment. `inputs` has one step more. The second half of the environments are the twins."""

    inputs: Floats32
    means: Floats32
    actions: Floats32
    rewards: Floats
    is_last: Bools
    """By step."""


class TwinLearner(Learner):
    warm_up_episodes = 8

    def __init__(self, env: TrainingEnv, settings: Settings, resumed_at: int) -> None:
        super().__init__(env, settings)
        seed = self._seed(resumed_at)
        env.seed(seed)
        self._rng = np.random.default_rng([seed, 2])
        self._inputs = env.reset()
        self.steps_a_round = settings.rollout_steps * settings.envs

        input_count = self._inputs.shape[1]
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            self.actor = _perceptron([input_count, *settings.layers], first_outputs=env.usual_action)
            self._critic = _perceptron([input_count, *settings.layers], first_outputs=np.zeros(env.state_inputs))
        self._optimizers = {
            "actor": torch.optim.Adam(self.actor.parameters(), fused=True),
            "critic": torch.optim.Adam(self._critic.parameters(), fused=True),
        }
        self._usual_gaps = torch.zeros(1 + env.state_inputs)
        """Between twins: of the reward, and then of each value of the state. The first round sets them."""

    def _learn_round(self) -> None:
        noise = self._most_noise
        rollout = self._play(noise)
        advantages = self._fit_critic(rollout)
        if all(parameter.requires_grad for parameter in self.actor.parameters()):
            self._improve_actor(rollout, np.concatenate([advantages, -advantages], axis=1), noise)

    def _play(self, noise: float) -> _Rollout:
        network = self.network()
        inputs = [self._inputs]
        steps = []
        for _ in range(self._settings.rollout_steps):
            means = network.outputs(inputs[-1])
            actions = means + noise * self._rng.standard_normal(means.shape, np.float32)
            self.env.step_async(actions.clip(-1, 1))
            self._inputs, rewards, is_over, _ = self.env.step_wait()
            inputs.append(self._inputs)
            steps.append((means, actions, rewards, is_over[0]))
        return _Rollout(np.array(inputs), *map(np.array, zip(*steps, strict=True)))

    def _fit_critic(self, rollout: _Rollout) -> Floats32:
        """Return the first twins' advantages, by step and week."""
        settings = self._settings
        first, second = np.split(rollout.inputs, 2, axis=1)
        middles = torch.from_numpy((first + second) / 2)
        state_gaps = (first - second)[..., : self.env.state_inputs]
        reward_gaps = np.subtract(*np.split(rollout.rewards, 2, axis=1))
        usual_gaps = self._usual_gaps.numpy()
        if not usual_gaps.any():
            usual_gaps[0] = np.quantile(np.abs(reward_gaps), _USUAL_GAP_QUANTILE) or 1.0
            usual_gaps[1:] = state_gaps.std(axis=(0, 1)) + _LEAST_STATE_GAP
        reward_gaps = (reward_gaps / usual_gaps[0]).clip(-_LARGEST_REWARD_GAP, _LARGEST_REWARD_GAP)
        scaled_gaps = torch.from_numpy(state_gaps / usual_gaps[1:])

        with torch.no_grad():
            value_gaps = (self._critic(middles) * scaled_gaps).sum(-1).numpy()
        advantages = twin_advantages(reward_gaps, value_gaps, rollout.is_last, settings.gamma, settings.gae_lambda)
        targets = torch.from_numpy(advantages + value_gaps[:-1]).flatten()
        middles, scaled_gaps = (each[:-1].flatten(0, 1) for each in (middles, scaled_gaps))

        learning_rate = _CRITIC_LEARNING_RATE * max(self._annealing_factor, _LEAST_CRITIC_ANNEALING)
        for rows in self._batches(len(targets)):
            predicted = (self._critic(middles[rows]) * scaled_gaps[rows]).sum(-1)
            torch.nn.functional.smooth_l1_loss(predicted, targets[rows], beta=_HUBER_THRESHOLD).backward()
            self._step("critic", learning_rate)
        return advantages

    def _improve_actor(self, rollout: _Rollout, advantages: Floats32, noise: float) -> None:
        scaled = (advantages / (advantages.std() or 1.0)).clip(-_LARGEST_ADVANTAGE, _LARGEST_ADVANTAGE)
        old_distances = ((rollout.actions - rollout.means) ** 2).sum(axis=-1)
        samples = [
            torch.from_numpy(each).flatten(0, 1)
            for each in (rollout.inputs[:-1], rollout.actions, old_distances, scaled)
        ]
        for _ in range(self._settings.epochs):
            for rows in self._batches(scaled.size):
                inputs, *rest = (each[rows] for each in samples)
                means = self.actor(inputs)
                means.backward(loss_gradient(means.detach(), *rest, noise=noise))
                self._step("actor", self._settings.learning_rate * self._annealing_factor)

    def _batches(self, count: int) -> Any:
        return torch.from_numpy(self._rng.permutation(count)).split(self._settings.batch_size)

    def _step(self, name: str, learning_rate: float) -> None:
        optimizer = self._optimizers[name]
        optimizer.param_groups[0]["lr"] = learning_rate
        optimizer.step()
        optimizer.zero_grad()

    def _model_tensors(self) -> Iterator[tuple[str, Any]]:
        yield from self.actor.state_dict(prefix="model.actor.").items()
        yield from self._critic.state_dict(prefix="model.critic.").items()
        yield "usual_gaps", self._usual_gaps


def twin_advantages(
    reward_gaps: Floats, value_gaps: Floats32, is_last: Bools, gamma: float, gae_lambda: float
) -> Floats32:
    """A[t] of the module's docstring, by step and week. `value_gaps` has one step more."""
    advantages = np.zeros(value_gaps.shape, np.float32)
    for step in reversed(range(len(reward_gaps))):
        later = 0.0 if is_last[step] else gamma * (value_gaps[step + 1] + gae_lambda * advantages[step + 1])
        advantages[step] = reward_gaps[step] + later - value_gaps[step]
    return advantages[:-1]


def loss_gradient(means: Any, actions: Any, old_distances: Any, advantages: Any, *, noise: float) -> Any:
    """That of PPO's clipped loss, times the noise, in the actor's outputs. Written out, it is quicker than autograd.

    `old_distances` are the squared distances of the actions from the means with which they were drawn.
    """
    deviations = actions - means
    log_ratios = (old_distances - (deviations**2).sum(-1)) / (2 * noise**2)
    ratios = log_ratios.clamp(max=_LARGEST_LOG_RATIO).exp()
    is_unclipped = torch.where(advantages > 0, ratios < 1 + _CLIP_RANGE, ratios > 1 - _CLIP_RANGE)
    gains = (advantages * ratios * is_unclipped)[:, None] * deviations / noise
    saturation = means - means.clamp(-_SATURATED_ACTION, _SATURATED_ACTION)
    return (_SATURATION_PULL * saturation - gains) / len(means)


def _perceptron(sizes: list[int], first_outputs: Floats | Floats32) -> Any:
    """`sizes` are those of the inputs and the hidden layers. At first it gives about `first_outputs` for any input."""
    modules: list[Any] = []
    for inputs, outputs in pairwise(sizes):
        modules += [torch.nn.Linear(inputs, outputs), torch.nn.ReLU()]
    last = torch.nn.Linear(sizes[-1], len(first_outputs))
    last.weight.detach().mul_(_FIRST_OUTPUT_GAIN)
    last.bias.detach().copy_(torch.from_numpy(first_outputs))
    return torch.nn.Sequential(*modules, last)
