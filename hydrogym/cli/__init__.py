"""The `hydrogym` command."""

import io
import sys
import warnings
from collections.abc import Sequence

from hydrogym.cli.commands import app
from hydrogym.cli.failures import drop_unwritable_output, explain
from hydrogym.errors import ScenarioWarning
from hydrogym.files import noting_files_read


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit with one of the statuses in `options.py`, or 0."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every terminal can show "m³" or a place's name
    with warnings.catch_warnings(), noting_files_read():
        warnings.simplefilter("default", ScenarioWarning)
        warnings.showwarning = _show_warning
        status = _run(arguments)
    drop_unwritable_output()
    sys.exit(status)


def _run(arguments: Sequence[str] | None) -> int:
    try:
        try:
            app(args=arguments, prog_name="hydrogym")
        finally:
            print(end="", flush=True)  # an answer that cannot be written is a failure too
    except BaseException as error:
        return explain(error)
    return 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """On one line, and without the place in the code, which means nothing to a user."""
    print("Warning:", *str(message).split(), file=sys.stderr)
