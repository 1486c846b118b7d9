"""`hydrogym play`."""

import itertools
import os
import re
import shlex
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrogym.cli.inputs import Inputs, spread
from hydrogym.errors import InputError, located

if TYPE_CHECKING:
    from hydrogym.playing.game import Game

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
    from hydrogym.playing.game import Game, board_of

    if terminal and port is not None:
        raise InputError("--port is for the page, and --terminal has none. Keep one.")
    if resume is None:
        loaded = inputs.load(scenario or "treska")
        game = Game(loaded, forecast=forecast or "perfect", planner=planner, autosave=save or _new_file(loaded.name))
    else:
        game = Game.resume(resume, planner=planner)
        with located(resume):
            _require_same(game, scenario, inputs, forecast)
        if save is not None and save.absolute() != game.autosave:
            if os.path.lexists(save):
                raise InputError(f"{save}: it exists already. Choose another name.")
            game.save(save)
            game.autosave = save.absolute()
    assert game.autosave is not None
    file = save or resume or game.autosave.name
    try:
        if terminal:
            from hydrogym.cli.play_terminal import play_in_terminal

            play_in_terminal(game)
        else:
            _serve(game, port, browser)
    finally:
        if board_of(game).moves.steps or resume or save:
            again = f"hydrogym play --resume {shlex.quote(str(file))}{' --terminal' * terminal}"
            print(f"The game is saved. To go on: {again}", file=sys.stderr)
        else:
            with suppress(InputError):
                game.restart()  # which fails if another process has played in the file
                game.autosave.unlink()


def _new_file(name: str) -> str:
    stem = re.sub(r"\W+", "-", name).strip("-")[:40] or "river"
    files = (f"{stem}{f'-{number}' * (number > 1)}.game.json" for number in itertools.count(1))
    file = next(itertools.filterfalse(os.path.lexists, files))
    if not os.access(".", os.W_OK):
        raise InputError("the game cannot be saved in this folder. Give --save FILE, in one that you can write in.")
    return file


def _require_same(game: "Game", scenario: str | None, inputs: Inputs, forecast: str | None) -> None:
    """The command that began a game may be given again with --resume, but it cannot change the game."""
    from hydrogym.forecasting.forecast import as_forecast
    from hydrogym.model.horizon import document_of
    from hydrogym.model.realisations import written_week
    from hydrogym.model.scenario import river_of

    remedy = "A saved game holds its own: leave that out, or start a new game."
    if scenario is not None and (name := document_of(scenario).name) != game.scenario.name:
        raise InputError(f"it is a game on {game.scenario.name!r}, not on {name!r}. {remedy}")
    if forecast is not None and as_forecast(forecast).label != game.forecast.label:
        raise InputError(f"its forecast is {game.forecast.label}, not {forecast}. {remedy}")
    if inputs != Inputs():
        given, own = (river_of(each) for each in (inputs.load(scenario or "treska"), game.scenario))
        series = [[week.prices.tolist(), week.inflows_m3s.tolist()] for week in map(written_week, (given, own))]
        if given.timeline.start != own.timeline.start or series[0] != series[1]:
            raise InputError(f"its start, prices or inflows are not those given. {remedy}")


def _serve(game: "Game", port: int | None, opens_browser: bool) -> None:
    import threading
    import webbrowser

    from hydrogym.playing.desk import Desk
    from hydrogym.playing.server import LOOPBACK, listen, server_for

    desk = Desk(game)
    server, wanted = server_for(desk), _USUAL_PORT if port is None else port
    with listen(wanted) as listener, suppress(KeyboardInterrupt):
        if wanted not in (0, got := listener.getsockname()[1]):
            print(f"Port {wanted} is in use or not allowed, so this game has {got}.", file=sys.stderr)
        address = f"http://{LOOPBACK}:{got}/"
        print(f"Play at {address}\nEach step is saved in {game.autosave}. Ctrl-C ends.", flush=True)
        if opens_browser:  # a text browser would hold the server up
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        server.run([listener])
    with suppress(KeyboardInterrupt):
        desk.close()
