"""What the guard knows of a river's waterways: where they lead, what they can pass, and what the rules ask of them."""

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.model import rate_limits
from hydrogym.model.river import OUT, River
from hydrogym.rules import measures
from hydrogym.simulation.simulator import Simulator

from .choice import HEAD_MARGIN
from .operating import has_operating_rules
from .power import safe_ramp
from .records import Routes, StepLimits

_SAMPLED_FILLS = np.linspace(0.1, 0.9, 5)
"""The usual heads and volumes, as shares of a reservoir's range."""
_UNSAMPLED_SHARE = 0.2
"""What a flow limit may exceed its samples by. It holds only for the present step, whose real limits are known."""
_NO_RAMP_M3S = 1e6
"""More than any river carries. It stands for an infinite ramp in sums whose differences are taken."""


def route_end(river: River, reservoir: int) -> int:
    """Where a reservoir's water goes: through its first plant that generates, else its first gate or spillway."""
    pumps_only = [index for index, plant in enumerate(river.plants) if plant.most_flow_m3s == 0]
    first = next(index for index in river.waterways_from(reservoir) if index not in pumps_only)
    return river.waterways[first].target


def routes_of(river: River) -> Routes:
    below = []
    lags = []
    splits = []
    for reservoir in range(len(river.reservoirs)):
        waterways = [river.waterways[index] for index in river.waterways_from(reservoir)]
        below.append(route_end(river, reservoir))
        on_route = [waterway for waterway in waterways if waterway.target == below[-1]]
        lags.append(max(len(waterway.shares) - 1 for waterway in on_route))
        splits.append(len(on_route) < len(waterways))

    longest = min(max(len(waterway.shares) for waterway in river.waterways), river.timeline.steps)
    arrived = [np.pad(waterway.shares, (0, longest))[:longest].cumsum() for waterway in river.waterways]
    return Routes(
        below=np.array(below, np.int64),
        lag=np.array(lags, np.int64),
        splits=np.array(splits),
        arrived=np.array(arrived),
    )


def step_limits_of(simulator: Simulator, routes: Routes, avoids_spill: bool) -> StepLimits:
    river = simulator.river
    is_operated = has_operating_rules(river)
    has_rate_limits = is_operated or _has_rate_limits(river)
    flow_m3s = river.limits_everywhere(measures.FLOW)
    flow_change_m3s = river.limits_everywhere(measures.FLOW_CHANGE)
    level_change_m = river.limits_everywhere(measures.LEVEL_CHANGE)

    least_m3s = np.zeros((len(river.waterways), 2))
    leaps_m3s = np.zeros_like(least_m3s)
    for index, plant in enumerate(river.plants):
        pumps_m3s = [unit_type.start_pump_flow_m3s for unit_type in plant.unit_types if unit_type.spec.pump]
        least_pump_m3s = min(pumps_m3s, default=0.0)
        least_m3s[index] = least_pump_m3s, plant.least_flow_m3s
        is_exempt = any(rule.exempts_starts for rule in river.view(measures.FLOW_CHANGE, index).rules)
        if is_exempt or river.view(measures.POWER_CHANGE, index).rules:
            fits_ramp = is_exempt | (least_m3s[index] <= np.abs(flow_change_m3s[:, index]).min())
            for_power = safe_ramp(simulator, index)
            leaps_m3s[index] = least_m3s[index] * (fits_ramp & for_power.may_leap)
            safe_m3s = for_power.change_m3s[:, None]
            flow_change_m3s[:, index] = flow_change_m3s[:, index].clip(-safe_m3s, safe_m3s)
        if is_exempt and simulator.model.waterways["limits_need_head"][index]:
            flow_change_m3s[:, index] *= 1 - HEAD_MARGIN  # the least flow, which a stop must reach first, drifts
        tightest_ramp_m3s = max(np.abs(flow_change_m3s[:, index]).min(), leaps_m3s[index, 0])
        if has_rate_limits and least_pump_m3s > tightest_ramp_m3s:
            # Such a pump could not start, or could never stop again.
            flow_m3s[:, index, 0] = flow_m3s[:, index, 0].clip(0)

    table_hm3, table_m = _level_tables(river)
    return StepLimits(
        avoids_spill=avoids_spill,
        has_rate_limits=has_rate_limits,
        flow_m3s=flow_m3s,
        flow_change_m3s=flow_change_m3s,
        ramp_sums_m3s=(flow_change_m3s * [-1, 1]).clip(max=_NO_RAMP_M3S).cumsum(axis=0),
        release_m3s=river.limits_everywhere(measures.RELEASE),
        level_change_m=level_change_m,
        net_power_mw=river.limits_everywhere(measures.NET_POWER).reshape(-1, 2),
        has_ramp=np.asarray(np.isfinite(flow_change_m3s).any(axis=(0, 2))),
        least_running_m3s=least_m3s[:, 1].copy(),
        least_pumping_m3s=least_m3s[:, 0] * is_operated,
        leaps_m3s=leaps_m3s,
        has_level_limit=np.asarray(np.isfinite(level_change_m).any(axis=(0, 2))),
        longest_lag=_longest_lags(river, routes),
        table_hm3=table_hm3,
        table_m=table_m,
    )


