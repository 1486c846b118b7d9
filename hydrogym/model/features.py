"""The features that a river has."""

from hydrogym.features import Feature
from hydrogym.model.nesting import keys_set_in
from hydrogym.model.river import River
from hydrogym.money import MONEY_TERMS


def features_of(river: River) -> dict[Feature, str]:
    """Each feature, with a key that gives rise to it, in the order of `Feature`."""
    keys: dict[Feature, str] = {}
    for rule in river.rules:
        if rule.type.feature is not None:
            keys.setdefault(rule.type.feature, rule.type.key or f"{rule.name}_hm3")
        if rule.exempts_starts:
            keys[Feature.EXEMPT_STARTS] = "ramp_exempts_starts"

    keys_set = keys_set_in(river.spec)
    for term in MONEY_TERMS:
        for key in keys_set.intersection(term.keys):
            if term.feature is not None:
                keys[term.feature] = min(key, keys.get(term.feature, key))

    if any(reservoir.evaporation is not None for reservoir in river.reservoirs):
        keys[Feature.EVAPORATION] = "evaporation_mm_per_day"
    for unit_type in river.unit_types.values():
        if unit_type.spec.is_pump_only:
            keys[Feature.PUMP_ONLY_UNITS] = "pump"
        if unit_type.has_variable_pump:
            keys[Feature.VARIABLE_PUMPS] = "pump.min_flow_m3s"
    if river.cuts is not None:
        keys[Feature.CUTS] = "cut"
    return {feature: keys[feature] for feature in Feature if feature in keys}
