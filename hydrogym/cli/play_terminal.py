"""The game by typed or piped commands."""

import io
import re
import sys
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from pathlib import Path

from hydrogym.cli.play_screen import GameScreen
from hydrogym.cli.progress import showing_status
from hydrogym.errors import InputError, suggest
from hydrogym.playing.advice import Hint, OnProgress
from hydrogym.playing.game import Game

_HELP = {
    "set NAME FLOW": "a plant or gate, in m³/s; negative pumps. Also: set NAME 12 MW, set RESERVOIR spill 5",
    "step [N]": "hold the settings for one step, or N",
    "day": "hold them to the end of the day",
    "undo [N]": "take back one step, or N",
    "goto STEP": "go back to any step, or forward again",
    "restart": "go back to step 0",
    "hint [PLANNER]": "what a planner would do now, and why",
    "take": "set the flows of the hint",
    "auto [N] [PLANNER]": "hand over for N steps, or to the end",
    "show": "show the river again",
    "save FILE": "save a copy of the game",
    "export FILE": "write the steps so far as a schedule",
    "help": "this list",
    "quit": "leave; the game is saved",
}
_UNITS_HELP = {
    "set NAME N units": "fix how many units of a plant, or of PLANT.UNIT, run. To free them: set NAME auto units"
}
_USAGES = {usage.split()[0]: usage for usage in _HELP}
"""By the command's word."""
_MOVES = ("step", "day", "undo", "goto", "restart", "auto", "show")
"""The commands after which the whole river is shown."""
_SETTING = re.compile(r"(?P<name>.+?)\s+(?P<value>\S+?)\s*(?P<unit>mw|m3/?s|m³/s|units?)?", re.IGNORECASE)
_QUOTED_NAME = re.compile(r"""(?P<quote>["'])(?P<name>.*)(?P=quote)(?P<spill>( spill)?)""")
_BYTE_ORDER_MARK = "\ufeff"


def play_in_terminal(game: Game) -> None:
    """Carry out commands from the standard input, until one says to quit or it ends."""
    is_typed = sys.stdin.isatty()
    if isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(errors="replace")
    if is_typed:
        with suppress(ImportError):
            import readline  # noqa: F401  (it gives `input` a history)
    commands = _TypedCommands(game)
    print(f"Each step is saved in {game.autosave}. Type help for the commands.")
    line = "show"
    while line.lower() not in ("quit", "exit", "q"):
        try:
            commands.run(line)
        except InputError as error:
            sys.stdout.flush()
            print(f"Error: {error}", file=sys.stderr)
        except KeyboardInterrupt:
            print("Stopped by Ctrl-C.", file=sys.stderr)
        line = _read_line(is_typed)


def _read_line(is_typed: bool) -> str:
    """The next command. A piped one is echoed, so that the output reads as if it had been typed."""
    try:
        line = input("\n> " if is_typed else "")
    except EOFError:
        return "quit"
    except KeyboardInterrupt:
        if not is_typed:
            return "quit"
        print("\nTo leave, type quit.")
        return ""
    line = line.lstrip(_BYTE_ORDER_MARK).strip()
    if line and not is_typed:
        printable = "".join(letter for letter in line if letter.isprintable())
        print(f"\n> {printable}")
    return line


