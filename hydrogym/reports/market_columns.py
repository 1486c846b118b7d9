"""A load, a price slope and reserves as columns of a result's table, and the names under which charts find them."""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.features import Feature
from hydrogym.model.market import Reserve
from hydrogym.model.river import River
from hydrogym.rules import measures
from hydrogym.rules.rule import TOLERANCE, Rule, RuleView
from hydrogym.simulation.simulator import Trace

NET_POWER = "net_power_mw"
PRICE_AFTER_SLOPE = "price_after_slope"


class ReserveColumns(NamedTuple):
    """Their names, for one direction."""

    room: str
    obligation: str
    sold: str
    price: str

    @classmethod
    def of(cls, reserve: Reserve) -> "ReserveColumns":
        direction = reserve.direction
        return cls(
            room=f"room_{direction}_mw",
            obligation=f"reserve_{direction}_mw",
            sold=f"reserve_{direction}_sold_mw",
            price=f"reserve_{direction}_price",
        )


def has_least_output(river: River) -> bool:
    return any(rule.type.feature is Feature.LOADS for rule in river.rules)


def net_power_rules(river: River) -> list[Rule]:
    """Hard and soft."""
    return [rule for rule in river.rules if rule.measure == measures.NET_POWER]


def serves_load(river: River) -> bool:
    """Whether the least net output is also the greatest, in every step."""
    allowed = RuleView(net_power_rules(river), river.timeline.steps)
    return bool((np.abs(allowed.high - allowed.low) <= TOLERANCE).all())


def further_price_columns(river: River) -> list[str]:
    """Those that belong on the chart of prices, beside the prices of energy."""
    columns = [] if river.price_slope_per_mw is None else [PRICE_AFTER_SLOPE]
    return columns + [ReserveColumns.of(reserve).price for reserve in river.reserves if reserve.is_sold]


def market_columns(river: River, trace: Trace, price: Floats) -> dict[str, Floats]:
    """Only those of the features that the river has. `price` is the market's, in the trace's steps."""
    steps = slice(trace.first_step, trace.first_step + len(trace.waterways))
    plants = trace.waterways[:, : len(river.plants)]
    net_power_mw = np.asarray(plants["power_mw"].sum(axis=1), float)

    columns: dict[str, Floats] = {}
    if river.price_slope_per_mw is not None:
        columns[PRICE_AFTER_SLOPE] = price - river.price_slope_per_mw[steps] * net_power_mw
        columns[NET_POWER] = net_power_mw
    if has_least_output(river):
        columns[NET_POWER] = net_power_mw
        for rule in net_power_rules(river):
            columns[rule.type.key or rule.name] = rule.limit[steps]

    for reserve in river.reserves:
        names = ReserveColumns.of(reserve)
        room_mw = np.asarray(plants[names.room].sum(axis=1), float)
        obligation_mw = reserve.obligation_mw[steps]
        columns[names.room] = room_mw
        if reserve.obligation_mw.any():
            columns[names.obligation] = obligation_mw
        if reserve.is_sold:
            offered_mw = np.clip(room_mw - obligation_mw, 0, reserve.most_sale_mw[steps])
            columns[names.sold] = np.where(reserve.price[steps] > 0, offered_mw, 0.0)
            columns[names.price] = reserve.price[steps]
    return columns
