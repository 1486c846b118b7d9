"""A reservoir's level, area and water value."""

import bisect
import math
from collections import defaultdict

from .curves import at, curve


class AuditedReservoir:
    """An area is linear in the level here, so volume and level convert in closed form."""

    def __init__(self, spec):
        self.spec = spec
        self.name = spec["name"]
        self.volume = self.given("initial", 0)
        self.arrivals_m3s = defaultdict(float)
        # By step. The levels are those at the start, and at the end of each.
        self.levels_m = []
        self.volumes_hm3 = []
        self.releases_m3s = []
        self.unserved_m3s = []

    def _area(self):
        (floor, top), (least, most) = self.spec["area_km2"]["at"], self.spec["area_km2"]["values"]
        return floor, least, (most - least) / (top - floor)

    def given(self, which, step):
        if f"{which}_level_m" not in self.spec:
            return at(self.spec.get(f"{which}_volume_hm3"), step)
        floor, area, slope = self._area()
        depth = at(self.spec[f"{which}_level_m"], step) - floor
        return area * depth + slope * depth**2 / 2

    def level(self, volume):
        if "level_m" in self.spec:
            return curve(self.spec["level_m"], volume_hm3=volume)
        floor, area, slope = self._area()
        return floor + (math.sqrt(area**2 + 2 * slope * volume) - area) / slope

    def evaporation_m3s(self, step):
        """What the surface would lose, from the volume at the step's start."""
        mm_per_day = at(self.spec.get("evaporation_mm_per_day", 0), step)
        return mm_per_day / 1000 * self._area_km2() * 1e6 / 86400 if mm_per_day else 0.0

    def _area_km2(self):
        if "area_km2" in self.spec:
            return curve(self.spec["area_km2"], level_m=self.level(self.volume))
        level = self.spec["level_m"]
        if "at" in level:
            top = min(bisect.bisect_right(level["at"], self.volume), len(level["at"]) - 1)
            return (level["at"][top] - level["at"][top - 1]) / (level["values"][top] - level["values"][top - 1])
        above_origin = self.volume - level.get("origin", 0)
        terms = enumerate(level["coefficients"][1:], 1)
        return 1 / sum(power * coefficient * above_origin ** (power - 1) for power, coefficient in terms)

    def worth(self, stock_hm3):
        value = self.spec.get("water_value_per_hm3", 0)
        if not isinstance(value, dict):
            return value * stock_hm3
        volumes = [0, *(knot for knot in value["at"] if knot < stock_hm3), stock_hm3]
        values = [curve(value, volume_hm3=volume) for volume in volumes]
        return sum((volumes[i + 1] - volumes[i]) * (values[i] + values[i + 1]) / 2 for i in range(len(volumes) - 1))
