"""A plant's distinct ways to generate (Nikolova-Poceva, table 2)."""

from typing import NamedTuple

from hydrogym.combinations.head import Levels
from hydrogym.model.machines import UnitType
from hydrogym.model.river import River
from hydrogym.rules.declaration import Part
from hydrogym.rules.table import RULE_TYPES
from hydrogym.simulation.compiler import compile_river
from hydrogym.simulation.modes import OFF, ModeAtLevels, ModeSampler
from hydrogym.simulation.simulator import UNRESTRICTED_STEP

Counts = tuple[int, ...]
"""A combination: how many units of each type run."""

_NO_PART_IN_DISPATCH = {"name", "count", "available", "start_cost", "stop_cost", "pump"} | {
    rule_type.key for rule_type in RULE_TYPES if rule_type.part is Part.UNIT
}


class GeneratingMode(NamedTuple):
    """A combination with each unit type in one band between its forbidden zones."""

    counts: Counts
    most_flow_m3s: float
    """At any head."""
    dispatch: ModeAtLevels


def distinct_modes(river: River, plant: int, levels: Levels) -> list[GeneratingMode]:
    """The fewest units first. Of combinations that differ only in which identical units run, only the first."""
    sampler = ModeSampler(compile_river(river))
    unit_types = river.plants[plant].unit_types
    designs = _designs(unit_types)
    most_flows_m3s = [unit_type.most_flow_m3s for unit_type in unit_types]

    first_counts: dict[tuple[tuple[int, int], ...], Counts] = {}
    modes = []
    for mode, running in zip(sampler.modes_of(plant).tolist(), sampler.counts(plant), strict=True):
        if mode == OFF or sampler.pumps[mode]:
            continue
        counts = tuple(running.tolist())
        by_design = tuple(sorted((design, count) for design, count in zip(designs, counts, strict=True) if count))
        if first_counts.setdefault(by_design, counts) == counts:
            dispatch = sampler.at_levels(mode, UNRESTRICTED_STEP, *levels)
            modes.append(GeneratingMode(counts, float(running @ most_flows_m3s), dispatch))
    return modes


def _designs(unit_types: list[UnitType]) -> list[int]:
    """For each unit type, the first that generates just like it."""
    specs = [[value for key, value in each.spec if key not in _NO_PART_IN_DISPATCH] for each in unit_types]
    return [specs.index(spec) for spec in specs]
