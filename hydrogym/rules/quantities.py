"""What a rule can speak of: the quantities that the kernel reports, and the times at which they are read."""

from enum import Enum, IntEnum, auto
from typing import NamedTuple


class Quantity(IntEnum):
    """The kernel reads each in `kernel/quantities.py`. A linear model gives each as columns, or says that it cannot."""

    VOLUME = auto()
    """Of a reservoir at the step's end, in hm³."""
    LEVEL = auto()
    """Of a reservoir at the step's end, in m."""
    RELEASE = auto()
    """A reservoir's turbine, gate and spill flow together, in m³/s. Pumped flow is no part of it."""
    UNSERVED = auto()
    """The part of a reservoir's withdrawal or loss that found no water, in m³/s."""
    FLOW = auto()
    """Through a plant, gate or spillway, in m³/s; negative when pumping."""
    POWER = auto()
    """Of a plant, in MW; negative when pumping."""
    NET_POWER = auto()
    """Of the whole cascade, net of pumping, in MW."""
    RUNNING = auto()
    """How many turbines of a unit type generate."""
    RESTING = auto()
    """How many do not: its `count` less those."""
    STARTS = auto()
    STOPS = auto()
    """The rise and the fall of that count since the step before."""
    ROOM_UP = auto()
    ROOM_DOWN = auto()
    """By how much the cascade's generating units could raise their power, or lower it, without a start or a stop."""
    LEAST_FLOW = auto()
    """The least that a plant can take in the direction of its flow, in m³/s and unsigned; 0 when it is off."""


class When(Enum):
    """All but `NOW` look back, and so are read from the state. `simulation/memory.py` gives each its place there."""

    NOW = auto()
    STEP_BEFORE = auto()
    DAY_BEFORE = auto()
    """At the end of the last local day, or at the start. It is for levels only."""
    DAY_SO_FAR = auto()
    """A window: the quantity × hours, summed over this local day's steps up to and including this one.

    That makes MWh of a power. To make hm³ of a flow, give the term the factor 0.0036.
    """
    DAY_HIGHEST = auto()
    DAY_LOWEST = auto()
    """Among those same steps. For a level, the one at which the day opened counts too."""
    LAST_STEPS = auto()
    """A window: the sum over the rule's `window_steps`, of which this step is the last."""


class Term(NamedTuple):
    quantity: Quantity
    when: When = When.NOW
    factor: float = 1.0
