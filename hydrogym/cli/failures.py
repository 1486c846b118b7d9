"""What a command says, and exits with, when it ends otherwise than it meant to."""

import os
import sys
import traceback
from contextlib import suppress
from pathlib import Path

import typer

from hydrogym.cli.options import BAD_INPUT, BROKEN_PIPE, INTERRUPTED, UNEXPECTED_FAILURE
from hydrogym.errors import InputError

_TRACEBACK_VARIABLE = "HYDROGYM_TRACEBACK"
_MOST_ERROR_LETTERS = 500


def explain(error: BaseException) -> int:
    """Say on standard error what went wrong, and give the exit status."""
    if isinstance(error, SystemExit):
        cause = error.__context__
        if hasattr(cause, "exit_code"):  # Typer's own exit: the end of a command, --help or a mistyped option
            return int(error.code or 0)
        # Typer and Rich turn these into an exit with 1, which here means that there is no feasible plan.
        if isinstance(cause, typer.Abort):
            error = cause.__cause__ or cause
        elif isinstance(cause, BrokenPipeError):
            error = cause

    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED
    if isinstance(error, BrokenPipeError) and _place_in_planner(error) is None:
        return BROKEN_PIPE
    with suppress(OSError):  # standard error may be closed too
        print(_message(error), file=sys.stderr)
    return BAD_INPUT if isinstance(error, InputError) else UNEXPECTED_FAILURE


def drop_unwritable_output() -> None:
    """Python would try to write it again as it ends, and then exit with a status of its own."""
    for stream in (sys.__stdout__, sys.__stderr__):
        if stream is None or stream.closed:
            continue
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _message(error: BaseException) -> str:
    if isinstance(error, InputError):
        return f"Error: {error}"
    text = " ".join(str(error).split())[:_MOST_ERROR_LETTERS]
    what = f"{type(error).__name__}: {text}" if text else type(error).__name__
    place = _place_in_planner(error)
    if isinstance(error, MemoryError):
        blame = "The memory ran out. Take fewer steps, or close other programs."
    elif place is not None:
        blame = f"This is a fault of your planner, at {place}."
    elif isinstance(error, OSError):
        blame = "The system refused something. If that does not explain it, this is a fault of hydrogym."
    else:
        blame = "This is a fault of hydrogym, not of your input."
    message = f"Unexpected failure: {what}\n{blame}"
    if os.environ.get(_TRACEBACK_VARIABLE, "0") not in ("", "0"):
        return "".join(traceback.format_exception(error)) + message
    return f"{message} For the traceback, set the environment variable {_TRACEBACK_VARIABLE}=1."


def _place_in_planner(error: BaseException) -> str | None:
    """The last line that ran in the module of a planner that is not hydrogym's, if the error passed through one."""
    planners = sys.modules.get("hydrogym.planning.planner")  # slow to import, and without it none has run
    if planners is None:
        return None
    place = None
    for frame, line in traceback.walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__", "")
        if module.partition(".")[0] == "hydrogym":
            continue
        classes = [value for value in frame.f_globals.values() if isinstance(value, type)]
        if any(planners.Planner in each.__mro__ and each.__module__ == module for each in classes):
            place = f"{Path(frame.f_code.co_filename).name}, line {line}"
    return place
