"""The arguments and options that commands share."""

import os
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hydrogym.errors import InputError, located

if TYPE_CHECKING:
    from hydrogym.planning.planner import Planner

NO_FEASIBLE_PLAN, INTERRUPTED = 1, 130

Source = Annotated[str, typer.Argument(metavar="SCENARIO", help="A built-in name, or the path of a TOML file.")]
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
    """Fail before a long run, not after it."""
    if xlsx and out is None:
        raise InputError("--xlsx has no folder to write in. Add --out DIR.")
    if out is not None:
        nearest = next(path for path in (out.absolute(), *out.absolute().parents) if os.path.lexists(path))
        if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK)):  # noqa: PTH112  (it never raises)
            raise InputError(f"--out {out}: {nearest} is not a folder that you can write in. Choose another place.")


def choose_planner(name: str, options: dict[str, Any]) -> "Planner":
    from hydrogym.planning.registry import find_planner

    kind = find_planner(name)
    with located(f"--set for planner {name!r}"):
        return kind.from_dict(options)


def read_settings(settings: list[str]) -> dict[str, Any]:
    """Values as in a scenario file; anything else is text."""
    options: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals and text):
            raise InputError(f"--set {setting!r} is no key and value. Write it like --set population=50.")
        if (key := key.replace("-", "_")) in options:
            raise InputError(f"--set gives {key!r} twice. Keep one.")
        try:
            (options[key],) = tomllib.loads(f"value = {text}").values()
        except (ValueError, RecursionError):
            options[key] = text
    return options
