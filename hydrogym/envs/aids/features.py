"""A network's inputs. They are made from the observation and the prices already passed, and from nothing else.

In their order, they are:

1. the observation's values of the present, such as volumes and the time left;
2. two measures of how near the end is;
3. with `price_features`, how the present price stands among those ahead and those passed;
4. each series of the look-ahead, averaged in blocks that grow longer with the lead.

Stored policies and the tasks depend on every number here: a change needs a new version of both.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Floats32, Ints
from hydrogym.envs.calendar import is_observed_where_it_varies
from hydrogym.errors import InputError
from hydrogym.kernel.episodes import OBSERVATION_LIMIT
from hydrogym.kernel.jit import compile_all, entry, inline

_PRICE_BLOCKS = 32
"""The market price's look-ahead is averaged into at most so many blocks."""
_OTHER_BLOCKS = 4
"""The same for every other series."""
_RANK_SHARES = (0.125, 0.25, 0.5, 1.0)
"""The present price is ranked within each of these first parts of the look-ahead."""
_QUANTILES = 9
"""It is also compared with so many quantiles of the look-ahead, from the lowest price to the highest."""
_LEAST_PRICE_SIZE = 0.02
"""In the observation's scale. It keeps the divisor above 0 when all prices are 0."""
_ENDING_INPUTS = 2
_PRICE_LEVEL_INPUTS = 4
_PRICE_INPUTS = len(_RANK_SHARES) + _QUANTILES + _PRICE_LEVEL_INPUTS


class _InputLayout(NamedTuple):
    """Where the compiled code finds things in the observation, and how it groups the look-ahead."""

    present_at: Ints
    """Where each value of the present is in the observation; -1 for a limit that does not vary on this horizon."""
    time_left_at: int
    """Among the inputs."""
    series_at: Ints
    """Where each series of the look-ahead begins in the observation. The first is the market price."""
    is_price: Bools
    """By series."""
    price_edges: Ints
    """The leads at which the market price's blocks begin and end."""
    other_edges: Ints
    has_price_features: bool


class Features:
    """Turns observations into a network's `count` inputs.

    `trained_names` are those of the observation in training, and `given_names` those on the present horizon.
    """

    def __init__(
        self, trained_names: Sequence[str], given_names: Sequence[str], lookahead: int, has_price_features: bool
    ) -> None:
        present, series = _split_names(trained_names, given_names, lookahead)
        places = {name: at for at, name in enumerate(given_names)}
        for name in present:
            if name not in places and not is_observed_where_it_varies(name):
                raise InputError(f"its observation_names hold {name!r}, which this river lacks. Restore policy.json.")
        self._layout = _InputLayout(
            present_at=np.array([places.get(name, -1) for name in present], np.int64),
            time_left_at=present.index("time_left"),
            series_at=np.array([places[f"{name}+0"] for name in series], np.int64),
            is_price=np.array([not name.endswith(".inflow") for name in series]),
            price_edges=_block_edges(lookahead, _PRICE_BLOCKS),
            other_edges=_block_edges(lookahead, _OTHER_BLOCKS),
            has_price_features=has_price_features,
        )
        self.present_count = len(present)
        self.price_at = places["price+0"]
        self.count = _input_count(self._layout)
        self._sorted_prices = np.zeros(lookahead)  # working space: compiled code allocates nothing

    def load_kernel(self) -> None:
        """Compile the code, or load it from the cache, for arguments of the types that a call has."""
        table = np.zeros((1, 1), np.float32)
        vector = self._sorted_prices
        compile_all((_fill_inputs, (self._layout, table, vector, 1, 1, vector, table)))

    def __call__(self, observations: Floats32, past_means: Floats, steps_left: int, horizon: int) -> Floats32:
        """The inputs, by episode.

        `past_means` are the mean prices so far, scaled as in the observation. `horizon` is the one of training.
        """
        inputs = np.empty((len(observations), self.count), np.float32)
        _fill_inputs(self._layout, observations, past_means, steps_left, horizon, self._sorted_prices, inputs)
        return inputs


