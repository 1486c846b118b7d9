"""What a dispatcher should know about a plan before following it, although it may keep every rule."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.river import OUT, River
from hydrogym.reports.wording import clock_time, number
from hydrogym.rules import measures
from hydrogym.rules.rule import TOLERANCE
from hydrogym.simulation.simulator import Trace

_FLOOD_FACTOR = 3
"""A spill is far more than the river brings from so many times its peak."""


def plan_warnings(river: River, trace: Trace, planner: str, details: Mapping[str, Any]) -> list[str]:
    """A sentence or two for each."""
    warnings = []
    if "fell_back_on" in details:
        warnings.append(
            f"{planner} found nothing better than the baseline {details['fell_back_on']}, for some or all steps, "
            "and gives that plan. Try more time or another planner."
        )
    natural_m3s = _natural_peaks_m3s(river)
    for reservoir in river.order:
        flood = _flood_warning(river, trace, reservoir, natural_m3s[reservoir])
        if flood is not None:
            warnings.append(flood)
    return warnings


def _natural_peaks_m3s(river: River) -> Floats:
    """By reservoir: the greatest sum of its own inflow and of all inflows above it."""
    catchments = [{index} for index in range(len(river.reservoirs))]
    for reservoir in river.order:
        for waterway in river.waterways_from(reservoir):
            target = river.waterways[waterway].target
            if target != OUT:
                catchments[target] |= catchments[reservoir]
    inflows_m3s = np.stack([reservoir.inflow_m3s for reservoir in river.reservoirs]).clip(0)
    return np.array([inflows_m3s[sorted(catchment)].sum(axis=0).max() for catchment in catchments])


def _flood_warning(river: River, trace: Trace, index: int, natural_m3s: float) -> str | None:
    """None if the reservoir only passes on what arrives, or spills no more than its plants or its own limit pass."""
    reservoir = river.reservoirs[index]
    spillway = river.spillway_of(index)
    spills_m3s = trace.waterways["flow_m3s"][:, spillway]
    row = int(spills_m3s.argmax())
    step = trace.first_step + row
    peak_m3s = float(spills_m3s[row])

    arriving_m3s = trace.reservoirs["arrival_m3s"][:, index].max() + reservoir.inflow_m3s.max()
    plants = [waterway for waterway in river.plants_and_gates_of(index) if waterway < len(river.plants)]
    plants_m3s = sum(river.plants[plant].most_flow_m3s for plant in plants)
    is_flood = peak_m3s > max(_FLOOD_FACTOR * natural_m3s, arriving_m3s, plants_m3s) + TOLERANCE
    is_at_limit = peak_m3s >= river.view(measures.FLOW, spillway).high[step] - TOLERANCE
    if not is_flood or is_at_limit:
        return None
    remedy = "give the reservoir a lower `spill.max_flow_m3s`"
    for rule in reservoir.rules:
        if rule.is_soft and rule.measure == measures.FLOW and peak_m3s > rule.high[step]:
            remedy = f"raise `{rule.type.penalty_key}`, or make that rule hard"
    return (
        f"{reservoir.spec.name} spills {number(peak_m3s)} m³/s in the step from {clock_time(river.timeline, step)}, "
        f"where the river brings at most {number(natural_m3s)} m³/s. "
        f"If its spillway or the river below cannot take that, {remedy}."
    )
