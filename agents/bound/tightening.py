"""Bound tightening: a finite range in each step for every volume, level and flow of any feasible schedule.

Ranges start from the reservoirs' sizes, the units' capacities, and what the rules allow with their tolerances. Then,
reservoir by reservoir from upstream, the water balance gives the least and the most that a step can add:

    least_gain[t] ≤ V[t] − V[t−1] ≤ most_gain[t]

Carried forward from the start, and back from the limits of later steps, this narrows each V[t]. `level_limits` narrows
it in the same way, and `passed_water` by all that can have come and gone so far. `ramps` narrows the plants' flows, and
`losses` what evaporates. Only hard rules count here. A range that ends up empty proves that no schedule is feasible.
"""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.curves import Curve
from hydrogym.rules import measures
from hydrogym.rules.measures import Measure
from hydrogym.rules.quantities import Quantity
from hydrogym.rules.rule import Rule

from ..common.horizon import RemainingHorizon
from .corners import HullPoints
from .exempt_starts import widened_for_starts
from .intervals import VOLUME_ROUNDING, propagate
from .level_limits import volumes_by_level_rules
from .losses import evaporation_range_m3s, has_priced_withdrawal, withdrawal_shortage
from .passed_water import PassedWater
from .polyline import Polyline, polyline_around
from .ramps import FlowRanges, flows_of_modes, reachable_flows
from .timer import ProofTimer
from .unit_types import LevelRange, UnitTypeRelaxation, relax_unit_types

_PASSES = 2
"""Over each reservoir. What the water balance finds lets the limits on levels find more, and so on."""


class InfeasibleError(Exception):
    """No schedule keeps the rules."""


