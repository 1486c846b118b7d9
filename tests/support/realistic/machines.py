"""A plant's machines, sized for its flow and head."""

from typing import NamedTuple

import numpy as np

from .dice import rounded, table

MW_PER_M3S_AND_M = 0.00981
UNIT_TYPES = {1: 68, 2: 27, 3: 5}
"""With the weight of each. Three are slow in the kernel."""
LOADS = (0.08, 0.2, 0.45, 0.65, 0.85, 1.0)
"""Shares of a unit's greatest flow."""
SHARES_OF_BEST_EFFICIENCY = {
    "Kaplan": (0.72, 0.865, 0.973, 1.0, 1.0, 0.978),
    "Francis": (0.6, 0.796, 0.914, 0.979, 1.0, 0.979),
    "Pelton": (0.8, 0.884, 0.983, 1.0, 1.0, 0.988),
}
"""At each of those loads."""


class Heads(NamedTuple):
    """Before losses."""

    least_m: float
    rated_m: float
    most_m: float

    @property
    def knots_m(self):
        """They leave room for the losses, in both directions."""
        return rounded([0.8 * self.least_m, self.rated_m, 1.15 * self.most_m])


def draw_machines(dice, steps, capacity_m3s, heads, has_pumps):
    """The keys of a plant that belong to its machines."""
    counts = [dice.weighted({1: 45, 2: 35, 3: 15, 4: 5})]
    counts += [dice.choice((1, 1, 2)) for _ in range(dice.weighted(UNIT_TYPES) - 1)]
    sizes = np.array([dice.uniform(0.45, 1) for _ in counts])
    unit_flows_m3s = capacity_m3s * sizes / (sizes @ counts)

    units = []
    for count, flow_m3s in zip(counts, unit_flows_m3s, strict=True):
        unit = {"name": f"G{len(units) + 1}", "count": count, **_draw_turbine(dice, flow_m3s, heads)}
        if has_pumps and (not units or dice.chance(0.3)):
            unit["pump"] = draw_pump(dice, flow_m3s, heads)
        if dice.chance(0.15):
            unit["available"] = dice.series_with_window(steps, count, count - 1)
        units.append(unit)

    plant = {"unit": units}
    if dice.chance(0.8):
        plant["loss_coefficient"] = rounded(dice.uniform(0.005, 0.04) * heads.rated_m / capacity_m3s**2)
    if dice.chance(0.12):
        rise_m = min(0.03 * heads.rated_m, 2.0)
        plant["tailrace_loss_m"] = table("flow_m3s", rounded([0, capacity_m3s]), rounded([0, rise_m]))
    if dice.chance(0.06):
        plant["may_generate"] = dice.series_with_window(steps, 1, 0)
    if has_pumps and dice.chance(0.25):
        plant["may_pump"] = dice.series_with_window(steps, 1, 0)
    return plant


def _draw_turbine(dice, flow_m3s, heads):
    rated_mw = 0.9 * MW_PER_M3S_AND_M * flow_m3s * heads.rated_m
    unit = {"max_flow_m3s": rounded(flow_m3s), **_draw_conversion(dice, flow_m3s, heads)}
    if dice.chance(0.2):  # wide-open guide vanes pass less at a low head
        low_m, rated_m, _ = heads.knots_m
        flows_m3s = [flow_m3s * (low_m / rated_m) ** 0.5, flow_m3s]
        unit["max_flow_m3s"] = table("head_m", [low_m, rated_m], rounded(flows_m3s))

    if dice.chance(0.2):
        unit["min_flow_m3s"] = rounded(dice.uniform(0.1, 0.25) * flow_m3s)
        unit["forbidden_flow_m3s"] = [rounded([dice.uniform(0.3, 0.4) * flow_m3s, dice.uniform(0.5, 0.62) * flow_m3s])]
    elif dice.chance(0.92):
        unit["min_flow_m3s"] = rounded(dice.uniform(0.09, 0.5) * flow_m3s)
    if dice.chance(0.1):
        unit["min_power_mw"] = rounded(dice.uniform(0.15, 0.35) * rated_mw)
    if dice.chance(0.22):
        unit["max_power_mw"] = rounded(dice.uniform(0.82, 0.98) * rated_mw)
    if dice.chance(0.75):
        unit["start_cost"] = rounded(dice.uniform(1, 8) * rated_mw)
    if dice.chance(0.3):
        unit["loss_coefficient"] = rounded(dice.uniform(0.003, 0.015) * heads.rated_m / flow_m3s**2)
    if dice.chance(0.35):
        rising = table("power_mw", rounded([0, 0.6 * rated_mw, 1.6 * rated_mw]), [0.95, 0.98, 0.985])
        unit["generator_efficiency"] = rising if dice.chance(0.25) else 0.98
    return unit


def _draw_conversion(dice, flow_m3s, heads):
    """How flow becomes power: mostly by a hill chart, and otherwise as plainly as some owners know it."""
    best = dice.uniform(0.86, 0.94)
    efficiencies = best * np.array(SHARES_OF_BEST_EFFICIENCY[_turbine_for(heads.rated_m)])
    flows_m3s = flow_m3s * np.array(LOADS)
    form = dice.weighted({"hill chart": 76, "curve": 8, "constant": 6, "power table": 5, "power per flow": 5})
    if form == "hill chart":
        chart = np.outer(efficiencies, (0.975, 1.0, 0.99))
        return {"efficiency": table(["flow_m3s", "head_m"], [rounded(flows_m3s), heads.knots_m], rounded(chart))}
    if form == "curve":
        return {"efficiency": table("flow_m3s", rounded(flows_m3s), rounded(efficiencies))}
    if form == "constant":
        return {"efficiency": rounded(best)}
    if form == "power table":
        powers_mw = MW_PER_M3S_AND_M * heads.least_m * efficiencies * flows_m3s
        return {"power_mw": table("flow_m3s", rounded([0, *flows_m3s]), rounded([0, *powers_mw]))}
    return {"mw_per_m3s": rounded(MW_PER_M3S_AND_M * heads.least_m * best)}


def _turbine_for(head_m):
    if head_m < 35:
        return "Kaplan"
    return "Francis" if head_m < 350 else "Pelton"


def draw_pump(dice, turbine_flow_m3s, heads):
    heads_m = np.array(heads.knots_m)
    flows_m3s = np.full(len(heads_m), dice.uniform(0.65, 0.85) * turbine_flow_m3s)
    flow = rounded(flows_m3s[0])
    if dice.chance(0.7):  # it lifts less against a greater head
        flows_m3s *= (heads.rated_m / heads_m) ** 0.55
        flow = table("head_m", heads.knots_m, rounded(flows_m3s))
    powers_mw = MW_PER_M3S_AND_M * flows_m3s * heads_m / dice.uniform(0.85, 0.91)
    pump = {"flow_m3s": flow, "power_mw": table("head_m", heads.knots_m, rounded(powers_mw))}
    if dice.chance(0.8):
        pump["start_cost"] = rounded(dice.uniform(1, 5) * powers_mw.mean())
    if dice.chance(0.3):
        pump["motor_efficiency"] = 0.98
    return pump