class _TypedCommands:
    def __init__(self, game: Game) -> None:
        self._game = game
        self._screen = GameScreen(game)
        self._hint: Hint | None = None

    def run(self, line: str) -> None:
        if not line or line.startswith("#"):
            return
        word, argument = _parse(line)
        if word in _MOVES:
            self._move(word, argument)
            self._screen.river()
            if self._game.is_over:
                self._review()
        else:
            self._other(word, argument)

    def _move(self, word: str, argument: str) -> None:
        game = self._game
        match word:
            case "step":
                game.step(_count(argument) if argument else 1)
            case "day":
                game.finish_day()
            case "undo":
                game.undo(_count(argument) if argument else 1)
            case "goto":
                game.go_to(_count(argument))
            case "restart":
                game.restart()
            case "auto":
                self._auto(argument)

    def _other(self, word: str, argument: str) -> None:
        game = self._game
        match word:
            case "set":
                self._set(argument)
                self._screen.next_step()
            case "hint":
                with redirect_stdout(sys.stderr):
                    self._hint = game.hint(_unquoted(argument) or None)
                self._screen.hint(self._hint)
            case "take":
                if self._hint is None:
                    raise InputError("there is no hint to take. Ask for one with: hint")
                game.take(self._hint)
                self._screen.next_step()
            case "save":
                file = _path(argument)
                game.save(file)
                print(f"Saved {file}.")
            case "export":
                self._export(_path(argument))
            case "help":
                self._screen.help(_HELP | _UNITS_HELP if game.units else _HELP)

    def _review(self) -> None:
        with redirect_stdout(sys.stderr), showing_status() as show:
            review = self._game.review(on_progress=_progress_to(show, "finding the best plan"))
        self._screen.review(review)

    def _export(self, file: Path) -> None:
        game = self._game
        game.export(file)
        message = f"Wrote {file}."
        if not game.is_over:
            message += f" It has {game.now} of the {game.steps} steps that `simulate` needs."
        print(message)

    def _set(self, text: str) -> None:
        parts = _SETTING.fullmatch(text)
        if parts is None:
            raise InputError(f"{text!r:.80} lacks a name or a value. Write it like: set NAME FLOW")
        name = _control_name(parts["name"])
        unit = (parts["unit"] or "").lower()
        if unit.startswith("unit"):
            self._game.set_units(name, None if parts["value"].lower() == "auto" else _count(parts["value"]))
        elif unit == "mw":
            self._game.set(name, mw=_setting_value(parts["value"]))
        else:
            self._game.set(name, _setting_value(parts["value"]))

    def _auto(self, text: str) -> None:
        first, _, others = text.partition(" ")
        if re.fullmatch(r"[-+]?[\d.]+", first):
            steps = _count(first)
            planner = others.strip()
        else:
            steps = None
            planner = text
        with redirect_stdout(sys.stderr), showing_status() as show:
            self._game.autopilot(steps, _unquoted(planner) or None, on_progress=_progress_to(show, "autopilot"))


def _parse(line: str) -> tuple[str, str]:
    """A command's word, and the rest of its line."""
    first = line.split()[0]
    word = first.lower()
    argument = line.removeprefix(first).lstrip()
    if word not in _USAGES:
        raise InputError(f"there is no command {word!r:.40}. {suggest(word[:40], _USAGES)}")
    _, *parameters = _USAGES[word].split()
    needs_argument = any(not parameter.startswith("[") for parameter in parameters)
    if (needs_argument and not argument) or (argument and not parameters):
        raise InputError(f"{line!r:.80} is not understood. Write it like: {_USAGES[word]}")
    return word, argument


def _control_name(text: str) -> str:
    """Without its quotes. Only double quotes keep a run of spaces."""
    if '"' not in text:
        text = " ".join(text.split())
    quoted = _QUOTED_NAME.fullmatch(text)
    return text if quoted is None else quoted["name"] + quoted["spill"]


def _setting_value(text: str) -> float:
    if text.lower() == "off":
        return 0.0
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        raise InputError(f"{text!r:.40} is no number. Write it like: set NAME 12.5") from None


def _progress_to(show: Callable[[str, float | None, str, str], None], label: str) -> OnProgress:
    return lambda progress: show(label, progress.share_done, "planning", "Ctrl-C stops")


def _count(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise InputError(f"{text!r:.40} is no whole number. Give one like 24.") from None


def _unquoted(text: str) -> str:
    is_quoted = len(text) > 1 and text[0] in "\"'" and text[-1] == text[0]
    return text[1:-1] if is_quoted else text


def _path(text: str) -> Path:
    if not text.isprintable():
        raise InputError(f"{text!r:.80} is no file name. Give one in plain letters.")
    path = Path(_unquoted(text))
    try:
        return path.expanduser()
    except RuntimeError:  # a ~ that names no user is part of the name
        return path
