"""Learned policies: train, load and evaluate them. Only training needs the `rl` extra."""

from .evaluation import Evaluation, evaluate
from .policy import LearnedPolicy, load_policy
from .training.train import Training, make_sb3_env, train, training_env

__all__ = [
    "Evaluation",
    "LearnedPolicy",
    "Training",
    "evaluate",
    "load_policy",
    "make_sb3_env",
    "train",
    "training_env",
]
