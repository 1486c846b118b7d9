"""The kernel's combinations of units, for planners that choose between them themselves."""

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.layout import Model


def owners(model: Model) -> Ints:
    """The plant of each combination."""
    ends = model.ways["combos_end"][: model.river[0]["plant_count"]]
    return np.searchsorted(ends, np.arange(len(model.combos)), side="right")


def unit_counts(model: Model) -> Ints:
    """The running units as [combination, kind]; negative when pumping."""
    counts = np.zeros((len(model.combos), len(model.units)), np.int64)
    for index, (first, end) in enumerate(model.combos.tolist()):
        counts[index, model.members["unit"][first:end]] = model.members["count"][first:end]
    for first, end in model.ways[["pump_combos_at", "combos_end"]].tolist():
        counts[first:end] *= -1
    return counts


def start_costs(model: Model, before: Ints, after: Ints) -> Floats:
    """The cost of the starts between counts of units, whose last axis is the kinds."""
    turbines, pumps = (((sign * after).clip(0) - (sign * before).clip(0)).clip(0) for sign in (1, -1))
    return np.asarray(turbines @ model.units["start_cost"] + pumps @ model.units["pump_start_cost"])


def as_plants(model: Model) -> Model:
    """A model for `entries.sample_power` and `sample_ranges`, in which plant n has combination n and no other."""
    ways, combos = model.ways[owners(model)], np.arange(len(model.combos))
    generates = combos < ways["pump_combos_at"]
    ways["combos_at"], ways["pump_combos_at"], ways["combos_end"] = combos, combos + generates, combos + 1
    return model._replace(ways=ways)
