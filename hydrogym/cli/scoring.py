"""`evaluate` on a task. It imports what it needs when it runs, which keeps `--help` quick."""

from pathlib import Path
from typing import Any

from hydrogym.cli.inputs import Inputs
from hydrogym.cli.output import counted, number_cell, print_json, prints_to_stderr


def score_on_task(
    agent: str,
    task_id: str,
    inputs: Inputs,
    options: dict[str, Any],
    weeks: int | None,
    jobs: int | None,
    out: Path | None,
    as_json: bool,
) -> None:
    from hydrogym.benchmarking.evaluate import evaluate, require_task
    from hydrogym.cli.bench import stopped
    from hydrogym.cli.progress import counting_plans
    from hydrogym.envs.options import env_options

    require_task(task_id)
    env_options({key: value for key, value in options.items() if key not in ("scenario", "until")})
    inputs.say_how_read_for(options.get("scenario", task_id))
    history = {key: value for key, value in {**inputs.files(), "start": inputs.start}.items() if value is not None}
    try:
        with prints_to_stderr(), counting_plans("evaluate", keeps=out is not None) as show:
            score = evaluate(agent, task_id, weeks=weeks, jobs=jobs, out=out, on_progress=show, **history | options)
    except KeyboardInterrupt:
        raise stopped("The weeks are not all done.", out) from None
    if as_json:
        print_json(score.summary())
    else:
        _print_score(score.summary())


def _print_score(summary: dict[str, Any]) -> None:
    from hydrogym.cli.report import console, table

    screen = console()
    weeks = counted(summary["weeks"], f"{summary['split'] or 'unsplit'} week")
    screen.print(f"{summary['agent']} on {summary['task']}: {weeks}", style="bold")
    screen.print(f"It sees {summary['sees']}.")
    rows = [
        ["", "", "95% interval"],
        ["gain", number_cell(summary["gain_share"], "z.1%"), _interval(summary, "gain_share")],
        ["no broken rule", f"{summary['feasible_share']:.0%}", _interval(summary, "feasible_share")],
        [f"{summary['currency']} a week", f"{summary['objective']:z,.0f}", ""],
    ]
    if summary["guard_share"] is not None:
        rows.append(["steps changed by the guard", f"{summary['guard_share']:.0%}", ""])
    screen.print(table(rows, 1, 2))

    uncounted = summary["weeks"] - summary["weeks_in_gain_share"]
    if uncounted:
        screen.print(f"  In {uncounted} of the weeks run-of-river or full foresight broke a rule: no gain is counted.")
    screen.print(
        "\ngain: 0% is run-of-river and 100% is full foresight, summed over the weeks. --json lists each week."
    )


def _interval(summary: dict[str, Any], key: str) -> str:
    low = summary[f"{key}_low"]
    high = summary[f"{key}_high"]
    return "" if low is None or high is None else f"{100 * low:z.1f} to {100 * high:z.1f}"
