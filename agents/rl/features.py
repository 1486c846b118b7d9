"""A network's inputs. They are made from the observation and the prices already passed, and from nothing else.

Stored policies depend on every number here: a change needs a new policy format.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Floats32, Ints
from hydrogym.errors import InputError
from hydrogym.kernel.jit import compile_all, entry, inline

from .settings import Settings

_PRICE_BLOCKS, _OTHER_BLOCKS = 32, 4
"""A look-ahead is averaged into at most so many blocks, which grow longer with the lead."""
_LIMITS = ("max_power", "_volume", ".min_release", ".withdrawal", ".may_generate", ".may_pump", ".available")
"""Observed only on a horizon over which they vary."""
_RANK_SHARES, _QUANTILES = (0.125, 0.25, 0.5, 1.0), 9
_ENDING_INPUTS, _PRICE_INPUTS = 2, len(_RANK_SHARES) + _QUANTILES + 4


class _Recipe(NamedTuple):
    present_at: Ints
    """Where each value of the present is in the observation; -1 for a limit that does not vary on this horizon."""
    time_left: int
    series_at: Ints
    is_price: Bools
    """By series; the first is the market price."""
    price_edges: Ints
    other_edges: Ints
    ranks_prices: bool


class Features:
    """`names` are those of the observation in training, and `given` those on the present horizon."""

    def __init__(self, names: Sequence[str], given: Sequence[str], settings: Settings) -> None:
        lookahead = settings.lookahead
        present = names[: names.index("price+0")] if "price+0" in names else []
        series = [name.removesuffix("+0") for name in names[len(present) :: lookahead]]
        ahead = [f"{name}+{step}" for name in series for step in range(lookahead)]
        if "time_left" not in present or list(names[len(present) :]) != ahead or ahead != list(given[-len(ahead) :]):
            raise InputError(f"the observation_names do not fit this river and a lookahead of {lookahead}.")
        places = {name: at for at, name in enumerate(given)}
        if unknown := [name for name in present if name not in places and not name.endswith(_LIMITS)]:
            raise InputError(f"its observation_names hold {unknown[0]!r}, which this river lacks. Restore policy.json.")
        self._recipe = recipe = _Recipe(
            np.array([places.get(name, -1) for name in present], np.int64),
            present.index("time_left"),
            np.array([places[f"{name}+0"] for name in series], np.int64),
            np.array([not name.endswith(".inflow") for name in series]),
            _block_edges(lookahead, _PRICE_BLOCKS),
            _block_edges(lookahead, _OTHER_BLOCKS),
            settings.price_features,
        )
        self.price_at, self._sorted = places["price+0"], np.zeros(lookahead)
        self.count = len(present) + _ENDING_INPUTS + _PRICE_INPUTS * recipe.ranks_prices
        self.count += len(recipe.price_edges) - 1 + (len(series) - 1) * (len(recipe.other_edges) - 1)

    def load_kernel(self) -> None:
        table = np.zeros((1, 1), np.float32)
        compile_all((_fill, (self._recipe, table, self._sorted, 1, 1, self._sorted, table)))

    def __call__(self, observations: Floats32, past_prices: Floats, steps_left: int, horizon: int) -> Floats32:
        """`past_prices` are the means so far, scaled as in the observation. `horizon` is the one of training."""
        inputs = np.empty((len(observations), self.count), np.float32)
        _fill(self._recipe, observations, past_prices, steps_left, horizon, self._sorted, inputs)
        return inputs


def _block_edges(steps: int, most: int) -> Ints:
    """The present step is a block by itself."""
    count = min(steps, most)
    return np.arange(count + 1) + np.append(0, (steps - count) * np.linspace(0, 1, count) ** 2).round().astype(np.int64)


@inline
def _squashed(value: float) -> float:
    """So that a spike or a flood stands out without drowning the rest."""
    return value / math.sqrt(1 + abs(value) / 2)


@inline
def _margin(gap: float) -> float:
    return 4 * gap / (1 + 4 * abs(gap))


@inline
def _compare_prices(prices: Floats32, past: float, by_size: Floats, inputs: Floats32) -> tuple[float, float]:
    """Write how the present price stands among those to come. Return their mean, and the size of prices."""
    now, seen, mean, size = prices[0], len(prices), 0.0, 0.0
    for lead in range(seen):
        price, place = prices[lead], lead
        mean, size = mean + price / seen, size + abs(price) / seen
        while place > 0 and by_size[place - 1] > price:
            by_size[place], place = by_size[place - 1], place - 1
        by_size[place] = price
    size, at, cheaper, lead = (size + abs(past)) / 2 + 0.02, 0, 0.0, 0
    for share in _RANK_SHARES:
        while lead < min(max(share * len(by_size), 2), seen):
            cheaper, lead = cheaper + (prices[lead] < now) - (prices[lead] > now), lead + 1
        inputs[at], at = cheaper / lead, at + 1
    for quantile in range(_QUANTILES):
        inputs[at + quantile] = _margin((now - by_size[int(quantile * (seen - 1) / (_QUANTILES - 1) + 0.5)]) / size)
    at += _QUANTILES
    inputs[at], inputs[at + 1] = _margin((now - past) / size), _margin(now / size)
    inputs[at + 2], inputs[at + 3] = _squashed((mean - past) / size), math.log(size)
    return mean, size


@entry
def _fill(
    recipe: _Recipe,
    observations: Floats32,
    past_prices: Floats,
    steps_left: int,
    horizon: int,
    by_size: Floats,
    all_inputs: Floats32,
) -> None:
    turn_left = (steps_left - 1) % horizon + 1  # a longer horizon is run as several of those of training
    seen = max(min(len(by_size), steps_left), 1)
    for env in range(len(observations)):
        observation, inputs, at = observations[env], all_inputs[env], len(recipe.present_at)
        for index in range(at):
            inputs[index] = observation[recipe.present_at[index]] if recipe.present_at[index] >= 0 else 1.0
        inputs[recipe.time_left] = turn_left / horizon
        inputs[at], inputs[at + 1] = min(turn_left / len(by_size), 1.0), 1 / turn_left
        at, mean, size = at + _ENDING_INPUTS, 0.0, 1.0
        if recipe.ranks_prices:
            prices = observation[recipe.series_at[0] : recipe.series_at[0] + seen]
            mean, size = _compare_prices(prices, past_prices[env], by_size, inputs[at:])
            at += _PRICE_INPUTS
        for series in range(len(recipe.series_at)):
            edges = recipe.other_edges if series else recipe.price_edges
            origin, scale = (mean, 1 / size) if recipe.is_price[series] else (0.0, 1.0)
            for block in range(len(edges) - 1):
                total = 0.0
                for lead in range(edges[block], min(edges[block + 1], seen)):
                    total += observation[recipe.series_at[series] + lead] - origin
                inputs[at], at = _squashed(total * scale / (edges[block + 1] - edges[block])), at + 1
