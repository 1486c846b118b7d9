"""The `bench` command. It imports what it needs when it runs, which keeps `--help` quick."""

import math
import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hydrogym.cli.inputs import Inputs, spread
from hydrogym.cli.options import INTERRUPTED, ForecastText, Jobs, read_settings, require_folder
from hydrogym.cli.output import counted, number_cell, print_json, prints_to_stderr
from hydrogym.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from rich.console import Console

_BAR_WIDTH = 10
"""In characters, for a gain share of 100%."""
_MOST_ERRORS = 10
"""How many different errors are printed. The rows hold them all."""


@spread
def bench(
    inputs: Inputs,
    scenarios: Annotated[
        list[str] | None, typer.Argument(metavar="[SCENARIO]...", help="Built-in names or paths; by default three.")
    ] = None,
    planners: Annotated[
        str | None,
        typer.Option(
            metavar="A,B", help="Names, policy folders, module:Class or file.py:Class; by default up to seven."
        ),
    ] = None,
    weeks: Annotated[
        str | None,
        typer.Option(metavar="N", help="Drawn, or cut from your files. Or: all (of your files), written (as it is)."),
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Runs of each planner on each week.")] = 1,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="For each run.")] = None,
    forecast: ForecastText = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="[PLANNER.]KEY=VALUE", help="An option of one planner, or of all that have it."),
    ] = None,
    jobs: Jobs = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    hang_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="A longer run fails. Default: twice the time limit + 10, or else 300."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save runs here and resume them; write runs.csv and report.html.")
    ] = None,
    retry_failed: Annotated[bool, typer.Option("--retry-failed", help="Make saved runs that failed again.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the runs as a JSON list and nothing else.")] = False,
) -> None:
    """Rank planners on the same weeks. With no arguments it takes about a minute."""
    require_folder(out)
    names = None if planners is None else _planner_names(planners)

    from hydrogym.benchmarking.bench import DEFAULT_SCENARIOS
    from hydrogym.benchmarking.bench import bench as run_bench
    from hydrogym.cli.progress import counting_plans

    files = inputs.files()
    if not scenarios:
        scenarios = list(DEFAULT_SCENARIOS)
    inputs.say_how_read_for(scenarios[0])
    try:
        with prints_to_stderr(), counting_plans("bench") as show:
            runs = run_bench(
                scenarios,
                names,
                weeks=_week_count(weeks),
                seeds=seeds,
                time_limit_s=time_limit,
                forecast=forecast,
                options=read_settings(settings),
                **files,
                start=inputs.start,
                jobs=jobs,
                scheduler=scheduler,
                hang_limit_s=hang_limit,
                out=out,
                retry_failed=retry_failed,
                on_progress=show,
            )
    except KeyboardInterrupt:
        raise stopped("No week was finished.", out) from None
    if as_json:
        none_for_nan = runs.astype(object).where(runs.notna(), None)
        print_json(none_for_nan.to_dict("records"))
    else:
        _print_ranking(runs, out)
    print_failures(runs)
    if runs.attrs["interrupted"]:
        raise stopped("These are the weeks that every planner finished.", out)


def _planner_names(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",") if name.strip()]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"--planners gives {name!r} twice. Keep one.")
    return names


def _week_count(text: str | None) -> Any:
    """A number if it is one. The benchmark itself checks any other word."""
    if text is None:
        return None
    try:
        return int(text)
    except ValueError:
        return text


def stopped(state: str, out: Path | None) -> typer.Exit:
    """Say in what `state` Ctrl-C left a benchmark and how to resume it, and return the exit to raise."""
    remedy = "With --out DIR, a benchmark can resume." if out is None else "The same command resumes."
    print(f"Stopped by Ctrl-C. {state} {remedy}", file=sys.stderr)
    return typer.Exit(INTERRUPTED)


