"""Which rivers the grid can represent exactly.

Its state is one reservoir's volume and the running units. So it takes a rule only where the volumes before and after a
step, and that step's mode, decide whether the rule can be kept. Rules are admitted by measure: any other is refused.
"""

import numpy as np

from hydrogym.features import Feature
from hydrogym.model.features import features_of
from hydrogym.model.nesting import money_terms_in
from hydrogym.model.river import River
from hydrogym.money import END_VALUE, PUMPING_COST, SALES, START_COST
from hydrogym.planning.planner import Task
from hydrogym.rules import measures
from hydrogym.rules.rule import Rule

GRID_MONEY_TERMS = frozenset({SALES, PUMPING_COST, START_COST, END_VALUE})
_MOST_COMBINATIONS = 255
"""A decision stores its mode in one byte."""


def why_no_grid(task: Task) -> str | None:
    """What keeps the grid from representing the task's river, as a clause for `local_because`; None if nothing does."""
    river = task.river
    if len(river.reservoirs) > 1:
        return "there are several reservoirs"
    if len(river.plants) != 1 or river.first_spillway > 1:
        return "the reservoir's outlets are not one plant and a spillway"
    refused_rules = [rule for rule in river.rules if not _can_represent(river, rule)]
    if refused_rules:
        return _why_refused(refused_rules)
    for term in money_terms_in(task.scenario):
        if term not in GRID_MONEY_TERMS:
            return f"the grid cannot represent the {term.name} that `{term.keys[0]}` gives rise to"
    for feature in features_of(river):
        if feature is not Feature.ONE_SIDED_FINAL_VOLUMES:
            return f"the grid cannot represent {feature.value}"
    if len(task.simulator.model.combinations) > _MOST_COMBINATIONS:
        return "the plant has too many combinations of units"
    return None


def _can_represent(river: River, rule: Rule) -> bool:
    if rule.measure in (measures.VOLUME, measures.RELEASE, measures.LEVEL_CHANGE):
        return True
    if rule.measure == measures.FLOW:
        return rule.index == river.spillway_of(0)
    if rule.measure == measures.SHORTFALL:
        # The grid's water balance serves the whole withdrawal, as the simulator does.
        return rule.type.is_physical
    if rule.measure == measures.NET_POWER:
        # The power tables end at a cap. They know no floor, and off must always be allowed.
        return bool(np.isneginf(rule.low).all() and (rule.high >= 0).all())
    if rule.measure == measures.DAILY_LEVEL_CHANGE:
        # A programme gives each day's last volume in advance, provided that each level has only one volume.
        _, levels_m = river.reservoirs[0].storage.level_table()
        return rule.is_target and bool((np.diff(levels_m) > 0).all())
    return False


def _why_refused(rules: list[Rule]) -> str:
    if any(rule.measure == measures.FLOW_CHANGE for rule in rules):
        return "a ramp ties each flow to the last"
    daily_rules = [rule for rule in rules if rule.measure == measures.DAILY_LEVEL_CHANGE]
    if any(not rule.is_target for rule in daily_rules):
        return "a daily limit ties each level to that of the day before"
    if daily_rules:
        return "the level programme does not fix the volumes"
    return f"the grid cannot represent the rule {rules[0].name} of {rules[0].place}"
