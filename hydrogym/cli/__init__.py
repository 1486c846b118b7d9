"""The `hydrogym` command."""

import io
import sys
import warnings
from collections.abc import Sequence

from hydrogym.cli.commands import app
from hydrogym.cli.options import BAD_INPUT
from hydrogym.errors import InputError, ScenarioWarning


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit: 0 done, 1 no feasible plan, 2 bad input, 130 stopped by Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every terminal can show "m³" or a place's name
    with warnings.catch_warnings():
        warnings.simplefilter("default", ScenarioWarning)
        warnings.showwarning = _show_warning
        try:
            app(args=arguments, prog_name="hydrogym")
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """On one line, and without the place in the code, which means nothing to a user."""
    print("Warning:", *str(message).split(), file=sys.stderr)