def _print_ranking(runs: "pd.DataFrame", out: Path | None) -> None:
    from hydrogym.benchmarking.ranking import ranking
    from hydrogym.cli.report import console

    screen = console()
    for scenario, ranks in ranking(runs).groupby("scenario", sort=False):
        weeks = runs[runs["scenario"] == scenario].drop_duplicates("week")
        _print_scenario(screen, str(scenario), ranks, weeks)
    screen.print("gain: 0% is run-of-river, and 100% is auto with full foresight.")
    screen.print("gap: how much more a plan could earn at most, by auto's proven bound.")
    if out is None:
        screen.print("Add --out DIR to save the runs, and for a report with charts.")
    else:
        message = f"Wrote runs.csv and report.html in {out}."
        if runs.attrs["reused"]:
            message += f" {runs.attrs['reused']} saved runs were reused."
        screen.print(message, soft_wrap=True)


def _print_scenario(screen: "Console", scenario: str, ranks: "pd.DataFrame", weeks: "pd.DataFrame") -> None:
    """One scenario's part of the ranking. `weeks` has one of its runs for each week."""
    from hydrogym.cli.report import table

    usual_forecast = ranks["forecast"].mode()[0]
    screen.print(f"{scenario}: {counted(len(weeks), 'week')}, forecast: {usual_forecast}", style="bold")

    has_shares = bool(ranks["gain_share"].notna().any())
    if has_shares:
        header = ["", "planner", "gain", "", "95% interval", "feasible", "gap", "s/run"]
    else:  # only the money can be compared
        header = ["", "planner", f"{ranks['currency'].iloc[0]} a week", "", "", "feasible", "gap", "s/run"]
    block = "█" if screen.encoding == "utf-8" else "#"
    rows = [_row(rank, has_shares, block, usual_forecast) for rank in ranks.to_dict("records")]
    number_columns = (0, 2, 4, 5, 6, 7)
    screen.print(table([header, *rows], *number_columns))

    reference_gains = weeks["reference_objective"] - weeks["run_of_river_objective"]
    uncounted = int(reference_gains.isna().sum())
    if uncounted:
        screen.print(f"  In {uncounted} of the weeks run-of-river or auto had no feasible plan: no gain is counted.")
    elif not has_shares and ranks["objective"].notna().any():
        screen.print("  auto gained nothing over run-of-river, so there are no shares of its gain.")
    screen.print()


def _row(rank: dict[Any, Any], has_shares: bool, block: str, usual_forecast: str) -> list[str]:
    planner = rank["planner"]
    if rank["forecast"] != usual_forecast:
        planner += f" ({rank['forecast']})"
    feasible_runs = round(rank["feasible_share"] * rank["runs"])
    return [
        str(rank["rank"]),
        planner,
        number_cell(rank["gain_share"], "z.1%") if has_shares else number_cell(rank["objective"], "z,.2f"),
        _bar(rank["gain_share"], block),
        _interval(rank["gain_share_low"], rank["gain_share_high"]),
        f"{feasible_runs}/{rank['runs']}",
        number_cell(rank["gap"], "z.2%"),
        number_cell(rank["seconds"], ".2f"),
    ]


def _bar(share: float, block: str) -> str:
    if math.isnan(share):
        return ""
    clipped = min(max(share, 0), 1)
    return block * round(clipped * _BAR_WIDTH)


def _interval(low: float, high: float) -> str:
    """In per cent."""
    if math.isnan(low):
        return ""
    return f"{round(100 * low, 1):zg} to {round(100 * high, 1):zg}"


def print_failures(runs: "pd.DataFrame") -> None:
    """A line on standard error for each planner that gave a baseline's plan, and for each error."""
    if "fell_back_on" in runs:
        fallen = runs.dropna(subset="fell_back_on")
        for (planner, baseline), count in Counter(zip(fallen["planner"], fallen["fell_back_on"], strict=True)).items():
            print(f"{planner} gave the plan of {baseline} in {counted(count, 'run')}.", file=sys.stderr)
    failed = runs.dropna(subset="error")
    failures = Counter(zip(failed["planner"], failed["error"], strict=True))
    for (planner, error), count in failures.most_common(_MOST_ERRORS):
        print(f"{planner} failed in {counted(count, 'run')}: {error}", file=sys.stderr)
    if len(failures) > _MOST_ERRORS:
        print(f"The rows hold {len(failures) - _MOST_ERRORS} more errors.", file=sys.stderr)
