"""Iteration on head: commit the units at a replay's levels, refine the flows by linear programmes, and replay."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from hydrogym.arrays import Bools
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.replays import money_moved, outranks
from ..nlnp.linearised import Linearised
from ..nlnp.plant_modes import SharpModes
from ..nlnp.successive_lp import climb, offer_replay, realise
from .choices import Choices

# As shares of all the money that a plan moves.
_GAP, _EXACT, _ROUGH = 1e-5, 1e-6, 2e-5
_RESUMED_SHARE, _DISTRUST, _LEAST_TRUST = 0.25, 0.3, 0.02
_KEPT_TIME_SHARE = 0.1
"""Of the time left, for refining what the solver finds."""


class Part(NamedTuple):
    """The cells that may take any piece, those that may move on their own piece, and the solver's options."""

    free: Bools
    moving: Bools
    options: dict[str, Any]


class Round(NamedTuple):
    gained: bool
    is_proven: bool
    """Whether every part was solved to the end."""
    was_misled: bool
    """Whether the programme promised a gain that the replay denied, and may do better with its lakes held closer."""


class Search:
    """Keeps the best replay, and offers each better one to the task."""

    def __init__(self, task: Task, trace: Trace, seconds: float) -> None:
        self._task, self.best, self._ends_at = task, trace, task.seconds_used + seconds
        self._model, self._trust = Linearised(task, trace, SharpModes), 1.0
        self.iterations = 0
        """Of the simplex method, in all searches: a measure of work that repeats exactly."""

    @property
    def seconds_left(self) -> float:
        return min(max(self._ends_at - self._task.seconds_used, 0.0), self._task.seconds_left)

    def has_choices(self) -> Bools:
        """By waterway."""
        return np.asarray(self._choices(0.0).last_piece.any(axis=0))

    def commit(self, parts: Iterable[Part]) -> Round:
        """Search the parts in turn at the levels of the best replay, then refine the outcome."""
        task, before = self._task, self.best
        kept_s = _KEPT_TIME_SHARE * self.seconds_left if self.seconds_left < np.inf else 0.0
        choices, scale = self._choices(kept_s), max(money_moved(before), self._model.money_per_gain)
        if not choices.is_solved:
            return Round(False, False, False)
        money, is_proven = choices.money, True
        for part in parts:
            if self.seconds_left <= kept_s:
                is_proven = False
                break
            answer = choices.search(part.free, part.moving, _GAP * scale, part.options)
            self.iterations += answer.iterations
            is_proven &= answer.is_proven
        promise = choices.money - money
        if promise > _EXACT * scale:
            proposal = choices.proposal()
            trial = task.simulator.run(proposal.flows_m3s, task.start, proposal.running)
            self._keep(trial)
            if not trial.feasible or abs(trial.objective - before.objective - promise) > _EXACT * scale:
                trial = realise(task, self._model, proposal, 1.0)
                self._keep(trial)
                self.refine(trial, _RESUMED_SHARE)
        task.report()
        gained = outranks(self.best, before, _GAP * scale)
        was_misled = not gained and choices.keeps_rules and promise > 3 * _GAP * scale and self._trust > _LEAST_TRUST
        self._trust *= _DISTRUST if was_misled else 1
        return Round(gained, is_proven, was_misled)

    def mend(self, options: dict[str, Any]) -> None:
        """If the best replay breaks a rule, seek a commitment that keeps them all, whatever it earns."""
        if self.best.feasible or not (choices := self._choices(0.0)).is_solved:
            return
        cells = np.ones(self.best.flows_m3s.shape, bool)
        choices.ignore_money()
        choices.search(cells, cells, _EXACT * self._model.money_per_gain, options)
        if choices.keeps_rules:
            trial = realise(self._task, self._model, choices.proposal(), 1.0)
            self._keep(trial)
            self.refine(trial, _RESUMED_SHARE)

    def start_afresh(self, stages: Iterable[tuple[Part, Bools]]) -> bool:
        """Relax and fix: settle each part while its later cells blend their pieces. Says whether it came to the end.

        The search goes on from the outcome, even if that is worse than its best replay.
        """
        choices, gap = self._choices(0.0), _GAP * max(money_moved(self.best), self._model.money_per_gain)
        if not choices.is_solved:
            return False
        for part, later in stages:
            if choices.search(part.free, part.moving, gap, part.options, later).values is None or not self.seconds_left:
                return False
        self.best = offer_replay(self._task, realise(self._task, self._model, choices.proposal(), 1.0))
        return True

    def refine(self, trace: Trace, share: float) -> None:
        """Linear programmes, with the commitment fixed."""
        for better in climb(self._task, self._model, trace, share, _ROUGH * money_moved(trace)):
            self._keep(better)
            if self.seconds_left <= 0:
                return

    def _choices(self, kept_s: float) -> Choices:
        return Choices(self._model, self.best, self._trust, lambda: max(self.seconds_left - kept_s, 0.0))

    def _keep(self, trace: Trace) -> None:
        if outranks(trace, self.best):
            self.best = offer_replay(self._task, trace)
