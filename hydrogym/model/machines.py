"""A plant's unit types, with their curves checked over the heads and flows at which they can be used."""

import itertools
import math
import warnings
from dataclasses import dataclass

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.errors import InputError, ScenarioWarning, located
from hydrogym.model.curves import Curve, depends_on, evaluate, sample_points
from hydrogym.model.schema import Plant, Pump, Unit

_SAMPLES = 17
"""Along each of head, flow and power."""


@dataclass(frozen=True)
class UnitType:
    """A plant's like units. Flows are per unit, and the extremes over all usable heads."""

    spec: Unit
    name: str
    available: Floats
    """By step, how many can run."""
    least_flow_m3s: float
    most_flow_m3s: float
    most_pump_flow_m3s: float
    start_flow_m3s: float
    """No head makes it need more than this to run."""
    start_pump_flow_m3s: float = 0.0
    """The same for its pump. Unless that is variable, it is `most_pump_flow_m3s`."""

    @property
    def has_variable_pump(self) -> bool:
        return self.spec.pump is not None and self.spec.pump.min_flow_m3s is not None

    @property
    def bands(self) -> list[tuple[float, float]]:
        """The ranges of one unit's flow between its forbidden zones, in m³/s."""
        return _bands(self.spec)

    @property
    def widest_gap_m3s(self) -> float:
        """The most by which these turbines' flow has to jump: to start, or together across a forbidden zone."""
        if self.spec.is_pump_only:
            return 0.0
        zones_m3s = [above[0] - below[1] for below, above in itertools.pairwise(self.bands)]
        first_m3s = max(self.start_flow_m3s, self.bands[0][0])
        return float(max([first_m3s, *(self.spec.count * width_m3s for width_m3s in zones_m3s)]))


Kind = UnitType
"""Its name in release 0.1."""


def _bands(unit: Unit) -> list[tuple[float, float]]:
    if unit.is_pump_only:
        return []
    bands = []
    low = 0.0
    for start, end in sorted(unit.forbidden_flow_m3s):
        if start >= low and start > 0:
            bands.append((low, start))
        low = max(low, end)
    return [*bands, (low, math.inf)]


def limits_need_head(unit: Unit) -> bool:
    """Whether the flows that the unit can take change with the head."""
    curves: list[float | Curve | None] = [unit.min_flow_m3s, unit.max_flow_m3s]
    if unit.pump:
        curves += [unit.pump.flow_m3s, unit.pump.min_flow_m3s]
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
    """Check a unit type's curves from the plant's least to its greatest gross head, and find its range of flows."""
    bad_steps = np.flatnonzero((available % 1 != 0) | (available < 0) | (available > unit.count))
    if bad_steps.size:
        step = bad_steps[0]
        raise InputError(
            f"available is {available[step]:g} in step {step + 1}. Give whole numbers from 0 to {unit.count}."
        )

    limits = (unit.min_flow_m3s, unit.max_flow_m3s)
    heads_m = np.unique(np.concatenate([sample_points(limit, "head_m", *gross_heads_m, _SAMPLES) for limit in limits]))
    loss_coefficient = plant.loss_coefficient + unit.loss_coefficient
    least_m3s = _flow_at(unit.min_flow_m3s, heads_m, -loss_coefficient)
    most_m3s = _flow_at(unit.max_flow_m3s, heads_m, -loss_coefficient)
    has_range = (most_m3s >= least_m3s).any() and most_m3s.max() > 0 and least_m3s.max() >= 0
    if not unit.is_pump_only and not (np.isfinite(least_m3s + most_m3s).all() and has_range):
        raise InputError(
            f"min_flow_m3s is {least_m3s[-1]:g} and max_flow_m3s {most_m3s[-1]:g}, so the unit can never run. "
            "Give a maximum above 0, and a minimum from 0 to the maximum."
        )

    flows_m3s = np.linspace(least_m3s.clip(0), np.maximum(most_m3s, least_m3s.clip(0)), _SAMPLES)
    net_heads_m = (heads_m - loss_coefficient * flows_m3s**2).clip(1e-3)
    if not unit.is_pump_only:
        _check_turbine(plant, unit, flows_m3s, net_heads_m, has_head=gross_heads_m[1] > 0)
    most_pump_flow_m3s = 0.0
    start_pump_flow_m3s = 0.0
    if unit.pump:
        pump_flows_m3s = _checked_pump_flows_m3s(plant, unit.pump, heads_m, loss_coefficient)
        most_pump_flow_m3s = float(pump_flows_m3s.max())
        start_pump_flow_m3s = float(_least_pump_flows_m3s(unit.pump, pump_flows_m3s, heads_m, loss_coefficient).max())
    return UnitType(
        spec=unit,
        name=name,
        available=available,
        least_flow_m3s=max(float(least_m3s.min()), 0.0),
        most_flow_m3s=float(most_m3s.max()),
        most_pump_flow_m3s=most_pump_flow_m3s,
        start_flow_m3s=float(most_m3s.max() if unit.min_power_mw > 0 else least_m3s.max()),
        start_pump_flow_m3s=start_pump_flow_m3s,
    )


