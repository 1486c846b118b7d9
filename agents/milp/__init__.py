"""Unit commitment by mixed-integer programming."""

from .planner import MixedIntegerProgramme
from .windows import improve_by_windows, rebuild_by_windows

__all__ = ["MixedIntegerProgramme", "improve_by_windows", "rebuild_by_windows"]
