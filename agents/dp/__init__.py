"""Dynamic programming, after Catalão et al."""

from .corridors import improve
from .planner import DynamicProgramme

__all__ = ["DynamicProgramme", "improve"]
