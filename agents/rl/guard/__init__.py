"""The guard, which steers a policy's requests so that the rules stay within reach."""

from .guard import Drought, Guard

__all__ = ["Drought", "Guard"]
