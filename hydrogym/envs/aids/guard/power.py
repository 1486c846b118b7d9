"""What rules on power mean for flows in the steps ahead, which corridors need in m³/s.

A ramp of power becomes the ramp of flow that keeps it where the plant's curve is steepest. A least output and the
reserves are shared among the plants, by the water that each can count on, and each share becomes a least and a most
flow at the plant's lowest head. Both are sufficient, and not necessary: the step in hand is held only to the rule.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel import entries
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.model.river import OUT, River
from hydrogym.rules import measures
from hydrogym.simulation.simulator import UNRESTRICTED_STEP, Simulator, stack_samples

_SAMPLED_FLOWS = 65
_MOST_SAMPLED_ENDS = 64
_HEAD_SHARES = (0.0, 0.1, 0.3, 0.5, 1.0)
"""Of the range of a plant's heads. Its lowest head is the first of these at which it can run."""
_RAMP_SHARE = 0.95
"""The rest of a ramp of power is left for the head's drift."""


class PlantCurve(NamedTuple):
    """A plant at one head, by step and sampled flow. The power is NaN where it cannot take the flow."""

    flows_m3s: Floats
    """Rising, and the same in every step."""
    powers_mw: Floats
    rooms_mw: Floats
    """With a last axis of (up, down)."""


def levels_at_m(river: River, plant: int, head_share: float) -> tuple[float, float]:
    """The levels above and below a plant, at a share of the way from its lowest head to its highest."""
    waterway = river.waterways[plant]
    _, upper_m = river.reservoirs[waterway.source].storage.level_table()
    _, lower_m = river.reservoirs[waterway.target].storage.level_table()
    return upper_m.min() + head_share * np.ptp(upper_m), lower_m.max() - head_share * np.ptp(lower_m)


def lowest_levels_m(simulator: Simulator, plant: int) -> tuple[float, float]:
    """Those of the lowest head at which a plant can generate."""
    for head_share in _HEAD_SHARES:
        levels_m = levels_at_m(simulator.river, plant, head_share)
        ends_m3s = np.nan_to_num(simulator.flow_ranges(plant, UNRESTRICTED_STEP, *levels_m))
        if (simulator.power_mw(plant, UNRESTRICTED_STEP, *levels_m, ends_m3s.max(initial=0)) > 0).all():
            break
    return levels_m


