"""A plant's head, the units that it runs, and its money."""

import itertools
import math
from collections import Counter

from .curves import at, close, curve
from .machines import net_head, pump_mw, pump_range, turbine_mw, turbine_ranges
from .run_times import RunTimes

RESERVE_KEYS = {"reserve_up_mw", "reserve_down_mw", "reserve_up_price", "reserve_down_price"}
RUN_TIME_KEYS = {"min_up_minutes", "min_down_minutes"}


class AuditedPlant:
    """`running` has the signed count of every unit type before step 0, and `levels_m` the reservoirs' levels there."""

    def __init__(self, spec, data, running, levels_m):
        self.spec = spec
        self.name = spec["name"]
        self.market = data["market"]
        minutes = data["time"]["step_minutes"]
        self.hours = minutes / 60
        self.units = {f"{self.name}.{unit['name']}": unit for unit in spec["unit"]}
        self.running = {key: running[key] for key in self.units}
        self.run_times = {key: RunTimes(unit, minutes, max(running[key], 0)) for key, unit in self.units.items()}
        self.money = Counter()
        # By step.
        self.powers_mw = []
        self.rooms_mw = {"up": [], "down": []}
        self.head_levels_m = {-1: levels_m}
        self.run_time_breaches = {key: [] for key in self.units}

    def step(self, step, row, levels_m, unit_flows_m3s, fixed):
        """Check the step's flow and power against the units'. `fixed` names the types whose count was given."""
        self.head_levels_m[step] = levels_m
        flow = row[f"{self.name}.flow_m3s"]
        sign = -1 if flow < 0 else 1
        counts = {key: sign * int(row[f"{key}.running"]) for key in self.units}
        plant_head = self._head_m(step, flow)

        unit_powers_mw = {}
        for key, count in counts.items():
            assert abs(count) <= self._able(step, key, sign), (step, key)
            if count:
                check = _checked_pump_mw if flow < 0 else _checked_turbine_mw
                unit_powers_mw[key] = check(self.units[key], unit_flows_m3s[key], plant_head, (step, key))
        power_mw = sum(abs(counts[key]) * each_mw for key, each_mw in unit_powers_mw.items())
        close(sum(count * unit_flows_m3s[key] for key, count in counts.items()), flow, (step, self.name, "unit flows"))
        close(row[f"{self.name}.power_mw"], power_mw, (step, self.name, "power"))
        self.powers_mw.append(power_mw)

        for key, run_times in self.run_times.items():
            run_times.begin(step, self._able(step, key, 1))
        has_run_times = any(RUN_TIME_KEYS & unit.keys() for unit in self.units.values())
        if has_run_times and flow >= 0 and not fixed & self.units.keys():
            self._check_choice(step, flow, plant_head, counts)
        for key, run_times in self.run_times.items():
            self.run_time_breaches[key].append(run_times.breaches(max(counts[key], 0)))
            run_times.end(max(counts[key], 0))
        self._count_room(plant_head, counts, unit_powers_mw)
        self._count_money(step, counts)
        self.running = counts

    def _able(self, step, key, sign):
        """How many units of a type can generate, or with a sign of −1, pump. Before step 0 none is out of service."""
        unit = self.units[key]
        if ("pump" if sign < 0 else "max_flow_m3s") not in unit:
            return 0
        if step < 0:
            return unit["count"]
        may_run = at(self.spec.get("may_pump" if sign < 0 else "may_generate", 1), step)
        return int(at(unit.get("available", unit["count"]), step)) if may_run else 0

    def _head_m(self, step, flow):
        """Before step 0 it has the initial levels, and the tailwater of step 0."""
        spec = self.spec
        levels_m = self.head_levels_m[step]
        tail = max(at(spec.get("tail_level_m", -math.inf), max(step, 0)), levels_m.get(spec["to"], -math.inf))
        rise = spec.get("pump_head_rise_m" if flow < 0 else "tailrace_loss_m", 0)
        loss = spec.get("loss_coefficient", 0) * flow**2 + curve(rise, flow_m3s=abs(flow), tail_level_m=tail)
        return levels_m[spec["from"]] - tail + (loss if flow < 0 else -loss)

    def least_flow_m3s(self, step, flow):
        """The least that a unit in service can take in the direction of the plant's flow, at the step's head."""
        plant_head = self._head_m(step, flow)
        ranges = []
        for key, unit in self.units.items():
            if self._able(step, key, math.copysign(1, flow)):
                ranges += [pump_range(unit, plant_head)] if flow < 0 else turbine_ranges(unit, plant_head)
        return min((least for least, _ in ranges), default=0.0)

    def _check_choice(self, step, flow, plant_head, counts):
        """A free plant keeps its run times if it can, and no combination that does as well in that has more power."""
        options = []
        for key, unit in self.units.items():
            ranges = turbine_ranges(unit, plant_head)
            running = [(count, *each) for count in range(1, self._able(step, key, 1) + 1) for each in ranges]
            options.append([(0, 0.0, 0.0), *running])
        is_kept = all(self.run_times[key].allow(count) for key, count in counts.items())

        for combination in itertools.product(*options):
            least = sum(count * low for count, low, _ in combination)
            most = sum(count * high for count, _, high in combination)
            if not least - 1e-7 <= flow <= most + 1e-7:
                continue
            others = dict(zip(self.units, (count for count, _, _ in combination), strict=True))
            would_keep = all(self.run_times[key].allow(count) for key, count in others.items())
            assert is_kept or not would_keep, f"step {step}: {counts} breaks a run time, and {others} would not"
            if would_keep == is_kept:
                # Any split will do, since the best is no worse: every unit takes the same share of its range.
                load = (flow - least) / (most - least) if most > least else 0.0
                power_mw = sum(
                    count * turbine_mw(unit, low + load * (high - low), plant_head)
                    for unit, (count, low, high) in zip(self.units.values(), combination, strict=True)
                    if count
                )
                assert power_mw <= self.powers_mw[step] + 1e-4, f"step {step}: {others} has more power than {counts}"

    def _count_room(self, plant_head, counts, unit_powers_mw):
        up_mw = 0.0
        down_mw = 0.0
        for key, count in counts.items():
            if count > 0 and RESERVE_KEYS & self.market.keys():
                unit = self.units[key]
                ranges = turbine_ranges(unit, plant_head)
                up_mw += count * (turbine_mw(unit, ranges[-1][1], plant_head) - unit_powers_mw[key])
                down_mw += count * (unit_powers_mw[key] - turbine_mw(unit, ranges[0][0], plant_head))
        self.rooms_mw["up"].append(up_mw)
        self.rooms_mw["down"].append(down_mw)

    def _count_money(self, step, counts):
        for key, unit in self.units.items():
            more_turbines = max(counts[key], 0) - max(self.running[key], 0)
            more_pumps = max(-counts[key], 0) - max(-self.running[key], 0)
            self.money["start_cost"] += max(more_turbines, 0) * unit.get("start_cost", 0)
            self.money["start_cost"] += max(more_pumps, 0) * unit.get("pump", {}).get("start_cost", 0)
            self.money["stop_cost"] += max(-more_turbines, 0) * unit.get("stop_cost", 0)
        price = self.spec.get("price", self.market["price"])
        energy_mwh = self.powers_mw[step] * self.hours
        self.money["sales"] += max(energy_mwh, 0) * at(price, step)
        self.money["pumping_cost"] += max(-energy_mwh, 0) * at(self.market.get("pump_price", price), step)


def _checked_turbine_mw(unit, flow, plant_head, place):
    head = net_head(unit, flow, plant_head)
    low, high = (curve(unit.get(key, 0), head_m=head) for key in ("min_flow_m3s", "max_flow_m3s"))
    assert low - 1e-4 <= flow <= high + 1e-4, f"{place}: {flow} m³/s is outside {low} to {high}"
    assert not any(low + 1e-4 < flow < high - 1e-4 for low, high in unit.get("forbidden_flow_m3s", [])), place
    power = turbine_mw(unit, flow, plant_head)
    assert unit.get("min_power_mw", 0) - 1e-4 <= power <= unit.get("max_power_mw", math.inf) + 1e-4, (place, power)
    return power


def _checked_pump_mw(unit, flow, plant_head, place):
    low, high = pump_range(unit, plant_head)
    assert low - 1e-4 <= flow <= high + 1e-4, f"{place}: it pumps {flow} m³/s, outside {low} to {high}"
    return -pump_mw(unit, flow, plant_head)
