"""The output and the water that hard rules ask for, as estimates for the time beyond a window.

Units that run at no less than a share λ of their greatest power hold U upwards and D downwards only if

    output ≥ D + (U + D) × λ / (1 − λ)

A reservoir has to release what its plants must add to that, or to a load, when all other plants run at full power.
"""

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.model.machines import UnitType
from hydrogym.model.river import River
from hydrogym.rules import measures
from hydrogym.simulation.simulator import Simulator

_MOST_LEAST_SHARE = 0.99
"""A unit with one flow has no room at all."""


def turbine_capacities_m3s(river: River) -> Floats:
    """As [step, plant]: the greatest flow of the turbines that are in service and may generate."""
    capacities_m3s = np.zeros((river.timeline.steps, len(river.plants)))
    for index, plant in enumerate(river.plants):
        for unit_type in plant.unit_types:
            capacities_m3s[:, index] += plant.may_generate * unit_type.available * unit_type.most_flow_m3s
    return capacities_m3s


def pump_capacities_m3s(river: River) -> Floats:
    """As [reservoir, step]: what the pumps that are in service and may run can lift into it."""
    capacities_m3s = np.zeros((len(river.reservoirs), river.timeline.steps))
    for plant, waterway in zip(river.plants, river.waterways, strict=False):
        for unit_type in plant.unit_types:
            capacities_m3s[waterway.source] += plant.may_pump * unit_type.available * unit_type.most_pump_flow_m3s
    return capacities_m3s


def least_load_share(river: River) -> float:
    """λ, of the turbine that can go lowest."""
    shares = [each.least_flow_m3s / each.most_flow_m3s for each in river.unit_types.values() if _is_turbine(each)]
    return min([*shares, _MOST_LEAST_SHARE])


def least_output_mw(river: River, mw_per_m3s: Floats) -> Floats:
    """By step: what the cascade must generate for its load and its reserves. The yields are by plant."""
    up_mw = river.view(measures.ROOM_UP).low.clip(0)
    down_mw = river.view(measures.ROOM_DOWN).low.clip(0)
    share = least_load_share(river)
    least_loads_mw = [
        unit_type.least_flow_m3s * plant_mw_per_m3s
        for plant, plant_mw_per_m3s in zip(river.plants, mw_per_m3s, strict=True)
        for unit_type in filter(_is_turbine, plant.unit_types)
    ]
    spinning_mw = np.maximum((up_mw + down_mw) * share / (1 - share), min(least_loads_mw, default=0.0))
    for_reserves_mw = np.where(up_mw + down_mw > 0, down_mw + spinning_mw, 0.0)
    return np.asarray(np.maximum(river.view(measures.NET_POWER).low, for_reserves_mw))


def least_releases_m3s(simulator: Simulator) -> Floats:
    """As [reservoir, step]. What a daily minimum asks beyond the other rules is spread evenly over its day."""
    river = simulator.river
    mw_per_m3s = np.array([scale.mw_per_m3s for scale in simulator.plant_scales])
    capacities_mw = turbine_capacities_m3s(river) * mw_per_m3s
    output_mw = np.minimum(least_output_mw(river, mw_per_m3s), capacities_mw.sum(axis=1))
    sources = np.array([waterway.source for waterway in river.waterways[: len(river.plants)]])

    releases_m3s = np.zeros((len(river.reservoirs), river.timeline.steps))
    for index in range(len(river.reservoirs)):
        least_m3s = river.view(measures.RELEASE, index).low.clip(0)
        best_mw_per_m3s = mw_per_m3s[sources == index].max(initial=0)
        if best_mw_per_m3s > 0:
            own_mw = output_mw - capacities_mw[:, sources != index].sum(axis=1)
            least_m3s = np.maximum(least_m3s, own_mw / best_mw_per_m3s)

        days, last_steps = days_of(river, slice(0, river.timeline.steps))
        daily_m3s = river.view(measures.DAILY_RELEASE, index).low[last_steps] / river.timeline.hm3_per_m3s
        lacking_m3s = (daily_m3s - np.bincount(days, least_m3s)).clip(0)
        releases_m3s[index] = least_m3s + (lacking_m3s / np.bincount(days))[days]
    return releases_m3s


def days_of(river: River, steps: slice) -> tuple[Ints, Ints]:
    """The day of each of these steps, counted from the first; and for each day, the step in which it is judged."""
    day_of_step = river.timeline.day_of_step
    touched, days = np.unique(day_of_step[steps], return_inverse=True)
    return days, np.searchsorted(day_of_step, touched, side="right") - 1


def _is_turbine(unit_type: UnitType) -> bool:
    return not unit_type.spec.is_pump_only
