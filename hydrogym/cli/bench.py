"""`hydrogym bench`."""

import json
import math
import sys
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hydrogym.cli.inputs import Inputs, spread
from hydrogym.cli.options import INTERRUPTED, ForecastText, Jobs, read_settings, require_folder
from hydrogym.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_BAR_WIDTH = 10
_MOST_ERRORS = 10


@spread
def bench(
    inputs: Inputs,
    scenarios: Annotated[
        list[str] | None, typer.Argument(metavar="[SCENARIO]...", help="Built-in names or paths; by default three.")
    ] = None,
    planners: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Names, policy folders, module:Class or file.py:Class; by default seven."),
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
    names = None if planners is None else _names(planners)

    from hydrogym.benchmarking.bench import DEFAULT_SCENARIOS
    from hydrogym.benchmarking.bench import bench as run_bench
    from hydrogym.cli.progress import counting_plans

    files, count = inputs.files(), _week_count(weeks)
    inputs.say_how_read_for((scenarios or DEFAULT_SCENARIOS)[0])
    try:
        with redirect_stdout(sys.stderr), counting_plans("bench") as show:
            runs = run_bench(
                scenarios or None,
                names,
                weeks=count,
                seeds=seeds,
                time_limit_s=time_limit,
                forecast=forecast,
                options=read_settings(settings or []),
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
        print(json.dumps(runs.astype(object).where(runs.notna(), None).to_dict("records"), allow_nan=False))
    else:
        _print_ranking(runs, out)
    print_failures(runs)
    if runs.attrs["interrupted"]:
        raise stopped("These are the weeks that every planner finished.", out)


def _names(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",") if name.strip()]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"--planners gives {twice[0]!r} twice. Keep one.")
    return names


def _week_count(text: str | None) -> Any:
    try:
        return None if text is None else int(text)
    except ValueError:
        return text


def stopped(state: str, out: Path | None) -> typer.Exit:
    remedy = "With --out DIR, a benchmark can resume." if out is None else "The same command resumes."
    print(f"Stopped by Ctrl-C. {state} {remedy}", file=sys.stderr)
    return typer.Exit(INTERRUPTED)


def _print_ranking(runs: "pd.DataFrame", out: Path | None) -> None:
    from hydrogym.benchmarking.ranking import ranking
    from hydrogym.cli.report import console, table

    screen = console()
    for scenario, ranks in ranking(runs).groupby("scenario", sort=False):
        weeks = runs[runs["scenario"] == scenario].drop_duplicates("week")
        usual = ranks["forecast"].mode()[0]
        screen.print(f"{scenario}: {len(weeks)} week{'s' * (len(weeks) > 1)}, forecast: {usual}", style="bold")
        rows = [_cells(rank, screen.encoding == "utf-8", usual) for rank in ranks.to_dict("records")]
        header = ["", "planner", "gain", "", "95% interval", "feasible", "gap", "s/run"]
        if ranks["gain_share"].isna().all():  # then only the money can be compared
            header[2:5] = [f"{ranks['currency'].iloc[0]} a week", "", ""]
            for row, objective in zip(rows, ranks["objective"], strict=True):
                row[2] = _shown(objective, "z,.2f")
        screen.print(table([header, *rows], 0, 2, 4, 5, 6, 7))
        gains = weeks["reference_objective"] - weeks["run_of_river_objective"]
        if missing := int(gains.isna().sum()):
            screen.print(f"  In {missing} of the weeks run-of-river or auto had no feasible plan: no gain is counted.")
        elif ranks["gain_share"].isna().all() and ranks["objective"].notna().any():
            screen.print("  auto gained nothing over run-of-river, so there are no shares of its gain.")
        screen.print()
    screen.print("gain: 0% is run-of-river, and 100% is auto with full foresight.")
    screen.print("gap: how much more a plan could earn at most, by auto's proven bound.")
    if out is None:
        screen.print("Add --out DIR to save the runs, and for a report with charts.")
    else:
        reused = f" {runs.attrs['reused']} saved runs were reused." if runs.attrs["reused"] else ""
        screen.print(f"Wrote runs.csv and report.html in {out}.{reused}", soft_wrap=True)


def _cells(rank: dict[Any, Any], has_blocks: bool, usual_forecast: str) -> list[str]:
    share, low, high = rank["gain_share"], rank["gain_share_low"], rank["gain_share_high"]
    length = 0 if math.isnan(share) else round(min(max(share, 0), 1) * _BAR_WIDTH)
    return [
        str(rank["rank"]),
        f"{rank['planner']} ({rank['forecast']})" if rank["forecast"] != usual_forecast else rank["planner"],
        _shown(share, "z.1%"),
        ("█" if has_blocks else "#") * length,
        "" if math.isnan(low) else " to ".join(f"{round(100 * end, 1):zg}" for end in (low, high)),
        f"{round(rank['feasible_share'] * rank['runs'])}/{rank['runs']}",
        _shown(rank["gap"], "z.2%"),
        _shown(rank["seconds"], ".2f"),
    ]


def _shown(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form)


def print_failures(runs: "pd.DataFrame") -> None:
    failures = Counter(runs.dropna(subset="error")[["planner", "error"]].itertuples(index=False, name=None))
    for (planner, error), count in failures.most_common(_MOST_ERRORS):
        print(f"{planner} failed in {count} run{'s' * (count > 1)}: {error}", file=sys.stderr)
    if len(failures) > _MOST_ERRORS:
        print(f"The rows hold {len(failures) - _MOST_ERRORS} more errors.", file=sys.stderr)
