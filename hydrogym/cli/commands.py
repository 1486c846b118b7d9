"""The commands. Each imports what it needs when it runs, which keeps `--help` quick."""

import json
import os
import shlex
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrogym.errors import InputError
from hydrogym.files import write_atomically

if TYPE_CHECKING:
    from hydrogym.simulation.result import Result

NO_FEASIBLE_PLAN = 1

app = typer.Typer(
    help="Simulate and plan hydropower cascades. To begin: hydrogym plan treska --out run",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Source = Annotated[str, typer.Argument(metavar="SCENARIO", help="A built-in name, or the path of a TOML file.")]
Prices = Annotated[Path | None, typer.Option(metavar="FILE", help="A CSV file that replaces the market price.")]
Start = Annotated[str | None, typer.Option(metavar="DATE", help="A new start, like 2024-05-06 or 2024-05-06T12:00.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write summary.json, schedule.csv, results.csv and plot.png here.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


@app.command("list")
def list_names() -> None:
    """List the built-in scenarios and the planners."""
    from hydrogym.cli.report import print_names
    from hydrogym.model.scenario import builtin_paths, load
    from hydrogym.planning.registry import planner_paths

    print_names({name: load(name).description or "" for name in builtin_paths()}, list(planner_paths()))


@app.command()
def check(scenario: Source, prices: Prices = None, start: Start = None) -> None:
    """Validate a scenario, and describe its river in words."""
    from hydrogym.model.describe import describe
    from hydrogym.model.scenario import load

    print(describe(load(scenario, prices=prices, start=start)))


@app.command()
def new(file: Annotated[Path, typer.Argument(help="The file to create.")] = Path("river.toml")) -> None:
    """Write a commented starter scenario."""
    from importlib import resources

    if os.path.lexists(file):
        raise InputError(f"{file}: it exists already. Choose another name, or delete it first.")
    write_atomically(file, (resources.files("hydrogym.model") / "starter.toml").read_bytes())
    print(f"Wrote {file}. Edit it, then run: hydrogym check {shlex.quote(str(file))}")


@app.command()
def plan(
    scenario: Source,
    planner: Annotated[str, typer.Option(metavar="NAME", help="See `hydrogym list`.")] = "lp",
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the planner's random choices.")] = 0,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="For planning alone.")] = None,
    prices: Prices = None,
    start: Start = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find a schedule. Exits with 1 if it found no feasible one."""
    from hydrogym.model.scenario import load

    _require_folder(out)
    loaded = load(scenario, prices=prices, start=start)

    from hydrogym.planning.plan import plan as run_planner

    with redirect_stdout(sys.stderr):  # whatever a planner prints is no part of the answer
        result = run_planner(loaded, planner, seed=seed, time_limit_s=time_limit)
    _hand_over(result, out, as_json)
    if not result.feasible:
        print(f"{planner} found no feasible plan. Try another planner, or relax the broken rules.", file=sys.stderr)
        raise typer.Exit(NO_FEASIBLE_PLAN)


@app.command()
def simulate(
    scenario: Source,
    schedule: Annotated[Path, typer.Argument(metavar="SCHEDULE.csv", help="`time`, and NAME.flow_m3s columns.")],
    prices: Prices = None,
    start: Start = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Replay a schedule, and report its earnings and broken rules."""
    from hydrogym.model.scenario import load

    _require_folder(out)
    loaded = load(scenario, prices=prices, start=start)

    from hydrogym.simulation.result import simulate as replay

    _hand_over(replay(loaded, schedule), out, as_json)


def _require_folder(out: Path | None) -> None:
    """Fail before a long run, not after it."""
    if out is not None:
        nearest = next(path for path in (out.absolute(), *out.absolute().parents) if os.path.lexists(path))
        if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK)):  # noqa: PTH112  (it never raises)
            raise InputError(f"--out {out}: {nearest} is not a folder that you can write in. Choose another place.")


def _hand_over(result: "Result", out: Path | None, as_json: bool) -> None:
    if out is not None:
        result.save(out)
    if as_json:
        print(json.dumps(result.summary(), allow_nan=False))
        return
    from hydrogym.cli.report import print_summary

    print_summary(result.summary())
    if out is not None:
        print(f"\nWrote summary.json, schedule.csv, results.csv and plot.png in {out}")
