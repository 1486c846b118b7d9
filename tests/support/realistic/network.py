"""The network and its sizes: where the water goes, how far it falls, and how much each reservoir holds."""

from dataclasses import dataclass, field

import numpy as np

from .dice import rounded, table
from .machines import MW_PER_M3S_AND_M, Heads, draw_machines
from .series import draw_inflow_m3s

RESERVOIRS = {1: 10, 2: 17, 3: 19, 4: 16, 5: 13, 6: 13, 7: 6, 8: 6}
STORAGE = {"junction": 7, "pond": 33, "weekly": 33, "seasonal": 21, "huge": 6}
"""Both with the weight of each."""
HOURS_OF_FLOW = {"pond": (3, 30), "weekly": (30, 400), "seasonal": (400, 8000)}
"""How long the mean flow takes to fill the active storage."""
HUGE_HM3 = (2_000, 40_000)
SEA_LEVEL_M = 10.0
HM3_PER_M3S_HOUR = 0.0036
FILLS = np.array([0, 0.3, 0.65, 1])
"""The shares of the active storage at which a level table has its points."""


@dataclass
class Site:
    """A reservoir while it is being sized. The outlet is one too."""

    name: str
    storage: str = "junction"
    routes: list = field(default_factory=list)
    local_m3s: float = 0.0
    mean_m3s: float = 0.0
    """All that reaches it in a usual year."""
    top_m: float = SEA_LEVEL_M
    depth_m: float = 0.0
    """From the highest level allowed to the lowest."""
    mwh_per_hm3: float = 0.0
    """What its water yields on the way to the outlet."""


@dataclass
class Route:
    """A plant or a gate while it is being sized."""

    target: Site
    is_plant: bool
    share: float
    """Of its reservoir's mean flow."""


def draw_network(dice, timeline, weather, price):
    """The reservoirs, plants and gates of a scenario, with no operating rules."""
    sites = _draw_sites(dice)
    _draw_mean_flows(dice, sites)
    _draw_levels(dice, sites)

    reservoirs = []
    plants = []
    gates = []
    for site in sites:
        reservoir = _draw_reservoir(dice, site, timeline, weather)
        active_hm3 = reservoir.pop("active_hm3")
        if active_hm3 and dice.chance(0.3):
            reservoir["water_value_per_hm3"] = _draw_water_value(dice, site, reservoir, active_hm3, price)
        for route in site.routes:
            flow_m3s = route.share * site.mean_m3s
            if route.is_plant:
                waterway = {"name": f"P{len(plants)}", **_draw_plant(dice, site, route, timeline, price)}
                plants.append(waterway)
            else:
                waterway = {"name": f"G{len(gates)}", **_draw_gate(dice, reservoir, active_hm3, flow_m3s)}
                gates.append(waterway)
            waterway |= {"from": site.name, "to": route.target.name}
            waterway |= _draw_travel(dice, waterway, timeline, flow_m3s * weather.share_of_mean[0])
            reservoir.setdefault("spill", {"to": waterway["to"], "lag_minutes": waterway["lag_minutes"]})
        if site.routes[0].target.routes and dice.chance(0.08):  # the old river bed passes the next dam by
            reservoir["spill"]["to"] = site.routes[0].target.routes[0].target.name
        reservoirs.append(reservoir)

    if dice.chance(0.2):  # not everyone lists a river from the top
        dice.shuffle(reservoirs)
    head_at = dice.weighted({"mean": 8, "start": 1, "end": 1})
    return {"head_at": head_at, "reservoir": reservoirs, "plant": plants, "gate": gates}


def _draw_sites(dice):
    """Upstream first. Water only runs to a later site, so there is no loop."""
    sites = [Site(f"L{number}", dice.weighted(STORAGE)) for number in range(dice.weighted(RESERVOIRS))]
    if sites[0].storage == "junction":
        sites[0].storage = "weekly"
    outlet = Site("outlet")
    for number, site in enumerate(sites):
        below = [*sites[number + 1 :], outlet]
        target = below[0] if dice.chance(0.75) else dice.choice(below)
        site.routes = [Route(target, is_plant=number == 0 or dice.chance(0.9), share=1.0)]
        if dice.chance(0.18):
            share = dice.uniform(0.1, 0.45)
            site.routes[0].share -= share
            site.routes.append(Route(dice.choice(below), is_plant=dice.chance(0.5), share=share))
    return sites


