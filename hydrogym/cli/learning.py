"""`hydrogym train` and `hydrogym evaluate`."""

import json
import shlex
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from hydrogym.cli.inputs import Inputs, spread
from hydrogym.cli.options import INTERRUPTED, Jobs, Json, Source, read_settings, require_folder
from hydrogym.errors import InputError


def _switch(name: str, text: str) -> Any:
    return typer.Option(f"--{name}/--no-{name}", help=f"{text} On by default.", show_default=False)


@spread
def train(
    scenario: Source,
    inputs: Inputs,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The policy's folder. A run that is there is resumed.")],
    algo: Annotated[str | None, typer.Option(metavar="ppo|sac", help="Default: ppo.")] = None,
    minutes: Annotated[float | None, typer.Option(metavar="M", help="How long to train in all. Default: 5.")] = None,
    steps: Annotated[
        int | None, typer.Option(metavar="N", help="Instead: so many steps. An unbroken run repeats.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Default: 0.")] = None,
    imitate: Annotated[str | None, typer.Option(metavar="PLANNER", help="Begin by copying it; lp is quick.")] = None,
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
    """Train a policy with PPO or SAC. Ctrl-C saves, and the same command resumes. Needs the rl extra."""
    from hydrogym.cli.progress import showing_status
    from hydrogym.planning.registry import agents_module

    require_folder(out)
    flags = {"algo": algo and algo.lower(), "seed": seed, "imitate": imitate, "lookahead": lookahead}
    flags |= {"forecast": forecast, "guard": guard, "shaping": shaping, "price_features": price_features}
    options, given = read_settings(settings or []), {key: value for key, value in flags.items() if value is not None}
    if twice := sorted(options.keys() & given.keys()):
        raise InputError(f"{twice[0]} is given both as a flag and with --set. Keep one.")
    rl = agents_module("rl")
    rl.training.train.require_extra()
    rl.settings.Settings.from_dict(options)
    inputs.say_how_read_for(scenario)
    try:
        with redirect_stdout(sys.stderr), showing_status(log_every_s=10) as show:
            done = rl.train(
                scenario, out, minutes=minutes, steps=steps, **inputs.files(), start=inputs.start, until=until,
                on_progress=lambda now: show(now.stage, now.share_done, _status(now), "Ctrl-C saves and stops"),
                **given, **options,
            )  # fmt: skip
    except KeyboardInterrupt:
        print("Stopped by Ctrl-C, before there was anything to save.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    if as_json:
        print(json.dumps(done.summary(), allow_nan=False))
    else:
        _print_training(done.summary(), out)
    if done.interrupted:
        print("Stopped by Ctrl-C, and saved. The same command resumes.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED)


def _status(now: Any) -> str:
    best = "" if now.best_objective is None else f", best {now.best_objective:,.0f} a week"
    return f"{now.share_done:.0%} done, {now.steps:,} steps{best}"


def _print_training(summary: dict[str, Any], out: Path) -> None:
    from hydrogym.cli.report import console, table
    from hydrogym.planning.registry import shipped_policies

    screen, steps, resumed_at = console(), summary["steps"], summary["resumed_at"]
    title = f"{summary['algo'].upper()} on {summary['scenario']}: {steps:,} steps in {summary['minutes']:.1f} minutes"
    screen.print(title + ("" if resumed_at in (None, steps) else f", resumed at {resumed_at:,}"), style="bold")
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
    folder = "./" * (str(out) in shipped_policies()) + str(out)
    screen.print(f"Measure it on unseen weeks: hydrogym evaluate {shlex.quote(folder)}", soft_wrap=True)


@spread
def evaluate(
    policy: Annotated[str, typer.Argument(metavar="POLICY", help="A folder from `train`, or a built-in policy.")],
    inputs: Inputs,
    scenario: Annotated[str | None, typer.Option(metavar="S", help="Default: the one that it was trained on.")] = None,
    weeks: Annotated[int | None, typer.Option(metavar="N", help="Drawn, or cut from files. Default: 20.")] = None,
    mpc: Annotated[bool, _switch("mpc", "Run mpc with the same information, which takes a while.")] = True,
    jobs: Jobs = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write a report; save the runs here, and reuse them for any policy."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Measure a policy on weeks that it never saw, beside mpc, the baselines and full foresight."""
    from hydrogym.cli.bench import print_failures, stopped
    from hydrogym.cli.progress import counting_plans
    from hydrogym.planning.registry import agents_module

    require_folder(out)
    rl = agents_module("rl")
    chosen = rl.load_policy(policy)
    inputs.say_how_read_for(scenario or rl.evaluation.own_scenario(policy, chosen))
    try:
        with redirect_stdout(sys.stderr), counting_plans("evaluate", keeps=out is not None) as show:
            done = rl.evaluate(
                policy, scenario, weeks=weeks, **inputs.files(), start=inputs.start, mpc=mpc, jobs=jobs, out=out,
                on_progress=show,
            )  # fmt: skip
    except KeyboardInterrupt:
        raise stopped("The weeks are not all done.", out) from None
    if as_json:
        print(json.dumps(done.summary(), allow_nan=False))
    else:
        _print_evaluation(done.summary(), out)
    if chosen.stored.description.origin.varied and done.origin == "drawn":
        print("These weeks vary the one that training varied. For other dates, give --prices.", file=sys.stderr)
    print_failures(done.runs)


def _sight(forecast: str) -> str:
    from hydrogym.forecasting.forecast import as_forecast

    seen = as_forecast(forecast)
    return {"perfect": "all", "rolling": f"{seen.known_hours:g} h"}.get(seen.kind, seen.kind)


def _print_evaluation(summary: dict[str, Any], out: Path | None) -> None:
    from hydrogym.cli.report import console, table

    def shown(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    screen, count, starts = console(), summary["weeks"], summary["week_starts"]
    which = "drawn" if starts is None else f"the first from {starts[0][:10]} and the last from {starts[-1][:10]}"
    screen.print(
        f"{summary['policy']} on {summary['scenario']}: {count} unseen week{'s' * (count > 1)}, {which}", style="bold"
    )
    rows = [["", "sees", "gain", "95% interval", "feasible", "guard", f"{summary['currency']}/week"]]
    for name, row in summary["planners"].items():
        ends = row["gain_share_low"], row["gain_share_high"]
        rows.append([
            name,
            _sight(row["forecast"]),
            shown(row["gain_share"], "z.1%"),
            "" if None in ends else " to ".join(f"{100 * end:z.1f}" for end in ends),
            f"{round(row['feasible_share'] * count)}/{count}",
            shown(row["guard_share"], ".0%"),
            shown(row["objective"], "z,.0f"),
        ])  # fmt: skip
    screen.print(table(rows, 2, 3, 4, 5, 6))
    if missing := count - summary["weeks_in_gain_share"]:
        screen.print(f"  In {missing} of the weeks run-of-river or full foresight broke a rule: no gain is counted.")
    screen.print("\ngain: 0% is run-of-river and 100% is full foresight, summed over the weeks.")
    screen.print("guard: the share of steps in which it changed the policy's request.")
    if out is None:
        screen.print("With --out DIR there is a report, and the next evaluation reuses the planners' runs.")
    else:
        screen.print(f"Wrote evaluation.json, runs.csv and report.html in {out}", soft_wrap=True)