def _has_rate_limits(river: River) -> bool:
    """Whether a rule bounds single steps in a way that the corridors alone do not follow.

    They follow a least release, a cap on spill, and a ramp that is the same both ways.
    """
    flow_rules = [rule for rule in river.rules if rule.measure == measures.FLOW and not rule.is_soft]
    bounds_a_flow = any(rule.index < river.first_spillway or np.isfinite(rule.low).any() for rule in flow_rules)
    return bounds_a_flow or rate_limits.has_rate_limits(river)


def _longest_lags(river: River, routes: Routes) -> Ints:
    lags = np.zeros(len(river.reservoirs), np.int64)
    for reservoir in river.order:
        below = routes.below[reservoir]
        if below != OUT:
            lags[below] = max(lags[below], lags[reservoir] + routes.lag[reservoir])
    return lags


def _level_tables(river: River) -> tuple[Floats, Floats]:
    """Volumes and their levels, by reservoir. A shorter table repeats its last point, and no level dips."""
    tables = [reservoir.storage.level_table() for reservoir in river.reservoirs]
    longest = max(len(volumes_hm3) for volumes_hm3, _ in tables)
    table_hm3 = np.empty((len(tables), longest))
    table_m = np.empty((len(tables), longest))
    for index, (volumes_hm3, levels_m) in enumerate(tables):
        points = np.arange(longest).clip(max=len(volumes_hm3) - 1)
        table_hm3[index] = volumes_hm3[points]
        table_m[index] = np.maximum.accumulate(levels_m)[points]
    return table_hm3, table_m


def capacities_m3s(simulator: Simulator, routes: Routes, limits: StepLimits) -> tuple[Floats, Floats]:
    """What each waterway can pass at all usual heads, and at some: each as [(least, most), step, waterway]."""
    river = simulator.river
    sure = np.zeros((2, river.timeline.steps, len(river.waterways)))
    possible = np.zeros_like(sure)
    for index, waterway in enumerate(river.waterways[: river.first_spillway]):
        sizes = _plant_sizes_m3s(simulator, index) if index < len(river.plants) else _gate_sizes_m3s(river, index)
        # A head at which it cannot run at all is one that a policy will stay away from.
        sure[..., index] = np.where(sizes > 0, sizes, sizes.max(axis=2, keepdims=True)).min(axis=2)
        varies = sizes.min(axis=2) < sizes.max(axis=2)
        possible[..., index] = sizes.max(axis=2) * np.where(varies, 1 + _UNSAMPLED_SHARE, 1)
        if routes.lag[waterway.source]:  # pumped water has no lag, so a lagged corridor cannot count on it
            sure[0, :, index] = 0

    for capacities in (sure, possible):
        capacities[1, :, river.first_spillway :] = np.inf
        capacities[0] = np.maximum(-capacities[0], limits.flow_m3s[..., 0])
        capacities[1] = np.minimum(capacities[1], limits.flow_m3s[..., 1])
    return sure, possible


def _plant_sizes_m3s(simulator: Simulator, plant: int) -> Floats:
    """Its largest flows, unsigned, as [(pumping, generating), step, sampled head]."""
    river = simulator.river
    waterway = river.waterways[plant]
    _, upper_table_m = river.reservoirs[waterway.source].storage.level_table()
    _, lower_table_m = river.reservoirs[waterway.target].storage.level_table()
    upper_m = np.interp(_SAMPLED_FILLS, [0, 1], upper_table_m[[0, -1]])
    lower_m = np.interp(_SAMPLED_FILLS, [0, 1], lower_table_m[[-1, 0]])

    steps = np.arange(river.timeline.steps)
    ranges_m3s = np.nan_to_num(simulator.flow_ranges(plant, steps[:, None], upper_m, lower_m))
    ranges_m3s = ranges_m3s.reshape(len(steps), len(_SAMPLED_FILLS), -1)
    return np.stack([-ranges_m3s.min(axis=2, initial=0), ranges_m3s.max(axis=2, initial=0)])


def _gate_sizes_m3s(river: River, gate: int) -> Floats:
    """The same for a gate, with one step that stands for all."""
    volumes_hm3, _ = river.reservoirs[river.waterways[gate].source].storage.level_table()
    most_m3s = river.gate_limit_m3s(gate, np.quantile(volumes_hm3, _SAMPLED_FILLS))
    return np.stack([np.zeros(len(_SAMPLED_FILLS)), most_m3s])[:, None]


def usual_and_excess(limits: Floats) -> tuple[Floats, Floats]:
    """Limits by step or day, on the first axis, as a finite constant and what each has beyond it.

    A sum of n limits is then n × usual + Σ excess, so a limit that never varies gathers no rounding.
    """
    usual = np.where(np.isfinite(limits[-1]), limits[-1], 0.0)
    return usual, limits - usual
