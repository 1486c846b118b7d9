"""The `bids` command. It imports what it needs when it runs, which keeps `--help` quick."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrogym.cli.inputs import Inputs, spread
from hydrogym.cli.options import (
    NO_FEASIBLE_PLAN,
    Json,
    Out,
    ScenarioArgument,
    Settings,
    choose_planner,
    read_settings,
    require_folder,
)
from hydrogym.cli.output import print_json, print_written, prints_to_stderr
from hydrogym.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from hydrogym.arrays import Floats
    from hydrogym.bidding.curves import Bids

_PRICES_SHOWN = 9
"""As many columns as fit a terminal."""
_OUTER_QUANTILES = (0.02, 0.98)
"""The prices shown leave out the far ends of the curves."""


@spread
def bids(
    scenario: ScenarioArgument,
    inputs: Inputs,
    day: Annotated[str | None, typer.Option(metavar="DATE", help="Of delivery. Default: the first whole day.")] = None,
    shifts: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="Add each to the day's forecast. Default: a ladder.")
    ] = None,
    scales: Annotated[str | None, typer.Option(metavar="A,B,...", help="Multiply the day's forecast by each.")] = None,
    draws: Annotated[int | None, typer.Option(metavar="N", help="Draw this many noisy forecasts.")] = None,
    noise: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Their spread, as a share of the mean price. Default: 0.25.")
    ] = None,
    price_scenarios: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Instead: a CSV file of times, with a column for each scenario.")
    ] = None,
    plant: Annotated[
        str | None, typer.Option(metavar="NAME", help="Bid for all plants that sell at the same price as this one.")
    ] = None,
    planner: Annotated[
        str, typer.Option(metavar="NAME", help="See `hydrogym list`. Here nlnp has searches=0 on most rivers.")
    ] = "nlnp",
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the noise and the planner.")] = 0,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="For all plans together.")] = None,
    out: Out = None,
    as_json: Json = False,
    settings: Settings = None,
) -> None:
    """Make day-ahead bid curves from plans over price scenarios. Exits with 1 if no plan is feasible."""
    require_folder(out)
    loaded = inputs.load(scenario)

    from hydrogym.bidding.bid import bids as make_bids
    from hydrogym.bidding.bid import quick_options
    from hydrogym.cli.progress import counting_plans

    options = quick_options(planner, loaded) | read_settings(settings)
    chosen = choose_planner(planner, options)
    with prints_to_stderr(), counting_plans("bids") as show:
        result = make_bids(
            loaded,
            chosen,
            day=day,
            plant=plant,
            shifts=_read_numbers("--shifts", shifts, "-20,-10,10,20"),
            scales=_read_numbers("--scales", scales, "0.5,0.8,1.2,2"),
            draws=draws,
            noise=noise,
            price_scenarios=price_scenarios,
            seed=seed,
            time_limit_s=time_limit,
            on_progress=show,
        )
    written = [] if out is None else result.save(out)
    if as_json:
        print_json(result.summary())
    else:
        _print_bids(result)
        print_written(written, out)
        if not written:
            print("\n--out DIR writes every point as CSV, and a plot.")
    for note in result.notes:
        print(f"Note: {note}", file=sys.stderr)
    if not result.feasible:
        print(f"{result.reason}\nThese curves are not fit to bid. See what `hydrogym plan` finds.", file=sys.stderr)
        raise typer.Exit(NO_FEASIBLE_PLAN)


def _read_numbers(option: str, text: str | None, example: str) -> list[float] | None:
    if text is None:
        return None
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} is {text!r}. Give numbers with commas between, like {example}.") from None


def _print_bids(result: "Bids") -> None:
    import numpy as np

    from hydrogym.cli.report import console, print_table

    screen = console()
    how = f"from {len(result.plans)} plans by {result.planner} in {result.seconds:.1f} s"
    screen.print(f"{result.scenario.name}: bids for {result.day}, {how}", style="bold")
    screen.print(f"Plants: {', '.join(result.plants)}")
    moved = result.moved
    screen.print(
        f"So that no curve falls, {moved['points']} of {moved['of_points']} points were moved: "
        f"by at most {moved['most_mw']:,.2f} MW, and {moved['share']:.2%} of the planned energy in all."
    )

    curves = result.curves
    prices = _prices_to_show(curves)
    rows = [["period", *(f"{price:zg}" for price in prices)]]
    for time, curve in curves.groupby(level=0):
        powers_mw = np.interp(prices, curve["price"], curve["power_mw"])
        rows.append([f"{time:%H:%M}", *(f"{power_mw:z.1f}" for power_mw in powers_mw)])
    title = f"MW at some prices in {result.scenario.market.currency}/MWh, read off the curves"
    number_columns = range(1, len(prices) + 1)
    print_table(screen, title, rows, *number_columns)


def _prices_to_show(curves: "pd.DataFrame") -> "Floats":
    """Even quantiles of the curves' prices, rounded to the second digit of their range."""
    import numpy as np

    prices = np.quantile(curves["price"], np.linspace(*_OUTER_QUANTILES, _PRICES_SHOWN))
    price_range = np.ptp(prices)
    power_of_ten = int(np.floor(np.log10(price_range))) if price_range > 0 else 0
    return np.unique(prices.round(1 - power_of_ten))
