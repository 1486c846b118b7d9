"""Training. Only `adapter`, `learner` and `imitation` import PyTorch or Stable-Baselines3."""
