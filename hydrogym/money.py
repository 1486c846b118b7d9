"""The table of money terms.

    objective = Σ sign × term = profit + end_value − penalty

The kernel works out each term in every step. Results, reports and the environment's `info` list them from this table,
and a planner or a bound names those that it can represent.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar, cast

import numpy as np

from hydrogym.arrays import Floats

Amount = TypeVar("Amount", float, Floats)


class MoneyTerm(NamedTuple):
    name: str
    sign: float
    """1 for an income, and −1 for a cost."""
    label: str
    is_profit: bool
    """Whether money really changes hands."""
    keys: tuple[str, ...]
    """The scenario keys that give rise to it. A river that sets none of them does not have the term."""


SALES = MoneyTerm("sales", 1.0, "Sales", is_profit=True, keys=("price",))
PUMPING_COST = MoneyTerm("pumping_cost", -1.0, "Pumping cost", is_profit=True, keys=("pump",))
START_COST = MoneyTerm("start_cost", -1.0, "Start costs", is_profit=True, keys=("start_cost",))
END_VALUE = MoneyTerm("end_value", 1.0, "End value", is_profit=False, keys=("water_value_per_hm3",))
# No key gives rise to it in a feasible plan, which is all that planners and the bound are after.
PENALTY = MoneyTerm("penalty", -1.0, "Penalty", is_profit=False, keys=())

MONEY_TERMS = (SALES, PUMPING_COST, START_COST, END_VALUE, PENALTY)
PROFIT_TERMS = tuple(term for term in MONEY_TERMS if term.is_profit)
MONEY_RECORD = np.dtype([(term.name, np.float64) for term in MONEY_TERMS])
"""One step's terms by name."""


def signed_sum(amount_of: Callable[[str], Amount], terms: Iterable[MoneyTerm] = MONEY_TERMS) -> Amount:
    """Incomes less costs, given each term's amount by its name. Over all terms, it is the objective."""
    return cast(Amount, sum(term.sign * amount_of(term.name) for term in terms))


def terms_without(*left_out: MoneyTerm) -> tuple[MoneyTerm, ...]:
    return tuple(term for term in MONEY_TERMS if term not in left_out)