class BoundTightening:
    """The ranges, and the enclosures of curves over them. The loose and the tight relaxation share these.

    `most_spilled` limits the sum of each spillway's flows so far, as [step, reservoir]. The ranges then hold only for
    the schedules that keep to it.

    Attributes:
        least_volume, most_volume: [the start and then each step's end, reservoir], in m³/s for one step.
        least_released_m3s, most_released_m3s: [step, waterway].
        most_pumped_m3s: [step, plant].
        mode_flows_m3s: For each plant with a ramp, the flows that it can take.
        supply_m3s: [step, reservoir]: what comes or goes whatever is decided.
        most_unserved_m3s: [step, reservoir]: the part of a withdrawal or loss that may find no water.
        least_evaporated_m3s, most_evaporated_m3s: [step, reservoir]; negative for net rain.
        level_curves: By reservoir, over all the volumes that it can reach.
        unit_types: By plant: the turbines of each unit type, and then the pumps.
    """

    def __init__(
        self,
        horizon: RemainingHorizon,
        timer: ProofTimer,
        *,
        exact_rules: bool = False,
        most_spilled: Floats | None = None,
    ) -> None:
        self.horizon = horizon
        self.river = horizon.river
        self.timer = timer
        self.step_count = len(horizon.steps)
        self.end_level_weight = float(horizon.simulator.model.river[0]["end_level_weight"])
        """The share of a step's end level in the level that its heads are taken at. The start level has the rest."""
        self._exact_rules = exact_rules
        self._widened_ramps: dict[Rule, Rule] = {}

        reservoirs = range(len(self.river.reservoirs))
        volume_limits = [self._volume_limits(reservoir) for reservoir in reservoirs]
        self.least_volume = np.column_stack([low for low, _ in volume_limits])
        self.most_volume = np.column_stack([high for _, high in volume_limits])
        self.supply_m3s = np.column_stack([horizon.supply_m3s(reservoir) for reservoir in reservoirs])
        self.most_unserved_m3s = np.column_stack([self._unserved_limit_m3s(reservoir) for reservoir in reservoirs])
        self.least_evaporated_m3s = np.zeros_like(self.supply_m3s)
        self.most_evaporated_m3s = np.zeros_like(self.supply_m3s)

        # Capacities depend on the heads, so they are taken over the volumes' first ranges.
        self.level_curves = self._enclose_levels()
        self.unit_types: list[list[UnitTypeRelaxation]] = []
        for index, plant in enumerate(self.river.plants):
            timer.check()
            self.unit_types.append(relax_unit_types(plant, *self.levels_around(index)))
        for ramp in (rule for rule in self.river.rules if rule.exempts_starts):
            timer.check()
            levels = self.levels_around(ramp.index)
            self._widened_ramps[ramp] = widened_for_starts(ramp, horizon, self.unit_types[ramp.index], *levels)
        self.most_released_m3s, self.most_pumped_m3s = self._flow_limits_m3s()
        self.least_released_m3s = np.zeros_like(self.most_released_m3s)
        self.mode_flows_m3s: dict[int, FlowRanges] = {}
        for index in range(len(self.river.plants)):
            self._narrow_by_ramps(index)

        if most_spilled is None:
            most_spilled = np.full(self.supply_m3s.shape, np.inf)
        most_spill_m3s = self.most_released_m3s[:, self.river.first_spillway :]
        np.minimum(most_spill_m3s, most_spilled, out=most_spill_m3s)
        passed = PassedWater(self, most_spilled)
        for reservoir in self.river.order:
            for _ in range(_PASSES):
                timer.check()
                for low, high in volumes_by_level_rules(self, reservoir):
                    self._narrow_volumes(reservoir, low, high, VOLUME_ROUNDING)
                self._narrow_losses(reservoir)
                self._narrow_releases(reservoir)
                self._narrow_by_water_balance(reservoir)
                self._narrow_volumes(reservoir, *passed.volume_range(reservoir))
            self._narrow_losses(reservoir)

        self.level_curves = self._enclose_levels()
        self._hull_points: dict[UnitTypeRelaxation, HullPoints] = {}

    def hull_points(self, plant: int, units: UnitTypeRelaxation) -> HullPoints:
        """Of one of a plant's `unit_types`, over all the levels that it can meet."""
        if units not in self._hull_points:
            self.timer.check()
            most_m3s = float(self.most_plant_flow_m3s(plant, units.pumping).max())
            with_room = bool(self.river.reserves) and not units.pumping
            self._hull_points[units] = units.hull_points(*self.levels_around(plant), most_m3s, with_room)
        return self._hull_points[units]

    def most_plant_flow_m3s(self, plant: int, pumping: bool) -> Floats:
        """By step, and positive in either direction."""
        return self.most_pumped_m3s[:, plant] if pumping else self.most_released_m3s[:, plant]

    # What the rules allow.

    def tolerance_of(self, rule: Rule) -> float:
        """By how much the schedules that the bound covers may miss a rule."""
        return 0.0 if self._exact_rules else rule.tolerance

    def allowing_starts(self, rule: Rule) -> Rule:
        """The rule itself; but for a ramp that exempts starts, one whose limits hold in every step."""
        return self._widened_ramps.get(rule, rule)

    def rule_limits(self, measure: Measure, index: int, allows_starts: bool = True) -> tuple[Floats, Floats]:
        """A measure's range by step. Hard limits and targets count alike, each with its own tolerance.

        Unless it `allows_starts`, the range holds only in the steps that no rule exempts.
        """
        low = np.full(self.step_count, -np.inf)
        high = np.full(self.step_count, np.inf)
        for written in self.river.view(measure, index).rules:
            rule = self.allowing_starts(written) if allows_starts else written
            low = np.maximum(low, rule.low[self.horizon.ahead] - self.tolerance_of(rule))
            high = np.minimum(high, rule.high[self.horizon.ahead] + self.tolerance_of(rule))
        return low, high

    def is_read(self, quantity: Quantity, index: int = 0) -> bool:
        """Whether any rule, hard or soft, reads a quantity at a place."""
        return any(rule.measure.reads(quantity) and rule.index == index for rule in self.river.rules)

    def _volume_limits(self, reservoir: int) -> tuple[Floats, Floats]:
        storage = self.river.reservoirs[reservoir].storage
        start_hm3 = self.horizon.volume_hm3[reservoir]
        low_hm3, high_hm3 = self.rule_limits(measures.VOLUME, reservoir)
        # The simulator draws no reservoir below its lowest minimum, and spills whatever is above the maximum.
        low_hm3 = np.maximum(low_hm3, min(storage.span_hm3[0], start_hm3))
        high_hm3 = np.minimum(high_hm3, storage.max_hm3[self.horizon.ahead])
        hm3_per_m3s = self.horizon.hm3_per_m3s
        return np.append(start_hm3, low_hm3) / hm3_per_m3s, np.append(start_hm3, high_hm3) / hm3_per_m3s

    def _unserved_limit_m3s(self, reservoir: int) -> Floats:
        least_shortfall_m3s, _ = self.rule_limits(measures.SHORTFALL, reservoir)
        demand_m3s = self.river.reservoirs[reservoir].demand_m3s[self.horizon.ahead]
        return np.asarray(np.clip(-least_shortfall_m3s, 0, demand_m3s))

    def _flow_limits_m3s(self) -> tuple[Floats, Floats]:
        """The most released and pumped, by the rules and the units. A gate or spillway may still have no limit."""
        released_m3s = np.empty((self.step_count, len(self.river.waterways)))
        pumped_m3s = np.empty((self.step_count, len(self.river.plants)))
        for index, waterway in enumerate(self.river.waterways):
            least_flow_m3s, most_flow_m3s = self.rule_limits(measures.FLOW, index)
            _, most_release_m3s = self.rule_limits(measures.RELEASE, waterway.source)
            released_m3s[:, index] = np.minimum(most_flow_m3s, most_release_m3s).clip(0)
            if index < len(self.river.plants):
                released_m3s[:, index] = np.minimum(released_m3s[:, index], self.capacity_m3s(index, pumping=False))
                pumped_m3s[:, index] = np.clip(-least_flow_m3s, 0, self.capacity_m3s(index, pumping=True))
        return released_m3s, pumped_m3s

    def capacity_m3s(self, plant: int, pumping: bool) -> Floats:
        capacity_m3s = np.zeros(self.step_count)
        for units in self.unit_types[plant]:
            if units.pumping == pumping:
                capacity_m3s += units.available[self.horizon.ahead] * units.most_m3s
        return capacity_m3s

    def _narrow_by_ramps(self, plant: int) -> None:
        if not self.river.view(measures.FLOW_CHANGE, plant).rules:
            return
        modes = flows_of_modes(self.unit_types[plant], *self.levels_around(plant))
        limits_m3s = (-self.most_pumped_m3s[:, plant], self.most_released_m3s[:, plant])
        changes_m3s = self.rule_limits(measures.FLOW_CHANGE, plant)
        before_m3s = float(self.horizon.flow_before_m3s[plant])
        by_step = reachable_flows(modes, limits_m3s, changes_m3s, before_m3s, self.timer)
        if not all(by_step):
            raise InfeasibleError
        least_m3s = np.array([low for (low, _), *_ in by_step])
        most_m3s = np.array([high for *_, (_, high) in by_step])
        self.mode_flows_m3s[plant] = modes
        self.least_released_m3s[:, plant] = least_m3s.clip(0)
        self.most_released_m3s[:, plant] = most_m3s.clip(0)
        self.most_pumped_m3s[:, plant] = (-least_m3s).clip(0)

    # Narrowing one reservoir, once all those above it are done.

    def _narrow_losses(self, reservoir: int) -> None:
        if has_priced_withdrawal(self, reservoir):
            shortage = withdrawal_shortage(self, reservoir)
            self.most_unserved_m3s[:, reservoir] = shortage.most_m3s(self.least_volume[:-1, reservoir])
        evaporation = self.river.reservoirs[reservoir].evaporation
        if evaporation is not None:
            least_m3s, most_m3s = evaporation_range_m3s(self, reservoir, evaporation)
            self.least_evaporated_m3s[:, reservoir] = least_m3s
            self.most_evaporated_m3s[:, reservoir] = most_m3s

    def _narrow_releases(self, reservoir: int) -> None:
        """None passes more than the water that there can be, nor a gate more than its limit at any volume in range."""
        low = self.least_volume[:, reservoir]
        high = self.most_volume[:, reservoir]
        _, most_gain_m3s = self._gain_before_release_m3s(reservoir, with_spill=True)
        water_m3s = (high[:-1] - low[1:] + most_gain_m3s).clip(0) + VOLUME_ROUNDING
        for waterway in self.river.waterways_from(reservoir):
            most_m3s = water_m3s
            is_gate = len(self.river.plants) <= waterway < self.river.first_spillway
            gate_limit = self.gate_limit(waterway) if is_gate else None
            if gate_limit is not None:
                curve = self.enclose_over_volumes(gate_limit, reservoir)
                _, most_limit_m3s = curve.values_within(low[:-1], high[:-1])
                most_m3s = (most_limit_m3s + curve.error).clip(0, water_m3s)
            self.most_released_m3s[:, waterway] = np.minimum(self.most_released_m3s[:, waterway], most_m3s)
        if (self.least_released_m3s > self.most_released_m3s).any():
            raise InfeasibleError

    def _narrow_by_water_balance(self, reservoir: int) -> None:
        least_gain_m3s, most_gain_m3s = self._gain_before_release_m3s(reservoir, with_spill=True)
        least_release_m3s, most_release_m3s = self.release_range_m3s(reservoir)
        least_gain_m3s -= most_release_m3s
        most_gain_m3s -= least_release_m3s

        low, high = propagate(
            self.least_volume[:, reservoir], self.most_volume[:, reservoir], least_gain_m3s, most_gain_m3s
        )
        largest_sum = np.abs([least_gain_m3s.cumsum(), most_gain_m3s.cumsum()]).max()
        self._narrow_volumes(reservoir, low, high, VOLUME_ROUNDING + 1e-12 * largest_sum)

    def _narrow_volumes(self, reservoir: int, low: Floats, high: Floats, rounding: float) -> None:
        low = np.maximum(self.least_volume[:, reservoir], low - rounding)
        high = np.minimum(self.most_volume[:, reservoir], high + rounding)
        if (low > high + rounding).any():
            raise InfeasibleError
        self.least_volume[:, reservoir] = np.minimum(low, high)
        self.most_volume[:, reservoir] = high

    def _gain_before_release_m3s(self, reservoir: int, with_spill: bool) -> tuple[Floats, Floats]:
        """The least and most that a reservoir gains in each step from its supply, from above, and by any pumping."""
        supply_m3s = self.supply_m3s[:, reservoir]
        least_m3s = supply_m3s - self.most_evaporated_m3s[:, reservoir]
        most_m3s = supply_m3s - self.least_evaporated_m3s[:, reservoir] + self.most_unserved_m3s[:, reservoir]
        for index, waterway in enumerate(self.river.waterways):
            is_plant = index < len(self.river.plants)
            if is_plant and waterway.source == reservoir:
                most_m3s += self.most_pumped_m3s[:, index]
            if is_plant and waterway.target == reservoir:
                least_m3s -= self.most_pumped_m3s[:, index]
            if waterway.target == reservoir and (with_spill or index < self.river.first_spillway):
                arrivals_m3s = np.convolve(self.most_released_m3s[:, index], waterway.shares[: self.step_count])
                most_m3s += arrivals_m3s[: self.step_count]
        return least_m3s, most_m3s

    # What follows from the ranges.

    def release_range_m3s(self, reservoir: int) -> tuple[Floats, Floats]:
        """The least and most that a reservoir releases in each step."""
        waterways = self.river.waterways_from(reservoir)
        least_m3s, most_m3s = self.rule_limits(measures.RELEASE, reservoir)
        return (
            np.maximum(least_m3s, self.least_released_m3s[:, waterways].sum(axis=1)),
            np.minimum(most_m3s, self.most_released_m3s[:, waterways].sum(axis=1)),
        )

    def gain_without_spill_m3s(self, reservoir: int) -> tuple[Floats, Floats]:
        """The least and most that a reservoir gains in each step, apart from its own spill and any from above."""
        least_m3s, most_m3s = self._gain_before_release_m3s(reservoir, with_spill=False)
        capacity_m3s = self.most_released_m3s[:, self.river.plants_and_gates_of(reservoir)].sum(axis=1)
        return least_m3s - capacity_m3s, most_m3s

    def gate_limit(self, waterway: int) -> float | Curve | None:
        """The most that a gate passes, in m³/s, as the scenario gives it."""
        return self.river.spec.gates[waterway - len(self.river.plants)].max_flow_m3s

    def enclose_over_volumes(self, curve: float | Curve, reservoir: int) -> Polyline:
        """A curve of a reservoir's volume, over all that it can hold in any step."""
        self.timer.check()
        low = self.least_volume[:, reservoir].min()
        high = self.most_volume[:, reservoir].max()
        return polyline_around(curve, low, high, self.horizon.hm3_per_m3s)

    def head_level_range(self, reservoir: int) -> LevelRange:
        """The range of the level that each step's heads are taken at."""
        curve = self.level_curves[reservoir]
        weight = self.end_level_weight
        low_m, high_m = curve.values_within(self.least_volume[:, reservoir], self.most_volume[:, reservoir])
        return LevelRange(
            low_m=(1 - weight) * low_m[:-1] + weight * low_m[1:],
            high_m=(1 - weight) * high_m[:-1] + weight * high_m[1:],
            error_m=curve.error,
        )

    def levels_around(self, plant: int) -> tuple[LevelRange, LevelRange]:
        """A plant's headwater, and its tailwater: the higher of its own tail level and the reservoir below."""
        if not self.river.plants[plant].has_head:
            unused = LevelRange(np.zeros(self.step_count), np.zeros(self.step_count), 0.0)
            return unused, unused
        waterway = self.river.waterways[plant]
        own_m = self.own_tail_level_m(plant)
        tailwater = LevelRange(own_m, own_m, 0.0)
        if self.tail_is_reservoir(plant):
            below = self.head_level_range(waterway.target)
            tailwater = LevelRange(np.maximum(below.low_m, own_m), np.maximum(below.high_m, own_m), below.error_m)
        return self.head_level_range(waterway.source), tailwater

    def own_tail_level_m(self, plant: int) -> Floats:
        """A plant's `tail_level_m` by step, or −inf."""
        tail_level_m = self.river.plants[plant].tail_level_m
        return np.full(self.step_count, -np.inf) if tail_level_m is None else tail_level_m[self.horizon.ahead]

    def tail_is_reservoir(self, plant: int) -> bool:
        """Whether the level of the reservoir below counts for a plant's tailwater."""
        return bool(self.horizon.simulator.model.waterways[plant]["tail_is_reservoir"])

    def _enclose_levels(self) -> list[Polyline]:
        return [
            self.enclose_over_volumes(reservoir.storage.level or 0.0, index)
            for index, reservoir in enumerate(self.river.reservoirs)
        ]
