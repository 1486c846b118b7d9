"""The water balance, and what the water is worth."""

import math

import numpy as np

from .curves import at, close, curve, limit_of
from .reservoirs import AuditedReservoir

AREA_TOLERANCE = 1e-4
"""The simulator's area is tabulated, and so is only within this share of the true one."""


class Water:
    """`most_unit_flows` holds the greatest flow of one unit, by `PLANT.UNIT`."""

    def __init__(self, data, start_volumes_hm3, most_unit_flows):
        self.data = data
        self.most_unit_flows = most_unit_flows
        self.minutes = data["time"]["step_minutes"]
        self.hm3_per_m3s = self.minutes * 60 / 1e6
        self.reservoirs = {spec["name"]: AuditedReservoir(spec) for spec in data["reservoir"]}
        self.waterways = {f"{spec['name']}.flow_m3s": spec for spec in data["plant"] + data["gate"]}
        for spec in data["reservoir"]:
            self.waterways[f"{spec['name']}.spill_m3s"] = {"from": spec["name"], **spec["spill"]}

        for name, reservoir in self.reservoirs.items():
            # An area curve is tabulated, so a level gives its volume only this closely.
            close(start_volumes_hm3[name], reservoir.volume, name, 2e-6)
            reservoir.volume = start_volumes_hm3[name]
            reservoir.levels_m.append(reservoir.level(reservoir.volume))
        for waterway in self.waterways.values():
            past = np.atleast_1d(waterway.get("past_flow_m3s", 0))
            for ago in range(1, self._travel_steps(waterway) + 1):
                self._send(waterway, -ago, past[max(len(past) - ago, 0)])

    def levels_m(self):
        return {name: reservoir.levels_m[-1] for name, reservoir in self.reservoirs.items()}

    def step(self, step, row):
        """Move every reservoir on, and return the levels that give the step's heads."""
        for column, waterway in self.waterways.items():
            self._send(waterway, step, row[column])
            assert row[column] >= 0 or "unit" in waterway, (step, column)
        for gate in self.data["gate"]:
            limit = curve(gate.get("max_flow_m3s", math.inf), volume_hm3=self.reservoirs[gate["from"]].volume)
            assert row[f"{gate['name']}.flow_m3s"] <= limit + 1e-4, (step, gate["name"])
        return {name: self._balance(step, row, reservoir) for name, reservoir in self.reservoirs.items()}

    def _travel_steps(self, waterway):
        lag = waterway["lag_minutes"]
        return math.ceil((max(lag["at"]) if isinstance(lag, dict) else lag) / self.minutes)

    def _send(self, waterway, step, flow):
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

    def _balance(self, step, row, reservoir):
        name = reservoir.name
        place = (step, name)
        flows = [row[column] for column, waterway in self.waterways.items() if waterway["from"] == name]
        release = sum(max(flow, 0) for flow in flows)
        inflow = at(reservoir.spec["inflow_m3s"], step)
        withdrawal = at(reservoir.spec.get("withdrawal_m3s", 0), step)
        evaporation = reservoir.evaporation_m3s(step)
        arrival = reservoir.arrivals_m3s.pop(step, 0)
        low = reservoir.given("min", step)
        high = reservoir.given("max", step)
        volume = row[f"{name}.volume_hm3"]

        due = inflow + arrival - withdrawal - evaporation - sum(flows)
        short = (volume - reservoir.volume) / self.hm3_per_m3s - due
        rounding = 1e-9 * (1 + abs(inflow) + abs(arrival) + withdrawal + sum(map(abs, flows)))
        rounding += AREA_TOLERANCE * abs(evaporation)
        # Only evaporation, and after it a withdrawal or a loss, can go short, and only from an empty reservoir.
        most_short = max(evaporation, 0) + withdrawal + max(-inflow, 0) if volume <= low + 1e-9 else 0
        assert -rounding <= short <= most_short + rounding, f"{place}: {short} m³/s from nowhere"
        assert short <= rounding or release < 1e-9, f"{place}: it releases {release} m³/s, and lacks {short}"
        assert min(low, reservoir.volume) - 1e-9 <= volume <= high + 1e-9, place
        assert volume >= low - 1e-9 or release < 1e-9, place

        start_m = reservoir.levels_m[-1]
        end_m = reservoir.level(volume)
        close(row[f"{name}.level_m"], end_m, place, 2e-5)
        reservoir.volume = volume
        reservoir.levels_m.append(end_m)
        reservoir.volumes_hm3.append(volume)
        reservoir.releases_m3s.append(release)
        reservoir.unserved_m3s.append(short - max(evaporation, 0))
        return {"start": start_m, "mean": (start_m + end_m) / 2, "end": end_m}[self.data["head_at"]]

    def value(self, step):
        """Of the water that is there, under the limits of a step: the water values, and the least of the cuts."""
        cuts = self.data.get("cut", [])
        total = 0.0
        cut_stocks_hm3 = {}
        for name, reservoir in self.reservoirs.items():
            arriving = [waterway for waterway in self.waterways.values() if waterway["to"] == name]
            hm3_per_m3s = max(map(self._travel_steps, arriving), default=0) * self.hm3_per_m3s
            held_hm3 = max(reservoir.given("max", step), reservoir.volume)
            stock_hm3 = reservoir.volume + self.hm3_per_m3s * sum(reservoir.arrivals_m3s.values())
            useful_hm3 = min(stock_hm3, held_hm3 + self._usable_hm3(reservoir, step, hm3_per_m3s))
            total += reservoir.worth(useful_hm3)
            is_burden = any(cut["per_hm3"].get(name, 0) < 0 for cut in cuts)
            cut_stocks_hm3[name] = stock_hm3 if is_burden else useful_hm3
        worths = [
            cut["value"] + sum(per_hm3 * cut_stocks_hm3[name] for name, per_hm3 in cut["per_hm3"].items())
            for cut in cuts
        ]
        return total + min(worths, default=0)

    def _usable_hm3(self, reservoir, step, hm3_per_m3s):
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
                steps = range(self.data["time"]["steps"])
                room_hm3 = max(below.given("max", t) for t in steps) - min(below.given("min", t) for t in steps)
                passed_hm3 += min(gate_hm3, room_hm3 + self._usable_hm3(below, step, hm3_per_m3s))
            elif gate_hm3 < math.inf:
                passed_hm3 += gate_hm3
        if "max_release_m3s" in reservoir.spec and "max_release" not in self.data.get("penalty", {}).get("soft", []):
            passed_hm3 = min(passed_hm3, limit_of(reservoir.spec, "max_release_m3s", step) * hm3_per_m3s)
        return passed_hm3 + at(reservoir.spec.get("withdrawal_m3s", 0), step) * hm3_per_m3s
