"""How a combination serves one load, machine by machine."""

from typing import NamedTuple

from hydrogym.combinations.input_output import InputOutputCurve
from hydrogym.combinations.plant_modes import Counts
from hydrogym.kernel.units import MW_PER_M3S_PER_M


class UnitLoad(NamedTuple):
    """One machine. Its efficiency is on its net head; both are None if it is stopped or the plant has no head."""

    kind: str
    """The name of its unit type."""
    number: int
    power_mw: float
    flow_m3s: float
    net_head_m: float | None
    efficiency: float | None


class Loading(NamedTuple):
    """How a combination serves a load with the least water. `units` lists every turbine, running or not."""

    load_mw: float
    combination: str
    running: dict[str, int]
    flow_m3s: float
    mw_per_m3s: float
    efficiency: float | None
    units: list[UnitLoad]


class InstalledUnits(NamedTuple):
    """A plant's machines, at the gross head of a study."""

    count_by_type: dict[str, int]
    head_m: float | None
    pump_only: frozenset[str] = frozenset()
    """The unit types that have no turbine. They are left out of all that users are given."""

    def running(self, counts: Counts) -> dict[str, int]:
        by_type = zip(self.count_by_type, counts, strict=True)
        return {name: count for name, count in by_type if name not in self.pump_only}

    def name_of(self, counts: Counts) -> str:
        """The paper's `2A+1B` where every unit type is named by one letter, and else `2×old+1×new`."""
        running = self.running(counts)
        are_letters = all(len(name) == 1 and name.isalpha() for name in running)
        times = "" if are_letters else "×"
        return "+".join(f"{count}{times}{name}" for name, count in running.items() if count)

    def loading(self, curve: InputOutputCurve, load_mw: float) -> Loading:
        flow_m3s = curve.flow_m3s(load_mw)
        running = self.running(curve.mode.counts)
        split = curve.mode.dispatch.split(flow_m3s).tolist()

        units = []
        for (name, count), (unit_m3s, unit_mw, net_head_m) in zip(self.count_by_type.items(), split, strict=True):
            if name in self.pump_only:
                continue
            if self.head_m is None:
                net_head_m = None
            efficiency = efficiency_of(unit_mw, unit_m3s, net_head_m)
            for number in range(1, count + 1):
                if number <= running[name]:
                    units.append(UnitLoad(name, number, round(unit_mw, 9), unit_m3s, net_head_m, efficiency))
                else:
                    units.append(UnitLoad(name, number, 0.0, 0.0, None, None))
        return Loading(
            load_mw=load_mw,
            combination=self.name_of(curve.mode.counts),
            running=running,
            flow_m3s=flow_m3s,
            mw_per_m3s=load_mw / flow_m3s,
            efficiency=efficiency_of(load_mw, flow_m3s, self.head_m),
            units=units,
        )


def efficiency_of(power_mw: float, flow_m3s: float, head_m: float | None) -> float | None:
    """η = P / (0.00981 Q H), or None with no head or no flow (Nikolova-Poceva eq. 8)."""
    if head_m is None or flow_m3s * head_m <= 0:
        return None
    return power_mw / (MW_PER_M3S_PER_M * flow_m3s * head_m)
