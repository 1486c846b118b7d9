"""Random loop-free scenarios, as plain data, that between them use all of the physics."""

import random

STEPS = 20


def random_river(seed):
    return Maker(random.Random(seed)).river()


def with_further_rules(data, seed):
    """Add the rules that `random_river` leaves out, so that its seeds keep giving the same rivers.

    Draw a further rule last, which keeps the earlier ones as they are too.
    """
    maker = Maker(random.Random(seed))
    for spec in data["reservoir"]:
        spec |= maker.some(0.3, max_release_m3s=maker.series(15, 60))
        spec |= maker.some(0.3, max_level_rise_m_per_hour=maker.between(0, 0.3))
        spec |= maker.some(0.3, max_level_fall_m_per_hour=maker.between(0, 0.3))
    for spec in data["plant"] + data["gate"]:
        if "max_ramp_m3s_per_hour" not in spec:
            spec |= maker.some(0.4, max_ramp_up_m3s_per_hour=maker.between(2, 20))
            spec |= maker.some(0.4, max_ramp_down_m3s_per_hour=maker.between(2, 20))
    return data


def table(of, at, values):
    return {"of": of, "at": at, "values": values}


class Maker:
    def __init__(self, rng):
        self.rng, self.between, self.pick = rng, rng.uniform, lambda *options: rng.choice(options)

    def some(self, chance, **keys):
        return {key: value for key, value in keys.items() if self.rng.random() < chance}

    def series(self, low, high):
        return self.pick(self.between(low, high), [self.between(low, high) for _ in range(STEPS)])

    def counts(self, most):
        return [self.pick(most, most, self.rng.randint(0, most)) for _ in range(STEPS)]

    def of_head(self, size):
        """Constant, rising or falling."""
        slope = self.between(-0.2, 0.3)
        line = {"of": "head_m", "coefficients": [size, size * slope / 30], "origin": 50, "limits": [20, 80]}
        root = {"of": "head_m", "coefficients": [size / 7], "powers": [0.5], "limits": [25, 70]}
        return self.pick(size, size, line, root, table("head_m", [30, 70], [size * (1 - slope), size * (1 + slope)]))

    def river(self):
        count = self.rng.randint(1, 5)
        # Water only runs to a higher number, so there is no loop.
        floors = [50.0 * (count - index) for index in range(count)]
        reservoirs, plants, gates = [], [], []
        for index, floor in enumerate(floors):
            below = [(f"lake{lower}", floors[lower]) for lower in range(index + 1, count)]
            targets = [*below[:1] * 3, *below, ("outlet", floor - 50)]
            reservoirs.append(self.reservoir(f"lake{index}", floor, self.pick(*targets)[0]))
            for _ in range(self.pick(0, 1, 1, 1, 2) if index else self.pick(1, 2)):
                plants.append(self.plant(f"plant{len(plants)}", f"lake{index}", floor, *self.pick(*targets)))
            for _ in range(self.pick(0, 0, 1)):
                limit = self.pick(15.0, table("volume_hm3", [0, 2], [0, 30]))
                link = self.link(f"gate{len(gates)}", f"lake{index}", self.pick(*targets)[0])
                gates.append(link | self.some(0.7, max_flow_m3s=limit))
        self.rng.shuffle(reservoirs)
        market = self.some(0.3, pump_price=self.series(-10, 90), max_power_mw=self.series(5, 60))
        return {
            "head_at": self.pick("mean", "start", "end"),
            "time": {"start": "2024-05-06T18:00:00Z", "step_minutes": self.pick(30, 60, 180), "steps": STEPS},
            "market": {"price": self.series(-20, 120), **market},
            "reservoir": reservoirs,
            "plant": plants,
            "gate": gates,
        }

    def travel(self):
        wave = {"at": sorted(self.between(0, 400) for _ in range(3)), "shares": [1, 3, self.between(0, 2)]}
        past = self.pick(self.between(0, 30), [self.between(0, 30) for _ in range(3)])
        lag = self.pick(0, 180, self.between(0, 300), wave)
        return {"lag_minutes": lag, **self.some(0.5, past_flow_m3s=past)}

    def reservoir(self, name, floor, spill_to):
        size, depth, form = self.pick(0.2, 1.0, 5.0), self.between(1, 12), self.rng.random()
        low = self.pick(0, 0.1 * size)
        reservoir = {"min_volume_hm3": low, "max_volume_hm3": size, "initial_volume_hm3": self.between(low, size)}
        reservoir["level_m"] = self.pick(
            floor,
            table("volume_hm3", [0, size / 3, size], [floor, floor + depth / 2, floor + depth]),
            {"of": "volume_hm3", "coefficients": [floor, 1.3 * depth / size, -0.3 * depth / size**2]},
        )
        if form < 0.15:
            reservoir |= {"min_volume_hm3": size, "initial_volume_hm3": size}
        elif form < 0.35:
            reservoir["min_volume_hm3"] = [self.pick(low, low, 0.4 * size) for _ in range(STEPS)]
            reservoir["max_volume_hm3"] = [self.pick(size, size, 0.6 * size) for _ in range(STEPS)]
            reservoir["initial_volume_hm3"] = size / 2
        if form > 0.8:
            area = table("level_m", [floor, floor + depth], [0.5 * size / depth, 1.5 * size / depth])
            reservoir = {"area_km2": area, "min_level_m": floor, "max_level_m": floor + depth}
            reservoir["initial_level_m"] = floor + self.between(0, depth)
            reservoir |= self.some(0.4, final_level_m=floor + depth / 2)
        else:
            reservoir |= self.some(0.4, final_volume_hm3=reservoir["initial_volume_hm3"])
        return {
            "name": name,
            **reservoir,
            "inflow_m3s": self.pick(0, self.series(0, 60), self.series(0, 30), self.series(-10, 30)),
            "spill": {"to": spill_to, **self.travel(), **self.some(0.3, max_flow_m3s=self.series(0, 20))},
            **self.some(0.6, water_value_per_hm3=self.pick(3000, table("volume_hm3", [0, size], [9000, 1000]))),
            **self.some(0.25, withdrawal_m3s=self.series(0, 10), min_release_m3s=self.series(0, 15)),
            **self.some(0.2, max_daily_level_change_m=0.5, daily_level_change_m=self.between(-1, 1)),
        }

    def link(self, name, source, target):
        ramp = self.some(0.3, max_ramp_m3s_per_hour=self.between(2, 20))
        return {"name": name, "from": source, "to": target, **self.travel(), **ramp}

    def plant(self, name, source, floor, target, lower_floor):
        plant = self.link(name, source, target)
        if target == "outlet" or floor - lower_floor > 50 or self.rng.random() < 0.3:
            plant["tail_level_m"] = self.series(floor - 50, floor - 44)
        rise = table(["flow_m3s", "tail_level_m"], [[0, 100], [floor - 50, floor - 40]], [[0, 0], [2, 1]])
        return {
            **plant,
            "unit": [self.unit(f"kind{index}") for index in range(self.pick(1, 1, 1, 2, 2, 3))],
            **self.some(0.4, loss_coefficient=2e-4, tailrace_loss_m=rise, pump_head_rise_m=rise),
            **self.some(0.2, price=self.series(-10, 100), may_generate=self.counts(1), may_pump=self.counts(1)),
        }

    def unit(self, name):
        size, count = self.between(8, 30), self.pick(1, 1, 2, 3)
        mw, flows = 0.44 * size, [0, 0.4 * size, 0.8 * size, 1.3 * size]
        hill = [[self.between(-0.02, 0.02) + mean for _ in range(3)] for mean in (0.6, 0.82, 0.92, 0.86)]
        conversion = self.pick(
            {"efficiency": 0.9},
            {"efficiency": table(["flow_m3s", "head_m"], [flows, [30, 50, 70]], hill)},
            {"efficiency": table("power_mw", [0, 0.7 * mw, 1.3 * mw], [0.75, 0.92, 0.88])},
            {"mw_per_m3s": self.between(0.3, 0.5)},
            {"power_mw": table("flow_m3s", flows, [0, 0.3 * mw, 0.85 * mw, 1.2 * mw])},
            {"power_mw": {"of": ["flow_m3s", "head_m"], "coefficients": [[0, 0], [0.02, 0.008], [-0.001, 0]]}},
        )
        pump = {"flow_m3s": self.of_head(0.7 * size), "power_mw": self.of_head(mw), "start_cost": 30}
        pump |= self.some(0.5, motor_efficiency=self.pick(0.95, table("power_mw", [0, mw], [0.9, 0.97])))
        return {
            "name": name,
            "count": count,
            "max_flow_m3s": self.of_head(size),
            **conversion,
            **self.some(0.6, min_flow_m3s=self.of_head(0.3 * size), start_cost=self.between(0, 100)),
            **self.some(0.3, pump=pump, loss_coefficient=1e-3, available=self.counts(count)),
            **self.some(0.2, min_power_mw=0.3 * mw, max_power_mw=0.85 * mw),
            **self.some(0.2, forbidden_flow_m3s=[[0.5 * size, 0.65 * size]]),
            **self.some(0.2, generator_efficiency=self.pick(0.98, table("power_mw", [0, mw], [0.94, 0.98]))),
        }
