"""Lagrange multipliers on the water constraints (Spirovski et al.)."""

from .planner import Lagrangian

__all__ = ["Lagrangian"]
