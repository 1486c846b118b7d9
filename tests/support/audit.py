"""Check a run against the scenario format in plain Python, from the scenario's data and the real flows alone."""

import math
from collections import defaultdict

import numpy as np

START_MINUTE = 18 * 60
"""Of the day, in every random river."""


def at(series, step):
    return series[step] if isinstance(series, list) else series


def limit_of(spec, key, step):
    """An upper limit, which is infinite where it is not given."""
    return at(spec.get(key, math.inf), step)


def curve(spec, **quantities):
    if not isinstance(spec, dict):
        return spec
    if isinstance(spec["of"], list):
        x, y = (quantities[name] for name in spec["of"])
        if "at" in spec:
            return np.interp(x, spec["at"][0], [np.interp(y, spec["at"][1], row) for row in spec["values"]])
        return sum(c * x**i * y**j for i, row in enumerate(spec["coefficients"]) for j, c in enumerate(row))
    x = quantities[spec["of"]]
    if "at" in spec:
        return np.interp(x, spec["at"], spec["values"])
    low, high = spec.get("limits", (x, x))
    x = min(max(x, low), high) - spec.get("origin", 0)
    return sum(c * x**power for c, power in zip(spec["coefficients"], spec.get("powers", range(9)), strict=False))


def close(found, expected, what, tolerance=1e-4):
    assert abs(found - expected) <= tolerance, f"{what}: {found}, expected {expected}"


def unit_mw(unit, flow, head):
    power = 0.0
    for _ in range(200):
        last, given = power, {"flow_m3s": flow, "head_m": head, "power_mw": power}
        if "efficiency" in unit:
            power = 0.00981 * curve(unit["efficiency"], **given) * flow * head
        else:
            power = (
                curve(unit["power_mw"], **given) if "power_mw" in unit else curve(unit["mw_per_m3s"], **given) * flow
            )
        power *= curve(unit.get("generator_efficiency", 1), **given)
        if abs(power - last) < 1e-12:
            break
    return power


class AuditedReservoir:
    """An area is linear in the level here, so volume and level convert in closed form."""

    def __init__(self, spec):
        self.spec = spec
        self.name = spec["name"]
        self.volume = self.given("initial", 0)
        self.midnight_level_m = self.level(self.volume)
        self.arrivals_m3s = defaultdict(float)

    def _area(self):
        (floor, top), (least, most) = self.spec["area_km2"]["at"], self.spec["area_km2"]["values"]
        return floor, least, (most - least) / (top - floor)

    def given(self, which, step):
        if f"{which}_level_m" not in self.spec:
            return at(self.spec.get(f"{which}_volume_hm3"), step)
        floor, area, slope = self._area()
        depth = self.spec[f"{which}_level_m"] - floor
        return area * depth + slope * depth**2 / 2

    def level(self, volume):
        if "level_m" in self.spec:
            return curve(self.spec["level_m"], volume_hm3=volume)
        floor, area, slope = self._area()
        return floor + (math.sqrt(area**2 + 2 * slope * volume) - area) / slope

    def worth(self, hm3_per_m3s, most_hm3):
        water = min(self.volume + hm3_per_m3s * sum(self.arrivals_m3s.values()), most_hm3)
        value = self.spec.get("water_value_per_hm3")
        if not isinstance(value, dict):
            return (value or 0) * water
        volumes = [0, min(water, value["at"][-1]), water]
        values = [curve(value, volume_hm3=volume) for volume in volumes]
        return sum((volumes[i + 1] - volumes[i]) * (values[i] + values[i + 1]) / 2 for i in range(2))


