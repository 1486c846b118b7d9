"""Results and lists, laid out for a terminal."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table

from hydrogym.errors import InputError
from hydrogym.money import PROFIT_TERMS, terms_without
from hydrogym.planning.registry import find_planner, planner_paths, shipped_policies
from hydrogym.reports.events import Event, breach_words, by_rule_and_place, hard_violations, soft_violations
from hydrogym.tasks import TASKS

_MOST_EVENTS = 10
_SHOWN_EVEN_IF_ZERO = ("profit", "objective", "upper_bound", "gap", "energy_mwh")


def print_names(scenarios: dict[str, str], planners: list[str]) -> None:
    screen = console()
    screen.print("Scenarios", style="bold")
    screen.print(table(scenarios.items()))
    screen.print("\nPlanners, with their options for --set", style="bold")
    screen.print(table([name, _describe_planner(name)] for name in planners))
    screen.print("\nTrained policies, which are planners for one river each", style="bold")
    screen.print(table([name, _describe_policy(name)] for name in shipped_policies()))
    screen.print("\nTasks, for Gymnasium and for `train` and `evaluate`", style="bold")
    screen.print(table([name, f"{task.scenario}, {task.forecast} look-ahead"] for name, task in TASKS.items()))


def _describe_policy(name: str) -> str:
    policy: Any = find_planner(name)
    return f"From: {policy.stored.description.training.command}"


def _describe_planner(name: str) -> str:
    try:
        planner = find_planner(name)
    except InputError as error:
        return str(error)
    lines = (planner.__doc__ or "").strip().splitlines()[:1]
    for key, field in planner.model_fields.items():
        has_plain_default = not (field.default is None or field.is_required() or field.default_factory)
        option = f"{key}={field.default}" if has_plain_default else key
        lines.append(f"  {option}  {field.description or ''}")
    return "\n".join(lines)


def print_refusals(refusals: dict[str, str]) -> None:
    """Print which planners take a river, given why each of the others refuses it."""
    print(f"\nPlanners that take this river: {', '.join(name for name in planner_paths() if name not in refusals)}.")
    for refusal in dict.fromkeys(refusals.values()):
        names = [name for name, reason in refusals.items() if reason == refusal]
        print(f"Refused by {', '.join(names)}: {refusal}")


def print_summary(summary: dict[str, Any]) -> None:
    """Print what `Result.summary` gives."""
    screen = console()
    screen.print(_headline(summary), style="bold")
    screen.print(table(_figures(summary), 1))
    if summary.get("water_values"):
        _print_water_values(screen, summary["water_values"], summary["currency"])
    details = list(_details(summary.get("details", {})))
    if details:
        print_table(screen, "From the planner", details)
    violations = [_violation_row(violation) for violation in hard_violations(summary["violations"])]
    _print_events(screen, "Broken rules", ["rule", "place", "time", "amount"], violations)
    _print_priced_breaches(screen, soft_violations(summary["violations"]), summary["currency"])
    corrections = [_correction_row(correction) for correction in summary["corrections"]]
    _print_events(screen, "Corrected requests", ["column", "time", "change", "reason"], corrections)


def _headline(summary: dict[str, Any]) -> str:
    subject = summary["scenario"]
    if "planner" in summary:
        subject += f", planned by {summary['planner']} in {summary['seconds']:.2f} s"
    if summary.get("forecast", "perfect") != "perfect":
        subject += f" on the forecast {summary['forecast']}"
    verdict = "feasible" if summary["feasible"] else "not feasible"
    return f"{subject}: {verdict}"


def _figures(summary: dict[str, Any]) -> list[list[str]]:
    currency = summary["currency"]
    beyond_profit = terms_without(*PROFIT_TERMS)
    figures = [
        *((term.label, term.name, currency) for term in PROFIT_TERMS),
        ("Profit", "profit", currency),
        *((term.label if term.sign else f"  {term.label}", term.name, currency) for term in beyond_profit),
        ("Objective", "objective", currency),
        ("Upper bound", "upper_bound", currency),
        ("Gap", "gap", "%"),
        ("Generated", "energy_mwh", "MWh"),
        ("Pumped", "pumping_mwh", "MWh"),
    ]
    rows = []
    for label, key, unit in figures:
        value = summary.get(key)
        if value is None or (value == 0 and key not in _SHOWN_EVEN_IF_ZERO):
            continue
        if key == "gap":
            value *= 100
        rows.append([label, f"{value:z,.2f}", unit])
    return rows


def _violation_row(violation: Event) -> list[str]:
    return [violation["rule"], violation["place"], violation["time"], _breach(violation)]


def _breach(violation: Event) -> str:
    return breach_words(violation, f"{violation['amount']:.6g}")


def _print_priced_breaches(screen: Console, violations: list[Event], currency: str) -> None:
    """A row for each soft rule and place. A plan may well choose to pay in most of its steps."""
    groups = by_rule_and_place(violations)
    if not groups:
        return
    rows = [["rule", "place", "steps", "largest", f"cost, {currency}"]]
    for group in groups[:_MOST_EVENTS]:
        worst = group.worst
        rows.append([worst["rule"], worst["place"], f"{group.steps:,}", _breach(worst), f"{group.cost:,.2f}"])
    print_table(screen, f"Priced breaches of soft rules: {len(violations)}", rows, 2, 4)
    if len(groups) > _MOST_EVENTS:
        screen.print(f"  and {len(groups) - _MOST_EVENTS} more rows; --json and summary.json list every breach.")


def _correction_row(correction: dict[str, Any]) -> list[str]:
    change = f"{correction['requested']:.7g} -> {correction['actual']:.7g}"
    return [correction["column"], correction["time"], change, correction["reason"]]


def _print_water_values(screen: Console, water_values: dict[str, dict[str, float]], currency: str) -> None:
    rows = [["reservoir", f"{currency}/hm³", f"{currency}/MWh"]]
    for reservoir, values in water_values.items():
        cells = [f"{values[per]:z,.2f}" if per in values else "" for per in ("per_hm3", "per_mwh")]
        rows.append([reservoir, *cells])
    print_table(screen, "Water values in the first step", rows, 1, 2)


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
        column.overflow = "fold"
        column.justify = "right" if index in number_columns else "left"
    return grid
