"""Making every run of a benchmark once, or finding it saved.

The calling thread submits the runs and collects their outcomes. The backend's threads save each outcome as it comes,
and pass it on through a queue.
"""

import hashlib
import json
import pickle
import queue
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from hydrogym.benchmarking.lineup import PlannerLineup, SeededEntry
from hydrogym.benchmarking.lookups import file_hash
from hydrogym.benchmarking.outcome import RunOutcome
from hydrogym.benchmarking.own_code import code_version
from hydrogym.benchmarking.pool import Backend, RunRequest
from hydrogym.benchmarking.process import RunInputs
from hydrogym.benchmarking.store import Store
from hydrogym.benchmarking.weeks import BenchmarkWeeks
from hydrogym.model.fingerprint import fingerprint
from hydrogym.model.horizon import portable
from hydrogym.model.scenario import Scenario, river_of, written_of

_QUEUED_RUNS_PER_SLOT = 2
"""Enough that no worker waits for its next run."""
_POLL_EVERY_S = 1.0
"""While no run ends, the backend is asked this often how many slots it has."""
_FINGERPRINT_DIGITS = 32
"""A run's fingerprint is the name of its file."""


@dataclass
class WeekRuns:
    """What is kept in memory of one week and its runs. The plans stay on disk."""

    scenario: str
    """The label of the scenario that the week belongs to."""
    number: int
    start: str
    currency: str
    fingerprints: dict[SeededEntry, str] = field(default_factory=dict)
    outcomes: dict[SeededEntry, RunOutcome] = field(default_factory=dict)


