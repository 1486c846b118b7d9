"""The names that planners written for release 0.1 find on `task.river`. hydrogym itself uses none of them."""

from typing import Any

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.rules.rule import Rule


def alias(name: str) -> Any:
    """A property that gives the attribute of another name."""
    return property(lambda self: getattr(self, name), doc=f"The same as `{name}`.")


def _limit(rules: list[Rule], name: str) -> Floats | None:
    for rule in rules:
        if rule.name == name:
            return np.where(rule.is_due, rule.limit_a_step, 0.0)
    return None


class ReleasedReservoirNames:
    rules: list[Rule]

    @property
    def min_release_m3s(self) -> Floats | None:
        return _limit(self.rules, "min_release")

    @property
    def max_spill_m3s(self) -> Floats | None:
        return _limit(self.rules, "max_spill")

    @property
    def imposed_change_m(self) -> Floats | None:
        return _limit(self.rules, "daily_level_change")


class ReleasedWaterwayNames:
    rules: list[Rule]

    @property
    def max_ramp_m3s(self) -> float | None:
        """In one step."""
        ramp_m3s = _limit(self.rules, "max_ramp")
        return None if ramp_m3s is None else float(ramp_m3s[0])


class ReleasedPlantNames:
    kinds = alias("unit_types")


class ReleasedRiverNames:
    rules: list[Rule]

    lakes = alias("reservoirs")
    stations = alias("plants")
    kinds = alias("unit_types")
    link_count = alias("first_spillway")

    def links_from(self: Any, lake: int) -> list[int]:
        return list(self.plants_and_gates_of(lake))

    @property
    def max_power_mw(self) -> Floats | None:
        return _limit(self.rules, "max_power")
