"""`nlnp`: the head-dependent network programme, solved by successive linear programmes."""

from .planner import NonLinearNetwork

__all__ = ["NonLinearNetwork"]