def _draw_mean_flows(dice, sites):
    basin_m3s = dice.log_uniform(4, 400)
    for site in sites:
        if site.mean_m3s == 0:
            site.local_m3s = basin_m3s * dice.uniform(0.4, 1.5)
        elif dice.chance(0.85):
            site.local_m3s = basin_m3s * dice.log_uniform(0.02, 0.6)
        site.mean_m3s += site.local_m3s
        for route in site.routes:
            route.target.mean_m3s += route.share * site.mean_m3s


def _draw_levels(dice, sites):
    for site in reversed(sites):
        has_plant = any(route.is_plant for route in site.routes)
        greatest_fall_m = 450 if site.mean_m3s < 150 else 150  # large rivers run in low country
        fall_m = dice.log_uniform(12, greatest_fall_m) if has_plant else dice.uniform(4, 20)
        site.top_m = round(max(route.target.top_m for route in site.routes) + fall_m, 1)
        if site.storage != "junction":
            deepest_m = 4 if site.storage == "pond" else 40
            site.depth_m = round(min(dice.uniform(0.03, 0.25) * fall_m + 0.2, deepest_m), 2)
        for route in site.routes:
            head_m = site.top_m - route.target.top_m if route.is_plant else 0.0
            own_mwh_per_hm3 = 0.87 * MW_PER_M3S_AND_M * head_m / HM3_PER_M3S_HOUR
            site.mwh_per_hm3 += route.share * (own_mwh_per_hm3 + route.target.mwh_per_hm3)


def _draw_reservoir(dice, site, timeline, weather):
    inflow_m3s = draw_inflow_m3s(dice, weather, site.local_m3s)
    if weather.kind == "drought" and site.storage in ("seasonal", "huge") and dice.chance(0.5):
        evaporation_m3s = dice.uniform(0.7, 1.1) * inflow_m3s.mean()
        inflow_m3s -= evaporation_m3s
    reservoir = {"name": site.name, "inflow_m3s": rounded(inflow_m3s), **_draw_storage(dice, site, timeline, weather)}
    if dice.chance(0.12):
        usual_m3s = rounded(dice.uniform(0.02, 0.15) * site.mean_m3s)
        irrigation_m3s = dice.series_with_window(timeline.steps, usual_m3s, 2 * usual_m3s)
        reservoir["withdrawal_m3s"] = dice.choice((usual_m3s, irrigation_m3s))
    return reservoir


def _draw_storage(dice, site, timeline, weather):
    if site.storage == "junction":
        return {
            "active_hm3": 0,
            "min_volume_hm3": 0,
            "max_volume_hm3": 0,
            "initial_volume_hm3": 0,
            "level_m": site.top_m,
        }
    if site.storage == "huge":
        active_hm3 = dice.log_uniform(*HUGE_HM3)
    else:
        active_hm3 = dice.log_uniform(*HOURS_OF_FLOW[site.storage]) * site.mean_m3s * HM3_PER_M3S_HOUR
    fill = dice.uniform(*{"usual": (0.15, 0.95), "flood": (0.5, 0.98), "drought": (0.05, 0.5)}[weather.kind])
    floor_m = round(site.top_m - site.depth_m, 2)

    if dice.chance(0.18):
        mean_km2 = active_hm3 / site.depth_m
        widening = dice.uniform(0.1, 0.5)
        areas_km2 = rounded([mean_km2 * (1 - widening), mean_km2 * (1 + widening)])
        return {
            "active_hm3": active_hm3,
            "area_km2": table("level_m", [floor_m, site.top_m], areas_km2),
            "min_level_m": floor_m,
            "max_level_m": site.top_m,
            "initial_level_m": round(floor_m + fill * site.depth_m, 3),
        }

    dead_hm3 = dice.choice((0, 0.25, 0.25, 1)) * active_hm3
    volumes_hm3 = rounded(dead_hm3 + FILLS * active_hm3)
    levels_m = floor_m + site.depth_m * FILLS ** dice.uniform(0.65, 0.95)
    storage = {
        "active_hm3": active_hm3,
        "min_volume_hm3": volumes_hm3[0],
        "max_volume_hm3": volumes_hm3[-1],
        "initial_volume_hm3": rounded(dead_hm3 + fill * active_hm3),
        "level_m": table("volume_hm3", volumes_hm3, levels_m.round(3).tolist()),
    }
    if dice.chance(0.12):
        coefficients = [floor_m, *rounded([1.3 * site.depth_m / active_hm3, -0.3 * site.depth_m / active_hm3**2])]
        storage["level_m"] = {"of": "volume_hm3", "coefficients": coefficients, "origin": volumes_hm3[0]}
    if fill < 0.75 and dice.chance(0.1):  # room kept free for floods
        lowered_hm3 = rounded(dead_hm3 + dice.uniform(0.8, 0.9) * active_hm3)
        storage["max_volume_hm3"] = dice.series_with_window(timeline.steps, volumes_hm3[-1], lowered_hm3)
    return storage


