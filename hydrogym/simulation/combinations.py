"""The kernel's combinations of units, for planners that choose between them themselves."""

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.layout import Model


def owners(model: Model) -> Ints:
    """The plant of each combination."""
    ends = model.waterways["combinations_end"][: model.river[0]["plant_count"]]
    return np.searchsorted(ends, np.arange(len(model.combinations)), side="right")


def unit_counts(model: Model) -> Ints:
    """The running units as [combination, kind]; negative when pumping."""
    counts = np.zeros((len(model.combinations), len(model.units)), np.int64)
    for index, (first, end) in enumerate(model.combinations.tolist()):
        counts[index, model.members["unit"][first:end]] = model.members["count"][first:end]
    for first, end in model.waterways[["pump_combinations_at", "combinations_end"]].tolist():
        counts[first:end] *= -1
    return counts


def start_costs(model: Model, before: Ints, after: Ints) -> Floats:
    """The cost of the starts between counts of units, whose last axis is the kinds."""
    turbines, pumps = (((sign * after).clip(0) - (sign * before).clip(0)).clip(0) for sign in (1, -1))
    return np.asarray(turbines @ model.units["start_cost"] + pumps @ model.units["pump_start_cost"])


def as_plants(model: Model) -> Model:
    """A model for `entries.sample_power` and `sample_ranges`, in which plant n has combination n and no other."""
    waterways, combinations = model.waterways[owners(model)], np.arange(len(model.combinations))
    generates = combinations < waterways["pump_combinations_at"]
    waterways["combinations_at"], waterways["pump_combinations_at"], waterways["combinations_end"] = (
        combinations,
        combinations + generates,
        combinations + 1,
    )
    return model._replace(waterways=waterways)
