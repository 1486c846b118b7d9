"""The `backtest` command. It imports what it needs when it runs, which keeps `--help` quick."""

import json
import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Annotated

import typer

from hydrogym.cli.inputs import Inputs, spread
from hydrogym.cli.options import (
    ForecastText,
    Json,
    Out,
    Settings,
    Source,
    Xlsx,
    choose_planner,
    read_settings,
    require_folder,
)

if TYPE_CHECKING:
    from hydrogym.benchmarking.backtest import Backtest


@spread
def backtest(
    scenario: Source,
    inputs: Inputs,
    days: Annotated[int | None, typer.Option(metavar="N", help="From --start. Default: all in the files.")] = None,
    planner: Annotated[
        str, typer.Option(metavar="NAME", help="mpc, a policy, or a planner to put inside mpc; --set is for this one.")
    ] = "mpc",
    forecast: ForecastText = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the planner and any forecast errors.")] = 0,
    out: Out = None,
    xlsx: Xlsx = False,
    as_json: Json = False,
    settings: Settings = None,
) -> None:
    """Operate through history on day-ahead knowledge, beside run-of-river and full foresight."""
    from hydrogym.benchmarking.backtest import backtest as run_backtest
    from hydrogym.cli.progress import showing_runs

    require_folder(out, xlsx)
    options = read_settings(settings or [])
    choose_planner(planner, options)  # so that a bad option is named as one of --set
    inputs.say_how_read_for(scenario)
    # Whatever a planner prints is no part of the answer.
    with redirect_stdout(sys.stderr), showing_runs() as show:
        done = run_backtest(
            scenario,
            planner,
            **inputs.files(),
            start=inputs.start,
            days=days,
            forecast=forecast or "day-ahead",
            seed=seed,
            on_progress=show,
            **options,
        )
    written = [] if out is None else done.save(out, xlsx=xlsx)
    if as_json:
        print(json.dumps(done.summary(), allow_nan=False))
        return
    _print(done)
    if written:
        print(f"\nWrote {', '.join(path.name for path in written)} in {out}")


def _print(done: "Backtest") -> None:
    from hydrogym.cli.report import console, table

    screen, summary, share = console(), done.summary(), done.gain_share
    screen.print(f"{summary['scenario']}, from {summary['start']} to {summary['end']}", style="bold")
    rows = [["", "sees", f"objective ({summary['currency']})", "gain share", "MWh", "rules", "seconds"]]
    for name, sees, result, gain in (
        ("run-of-river", "inflows", done.run_of_river, 0.0),
        (summary["planner"], summary["forecast"], done.result, share),
        ("full foresight", "everything", done.full_foresight, 1.0),
    ):
        figures = f"{result.objective:,.0f}", "" if share is None else f"{gain:.1%}", f"{result.energy_mwh:,.0f}"
        rules = "kept" if result.feasible else f"{len(result.violations):,} broken"
        rows.append([name, sees, *figures, rules, f"{result.seconds:.1f}"])
    screen.print(table(rows, 2, 3, 4, 6))
    if not (done.run_of_river.feasible and done.full_foresight.feasible):
        screen.print("\nRun-of-river or full foresight breaks rules, so there is no gain share.")
    elif share is None:
        screen.print("\nFull foresight gains nothing over run-of-river here, so there is no gain share.")
    if done.result.reason:
        screen.print(f"\n{done.result.reason}")
