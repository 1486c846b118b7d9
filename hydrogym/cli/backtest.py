"""The `backtest` command. It imports what it needs when it runs, which keeps `--help` quick."""

from typing import TYPE_CHECKING, Annotated

import typer

from hydrogym.cli.inputs import Inputs, spread
from hydrogym.cli.options import (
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

if TYPE_CHECKING:
    from hydrogym.benchmarking.backtest import Backtest
    from hydrogym.results.result import Result


@spread
def backtest(
    scenario: ScenarioArgument,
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
    from hydrogym.benchmarking.backtest import document_over_history, run_backtest
    from hydrogym.cli.progress import showing_runs

    require_folder(out, xlsx)
    chosen = choose_planner(planner, read_settings(settings))
    document = inputs.say_how_read_for(scenario)
    history = document_over_history(document, **inputs.files(), start=inputs.start, days=days)
    with prints_to_stderr(), showing_runs() as show:
        runs = run_backtest(history, planner, chosen, forecast=forecast or "day-ahead", seed=seed, on_progress=show)
    written = [] if out is None else runs.save(out, xlsx=xlsx)
    if as_json:
        print_json(runs.summary())
    else:
        _print_comparison(runs)
        print_written(written, out)
    print_warnings(runs.result.warnings)


def _print_comparison(runs: "Backtest") -> None:
    from hydrogym.cli.report import console, table

    screen = console()
    summary = runs.summary()
    has_share = runs.gain_share is not None
    screen.print(f"{summary['scenario']}, from {summary['start']} to {summary['end']}", style="bold")
    rows = [
        ["", "sees", f"objective ({summary['currency']})", "gain share", "MWh", "rules", "seconds"],
        _row("run-of-river", "inflows", runs.run_of_river, 0.0 if has_share else None),
        _row(summary["planner"], summary["forecast"], runs.result, runs.gain_share),
        _row("full foresight", "everything", runs.full_foresight, 1.0 if has_share else None),
    ]
    number_columns = (2, 3, 4, 6)
    screen.print(table(rows, *number_columns))
    if not (runs.run_of_river.feasible and runs.full_foresight.feasible):
        screen.print("\nRun-of-river or full foresight breaks rules, so there is no gain share.")
    elif not has_share:
        screen.print("\nFull foresight gains nothing over run-of-river here, so there is no gain share.")
    if runs.result.reason:
        screen.print(f"\n{runs.result.reason}")


def _row(name: str, sees: str, result: "Result", gain_share: float | None) -> list[str]:
    return [
        name,
        sees,
        f"{result.objective:,.0f}",
        "" if gain_share is None else f"{gain_share:.1%}",
        f"{result.energy_mwh:,.0f}",
        _rules_cell(result),
        f"{result.seconds:.1f}",
    ]


def _rules_cell(result: "Result") -> str:
    """Breaches of soft rules are paid for, and counted apart."""
    import numpy as np

    from hydrogym.results.result import replay_of

    _, trace = replay_of(result)
    hard = np.count_nonzero(trace.hard_breaches)
    soft = np.count_nonzero(trace.breaches) - hard
    cell = f"{hard:,} broken" if hard else "kept"
    return f"{cell}, {soft:,} soft missed" if soft else cell
