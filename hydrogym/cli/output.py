"""Small pieces of output that several commands share. Nothing here is slow to import."""

import json
import math
import sys
from contextlib import AbstractContextManager, redirect_stdout
from pathlib import Path


def prints_to_stderr() -> AbstractContextManager[object]:
    """Whatever a planner prints is no part of the command's answer, so it goes to standard error."""
    return redirect_stdout(sys.stderr)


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
