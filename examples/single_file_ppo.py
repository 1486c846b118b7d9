"""PPO in one file, on the batched environment: python examples/single_file_ppo.py

It needs PyTorch. The method is that of Schulman et al. (2017), with generalised advantage estimation.
"""

import gymnasium
import torch
from torch import nn

import hydrogym

TASK = "hydrogym/HeadSensitive-v0"
AIDS = {"guard": True, "shaping": True, "price_features": True}
ROLLOUT_STEPS = 24
EPOCHS = 4
BATCHES = 6
GAMMA = 0.97
LAMBDA = 0.8
CLIP = 0.2
LEARNING_RATE = 3e-3


def network(inputs, outputs):
    return nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs))


class Agent(nn.Module):
    def __init__(self, inputs, actions):
        super().__init__()
        self.actor = network(inputs, actions)
        self.critic = network(inputs, 1)
        self.log_noise = nn.Parameter(torch.full((actions,), -0.5))

    def distribution(self, observations):
        return torch.distributions.Normal(self.actor(observations), self.log_noise.exp(), validate_args=False)

    def value(self, observations):
        return self.critic(observations).squeeze(-1)

    @torch.no_grad()
    def predict(self, observation):
        return self.actor(torch.from_numpy(observation)).numpy()


@torch.no_grad()
def roll_out(agent, envs, observations):
    """A batch of experience with its advantages, and the observations to go on from."""
    steps = []
    for _ in range(ROLLOUT_STEPS):
        distribution = agent.distribution(observations)
        actions = distribution.sample()
        following, rewards, is_over, _, _ = envs.step(actions.numpy())
        goes_on = torch.from_numpy(~is_over)
        log_chances = distribution.log_prob(actions).sum(-1)
        steps.append((observations, actions, log_chances, torch.from_numpy(rewards).float(), goes_on))
        observations = torch.from_numpy(following)
    seen, actions, log_chances, rewards, goes_on = map(torch.stack, zip(*steps, strict=True))

    values = agent.value(torch.cat([seen, observations[None]]))
    advantages = rewards + GAMMA * goes_on * values[1:] - values[:-1]
    for step in reversed(range(ROLLOUT_STEPS - 1)):
        advantages[step] += GAMMA * LAMBDA * goes_on[step] * advantages[step + 1]
    returns = advantages + values[:-1]
    advantages = (advantages - advantages.mean()) / advantages.std()
    return [each.flatten(0, 1) for each in (seen, actions, log_chances, advantages, returns)], observations


def learn(agent, optimiser, experience):
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(experience[0])).chunk(BATCHES):
            seen, actions, old_log_chances, advantages, returns = (each[rows] for each in experience)
            ratios = (agent.distribution(seen).log_prob(actions).sum(-1) - old_log_chances).exp()
            gain = torch.minimum(ratios * advantages, ratios.clamp(1 - CLIP, 1 + CLIP) * advantages)
            loss = -gain.mean() + 0.5 * (agent.value(seen) - returns).square().mean()
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
            optimiser.step()


def main(steps=2_000_000, weeks=100, copies=256):
    torch.manual_seed(0)
    envs = gymnasium.make_vec(TASK, copies, autoreset_mode="SameStep", **AIDS)
    agent = Agent(envs.single_observation_space.shape[0], envs.single_action_space.shape[0])
    optimiser = torch.optim.Adam(agent.parameters())
    observations = torch.from_numpy(envs.reset(seed=0)[0])
    rounds = steps // (copies * ROLLOUT_STEPS)
    for done in range(rounds):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - done / rounds)
        experience, observations = roll_out(agent, envs, observations)
        learn(agent, optimiser, experience)
    print(hydrogym.evaluate(agent, TASK, weeks=weeks, **AIDS))


if __name__ == "__main__":
    main()
