"""Telling the rivers on which water cannot be moved at the last moment."""

import numpy as np

from hydrogym.model.river import River
from hydrogym.rules import measures


def has_rate_limits(river: River) -> bool:
    """Whether a rule caps a release, limits a step's change of level, or gives a ramp that differs up and down."""
    for rule in river.rules:
        if rule.measure == measures.LEVEL_CHANGE:
            return True
        if rule.measure == measures.RELEASE and np.isfinite(rule.high).any():
            return True
        if rule.measure == measures.FLOW_CHANGE and not np.array_equal(rule.low, -rule.high):
            return True
    return False
