"""The game by typed or piped commands."""

import io
import re
import sys
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from pathlib import Path

from hydrogym.cli.play_screen import Screen
from hydrogym.cli.progress import showing_status
from hydrogym.errors import InputError, suggest
from hydrogym.playing.advice import Hint, OnProgress
from hydrogym.playing.game import Game

_HELP = {
    "set NAME FLOW": "a plant or gate, in m³/s; negative pumps. Also: set NAME 12 MW, set LAKE spill 5",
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
_USAGES = {usage.split()[0]: usage for usage in _HELP}
_SETTING = re.compile(r"(?P<name>.+?)\s+(?P<value>\S+?)\s*(?P<unit>mw|m3/?s|m³/s)?", re.IGNORECASE)


def play_in_terminal(game: Game) -> None:
    is_typed = sys.stdin.isatty()
    if isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(errors="replace")
    if is_typed:
        with suppress(ImportError):
            import readline  # noqa: F401  (it gives `input` a history)
    commands = _Commands(game)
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
        try:
            line = input("\n> " * is_typed).lstrip("\ufeff").strip()
        except EOFError:
            break
        except KeyboardInterrupt:
            if not is_typed:
                break
            line = ""
            print("\nTo leave, type quit.")
        if line and not is_typed:
            print(f"\n> {''.join(filter(str.isprintable, line))}")


class _Commands:
    def __init__(self, game: Game) -> None:
        self._game, self._screen = game, Screen(game)
        self._hint: Hint | None = None

    def run(self, line: str) -> None:
        if not line or line.startswith("#"):
            return
        word, *others = line.split(maxsplit=1)
        word, rest, game = word.lower(), "".join(others), self._game
        if word not in _USAGES:
            raise InputError(f"there is no command {word!r:.40}. {suggest(word[:40], _USAGES)}")
        needs, takes = _USAGES[word].split()[1:2] not in ([], ["[N]"], ["[PLANNER]"]), " " in _USAGES[word]
        if (needs and not rest) or (rest and not takes):
            raise InputError(f"{line!r:.80} is not understood. Write it like: {_USAGES[word]}")
        moves: dict[str, Callable[[], object]] = {
            "step": lambda: game.step(_count(rest or "1")),
            "day": game.finish_day,
            "undo": lambda: game.undo(_count(rest or "1")),
            "goto": lambda: game.go_to(_count(rest)),
            "restart": game.restart,
            "auto": lambda: self._auto(rest),
            "show": lambda: None,
        }
        if word in moves:
            moves[word]()
            self._screen.river()
            if game.is_over:
                with redirect_stdout(sys.stderr), showing_status() as show:
                    review = game.review(on_progress=_told(show, "finding the best plan"))
                self._screen.review(review)
        else:
            self._other(word, rest)

    def _other(self, word: str, rest: str) -> None:
        game = self._game
        match word:
            case "set":
                self._set(rest)
                self._screen.next_step()
            case "hint":
                with redirect_stdout(sys.stderr):
                    self._hint = game.hint(_unquoted(rest) or None)
                self._screen.hint(self._hint)
            case "take":
                if self._hint is None:
                    raise InputError("there is no hint to take. Ask for one with: hint")
                game.take(self._hint)
                self._screen.next_step()
            case "save":
                game.save(file := _path(rest))
                print(f"Saved {file}.")
            case "export":
                game.export(file := _path(rest))
                lacks = "" if game.is_over else f" It has {game.now} of the {game.steps} steps that `simulate` needs."
                print(f"Wrote {file}.{lacks}")
            case _:
                self._screen.help(_HELP)

    def _set(self, text: str) -> None:
        if (parts := _SETTING.fullmatch(text)) is None:
            raise InputError(f"{text!r:.80} lacks a name or a value. Write it like: set NAME FLOW")
        name = " ".join(parts["name"].split()) if '"' not in parts["name"] else parts["name"]
        name = re.sub(r"""^(["'])(.*)\1( spill)?$""", r"\2\3", name)
        try:
            value = 0.0 if parts["value"].lower() == "off" else float(parts["value"].replace("−", "-"))
        except ValueError:
            raise InputError(f"{parts['value']!r:.40} is no number. Write it like: set NAME 12.5") from None
        if (parts["unit"] or "").lower() == "mw":
            self._game.set(name, mw=value)
        else:
            self._game.set(name, value)

    def _auto(self, text: str) -> None:
        first, _, others = text.partition(" ")
        has_count = re.fullmatch(r"[-+]?[\d.]+", first) is not None
        steps, planner = (_count(first), others.strip()) if has_count else (None, text)
        with redirect_stdout(sys.stderr), showing_status() as show:
            self._game.autopilot(steps, _unquoted(planner) or None, on_progress=_told(show, "autopilot"))


def _told(show: Callable[[str, float | None, str, str], None], label: str) -> OnProgress:
    return lambda progress: show(label, progress.share_done, "planning", "Ctrl-C stops")


def _count(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise InputError(f"{text!r:.40} is no whole number. Give one like 24.") from None


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] in "\"'" else text


def _path(text: str) -> Path:
    if not text.isprintable():
        raise InputError(f"{text!r:.80} is no file name. Give one in plain letters.")
    with suppress(RuntimeError):
        return Path(_unquoted(text)).expanduser()
    return Path(_unquoted(text))
