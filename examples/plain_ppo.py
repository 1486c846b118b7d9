"""Stable-Baselines3's PPO as it comes, on the plain environment: python examples/plain_ppo.py

It needs the `rl` extra. It is ranked beside a shipped policy, which had the aids of `hydrogym train`.
"""

import gymnasium
from stable_baselines3 import PPO

import hydrogym


def main(steps=100_000, weeks=10):
    # A step earns about 20,000 EUR, and a network learns best from rewards near 1.
    env = gymnasium.make("hydrogym/Cascade-v0", scenario="head-sensitive", random_weeks=True, reward_scale=1e-5)
    model = PPO("MlpPolicy", env, seed=0).learn(steps)

    class PlainPPO(hydrogym.Policy):
        def act(self, observation, env):
            action, _ = model.predict(observation, deterministic=True)
            return action

    runs = hydrogym.bench("head-sensitive", [PlainPPO(), "ppo-head-sensitive", "threshold"], weeks=weeks, jobs=1)
    ranks = hydrogym.ranking(runs)
    print(ranks[["rank", "planner", "feasible_share", "gain_share"]].to_string(index=False))


if __name__ == "__main__":
    main()
