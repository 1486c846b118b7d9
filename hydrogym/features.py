"""The features of a river that not every planner can plan for. `model/features.py` finds those that a river has."""

from enum import Enum


class Feature(Enum):
    """Each value is the feature's name in a sentence."""

    DAILY_VOLUMES = "daily volumes"
    DAILY_RANGES = "daily ranges"
    ONE_SIDED_FINAL_VOLUMES = "one-sided final volumes"
    EVAPORATION = "evaporation"
    POWER_RAMPS = "power ramps"
    EXEMPT_STARTS = "starts exempt from a ramp"
    LOADS = "a load or least output"
    PRICE_SLOPE = "a price slope"
    RUN_TIMES = "minimum up and down times"
    STOP_COSTS = "stop costs"
    VARIABLE_PUMPS = "variable pumps"
    PUMP_ONLY_UNITS = "pump-only units"
    RESERVE_OBLIGATIONS = "reserve obligations"
    RESERVE_SALES = "reserve sales"
    SOFT_RULES = "soft rules"
    CUTS = "cuts"
