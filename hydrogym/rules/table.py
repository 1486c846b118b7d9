"""The table of rules. `declaration.py` explains its fields, and docs/contributing.md how to add a rule.

Within a part, rules are judged, listed and observed in this order.
"""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.rules import measures
from hydrogym.rules.declaration import Judged, Part, ReservoirFacts, RuleType, Sense


def _final_volume_hm3(reservoir: ReservoirFacts) -> float | None:
    return reservoir.final_volume_hm3


def _varying_minimum_hm3(reservoir: ReservoirFacts) -> Floats | None:
    """The simulator never releases below the minimum, so only a minimum that rises can be missed."""
    return reservoir.min_volume_hm3 if np.ptp(reservoir.min_volume_hm3) > 0 else None


def _no_shortfall_m3s(reservoir: ReservoirFacts) -> float | None:
    return 0.0 if reservoir.demand_m3s.any() else None


RULE_TYPES = [
    RuleType(
        name="final_volume",
        part=Part.RESERVOIR,
        derived_limit=_final_volume_hm3,
        measure=measures.VOLUME,
        sense=Sense.EXACTLY,
        judged=Judged.AT_THE_END,
        follows_week=True,
        statement="end at {limit}",
        breach="{place} ends {amount} {side} its final volume, at {end}",
        penalty_help="Ending above or below the final volume.",
        chart_line="required at the end",
    ),
    RuleType(
        name="min_volume",
        part=Part.RESERVOIR,
        derived_limit=_varying_minimum_hm3,
        measure=measures.VOLUME,
        sense=Sense.AT_LEAST,
        is_physical=True,
        breach="{place} is {amount} below its minimum volume at {end}",
        penalty_help="Each step below a minimum that has risen.",
    ),
    RuleType(
        name="withdrawal",
        part=Part.RESERVOIR,
        derived_limit=_no_shortfall_m3s,
        measure=measures.SHORTFALL,
        sense=Sense.AT_LEAST,
        is_physical=True,
        breach="{place} lacks {amount} for its withdrawal or negative inflow in the step from {start}",
        penalty_help="A withdrawal or loss that finds no water.",
    ),
    RuleType(
        name="min_release",
        part=Part.RESERVOIR,
        key="min_release_m3s",
        measure=measures.RELEASE,
        sense=Sense.AT_LEAST,
        statement="release at least {limit}",
        breach="{place} releases {amount} less than its minimum release in the step from {start}",
        penalty_help="Environmental flow not released.",
        chart_line="minimum release",
        observed_as="min_release",
    ),
    RuleType(
        name="max_release",
        part=Part.RESERVOIR,
        key="max_release_m3s",
        measure=measures.RELEASE,
        sense=Sense.AT_MOST,
        statement="release at most {limit}",
        breach="{place} releases {amount} more than its maximum release in the step from {start}",
        penalty_help="Release above `max_release_m3s`.",
        chart_line="maximum release",
        observed_as="max_release",
    ),
    RuleType(
        name="max_spill",
        part=Part.SPILLWAY,
        key="max_flow_m3s",
        measure=measures.FLOW,
        sense=Sense.AT_MOST,
        statement="spill at most {limit}",
        breach="{place} spills {amount} more than its maximum spill in the step from {start}",
        penalty_help="Spill above `spill.max_flow_m3s`.",
    ),
    RuleType(
        name="max_level_rise",
        part=Part.RESERVOIR,
        key="max_level_rise_m_per_hour",
        measure=measures.LEVEL_CHANGE,
        sense=Sense.AT_MOST,
        per_hour=True,
        statement="the level rises by at most {limit} an hour",
        breach="{place} rises {amount} more than its maximum level rise in the step from {start}",
        penalty_help="A step's rise of the level beyond its limit.",
    ),
    RuleType(
        name="max_level_fall",
        part=Part.RESERVOIR,
        key="max_level_fall_m_per_hour",
        measure=measures.LEVEL_CHANGE,
        sense=Sense.FALLS_AT_MOST,
        per_hour=True,
        statement="the level falls by at most {limit} an hour",
        breach="{place} falls {amount} more than its maximum level fall in the step from {start}",
        penalty_help="A step's fall of the level beyond its limit.",
    ),
    # Popa eq. 4.
    RuleType(
        name="max_daily_level_change",
        part=Part.RESERVOIR,
        key="max_daily_level_change_m",
        measure=measures.DAILY_LEVEL_CHANGE,
        sense=Sense.WITHIN,
        judged=Judged.AT_DAY_ENDS,
        statement="the level changes by at most {limit} a day",
        breach="{place} moves {amount} more than its maximum daily level change on {day}",
        penalty_help="A day's change beyond the limit.",
    ),
    # Popa eq. 3: a level programme.
    RuleType(
        name="daily_level_change",
        part=Part.RESERVOIR,
        key="daily_level_change_m",
        measure=measures.DAILY_LEVEL_CHANGE,
        sense=Sense.EXACTLY,
        judged=Judged.AT_DAY_ENDS,
        statement="each day the level changes by {limit}",
        breach="{place} ends the day {amount} {side} its imposed daily level change on {day}",
        penalty_help="A day's change off the programme.",
        observed_as="day_target",
    ),
    RuleType(
        name="max_ramp",
        part=Part.PLANT_OR_GATE,
        key="max_ramp_m3s_per_hour",
        measure=measures.FLOW_CHANGE,
        sense=Sense.WITHIN,
        per_hour=True,
        statement="its flow changes by at most {limit} an hour",
        breach="{place} changes its flow by {amount} more than its maximum ramp in the step from {start}",
        penalty_help="A change of flow beyond the ramp.",
    ),
    RuleType(
        name="max_ramp_up",
        part=Part.PLANT_OR_GATE,
        key="max_ramp_up_m3s_per_hour",
        measure=measures.FLOW_CHANGE,
        sense=Sense.AT_MOST,
        per_hour=True,
        statement="its flow rises by at most {limit} an hour",
        breach="{place} raises its flow by {amount} more than its maximum ramp up in the step from {start}",
        penalty_help="A rise of flow beyond the ramp up.",
    ),
    RuleType(
        name="max_ramp_down",
        part=Part.PLANT_OR_GATE,
        key="max_ramp_down_m3s_per_hour",
        measure=measures.FLOW_CHANGE,
        sense=Sense.FALLS_AT_MOST,
        per_hour=True,
        statement="its flow falls by at most {limit} an hour",
        breach="{place} lowers its flow by {amount} more than its maximum ramp down in the step from {start}",
        penalty_help="A fall of flow beyond the ramp down.",
    ),
    RuleType(
        name="max_power",
        part=Part.MARKET,
        key="max_power_mw",
        measure=measures.NET_POWER,
        sense=Sense.AT_MOST,
        statement="net output at most {limit}",
        breach="The cascade gives {amount} more than its maximum power in the step from {start}",
        penalty_help="Output above `market.max_power_mw`.",
        chart_line="maximum",
        observed_as="max_power",
    ),
]
