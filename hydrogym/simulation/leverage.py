"""How many times over the water that a breach frees can gain, on a river of a given make.

Its own energy is the gain of 1. Four things multiply that:

    head     It moves a level, and so a plant's head or a gate's limit, until the level can be put right.
    ramps    A flow that is higher in one step may be higher in all the steps within a ramp's reach, or of its day.
    pumps    Water that stays in the river can be lifted and sold in every second step.
    loads    Power that is owed may come from a strong plant, and save more water at a weak one.

On some rivers the least breach decides the whole horizon, and no multiple of its size would do. Those are locked.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.machines import needs_head
from hydrogym.model.river import OUT, River
from hydrogym.model.storage import Storage
from hydrogym.rules import measures
from hydrogym.rules.quantities import Quantity, When
from hydrogym.rules.rule import Rule

_MW_PER_M3S_AND_M = 0.00981
"""The power in falling water."""
_CURVE_PIECES = 8
"""A curve of volume is read in so many pieces, since a fitted one may rise without limit at an empty reservoir."""
_RAMPS = (measures.FLOW_CHANGE, measures.POWER_CHANGE, measures.DAILY_FLOW_RANGE)
"""These tie what a plant or gate does in one step to what it does in others."""


class PlantScale(NamedTuple):
    most_mw: float
    mw_per_m3s: float
    """The most that it gives or takes, at the greatest head."""
    mw_per_m: float
    """What a metre of head adds to its greatest power."""
    can_stall: bool
    """Whether the least head keeps some of its units from running."""
    firm_mw: float
    """The most that it gives at the least head."""


class Leverage:
    """`mwh_per_hm3` is the most that water gives on its way through every plant."""

    def __init__(self, river: River, plants: list[PlantScale], mwh_per_hm3: float) -> None:
        self._river = river
        timeline = river.timeline
        most_m3s = max((max(plant.most_flow_m3s, plant.most_pump_flow_m3s) for plant in river.plants), default=0.0)
        self.horizon_hm3 = most_m3s * timeline.steps * timeline.hm3_per_m3s
        """The most water that any plant can move in the whole horizon."""

        ramps = [rule for rule in river.rules if rule.measure in _RAMPS]
        ramp_steps = max((steps_tied(rule, river, plants) for rule in ramps), default=1.0)
        # The steps within reach lie on both sides.
        self._ramp_factor = min(2 * ramp_steps - 1, timeline.steps)

        holds_levels = any(map(_holds_levels, river.rules))
        head_mwh_per_hm3 = _head_mwh_per_hm3(river, plants, holds_levels)
        self._head_factor = max(head_mwh_per_hm3 / mwh_per_hm3 + _gated_hm3_per_hm3(river), 1.0)

        self._load_factor = _strongest_over_weakest(plants) if any(map(demands_power, river.rules)) else 1.0
        self._power_needs_head = _power_needs_head(river, plants)

        self._has_pumps = any(plant.most_pump_flow_m3s > 0 for plant in river.plants)
        self._spill_is_limited = any(map(_limits_spill, river.rules))
        is_stuck_at_a_head = holds_levels and any(plant.can_stall for plant in plants)
        self.is_locked = is_stuck_at_a_head or any(_cannot_cross_a_gap(rule, river, plants) for rule in ramps)
        """Whether the least breach can change what a plant does in every step."""

    def factor(self, rule: Rule) -> float:
        """The most that the water freed by breaking a rule can gain, as a multiple of its own energy."""
        factor = self._head_factor * self._ramp_factor * self._load_factor
        # These bind at a day's end or the horizon's, where spill can put right whatever the pumps did in between.
        binds_between_cycles = rule.measure == measures.DAILY_LEVEL_CHANGE or rule.type.follows_week
        if self._has_pumps and (self._spill_is_limited or not binds_between_cycles):
            factor *= max(self._river.timeline.steps / 2, 1.0)
        return factor

    def holds_a_head(self, rule: Rule) -> bool:
        """Whether a rule asks for power that takes a high level, so that the least breach may free a whole lake."""
        return self._power_needs_head and demands_power(rule)


def demands_power(rule: Rule) -> bool:
    """Whether it can make a plant run, or run higher, at any cost in water."""
    return rule.unit == "MW" and bool(np.isfinite(rule.low).any())


def steps_tied(rule: Rule, river: River, plants: list[PlantScale]) -> float:
    """For how many steps the flow that a breach gains can last: until a ramp would have caught up, or for the day."""
    timeline = river.timeline
    if any(term.when is When.DAY_HIGHEST for term in rule.measure.terms):
        return float(np.bincount(timeline.day_of_step).max())
    if rule.measure not in _RAMPS:
        return 1.0
    steps = float(timeline.steps)
    ramp_m3s = _least_limit_m3s(rule, plants)
    if rule.index >= len(river.plants) or ramp_m3s <= 0:
        return steps
    plant = river.plants[rule.index]
    return min(steps, 1 + (plant.most_flow_m3s + plant.most_pump_flow_m3s) / ramp_m3s)


def _least_limit_m3s(ramp: Rule, plants: list[PlantScale]) -> float:
    limit = float(ramp.limit_a_step.min())
    return limit / max(plants[ramp.index].mw_per_m3s, 1e-3) if ramp.unit == "MW" else limit


def _cannot_cross_a_gap(ramp: Rule, river: River, plants: list[PlantScale]) -> bool:
    """Whether a ramp keeps a plant from starting or stopping a turbine or pump, or from crossing a forbidden zone."""
    if ramp.index >= len(river.plants):
        return False
    unit_types = river.plants[ramp.index].unit_types
    gap_m3s = max(max(each.widest_gap_m3s, each.start_pump_flow_m3s) for each in unit_types)
    return _least_limit_m3s(ramp, plants) < gap_m3s


def _strongest_over_weakest(plants: list[PlantScale]) -> float:
    mw_per_m3s = [plant.mw_per_m3s for plant in plants if plant.mw_per_m3s > 0]
    return max(mw_per_m3s, default=1.0) / min(mw_per_m3s, default=1.0)


def _power_needs_head(river: River, plants: list[PlantScale]) -> bool:
    """Whether the output and the reserves that are owed in some step are more than the least heads can give."""
    owed = [rule for rule in river.rules if demands_power(rule) and rule.measure not in _RAMPS]
    if not owed or not any(scale.mw_per_m > 0 for scale in plants):
        return False
    firm_mw = np.zeros(river.timeline.steps)
    for plant, scale in zip(river.plants, plants, strict=True):
        if plant.most_flow_m3s > 0:
            available_m3s = sum(each.available * each.most_flow_m3s for each in plant.unit_types)
            firm_mw += scale.firm_mw * plant.may_generate * available_m3s / plant.most_flow_m3s
    return bool((sum(rule.low.clip(0) for rule in owed) > firm_mw).any())


def _limits_spill(rule: Rule) -> bool:
    counts_spill = rule.measure in (measures.RELEASE, measures.DAILY_RELEASE, measures.FLOW)
    return counts_spill and bool(np.isfinite(rule.high).any())


def _holds_levels(rule: Rule) -> bool:
    """Whether it keeps a level from being moved at once. A demand for water does so only for that water."""
    demands_water = rule.measure == measures.RELEASE and not _limits_spill(rule)
    return not (demands_water or rule.type.is_physical or rule.measure.reads(Quantity.VOLUME))


def _head_mwh_per_hm3(river: River, plants: list[PlantScale], holds_levels: bool) -> float:
    """The most energy that 1 hm³ more or less in one reservoir gains by its level, at the plants above and below."""
    timeline = river.timeline
    demanded_m3s = sum(
        river.view(measures.RELEASE, index).low.clip(0).sum() + reservoir.demand_m3s.sum()
        for index, reservoir in enumerate(river.reservoirs)
    )
    mwh_per_m = np.zeros(len(river.reservoirs))
    for scale, plant, waterway in zip(plants, river.plants, river.waterways, strict=False):
        if not any(map(needs_head, plant.spec.units)):
            continue
        most_m3s = plant.most_flow_m3s or plant.most_pump_flow_m3s
        steps = timeline.steps if holds_levels else min(1 + demanded_m3s / most_m3s, timeline.steps)
        ends = [waterway.source] if waterway.target == OUT else [waterway.source, waterway.target]
        # At its power limit a plant gains no power by head, but saves water.
        mw_per_m = max(scale.mw_per_m, _MW_PER_M3S_AND_M * most_m3s)
        mwh_per_m[ends] += mw_per_m * steps * timeline.step_hours
    m_per_hm3 = [steepest_m_per_hm3(reservoir.storage) for reservoir in river.reservoirs]
    return float(np.max(mwh_per_m * m_per_hm3))


def _gated_hm3_per_hm3(river: River) -> float:
    """The most that a gate passes in addition, over the horizon, for 1 hm³ more in its reservoir."""
    most_m3s_per_hm3 = 0.0
    for gate in range(len(river.plants), river.first_spillway):
        storage = river.reservoirs[river.waterways[gate].source].storage
        limits_m3s = river.gate_limit_m3s(gate, _volumes_hm3(storage))
        if np.isfinite(limits_m3s).all():
            most_m3s_per_hm3 = max(most_m3s_per_hm3, _steepest_per_hm3(storage, limits_m3s))
    return most_m3s_per_hm3 * river.timeline.steps * river.timeline.hm3_per_m3s


def steepest_m_per_hm3(storage: Storage) -> float:
    return _steepest_per_hm3(storage, storage.level_m(_volumes_hm3(storage)))


def _volumes_hm3(storage: Storage) -> Floats:
    return np.linspace(*storage.span_hm3, _CURVE_PIECES + 1)


def _steepest_per_hm3(storage: Storage, values: Floats) -> float:
    """The steepest slope of a curve, from its values at `_volumes_hm3`."""
    if storage.active_hm3 == 0:
        return 0.0
    return float(np.abs(np.diff(values)).max() * _CURVE_PIECES / storage.active_hm3)
