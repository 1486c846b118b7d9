"""The `units` command. It imports what it needs when it runs, which keeps `--help` quick."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrogym.cli.options import Json, Out, Source, require_folder
from hydrogym.errors import InputError, suggest

if TYPE_CHECKING:
    from rich.console import Console

    from hydrogym.combinations.study import Loading, Span, UnitStudy

_MOST_ROWS = 40


def units(
    scenario: Source,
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
    names = [each.name for each in loaded.plants]
    several = plant is None and len(names) > 1
    if several and (load is not None or head is not None):
        option = "--head" if load is None else "--load"
        raise InputError(f"{option} is for one plant, and there are {len(names)}. Add --plant. {suggest('', names)}")

    from hydrogym.combinations.study import SUMMARY_FORMAT
    from hydrogym.combinations.study import units as study_units

    studies = [study_units(loaded, name, head_m=head) for name in (names if several else [plant])]
    loading = None if load is None else studies[0].at(load)
    if out is not None:
        for number, study in enumerate(studies, 1):
            study.save(out / _folder_name(number, study.plant) if several else out, load)
    if as_json:
        summaries = [study.summary(load) for study in studies]
        whole = {"format": SUMMARY_FORMAT, "scenario": loaded.name, "plants": summaries} if several else summaries[0]
        print(json.dumps(whole, allow_nan=False))
        return
    _print(studies, loading)
    if out is not None:
        place = f"a folder for each plant in {out}" if several else out
        print(f"\nWrote units.json, ranges.csv, curves.csv, splits.csv and units.png in {place}")


def _folder_name(number: int, plant: str) -> Path:
    """A name may hold anything, so only its words go into a path. The number keeps the folders apart."""
    return Path("-".join([str(number), *re.findall(r"\w+", plant[:40])]))


def _print(studies: list["UnitStudy"], loading: "Loading | None") -> None:
    from hydrogym.cli.report import console

    screen = console()
    for index, study in enumerate(studies):
        head = "" if study.head_m is None else f", at a gross head of {study.head_m:.6g} m"
        screen.print("\n" * bool(index) + f"{study.scenario.name}: plant {study.plant}{head}", style="bold")
        if study.head_m is None:
            screen.print("It has no head, so no efficiency. The best combination takes the least water per MW.")
        if loading is None:
            _print_ranges(screen, study)
            _print_combinations(screen, study)
        else:
            _print_loading(screen, loading)


def _print_ranges(screen: "Console", study: "UnitStudy") -> None:
    column, heading = ("mw_per_m3s", "MW per m³/s") if study.head_m is None else ("efficiency", "efficiency")
    splits = study.splits
    rows: list[tuple[float, float, str, str]] = [(*gap, "none", "") for gap in study.gaps_mw]
    for name, from_mw, to_mw in study.ranges.itertuples(index=False):
        values = splits[column][(splits["combination"] == name) & splits["load_mw"].between(from_mw, to_mw)]
        rows.append((from_mw, to_mw, name, _span((values.min(), values.max()), 4)))
    cells = [[f"{from_mw:.2f}", f"{to_mw:.2f}", *rest] for from_mw, to_mw, *rest in sorted(rows)]
    _print_table(screen, "Best combination by load", [["from MW", "to MW", "combination", heading], *cells], 0, 1)


def _print_combinations(screen: "Console", study: "UnitStudy") -> None:
    combinations = study.combinations
    rows = [
        [each.name, ", ".join(map(_span, each.serves_mw)), ", ".join(map(_span, each.best_mw)) or "never"]
        for each in combinations[:_MOST_ROWS]
    ]
    header = ["combination", "serves MW", "best at MW"]
    _print_table(screen, f"Distinct combinations: {len(combinations)}", [header, *rows])
    if len(combinations) > _MOST_ROWS:
        screen.print(f"  and {len(combinations) - _MOST_ROWS} more; --json and --out list them all.")


def _print_loading(screen: "Console", loading: "Loading") -> None:
    rows = [["unit", "MW", "m³/s", "net head m", "efficiency"]]
    for unit in loading.units:
        figures = [(unit.power_mw, 3), (unit.flow_m3s, 3), (unit.net_head_m, 2), (unit.efficiency, 5)]
        cells = ["" if value is None else f"{value:.{decimals}f}" for value, decimals in figures]
        rows.append([f"{unit.kind} #{unit.number}", *(cells if unit.number <= loading.running[unit.kind] else ["off"])])
    if loading.efficiency is None:
        merit, rows = f"{1 / loading.mw_per_m3s:.5g} m³/s per MW", [row[:3] for row in rows]
    else:
        merit = f"efficiency {loading.efficiency:.5f}"
    title = f"Best for {loading.load_mw:.10g} MW: {loading.combination}, {loading.flow_m3s:.3f} m³/s, {merit}"
    _print_table(screen, title, rows, *range(1, len(rows[0])))


def _print_table(screen: "Console", title: str, rows: list[list[str]], *number_columns: int) -> None:
    from hydrogym.cli.report import print_table

    print_table(screen, title, rows, *number_columns)


def _span(span: "Span", decimals: int = 2) -> str:
    return " to ".join(dict.fromkeys(f"{value:.{decimals}f}" for value in span))
