"""What one sweep searches: which reservoirs may leave the plan, and how finely their flows and volumes are sampled."""

from typing import NamedTuple

import numpy as np

from hydrogym.model.river import OUT, River


class Neighbourhood(NamedTuple):
    """Which reservoirs may leave the plan. Every other keeps its volumes, and passes on what it gets in addition."""

    moving: tuple[int, ...]
    """One reservoir, or two in a row with the upper first."""
    absorber: int | None
    """A reservoir below that keeps its flows instead, and so stores the difference."""
    outlets: tuple[int, ...]
    """For each reservoir of the river, the waterway by which it passes water on."""
    spills_rest: bool
    """Whether a reservoir that keeps its volumes spills what that waterway cannot take, or passes it on later."""


class Resolution(NamedTuple):
    """How a sweep samples flows and volumes."""

    flow_step: float
    """The distance between the flows tried, as a share of what the outlet can pass."""
    flows_a_side: int
    """How many are tried on either side of the plan's flow. With none, a reservoir can only steer to its volumes."""
    cells: int
    """For each moving reservoir, at most."""
    work: float
    """The most for each step, in readings of a power curve. There are fewer cells to keep to it."""
    coverage: float = 0.0
    """The share of the reservoir's range that the cells cover. At 0, each holds one flow step."""
    relaxes_targets: bool = False
    """Let a path miss an imposed volume by a little, and repair it afterwards. Blocks of flow seldom land exactly."""

    def varied(self, rng: np.random.Generator) -> "Resolution":
        """A random one nearby, since the same sweep twice would find nothing new."""
        if not self.coverage:
            return self._replace(flow_step=self.flow_step * 4 ** -rng.random())
        flow_step = self.flow_step * rng.uniform(0.8, 1.2)
        coverage = self.coverage ** rng.uniform(0.7, 2)
        return self._replace(flow_step=flow_step, coverage=coverage)


def draw_outlets(river: River, rng: np.random.Generator) -> tuple[int, ...]:
    """For each reservoir, one of its plants and gates at random, or its spillway if it has none."""
    outlets = []
    for reservoir in range(len(river.reservoirs)):
        waterways = river.plants_and_gates_of(reservoir)
        if not waterways:
            waterways = [river.spillway_of(reservoir)]
        outlets.append(int(rng.choice(waterways)))
    return tuple(outlets)


def storage_below(river: River, outlets: tuple[int, ...], reservoir: int) -> list[int]:
    """The reservoirs that can store water on the way down through those outlets, the nearest first."""
    found = []
    below = river.waterways[outlets[reservoir]].target
    while below != OUT:
        if has_storage(river, below):
            found.append(below)
        below = river.waterways[outlets[below]].target
    return found


def has_storage(river: River, reservoir: int) -> bool:
    return river.reservoirs[reservoir].storage.active_hm3 > 0
