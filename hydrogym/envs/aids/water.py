"""Water features: how much each reservoir has to spare now, if the rest is kept for dearer steps.

Suppose that a reservoir releases nothing now, all that it can in each dearer step of the look-ahead, and its least
release in the others. Let c[k] be its store after step k, not cut off at empty or full. Then

    must = max over k of min(c[k] − full, the least c up to k)     overflows before the store runs dry
    may  = min over k of max(c[k], the most c − full up to k)      can go without depriving a dearer step
    over = c[last] − final volume
    due  = over, held between must and may

For one reservoir with a fixed yield, `due` is the best release if the look-ahead is to end at the final volume. The
reservoirs are taken from the top, each with what those above would send by that rule. Heads, pumps, withdrawals and
most rules play no part: the features are hints, and the network learns how far to trust them.

Stored policies and the tasks depend on every number here: a change needs a new version of both.
"""

import math
from collections.abc import Sequence

import numpy as np

from hydrogym.arrays import Floats, Floats32
from hydrogym.envs.observations import FINAL_NAMES
from hydrogym.envs.scales import Scales
from hydrogym.kernel.jit import as_index, compile_all, entry, inline
from hydrogym.kernel.layout import Records, record
from hydrogym.model.river import River
from hydrogym.rules import measures

from .guard import route_end

KINDS = ("must_release", "may_release", "left_over", "due_release")
"""The features of each reservoir."""
_UNOBSERVED = -1
_RESERVOIR = record(
    # A field that ends in `_at` is a place in the observation. Water is counted in m³/s for one step.
    signed="nth_upstream below lag fill_at final_at inflow_at transit_at transit_steps",
    floats="full capacity_m3s inflow_scale_m3s transit_scale_m3s",
)


class WaterFeatures:
    """Made from an observation of these `names`, and from the present step's least releases."""

    def __init__(self, river: River, scales: Scales, names: Sequence[str], lookahead: int) -> None:
        indices = range(len(river.reservoirs))
        self.names = [f"{reservoir.spec.name}.{kind}" for reservoir in river.reservoirs for kind in KINDS]
        self._reservoirs = _reservoir_records(river, scales, {name: at for at, name in enumerate(names)})
        self._least_m3s = np.column_stack([river.view(measures.RELEASE, index).low.clip(0) for index in indices])
        self._price_at = list(names).index("price+0")
        self._arriving_m3s = np.zeros((len(indices), lookahead))  # working space: compiled code allocates nothing
        table = np.zeros((1, 1), np.float32)
        compile_all((_fill_features, (self._reservoirs, table, 0, 1, self._least_m3s[0], self._arriving_m3s, table)))

    def __call__(self, observations: Floats32, step: int) -> Floats32:
        """By episode. Each is 0 at half a step's full release, and lies within ±1.5."""
        steps = len(self._least_m3s)
        seen_steps = max(min(self._arriving_m3s.shape[1], steps - step), 1)
        least_m3s = self._least_m3s[min(step, steps - 1)]
        features = np.empty((len(observations), len(self.names)), np.float32)
        _fill_features(
            self._reservoirs, observations, self._price_at, seen_steps, least_m3s, self._arriving_m3s, features
        )
        return features


def _reservoir_records(river: River, scales: Scales, places: dict[str, int]) -> Records:
    records = np.zeros(len(river.reservoirs), _RESERVOIR)
    records["nth_upstream"] = river.order
    for index, (reservoir, own) in enumerate(zip(river.reservoirs, records, strict=True)):
        name = reservoir.spec.name
        outlets = river.plants_and_gates_of(index)
        own["below"] = route_end(river, index)
        route = next(each for each in river.waterways if (each.source, each.target) == (index, own["below"]))
        own["lag"] = route.shares.argmax()
        own["fill_at"] = places.get(f"{name}.fill", _UNOBSERVED)
        finals = [f"{name}.{final}" for final in FINAL_NAMES.values()]
        own["final_at"] = next((places[final] for final in finals if final in places), _UNOBSERVED)
        own["inflow_at"] = places.get(f"{name}.inflow+0", _UNOBSERVED)
        own["transit_at"] = places.get(f"{name}.transit+0", _UNOBSERVED)
        own["transit_steps"] = sum(each.startswith(f"{name}.transit+") for each in places)
        own["full"] = reservoir.storage.active_hm3 / river.timeline.hm3_per_m3s
        own["capacity_m3s"] = sum(scales.capacities_m3s[outlet] for outlet in outlets)
        own["inflow_scale_m3s"] = scales.inflows_m3s.get(name, 0.0)
        own["transit_scale_m3s"] = scales.reaching_m3s[index]
    return records


@inline
def _squashed(water: float, capacity_m3s: float) -> float:
    if capacity_m3s == 0:
        return 0.0
    beyond_half = water / capacity_m3s - 0.5
    return 1.5 * beyond_half / (1 + abs(beyond_half))


@entry
def _fill_features(
    reservoirs: Records,
    observations: Floats32,
    price_at: int,
    seen_steps: int,
    least_m3s: Floats,
    arriving_m3s: Floats,
    features: Floats32,
) -> None:
    for episode in range(len(observations)):
        observation = observations[episode]
        prices = observation[price_at : price_at + seen_steps]
        for index in range(len(reservoirs)):
            own = reservoirs[index]
            for lead in range(seen_steps):
                arriving = 0.0
                if own.inflow_at != _UNOBSERVED:
                    arriving += observation[own.inflow_at + lead] * own.inflow_scale_m3s
                if lead < own.transit_steps:
                    arriving += observation[own.transit_at + lead] * own.transit_scale_m3s
                arriving_m3s[index, lead] = arriving

        for turn in range(len(reservoirs)):
            index = as_index(reservoirs[turn].nth_upstream)
            own = reservoirs[index]
            least = least_m3s[index]
            most = max(own.capacity_m3s, least)
            store = 0.0 if own.fill_at == _UNOBSERVED else observation[own.fill_at] * own.full
            final = own.full / 2 if own.final_at == _UNOBSERVED else store - observation[own.final_at] * own.full

            must, may, left = _spare_water(prices, arriving_m3s[index], store, own.full, least, most)
            due = min(max(left - final, must), may)
            for kind, water in enumerate((must, may, left - final, due)):
                features[episode, index * len(KINDS) + kind] = _squashed(water, own.capacity_m3s)

            if own.below < 0:
                continue
            for lead in range(seen_steps - own.lag):
                wanted = most if prices[lead] > prices[0] else least
                if lead == 0:
                    wanted = min(max(due, least), most)
                store += arriving_m3s[index, lead]
                release = max(min(wanted, store), store - own.full)
                store -= release
                arriving_m3s[own.below, lead + own.lag] += release


@inline
def _spare_water(
    prices: Floats32, arriving_m3s: Floats, store: float, full: float, least_m3s: float, most_m3s: float
) -> tuple[float, float, float]:
    """`must`, `may` and c[last] of the module's docstring."""
    lowest = math.inf
    overflow = -math.inf
    must = -math.inf
    may = math.inf
    for lead in range(len(prices)):
        store += arriving_m3s[lead]
        if lead > 0:
            store -= most_m3s if prices[lead] > prices[0] else least_m3s
        lowest = min(lowest, store)
        overflow = max(overflow, store - full)
        must = max(must, min(store - full, lowest))
        may = min(may, max(store, overflow))
    return must, may, store
