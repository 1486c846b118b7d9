"""A plant's kinds of unit, with their curves checked over the heads and flows at which they can be used."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.errors import InputError, ScenarioWarning, located
from hydrogym.model.curves import Curve, depends_on, evaluate, sample_points
from hydrogym.model.schema import Plant, Unit


@dataclass(frozen=True)
class UnitType:
    """One kind of unit. Flows are per unit, and the extremes over all usable heads."""

    spec: Unit
    name: str
    available: Floats
    least_flow_m3s: float
    most_flow_m3s: float
    most_pump_flow_m3s: float

    @property
    def bands(self) -> list[tuple[float, float]]:
        return _bands(self.spec)


Kind = UnitType
"""Its name in release 0.1."""


def _bands(unit: Unit) -> list[tuple[float, float]]:
    """The ranges of flow between the forbidden zones."""
    bands, low = [], 0.0
    for start, end in sorted(unit.forbidden_flow_m3s):
        if start >= low and start > 0:
            bands.append((low, start))
        low = max(low, end)
    return [*bands, (low, math.inf)]


def limits_need_head(unit: Unit) -> bool:
    """Whether the flows that the unit can take change with the head."""
    curves = [unit.min_flow_m3s, unit.max_flow_m3s, unit.pump.flow_m3s if unit.pump else None]
    has_power_limit = unit.min_power_mw > 0 or unit.max_power_mw is not None
    return any(depends_on(curve, "head_m") for curve in curves) or (has_power_limit and _power_needs_head(unit))


def needs_head(unit: Unit) -> bool:
    pump_power = unit.pump.power_mw if unit.pump else None
    return limits_need_head(unit) or _power_needs_head(unit) or depends_on(pump_power, "head_m")


def _power_needs_head(unit: Unit) -> bool:
    return unit.efficiency is not None or depends_on(unit.conversion[1], "head_m")


def resolve_unit_type(
    plant: Plant, unit: Unit, name: str, available: Floats, gross_heads_m: tuple[float, float]
) -> UnitType:
    if (bad := np.flatnonzero((available % 1 != 0) | (available < 0) | (available > unit.count))).size:
        raise InputError(
            f"available is {available[bad[0]]:g} in step {bad[0] + 1}. Give whole numbers from 0 to {unit.count}."
        )
    heads = np.unique(
        np.concatenate([sample_points(c, "head_m", *gross_heads_m, 17) for c in (unit.min_flow_m3s, unit.max_flow_m3s)])
    )
    loss = plant.loss_coefficient + unit.loss_coefficient
    least, most = (_flow_at(curve, heads, -loss) for curve in (unit.min_flow_m3s, unit.max_flow_m3s))
    if not (np.isfinite(least + most).all() and (most >= least).any() and most.max() > 0 and least.max() >= 0):
        raise InputError(
            f"min_flow_m3s is {least[-1]:g} and max_flow_m3s {most[-1]:g}, so the unit can never run. "
            "Give a maximum above 0, and a minimum from 0 to the maximum."
        )
    flows = np.linspace(least.clip(0), np.maximum(most, least.clip(0)), 17)
    net_heads = (heads - loss * flows**2).clip(1e-3)
    hydraulic_mw = 0.00981 * flows * net_heads
    # Without a head the output is unknown here, and only the stated limits bound it.
    top_mw = unit.max_power_mw or (float(hydraulic_mw.max()) * 0.9 if gross_heads_m[1] > 0 else unit.min_power_mw)
    powers = np.linspace(unit.min_power_mw, top_mw, 17)[:, None]
    key, curve = unit.conversion
    with located(key):
        values = evaluate(curve, flow_m3s=flows, head_m=net_heads, power_mw=powers)
        if key == "efficiency":
            _check_efficiency(curve, values, f"plant {plant.name!r}: {key}")
        elif not np.isfinite(values).all() or values.max() <= 0:
            raise InputError(f"it reaches {values.max():g} over the unit's flows. Give a finite value above 0.")
    with located("generator_efficiency"):
        values = evaluate(unit.generator_efficiency, power_mw=powers)
        _check_efficiency(unit.generator_efficiency, values, f"plant {plant.name!r}: generator_efficiency")
    pump_flow = 0.0
    if unit.pump:
        pump_flows = _flow_at(unit.pump.flow_m3s, heads, loss)
        shaft_mw = evaluate(unit.pump.power_mw, head_m=heads + loss * pump_flows**2)
        for key, values in (("flow_m3s", pump_flows), ("power_mw", shaft_mw)):
            if not np.isfinite(values).all() or values.min() <= 0:
                raise InputError(f"pump: {key} falls to {values.min():g} over the plant's heads. Keep it above 0.")
        with located("pump: motor_efficiency"):
            values = evaluate(unit.pump.motor_efficiency, power_mw=shaft_mw)
            _check_efficiency(unit.pump.motor_efficiency, values, f"plant {plant.name!r}: motor_efficiency")
        pump_flow = float(pump_flows.max())
    return UnitType(unit, name, available, max(float(least.min()), 0.0), float(most.max()), pump_flow)


def count_combinations(plant: Plant) -> int:
    """The ways to generate: how many units of each kind run, and in which band."""
    return math.prod(1 + unit.count * len(_bands(unit)) for unit in plant.units) - 1


def _flow_at(curve: float | Curve, gross_heads_m: Floats, head_per_flow2: float) -> Floats:
    """A flow curve at the net head that its own flow leaves."""
    if not isinstance(curve, Curve) or head_per_flow2 == 0:
        return evaluate(curve, head_m=gross_heads_m)
    # Bisection, as a steep curve makes plain substitution swing.
    low, high = np.zeros_like(gross_heads_m), 2 * evaluate(curve, head_m=gross_heads_m)
    for _ in range(50):
        flows = (low + high) / 2
        more = evaluate(curve, head_m=(gross_heads_m + head_per_flow2 * flows**2).clip(0)) > flows
        low, high = np.where(more, flows, low), np.where(more, high, flows)
    return high


def _check_efficiency(curve: float | Curve, usable: Floats, place: str) -> None:
    # A fitted polynomial may overshoot a little at a corner; typed numbers may not.
    fitted = isinstance(curve, Curve) and not curve.is_table
    highest = float(usable.max())
    if not highest <= (1.5 if fitted else 1):
        raise InputError(f"it reaches {highest:g}. Give a fraction up to 1, not per cent: {highest / 100:g}.")
    if highest <= 0:
        raise InputError(f"it is at most {highest:g}. Give a fraction above 0, such as 0.9.")
    if highest > 1:
        warnings.warn(f"{place} reaches {highest:.3f}; it is used as written.", ScenarioWarning, stacklevel=2)
