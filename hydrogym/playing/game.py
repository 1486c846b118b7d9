"""The game: all that the browser and the terminal can do, as one object."""

import copy
import os
import re
from pathlib import Path
from typing import Literal, Self

import numpy as np
import pandas as pd

from hydrogym.csv_cells import text_cell
from hydrogym.errors import InputError, located, warned_already, whole_number
from hydrogym.forecasting.forecast import ForecastLike, as_forecast
from hydrogym.forecasting.view import ForecastView
from hydrogym.model.scenario import ScenarioLike, as_scenario, river_of
from hydrogym.planning.plan import choose
from hydrogym.planning.planner import Planner, PlannerLike
from hydrogym.playing import advice, review, saved
from hydrogym.playing.advice import Hint, OnProgress
from hydrogym.playing.board import Board, Moves
from hydrogym.playing.controls import Control, Setting, controls_of, find_control, requests_m3s
from hydrogym.playing.preview import Preview, preview
from hydrogym.playing.review import Review
from hydrogym.results.result import Result
from hydrogym.simulation.schedule import csv_text
from hydrogym.simulation.simulator import Simulator
from hydrogym.simulation.state import State

DEFAULT_PLANNER = "nlnp"
_COUNT_COLUMNS = r'(,[^,\n]*\.running"?)*\r?\n'

PathLike = str | os.PathLike[str]


