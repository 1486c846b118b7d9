"""Score every schedule of a one-plant river whose flows are whole numbers, straight from the format's definitions.

The river has five steps of eight hours from midnight: a whole day, and a part of the next. Its units have constant
conversions and whole limits. It never spills, unless it must and its spill is soft.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

STEPS = 5
HOURS = 8
STEP_HM3 = HOURS * 0.0036
"""What 1 m³/s carries in a step. It is also the volume of a metre of level."""
WHOLE_DAY = slice(0, 3)
PART_OF_A_DAY = slice(3, STEPS)
ROUNDING = 1e-9


class Setting(NamedTuple):
    """One way to run the plant in a step."""

    flow_m3s: float
    power_mw: float
    counts: tuple[int, ...]
    """By unit type; negative when pumping."""


def best_schedule(data):
    """The greatest objective and a schedule that has it, or None where no schedule is feasible."""
    plant = data["plant"][0]
    settings = _settings(plant["unit"])
    choices = np.indices([len(settings)] * STEPS).reshape(STEPS, -1)
    flows_m3s, powers_mw, counts = (np.array(values).take(choices, axis=0) for values in zip(*settings, strict=True))

    score = _Score(data.get("penalty", {}), choices.shape[1])
    _score_water(score, data, flows_m3s)
    _score_ramps(score, plant, flows_m3s, powers_mw)
    for index, unit in enumerate(plant["unit"]):
        _score_commitment(score, unit, counts[..., index])
    _score_market(score, data["market"], plant["unit"], powers_mw, counts)

    best = score.objectives.argmax()
    if score.objectives[best] == -np.inf:
        return None
    schedule = {f"A.unit{index + 1}.running": np.abs(each) for index, each in enumerate(counts[:, best].T)}
    return score.objectives[best], schedule | {"A.flow_m3s": flows_m3s[:, best]}


def _settings(units):
    """For given counts and flow, only the split with the most power is the plant's."""
    power_of = {}
    for pumps in (False, True):
        for loads in itertools.product(*(_loads(unit, pumps) for unit in units)):
            flows_m3s, powers_mw, counts = zip(*loads, strict=True)
            key = (sum(flows_m3s), counts)
            power_of[key] = max(power_of.get(key, -math.inf), sum(powers_mw))
    return [Setting(flow_m3s, power_mw, counts) for (flow_m3s, counts), power_mw in power_of.items()]


def _loads(unit, pumps):
    """The flow, power and count of one unit type, in each way to run it."""
    yield 0, 0, 0
    for count in range(1, unit["count"] + 1):
        if pumps and "pump" in unit:
            pump = unit["pump"]
            for flow_m3s in range(count * pump.get("min_flow_m3s", pump["flow_m3s"]), count * pump["flow_m3s"] + 1):
                yield -flow_m3s, -flow_m3s * pump["power_mw"] / pump["flow_m3s"], -count
        if not pumps and "mw_per_m3s" in unit:
            for flow_m3s in range(count * unit["min_flow_m3s"], count * unit["max_flow_m3s"] + 1):
                yield flow_m3s, flow_m3s * unit["mw_per_m3s"], count


class _Score:
    """The objective of every schedule. Arrays that it is given are [step, schedule], or one value a schedule."""

    def __init__(self, penalty, schedules):
        self.penalty = penalty
        self.objectives = np.zeros(schedules)

    def earn(self, money):
        self.objectives += np.atleast_2d(money).sum(axis=0)

    def forbid(self, excess):
        self.objectives[(np.atleast_2d(excess) > ROUNDING).any(axis=0)] = -np.inf

    def judge(self, rate_key, excess):
        """The excess over a rule's limit is in the unit that its rate is for."""
        if rate_key in self.penalty:
            self.earn(-self.penalty[rate_key] * np.maximum(excess, 0))
        else:
            self.forbid(excess)


def _series(table, key, default):
    return np.broadcast_to(table.get(key, default), STEPS)[:, None]


