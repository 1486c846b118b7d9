"""The commands. Each imports what it needs when it runs, which keeps `--help` quick."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrogym.cli.backtest import backtest
from hydrogym.cli.bench import bench
from hydrogym.cli.bids import bids
from hydrogym.cli.inputs import Inputs, spread
from hydrogym.cli.learning import evaluate, train
from hydrogym.cli.options import (
    NO_FEASIBLE_PLAN,
    ForecastText,
    Json,
    Out,
    ScenarioArgument,
    Settings,
    Xlsx,
    choose_planner,
    read_settings,
    require_folder,
)
from hydrogym.cli.output import print_json, print_warnings, print_written, prints_to_stderr
from hydrogym.cli.play import play
from hydrogym.cli.series import series
from hydrogym.cli.units import units
from hydrogym.errors import InputError
from hydrogym.files import write_atomically
from hydrogym.shell import command_line

if TYPE_CHECKING:
    from hydrogym.results.result import Result

app = typer.Typer(
    help="Simulate and plan hydropower cascades. To begin: hydrogym play, or hydrogym plan treska --out run",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.command("list")
def list_names() -> None:
    """List the built-in scenarios, the planners with their options, and the trained policies."""
    from hydrogym.cli.report import print_names
    from hydrogym.model.scenario import builtin_paths, load
    from hydrogym.planning.registry import planner_paths

    descriptions = {name: load(name).description or "" for name in builtin_paths()}
    print_names(descriptions, list(planner_paths()))


@app.command()
@spread
def check(scenario: ScenarioArgument, inputs: Inputs) -> None:
    """Validate a scenario, and describe its river in words."""
    from hydrogym.model.features import features_of
    from hydrogym.model.scenario import river_of
    from hydrogym.reports.description import describe

    loaded = inputs.load(scenario)
    print(describe(loaded))
    if features_of(river_of(loaded)):
        from hydrogym.cli.report import print_refusals
        from hydrogym.planning.refusals import refusals

        print_refusals(refusals(loaded))


@app.command()
def new(file: Annotated[Path, typer.Argument(help="The file to create.")] = Path("river.toml")) -> None:
    """Write a commented starter scenario."""
    from importlib import resources

    if os.path.lexists(file):
        raise InputError(f"{file}: it exists already. Choose another name, or delete it first.")
    starter = resources.files("hydrogym.model") / "starter.toml"
    write_atomically(file, starter.read_bytes())
    print(f"Wrote {file}. Edit it, then run: {command_line('hydrogym', 'check', file)}")


@app.command()
@spread
def plan(
    scenario: ScenarioArgument,
    inputs: Inputs,
    planner: Annotated[str, typer.Option(metavar="NAME", help="See `hydrogym list`; or a policy's folder.")] = "auto",
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the planner's random choices.")] = 0,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For planning alone; `auto` takes 10 by default.")
    ] = None,
    forecast: ForecastText = None,
    out: Out = None,
    xlsx: Xlsx = False,
    as_json: Json = False,
    settings: Settings = None,
) -> None:
    """Find a schedule. Ctrl-C keeps the best so far. Exits with 1 if it found no feasible one."""
    require_folder(out, xlsx)
    loaded = inputs.load(scenario)

    from hydrogym.cli.progress import showing_progress
    from hydrogym.planning.plan import plan as run_planner

    chosen = choose_planner(planner, read_settings(settings))
    with prints_to_stderr(), showing_progress(planner) as show:
        result = run_planner(loaded, chosen, seed=seed, time_limit_s=time_limit, on_progress=show, forecast=forecast)
    result.planner = planner
    if result.interrupted:
        print("Stopped by Ctrl-C. This is the best plan so far.", file=sys.stderr)
    _save_and_print(result, out, xlsx, as_json)
    print_warnings(result.warnings)
    if not result.feasible:
        if result.details.get("proven_infeasible"):
            remedy = "Relax the broken rules."
        else:
            remedy = "Try another planner or more time, or relax the broken rules."
        print(f"{result.reason}\n{remedy}", file=sys.stderr)
        raise typer.Exit(NO_FEASIBLE_PLAN)


@app.command()
@spread
def simulate(
    scenario: ScenarioArgument,
    inputs: Inputs,
    schedule: Annotated[
        Path, typer.Argument(metavar="SCHEDULE", help="CSV or xlsx: `time`, and NAME.flow_m3s columns.")
    ],
    out: Out = None,
    xlsx: Xlsx = False,
    as_json: Json = False,
) -> None:
    """Replay a schedule, and report its earnings and broken rules."""
    require_folder(out, xlsx)
    loaded = inputs.load(scenario)

    from hydrogym.results.result import simulate as replay

    result = replay(loaded, schedule)
    _save_and_print(result, out, xlsx, as_json)
    if result.reason and not as_json:
        print(f"\n{result.reason}")


app.command()(play)
app.command()(bench)
app.command()(backtest)
app.command()(train)
app.command()(evaluate)
app.command()(series)
app.command()(bids)
app.command()(units)


def _save_and_print(result: "Result", out: Path | None, xlsx: bool, as_json: bool) -> None:
    written = [] if out is None else result.save(out, xlsx=xlsx)
    if as_json:
        print_json(result.summary())
        return
    from hydrogym.cli.report import print_summary

    print_summary(result.summary())
    print_written(written, out)