class PastPrices:
    """The mean of each episode's market prices so far, scaled as in the observation."""

    def __init__(self, prices: Floats, scale: float, most_steps: int) -> None:
        """`prices` are by episode and step. The mean reaches back no further than `most_steps`."""
        scaled = (prices / scale).clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT)
        self._sums_before = np.pad(scaled.cumsum(axis=1), ((0, 0), (1, 0)))
        self._most_steps = most_steps

    def means(self, step: int, present_prices: Floats32) -> Floats:
        """They include the present step, whose price is the one observed."""
        first = max(step + 1 - self._most_steps, 0)
        earlier_sums = self._sums_before[:, step] - self._sums_before[:, first]
        return np.asarray((earlier_sums + present_prices) / (step + 1 - first))


class PriceFeatures:
    """The second and third of the parts above, which an environment adds to its observation of these `names`."""

    def __init__(self, names: Sequence[str], lookahead: int, price_scale: float, steps: int) -> None:
        self._features = Features(names, names, lookahead, has_price_features=True)
        self._features.load_kernel()
        self._price_scale = price_scale
        self._steps = steps
        self.names = [
            "lookahead_left",
            "last_step",
            *(f"price_rank_{share:g}" for share in _RANK_SHARES),
            *(f"price_over_quantile_{index / (_QUANTILES - 1):g}" for index in range(_QUANTILES)),
            "price_over_past",
            "price_over_zero",
            "ahead_over_past",
            "price_size",
        ]

    def begin(self, prices: Floats) -> None:
        """Take up episodes with these market prices, by episode and step."""
        self._past = PastPrices(prices, self._price_scale, self._steps)

    def __call__(self, observations: Floats32, step: int) -> Floats32:
        features = self._features
        past_means = self._past.means(step, observations[:, features.price_at])
        inputs = features(observations, past_means, self._steps - step, self._steps)
        own = inputs[:, features.present_count : features.present_count + len(self.names)]
        return np.asarray(own.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT))


def _split_names(
    trained_names: Sequence[str], given_names: Sequence[str], lookahead: int
) -> tuple[Sequence[str], list[str]]:
    """The names of the values of the present, and of the series ahead. The series must be the same in both lists."""
    first_ahead = trained_names.index("price+0") if "price+0" in trained_names else 0
    present = trained_names[:first_ahead]
    ahead = list(trained_names[first_ahead:])
    series = [name.removesuffix("+0") for name in ahead[::lookahead]]
    expected = [f"{name}+{lead}" for name in series for lead in range(lookahead)]
    if "time_left" not in present or ahead != expected or list(given_names[-len(expected) :]) != expected:
        raise InputError(f"the observation_names do not fit this river and a lookahead of {lookahead}.")
    return present, series


def _block_edges(steps: int, most_blocks: int) -> Ints:
    """Each block has one step, and the spare steps go mostly to the later ones. The present step stays by itself."""
    blocks = min(steps, most_blocks)
    spare_steps_used = (steps - blocks) * np.linspace(0, 1, blocks) ** 2
    return np.arange(blocks + 1) + np.append(0, spare_steps_used).round().astype(np.int64)


def _input_count(layout: _InputLayout) -> int:
    count = len(layout.present_at) + _ENDING_INPUTS
    if layout.has_price_features:
        count += _PRICE_INPUTS
    price_blocks = len(layout.price_edges) - 1
    other_blocks = len(layout.other_edges) - 1
    other_series = len(layout.series_at) - 1
    return count + price_blocks + other_series * other_blocks


@inline
def _compress(value: float) -> float:
    """Like the value near 0 and its root far from it, so that a spike or a flood does not drown the rest."""
    return value / math.sqrt(1 + abs(value) / 2)


@inline
def _soft_sign(difference: float) -> float:
    """Between −1 and 1, and steep near 0, where the decision to run turns."""
    return 4 * difference / (1 + 4 * abs(difference))


@inline
def _sort_prices(prices: Floats32, sorted_prices: Floats) -> tuple[float, float]:
    """Insertion-sort `prices` into `sorted_prices`. Return their mean, and the mean of their absolute values."""
    count = len(prices)
    mean = 0.0
    mean_size = 0.0
    for lead in range(count):
        price = prices[lead]
        mean += price / count
        mean_size += abs(price) / count
        place = lead
        while place > 0 and sorted_prices[place - 1] > price:
            sorted_prices[place] = sorted_prices[place - 1]
            place -= 1
        sorted_prices[place] = price
    return mean, mean_size


