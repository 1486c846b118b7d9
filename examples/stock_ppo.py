"""Stable-Baselines3's PPO as it comes, on a task with the aids: python examples/stock_ppo.py

It needs the `rl` extra.
"""

from stable_baselines3 import PPO

import hydrogym
from hydrogym.agents import rl

TASK = "hydrogym/HeadSensitive-v0"
AIDS = {"guard": True, "shaping": True, "price_features": True}


def main(steps=2_000_000, weeks=100, copies=256):
    envs = rl.make_sb3_env(TASK, copies, **AIDS)
    model = PPO(
        "MlpPolicy",
        envs,
        n_steps=24,
        batch_size=4 * copies,
        n_epochs=4,
        gamma=0.97,  # shaping charges for water at once, so a short memory will do
        gae_lambda=0.8,
        learning_rate=lambda share_left: 3e-3 * share_left,
        policy_kwargs={"log_std_init": -0.5},
        seed=0,
    )
    model.learn(steps)
    print(hydrogym.evaluate(model, TASK, weeks=weeks, **AIDS))


if __name__ == "__main__":
    main()