def _check_turbine(plant: Plant, unit: Unit, flows_m3s: Floats, net_heads_m: Floats, has_head: bool) -> None:
    if unit.max_power_mw is not None:
        top_mw = unit.max_power_mw
    elif has_head:
        hydraulic_mw = 0.00981 * flows_m3s * net_heads_m
        top_mw = float(hydraulic_mw.max()) * 0.9
    else:  # the output is unknown here, and only the stated limits bound it
        top_mw = unit.min_power_mw
    powers_mw = np.linspace(unit.min_power_mw, top_mw, _SAMPLES)[:, None]

    key, curve = unit.conversion
    with located(key):
        values = evaluate(curve, flow_m3s=flows_m3s, head_m=net_heads_m, power_mw=powers_mw)
        if key == "efficiency":
            _check_efficiency(curve, values, f"plant {plant.name!r}: {key}")
        elif not np.isfinite(values).all() or values.max() <= 0:
            raise InputError(f"it reaches {values.max():g} over the unit's flows. Give a finite value above 0.")
    with located("generator_efficiency"):
        values = evaluate(unit.generator_efficiency, power_mw=powers_mw)
        _check_efficiency(unit.generator_efficiency, values, f"plant {plant.name!r}: generator_efficiency")


def _checked_pump_flows_m3s(plant: Plant, pump: Pump, gross_heads_m: Floats, loss_coefficient: float) -> Floats:
    flows_m3s = _flow_at(pump.flow_m3s, gross_heads_m, loss_coefficient)
    shaft_mw = evaluate(pump.power_mw, head_m=gross_heads_m + loss_coefficient * flows_m3s**2)
    for key, values in (("flow_m3s", flows_m3s), ("power_mw", shaft_mw)):
        if not np.isfinite(values).all() or values.min() <= 0:
            raise InputError(f"pump: {key} falls to {values.min():g} over the plant's heads. Keep it above 0.")
    with located("pump: motor_efficiency"):
        values = evaluate(pump.motor_efficiency, power_mw=shaft_mw)
        _check_efficiency(pump.motor_efficiency, values, f"plant {plant.name!r}: motor_efficiency")
    return flows_m3s


def _least_pump_flows_m3s(pump: Pump, full_m3s: Floats, gross_heads_m: Floats, loss_coefficient: float) -> Floats:
    """At a head where its full flow is less than its minimum, a variable pump takes just that."""
    if pump.min_flow_m3s is None:
        return full_m3s
    least_m3s = _flow_at(pump.min_flow_m3s, gross_heads_m, loss_coefficient)
    if not np.isfinite(least_m3s).all() or least_m3s.max() < 0 or (least_m3s > full_m3s).all():
        raise InputError(
            f"pump: min_flow_m3s is {least_m3s[-1]:g} and flow_m3s {full_m3s[-1]:g}. "
            "Give a minimum from 0 to that flow."
        )
    return least_m3s.clip(0, full_m3s)


def count_combinations(plant: Plant) -> int:
    """The ways to generate, or if there are more, to pump: how many units of each type run, and in which band."""
    generating = math.prod(1 + unit.count * len(_bands(unit)) for unit in plant.units)
    pumping = math.prod(1 + unit.count for unit in plant.units if unit.pump)
    return max(generating, pumping) - 1


def _flow_at(curve: float | Curve, gross_heads_m: Floats, head_per_flow2: float) -> Floats:
    """A flow curve at the net head that its own flow leaves."""
    if not isinstance(curve, Curve) or head_per_flow2 == 0:
        return evaluate(curve, head_m=gross_heads_m)
    # Bisection, as a steep curve makes plain substitution swing.
    low_m3s = np.zeros_like(gross_heads_m)
    high_m3s = 2 * evaluate(curve, head_m=gross_heads_m)
    for _ in range(50):
        flows_m3s = (low_m3s + high_m3s) / 2
        net_heads_m = (gross_heads_m + head_per_flow2 * flows_m3s**2).clip(0)
        allows_more = evaluate(curve, head_m=net_heads_m) > flows_m3s
        low_m3s = np.where(allows_more, flows_m3s, low_m3s)
        high_m3s = np.where(allows_more, high_m3s, flows_m3s)
    return high_m3s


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