class Benchmark:
    """The runs of a lineup on some weeks, and how far they have got."""

    def __init__(
        self,
        weeks_by_scenario: dict[str, BenchmarkWeeks],
        lineup: PlannerLineup,
        *,
        store: Store | None,
        retry_failed: bool,
        on_progress: Callable[[int, int], object] | None,
    ) -> None:
        self.weeks_by_scenario = weeks_by_scenario
        self.lineup = lineup
        self.reused_runs = 0
        self.code_version = code_version()
        self._store = store
        self._retry_failed = retry_failed
        self._on_progress = on_progress
        self._file_hash = cache(file_hash)
        self._outdated_runs: list[dict[str, Any]] | None = None  # until a run is missing

        self._runs_of_a_week = lineup.runs_of_a_week
        self._total_runs = len(self._runs_of_a_week) * sum(weeks.count for weeks in weeks_by_scenario.values())
        self._done_runs = 0
        self._pending_runs = 0
        self._is_over = False
        self._weeks: list[WeekRuns] = []
        self._finished: queue.SimpleQueue[tuple[WeekRuns, SeededEntry, RunOutcome] | Exception] = queue.SimpleQueue()

    @property
    def whole_weeks(self) -> list[WeekRuns]:
        """Those in which every run has an outcome."""
        return [week for week in self._weeks if len(week.outcomes) == len(self._runs_of_a_week)]

    def run(self, backend: Backend) -> None:
        """Make the missing runs. Only a few are submitted ahead, so memory does not grow with their number."""
        try:
            for week, seeded, request in self._missing():
                while self._pending_runs >= _QUEUED_RUNS_PER_SLOT * backend.slots():
                    self._collect(_POLL_EVERY_S)
                self._pending_runs += 1
                future = backend.submit(request)
                future.add_done_callback(partial(self._save, week, seeded))
            while self._pending_runs:
                backend.slots()  # a cluster says so when it has no worker left
                self._collect(_POLL_EVERY_S)
        finally:
            self._is_over = True  # runs that are cut short from here on have not failed
            self._collect(wait_s=0.0)

    def _missing(self) -> Iterator[tuple[WeekRuns, SeededEntry, RunRequest]]:
        """The runs that must be made. Saved ones are recorded on the way."""
        for label, weeks in self.weeks_by_scenario.items():
            for number, scenario in enumerate(weeks):
                week = WeekRuns(
                    scenario=label,
                    number=number,
                    start=river_of(scenario).timeline.start.isoformat(),
                    currency=scenario.market.currency,
                )
                self._weeks.append(week)
                yield from self._missing_in(week, scenario)

    def _missing_in(self, week: WeekRuns, scenario: Scenario) -> Iterator[tuple[WeekRuns, SeededEntry, RunRequest]]:
        frozen_scenario = portable(scenario)
        # A policy goes by the scales of the scenario as written.
        week_fingerprint = fingerprint(frozen_scenario) + fingerprint(written_of(frozen_scenario))
        for seeded in self._runs_of_a_week:
            entry = seeded.entry
            inputs = RunInputs(
                scenario=frozen_scenario,
                planner=entry.serialised,
                forecast=entry.forecast.frozen(scenario),
                seed=seeded.seed,
                time_limit_s=entry.time_limit_s,
            )
            week.fingerprints[seeded] = _run_fingerprint(self.code_version, week_fingerprint, inputs)
            saved = self._reusable_outcome(week, seeded)
            if saved is None:
                self._say_if_outdated(_about(week, seeded))
                request = RunRequest(
                    pickled_inputs=pickle.dumps(inputs),
                    planner_fingerprint=entry.serialised.fingerprint,
                    hang_limit_s=entry.hang_limit_s,
                    code_version=self.code_version,
                )
                yield week, seeded, request
            else:
                self.reused_runs += 1
                self._record(week, seeded, saved)

    def _reusable_outcome(self, week: WeekRuns, seeded: SeededEntry) -> RunOutcome | None:
        """The saved outcome of a run, unless a planner that it asked for has changed, or it is to be tried again."""
        if self._store is None:
            return None
        saved = self._store.read(week.fingerprints[seeded])
        if saved is None or any(self._file_hash(path) != then for path, then in saved.planner_files.items()):
            return None
        if saved.error is None:
            return saved
        has_more_time = saved.stopped_after_s is not None and saved.stopped_after_s < seeded.entry.hang_limit_s
        if self._retry_failed or has_more_time:
            return None
        return saved

    def _say_if_outdated(self, about: dict[str, Any]) -> None:
        """Say once why a run that looks saved is made again."""
        if self._store is None:
            return
        if self._outdated_runs is None:
            self._outdated_runs = self._store.made_only_by_other_code(self.code_version)
        if about in self._outdated_runs:
            self._outdated_runs = []
            print(
                f"hydrogym's code has changed since the runs in {self._store.folder} were saved, "
                "so they are made again. The old files are kept.",
                file=sys.stderr,
            )

    def _save(self, week: WeekRuns, seeded: SeededEntry, future: Future[RunOutcome]) -> None:
        """Save a run that has ended, and queue it. This is in the thread that waited for it, before its next run."""
        if self._is_over:
            return
        try:
            outcome = future.result()
            if self._store is not None:
                self._store.write(week.fingerprints[seeded], self.code_version, _about(week, seeded), outcome)
        except Exception as error:
            self._finished.put(error)
        else:
            self._finished.put((week, seeded, outcome))

    def _collect(self, wait_s: float) -> None:
        """Record every run in the queue, after waiting up to `wait_s` for the first."""
        while True:
            try:
                finished = self._finished.get(timeout=wait_s)
            except queue.Empty:
                return
            if isinstance(finished, Exception):
                raise finished
            self._pending_runs -= 1
            self._record(*finished)
            wait_s = 0.0

    def _record(self, week: WeekRuns, seeded: SeededEntry, outcome: RunOutcome) -> None:
        self._done_runs += 1
        week.outcomes[seeded] = outcome.model_copy(update={"curves": None})
        if self._on_progress is not None:
            self._on_progress(self._done_runs, self._total_runs)


def _about(week: WeekRuns, seeded: SeededEntry) -> dict[str, Any]:
    return {"scenario": week.scenario, "planner": seeded.entry.label, "week": week.number, "seed": seeded.seed}


def _run_fingerprint(version: str, week_fingerprint: str, inputs: RunInputs) -> str:
    """A hash of all that a run's outcome is known to depend on before it is made."""
    forecast = inputs.forecast.model_dump()
    content = [version, week_fingerprint, inputs.planner.fingerprint, forecast, inputs.seed, inputs.time_limit_s]
    text = json.dumps(content, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:_FINGERPRINT_DIGITS]
