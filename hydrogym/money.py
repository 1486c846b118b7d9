"""The table of money terms.

    objective = Σ sign × term = profit + end_value − penalty

The kernel works out each term in every step. Results, reports and the environment's `info` list them from this table,
and a planner or a bound names those that it can represent.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar, cast

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.features import Feature

Amount = TypeVar("Amount", float, Floats)


class MoneyTerm(NamedTuple):
    name: str
    sign: float
    """1 for an income, −1 for a cost, and 0 for a part of another term."""
    label: str
    is_profit: bool
    """Whether money really changes hands."""
    keys: tuple[str, ...]
    """The scenario keys that give rise to it. A river that sets none of them does not have the term."""
    feature: Feature | None = None
    """What a planner names that cannot plan for it. Such a term is listed only for a river that has it."""


SALES = MoneyTerm("sales", 1.0, "Sales", is_profit=True, keys=("price",))
PUMPING_COST = MoneyTerm("pumping_cost", -1.0, "Pumping cost", is_profit=True, keys=("pump",))
START_COST = MoneyTerm("start_cost", -1.0, "Start costs", is_profit=True, keys=("start_cost",))
END_VALUE = MoneyTerm("end_value", 1.0, "End value", is_profit=False, keys=("water_value_per_hm3", "cuts"))
# A feasible plan, which is all that planners and the bound are after, pays only its soft part.
PENALTY = MoneyTerm("penalty", -1.0, "Penalty", is_profit=False, keys=())
SOFT_PENALTY = MoneyTerm("soft_penalty", 0.0, "of which soft rules", False, keys=("soft",), feature=Feature.SOFT_RULES)
STOP_COST = MoneyTerm("stop_cost", -1.0, "Stop costs", is_profit=True, keys=("stop_cost",), feature=Feature.STOP_COSTS)
PRICE_IMPACT = MoneyTerm(
    "price_impact", -1.0, "Price impact cost", is_profit=True, keys=("price_slope_per_mw",), feature=Feature.PRICE_SLOPE
)
RESERVE_SALES = MoneyTerm(
    "reserve_sales",
    1.0,
    "Reserve sales",
    is_profit=True,
    keys=("reserve_up_price", "reserve_down_price"),
    feature=Feature.RESERVE_SALES,
)

MONEY_TERMS = (
    SALES,
    PRICE_IMPACT,
    RESERVE_SALES,
    PUMPING_COST,
    START_COST,
    STOP_COST,
    END_VALUE,
    PENALTY,
    SOFT_PENALTY,
)
PROFIT_TERMS = tuple(term for term in MONEY_TERMS if term.is_profit)
MONEY_RECORD = np.dtype([(term.name, np.float64) for term in MONEY_TERMS])
"""One step's terms by name."""


def signed_sum(amount_of: Callable[[str], Amount], terms: Iterable[MoneyTerm] = MONEY_TERMS) -> Amount:
    """Incomes less costs, given each term's amount by its name. Over all terms, it is the objective."""
    return cast(Amount, sum(term.sign * amount_of(term.name) for term in terms))


def terms_without(*left_out: MoneyTerm) -> tuple[MoneyTerm, ...]:
    return tuple(term for term in MONEY_TERMS if term not in left_out)
