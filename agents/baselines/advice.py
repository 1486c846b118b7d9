"""What one round of the guard hands to the next."""

from dataclasses import dataclass, field

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.simulation.simulator import Trace


@dataclass
class Advice:
    """What earlier rounds have shown, as `adviser.py` works it out. Arrays have a row for each step left."""

    replay: Trace | None = None
    """The last one, whose levels are expected again. Without one, the start's are."""

    # By reservoir.
    may_pump: set[int] = field(default_factory=set)
    """Those that count on their pumps in every step, and not only where the rule of thumb wants them."""
    cautious: set[int] = field(default_factory=set)
    """Those that count on a little less than the limits which depend on a level."""
    paths_hm3: dict[int, Floats] = field(default_factory=dict)
    """The volumes to steer for, whatever the rule of thumb wants."""
    least_release_m3s: dict[int, Floats] = field(default_factory=dict)
    most_release_m3s: dict[int, Floats] = field(default_factory=dict)

    # By waterway.
    corrected: set[int] = field(default_factory=set)
    """Those whose flow a replay has had to correct."""
    least_m3s: dict[int, Floats] = field(default_factory=dict)
    most_m3s: dict[int, Floats] = field(default_factory=dict)
    power_caps_m3s: dict[int, Floats] = field(default_factory=dict)

    def raise_least(self, waterway: int, least_m3s: Floats) -> None:
        least_m3s = np.where(least_m3s > 0, least_m3s, -np.inf)
        self.least_m3s[waterway] = np.maximum(least_m3s, self.least_m3s.get(waterway, -np.inf))

    def lower_most(self, waterway: int, most_m3s: Floats) -> None:
        self.most_m3s[waterway] = np.minimum(most_m3s.clip(0), self.most_m3s.get(waterway, np.inf))

    def narrowed(self, waterway: int, least_m3s: Floats, most_m3s: Floats) -> tuple[Floats, Floats]:
        """A waterway's limits, with the advice as far as they allow it."""
        for caps_m3s in (self.most_m3s, self.power_caps_m3s):
            if waterway in caps_m3s:
                most_m3s = caps_m3s[waterway].clip(least_m3s, most_m3s)
        if waterway in self.least_m3s:
            least_m3s = self.least_m3s[waterway].clip(least_m3s, most_m3s)
        return least_m3s, most_m3s
