"""A rule at one place of one river, and the view of all the rules that bound one measure there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.rules.declaration import RuleType, Sense
from hydrogym.rules.measures import Measure, MeasureUnit
from hydrogym.rules.quantities import Quantity, Term, When

TOLERANCE = 1e-4
"""A flow, power or level this near its limit counts as met."""
VOLUME_TOLERANCE = 1e-5
"""The same for a volume, as a share of the reservoir's maximum."""
MOST_VOLUME_TOLERANCE_HM3 = 1e-3
"""On a large lake that share alone would be hours of a turbine's flow."""
LAST_LEAST_FLOW = Term(Quantity.LEAST_FLOW, When.STEP_BEFORE)


def volume_tolerance_hm3(max_volume_hm3: float) -> float:
    """How near its limit the volume of a reservoir of this size counts as met."""
    return min(VOLUME_TOLERANCE * max_volume_hm3, MOST_VOLUME_TOLERANCE_HM3)


@dataclass(frozen=True, eq=False)
class Rule:
    """`low` ≤ measure ≤ `high`, in the measure's unit. Arrays have a value for each step of the horizon."""

    type: RuleType
    place: str
    """The name of its reservoir, plant, gate or unit type, or "cascade"."""
    index: int
    """Where its quantities are read: in `river.reservoirs`, `waterways` or `unit_types`. 0 for the cascade."""
    limit: Floats
    """As its key gives it: unsigned, per hour if it is a rate, and summed over the days that one step ends."""
    limit_a_step: Floats
    """The same for one step."""
    is_due: Bools
    """The steps in which it is judged, provided that the past which it looks back on is known."""
    low: Floats
    high: Floats
    """Infinite where it is not judged."""
    tolerance: float
    window_steps: int = 1
    """How many steps a term of `When.LAST_STEPS` sums."""
    exempts_starts: bool = False
    """For a plant's ramp: in a step from or to no flow, its bounds reach at least to the plant's least flow."""
    soft_rate: float | None = None
    """For a soft rule, what a breach of one unit costs in each step that is judged. None for a hard rule."""

    @property
    def is_soft(self) -> bool:
        return self.soft_rate is not None

    @property
    def looks_back_on(self) -> list[Term]:
        """What the state must keep for it."""
        terms = [term for term in self.measure.terms if term.when is not When.NOW]
        if self.exempts_starts:
            terms.append(LAST_LEAST_FLOW)
        return terms

    @property
    def limit_unit(self) -> str:
        return "minutes" if self.type.sense is Sense.NEVER_WITHIN_MINUTES else self.unit

    @property
    def name(self) -> str:
        return self.type.name

    @property
    def measure(self) -> Measure:
        return self.type.measure

    @property
    def unit(self) -> MeasureUnit:
        return self.type.measure.unit

    @property
    def is_target(self) -> bool:
        """Whether it imposes one value, where other rules allow a range. On a last part of a day it too has a range."""
        return self.type.sense is Sense.EXACTLY


@dataclass(frozen=True, eq=False)
class RuleView:
    """All that hard rules ask of one measure at one place, for code that steers by a rule's shape and not its name.

    Limits and targets are kept apart, since a planner stays within the one and aims for the other. A step in which a
    target's rule allows a range has limits, and no target.
    """

    rules: list[Rule]
    steps: int

    @cached_property
    def low(self) -> Floats:
        """By step: the highest lower limit, or −inf."""
        low = np.full(self.steps, -np.inf)
        for rule in self.rules:
            np.maximum(low, rule.low, out=low, where=~_imposes(rule))
        return low

    @cached_property
    def high(self) -> Floats:
        """By step: the lowest upper limit, or inf."""
        high = np.full(self.steps, np.inf)
        for rule in self.rules:
            np.minimum(high, rule.high, out=high, where=~_imposes(rule))
        return high

    @cached_property
    def target(self) -> Floats:
        """By step: the value that a rule imposes, or NaN."""
        target = np.full(self.steps, np.nan)
        for rule in self.rules:
            np.copyto(target, rule.low, where=_imposes(rule))
        return target

    @cached_property
    def has_limit(self) -> bool:
        return any(not rule.is_target or (rule.is_due & ~_imposes(rule)).any() for rule in self.rules)

    @property
    def has_target(self) -> bool:
        return any(rule.is_target for rule in self.rules)


def _imposes(rule: Rule) -> Bools:
    """The steps in which a rule is a target."""
    return np.asarray(rule.is_target & (rule.low == rule.high))
