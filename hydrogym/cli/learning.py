"""The `train` and `evaluate` commands. They import what they need when they run, which keeps `--help` quick."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from hydrogym.cli.inputs import Inputs, spread
from hydrogym.cli.options import INTERRUPTED, Jobs, Json, ScenarioArgument, read_settings, require_folder
from hydrogym.cli.output import counted, number_cell, print_json, prints_to_stderr
from hydrogym.cli.scoring import score_on_task
from hydrogym.errors import InputError
from hydrogym.shell import command_line
from hydrogym.tasks import TASKS

_LOG_TRAINING_EVERY_S = 10
"""Outside a terminal. Training takes minutes."""


def _switch(name: str, text: str) -> Any:
    """The option `--name/--no-name`."""
    return typer.Option(f"--{name}/--no-{name}", help=f"{text} On by default.", show_default=False)


@spread
def train(
    scenario: ScenarioArgument,
    inputs: Inputs,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The policy's folder. A run that is there is resumed.")],
    algo: Annotated[str | None, typer.Option(metavar="ppo|sac|twin", help="Default: ppo. twin learns fastest.")] = None,
    minutes: Annotated[float | None, typer.Option(metavar="M", help="How long to train in all. Default: 5.")] = None,
    steps: Annotated[
        int | None, typer.Option(metavar="N", help="Instead: so many steps. An unbroken run repeats.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Default: 0.")] = None,
    imitate: Annotated[
        str | None, typer.Option(metavar="PLANNER", help="Begin by copying it: lp is quick, and nlnp plans any river.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="Train on the files up to here. Default: their first 3/4.")
    ] = None,
    lookahead: Annotated[
        int | None,
        typer.Option(metavar="STEPS", help="How far the policy sees. Default: 24, or a day if that is more."),
    ] = None,
    forecast: Annotated[
        str | None, typer.Option(metavar="KIND", help="What the look-ahead shows: perfect (default), day-ahead, noisy.")
    ] = None,
    guard: Annotated[bool | None, _switch("guard", "Steer actions so that the rules can be met.")] = None,
    shaping: Annotated[bool | None, _switch("shaping", "Charge each step for the water that it uses.")] = None,
    price_features: Annotated[bool | None, _switch("price-features", "Add the price's rank, and the like.")] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting, like learning_rate=0.0003.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Train a policy with PPO, SAC or twin PPO. Ctrl-C saves, and the same command resumes. Needs the rl extra."""
    from hydrogym.cli.progress import showing_status
    from hydrogym.planning.registry import agents_module

    require_folder(out)
    flags = {
        "algo": None if algo is None else algo.lower(),
        "seed": seed,
        "imitate": imitate,
        "lookahead": lookahead,
        "forecast": forecast,
        "guard": guard,
        "shaping": shaping,
        "price_features": price_features,
    }
    given_flags = {key: value for key, value in flags.items() if value is not None}
    options = read_settings(settings)
    given_twice = options.keys() & given_flags.keys()
    if given_twice:
        raise InputError(f"{min(given_twice)} is given both as a flag and with --set. Keep one.")

    rl = agents_module("rl")
    rl.training.train.require_extra()
    rl.settings.Settings.from_dict(options)  # so that --set cannot name another argument of `train`
    inputs.say_how_read_for(scenario)
    try:
        with prints_to_stderr(), showing_status(_LOG_TRAINING_EVERY_S) as show:

            def show_training(progress: Any) -> None:
                show(progress.stage, progress.share_done, _training_status(progress), "Ctrl-C saves and stops")

            training = rl.train(
                scenario,
                out,
                minutes=minutes,
                steps=steps,
                **inputs.files(),
                start=inputs.start,
                until=until,
                on_progress=show_training,
                **given_flags,
                **options,
            )
    except KeyboardInterrupt:
        print("Stopped by Ctrl-C, before there was anything to save.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    if as_json:
        print_json(training.summary())
    else:
        _print_training(rl.settings.ALGO_TITLES[training.summary()["algo"]], training.summary(), out)
    if training.interrupted:
        print("Stopped by Ctrl-C, and saved. The same command resumes.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED)


def _training_status(progress: Any) -> str:
    status = f"{progress.share_done:.0%} done, {progress.steps:,} steps"
    if progress.best_objective is not None:
        status += f", best {progress.best_objective:,.0f} a week"
    return status


def _print_training(algo: str, summary: dict[str, Any], out: Path) -> None:
    from hydrogym.cli.report import console, table
    from hydrogym.planning.registry import shipped_policies

    screen = console()
    steps = summary["steps"]
    resumed_at = summary["resumed_at"]
    title = f"{algo} on {summary['scenario']}: {steps:,} steps in {summary['minutes']:.1f} minutes"
    if resumed_at not in (None, steps):
        title += f", resumed at {resumed_at:,}"
    screen.print(title, style="bold")
    if resumed_at == steps and not summary["interrupted"]:
        screen.print("That run had used this budget already. A larger --minutes or --steps trains it on.")

    screen.print(f"It was trained on {summary['trained_on']}. The best policy on the validation weeks:")
    rows = [
        ["objective", f"{summary['validation_objective']:,.0f}", f"{summary['currency']} a week"],
        ["before RL", f"{summary['first_objective']:,.0f}", f"{summary['currency']} a week"],
        ["no broken rule", f"{summary['feasible_share']:.0%}", "of the weeks"],
    ]
    if summary["guard_share"] is not None:
        rows.append(["the guard acts in", f"{summary['guard_share']:.0%}", "of the steps"])
    screen.print(table(rows, 1))

    screen.print(f"\nWrote the policy, a checkpoint, curves.png, curves.csv and tensorboard/ in {out}", soft_wrap=True)
    folder = str(out)
    if folder in shipped_policies():  # the bare name would mean the built-in policy
        folder = f"./{folder}"
    screen.print(f"Measure it on unseen weeks: {command_line('hydrogym', 'evaluate', folder)}", soft_wrap=True)


@spread
def evaluate(
    policy: Annotated[
        str,
        typer.Argument(metavar="POLICY", help="A folder from `train`, or a built-in policy; on a task, any planner."),
    ],
    inputs: Inputs,
    task: Annotated[
        str | None, typer.Argument(metavar="[TASK]", help="Score it on this task's test weeks; see `hydrogym list`.")
    ] = None,
    scenario: Annotated[str | None, typer.Option(metavar="S", help="Default: the one that it was trained on.")] = None,
    weeks: Annotated[
        int | None, typer.Option(metavar="N", help="Drawn, or cut from files. Default: 20; on a task, all.")
    ] = None,
    mpc: Annotated[bool, _switch("mpc", "Run mpc with the same information, which takes a while.")] = True,
    jobs: Jobs = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write a report; save the runs here, and reuse them for any policy."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="An option of the task, like split=validation."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Measure a policy on weeks that it never saw: on a task, or beside mpc, the baselines and full foresight."""
    from hydrogym.cli.bench import print_failures, stopped
    from hydrogym.cli.progress import counting_plans
    from hydrogym.planning.registry import agents_module

    require_folder(out)
    options = read_settings(settings)
    if task is None and scenario in TASKS:
        task = scenario
    elif task is not None and scenario is not None:
        options["scenario"] = scenario
    if task is not None:
        score_on_task(policy, task, inputs, options, weeks, jobs, out, as_json)
        return
    if options:
        raise InputError(f"--set gives {min(options)}, which is an option of a task. Name the task after the policy.")

    rl = agents_module("rl")
    loaded = rl.load_policy(policy)
    inputs.say_how_read_for(scenario or rl.evaluation.own_scenario(policy, loaded))
    try:
        with prints_to_stderr(), counting_plans("evaluate", keeps=out is not None) as show:
            evaluation = rl.evaluate(
                policy,
                scenario,
                weeks=weeks,
                **inputs.files(),
                start=inputs.start,
                mpc=mpc,
                jobs=jobs,
                out=out,
                on_progress=show,
            )
    except KeyboardInterrupt:
        raise stopped("The weeks are not all done.", out) from None
    if as_json:
        print_json(evaluation.summary())
    else:
        _print_evaluation(evaluation.summary(), out)
    if loaded.stored.description.origin.varied and evaluation.origin == "drawn":
        print("These weeks vary the one that training varied. For other dates, give --prices.", file=sys.stderr)
    print_failures(evaluation.runs)


def _print_evaluation(summary: dict[str, Any], out: Path | None) -> None:
    from hydrogym.cli.report import console, table

    screen = console()
    week_count = summary["weeks"]
    weeks = f"{counted(week_count, 'unseen week')}, {_which_weeks(summary['week_starts'])}"
    screen.print(f"{summary['policy']} on {summary['scenario']}: {weeks}", style="bold")

    header = ["", "sees", "gain", "95% interval", "feasible", "guard", f"{summary['currency']}/week"]
    rows = [_evaluation_row(name, figures, week_count) for name, figures in summary["planners"].items()]
    number_columns = (2, 3, 4, 5, 6)
    screen.print(table([header, *rows], *number_columns))

    uncounted = week_count - summary["weeks_in_gain_share"]
    if uncounted:
        screen.print(f"  In {uncounted} of the weeks run-of-river or full foresight broke a rule: no gain is counted.")
    screen.print("\ngain: 0% is run-of-river and 100% is full foresight, summed over the weeks.")
    screen.print("guard: the share of steps in which it changed the policy's request.")
    if out is None:
        screen.print("With --out DIR there is a report, and the next evaluation reuses the planners' runs.")
    else:
        screen.print(f"Wrote evaluation.json, runs.csv and report.html in {out}", soft_wrap=True)


def _which_weeks(starts: list[str] | None) -> str:
    """`starts` are ISO times, or None for drawn weeks."""
    if starts is None:
        return "drawn"
    first_day = starts[0].partition("T")[0]
    last_day = starts[-1].partition("T")[0]
    return f"the first from {first_day} and the last from {last_day}"


def _evaluation_row(name: str, figures: dict[str, Any], week_count: int) -> list[str]:
    low = figures["gain_share_low"]
    high = figures["gain_share_high"]
    feasible_weeks = round(figures["feasible_share"] * week_count)
    return [
        name,
        _what_is_seen(figures["forecast"]),
        number_cell(figures["gain_share"], "z.1%"),
        "" if low is None or high is None else f"{100 * low:z.1f} to {100 * high:z.1f}",
        f"{feasible_weeks}/{week_count}",
        number_cell(figures["guard_share"], ".0%"),
        number_cell(figures["objective"], "z,.0f"),
    ]


def _what_is_seen(forecast_label: str) -> str:
    """A forecast in one short word."""
    from hydrogym.forecasting.forecast import as_forecast

    forecast = as_forecast(forecast_label)
    if forecast.kind == "perfect":
        return "all"
    if forecast.kind == "rolling":
        return f"{forecast.known_hours:g} h"
    return forecast.kind
