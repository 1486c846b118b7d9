"""What a market pays beyond the price of energy. With N the cascade's net output in MW, a step of Δt hours earns

− price slope × N² × Δt
+ Σ over up and down:  reserve price × min(max(room − obligation, 0), most sale) × Δt
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.errors import InputError
from hydrogym.model.schema import Market
from hydrogym.rules.quantities import Quantity
from hydrogym.rules.rule import Rule

_ROOMS = {"up": Quantity.ROOM_UP, "down": Quantity.ROOM_DOWN}


@dataclass(frozen=True)
class Reserve:
    """Spinning reserve in one direction. Arrays have a value for each step."""

    direction: str
    """Either "up" or "down"."""
    room: Quantity
    obligation_mw: Floats
    """What must be held, and so cannot be sold. A rule judges it."""
    price: Floats
    """Per MW and hour."""
    most_sale_mw: Floats
    """Infinite where there is no cap."""

    @property
    def is_sold(self) -> bool:
        return bool(self.price.any())


def resolve_reserves(
    market: Market, rules: list[Rule], read_series: Callable[[str], Floats | None], steps: int
) -> list[Reserve]:
    """The directions in which reserve is held or has a price, up first. `rules` are the market's."""
    reserves = []
    for direction, room in _ROOMS.items():
        price_key = f"reserve_{direction}_price"
        cap_key = f"max_reserve_{direction}_sale_mw"
        obligation_mw = next((rule.limit for rule in rules if rule.measure.reads(room)), None)
        price = read_series(price_key)
        most_sale_mw = read_series(cap_key)
        if price is None and most_sale_mw is not None:
            raise InputError(f"it has {cap_key} and no {price_key}, so nothing is sold. Add the price.")
        if price is None and obligation_mw is None:
            continue
        reserve = Reserve(
            direction=direction,
            room=room,
            obligation_mw=np.zeros(steps) if obligation_mw is None else obligation_mw,
            price=np.zeros(steps) if price is None else price,
            most_sale_mw=np.full(steps, np.inf) if most_sale_mw is None else most_sale_mw,
        )
        reserves.append(reserve)
    return reserves
