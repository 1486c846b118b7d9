"""One game for many tabs: its revisions, and the planner that works beside it."""

import threading
import traceback
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from hydrogym.errors import InputError, suggest
from hydrogym.model.table import Table, Whole
from hydrogym.planning.planner import Progress
from hydrogym.planning.refusals import refusals
from hydrogym.planning.registry import agents_module, planner_paths
from hydrogym.playing.advice import Hint, OnProgress
from hydrogym.playing.game import Game, catch_up, game_state_of, planner_name_of
from hydrogym.playing.review import Review
from hydrogym.playing.view import view


class Command(Table):
    """What the page asks for."""

    revision: str
    """That of the view on which the player decided."""
    action: Literal["set", "step", "day", "undo", "go", "restart", "hint", "take", "auto", "review", "stop"]
    column: str = ""
    value: Any = None
    unit: Literal["m3s", "mw", "units"] = "m3s"
    steps: Whole | None = None
    planner: str | None = None


class StaleError(InputError):
    """A command was decided on a view that is out of date."""


Work = Callable[[Game, OnProgress], Hint | Review | None]
"""What a planner does in a copy of the game. The autopilot gives None, and leaves its moves in the copy."""


@dataclass
class _PlannerJob:
    label: str
    share_done: float | None = None
    is_dropped: threading.Event = field(default_factory=threading.Event)

    def on_progress(self, progress: Progress) -> None:
        if self.is_dropped.is_set():
            raise KeyboardInterrupt
        self.share_done = progress.share_done


class GameSession:
    """Takes commands one at a time. A planner works on a copy, and is dropped if the game moves on without it.

    The `revision` counts moves and changes of settings, and a command must name the latest. The `version` counts
    every change of the view, such as a hint's arrival, and tells a tab whether to draw again.
    """

    def __init__(self, game: Game) -> None:
        self.game = game
        self.identity = uuid.uuid4().hex
        policies = agents_module("rl.policy").shipped_for(game.scenario)
        refusing = refusals(game.scenario)
        able = [name for name in planner_paths() if name not in refusing]
        self.planners = list(dict.fromkeys([planner_name_of(game), *able, *policies]))
        """All that a request may name, the game's own first. Any other name could be a path."""
        self._lock = threading.RLock()
        self._threads: list[threading.Thread] = []
        self._job: _PlannerJob | None = None
        self._hint: Hint | None = None
        self._review: Review | None = None
        self._failure: str | None = None
        self._revision_count = 0
        self._version_count = 0
        self._review_if_over()

    def show(self, shown: str | None = None) -> dict[str, Any]:
        """The answer to a tab. It lacks the view if the version `shown` there is up to date."""
        with self._lock:
            job = self._job
            version = f"{self.identity}-{self._version_count}"
            return {
                "game": self.identity,
                "revision": self._revision,
                "version": version,
                "failure": self._failure,
                "job": None if job is None else {"label": job.label, "share_done": job.share_done},
                "view": None if shown == version else view(self.game, self._hint, self._review),
            }

    def do(self, command: Command) -> None:
        with self._lock:
            if command.revision != self._revision and command.action != "stop":
                raise StaleError("The game has moved on meanwhile, so nothing was done. This is where it stands.")
            state_before = game_state_of(self.game)
            settings_before = (self.game.settings, self.game.units)
            self._carry_out(command)
            self._failure = None
            self._version_count += 1
            if (self.game.settings, self.game.units) != settings_before:
                self._revision_count += 1
            if game_state_of(self.game) is not state_before:
                self._after_move()

    def close(self) -> None:
        with self._lock:
            self._drop_job()
        for thread in self._threads:
            thread.join()  # a solver that is cut off at exit can crash the process

    @property
    def _revision(self) -> str:
        return f"{self.identity}-{self._revision_count}"

    def _carry_out(self, command: Command) -> None:
        game = self.game
        steps = 1 if command.steps is None else command.steps
        if command.planner not in (None, *self.planners):
            raise InputError(f"there is no planner {command.planner!r:.80} here. {suggest('', self.planners)}")
        planner = None if command.planner == self.planners[0] else command.planner
        match command.action:
            case "set" if command.unit == "mw":
                game.set(command.column, mw=command.value)
            case "set" if command.unit == "units":
                game.set_units(command.column, command.value)
            case "set":
                game.set(command.column, command.value)
            case "step":
                game.step(steps)
            case "day":
                game.finish_day()
            case "undo":
                game.undo(steps)
            case "go":
                game.go_to(steps)
            case "restart":
                game.restart()
            case "take":
                if self._hint is None:
                    raise InputError("there is no hint to take. Ask for one first.")
                game.take(self._hint)
            case "hint":
                self._start("Finding a hint", lambda copy, on_progress: copy.hint(planner, on_progress=on_progress))
            case "auto":
                self._start(
                    "The autopilot is planning",
                    lambda copy, on_progress: copy.autopilot(command.steps, planner, on_progress=on_progress),
                )
            case "review":
                self._start_review()
            case "stop":
                self._drop_job()

    def _after_move(self) -> None:
        self._revision_count += 1
        self._hint = None
        self._review = None
        self._drop_job()
        self._review_if_over()

    def _review_if_over(self) -> None:
        if self.game.is_over:
            self._start_review()

    def _start_review(self) -> None:
        self._start("Finding the best plan", lambda copy, on_progress: copy.review(on_progress=on_progress))

    def _drop_job(self) -> None:
        if self._job is not None:
            self._job.is_dropped.set()
        self._job = None

    def _start(self, label: str, work: Work) -> None:
        if self._job is not None:
            raise InputError("a planner is at work already. Wait for it, or stop it.")
        self._job = _PlannerJob(label)
        earlier = [thread for thread in self._threads if thread.is_alive()]
        thread = threading.Thread(target=self._run_job, args=(self._job, self.game.copy(), work, earlier), daemon=True)
        self._threads = [*earlier, thread]
        thread.start()

    def _run_job(self, job: _PlannerJob, copy: Game, work: Work, earlier: list[threading.Thread]) -> None:
        try:
            for thread in earlier:  # dropped, but not yet ended
                thread.join()
            if job.is_dropped.is_set():
                return
            outcome = work(copy, job.on_progress)
            with self._lock:
                if self._job is job:
                    self._accept(copy, outcome)
        except KeyboardInterrupt:
            self._give_up(job, failure=None)
        except InputError as error:
            self._give_up(job, str(error))
        except (Exception, SystemExit) as error:  # a user's own planner can raise anything, and the game goes on
            traceback.print_exc()
            self._give_up(job, f"The planner failed with {type(error).__name__}: {error}. Try another.")

    def _accept(self, copy: Game, outcome: Hint | Review | None) -> None:
        if isinstance(outcome, Hint):
            self._hint = outcome
        elif isinstance(outcome, Review):
            self._review = outcome
        else:
            catch_up(self.game, copy)
        self._job = None
        self._version_count += 1
        if outcome is None:
            self._after_move()

    def _give_up(self, job: _PlannerJob, failure: str | None) -> None:
        with self._lock:
            if self._job is job:
                self._job = None
                self._failure = failure
                self._version_count += 1
