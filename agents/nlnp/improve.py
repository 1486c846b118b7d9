"""Improve any plan locally: its flows by `successive_lp`, and its running units by the searches of `commitment`."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from hydrogym.model.features import features_of
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.deadline import OutOfTimeError
from ..common.replays import money_moved, offer_replay, outranks
from ..linear.programme import CHEAP_PRICING
from .commitment import CommitmentSearch
from .linearised import Linearised, ProposedSchedule
from .successive_lp import RESUMED_RADIUS_SHARE, WHOLE_SPAN, second_order_correction, successive_lp

# Gains that are worth going on for, as shares of all the money that a plan moves.
_ROUGH_GAIN_SHARE = 1e-4
"""For flows whose commitment may yet change."""
_COMMITMENT_GAIN_SHARE = 1e-6
_FINE_GAIN_SHARE = 1e-7
"""For the last flows."""

_SEARCHES_A_CYCLE = 3
"""One that follows the relaxation, a sweep, and a shifted sweep."""


def improve(task: Task, trace: Trace, searches: int, most_rounds: int | None = None, dives: bool = False) -> Trace:
    """Offer ever better plans to the task. If the last is the task's best, also set the task's water values.

    Args:
        task: The river, its start and the time limit.
        trace: Any replay of the task's steps left. It may break rules.
        searches: The most searches for a better commitment. With 0, the same units run throughout.
        most_rounds: The most rounds of the last successive linear programmes. Default: until they settle.
        dives: Before those searches, round the relaxation in one dive. It can change many more steps than they do.

    Returns:
        The best replay that was found from `trace`.

    Example:
        better = improve(task, task.best, searches=3)
    """
    if task.seconds_left <= 0 and trace is task.best:
        return trace
    improvement = _LocalImprovement(task, trace)
    if task.seconds_left > 0:
        with suppress(OutOfTimeError):
            improvement.run(searches, most_rounds, dives)
    return improvement.best


class _LocalImprovement:
    """Holds the best replay, so that it outlasts an `OutOfTimeError`."""

    def __init__(self, task: Task, trace: Trace) -> None:
        self._task = task
        self.best = offer_replay(task, trace)

    def run(self, searches: int, most_rounds: int | None, dives: bool) -> None:
        model = Linearised(self._task, self.best)
        radius_share = WHOLE_SPAN
        if not self.best.feasible and self._task.river.plants and features_of(self._task.river):
            self._reach_rules(model)
        if searches:
            if _has_choice_of_pieces(model):
                self._keep_better(self._refined(model, self.best, WHOLE_SPAN, _ROUGH_GAIN_SHARE))
                if dives:
                    self._try_proposal(model, self._new_search(model).dive())
                self._search_commitments(model, searches)
                radius_share = RESUMED_RADIUS_SHARE
            else:
                model.programme.set_options(CHEAP_PRICING)
        last_rounds = self._refined(model, self.best, radius_share, _FINE_GAIN_SHARE)
        self._keep_better(islice(last_rounds, most_rounds))
        self._set_water_values(model)

    def _reach_rules(self, model: Linearised) -> None:
        """The plan of `lp` may break in every step a rule that it cannot see. Short searches would mend only a few."""
        from ..milp.feasibility import find_commitment  # `milp` starts from `nlnp`, and so imports it

        self._keep_better([find_commitment(self._task, model, self.best)])

    def _search_commitments(self, model: Linearised, searches: int) -> None:
        """Search and refine in turn, until a whole cycle of searches has gained little."""
        objectives = [self.best.objective]
        for done in range(searches):
            self._try_proposal(model, self._search_once(model, done % _SEARCHES_A_CYCLE))
            objectives.append(self.best.objective)
            if len(objectives) > _SEARCHES_A_CYCLE:
                cycle_gain = objectives[-1] - objectives[-1 - _SEARCHES_A_CYCLE]
                if abs(cycle_gain) <= self._money(_ROUGH_GAIN_SHARE):
                    return

    def _try_proposal(self, model: Linearised, proposal: ProposedSchedule | None) -> None:
        if proposal is not None:
            trial = second_order_correction(self._task, model, proposal, WHOLE_SPAN)
            self._keep_better([trial])
            self._keep_better(self._refined(model, trial, RESUMED_RADIUS_SHARE, _ROUGH_GAIN_SHARE))

    def _new_search(self, model: Linearised) -> CommitmentSearch:
        model.centre_on(self.best)
        return CommitmentSearch(self._task, model, self._money(_COMMITMENT_GAIN_SHARE))

    def _search_once(self, model: Linearised, place_in_cycle: int) -> ProposedSchedule | None:
        search = self._new_search(model)
        if place_in_cycle == 0:
            return search.follow_relaxation()
        return search.sweep(shifted=place_in_cycle == 2)

    def _refined(self, model: Linearised, start: Trace, radius_share: float, gain_share: float) -> Iterator[Trace]:
        return successive_lp(self._task, model, start, radius_share, self._money(gain_share))

    def _keep_better(self, traces: Iterable[Trace]) -> None:
        for trace in traces:
            if outranks(trace, self.best):
                self.best = offer_replay(self._task, trace)
            self._task.report(trial_objective=trace.objective)

    def _set_water_values(self, model: Linearised) -> None:
        """Only if they are those of the plan that the task will give."""
        task = self._task
        if task.best is None or not self.best.feasible:
            return
        if not outranks(task.best, self.best, by=self._money(_FINE_GAIN_SHARE)):
            task.water_value_per_hm3 = model.water_values_per_hm3(self.best)

    def _money(self, share: float) -> float:
        return share * money_moved(self.best)


def _has_choice_of_pieces(model: Linearised) -> bool:
    return any(points.piece.any() for points in model.all_points())
