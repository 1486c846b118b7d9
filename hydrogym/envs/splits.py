"""Which weeks an environment runs, and in what order.

Drawn weeks are split by their seeds. Weeks of history are split by date: training comes first, and the test last.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hydrogym import tasks
from hydrogym.errors import InputError, located, suggest
from hydrogym.model.horizon import document_of
from hydrogym.model.river import timeline_of
from hydrogym.model.scenario import Scenario, river_of, with_inputs

SPLITS = ("train", "validation", "test")
VALIDATES_EVERY_WEEKS = 6
"""One in so many of the weeks before the test is for validation."""

_DRAWN_WEEKS = {"train": tasks.TRAINING_WEEKS, "validation": tasks.VALIDATION_WEEKS, "test": tasks.TEST_WEEKS}
_ALL_SEEDS = range(2**62)
_TEST_SHARE = 0.25


class WeekPool(NamedTuple):
    weeks: range
    is_random: bool
    """Otherwise they come in turn."""


def drawn_pool(split: str | None, random_weeks: bool) -> WeekPool | None:
    """None where every episode is the written week."""
    if split is None:
        return WeekPool(_ALL_SEEDS, is_random=True) if random_weeks else None
    return WeekPool(_DRAWN_WEEKS[_checked(split)], is_random=split == "train" or random_weeks)


def history_pool(weeks: Sequence[Scenario], split: str | None, until: object, random_weeks: bool) -> WeekPool:
    """With no split it has all weeks, or those before `until`."""
    if split is None:
        count = len(weeks) if until is None else weeks_before_test(weeks, until)
        chosen = range(count)
    else:
        chosen = _split_by_date(weeks, until)[_checked(split)]
    if not chosen:
        first_day = river_of(weeks[0]).timeline.start
        raise InputError(
            f"the files hold {len(weeks)} weeks from {first_day:%Y-%m-%d}, which leaves none for split={split!r}. "
            "Give longer files, another `until`, or split=None for all weeks."
        )
    return WeekPool(chosen, is_random=split == "train" or random_weeks)


def weeks_before_test(weeks: Sequence[Scenario], until: object) -> int:
    """How many end by `until`. By default they are the first three quarters."""
    if until is None:
        return len(weeks) - max(round(_TEST_SHARE * len(weeks)), 1)
    until_s = _seconds(weeks[0], until)
    return sum(river_of(week).timeline.edges_s[-1] <= until_s for week in weeks)


def _split_by_date(weeks: Sequence[Scenario], until: object) -> dict[str, range]:
    before_test = weeks_before_test(weeks, until)
    training = before_test - max(before_test // VALIDATES_EVERY_WEEKS, min(before_test - 1, 1), 0)
    first_test = before_test
    if until is not None:  # a week that holds that date is in no split
        until_s = _seconds(weeks[0], until)
        first_test = sum(river_of(week).timeline.edges_s[0] < until_s for week in weeks)
    return {
        "train": range(training),
        "validation": range(training, before_test),
        "test": range(first_test, len(weeks)),
    }


def _seconds(scenario: Scenario, until: object) -> float:
    with located("until"):  # it is read as the scenario would read a start
        return float(timeline_of(with_inputs(document_of(scenario), None, None, until)).edges_s[0])


def _checked(split: object) -> str:
    if split not in SPLITS:
        raise InputError(f"split is {split!r}. {suggest(split, SPLITS)}")
    return str(split)


class WeekPicker:
    """The next week of one of `copies` environments. Weeks in turn are dealt to the copies like cards."""

    def __init__(self, pool: WeekPool, copy: int = 0, copies: int = 1) -> None:
        self._pool = pool
        self._position = copy
        self._copies = copies

    def seed(self, seed: int) -> None:
        self._position = seed

    def next_week(self, random: np.random.Generator) -> int:
        weeks = self._pool.weeks
        if self._pool.is_random:
            return int(random.integers(weeks.start, weeks.stop))
        week = weeks[self._position % len(weeks)]
        self._position += self._copies
        return week
