"""How large a scenario may be. docs/limits.md lists the limits, which lie far above real use."""

from typing import NamedTuple

from hydrogym.errors import InputError

_SPLIT_RIVER = "Split the river into several scenarios."


class TooLargeError(InputError):
    """Past a limit. A planner that can do without the method that was refused catches it."""


class Limit(NamedTuple):
    """The most that is allowed of some things, and what to do about more."""

    most: int
    things: str
    remedy: str

    def check(self, count: float, subject: str = "it has") -> None:
        """Raise a `TooLargeError` if `count` is over the limit. `subject` begins its sentence."""
        if count > self.most:
            raise TooLargeError(
                f"{subject} {_count_words(count)} {self.things}, and the limit is {self.most:,}. {self.remedy}"
            )


def _count_words(count: float) -> str:
    if count < 10**10:
        return f"{count:,.10g}"
    if count < 10**18:
        return f"{count:,.0f}"
    return "over 10¹⁸"


# As written, in a file or in Python.
NESTING = Limit(32, "levels of nesting", "Flatten it; a scenario needs fewer than 10.")
DIGITS = Limit(1000, "digits", "Write a shorter number.")
LIST_VALUES = Limit(2_000_000, "values", "Give one value a step, or fewer points.")
ALL_VALUES = Limit(50_000_000, "values in all", "Shorten the lists, or read the series from files.")

# The horizon and the river.
STEPS = Limit(1_000_000, "steps", "Take longer steps, or a shorter horizon.")
YEARS = Limit(200, "years", "Take fewer steps.")
RESERVOIRS = Limit(10_000, "reservoirs", _SPLIT_RIVER)
PLANTS = Limit(10_000, "plants", _SPLIT_RIVER)
GATES = Limit(10_000, "gates", _SPLIT_RIVER)
PART_STEPS = Limit(100_000_000, "part-steps", "Take fewer steps, or split the river.")
PATTERN_HOURS = Limit(100_000_000, "hours", "Shorten the horizon, or give the series as numbers, lists or files.")

# Machines.
UNITS = Limit(100, "units of one type", "Merge them into fewer, larger units.")
COMBINATIONS = Limit(4096, "combinations", "List like units once, with `count`.")
UNIT_TYPES = Limit(12, "unit types", f"More make over {COMBINATIONS.most:,} combinations. {COMBINATIONS.remedy}")
ALL_COMBINATIONS = Limit(1_000_000, "combinations in all", COMBINATIONS.remedy)
ZONES = Limit(10_000, "forbidden zones", "Join those that overlap.")
RUN_TIME_STEPS = Limit(10_000, "steps", "Shorten it, or take longer steps.")

# End values.
CUT_VALUES = Limit(10_000_000, "values", "Keep only the cuts that bind near the reservoirs' volumes.")

# Travel times.
LAG_STEPS = Limit(100_000, "steps", "Shorten it.")
ALL_LAG_STEPS = Limit(10_000_000, "steps in all", "Shorten them, or take longer steps.")
WAVE_TIMES = Limit(100_000, "travel times", "Give at most one a step.")

# Curves, along each quantity.
CURVE_POINTS = Limit(100_000, "points", "Thin the table out.")
POLYNOMIAL_TERMS = Limit(100, "coefficients", "Fit a lower degree, or give a table.")

# Environments and planners.
LOOKAHEAD_STEPS = Limit(10_000, "steps", "Look less far ahead.")
OBSERVATION_VALUES = Limit(5_000_000, "values", "Lower `lookahead`, or shorten the lags.")
MEMORY_GB = 8
BYTES_A_REPLAYED_STEP = 140
"""For each waterway and each unit type, as measured."""


def check_memory(needed_bytes: float, what: str, remedy: str) -> None:
    """Refuse work by an estimate of its memory. The limit is the same on every machine, so that runs repeat."""
    needed_gb = -(-needed_bytes // 10**9)  # rounded up, with no float that a huge whole number could overflow
    Limit(MEMORY_GB, "GB of memory", remedy).check(needed_gb, f"{what} would take about")
