"""Results and lists, laid out for a terminal."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table

_MOST_EVENTS = 10


def print_names(scenarios: dict[str, str], planners: list[str]) -> None:
    console = _console()
    console.print("Scenarios", style="bold")
    console.print(_table(scenarios.items()))
    console.print("\nPlanners", style="bold")
    console.print(_table([name] for name in planners))


def print_summary(summary: dict[str, Any]) -> None:
    console = _console()
    how = f", planned by {summary['planner']} in {summary['seconds']:.2f} s" if "planner" in summary else ""
    console.print(f"{summary['scenario']}{how}: {'feasible' if summary['feasible'] else 'not feasible'}", style="bold")
    console.print(_table(_figures(summary), numbers=1))
    violations = [
        [v["rule"], v["place"], v["time"], f"{v['amount']:.6g} {v['unit']} {v['side']}"] for v in summary["violations"]
    ]
    _print_events(console, "Broken rules", ["rule", "place", "time", "amount"], violations)
    corrections = [
        [c["column"], c["time"], f"{c['requested']:.7g} -> {c['actual']:.7g}", c["reason"]]
        for c in summary["corrections"]
    ]
    _print_events(console, "Corrected requests", ["column", "time", "change", "reason"], corrections)


def _figures(summary: dict[str, Any]) -> list[list[str]]:
    money = summary["currency"]
    rows = [
        ("Sales", "sales", money),
        ("Pumping cost", "pumping_cost", money),
        ("Start costs", "start_cost", money),
        ("Profit", "profit", money),
        ("End value", "end_value", money),
        ("Penalty", "penalty", money),
        ("Objective", "objective", money),
        ("Upper bound", "upper_bound", money),
        ("Generated", "energy_mwh", "MWh"),
        ("Pumped", "pumping_mwh", "MWh"),
    ]
    always = ("profit", "objective", "energy_mwh")
    return [[label, f"{summary[key]:z,.2f}", unit] for label, key, unit in rows if key in always or summary.get(key)]


def _print_events(console: Console, title: str, header: list[str], rows: list[list[str]]) -> None:
    if rows:
        console.print(f"\n{title}: {len(rows)}", style="bold")
        console.print(_table([header, *rows[:_MOST_EVENTS]]))
    if len(rows) > _MOST_EVENTS:
        console.print(f"  and {len(rows) - _MOST_EVENTS} more; --json and summary.json list them all.")


def _console() -> Console:
    """Names are users' own text, so nothing in them is markup. Piped rows are not wrapped."""
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    return console


def _table(rows: Iterable[Sequence[str]], numbers: int | None = None) -> Table:
    """Rows of text; the column `numbers` is aligned on the right."""
    table = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
    for row in rows:
        table.add_row(*row)
    for index, column in enumerate(table.columns):
        column.overflow, column.justify = "fold", "right" if index == numbers else "left"
    return table