class Audit:
    """`unit_flows` holds the flow of one running unit, by step and `PLANT.UNIT`. `most_unit_flows` is its greatest."""

    def __init__(self, data, result, unit_flows, most_unit_flows):
        self.data = data
        self.result = result
        self.unit_flows = unit_flows
        self.most_unit_flows = most_unit_flows
        self.rows = result.table.to_dict("records")
        self.minutes = data["time"]["step_minutes"]
        self.hours = self.minutes / 60
        self.hm3_per_m3s = self.minutes * 60 / 1e6
        self.reservoirs = {spec["name"]: AuditedReservoir(spec) for spec in data["reservoir"]}
        self.waterways = {f"{spec['name']}.flow_m3s": spec for spec in data["plant"] + data["gate"]}
        for spec in data["reservoir"]:
            self.waterways[f"{spec['name']}.spill_m3s"] = {"from": spec["name"], **spec["spill"]}
        self.breaches = {}
        """By step, rule and place. One of 0 or less is a rule that is met."""
        self.money = defaultdict(float)

    def check(self, start):
        self.begin(start)
        start_value = self.water_value(0)
        for step, row in enumerate(self.rows):
            self.step(step, row)
        self.money["end_value"] = self.water_value(len(self.rows) - 1) - start_value

        for term, amount in self.money.items():
            close(getattr(self.result, term), amount, term, 0.05)
        found = {(event.step, event.rule, event.place): event.amount for event in self.result.violations}
        for key in {*found, *self.breaches}:
            close(found.get(key, 0), max(self.breaches.get(key, 0), 0), key, 1.1e-4)

    def begin(self, start):
        self.running = dict(start.running)
        for name, reservoir in self.reservoirs.items():
            # An area curve is tabulated, so a level gives its volume only this closely.
            close(start.volume_hm3[name], reservoir.volume, name, 2e-6)
            reservoir.volume = start.volume_hm3[name]
        for waterway in self.waterways.values():
            past = np.atleast_1d(waterway.get("past_flow_m3s", 0))
            for ago in range(1, 20):
                self.send(waterway, -ago, past[max(len(past) - ago, 0)])

    def water_value(self, step):
        total = 0.0
        for name, reservoir in self.reservoirs.items():
            lags = [waterway["lag_minutes"] for waterway in self.waterways.values() if waterway["to"] == name]
            minutes = max((max(lag["at"]) if isinstance(lag, dict) else lag for lag in lags), default=0)
            hm3_per_m3s = math.ceil(minutes / self.minutes) * self.hm3_per_m3s
            held_hm3 = max(reservoir.given("max", step), reservoir.volume)
            total += reservoir.worth(self.hm3_per_m3s, held_hm3 + self.usable_hm3(reservoir, step, hm3_per_m3s))
        return total

    def usable_hm3(self, reservoir, step, hm3_per_m3s):
        """What its plants, gates and withdrawal can take in a time in which 1 m³/s carries `hm3_per_m3s`."""
        passed_hm3 = 0.0
        for plant in self.data["plant"]:
            if plant["from"] == reservoir.name and at(plant.get("may_generate", 1), step):
                for unit in plant["unit"]:
                    count = at(unit.get("available", unit["count"]), step)
                    passed_hm3 += count * self.most_unit_flows[f"{plant['name']}.{unit['name']}"] * hm3_per_m3s
        for gate in self.data["gate"]:
            if gate["from"] != reservoir.name or hm3_per_m3s == 0:
                continue
            gate_hm3 = curve(gate.get("max_flow_m3s", math.inf), volume_hm3=reservoir.given("max", step)) * hm3_per_m3s
            if gate["to"] != "outlet":
                below = self.reservoirs[gate["to"]]
                steps = range(len(self.rows))
                room_hm3 = max(below.given("max", t) for t in steps) - min(below.given("min", t) for t in steps)
                passed_hm3 += min(gate_hm3, room_hm3 + self.usable_hm3(below, step, hm3_per_m3s))
            elif gate_hm3 < math.inf:
                passed_hm3 += gate_hm3
        if "max_release_m3s" in reservoir.spec:
            passed_hm3 = min(passed_hm3, limit_of(reservoir.spec, "max_release_m3s", step) * hm3_per_m3s)
        return passed_hm3 + at(reservoir.spec.get("withdrawal_m3s", 0), step) * hm3_per_m3s

    def send(self, waterway, step, flow):
        if waterway["to"] == "outlet":
            return
        wave = waterway["lag_minutes"] if flow > 0 else 0
        if not isinstance(wave, dict):
            wave = {"at": [wave], "shares": [1]}
        for minutes, share in zip(wave["at"], wave["shares"], strict=True):
            whole, part = divmod(minutes / self.minutes, 1)
            for when, weight in ((step + whole, 1 - part), (step + whole + 1, part)):
                if when >= 0:
                    self.reservoirs[waterway["to"]].arrivals_m3s[when] += weight * flow * share / sum(wave["shares"])

    def step(self, step, row):
        for column, waterway in self.waterways.items():
            self.send(waterway, step, row[column])
            assert row[column] >= 0 or "unit" in waterway, (step, column)
            if "name" in waterway:
                self.judge_plant_or_gate(step, column, waterway)
        for gate in self.data["gate"]:
            limit = curve(gate.get("max_flow_m3s", math.inf), volume_hm3=self.reservoirs[gate["from"]].volume)
            assert row[f"{gate['name']}.flow_m3s"] <= limit + 1e-4, (step, gate["name"])
        levels = {name: self.balance(step, row, reservoir) for name, reservoir in self.reservoirs.items()}
        total_mw = sum(self.plant(step, row, plant, levels) for plant in self.data["plant"])
        self.record(step, "cascade", max_power=total_mw - limit_of(self.data["market"], "max_power_mw", step))

    def record(self, step, place, **breaches):
        self.breaches |= {(step, rule, place): amount for rule, amount in breaches.items()}

    def judge_plant_or_gate(self, step, column, spec):
        if step == 0 and "past_flow_m3s" not in spec:
            return
        before = self.rows[step - 1][column] if step else np.atleast_1d(spec["past_flow_m3s"])[-1]
        rise = self.rows[step][column] - before
        self.record(
            step,
            spec["name"],
            max_ramp=abs(rise) - limit_of(spec, "max_ramp_m3s_per_hour", step) * self.hours,
            max_ramp_up=rise - limit_of(spec, "max_ramp_up_m3s_per_hour", step) * self.hours,
            max_ramp_down=-rise - limit_of(spec, "max_ramp_down_m3s_per_hour", step) * self.hours,
        )

    def judge_reservoir(self, step, reservoir, *, release, spill, unserved, start_m, end_m):
        spec = reservoir.spec
        self.record(
            step,
            reservoir.name,
            withdrawal=unserved,
            min_volume=reservoir.given("min", step) - reservoir.volume,
            min_release=at(spec.get("min_release_m3s", 0), step) - release,
            max_release=release - limit_of(spec, "max_release_m3s", step),
            max_spill=spill - limit_of(spec["spill"], "max_flow_m3s", step),
            max_level_rise=end_m - start_m - limit_of(spec, "max_level_rise_m_per_hour", step) * self.hours,
            max_level_fall=start_m - end_m - limit_of(spec, "max_level_fall_m_per_hour", step) * self.hours,
        )
        final_hm3 = reservoir.given("final", 0)
        if step == len(self.rows) - 1 and final_hm3 is not None:
            self.record(step, reservoir.name, final_volume=abs(reservoir.volume - final_hm3))
        ends_day = (START_MINUTE + (step + 1) * self.minutes) % 1440 == 0
        if ends_day or step == len(self.rows) - 1:
            change = end_m - reservoir.midnight_level_m
            reservoir.midnight_level_m = end_m
            imposed = spec.get("daily_level_change_m", change)
            least, most = (imposed, imposed) if ends_day else sorted([0, imposed])
            limit = limit_of(spec, "max_daily_level_change_m", step)
            minutes_left = -(START_MINUTE + (step + 1) * self.minutes) % 1440
            self.record(
                step,
                reservoir.name,
                max_daily_level_change=max(-change - limit, change - limit * (1 + minutes_left / 1440)),
                daily_level_change=max(least - change, change - most),
            )

    def balance(self, step, row, reservoir):
        """Move the reservoir on, and return the level that gives the step's head."""
        name = reservoir.name
        place = (step, name)
        flows = [row[column] for column, waterway in self.waterways.items() if waterway["from"] == name]
        inflow = at(reservoir.spec["inflow_m3s"], step)
        withdrawal = at(reservoir.spec.get("withdrawal_m3s", 0), step)
        arrival = reservoir.arrivals_m3s.pop(step, 0)
        low = reservoir.given("min", step)
        high = reservoir.given("max", step)
        volume = row[f"{name}.volume_hm3"]

        unserved = (volume - reservoir.volume) / self.hm3_per_m3s - (inflow + arrival - withdrawal - sum(flows))
        rounding = 1e-9 * (1 + abs(inflow) + abs(arrival) + withdrawal + sum(map(abs, flows)))
        # Only a withdrawal or a loss can go short, and only from an empty reservoir.
        most_unserved = withdrawal + max(-inflow, 0) if volume <= low + 1e-9 else 0
        assert -rounding <= unserved <= most_unserved + rounding, f"{place}: {unserved} m³/s from nowhere"
        assert min(low, reservoir.volume) - 1e-9 <= volume <= high + 1e-9, place
        release = sum(max(flow, 0) for flow in flows)
        assert volume >= low - 1e-9 or release < 1e-9, place

        start_m = reservoir.level(reservoir.volume)
        end_m = reservoir.level(volume)
        close(row[f"{name}.level_m"], end_m, place, 2e-5)
        reservoir.volume = volume
        spill = row[f"{name}.spill_m3s"]
        self.judge_reservoir(
            step, reservoir, release=release, spill=spill, unserved=unserved, start_m=start_m, end_m=end_m
        )
        return {"start": start_m, "mean": (start_m + end_m) / 2, "end": end_m}[self.data["head_at"]]

    def plant(self, step, row, plant, levels):
        """Check its flow and power against its units', count its money, and return its power."""
        name = plant["name"]
        flow = row[f"{name}.flow_m3s"]
        pumps = flow < 0
        sign = -1 if pumps else 1
        assert flow == 0 or at(plant.get("may_pump" if pumps else "may_generate", 1), step), (step, name)
        tail = max(at(plant.get("tail_level_m", -math.inf), step), levels.get(plant["to"], -math.inf))
        rise = plant.get("pump_head_rise_m" if pumps else "tailrace_loss_m", 0)
        loss = plant.get("loss_coefficient", 0) * flow**2 + curve(rise, flow_m3s=abs(flow), tail_level_m=tail)
        head = levels[plant["from"]] - tail - sign * loss

        power = 0.0
        passed = 0.0
        for unit in plant["unit"]:
            key = f"{name}.{unit['name']}"
            count = row[f"{key}.running"]
            unit_flow = self.unit_flows[step][key]
            assert count <= at(unit.get("available", unit["count"]), step), (step, key)
            if count:
                net_head = head - sign * unit.get("loss_coefficient", 0) * unit_flow**2
                machine = self.pump if pumps else self.turbine
                power += count * machine(unit, unit_flow, net_head, (step, key))
                passed += sign * count * unit_flow
                starts = max(count - max(sign * self.running[key], 0), 0)
                self.money["start_cost"] += starts * (unit["pump"] if pumps else unit).get("start_cost", 0)
            self.running[key] = sign * count
        close(passed, flow, (step, name, "the units' flow"))
        close(row[f"{name}.power_mw"], power, (step, name, "power"))

        market = self.data["market"]
        price = plant.get("price", market["price"])
        self.money["sales"] += max(power, 0) * self.hours * at(price, step)
        self.money["pumping_cost"] += max(-power, 0) * self.hours * at(market.get("pump_price", price), step)
        return power

    def turbine(self, unit, flow, head, place):
        low, high = (curve(unit.get(key, 0), head_m=head) for key in ("min_flow_m3s", "max_flow_m3s"))
        assert low - 1e-4 <= flow <= high + 1e-4, f"{place}: {flow} m³/s is outside {low} to {high}"
        assert not any(low + 1e-4 < flow < high - 1e-4 for low, high in unit.get("forbidden_flow_m3s", [])), place
        power = unit_mw(unit, flow, head)
        assert unit.get("min_power_mw", 0) - 1e-4 <= power <= unit.get("max_power_mw", math.inf) + 1e-4, (place, power)
        return power

    def pump(self, unit, flow, head, place):
        close(flow, curve(unit["pump"]["flow_m3s"], head_m=head), (place, "pump flow"))
        shaft_mw = curve(unit["pump"]["power_mw"], head_m=head)
        return -shaft_mw / curve(unit["pump"].get("motor_efficiency", 1), power_mw=shaft_mw)
