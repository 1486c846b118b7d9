"""The game: all that the browser and the terminal can do, as one object."""

import copy
import os
import re
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats, Ints
from hydrogym.csv_cells import text_cell
from hydrogym.errors import InputError, located, warned_already, whole_number
from hydrogym.forecasting.forecast import ForecastLike, as_forecast
from hydrogym.forecasting.view import ForecastView
from hydrogym.model.scenario import ScenarioLike, as_scenario, river_of
from hydrogym.planning.plan import choose
from hydrogym.planning.planner import Planner, PlannerLike
from hydrogym.playing import advice, review, saved, unit_counts
from hydrogym.playing.advice import Hint, OnProgress
from hydrogym.playing.controls import Control, Setting, controls_of, find_control, requests_m3s
from hydrogym.playing.game_state import GameState, Moves, RiverTraits
from hydrogym.playing.preview import Preview, preview
from hydrogym.playing.review import Review
from hydrogym.playing.unit_counts import CountControl
from hydrogym.results.result import Result
from hydrogym.simulation.schedule import FREE, csv_text, running_columns
from hydrogym.simulation.simulator import Simulator
from hydrogym.simulation.state import State

DEFAULT_PLANNER = "nlnp"
_REST_OF_HEADING = r'(,[^,\n]*\.running"?)*\r?\n'
"""In a schedule, after the flows: any columns that count running units."""

PathLike = str | os.PathLike[str]


