"""Results and lists, laid out for a terminal."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table

from hydrogym.errors import InputError
from hydrogym.money import PROFIT_TERMS, terms_without
from hydrogym.planning.registry import find_planner, shipped_policies

_MOST_EVENTS = 10


def print_names(scenarios: dict[str, str], planners: list[str]) -> None:
    screen = console()
    screen.print("Scenarios", style="bold")
    screen.print(table(scenarios.items()))
    screen.print("\nPlanners, with their options for --set", style="bold")
    screen.print(table([name, _describe_planner(name)] for name in planners))
    screen.print("\nTrained policies, which are planners for one river each", style="bold")
    screen.print(table([name, _describe_policy(name)] for name in shipped_policies()))


def _describe_policy(name: str) -> str:
    policy: Any = find_planner(name)
    return f"From: {policy.stored.description.training.command}"


def _describe_planner(name: str) -> str:
    try:
        kind = find_planner(name)
    except InputError as error:
        return str(error)
    lines = (kind.__doc__ or "").strip().splitlines()[:1]
    for key, field in kind.model_fields.items():
        default = "" if field.default is None or field.is_required() or field.default_factory else f"={field.default}"
        lines.append(f"  {key}{default}  {field.description or ''}")
    return "\n".join(lines)


def print_summary(summary: dict[str, Any]) -> None:
    screen = console()
    how = f", planned by {summary['planner']} in {summary['seconds']:.2f} s" if "planner" in summary else ""
    how += "" if summary.get("forecast", "perfect") == "perfect" else f" on the forecast {summary['forecast']}"
    screen.print(f"{summary['scenario']}{how}: {'feasible' if summary['feasible'] else 'not feasible'}", style="bold")
    screen.print(table(_figures(summary), 1))
    if water_values := summary.get("water_values"):
        _print_water_values(screen, water_values, summary["currency"])
    if details := list(_details(summary.get("details", {}))):
        print_table(screen, "From the planner", details)
    violations = [
        [v["rule"], v["place"], v["time"], f"{v['amount']:.6g} {v['unit']} {v['side']}"] for v in summary["violations"]
    ]
    _print_events(screen, "Broken rules", ["rule", "place", "time", "amount"], violations)
    corrections = [
        [c["column"], c["time"], f"{c['requested']:.7g} -> {c['actual']:.7g}", c["reason"]]
        for c in summary["corrections"]
    ]
    _print_events(screen, "Corrected requests", ["column", "time", "change", "reason"], corrections)


def _figures(summary: dict[str, Any]) -> list[list[str]]:
    money = summary["currency"]
    rows = [
        *((term.label, term.name, money) for term in PROFIT_TERMS),
        ("Profit", "profit", money),
        *((term.label, term.name, money) for term in terms_without(*PROFIT_TERMS)),
        ("Objective", "objective", money),
        ("Upper bound", "upper_bound", money),
        ("Gap", "gap", "%"),
        ("Generated", "energy_mwh", "MWh"),
        ("Pumped", "pumping_mwh", "MWh"),
    ]
    even_if_zero = ("profit", "objective", "upper_bound", "gap", "energy_mwh")
    return [
        [label, f"{summary[key] * (100 if key == 'gap' else 1):z,.2f}", unit]
        for label, key, unit in rows
        if summary.get(key) or (key in even_if_zero and summary.get(key) is not None)
    ]


def _print_water_values(screen: Console, water_values: dict[str, dict[str, float]], money: str) -> None:
    rows = [
        [lake, *(f"{values[per]:z,.2f}" if per in values else "" for per in ("per_hm3", "per_mwh"))]
        for lake, values in water_values.items()
    ]
    print_table(screen, "Water values in the first step", [["reservoir", f"{money}/hm³", f"{money}/MWh"], *rows], 1, 2)


def _details(details: dict[str, Any], prefix: str = "") -> Iterator[list[str]]:
    for key, value in details.items():
        if isinstance(value, dict):
            yield from _details(value, f"{prefix}{key}: ")
        elif not isinstance(value, list):  # series are for the JSON
            yield [f"{prefix}{key}", _number(value) if isinstance(value, float) else str(value)]


def _number(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 1e4 else f"{value:.6g}"


def _print_events(screen: Console, title: str, header: list[str], rows: list[list[str]]) -> None:
    if rows:
        print_table(screen, f"{title}: {len(rows)}", [header, *rows[:_MOST_EVENTS]])
    if len(rows) > _MOST_EVENTS:
        screen.print(f"  and {len(rows) - _MOST_EVENTS} more; --json and summary.json list them all.")


def console() -> Console:
    """Names are users' own text, so nothing in them is markup. Piped rows are not wrapped."""
    screen = Console(markup=False, emoji=False, highlight=False)
    if not screen.is_terminal:
        screen.width = 200
    return screen


def print_table(screen: Console, title: str, rows: Iterable[Sequence[str]], *number_columns: int) -> None:
    screen.print(f"\n{title}", style="bold")
    screen.print(table(rows, *number_columns))


def table(rows: Iterable[Sequence[str]], *number_columns: int) -> Table:
    """Rows of text; columns of numbers are aligned on the right."""
    grid = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
    for row in rows:
        grid.add_row(*row)
    for index, column in enumerate(grid.columns):
        column.overflow, column.justify = "fold", "right" if index in number_columns else "left"
    return grid
