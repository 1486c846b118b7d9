"""The default planner, which chains the others."""

from .planner import Auto

__all__ = ["Auto"]
