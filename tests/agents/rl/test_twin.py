"""The sums of twin PPO. `test_training.py` has what it learns."""

import numpy as np
import pytest
from support.learners import problem_of

pytestmark = pytest.mark.usefixtures("sb3")


def test_advantages_by_hand():
    """The second step ends an episode, and the third counts on the value after it."""
    from hydrogym.agents.rl.training.twin import twin_advantages

    rewards, values = np.array([[1.0], [2], [3]]), np.array([[10.0], [20], [30], [40]])
    advantages = twin_advantages(rewards, values, np.array([False, True, False]), gamma=0.5, gae_lambda=0.8)
    assert advantages[:, 0] == pytest.approx([1 + 0.5 * 20 - 10 + 0.4 * (2 - 20), 2 - 20, 3 + 0.5 * 40 - 30])


def test_the_gradient_is_that_of_ppo_s_clipped_loss():
    import torch

    from hydrogym.agents.rl.training.twin import loss_gradient

    noise = 0.3
    old, shift, draw = torch.from_numpy(np.random.default_rng(0).uniform(-1, 1, (3, 200, 2)))
    advantages = torch.linspace(-2, 2, 200)
    actions = old + noise * draw
    means = (old + 0.2 * shift).requires_grad_()
    new_log, old_log = (torch.distributions.Normal(each, noise).log_prob(actions).sum(-1) for each in (means, old))
    ratios = (new_log - old_log).exp()
    (-noise * torch.minimum(ratios * advantages, ratios.clamp(0.7, 1.3) * advantages).mean()).backward()

    gradient = loss_gradient(means.detach(), actions, ((actions - old) ** 2).sum(-1), advantages, noise=noise)
    assert gradient.numpy() == pytest.approx(means.grad.numpy(), abs=1e-9)
    assert 20 < (gradient == 0).all(-1).sum() < 150  # some are clipped


def test_twins_share_their_week_and_its_forecast_s_errors():
    from hydrogym.agents.rl.training.adapter import TrainingEnv

    problem, description = problem_of("head-sensitive", algo="twin", envs=4, forecast="noisy", lookahead=48)
    inputs = TrainingEnv(problem, description.settings, description.view).reset()
    assert np.array_equal(inputs[:2], inputs[2:]) and not np.array_equal(inputs[0], inputs[1])
