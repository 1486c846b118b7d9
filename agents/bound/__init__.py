"""A proven upper bound on the objective, from a relaxation of the simulator's physics."""

from .proof import prove_bound

__all__ = ["prove_bound"]
