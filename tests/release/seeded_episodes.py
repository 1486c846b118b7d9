"""Episodes of `Cascade-v0` under seeded random actions, on every built-in river."""

import gymnasium
import numpy as np

import hydrogym

RIVERS = ("four-units", "head-sensitive", "lagged", "reversible", "single-plant", "treska")
OPTIONS = {
    "written": {},
    "drawn": {"random_weeks": True, "spill_control": True, "forecast": "day-ahead"},
}


def episode(river, options):
    """Names, rewards, flows, broken rules and observations, as arrays by name."""
    env = gymnasium.make("hydrogym/Cascade-v0", scenario=hydrogym.load(river), lookahead=3, **OPTIONS[options])
    rng = np.random.default_rng(7)
    observation, _ = env.reset(seed=11)
    observations, rewards, flows_m3s, broken_rules, amounts = [observation], [], [], [], []
    is_over = False
    while not is_over:
        action = rng.uniform(-1, 1, env.action_space.shape).astype(np.float32)
        observation, reward, is_over, _, info = env.step(action)
        observations.append(observation)
        rewards.append(reward)
        flows_m3s.append(info["flows_m3s"])
        broken_rules += [f"{each.step} {each.place} {each.rule} {each.side}" for each in info["violations"]]
        amounts += [each.amount for each in info["violations"]]
    return {
        "names": np.array([*env.unwrapped.action_names, *env.unwrapped.observation_names]),
        "observations": np.array(observations),
        "rewards": np.array(rewards),
        "flows_m3s": np.array(flows_m3s),
        "broken_rules": np.array(broken_rules, dtype=str),
        "amounts": np.array(amounts),
    }
