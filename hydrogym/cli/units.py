"""The `units` command. It imports what it needs when it runs, which keeps `--help` quick."""

from typing import TYPE_CHECKING, Annotated

import typer

from hydrogym.cli.options import Json, Out, ScenarioArgument, require_folder
from hydrogym.cli.output import print_json
from hydrogym.errors import InputError, suggest

if TYPE_CHECKING:
    from rich.console import Console

    from hydrogym.combinations.study import Loading, Span, UnitStudy

_MOST_ROWS = 40
"""Of combinations. A plant with many unit types has hundreds."""


def units(
    scenario: ScenarioArgument,
    plant: Annotated[str | None, typer.Option(metavar="NAME", help="Default: every plant in turn.")] = None,
    load: Annotated[float | None, typer.Option(metavar="MW", help="Give the best units and split for it.")] = None,
    head: Annotated[float | None, typer.Option(metavar="M", help="The gross head. Default: that at the start.")] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the best combination of a plant's units for each load."""
    from hydrogym.model.scenario import load as load_scenario

    require_folder(out)
    loaded = load_scenario(scenario)
    names = [each.name for each in loaded.plants if not each.only_pumps]
    has_several = plant is None and len(names) > 1
    if has_several and (load is not None or head is not None):
        option = "--head" if load is None else "--load"
        raise InputError(f"{option} is for one plant, and there are {len(names)}. Add --plant. {suggest('', names)}")

    from hydrogym.combinations.study import SUMMARY_FORMAT, save_studies
    from hydrogym.combinations.study import units as study_units

    if has_several:
        studies = [study_units(loaded, name, head_m=head) for name in names]
    else:
        studies = [study_units(loaded, plant, head_m=head)]
    loading = None if load is None else studies[0].at(load)
    if out is not None and has_several:
        save_studies(studies, out)
    elif out is not None:
        studies[0].save(out, load)

    if as_json and has_several:
        summaries = [study.summary(load) for study in studies]
        print_json({"format": SUMMARY_FORMAT, "scenario": loaded.name, "plants": summaries})
    elif as_json:
        print_json(studies[0].summary(load))
    else:
        _print_studies(studies, loading)
        for each in loaded.plants:
            if plant is None and each.only_pumps:
                print(f"\nPlant {each.name} only pumps, and is left out.")
        if out is not None:
            place = f"a folder for each plant in {out}" if has_several else out
            print(f"\nWrote units.json, ranges.csv, curves.csv, splits.csv and units.png in {place}")


def _print_studies(studies: list["UnitStudy"], loading: "Loading | None") -> None:
    from hydrogym.cli.report import console

    screen = console()
    for index, study in enumerate(studies):
        if index > 0:
            screen.print()
        title = f"{study.scenario.name}: plant {study.plant}"
        if study.head_m is None:
            screen.print(title, style="bold")
            screen.print("It has no head, so no efficiency. The best combination takes the least water per MW.")
        else:
            screen.print(f"{title}, at a gross head of {study.head_m:.6g} m", style="bold")
        if loading is None:
            _print_ranges(screen, study)
            _print_combinations(screen, study)
        else:
            _print_loading(screen, loading)


def _print_ranges(screen: "Console", study: "UnitStudy") -> None:
    """The best combination for each range of load, and the gaps that none serves."""
    from hydrogym.cli.report import print_table

    if study.head_m is None:
        column = "mw_per_m3s"
        heading = "MW per m³/s"
    else:
        column = "efficiency"
        heading = "efficiency"
    splits = study.splits
    ranges = [(from_mw, to_mw, "none", "") for from_mw, to_mw in study.gaps_mw]
    for combination, from_mw, to_mw in study.ranges.itertuples(index=False):
        in_range = (splits["combination"] == combination) & splits["load_mw"].between(from_mw, to_mw)
        merits = splits[column][in_range]
        ranges.append((from_mw, to_mw, combination, _span((merits.min(), merits.max()), decimals=4)))

    rows = [["from MW", "to MW", "combination", heading]]
    for from_mw, to_mw, combination, merit in sorted(ranges):
        rows.append([f"{from_mw:.2f}", f"{to_mw:.2f}", combination, merit])
    number_columns = (0, 1)
    print_table(screen, "Best combination by load", rows, *number_columns)


def _print_combinations(screen: "Console", study: "UnitStudy") -> None:
    from hydrogym.cli.report import print_table

    combinations = study.combinations
    rows = [["combination", "serves MW", "best at MW"]]
    for combination in combinations[:_MOST_ROWS]:
        serves = ", ".join(map(_span, combination.serves_mw))
        best = ", ".join(map(_span, combination.best_mw)) if combination.best_mw else "never"
        rows.append([combination.name, serves, best])
    print_table(screen, f"Distinct combinations: {len(combinations)}", rows)
    if len(combinations) > _MOST_ROWS:
        screen.print(f"  and {len(combinations) - _MOST_ROWS} more; --json and --out list them all.")


def _print_loading(screen: "Console", loading: "Loading") -> None:
    """How one load is best split between the units."""
    from hydrogym.cli.report import print_table

    header = ["unit", "MW", "m³/s"]
    if loading.efficiency is None:
        merit = f"{1 / loading.mw_per_m3s:.5g} m³/s per MW"
    else:
        merit = f"efficiency {loading.efficiency:.5f}"
        header += ["net head m", "efficiency"]

    rows = [header]
    for unit in loading.units:
        row = [f"{unit.kind} #{unit.number}"]
        if unit.number > loading.running[unit.kind]:
            row.append("off")
        else:
            row += [_fixed(unit.power_mw, 3), _fixed(unit.flow_m3s, 3)]
            if loading.efficiency is not None:
                row += [_fixed(unit.net_head_m, 2), _fixed(unit.efficiency, 5)]
        rows.append(row)
    title = f"Best for {loading.load_mw:.10g} MW: {loading.combination}, {loading.flow_m3s:.3f} m³/s, {merit}"
    number_columns = range(1, len(header))
    print_table(screen, title, rows, *number_columns)


def _fixed(value: float | None, decimals: int) -> str:
    return "" if value is None else f"{value:.{decimals}f}"


def _span(span: "Span", decimals: int = 2) -> str:
    """Like "1.00 to 2.50", or one number if both ends look the same."""
    low, high = (_fixed(value, decimals) for value in span)
    return low if low == high else f"{low} to {high}"
