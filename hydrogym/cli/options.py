"""The arguments, options and exit statuses that commands share."""

import os
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hydrogym.cli.output import prints_to_stderr
from hydrogym.errors import InputError, located

if TYPE_CHECKING:
    from hydrogym.planning.planner import Planner

NO_FEASIBLE_PLAN = 1
BAD_INPUT = 2
UNEXPECTED_FAILURE = 3
INTERRUPTED = 130
"""As shells report an end by Ctrl-C: 128 + SIGINT."""
BROKEN_PIPE = 141
"""As shells report a program whose reader has left, such as `head`: 128 + SIGPIPE."""

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A built-in name, or the path of a TOML file.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the summary, tables and plot here.")]
Xlsx = Annotated[bool, typer.Option("--xlsx", help="With --out: also write the results as a workbook.")]
ForecastText = Annotated[
    str | None,
    typer.Option(
        "--forecast",
        metavar="KIND",
        help="What planners see: perfect, day-ahead, rolling, noisy, or a file of prices. "
        "Default: perfect, but day-ahead for mpc and backtests.",
    ),
]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Runs at once; by default one a core.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="An option of the planner; repeat it for more. See `hydrogym list`."
    ),
]


def require_folder(out: Path | None, xlsx: bool = False) -> None:
    """Check that `--out` can be written, so that a command fails before a long run and not after it."""
    if out is None:
        if xlsx:
            raise InputError("--xlsx has no folder to write in. Add --out DIR.")
        return
    folder = out.absolute()
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK)):  # noqa: PTH112  (it never raises)
        raise InputError(f"--out {out}: {nearest} is not a folder that you can write in. Choose another place.")


def choose_planner(name: str, options: dict[str, Any]) -> "Planner":
    """Build the planner of `--planner` with the options of `--set`."""
    from hydrogym.planning.registry import find_planner

    with prints_to_stderr():
        planner_class = find_planner(name)
        with located(f"--set for planner {name!r}"):
            return planner_class.from_dict(options)


def read_settings(settings: list[str] | None) -> dict[str, Any]:
    """The options given as `--set KEY=VALUE`. A hyphen in a key stands for an underscore."""
    options: dict[str, Any] = {}
    for setting in settings or []:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals and text):
            raise InputError(f"--set {setting!r} is no key and value. Write it like --set population=50.")
        key = key.replace("-", "_")
        if key in options:
            raise InputError(f"--set gives {key!r} twice. Keep one.")
        options[key] = _read_value(text)
    return options


def _read_value(text: str) -> Any:
    """A value as in a scenario file. Anything else is text."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return text
    return value
