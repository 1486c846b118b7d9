"""`lp`: a linear programme at fixed head."""

from .planner import LinearProgramme

__all__ = ["LinearProgramme"]
