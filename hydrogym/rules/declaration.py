"""The fields that declare a type of rule."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from hydrogym.arrays import Floats
from hydrogym.features import Feature
from hydrogym.rules.measures import Measure


class Part(Enum):
    """The table of a scenario that holds a rule's key. The rule's quantities are read at that part."""

    RESERVOIR = auto()
    SPILLWAY = auto()
    PLANT_OR_GATE = auto()
    PLANT = auto()
    UNIT = auto()
    MARKET = auto()


class Sense(Enum):
    """How the key's value, the limit, bounds the measure."""

    AT_LEAST = auto()
    AT_MOST = auto()
    EXACTLY = auto()
    WITHIN = auto()
    """−limit ≤ measure ≤ limit."""
    FALLS_AT_MOST = auto()
    """−limit ≤ measure."""
    NEVER_WITHIN_MINUTES = auto()
    """measure ≤ 0. The limit is a time in minutes, which sets how many steps its `LAST_STEPS` are."""

    @property
    def limits_size(self) -> bool:
        """Whether the limit is on how large a change is. Too large a fall then counts as "above" the limit."""
        return self in (Sense.WITHIN, Sense.FALLS_AT_MOST)


class Judged(Enum):
    EVERY_STEP = auto()
    """The key holds a number or a series: in the schema, `NonNegative` or `Series`."""
    AT_DAY_ENDS = auto()
    """In the last step of each local day. The key holds a number, or as `Numbers` also a list with one for each day.

    `model/days.py` says what holds on steps longer than a day, and on a day that the horizon cuts short.
    """
    AT_THE_END = auto()
    """In the last step of the horizon. The key holds a number."""


class ReservoirFacts(NamedTuple):
    """What a rule may follow from where it has no key of its own. Volumes may have been written as levels."""

    min_volume_hm3: Floats
    final_volume_hm3: float | None
    min_final_volume_hm3: float | None
    max_final_volume_hm3: float | None
    demand_m3s: Floats
    """The withdrawal, and any negative inflow."""


@dataclass(frozen=True, kw_only=True)
class RuleType:
    # What it bounds.
    name: str
    """As in a `Violation`, and at the start of its key in `[penalty]`."""
    part: Part
    key: str | None = None
    """The key of that part which holds the limit. The rule is absent where the key is."""
    derived_limit: Callable[[ReservoirFacts], Floats | float | None] | None = None
    """Instead of a key, for a reservoir: the limit, or None where the rule is absent. A lambda would not pickle."""
    measure: Measure
    sense: Sense
    judged: Judged = Judged.EVERY_STEP
    per_hour: bool = False
    """Whether the limit is a rate, which is multiplied by the step's length in hours."""
    may_be_negative: bool = False
    """Whether a limit below 0 has a meaning."""

    # How it is kept.
    feature: Feature | None = None
    """What a planner names that cannot plan for it. None for a rule that every planner keeps."""
    is_physical: bool = False
    """The simulator keeps such a rule whatever is asked. It is broken only where there is no water to keep it with."""
    follows_week: bool = False
    """The limit moves with the final volume of the week in hand, which a seed may have drawn anew."""

    # How it is told and shown.
    statement: str | None = None
    """For `check`, after "Rule:". `{limit}` is the limit with the measure's unit."""
    breach: str
    """Why a plan is not feasible. It may use {place}, {amount}, {side}, and the step's {start}, {end} and {day}."""
    penalty_help: str
    """What its key in `[penalty]` prices."""
    chart_line: str | None = None
    """The name of its limit's line in a report's charts. With none, only its breaches are marked."""
    observed_as: str | None = None
    """The name under which an agent observes its limit: always for a day's end, and otherwise where it varies."""

    @property
    def penalty_key(self) -> str:
        return f"{self.name}_per_{self.measure.priced_per}"
