"""`lp`: a linear programme at fixed head. Its model and its dive are in `linear`, since others use them too."""

from .planner import LinearProgramme

__all__ = ["LinearProgramme"]
