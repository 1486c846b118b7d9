"""Sampling what each plant's modes can do, for the operating repair."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.limits import check_memory
from hydrogym.simulation.modes import ModeSampler

from ..common.horizon import RemainingHorizon
from .operating_arrays import DOWN, UP, ModeTables

_SAMPLES = 17
"""Across each mode's flows. The kernel's runs make up for the error between them."""
_BYTES_A_MODE_AND_ROW = 500


def sample_modes(horizon: RemainingHorizon, levels_m: Floats | None = None) -> ModeTables:
    """`levels_m` gives the heads, as [row, reservoir]. The default is the start's levels."""
    river = horizon.river
    rows = len(horizon.steps)
    mode_count = len(horizon.simulator.model.combinations) + len(river.plants)
    check_memory(
        _BYTES_A_MODE_AND_ROW * rows * mode_count,
        f"choosing among {mode_count:,} unit combinations in each of {rows:,} steps",
        "Take fewer steps, or fewer unit types.",
    )
    tables = ModeTables(
        directions=np.zeros(mode_count, np.int64),
        counts=np.zeros((mode_count, len(river.unit_types)), np.int64),
        scale_m3s=np.array([max(plant.most_flow_m3s, plant.most_pump_flow_m3s) for plant in river.plants], float),
        ranges_m3s=np.zeros((rows, mode_count, 2)),
        powers_mw=np.zeros((rows, mode_count, _SAMPLES)),
        spinning_mw=np.zeros((rows, mode_count, 2)),
    )
    sampler = ModeSampler(horizon.simulator, horizon.check_time)
    first = 0
    for plant in range(len(river.plants)):
        counts = sampler.counts(plant)
        modes = slice(first, first + len(counts))
        tables.directions[modes] = np.sign(counts.sum(axis=1))
        tables.counts[modes, sampler.unit_types_of(plant)] = np.abs(counts)
        ranges_m3s, powers_mw, spinning_mw = _sample_plant(horizon, sampler, plant, levels_m)
        tables.ranges_m3s[:, modes] = ranges_m3s
        tables.powers_mw[:, modes] = powers_mw
        tables.spinning_mw[:, modes] = spinning_mw
        first = modes.stop
    return tables


def _sample_plant(
    horizon: RemainingHorizon, sampler: ModeSampler, plant: int, levels_m: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """Its part of the last three tables. Rows that are alike are sampled once."""
    distinct, places = np.unique(_conditions(horizon, plant, levels_m), axis=0, return_inverse=True)
    # All that follows is [condition, mode, sample].
    steps, level_m, lower_level_m = distinct.T[:, :, None, None]
    where = (sampler.modes_of(plant)[:, None], steps, level_m, lower_level_m)
    ends_m3s = np.sort(np.concatenate(sampler.ranges_m3s(*where), axis=2), axis=2)
    flows_m3s = ends_m3s[..., :1] + np.diff(ends_m3s, axis=2) * np.linspace(0, 1, _SAMPLES)
    powers_mw = _without_holes(sampler.power_mw(*where, flows_m3s), flows_m3s)

    spinning_mw = np.zeros_like(ends_m3s)
    if horizon.river.reserves:
        middle = [_SAMPLES // 2]
        _, room_mw = sampler.power_and_room_mw(*where, flows_m3s[..., middle])
        generated_mw = powers_mw[..., middle].clip(0)
        spinning_mw = np.concatenate([generated_mw - room_mw[..., DOWN], generated_mw + room_mw[..., UP]], axis=2)

    ranges_m3s = np.where(np.isnan(ends_m3s), [np.inf, -np.inf], ends_m3s)
    rows = places.ravel()
    return ranges_m3s[rows], powers_mw[rows], spinning_mw[rows]


def _conditions(horizon: RemainingHorizon, plant: int, levels_m: Floats | None) -> Floats:
    """By row: a step with the same outages and tailwater, the level above the plant, and the level below."""
    waterway = horizon.river.waterways[plant]
    if not horizon.river.plants[plant].has_head:
        levels_m = None
    levels_m = horizon.working_levels_m(plant, levels_m)
    like_steps = horizon.simulator.first_like_step(plant)[horizon.steps]
    return np.column_stack([like_steps, levels_m[:, waterway.source], levels_m[:, waterway.target]])


def _without_holes(powers_mw: Floats, flows_m3s: Floats) -> Floats:
    """A flow within a range may be impossible at its own head. It gets its mode's mean MW per m³/s."""
    is_hole = np.isnan(powers_mw)
    total_mw = np.where(is_hole, 0.0, powers_mw).sum(axis=2, keepdims=True)
    total_m3s = np.where(is_hole, 0.0, flows_m3s).sum(axis=2, keepdims=True)
    mw_per_m3s = total_mw / np.where(total_m3s == 0, np.inf, total_m3s)
    return np.where(is_hole, mw_per_m3s * np.nan_to_num(flows_m3s), powers_mw)