def sample_curve(simulator: Simulator, plant: int, steps: Ints, levels_m: tuple[float, float]) -> PlantCurve:
    """At evenly spaced flows from full pumping to full load, at no flow, and at the ends of the combinations."""
    ends_m3s = np.unique(np.nan_to_num(simulator.flow_ranges(plant, UNRESTRICTED_STEP, *levels_m)))
    some_ends_m3s = ends_m3s[:: 1 + len(ends_m3s) // _MOST_SAMPLED_ENDS]
    generating_m3s = np.linspace(0, ends_m3s.max(initial=0), _SAMPLED_FLOWS)
    pumping_m3s = np.linspace(ends_m3s.min(initial=0), 0, _SAMPLED_FLOWS)
    flows_m3s = np.unique(np.concatenate([pumping_m3s, generating_m3s, some_ends_m3s]).round(9))

    like_steps, of_step = np.unique(simulator.first_like_step(plant)[steps], return_inverse=True)
    shape = (len(like_steps), len(flows_m3s))
    powers_mw = simulator.power_mw(plant, like_steps[:, None], *levels_m, flows_m3s).reshape(shape)
    rooms_mw = np.zeros((*shape, 2))
    if simulator.river.reserves:
        samples = stack_samples(like_steps[:, None], *levels_m, flows_m3s)
        found_mw = np.zeros((len(samples), 3))
        entries.sample_room(simulator.model, simulator.new_outcome(), plant, samples, found_mw)
        rooms_mw = found_mw[:, :2].reshape(rooms_mw.shape)
        rooms_mw[:, flows_m3s == 0] = 0.0  # in an episode, no unit can be told to spin
    return PlantCurve(flows_m3s, powers_mw[of_step], rooms_mw[of_step])


class SafeRamp(NamedTuple):
    change_m3s: Floats
    """By step: the change of flow, unsigned, that keeps a plant's ramp of power at any flow and head."""
    may_leap: tuple[bool, bool]
    """Whether one pump, and one turbine, can start or stop within it."""


def safe_ramp(simulator: Simulator, plant: int) -> SafeRamp:
    change_mw = simulator.river.view(measures.POWER_CHANGE, plant).high
    if np.isinf(change_mw).all():
        return SafeRamp(change_mw, (True, True))
    highest_levels_m = levels_at_m(simulator.river, plant, head_share=1.0)
    curve = sample_curve(simulator, plant, np.array([UNRESTRICTED_STEP]), highest_levels_m)
    can_run = np.isfinite(curve.powers_mw[0])
    flows_m3s = curve.flows_m3s[can_run]
    powers_mw = curve.powers_mw[0, can_run]
    steepest = np.abs(np.diff(powers_mw) / np.diff(flows_m3s)).max(initial=TOLERANCE)
    first_pump_mw = -powers_mw[flows_m3s < 0].max(initial=-np.inf)
    first_turbine_mw = powers_mw[flows_m3s > 0].min(initial=np.inf)
    may_leap = (bool(first_pump_mw <= change_mw.min()), bool(first_turbine_mw <= change_mw.min()))
    return SafeRamp(_RAMP_SHARE * change_mw / steepest, may_leap)


def flows_for_obligations_m3s(simulator: Simulator, below: Ints, lowest_inflow_m3s: Floats) -> Floats:
    """What keeps a least output and the reserves, as [(least, most), step, waterway]; infinite where nothing is asked.

    `below` is the reservoir at the end of each one's route.
    """
    river = simulator.river
    steps = np.arange(river.timeline.steps)
    flows_m3s = np.full((2, len(steps), len(river.waterways)), np.inf)
    flows_m3s[0] = -np.inf
    least_net_mw = river.view(measures.NET_POWER).low
    rooms_mw = np.column_stack([river.view(measures.ROOM_UP).low, river.view(measures.ROOM_DOWN).low]).clip(0)
    if not river.plants or not (np.isfinite(least_net_mw).any() or rooms_mw.any()):
        return flows_m3s

    plants = range(len(river.plants))
    curves = [sample_curve(simulator, plant, steps, lowest_levels_m(simulator, plant)) for plant in plants]
    load_mw = least_net_mw.clip(0)
    needed_mw = np.maximum(load_mw, rooms_mw[:, 1]) + rooms_mw[:, 0]
    shares = _shares(river, curves, needed_mw, _sustained_flows_m3s(river, below, lowest_inflow_m3s))
    all_pumps_mw = sum(np.nanmin(curve.powers_mw, axis=1) for curve in curves)
    for plant, curve in enumerate(curves):
        share = shares[:, plant, None]
        lack_mw = (share * load_mw[:, None] - curve.powers_mw).clip(0)
        lack_mw += (share[..., None] * rooms_mw[:, None] - curve.rooms_mw).clip(0).sum(axis=2)
        lack_mw[np.isnan(lack_mw) | (curve.flows_m3s < 0)] = np.inf
        suits = lack_mw <= lack_mw.min(axis=1, keepdims=True) + TOLERANCE / 10
        least_m3s = np.where(suits, curve.flows_m3s, np.inf).min(axis=1)
        most_m3s = np.where(suits, curve.flows_m3s, -np.inf).max(axis=1)
        may_pump = (least_m3s == 0) & (least_net_mw <= all_pumps_mw)
        flows_m3s[0, :, plant] = np.where(may_pump, -np.inf, least_m3s)
        flows_m3s[1, :, plant] = np.where(share[:, 0] * rooms_mw[:, 0] > 0, most_m3s, np.inf)
    return flows_m3s


def _sustained_flows_m3s(river: River, below: Ints, lowest_inflow_m3s: Floats) -> Floats:
    """By plant: what it can pass all through the horizon, from the lowest inflows and the water that may be used up."""
    horizon_hm3_per_m3s = river.timeline.steps * river.timeline.hm3_per_m3s
    supply_m3s = lowest_inflow_m3s.copy()
    for index in river.order:
        reservoir = river.reservoirs[index]
        view = river.view(measures.VOLUME, index)
        kept_hm3 = np.nanmax([reservoir.storage.min_hm3[-1], view.low[-1], view.target[-1]])
        supply_m3s[index] += (reservoir.storage.initial_hm3 - kept_hm3) / horizon_hm3_per_m3s
        supply_m3s[index] = max(supply_m3s[index] - reservoir.withdrawal_m3s.mean(), 0.0)
        if below[index] != OUT:
            supply_m3s[below[index]] += supply_m3s[index]

    sources = np.array([waterway.source for waterway in river.waterways[: len(river.plants)]])
    sizes_m3s = np.array([plant.most_flow_m3s for plant in river.plants])
    all_sizes_m3s = np.bincount(sources, sizes_m3s)[sources]
    return np.asarray(supply_m3s[sources] * sizes_m3s / all_sizes_m3s.clip(TOLERANCE))


def _shares(river: River, curves: list[PlantCurve], needed_mw: Floats, sustained_m3s: Floats) -> Floats:
    """By step and plant. A plant without the water to run all the time gets only what the others cannot give."""
    capacities_mw = np.column_stack([np.nanmax(curve.powers_mw, axis=1) for curve in curves])
    largest_m3s = np.array([curve.flows_m3s[-1] for curve in curves])
    can_go_on = sustained_m3s >= [plant.least_flow_m3s for plant in river.plants]
    sustained_mw = can_go_on * sustained_m3s * capacities_mw / largest_m3s.clip(TOLERANCE)

    given_mw = np.zeros_like(capacities_mw)
    for weights in (sustained_mw, capacities_mw):
        for _ in curves:  # each round fills a plant, or meets the need
            open_weights = weights * (given_mw < capacities_mw)
            left_mw = (needed_mw - given_mw.sum(axis=1))[:, None]
            left_mw[left_mw < TOLERANCE] = 0.0
            more_mw = left_mw * open_weights / open_weights.sum(axis=1, keepdims=True).clip(1e-12)
            given_mw = np.minimum(given_mw + more_mw, capacities_mw)
    return np.asarray(given_mw / given_mw.sum(axis=1, keepdims=True).clip(1e-12))
