"""Tiny rivers with the features that a planner may refuse. Each has one, and with `on=False` it has none."""

import numpy as np

from hydrogym.features import Feature
from hydrogym.model.features import features_of
from hydrogym.model.scenario import river_of

from .tiny import DAYS, HILL, HOUR, NO_SPILL, UNIT, big, four_days, given, plant, reservoir

STIFF = {**UNIT, "min_flow_m3s": 4}
TWINS = {"count": 2, "min_flow_m3s": 2, "max_flow_m3s": 5, "mw_per_m3s": 1}
LOAD_MW = [3, 5, 8, 4] * 4
VALUED = {"final": None, "water_value_per_hm3": 30 / HOUR}
"""Water that is worth as much as the mean price pays for it."""


def _one_plant(unit=UNIT, reservoir_keys=None, plant_keys=None, **market):
    return four_days([big(**reservoir_keys or {})], [plant(unit=unit, **plant_keys or {})], **market)


def _soft(scenario, on, **rates):
    """With `on=False`, the rules that the rates are for stay hard."""
    names = [key.partition("_per_")[0] for key in rates]
    return scenario.replace(penalty=given(on, soft=names, **rates))


def _cuts(on=True):
    scenario = four_days([big(final=None), big(name="B", final=None, inflow_m3s=0)], [plant(to="B"), plant("B")])
    stocks_hm3 = np.array([(1.0, 1.0), (1.44, 1.44), (2.0, 1.0), (1.0, 2.0), (2.2, 2.2)])
    # Tangents of a concave function of both volumes.
    slopes = np.array([30_000, 16_000]) - stocks_hm3 @ [[6000, 2500], [2500, 2500]]
    values = (stocks_hm3 @ [[6000, 2500], [2500, 2500]] * stocks_hm3).sum(axis=1) / 2
    cuts = [{"value": value, "per_hm3": {"A": a, "B": b}} for value, (a, b) in zip(values.tolist(), slopes.tolist())]  # noqa: B905
    return scenario.replace(cuts=cuts if on else [])


FEATURED = {
    "least daily release": lambda on=True: _one_plant(reservoir_keys=given(on, min_daily_release_hm3=0.5)),
    "most daily release": lambda on=True: _one_plant(
        reservoir_keys=given(on, max_daily_release_hm3=[0.5, 0.5, 0.6, 0.6])
    ),
    "daily flow range": lambda on=True: _one_plant(plant_keys=given(on, max_daily_flow_range_m3s=[4, 4, 0, 2])),
    "daily level range": lambda on=True: _one_plant(reservoir_keys=given(on, max_daily_level_range_m=0.25)),
    "least final volume": lambda on=True: _one_plant(
        reservoir_keys={"final": None, **given(on, min_final_volume_hm3=1.5)}
    ),
    "most final volume": lambda on=True: _one_plant(
        reservoir_keys={**VALUED, **given(on, max_final_level_m=103.5)},
    ),
    "evaporation": lambda on=True: _one_plant(reservoir_keys=given(on, evaporation_mm_per_day=[0, 300, 600, 100] * 4)),
    "power ramp": lambda on=True: _one_plant(
        HILL, plant_keys={"tail_level_m": 0, **given(on, max_ramp_mw_per_hour=0.5)}
    ),
    "exempt starts": lambda on=True: _one_plant(
        STIFF, plant_keys={"past_flow_m3s": 5, "max_ramp_m3s_per_hour": 0.5, "ramp_exempts_starts": on}
    ),
    "least output": lambda on=True: _one_plant(HILL, plant_keys={"tail_level_m": 0}, **given(on, min_power_mw=3)),
    "load": lambda on=True: _one_plant(
        HILL, VALUED, {"tail_level_m": 0}, **given(on, min_power_mw=LOAD_MW, max_power_mw=LOAD_MW)
    ),
    "price slope": lambda on=True: _one_plant(**given(on, price_slope_per_mw=1.5)),
    "up time": lambda on=True: _one_plant(STIFF | given(on, min_up_minutes=5 * 360)),
    "down time": lambda on=True: _one_plant(STIFF | given(on, min_down_minutes=4 * 360)),
    "stop cost": lambda on=True: _one_plant(STIFF | given(on, stop_cost=900)),
    "variable pump": lambda on=True: four_days(
        [big(inflow_m3s=1), reservoir("B", 12, most=24, inflow_m3s=1)],
        [plant(unit={**UNIT, "pump": {"flow_m3s": 8, "power_mw": 9, **given(on, min_flow_m3s=2)}}, to="B")],
    ),
    "pump-only unit": lambda on=True: four_days(
        [big(inflow_m3s=1)],
        [plant(), {**plant("P", {"pump": {"flow_m3s": 5, "power_mw": 6}}), "from": "A"}][: 2 if on else 1],
    ),
    "reserve up": lambda on=True: _one_plant(TWINS, **given(on, reserve_up_mw=1.5)),
    "reserve down": lambda on=True: _one_plant(TWINS, **given(on, reserve_down_mw=2)),
    "reserve sales": lambda on=True: _one_plant(
        TWINS,
        **given(on, reserve_up_price=[price / 2 for price in DAYS], reserve_down_price=4, max_reserve_up_sale_mw=4),
    ),
    "soft release": lambda on=True: _soft(
        _one_plant(reservoir_keys={"min_release_m3s": 3}), on, min_release_per_hm3=12 / HOUR
    ),
    "cost of spill": lambda on=True: _soft(
        _one_plant(reservoir_keys={"inflow_m3s": 9, "spill": NO_SPILL}, plant_keys={"price": [p - 30 for p in DAYS]}),
        on,
        max_spill_per_hm3=10 / HOUR,
    ),
    "cuts": _cuts,
}


def feature_of(name) -> Feature:
    (feature,) = features_of(river_of(FEATURED[name]()))
    return feature