class Game:
    """Run a river by hand: `set` flows, look at the `preview`, and `step`.

    `forecast` hides the future from the player and from the planners that help. `planner` gives the hints and flies the
    autopilot. With `autosave`, every change is written to that file first. A call that raises has changed nothing.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "treska",
        *,
        forecast: ForecastLike = "perfect",
        planner: PlannerLike = DEFAULT_PLANNER,
        autosave: PathLike | None = None,
    ) -> None:
        self.scenario = as_scenario(scenario)
        simulator, sight = Simulator(self.scenario), ForecastView(self.scenario, as_forecast(forecast))
        self.forecast, self._planner = sight.forecast, choose(planner, {})
        self._controls = controls_of(river_of(sight.scenario(0)))
        self._board = Board(simulator, sight, Moves.of(np.zeros((0, len(self._controls))), simulator), 0)
        self._settings = self._first_settings = _in_m3s(list(self._board.state.last_flow_m3s.values()))
        self._yardsticks: list[Result] = []  # shared with copies
        self._last_saved: dict[Path, bytes] = {}
        with warned_already():
            self._unchanging_text = saved.unchanging_text(self.scenario, self.forecast)
        if autosave is not None and os.path.lexists(autosave):
            raise InputError(f"{os.fspath(autosave)}: it exists already. Resume it, or choose another name.")
        self.autosave = None if autosave is None else Path(autosave).absolute()
        self._commit(self._board, self._settings)

    @classmethod
    def resume(cls, file: PathLike, *, planner: PlannerLike = DEFAULT_PLANNER, autosave: bool = True) -> Self:
        """Go on with a saved game, and by default go on saving it in the same file."""
        found = saved.read_game(file)
        choose(planner, {})
        with located(os.fspath(file)):
            game = cls(found.scenario, forecast=found.forecast, planner=planner)
            game._board = Board(game._board.simulator, game._board.sight, found.moves, found.step)
            game._settings = tuple(
                setting if setting.unit == "m3s" else control.setting(*setting)
                for control, setting in zip(game._controls, found.settings, strict=True)
            )
        if autosave:
            game.autosave = Path(file).absolute()
            game._last_saved[game.autosave] = saved.content_of(game.autosave)
        return game

    def __repr__(self) -> str:
        return f"Game({self.scenario.name!r}, step {self.now} of {self.steps}, score={self.score:.2f})"

    @property
    def now(self) -> int:
        """The steps played, and so the number of the next one, counted from 0."""
        return self._board.step

    @property
    def steps(self) -> int:
        return self._board.river.timeline.steps

    @property
    def is_over(self) -> bool:
        return not self._board.steps_left

    @property
    def score(self) -> float:
        """The objective so far. The end value comes with the last step."""
        return self._board.result.objective

    @property
    def state(self) -> State:
        return self._board.state

    @property
    def settings(self) -> dict[str, Setting]:
        """(value, unit) by the schedule's column."""
        return dict(zip(self._board.river.columns, self._settings, strict=True))

    @property
    def schedule(self) -> pd.DataFrame:
        """What was requested so far."""
        return Result(self._board.simulator, self._board.trace).schedule

    @property
    def table(self) -> pd.DataFrame:
        """What has happened so far, as in `results.csv`."""
        return Result(self._board.simulator, self._board.trace).table

    @property
    def outlook(self) -> pd.DataFrame:
        """The price and inflows as they are seen from here, and whether each step is `known`."""
        board, river = self._board, self._board.river
        inflows = {
            f"{lake.spec.name}.inflow_m3s": row
            for lake, row in zip(river.reservoirs, board.seen.inflows_m3s[0], strict=True)
        }
        seen = {"price": board.seen.prices[0, 0], **inflows, "known": np.arange(self.steps) < board.known_until}
        return pd.DataFrame(seen, index=river.timeline.times)[self.now :]

    def set(self, name: str, flow_m3s: float | None = None, *, mw: float | None = None) -> None:
        """Set a plant, a gate or `"LAKE spill"` until it is set again. A negative flow or power pumps."""
        index = find_control(self._controls, name)
        if (flow_m3s is None) == (mw is None):
            raise InputError(f"{self._controls[index].name} needs one value. Give either a flow in m³/s or mw=.")
        unit: Literal["m3s", "mw"] = "m3s" if mw is None else "mw"
        setting = self._controls[index].setting(flow_m3s if mw is None else mw, unit)
        self._commit(self._board, (*self._settings[:index], setting, *self._settings[index + 1 :]))

    def preview(self) -> Preview:
        self._steps_to_take(1)
        return preview(self._board, self._controls, self._settings)

    def step(self, steps: int = 1) -> None:
        """Hold the settings for so many steps, or to the end."""
        board, count = self._board, self._steps_to_take(steps)
        rows, state = np.tile([value for value, _ in self._settings], (count, 1)), board.trace.end
        for row in range(count if any(unit == "mw" for _, unit in self._settings) else 0):
            rows[row] = requests_m3s(board.expecting_at(board.step + row), state, self._settings)
            state = board.simulator.run(rows[row], state).end
        self._commit(board.after(Moves.of(rows, board.simulator)), self._settings)

    def finish_day(self) -> None:
        """Hold the settings to the end of the local day."""
        ends = np.append(self._board.river.timeline.ends_day[self.now :], True)
        self.step(int(ends.argmax()) + 1)

    def undo(self, steps: int = 1) -> None:
        if not self.now:
            raise InputError("there is nothing to undo: this is the first step.")
        self.go_to(max(self.now - whole_number("number of steps", steps), 0))

    def go_to(self, step: int) -> None:
        """Back to any step, or forward again until another move is made. It gets its flows back; powers stay set."""
        moves = self._board.moves
        if whole_number("step", step, least=0) > moves.steps:
            raise InputError(f"step {step} has not been reached. Give one from 0 to {moves.steps}.")
        had = _in_m3s(moves.flows_m3s[min(step, moves.steps - 1)].tolist()) if moves.steps else self._settings
        settings = tuple(now if now.unit == "mw" else then for now, then in zip(self._settings, had, strict=True))
        self._commit(self._board.at(int(step)), settings)

    def restart(self) -> None:
        self._commit(self._board.at(0), self._first_settings)

    def hint(self, planner: PlannerLike | None = None, *, on_progress: OnProgress = None) -> Hint:
        """What a planner would do in this step, and why. It gets about a second, and changes nothing."""
        self._steps_to_take(1)
        return advice.hint(self._board, self._controls, *self._chosen(planner), on_progress)

    def take(self, hint: Hint) -> None:
        """Set the flows of a hint, without stepping."""
        if hint.step != self.now:
            raise InputError(
                f"the hint is for step {hint.step}, and the game is at step {self.now}. Ask for a new one."
            )
        flows_m3s = {column: each.flow_m3s for column, each in hint.advice.items()}
        self._commit(self._board, _in_m3s([flows_m3s.get(column, 0.0) for column in self._board.river.columns]))

    def autopilot(
        self, steps: int | None = None, planner: PlannerLike | None = None, *, on_progress: OnProgress = None
    ) -> None:
        """Hand over to a planner or a trained policy for so many steps; by default, to the end."""
        count = self._steps_to_take(self.steps if steps is None else steps)
        board = advice.autopilot(self._board, count, *self._chosen(planner), on_progress)
        self._commit(board, _in_m3s(board.moves.flows_m3s[-1].tolist()))

    def review(self, *, on_progress: OnProgress = None) -> Review:
        """At the end: the score beside run-of-river and the best plan, which takes up to 10 s to find, once."""
        if not self.is_over:
            raise InputError(f"{self._board.steps_left} steps are left. Play them, or hand them to the autopilot.")
        if not self._yardsticks:
            self._yardsticks[:] = review.yardsticks(self.scenario, on_progress)
        return review.review(self._board, self._controls, *self._yardsticks)

    def copy(self) -> Self:
        """A game to try things out in. It is not saved."""
        twin = copy.copy(self)
        twin.autosave, twin._last_saved = None, {}
        return twin

    def save(self, file: PathLike) -> None:
        """For `resume`. It replaces a saved game, and no other file."""
        saved.write_over_its_like(Path(file), text := saved_text(self))
        self._last_saved[Path(file).absolute()] = text.encode()

    def export(self, file: PathLike) -> None:
        """Write the steps so far as `schedule.csv`. It replaces a schedule of this river, and no other file."""
        heading = ",".join(map(text_cell, ["time", *self._board.river.columns]))
        saved.write_over_its_like(Path(file), csv_text(self.schedule), re.escape(heading) + _COUNT_COLUMNS)

    def _chosen(self, planner: PlannerLike | None) -> tuple[str, Planner]:
        return self._planner if planner is None else choose(planner, {})

    def _steps_to_take(self, steps: int) -> int:
        if self.is_over:
            raise InputError("the last step is played. Undo, go back, or restart.")
        return min(whole_number("number of steps", steps), self._board.steps_left)

    def _commit(self, board: Board, settings: tuple[Setting, ...]) -> None:
        if self.autosave is not None:
            text = saved.game_text(board, settings, self._unchanging_text)
            saved.write_over_own(self.autosave, text, self._last_saved.get(self.autosave))
            self._last_saved[self.autosave] = text.encode()
        self._board, self._settings = board, settings


def board_of(game: Game) -> Board:
    return game._board


def controls_in(game: Game) -> list[Control]:
    return game._controls


def planner_of(game: Game) -> tuple[str, Planner]:
    return game._planner


def saved_text(game: Game) -> str:
    return saved.game_text(game._board, game._settings, game._unchanging_text)


def catch_up(game: Game, twin: Game) -> None:
    """Make the moves that were made in a copy."""
    game._commit(twin._board, twin._settings)


def _in_m3s(flows_m3s: list[float]) -> tuple[Setting, ...]:
    return tuple(Setting(flow_m3s + 0.0) for flow_m3s in flows_m3s)
