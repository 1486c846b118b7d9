"""The columns by which a programme breaks rules, and their prices.

A hard rule's breach costs more than any profit, so that a plan breaks as little as it can. A soft rule's costs money.
Gains and prices are those of 1 m³/s for a step.
"""

from hydrogym.model.river import River
from hydrogym.rules.rule import Rule

MOST_GAIN = 10.0
"""Money is scaled so that water can earn at most this on its way down."""
NO_PROFIT_PRICE = 2 * MOST_GAIN
"""More than water can earn, and far less than a hard rule's breach costs."""
RULE_PRICE = 1e5
PHYSICS_PRICE = 3 * RULE_PRICE
"""For limits that the simulator keeps whatever is asked, so that a plan gives up any other rule first."""
PRESSING_PRICE = RULE_PRICE / 300
"""A reduced cost above this comes from a breach, and not from money."""
INSISTING_PRICE = PRESSING_PRICE / 2
"""For a soft rule that is to be kept if it can be. It pays for moving many flows from where a repair wants them."""

_PRICED_UNIT_M3S = 100.0
"""A turbine up to this size is priced like 1 m³/s, which is already far more than its step can earn."""


def hard_price(rule: Rule, river: River, most_mw_per_m3s: float) -> float:
    """For one unit of a rule's rows. A breach is priced like the water that makes it."""
    price = PHYSICS_PRICE if rule.type.is_physical else RULE_PRICE
    if rule.unit == "MW":
        return price / max(most_mw_per_m3s, 1e-3)
    if rule.unit == "units":
        return price * max(river.unit_types[rule.place].most_flow_m3s / _PRICED_UNIT_M3S, 1.0)
    return price
