"""Model predictive control: plan a window, carry out its first steps, and plan again."""

from .planner import ModelPredictiveControl

__all__ = ["ModelPredictiveControl"]
