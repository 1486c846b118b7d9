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
from hydrogym.planning.registry import agents_module, planner_paths
from hydrogym.playing.advice import Hint, OnProgress
from hydrogym.playing.game import Game, board_of, catch_up, planner_of
from hydrogym.playing.review import Review
from hydrogym.playing.view import view


class Command(Table):
    revision: str
    """That of the view on which the player decided."""
    action: Literal["set", "step", "day", "undo", "go", "restart", "hint", "take", "auto", "review", "stop"]
    column: str = ""
    value: Any = None
    unit: Literal["m3s", "mw"] = "m3s"
    steps: Whole | None = None
    planner: str | None = None


class StaleError(InputError):
    pass


@dataclass
class _Job:
    label: str
    share_done: float | None = None
    is_dropped: threading.Event = field(default_factory=threading.Event)

    def on_progress(self, progress: Progress) -> None:
        if self.is_dropped.is_set():
            raise KeyboardInterrupt
        self.share_done = progress.share_done


class Desk:
    """Commands are taken one at a time. A planner works on a copy, and is dropped if the game moves on without it."""

    def __init__(self, game: Game) -> None:
        self.game, self.identity = game, uuid.uuid4().hex
        shipped = agents_module("rl.policy").shipped_for(game.scenario)
        self.planners = list(dict.fromkeys([planner_of(game)[0], *planner_paths(), *shipped]))
        """All that a request may name: any other name could be a path."""
        self._lock, self._threads = threading.RLock(), list[threading.Thread]()
        self._job: _Job | None = None
        self._hint: Hint | None = None
        self._review: Review | None = None
        self._failure: str | None = None
        self._moves, self._changes = 0, 0
        self._review_if_over()

    def show(self, shown: str | None = None) -> dict[str, Any]:
        """Without the view, if the one `shown` is up to date."""
        with self._lock:
            job, version = self._job, f"{self.identity}-{self._changes}"
            head = {"game": self.identity, "revision": self._revision, "version": version, "failure": self._failure}
            progress = None if job is None else {"label": job.label, "share_done": job.share_done}
            return head | {
                "job": progress,
                "view": None if shown == version else view(self.game, self._hint, self._review),
            }

    def do(self, command: Command) -> None:
        with self._lock:
            if command.revision != self._revision and command.action != "stop":
                raise StaleError("The game has moved on meanwhile, so nothing was done. This is where it stands.")
            board, settings = board_of(self.game), self.game.settings
            self._carry_out(command)
            self._failure = None
            self._changes += 1
            self._moves += self.game.settings != settings
            if board_of(self.game) is not board:
                self._after_move()

    def close(self) -> None:
        with self._lock:
            self._drop_job()
        for thread in self._threads:
            thread.join()  # a solver that is cut off at exit can crash the process

    @property
    def _revision(self) -> str:
        return f"{self.identity}-{self._moves}"

    def _carry_out(self, command: Command) -> None:
        game, steps = self.game, 1 if command.steps is None else command.steps
        if command.planner not in (None, *self.planners):
            raise InputError(f"there is no planner {command.planner!r:.80} here. {suggest('', self.planners)}")
        planner = None if command.planner == self.planners[0] else command.planner
        match command.action:
            case "set" if command.unit == "mw":
                game.set(command.column, mw=command.value)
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
                self._start("Finding a hint", lambda twin, told: twin.hint(planner, on_progress=told))
            case "auto":
                self._start(
                    "The autopilot is planning",
                    lambda twin, told: twin.autopilot(command.steps, planner, on_progress=told),
                )
            case "review":
                self._start_review()
            case "stop":
                self._drop_job()

    def _after_move(self) -> None:
        self._moves += 1
        self._hint = self._review = None
        self._drop_job()
        self._review_if_over()

    def _review_if_over(self) -> None:
        if self.game.is_over:
            self._start_review()

    def _start_review(self) -> None:
        self._start("Finding the best plan", lambda twin, told: twin.review(on_progress=told))

    def _drop_job(self) -> None:
        if self._job is not None:
            self._job.is_dropped.set()
        self._job = None

    def _start(self, label: str, work: Callable[[Game, OnProgress], Hint | Review | None]) -> None:
        if self._job is not None:
            raise InputError("a planner is at work already. Wait for it, or stop it.")
        self._job, earlier = _Job(label), [thread for thread in self._threads if thread.is_alive()]
        thread = threading.Thread(target=self._work, args=(self._job, self.game.copy(), work, earlier), daemon=True)
        self._threads = [*earlier, thread]
        thread.start()

    def _work(
        self,
        job: _Job,
        twin: Game,
        work: Callable[[Game, OnProgress], Hint | Review | None],
        earlier: list[threading.Thread],
    ) -> None:
        try:
            for thread in earlier:  # dropped, but not yet ended
                thread.join()
            if job.is_dropped.is_set():
                return
            found = work(twin, job.on_progress)
            with self._lock:
                if self._job is job:
                    self._hand_in(twin, found)
        except KeyboardInterrupt:
            self._end(job, None)
        except InputError as error:
            self._end(job, str(error))
        except (Exception, SystemExit) as error:  # a user's own planner can raise anything, and the game goes on
            traceback.print_exc()
            self._end(job, f"The planner failed with {type(error).__name__}: {error}. Try another.")

    def _hand_in(self, twin: Game, found: Hint | Review | None) -> None:
        if isinstance(found, Hint):
            self._hint = found
        elif isinstance(found, Review):
            self._review = found
        else:
            catch_up(self.game, twin)
        self._job, self._changes = None, self._changes + 1
        if found is None:
            self._after_move()

    def _end(self, job: _Job, failure: str | None) -> None:
        with self._lock:
            if self._job is job:
                self._job, self._failure, self._changes = None, failure, self._changes + 1