def _draw_water_value(dice, site, reservoir, active_hm3, price):
    value_per_hm3 = dice.uniform(0.6, 1.3) * np.abs(price).mean() * site.mwh_per_hm3
    if dice.chance(0.55):
        return rounded(value_per_hm3)
    volumes_hm3 = reservoir.get("min_volume_hm3", 0) + active_hm3 * np.array([0, 0.6, 1])
    shares = np.array([dice.uniform(1.1, 1.6), 1, dice.uniform(0.2, 0.9)])
    return table("volume_hm3", rounded(volumes_hm3), rounded(value_per_hm3 * shares))


def _draw_plant(dice, site, route, timeline, price):
    target = route.target
    rated_m = site.top_m - target.top_m
    plant = {}
    tail_range_m = target.depth_m
    if target.name == "outlet" or target.depth_m > 0.2 * rated_m:  # the tailrace does not follow a deep lake down
        tail_range_m = min(target.depth_m, 0.1 * rated_m)
        plant["tail_level_m"] = round(target.top_m - tail_range_m, 2)
    heads = Heads(rated_m - site.depth_m, rated_m, rated_m + tail_range_m)

    has_water_below = target.storage != "junction" or (target.name == "outlet" and dice.chance(0.3))
    has_pumps = site.storage != "junction" and has_water_below and dice.chance(0.3 if rated_m > 50 else 0.08)
    oversize = dice.log_uniform(1.5, 10) if has_pumps else dice.log_uniform(1.1, 4.5)
    capacity_m3s = oversize * route.share * site.mean_m3s
    if dice.chance(0.04):  # it sells in another price area
        plant["price"] = (dice.uniform(0.7, 1.2) * np.array(price) + dice.uniform(-5, 5)).round(2).tolist()
    return plant | draw_machines(dice, timeline.steps, capacity_m3s, heads, has_pumps)


def _draw_gate(dice, reservoir, active_hm3, flow_m3s):
    most_m3s = dice.uniform(1.5, 5) * flow_m3s
    if active_hm3 and dice.chance(0.5):  # an orifice passes more under more water
        volumes_hm3 = reservoir.get("min_volume_hm3", 0) + active_hm3 * FILLS
        return {"max_flow_m3s": table("volume_hm3", rounded(volumes_hm3), rounded(most_m3s * (0.1 + FILLS) ** 0.5))}
    return {"max_flow_m3s": rounded(most_m3s)} if dice.chance(0.85) else {}


def _draw_travel(dice, waterway, timeline, flow_m3s):
    """The lag and the past flow of a plant or gate that carries about `flow_m3s` at the start."""
    has_pumps = any("pump" in unit for unit in waterway.get("unit", []))
    has_lag = waterway["to"] != "outlet" and dice.chance(0.1 if has_pumps else 0.5)
    travel = {"lag_minutes": _draw_lag_minutes(dice, timeline.step_minutes) if has_lag else 0}
    if has_lag and dice.chance(0.3):
        travel["past_flow_m3s"] = rounded([flow_m3s * dice.uniform(0.7, 1.3) for _ in range(dice.randint(2, 6))])
    elif has_lag or dice.chance(0.25):
        travel["past_flow_m3s"] = rounded(flow_m3s) if has_lag or dice.chance(0.7) else 0.0
    return travel


def _draw_lag_minutes(dice, step_minutes):
    minutes = dice.log_uniform(20, 600) if step_minutes <= 60 else dice.log_uniform(60, 2880)
    form = dice.weighted({"whole": 5, "fractional": 3, "wave": 2})
    if form == "wave":
        return {"at": [round(share * minutes) for share in (0.6, 1, 1.7)], "shares": [1, 3, dice.randint(1, 2)]}
    if form == "whole" and minutes > step_minutes / 2:
        return round(minutes / step_minutes) * step_minutes
    return 5 * round(minutes / 5)