@inline
def _write_ranks(prices: Floats32, lookahead: int, inputs: Floats32) -> None:
    """For each of `_RANK_SHARES`: the share of its steps that are cheaper than the present, less those dearer."""
    present = prices[0]
    cheaper_less_dearer = 0.0
    lead = 0
    for at, share in enumerate(_RANK_SHARES):
        window = min(max(share * lookahead, 2), len(prices))
        while lead < window:
            is_cheaper = prices[lead] < present
            is_dearer = prices[lead] > present
            cheaper_less_dearer = cheaper_less_dearer + is_cheaper - is_dearer
            lead += 1
        inputs[at] = cheaper_less_dearer / lead


@inline
def _write_price_features(
    prices: Floats32, past_mean: float, sorted_prices: Floats, inputs: Floats32
) -> tuple[float, float]:
    """Write how the present price stands among those to come. Return their mean, and the typical size of prices."""
    present = prices[0]
    mean, mean_size = _sort_prices(prices, sorted_prices)
    size = (mean_size + abs(past_mean)) / 2 + _LEAST_PRICE_SIZE

    _write_ranks(prices, len(sorted_prices), inputs)
    at = len(_RANK_SHARES)

    for quantile in range(_QUANTILES):
        place = int(quantile * (len(prices) - 1) / (_QUANTILES - 1) + 0.5)
        inputs[at + quantile] = _soft_sign((present - sorted_prices[place]) / size)
    at += _QUANTILES

    inputs[at] = _soft_sign((present - past_mean) / size)
    inputs[at + 1] = _soft_sign(present / size)
    inputs[at + 2] = _compress((mean - past_mean) / size)
    inputs[at + 3] = math.log(size)
    return mean, size


@inline
def _write_block_means(
    layout: _InputLayout, observation: Floats32, seen_steps: int, price_mean: float, price_size: float, inputs: Floats32
) -> None:
    """Average each series in its blocks. Prices are taken from their mean, and relative to their size."""
    at = 0
    for series in range(len(layout.series_at)):
        edges = layout.price_edges if series == 0 else layout.other_edges
        centre = 0.0
        scale = 1.0
        if layout.is_price[series]:
            centre = price_mean
            scale = 1 / price_size
        for block in range(len(edges) - 1):
            total = 0.0
            for lead in range(edges[block], min(edges[block + 1], seen_steps)):
                total += observation[layout.series_at[series] + lead] - centre
            inputs[at] = _compress(total * scale / (edges[block + 1] - edges[block]))
            at += 1


@entry
def _fill_inputs(
    layout: _InputLayout,
    observations: Floats32,
    past_means: Floats,
    steps_left: int,
    horizon: int,
    sorted_prices: Floats,
    all_inputs: Floats32,
) -> None:
    lookahead = len(sorted_prices)
    left_in_horizon = (steps_left - 1) % horizon + 1  # a longer horizon is run as several of those of training
    seen_steps = max(min(lookahead, steps_left), 1)
    for episode in range(len(observations)):
        observation = observations[episode]
        inputs = all_inputs[episode]

        for index in range(len(layout.present_at)):
            place = layout.present_at[index]
            inputs[index] = observation[place] if place >= 0 else 1.0
        inputs[layout.time_left_at] = left_in_horizon / horizon
        at = len(layout.present_at)

        inputs[at] = min(left_in_horizon / lookahead, 1.0)
        inputs[at + 1] = 1 / left_in_horizon
        at += _ENDING_INPUTS

        price_mean = 0.0
        price_size = 1.0
        if layout.has_price_features:
            prices = observation[layout.series_at[0] : layout.series_at[0] + seen_steps]
            price_mean, price_size = _write_price_features(prices, past_means[episode], sorted_prices, inputs[at:])
            at += _PRICE_INPUTS

        _write_block_means(layout, observation, seen_steps, price_mean, price_size, inputs[at:])
