"""`hydrogym play`."""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrogym.cli.inputs import Inputs, spread
from hydrogym.errors import InputError, located
from hydrogym.shell import command_line

if TYPE_CHECKING:
    from hydrogym.model.scenario import Scenario
    from hydrogym.playing.game import Game

_DEFAULT_SCENARIO = "treska"
_USUAL_PORT = 8765


@spread
def play(
    inputs: Inputs,
    scenario: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="A built-in name or a TOML file. Default: treska.")
    ] = None,
    terminal: Annotated[bool, typer.Option("--terminal", help="Play here, by commands; a pipe works too.")] = False,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65535, help=f"Default: {_USUAL_PORT}. If it is taken, another."),
    ] = None,
    browser: Annotated[bool, typer.Option(help="Whether to open the page.")] = True,
    resume: Annotated[Path | None, typer.Option(metavar="FILE", help="Go on with a saved game.")] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save each step here. Default: a new NAME.game.json.")
    ] = None,
    forecast: Annotated[
        str | None, typer.Option(metavar="KIND", help="Hide the future: day-ahead, rolling, noisy, or a price file.")
    ] = None,
    planner: Annotated[str, typer.Option(metavar="NAME", help="For hints and the autopilot; or a policy.")] = "nlnp",
) -> None:
    """Run a river by hand, step by step, with hints and an autopilot."""
    from hydrogym.playing.game import Game, game_state_of

    if terminal and port is not None:
        raise InputError("--port is for the page, and --terminal has none. Keep one.")
    if resume is None:
        loaded = inputs.load(scenario or _DEFAULT_SCENARIO)
        game = Game(loaded, forecast=forecast or "perfect", planner=planner, autosave=save or _new_file(loaded.name))
    else:
        game = Game.resume(resume, planner=planner)
        with located(resume):
            _require_same(game, scenario, inputs, forecast)
        if save is not None:
            _save_from_now_in(game, save)
    assert game.autosave is not None

    try:
        if terminal:
            from hydrogym.cli.play_terminal import play_in_terminal

            play_in_terminal(game)
        else:
            _serve(game, port, browser)
    finally:
        named_file = save or resume
        if named_file or game_state_of(game).moves.steps:
            _say_how_to_resume(named_file or game.autosave.name, terminal)
        else:
            with suppress(InputError):
                game.restart()  # which fails if another process has played in the file
                game.autosave.unlink()


def _new_file(scenario_name: str) -> str:
    """A name for a saved game that no file in this folder has."""
    if not os.access(".", os.W_OK):
        raise InputError("the game cannot be saved in this folder. Give --save FILE, in one that you can write in.")
    stem = re.sub(r"\W+", "-", scenario_name).strip("-")[:40] or "river"
    file = f"{stem}.game.json"
    number = 1
    while os.path.lexists(file):
        number += 1
        file = f"{stem}-{number}.game.json"
    return file


def _save_from_now_in(game: "Game", file: Path) -> None:
    if file.absolute() == game.autosave:
        return
    if os.path.lexists(file):
        raise InputError(f"{file}: it exists already. Choose another name.")
    game.save(file)
    game.autosave = file.absolute()


def _say_how_to_resume(file: Path | str, in_terminal: bool) -> None:
    command = command_line("hydrogym", "play", "--resume", file)
    if in_terminal:
        command += " --terminal"
    print(f"The game is saved. To go on: {command}", file=sys.stderr)


def _require_same(game: "Game", scenario: str | None, inputs: Inputs, forecast: str | None) -> None:
    """The command that began a game may be given again with --resume, but it cannot change the game."""
    from hydrogym.forecasting.forecast import as_forecast
    from hydrogym.model.horizon import document_of

    remedy = "A saved game holds its own: leave that out, or start a new game."
    if scenario is not None:
        name = document_of(scenario).name
        if name != game.scenario.name:
            raise InputError(f"it is a game on {game.scenario.name!r}, not on {name!r}. {remedy}")
    if forecast is not None and as_forecast(forecast).label != game.forecast.label:
        raise InputError(f"its forecast is {game.forecast.label}, not {forecast}. {remedy}")
    if inputs != Inputs():
        given = inputs.load(scenario or _DEFAULT_SCENARIO)
        if _start_and_series(given) != _start_and_series(game.scenario):
            raise InputError(f"its start, prices or inflows are not those given. {remedy}")


def _start_and_series(scenario: "Scenario") -> tuple[object, ...]:
    from hydrogym.model.realisations import written_week
    from hydrogym.model.scenario import river_of

    river = river_of(scenario)
    week = written_week(river)
    return river.timeline.start, week.prices.tolist(), week.inflows_m3s.tolist()


def _serve(game: "Game", port: int | None, opens_browser: bool) -> None:
    import threading
    import webbrowser

    from hydrogym.playing.server import LOOPBACK, listen, server_for
    from hydrogym.playing.session import GameSession

    session = GameSession(game)
    server = server_for(session)
    wanted_port = _USUAL_PORT if port is None else port
    with listen(wanted_port) as listener, suppress(KeyboardInterrupt):
        _, actual_port = listener.getsockname()
        if wanted_port not in (0, actual_port):
            print(f"Port {wanted_port} is in use or not allowed, so this game has {actual_port}.", file=sys.stderr)
        address = f"http://{LOOPBACK}:{actual_port}/"
        print(f"Play at {address}\nEach step is saved in {game.autosave}. Ctrl-C ends.", flush=True)
        if opens_browser:  # in a thread, since a text browser would hold the server up
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        server.run([listener])
    with suppress(KeyboardInterrupt):
        session.close()