class Game:
    """Run a river by hand: `set` flows, look at the `preview`, and `step`. A call that raises has changed nothing.

    Args:
        scenario: A `Scenario`, a built-in name or a TOML file.
        forecast: Hides the future from the player, and from the planners that help.
        planner: Gives the hints, and flies the autopilot. One that cannot plan this river is refused.
        autosave: A file that does not exist yet. Every change is written to it first.

    Example:
        game = hydrogym.Game("treska")
        game.set("Matka", 20)
        game.step(6)
        print(game.score, game.hint())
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
        simulator = Simulator(self.scenario)
        forecast_view = ForecastView(self.scenario, as_forecast(forecast))
        self.forecast = forecast_view.forecast
        self._planner = choose(planner, {})
        name, chosen = self._planner
        refusal = chosen.refusal(self.scenario)
        if refusal is not None:
            raise InputError(f"planner {name!r}: {refusal}")
        self._controls = controls_of(river_of(forecast_view.scenario(0)))
        self._count_controls = unit_counts.count_controls_of(simulator.river)
        self._counts = unit_counts.all_free(simulator.river)  # never changed in place, since copies share it

        no_moves = Moves.of(np.zeros((0, len(self._controls))), self._counts)
        self._current = GameState(simulator, forecast_view, RiverTraits.of(simulator), no_moves, step=0)
        self._first_settings = _flow_settings(list(self.state.last_flow_m3s.values()))
        self._settings = self._first_settings
        self._reference_plans: list[Result] = []  # filled in place, so that copies share it

        self._last_saved: dict[Path, bytes] = {}
        with warned_already():
            self._unchanging_text = saved.unchanging_text(self.scenario, self.forecast)
        if autosave is not None and os.path.lexists(autosave):
            raise InputError(f"{os.fspath(autosave)}: it exists already. Resume it, or choose another name.")
        self.autosave = None if autosave is None else Path(autosave).absolute()
        self._commit(self._current, self._settings)

    @classmethod
    def resume(cls, file: PathLike, *, planner: PlannerLike = DEFAULT_PLANNER, autosave: bool = True) -> Self:
        """Go on with a saved game, and by default go on saving it in the same file."""
        stored = saved.read_game(file)
        choose(planner, {})  # a wrong planner is not the file's fault, so it is refused outside `located`
        with located(os.fspath(file)):
            game = cls(stored.scenario, forecast=stored.forecast, planner=planner)
            start = game._current
            game._current = GameState(start.simulator, start.forecast_view, start.traits, stored.moves, stored.step)
            game._settings = tuple(
                setting if setting.unit == "m3s" else control.setting(setting.value, setting.unit)
                for control, setting in zip(game._controls, stored.settings, strict=True)
            )
            game._counts = unit_counts.settable(game._count_controls, stored.counts)
        if autosave:
            game.autosave = Path(file).absolute()
            game._last_saved[game.autosave] = saved.content_of(game.autosave)
        return game

    def __repr__(self) -> str:
        return f"Game({self.scenario.name!r}, step {self.now} of {self.steps}, score={self.score:.2f})"

    @property
    def now(self) -> int:
        """The steps played, and so the number of the next one, counted from 0."""
        return self._current.step

    @property
    def steps(self) -> int:
        return self._current.river.timeline.steps

    @property
    def is_over(self) -> bool:
        return self._current.steps_left == 0

    @property
    def score(self) -> float:
        """The objective so far. The end value comes with the last step."""
        return self._current.result.objective

    @property
    def state(self) -> State:
        """The river's state, from which `plan` and `simulate` can go on."""
        return self._current.river_state

    @property
    def settings(self) -> dict[str, Setting]:
        """(value, unit) by the schedule's column."""
        return dict(zip(self._current.river.columns, self._settings, strict=True))

    @property
    def units(self) -> dict[str, int | None]:
        """The counts that `set_units` can set, by the schedule's column. None leaves one to the plant."""
        counts = {control.column: int(self._counts[control.unit_type]) for control in self._count_controls}
        return {column: None if count == FREE else count for column, count in counts.items()}

    @property
    def schedule(self) -> pd.DataFrame:
        """What was requested so far."""
        return self._fresh_result().schedule

    @property
    def table(self) -> pd.DataFrame:
        """What has happened so far, as in `results.csv`."""
        return self._fresh_result().table

    @property
    def outlook(self) -> pd.DataFrame:
        """The price and inflows as they are seen from here, and whether each step is `known`."""
        current = self._current
        columns: dict[str, np.ndarray] = {"price": current.seen_prices[0]}
        for reservoir, inflow_m3s in zip(current.river.reservoirs, current.seen_inflows_m3s, strict=True):
            columns[f"{reservoir.spec.name}.inflow_m3s"] = inflow_m3s
        columns["known"] = np.arange(self.steps) < current.known_until
        return pd.DataFrame(columns, index=current.river.timeline.times)[self.now :]

    def set(self, name: str, flow_m3s: float | None = None, *, mw: float | None = None) -> None:
        """Set a plant, a gate or `"RESERVOIR spill"` until it is set again. A negative flow or power pumps."""
        index = find_control(self._controls, name)
        control = self._controls[index]
        if (flow_m3s is None) == (mw is None):
            raise InputError(f"{control.name} needs one value. Give either a flow in m³/s or mw=.")
        settings = list(self._settings)
        settings[index] = control.setting(flow_m3s, "m3s") if mw is None else control.setting(mw, "mw")
        current = self._current
        counts = self._counts
        if self._count_controls and not self.is_over:
            counts = unit_counts.counts_that_allow(
                self._count_controls, current.seen_simulator, current.trace.end, settings, counts, index
            )
        self._commit(current, tuple(settings), counts)

    def set_units(self, name: str, count: int | None) -> None:
        """Fix how many units of `"PLANT.UNIT"` run, or with None leave it to the plant.

        A plant with one unit type may be named alone. The count holds until a setting that those units cannot meet.
        """
        control = unit_counts.find_count_control(self._count_controls, self._current.river, name)
        counts = self._counts.copy()
        counts[control.unit_type] = control.checked(count)
        self._commit(self._current, self._settings, counts)

    def preview(self) -> Preview:
        """What the next step would do with the present settings."""
        self._require_steps_left()
        return preview(self._current, self._controls, self._settings, self._counts)

    def step(self, steps: int = 1) -> None:
        """Hold the settings for so many steps, or to the end."""
        flows_m3s = self._held_requests_m3s(self._steps_to_take(steps))
        moves = Moves.of(flows_m3s, self._counts)
        self._commit(self._current.after(moves), self._settings)

    def finish_day(self) -> None:
        """Hold the settings to the end of the local day."""
        day_ends = np.flatnonzero(self._current.river.timeline.ends_day[self.now :])
        self.step(int(day_ends[0]) + 1 if day_ends.size else self.steps)

    def undo(self, steps: int = 1) -> None:
        """Take back so many steps, or all."""
        if self.now == 0:
            raise InputError("there is nothing to undo: this is the first step.")
        self.go_to(max(self.now - whole_number("number of steps", steps), 0))

    def go_to(self, step: int) -> None:
        """Back to any step, or forward again until another move is made. Flows and counts come back; powers stay."""
        moves = self._current.moves
        if whole_number("step", step, least=0) > moves.steps:
            raise InputError(f"step {step} has not been reached. Give one from 0 to {moves.steps}.")
        settings = self._settings
        counts = self._counts
        if moves.steps:
            row = min(step, moves.steps - 1)
            counts = unit_counts.settable(self._count_controls, moves.running[row])
            played = _flow_settings(moves.flows_m3s[row].tolist())
            settings = tuple(now if now.unit == "mw" else then for now, then in zip(settings, played, strict=True))
        self._commit(self._current.at(int(step)), settings, counts)

    def restart(self) -> None:
        """Back to step 0 and the first settings. `go_to` still leads forward again."""
        self._commit(self._current.at(0), self._first_settings, unit_counts.all_free(self._current.river))

    def hint(self, planner: PlannerLike | None = None, *, on_progress: OnProgress = None) -> Hint:
        """What a planner would do in this step, and why. It gets a second or a few, and changes nothing."""
        self._require_steps_left()
        name, chosen = self._chosen(planner)
        return advice.hint(self._current, self._controls, self._count_controls, name, chosen, on_progress)

    def take(self, hint: Hint) -> None:
        """Set the flows of a hint, and any counts of units, without stepping."""
        if hint.step != self.now:
            raise InputError(
                f"the hint is for step {hint.step}, and the game is at step {self.now}. Ask for a new one."
            )
        advised_m3s = {column: each.flow_m3s for column, each in hint.advice.items()}
        flows_m3s = [advised_m3s.get(column, 0.0) for column in self._current.river.columns]
        counts = np.array([hint.running.get(column, FREE) for column in running_columns(self._current.river)], np.int64)
        self._commit(self._current, _flow_settings(flows_m3s), counts)

    def autopilot(
        self, steps: int | None = None, planner: PlannerLike | None = None, *, on_progress: OnProgress = None
    ) -> None:
        """Hand over to a planner or a trained policy for so many steps; by default, to the end."""
        count = self._steps_to_take(self.steps if steps is None else steps)
        name, chosen = self._chosen(planner)
        reached = advice.autopilot(self._current, count, name, chosen, on_progress)
        counts = unit_counts.settable(self._count_controls, reached.moves.running[-1])
        self._commit(reached, _flow_settings(reached.moves.flows_m3s[-1].tolist()), counts)

    def review(self, *, on_progress: OnProgress = None) -> Review:
        """At the end: the score beside run-of-river and the best plan, which takes up to 10 s to find, once."""
        if not self.is_over:
            raise InputError(f"{self._current.steps_left} steps are left. Play them, or hand them to the autopilot.")
        if not self._reference_plans:
            self._reference_plans[:] = review.reference_plans(self.scenario, on_progress)
        run_of_river, best = self._reference_plans
        return review.review(self._current, self._controls, run_of_river, best)

    def copy(self) -> Self:
        """A game to try things out in. It is not saved."""
        game = copy.copy(self)
        game.autosave = None
        game._last_saved = {}
        return game

    def save(self, file: PathLike) -> None:
        """Write the game for `resume`. It replaces a saved game, and no other file."""
        text = saved_text(self)
        saved.write_over_same_kind(Path(file), text)
        self._last_saved[Path(file).absolute()] = text.encode()

    def export(self, file: PathLike) -> None:
        """Write the steps so far as `schedule.csv`. It replaces a schedule of this river, and no other file."""
        heading = ",".join(text_cell(column) for column in ["time", *self._current.river.columns])
        saved.write_over_same_kind(Path(file), csv_text(self.schedule), re.escape(heading) + _REST_OF_HEADING)

    def _fresh_result(self) -> Result:
        """One whose tables the caller may edit in place."""
        return Result(self._current.simulator, self._current.trace)

    def _chosen(self, planner: PlannerLike | None) -> tuple[str, Planner]:
        return self._planner if planner is None else choose(planner, {})

    def _require_steps_left(self) -> None:
        if self.is_over:
            raise InputError("the last step is played. Undo, go back, or restart.")

    def _steps_to_take(self, steps: int) -> int:
        self._require_steps_left()
        return min(whole_number("number of steps", steps), self._current.steps_left)

    def _held_requests_m3s(self, steps: int) -> Floats:
        """The settings as flows, for each of the next steps. A power needs another flow as the head moves."""
        current = self._current
        flows_m3s = np.tile([setting.value for setting in self._settings], (steps, 1))
        if any(setting.unit == "mw" for setting in self._settings):
            state = current.trace.end
            for row in range(steps):
                seen = current.simulator_seen_at(current.step + row)
                flows_m3s[row] = requests_m3s(seen, state, self._settings, self._counts)
                state = current.simulator.run(flows_m3s[row], state, self._counts[None]).end
        return flows_m3s

    def _commit(self, game_state: GameState, settings: tuple[Setting, ...], counts: Ints | None = None) -> None:
        """Save first, so that a change which cannot be saved is not made. By default the counts stay as they are."""
        if counts is None:
            counts = self._counts
        if self.autosave is not None:
            text = saved.game_text(game_state, settings, counts, self._unchanging_text)
            saved.write_over_own(self.autosave, text, self._last_saved.get(self.autosave))
            self._last_saved[self.autosave] = text.encode()
        self._current = game_state
        self._settings = settings
        self._counts = counts


# What the front ends need of a game, beyond its public interface.


def game_state_of(game: Game) -> GameState:
    return game._current


def controls_in(game: Game) -> list[Control]:
    return game._controls


def count_controls_in(game: Game) -> list[CountControl]:
    return game._count_controls


def planner_name_of(game: Game) -> str:
    name, _ = game._planner
    return name


def saved_text(game: Game) -> str:
    return saved.game_text(game._current, game._settings, game._counts, game._unchanging_text)


def catch_up(game: Game, its_copy: Game) -> None:
    """Make the moves that were made in a copy."""
    game._commit(its_copy._current, its_copy._settings, its_copy._counts)


def _flow_settings(flows_m3s: list[float]) -> tuple[Setting, ...]:
    return tuple(Setting(flow_m3s + 0.0) for flow_m3s in flows_m3s)  # the sum turns −0 into 0
