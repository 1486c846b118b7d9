"""Estimates that have learned from other weeks: drawn ones, as a policy does in training, or those of the past."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hydrogym.arrays import Floats
from hydrogym.forecasting.regression import regress
from hydrogym.model.realisations import Realisations, draw_weeks
from hydrogym.model.scenario import Scenario, river_of, written_of
from hydrogym.model.timeline import Timeline
from hydrogym.tasks import TRAINING_WEEKS

_TRAINING_STEPS = 170_000
"""Weeks times steps."""
_MOST_TRAINING_WEEKS = 1000
_LEAST_EXAMPLES = 60
_LOW_QUANTILE = 0.002
"""Of the errors on the examples: that which a low inflow allows for."""
_TRICKLE_SHARE = 0.01
"""Of a reservoir's mean inflow. It is added before the logarithm is taken."""

PAST_DAYS = 730
"""The most of the past that is learned from."""
_KNOWN_DAYS = 7
_LATER_DAYS = 7
"""The two parts of an example from the past."""


class TrainingFit:
    """Regressions on drawn training weeks of the scenario as written, for one week of that kind."""

    def __init__(self, scenario: Scenario) -> None:
        self._river = river_of(written_of(scenario))
        self.applies = self._river.timeline.edges.equals(river_of(scenario).timeline.edges)
        """False on another horizon, such as a week of history. Drawn weeks say nothing of its season."""
        self.applies &= _TRAINING_STEPS // self._river.timeline.steps >= _LEAST_EXAMPLES

    @cached_property
    def _examples(self) -> Realisations:
        count = min(_TRAINING_STEPS // self._river.timeline.steps, _MOST_TRAINING_WEEKS)
        return draw_weeks(self._river, TRAINING_WEEKS[:count])

    def prices(self, known: Floats, end: int) -> Floats:
        """Those up to the step `end`. Both are [week, source, step]."""
        examples = self._examples.prices[..., :end]
        return np.stack([regress(known[:, source], examples[:, source]) for source in range(known.shape[1])], axis=1)

    def inflows_m3s(self, known_m3s: Floats, end: int, is_low: bool = False) -> Floats:
        """The same by reservoir. Low ones are those that nearly all examples stay above."""
        later_m3s = np.zeros((*known_m3s.shape[:2], end - known_m3s.shape[2]))
        for index in range(known_m3s.shape[1]):
            examples_m3s = self._examples.inflows_m3s[:, index, :end]
            if examples_m3s.any() or known_m3s[:, index].any():
                later_m3s[:, index] = _inflows_m3s(known_m3s[:, index], examples_m3s, is_low)
        return later_m3s


def _inflows_m3s(known_m3s: Floats, examples_m3s: Floats, is_low: bool) -> Floats:
    """Flows rise and fall by factors, so it is their logarithms that are fitted."""
    if not examples_m3s.any() or min(known_m3s.min(), examples_m3s.min()) < 0:
        return regress(known_m3s, examples_m3s)
    trickle_m3s = _TRICKLE_SHARE * examples_m3s.mean()
    examples = np.log(examples_m3s + trickle_m3s)
    steps = known_m3s.shape[1]
    errors = examples[:, steps:] - regress(examples[:, :steps], examples)
    factors = np.exp(np.quantile(errors, _LOW_QUANTILE, axis=0)) if is_low else np.exp(errors).mean(axis=0)
    later_m3s = np.exp(regress(np.log(known_m3s + trickle_m3s), examples)) * factors - trickle_m3s
    least_m3s = np.minimum(examples_m3s.min(), known_m3s[:, -1:])
    return np.asarray(np.maximum(later_m3s, least_m3s if examples_m3s.min() <= known_m3s.min() else 0.0))


def prices_from_the_past(history: Floats, usual_later: Floats, timeline: Timeline) -> Floats:
    """The next week's prices by a regression on a `history` that ends now, and then the usual estimate.

    Each earlier day gives an example, at the same time of day. The weekday's shift is fitted beside it, and each
    example is scaled by the size of its known part, so that a year of crisis does not outweigh the others.
    """
    day_steps = max(round(24 / timeline.step_hours), 1)
    known_steps = _KNOWN_DAYS * day_steps
    later_steps = min(_LATER_DAYS * day_steps, len(usual_later))
    history = history[-PAST_DAYS * day_steps :]
    if len(history) < known_steps + later_steps + (_LEAST_EXAMPLES + _LATER_DAYS) * day_steps:
        return usual_later

    windows = sliding_window_view(history, known_steps + later_steps)
    starts = np.arange(len(history) - known_steps, -1, -day_steps)
    days_ago = np.flatnonzero(starts < len(windows))
    examples = windows[starts[days_ago]]
    least_size = _TRICKLE_SHARE * np.abs(history).mean() or 1.0
    examples = examples / (np.abs(examples[:, :known_steps]).mean(axis=1, keepdims=True) + least_size)
    weekday_means = np.array([examples[days_ago % 7 == shift].mean(axis=0) for shift in range(7)])
    size = np.abs(history[-known_steps:]).mean() + least_size

    anomaly = history[None, -known_steps:] / size - weekday_means[0, :known_steps]
    later = weekday_means[0, known_steps:] + regress(anomaly, examples - weekday_means[days_ago % 7])[0]
    return np.append(size * later, usual_later[later_steps:])
