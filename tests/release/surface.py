"""What programs can depend on, as a set of one-line facts. A later version may add facts, and must lose none.

It uses only what the release has, so that `record_release.py` can run it there.
"""

import contextlib
import importlib
import inspect
import io
import json
import threading
import urllib.request
from pathlib import Path

import gymnasium
import numpy as np
import pydantic
import typer

import hydrogym
from hydrogym.agents import rl
from hydrogym.cli import main
from hydrogym.cli.commands import app
from hydrogym.planning.registry import find_planner, planner_paths, shipped_policies
from hydrogym.playing.server import listen, server_for

try:
    from hydrogym.playing.session import GameSession
except ImportError:  # its name in release 0.1
    from hydrogym.playing.desk import Desk as GameSession

STORED = Path(__file__).parents[1] / "stored"
SMALL_RIVER = STORED / "scenario-1.toml"
LIBRARY_BASES = (pydantic.BaseModel, gymnasium.Env, gymnasium.vector.VectorEnv, tuple, Exception, Warning)


def names_and_arguments():
    for module in (hydrogym, rl):
        for name in module.__all__:
            yield from _definition(f"{module.__name__}.{name}", getattr(module, name))
    for name in planner_paths():
        yield from _definition(f"planner {name}", find_planner(name))
    yield from (f"policy {name}" for name in shipped_policies())


def import_paths():
    """`module:name` for each public name and planner, as an import statement or `--planner` may spell it."""
    public = [getattr(module, name) for module in (hydrogym, rl) for name in module.__all__]
    planners = [find_planner(name) for name in planner_paths()]
    task = task_of_a_planner()
    taught = [type(each) for each in (task.river, task.simulator, task.sight, task.best)]
    paths = {f"{each.__module__}:{each.__qualname__}" for each in (*public, *planners, *taught)}
    return sorted(paths | set(planner_paths().values()))


def imported(path):
    module, name = path.split(":")
    return getattr(importlib.import_module(module), name)


def task_of_a_planner():
    tasks = []

    class Spy(hydrogym.Planner):
        def plan(self, task):
            tasks.append(task)
            return np.zeros((task.river.timeline.steps, len(task.river.waterways)))

    hydrogym.plan("treska", Spy())
    return tasks[0]


def what_planners_see():
    task = task_of_a_planner()
    river = task.river
    parts = {
        "task": task,
        "task.river": river,
        "task.river.timeline": river.timeline,
        "task.river.lakes[0]": river.lakes[0],
        "task.river.lakes[0].storage": river.lakes[0].storage,
        "task.river.waterways[0]": river.waterways[0],
        "task.river.stations[0]": river.stations[0],
        "task.river.stations[0].kinds[0]": river.stations[0].kinds[0],
        "task.simulator": task.simulator,
        "task.sight": task.sight,
        "task.sight.weeks(0)": task.sight.weeks(0),
        "trace": task.best,
    }
    for label, part in parts.items():
        yield from _members(label, part)
    for table in ("lakes", "ways", "units", "money"):
        yield from (f"trace.{table}[{field!r}]" for field in getattr(task.best, table).dtype.names)


def results_and_environments():
    result = hydrogym.plan("treska", "nlnp")
    yield from _members("result", result)
    yield from (f"result.table[{column!r}]" for column in result.table)
    yield from (f"result.schedule[{column!r}]" for column in result.schedule)
    yield from _members("game", hydrogym.Game(SMALL_RIVER))
    env = gymnasium.make("hydrogym/Cascade-v0", scenario="treska").unwrapped
    envs = gymnasium.make_vec("hydrogym/Cascade-v0", num_envs=2, scenario="treska")
    for label, each in (("env", env), ("envs", envs)):
        yield from _members(label, each)
        yield from (f"{label}.reset info {key}" for key in each.reset(seed=0)[1])
        yield from (f"{label}.step info {key}" for key in each.step(each.action_space.sample())[4])
    yield from _keys("state", env.get_state().model_dump())


def commands_and_flags():
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        yield from (f"hydrogym {name}: argument {place} is {each.name}" for place, each in enumerate(arguments))
        for option in command.params:
            if option not in arguments:
                yield from (f"hydrogym {name} {flag} = {option.default!r}" for flag in option.opts)
                yield from (f"hydrogym {name} {flag}" for flag in option.secondary_opts)


