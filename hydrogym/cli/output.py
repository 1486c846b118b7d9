"""Small pieces of output that several commands share. Nothing here is slow to import."""

import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path

_STDOUT = 1
_STDERR = 2


@contextmanager
def prints_to_stderr() -> Iterator[None]:
    """Whatever a planner prints is no part of the command's answer, so it goes to standard error."""
    print(end="", flush=True)
    with ExitStack() as stack:
        # A solver or a program that the planner starts writes to the file descriptor, past `sys.stdout`.
        with suppress(OSError):  # one of the two is closed
            answer = os.dup(_STDOUT)
            stack.callback(os.close, answer)
            os.dup2(_STDERR, _STDOUT)
            stack.callback(os.dup2, answer, _STDOUT)
        stack.enter_context(redirect_stdout(sys.stderr))
        yield


def print_json(answer: object) -> None:
    print(json.dumps(answer, allow_nan=False))


def print_written(paths: list[Path], folder: Path | None) -> None:
    """Name the files that `--out` got, if there are any."""
    if paths:
        names = ", ".join(path.name for path in paths)
        print(f"\nWrote {names} in {folder}")


def counted(count: int, noun: str) -> str:
    """Like "1 week" or "8 weeks"."""
    return f"{count} {noun}s" if count > 1 else f"{count} {noun}"


def number_cell(value: float | None, number_format: str) -> str:
    """A number for a table, or a dash where there is none."""
    if value is None or math.isnan(value):
        return "-"
    return format(value, number_format)


def print_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