def _score_water(score, data, flows_m3s):
    lake = data["reservoir"][0]
    volumes_hm3 = np.full((STEPS + 1, flows_m3s.shape[1]), lake["initial_volume_hm3"])
    spills_hm3 = np.zeros(flows_m3s.shape)
    for step, inflow_m3s in enumerate(_series(lake, "inflow_m3s", 0)):
        unspilled_hm3 = volumes_hm3[step] + (inflow_m3s - flows_m3s[step]) * STEP_HM3
        volumes_hm3[step + 1] = np.minimum(unspilled_hm3, lake["max_volume_hm3"])
        spills_hm3[step] = unspilled_hm3 - volumes_hm3[step + 1]
    score.forbid(-volumes_hm3)
    score.judge("max_spill_per_hm3", spills_hm3)

    releases_hm3 = flows_m3s.clip(0) * STEP_HM3 + spills_hm3
    score.judge("min_release_per_hm3", _series(lake, "min_release_m3s", 0) * STEP_HM3 - releases_hm3)
    score.judge("min_daily_release_per_hm3", lake.get("min_daily_release_hm3", 0) - releases_hm3[WHOLE_DAY].sum(axis=0))
    for day in (WHOLE_DAY, PART_OF_A_DAY):
        score.judge(
            "max_daily_release_per_hm3", releases_hm3[day].sum(axis=0) - lake.get("max_daily_release_hm3", np.inf)
        )
        range_m = np.ptp(volumes_hm3[day.start : day.stop + 1], axis=0) / STEP_HM3
        score.judge("max_daily_level_range_per_m", range_m - lake.get("max_daily_level_range_m", np.inf))
    score.judge("min_final_volume_per_hm3", lake.get("min_final_volume_hm3", 0) - volumes_hm3[-1])
    score.judge("max_final_volume_per_hm3", volumes_hm3[-1] - lake.get("max_final_volume_hm3", np.inf))

    ends_hm3 = volumes_hm3[[0, -1]]
    worths = lake.get("water_value_per_hm3", 0) * ends_hm3
    if "cut" in data:
        worths += np.min([cut["value"] + cut["per_hm3"]["A"] * ends_hm3 for cut in data["cut"]], axis=0)
    score.earn(worths[1] - worths[0])


def _score_ramps(score, plant, flows_m3s, powers_mw):
    """The plant stood still before the start."""
    for day in (WHOLE_DAY, PART_OF_A_DAY):
        range_m3s = np.ptp(flows_m3s[day], axis=0)
        score.judge("max_daily_flow_range_per_m3s", range_m3s - plant.get("max_daily_flow_range_m3s", np.inf))
    changes_mw = np.abs(np.diff(powers_mw, axis=0))
    score.judge("max_power_ramp_per_mw", changes_mw - plant.get("max_ramp_mw_per_hour", np.inf) * HOURS)

    rises_m3s = np.diff(flows_m3s, axis=0, prepend=0)
    excess_m3s = np.abs(rises_m3s) - plant.get("max_ramp_m3s_per_hour", np.inf) * HOURS
    if plant.get("ramp_exempts_starts"):
        least_m3s = min(unit["min_flow_m3s"] for unit in plant["unit"])
        starts_or_stops = (flows_m3s == 0) | (flows_m3s == rises_m3s)
        excess_m3s[starts_or_stops & (np.abs(rises_m3s) == least_m3s)] = 0
    score.judge("max_ramp_per_m3s", excess_m3s)


def _score_commitment(score, unit, counts):
    running = counts.clip(0)
    changes = np.diff(running, axis=0, prepend=0)
    starts = changes.clip(0)
    stops = (-changes).clip(0)
    pump_starts = np.diff((-counts).clip(0), axis=0, prepend=0).clip(0)
    score.earn(-unit.get("start_cost", 0) * starts - unit.get("stop_cost", 0) * stops)
    score.earn(-unit.get("pump", {}).get("start_cost", 0) * pump_starts)
    for rule, events, most in (("min_up", starts, running), ("min_down", stops, unit["count"] - running)):
        steps = math.ceil(unit.get(f"{rule}_minutes", 0) / (60 * HOURS))
        recent = [events[max(step + 1 - steps, 0) : step + 1].sum(axis=0) for step in range(STEPS)]
        score.judge(f"{rule}_per_unit", recent - most)


def _score_market(score, market, units, powers_mw, counts):
    prices = _series(market, "price", 0) - _series(market, "price_slope_per_mw", 0) * powers_mw
    score.earn(prices * powers_mw * HOURS)
    score.judge("min_power_per_mwh", (_series(market, "min_power_mw", -np.inf) - powers_mw) * HOURS)
    score.judge("max_power_per_mwh", (powers_mw - _series(market, "max_power_mw", np.inf)) * HOURS)

    for direction, limit_key, sign in (("up", "max_flow_m3s", 1), ("down", "min_flow_m3s", -1)):
        limits_mw = [unit.get(limit_key, 0) * unit.get("mw_per_m3s", 0) for unit in units]
        room_mw = sign * (counts.clip(0) @ limits_mw - powers_mw.clip(0))
        spare_mw = room_mw - _series(market, f"reserve_{direction}_mw", 0)
        score.judge(f"reserve_{direction}_per_mwh", -spare_mw * HOURS)
        sold_mw = spare_mw.clip(0, _series(market, f"max_reserve_{direction}_sale_mw", np.inf))
        score.earn(_series(market, f"reserve_{direction}_price", 0) * sold_mw * HOURS)
