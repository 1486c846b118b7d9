"""Training. Only `adapter`, `learner`, `imitation` and `trainer` need PyTorch or Stable-Baselines3."""
