"""Improve any plan locally: its flows by successive linear programmes, and its running units by short searches."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.deadline import OutOfTimeError
from ..common.replays import money_moved, outranks
from ..linear.programme import CHEAP_PRICING
from .commitment import Commitment
from .linearised import Linearised
from .successive_lp import climb, offer_replay, realise

# Gains that are worth going on for, as shares of all the money that a plan moves.
_ROUGH, _SEARCH, _FINE = 1e-4, 1e-6, 1e-7
_RESUMED_SHARE = 0.25


def improve(task: Task, trace: Trace, searches: int, most_rounds: int | None = None) -> Trace:
    """Offer ever better plans to the task, from any replay of its steps left, and return the last.

    With no `searches`, the same units run throughout. Where the result is the task's best plan, its water values
    are set. `most_rounds` limits the last climb.
    """
    run = _Run(task, trace)
    if task.seconds_left > 0:
        with suppress(OutOfTimeError):
            run.improve(Linearised(task, run.best), searches, most_rounds)
    return run.best


class _Run:
    def __init__(self, task: Task, trace: Trace) -> None:
        self._task, self.best = task, offer_replay(task, trace)

    def improve(self, model: Linearised, searches: int, most_rounds: int | None) -> None:
        task, share = self._task, 1.0
        if searches and not any(operation.choices().piece.any() for operation in model.operations):
            model.programme.set_options(CHEAP_PRICING)
        elif searches:
            self._follow(climb(task, model, self.best, share, self._gain(_ROUGH)))
            self._search(model, searches)
            share = _RESUMED_SHARE
        self._follow(islice(climb(task, model, self.best, share, self._gain(_FINE)), most_rounds))
        if self.best.feasible and task.best is not None and not outranks(task.best, self.best, self._gain(_FINE)):
            task.water_value_per_hm3 = model.water_values_per_hm3(self.best)

    def _search(self, model: Linearised, searches: int) -> None:
        """Follow the relaxation, sweep twice, and so on, until a whole turn of these has gained little."""
        task, objectives = self._task, [self.best.objective]
        for done in range(searches):
            model.centre_on(self.best)
            commitment, turn = Commitment(task, model, self._gain(_SEARCH)), done % 3
            if (
                proposal := commitment.sweep(shifted=turn == 2) if turn else commitment.follow_relaxation()
            ) is not None:
                trial = realise(task, model, proposal, 1.0)
                self._follow([trial])
                self._follow(climb(task, model, trial, _RESUMED_SHARE, self._gain(_ROUGH)))
            objectives.append(self.best.objective)
            if len(objectives) > 3 and abs(objectives[-1] - objectives[-4]) <= self._gain(_ROUGH):
                break

    def _follow(self, traces: Iterable[Trace]) -> None:
        for trace in traces:
            if outranks(trace, self.best):
                self.best = offer_replay(self._task, trace)
            self._task.report(trial_objective=trace.objective)

    def _gain(self, share: float) -> float:
        return share * money_moved(self.best)
