"""The `series` command. It imports what it needs when it runs, which keeps `--help` quick."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrogym.cli.inputs import Selectors, spread
from hydrogym.cli.options import Json
from hydrogym.errors import InputError
from hydrogym.files import write_atomically

if TYPE_CHECKING:
    from hydrogym.reading.reading import Reading

_MOST_GAPS = 10  # on the screen


@spread
def series(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file, a folder, or a pattern in quotes.")],
    selectors: Selectors,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it as a PNG, SVG or PDF file.")] = None,
    as_json: Json = False,
) -> None:
    """Show how a file of prices or flows is understood: layout, column, unit, zone, step and gaps."""
    from hydrogym.model.file_series import FileSeries

    if plot is not None and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {plot}: it is no picture's name. End it with .png, .svg or .pdf.")
    reading = FileSeries.from_dict({"file": file, **selectors.keys()}).read()
    if plot is not None:
        from hydrogym.cli.series_plot import draw
        from hydrogym.reports.plot import picture_bytes

        picture_format = plot.suffix.lower().removeprefix(".")
        write_atomically(plot, picture_bytes(draw(reading, file.name), picture_format))
    if as_json:
        print(json.dumps(reading.summary(), allow_nan=False))
        return
    _print_reading(file, reading)
    if plot is not None:
        print(f"\nWrote {plot}")


def _print_reading(file: Path, reading: "Reading") -> None:
    from hydrogym.cli.report import console, print_table, table

    summary = reading.summary()
    rows = [
        ["Layout", summary["layout"]],
        ["Column", summary["column"]],
        *(["Rows", f"{key} = {value}"] for key, value in reading.where.items()),
        ["Unit", reading.unit_words],
        ["Zone", summary["zone"]],
        ["Step", summary["step"]],
        ["First", summary["first"]],
        ["Last", summary["last"]],
        ["Values", f"{summary['count']:,} present, {summary['missing']:,} missing"],
        ["Range", f"{summary['min']:.6g} to {summary['max']:.6g}, mean {summary['mean']:.6g} {summary['unit'] or ''}"],
        *(["Note", note] for note in reading.notes),
    ]
    screen = console()
    screen.print(str(file), style="bold")
    screen.print(table(rows))

    gaps = [[gap["from"], gap["to"], f"{gap['missing']:,}"] for gap in summary["gaps"][:_MOST_GAPS]]
    if gaps:
        print_table(screen, f"Gaps: {len(reading.gaps):,}", [["from", "to", "missing"], *gaps], 2)
    if len(reading.gaps) > len(gaps):
        screen.print(f"  and {len(reading.gaps) - len(gaps):,} more; --plot shows them all.")