def json_keys(folder):
    """Of every command that prints JSON, except `train`, which needs the `rl` extra."""
    broken = folder / "broken.csv"
    broken.write_text("time,A.flow_m3s\n" + "".join(f"2024-01-01T0{hour}:00:00Z,99\n" for hour in range(4)))
    prices = folder / "prices.csv"
    prices.write_text("time,price\n" + "".join(f"2024-01-01T{hour:02}:00:00Z,{hour + 5}\n" for hour in range(24)))
    policy = STORED / "policy-1"
    planners = ["auto", "lp", "nlnp", "milp", "dp", "lagrangian", "mpc", "ga", "monte-carlo"]
    commands = {
        **{f"plan --planner {name}": ["plan", SMALL_RIVER, "--planner", name] for name in planners},
        "simulate": ["simulate", SMALL_RIVER, broken],
        "bench": ["bench", SMALL_RIVER, "--planners", "lp", "--weeks", "1", "--jobs", "1"],
        "backtest": ["backtest", SMALL_RIVER, "--prices", prices],
        "bids": ["bids", "single-plant", "--planner", "lp"],
        "units": ["units", "treska", "--plant", "Matka", "--load", "5"],
        "series": ["series", prices],
        "evaluate": ["evaluate", policy, "--scenario", SMALL_RIVER, "--weeks", "2", "--no-mpc", "--jobs", "1"],
    }
    for label, arguments in commands.items():
        yield from _keys(f"hydrogym {label} --json", _printed_json(arguments))


def training_keys(folder):
    arguments = ["train", SMALL_RIVER, "--steps", "200", "--out", folder / "policy"]
    yield from _keys("hydrogym train --json", _printed_json(arguments))


def routes():
    """The game's pages and downloads, and the keys of its state."""
    listener = listen(0)
    server = server_for(GameSession(hydrogym.Game("treska")))
    thread = threading.Thread(target=server.run, args=([listener],))
    thread.start()
    address = f"http://127.0.0.1:{listener.getsockname()[1]}"
    browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        for path in ("/", "/state", "/schedule.csv", "/game.json"):
            with browser.open(address + path) as answer:
                yield f"GET {path} gives {answer.headers.get_content_type()}"
                if answer.headers.get_content_type() == "application/json":
                    yield from _keys(f"GET {path}", json.load(answer))
    finally:
        server.should_exit = True
        thread.join()


def _definition(label, thing):
    yield label
    if not inspect.isclass(thing):
        yield from _arguments(label, thing)
        return
    if issubclass(thing, pydantic.BaseModel):
        for name, field in thing.model_fields.items():
            yield f"{label}: key {field.alias or name} as {name} = {_default(field.default)}"
    elif not issubclass(thing, Exception):
        yield from _arguments(label, thing)
    yield from _members(label, thing)


def _members(label, thing):
    kind = thing if inspect.isclass(thing) else type(thing)
    inherited = {name for base in LIBRARY_BASES if issubclass(kind, base) for name in dir(base)}
    for name in dir(thing):
        if name.startswith("_") or (name in inherited and name not in vars(kind)):
            continue
        yield f"{label}.{name}"
        if inspect.isfunction(method := inspect.getattr_static(kind, name, None)):
            yield from _arguments(f"{label}.{name}", method)


def _arguments(label, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        where = f"argument {place}" if argument.kind is argument.POSITIONAL_OR_KEYWORD else "keyword"
        yield f"{label}: {where} {argument.name} = {_default(argument.default)}"


def _default(value):
    is_plain = value is None or isinstance(value, str | int | float | tuple | list | dict)
    return repr(value) if is_plain else "..."


def _printed_json(arguments):
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit):
        main([*map(str, arguments), "--json"])
    return json.loads(printed.getvalue())


def _keys(label, data):
    if isinstance(data, list):
        for item in data:
            yield from _keys(f"{label}[]", item)
    elif isinstance(data, dict):
        for key, value in data.items():
            yield f"{label} {key}"
            # Which of its methods `auto` gets to time depends on the clock.
            if key != "seconds":
                yield from _keys(f"{label} {key}", value)


PARTS = {
    "names": lambda folder: names_and_arguments(),
    "planners-view": lambda folder: what_planners_see(),
    "results": lambda folder: results_and_environments(),
    "flags": lambda folder: commands_and_flags(),
    "routes": lambda folder: routes(),
    "json-keys": json_keys,
    "training-keys": training_keys,
}
"""Each takes a folder to work in."""
