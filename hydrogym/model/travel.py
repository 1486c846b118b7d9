"""Where released water goes, and how it arrives spread over the steps (Mahnitko eq. 3)."""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.schema import OUTLET, Document, PlantOrGate, Wave


class SpillRoute(NamedTuple):
    to: str
    lag_minutes: float | Wave


def spill_routes(spec: Document) -> list[SpillRoute]:
    """For each reservoir. By default its spill follows its first plant or gate, or else leaves the system at once."""
    plants_and_gates: list[PlantOrGate] = [*spec.plants, *spec.gates]
    defaults: dict[str, SpillRoute] = {}
    for each in plants_and_gates:
        defaults.setdefault(each.from_, SpillRoute(each.to, each.lag_minutes))

    routes = []
    for reservoir in spec.reservoirs:
        default = defaults.get(reservoir.name, SpillRoute(OUTLET, 0.0))
        spill = reservoir.spill
        lag_minutes = default.lag_minutes if spill.lag_minutes is None else spill.lag_minutes
        routes.append(SpillRoute(spill.to or default.to, lag_minutes))
    return routes


def arrival_shares(lag_minutes: float | Wave, step_minutes: float) -> Floats:
    """The share of a release that arrives after 0, 1, 2, ... steps.

    A lag of k + f steps delivers the share 1 − f after k steps, and f after k + 1. A wave is a mix of such lags.
    """
    if isinstance(lag_minutes, Wave):
        minutes = np.array(lag_minutes.at)
        weights = np.array(lag_minutes.shares) / sum(lag_minutes.shares)
    else:
        minutes = np.array([lag_minutes])
        weights = np.ones(1)
    steps = np.round(minutes / step_minutes, 12)
    whole_steps = steps.astype(int)
    fractions = steps % 1
    shares = np.zeros(whole_steps.max() + 2)
    np.add.at(shares, whole_steps, weights * (1 - fractions))
    np.add.at(shares, whole_steps + 1, weights * fractions)
    return np.trim_zeros(shares, "b")
