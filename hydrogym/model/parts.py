"""The parts of a resolved river. Every series is an array with one value a step, and `spec` is the table as written."""

from dataclasses import dataclass

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.evaporation import Evaporation
from hydrogym.model.machines import UnitType
from hydrogym.model.released_names import ReleasedPlantNames, ReleasedReservoirNames, ReleasedWaterwayNames
from hydrogym.model.schema import Plant, Reservoir
from hydrogym.model.storage import Storage
from hydrogym.rules.rule import Rule

OUT = -1
"""The index of the outlet, where water leaves the system."""


@dataclass(frozen=True)
class ResolvedReservoir(ReleasedReservoirNames):
    """A reservoir with its volumes, inflow and rules by step."""

    spec: Reservoir
    storage: Storage
    inflow_m3s: Floats
    withdrawal_m3s: Floats
    rules: list[Rule]
    """Its own and its spillway's."""
    evaporation: Evaporation | None = None

    @property
    def demand_m3s(self) -> Floats:
        """What must be taken out before anything is released: the withdrawal, and any negative inflow."""
        return demand_m3s(self.inflow_m3s, self.withdrawal_m3s)


@dataclass(frozen=True)
class Waterway(ReleasedWaterwayNames):
    """A plant's, gate's or spillway's route from one reservoir to the next."""

    name: str
    source: int
    target: int
    """Indices into `river.reservoirs`. The target is −1 for the outlet."""
    shares: Floats
    """The share of a release that arrives after 0, 1, 2, ... steps."""
    past_m3s: Floats | None
    """The flows before the start, oldest first, if the scenario gives any."""
    rules: list[Rule]
    """Those of a plant or gate."""


@dataclass(frozen=True)
class ResolvedPlant(ReleasedPlantNames):
    """A plant with its unit types, and its prices, tailwater and permissions by step."""

    spec: Plant
    unit_types: list[UnitType]
    price: Floats | None
    tail_level_m: Floats | None
    may_generate: Floats
    may_pump: Floats
    has_head: bool
    """Whether it has both a level above it and a tailwater."""
    rules: list[Rule]
    """Those of its unit types."""

    @property
    def most_flow_m3s(self) -> float:
        """With every turbine running, at the head that lets most through."""
        return sum(unit_type.spec.count * unit_type.most_flow_m3s for unit_type in self.unit_types)

    @property
    def least_flow_m3s(self) -> float:
        """Of one turbine, at the head that lets least through; 0 for a plant that only pumps."""
        return min((each.least_flow_m3s for each in self.unit_types if not each.spec.is_pump_only), default=0.0)

    @property
    def most_pump_flow_m3s(self) -> float:
        return sum(unit_type.spec.count * unit_type.most_pump_flow_m3s for unit_type in self.unit_types)


def demand_m3s(inflow_m3s: Floats, withdrawal_m3s: Floats) -> Floats:
    return withdrawal_m3s + np.maximum(-inflow_m3s, 0)
