"""Making every run of a benchmark once, or finding it saved."""

import hashlib
import json
import pickle
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from hydrogym.benchmarking.entrants import Entry, Field
from hydrogym.benchmarking.outcome import Outcome
from hydrogym.benchmarking.pool import Backend, Order
from hydrogym.benchmarking.process import VERSION, Run
from hydrogym.benchmarking.store import Store
from hydrogym.benchmarking.weeks import Weeks
from hydrogym.model.fingerprint import fingerprint
from hydrogym.model.horizon import frozen
from hydrogym.model.scenario import river_of

_QUEUED_A_SLOT = 2
"""Enough that no worker waits for its next run."""
_LOOK_EVERY_S = 1.0


@dataclass
class Week:
    """What is kept in memory of a week. The plans stay on disk."""

    scenario: str
    number: int
    start: str
    currency: str
    fingerprints: dict[Entry, str] = field(default_factory=dict)
    outcomes: dict[Entry, Outcome] = field(default_factory=dict)


@dataclass
class Benchmark:
    scenarios: dict[str, Weeks]
    field: Field
    store: Store | None
    retry_failed: bool
    on_progress: Callable[[int, int], object] | None

    def __post_init__(self) -> None:
        self.reused, self._done, self._entries = 0, 0, self.field.entries
        self.total = len(self._entries) * sum(weeks.count for weeks in self.scenarios.values())
        self._weeks: list[Week] = []
        self._under_way, self._is_over = 0, False
        self._finished: queue.SimpleQueue[tuple[Week, Entry, Outcome] | Exception] = queue.SimpleQueue()

    @property
    def whole_weeks(self) -> list[Week]:
        return [week for week in self._weeks if len(week.outcomes) == len(self._entries)]

    def run(self, backend: Backend) -> None:
        try:
            for week, entry, order in self._missing():
                while self._under_way >= _QUEUED_A_SLOT * backend.slots():
                    self._collect(_LOOK_EVERY_S)
                self._under_way += 1
                backend.submit(order).add_done_callback(partial(self._save, week, entry))
            while self._under_way:
                backend.slots()  # a cluster says so when it has no worker left
                self._collect(_LOOK_EVERY_S)
        finally:
            self._is_over = True  # runs that are cut short from here on have not failed
            self._collect()

    def _save(self, week: Week, entry: Entry, future: Future[Outcome]) -> None:
        """In the thread that waited for the run, before it starts another."""
        if self._is_over:
            return
        about = {"scenario": week.scenario, "planner": entry.entrant.label, "week": week.number, "seed": entry.seed}
        try:
            outcome = future.result()
            if self.store is not None:
                self.store.write(week.fingerprints[entry], about, outcome)
        except Exception as error:
            self._finished.put(error)
        else:
            self._finished.put((week, entry, outcome))

    def _collect(self, wait_s: float = 0.0) -> None:
        with suppress(queue.Empty):
            while True:
                finished, wait_s = self._finished.get(timeout=wait_s), 0.0
                if isinstance(finished, Exception):
                    raise finished
                self._under_way -= 1
                self._keep(*finished)

    def _missing(self) -> Iterator[tuple[Week, Entry, Order]]:
        for label, weeks in self.scenarios.items():
            for number, scenario in enumerate(weeks):
                week = Week(label, number, river_of(scenario).timeline.start.isoformat(), scenario.market.currency)
                self._weeks.append(week)
                written = frozen(scenario)
                week_fingerprint = fingerprint(written)
                for entry in self._entries:
                    entrant = entry.entrant
                    run = Run(
                        written, entrant.parcel, entrant.forecast.frozen(scenario), entry.seed, entrant.time_limit_s
                    )
                    week.fingerprints[entry] = _fingerprint(week_fingerprint, run)
                    if (saved := self._saved(week, entry)) is None:
                        yield week, entry, Order(pickle.dumps(run), entrant.parcel.fingerprint, entrant.hang_limit_s)
                    else:
                        self.reused += 1
                        self._keep(week, entry, saved)

    def _saved(self, week: Week, entry: Entry) -> Outcome | None:
        saved = None if self.store is None else self.store.read(week.fingerprints[entry])
        if saved is None or saved.error is None:
            return saved
        has_longer = saved.stopped_after_s is not None and saved.stopped_after_s < entry.entrant.hang_limit_s
        return None if self.retry_failed or has_longer else saved

    def _keep(self, week: Week, entry: Entry, outcome: Outcome) -> None:
        self._done += 1
        week.outcomes[entry] = outcome.model_copy(update={"curves": None})
        if self.on_progress is not None:
            self.on_progress(self._done, self.total)


def _fingerprint(week_fingerprint: str, run: Run) -> str:
    # An option counts only for its own kind of forecast, or runs saved without it would not be found.
    forecast = run.forecast.model_dump(exclude=None if run.forecast.kind == "rolling" else {"known_hours"})
    inputs = [VERSION, week_fingerprint, run.parcel.fingerprint, forecast, run.seed, run.time_limit_s]
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:32]
