"""Measures: the sums of quantities that rules bound.

Code that steers by a rule's shape, such as `dp`, the repair and the guards, asks `River.view` for one of these. The
kernel judges any other sum, and the linear models keep it, all the same.
"""

from dataclasses import dataclass
from typing import Literal

from hydrogym.rules.quantities import Quantity, Term, When

MeasureUnit = Literal["hm³", "m", "m³/s", "MW", "units"]

_HM3_PER_M3S_HOUR = 0.0036


@dataclass(frozen=True)
class Measure:
    terms: tuple[Term, ...]
    unit: MeasureUnit
    """Of the sum, and so of a breach."""
    priced_per: Literal["hm3", "m", "m3s", "mwh", "mw", "unit"]
    """How the rule's key in `[penalty]` ends. A flow priced per hm³, or a power per MWh, counts for a whole step."""

    def __post_init__(self) -> None:
        for term in self.terms:
            if term.when is When.DAY_BEFORE and term.quantity is not Quantity.LEVEL:
                raise ValueError(f"the state keeps no {term.quantity.name} from the day before, only the level")

    @property
    def quantity(self) -> Quantity:
        """That of the first term. It decides the chart on which the rule is drawn."""
        return self.terms[0].quantity

    def reads(self, quantity: Quantity, when: When | None = None) -> bool:
        """Whether a term is of this quantity: at that time, or with no time given, at any."""
        return any(term.quantity is quantity and when in (None, term.when) for term in self.terms)


def value_of(quantity: Quantity) -> tuple[Term, ...]:
    return (Term(quantity),)


def change_of(quantity: Quantity, since: When = When.STEP_BEFORE) -> tuple[Term, ...]:
    return (Term(quantity), Term(quantity, since, factor=-1.0))


def daily_range_of(quantity: Quantity) -> tuple[Term, ...]:
    return (Term(quantity, When.DAY_HIGHEST), Term(quantity, When.DAY_LOWEST, factor=-1.0))


# At a reservoir.
VOLUME = Measure(value_of(Quantity.VOLUME), "hm³", priced_per="hm3")
LEVEL_CHANGE = Measure(change_of(Quantity.LEVEL), "m", priced_per="m")
DAILY_LEVEL_CHANGE = Measure(change_of(Quantity.LEVEL, since=When.DAY_BEFORE), "m", priced_per="m")
RELEASE = Measure(value_of(Quantity.RELEASE), "m³/s", priced_per="hm3")
DAILY_LEVEL_RANGE = Measure(daily_range_of(Quantity.LEVEL), "m", priced_per="m")
DAILY_RELEASE = Measure((Term(Quantity.RELEASE, When.DAY_SO_FAR, _HM3_PER_M3S_HOUR),), "hm³", priced_per="hm3")
SHORTFALL = Measure((Term(Quantity.UNSERVED, factor=-1.0),), "m³/s", priced_per="hm3")
"""What is served less what is due, which is never above 0."""

# At a waterway.
FLOW = Measure(value_of(Quantity.FLOW), "m³/s", priced_per="hm3")
FLOW_CHANGE = Measure(change_of(Quantity.FLOW), "m³/s", priced_per="m3s")
DAILY_FLOW_RANGE = Measure(daily_range_of(Quantity.FLOW), "m³/s", priced_per="m3s")

# At a plant.
POWER_CHANGE = Measure(change_of(Quantity.POWER), "MW", priced_per="mw")

# For a unit type.
EARLY_STOPS = Measure(
    (Term(Quantity.STARTS, When.LAST_STEPS), Term(Quantity.RUNNING, factor=-1.0)), "units", priced_per="unit"
)
"""Above 0, it is how many units have started of late and stand still."""
EARLY_STARTS = Measure(
    (Term(Quantity.STOPS, When.LAST_STEPS), Term(Quantity.RESTING, factor=-1.0)), "units", priced_per="unit"
)
"""Above 0, it is how many units have stopped of late and run."""

# For the whole cascade.
NET_POWER = Measure(value_of(Quantity.NET_POWER), "MW", priced_per="mwh")
ROOM_UP = Measure(value_of(Quantity.ROOM_UP), "MW", priced_per="mwh")
ROOM_DOWN = Measure(value_of(Quantity.ROOM_DOWN), "MW", priced_per="mwh")
