"""The process in which planners run, so that one that hangs or crashes takes nothing else with it.

It first says which code of hydrogym's it has. Then it reads pickled runs from standard input, and answers each with
two lines: that all code is loaded, and the outcome. If the loading fails, the outcome is the only line.
"""

import gc
import math
import os
import pickle
import random
import sys
import traceback
import warnings
from pathlib import Path
from typing import IO

import numba.core.event
import numpy as np

from hydrogym.benchmarking.lookups import Lookups
from hydrogym.benchmarking.outcome import Curves, Figures, RunOutcome
from hydrogym.benchmarking.own_code import code_version
from hydrogym.benchmarking.process import READY, RunInputs
from hydrogym.benchmarking.serialising import deserialise
from hydrogym.errors import InputError, ScenarioWarning
from hydrogym.planning.plan import plan
from hydrogym.planning.planner import Planner
from hydrogym.results.result import Result, replay_of
from hydrogym.simulation.simulator import Simulator, Trace

# These three keep a saved run small.
_MOST_HISTORY_POINTS = 200
_MOST_ERROR_LETTERS = 500
_CURVE_DECIMALS = 6


def serve(requests: IO[bytes], answers: IO[bytes]) -> None:
    """Make runs until `requests` is closed, and then end the process."""

    def answer(line: bytes) -> None:
        sys.stdout.flush()
        answers.write(line + b"\n")
        answers.flush()

    warnings.simplefilter("ignore", ScenarioWarning)  # loading has given them
    gc.freeze()  # or some unlucky run would pay for a sweep through all that was imported
    answer(READY + code_version().encode())
    lookups = Lookups()
    while True:
        try:
            pickled_inputs = pickle.load(requests)
        except EOFError:
            os._exit(0)  # a planner's threads are not waited for
        sent = None
        try:
            inputs: RunInputs = pickle.loads(pickled_inputs)
            sent = inputs.planner
            planner = deserialise(sent)
            simulator = Simulator(inputs.scenario)
            planner.load_kernels(simulator)
            answer(READY)
            outcome = _run(inputs, planner, simulator)
        except BaseException as error:  # also a planner's sys.exit
            outcome = RunOutcome(error=_describe_error(error))
        if sent is not None:
            outcome = outcome.model_copy(update={"planner_files": lookups.after_run_of(sent)})
        answer(outcome.model_dump_json().encode())


def _run(inputs: RunInputs, planner: Planner, simulator: Simulator) -> RunOutcome:
    # A user's planner may draw from the global generators.
    random.seed(inputs.seed)
    np.random.seed(inputs.seed)
    compiling_s: list[float] = []
    with numba.core.event.install_timer("numba:compiler_lock", compiling_s.append):
        result = plan(
            inputs.scenario, planner, seed=inputs.seed, time_limit_s=inputs.time_limit_s, forecast=inputs.forecast
        )
    _, trace = replay_of(result)
    return RunOutcome(
        figures=_figures(result, trace, simulator, sum(compiling_s)),
        curves=_curves(result, trace, simulator),
    )


def _figures(result: Result, trace: Trace, simulator: Simulator, compiling_s: float) -> Figures:
    river = simulator.river
    spills_m3s = trace.flows_m3s[:, river.first_spillway :]
    total_s = result.seconds or 0.0
    bound = result.upper_bound
    guard_share = result.details.get("guard_share")
    baseline = result.details.get("fell_back_on")
    return Figures(
        objective=result.objective,
        profit=result.profit,
        energy_mwh=result.energy_mwh,
        feasible=result.feasible,
        seconds=max(total_s - compiling_s, 0.0),
        spill_hm3=spills_m3s.sum() * river.timeline.hm3_per_m3s,
        starts=_count_starts(trace, simulator),
        upper_bound=bound if bound is not None and math.isfinite(bound) else None,
        guard_share=guard_share if isinstance(guard_share, float) else None,
        fell_back_on=baseline if isinstance(baseline, str) else None,
    )


def _count_starts(trace: Trace, simulator: Simulator) -> int:
    """Of turbines and pumps together."""
    initial_state = simulator.states.decode(simulator.start_vector())
    # By step and unit type. Units that pump are counted below 0.
    running = np.vstack([list(initial_state.running.values()), trace.units["running"]])
    generating = running.clip(min=0)
    pumping = (-running).clip(min=0)
    turbine_starts = np.diff(generating, axis=0).clip(min=0).sum()
    pump_starts = np.diff(pumping, axis=0).clip(min=0).sum()
    return int(turbine_starts + pump_starts)


def _curves(result: Result, trace: Trace, simulator: Simulator) -> Curves:
    river = simulator.river
    plant_power_mw = np.asarray(trace.waterways["power_mw"], float)[:, : len(river.plants)]

    least_hm3, most_hm3 = np.sum([reservoir.storage.span_hm3 for reservoir in river.reservoirs], axis=0)
    stored_hm3 = np.asarray(trace.reservoirs["volume_hm3"], float).sum(axis=1) - least_hm3
    # A river without storage has a fill of 0.
    active_hm3 = most_hm3 - least_hm3 if most_hm3 != least_hm3 else math.inf
    fill = stored_hm3 / active_hm3
    return Curves(
        power_mw=plant_power_mw.sum(axis=1).round(_CURVE_DECIMALS).tolist(),
        fill=fill.round(_CURVE_DECIMALS).tolist(),
        history=_thinned_history(result),
    )


def _thinned_history(result: Result) -> list[tuple[float, float, bool]]:
    """An even choice of the rows in which the best plan changed, and the last row."""
    history = result.history
    if history.empty:
        return []
    objective_changed = history["objective"].diff().ne(0)
    feasibility_changed = history["feasible"].astype(float).diff().ne(0)
    changed_rows = np.flatnonzero(objective_changed | feasibility_changed)
    chosen = np.linspace(0, len(changed_rows) - 1, _MOST_HISTORY_POINTS).round().astype(int)
    last_row = len(history) - 1
    rows = history.iloc[np.union1d(changed_rows[chosen], [last_row])]
    return list(zip(rows["seconds"].tolist(), rows["objective"].tolist(), rows["feasible"].tolist(), strict=True))


def _describe_error(error: BaseException) -> str:
    """One line for the run's row. An error that is not bad input also gives its type and place."""
    text = " ".join(str(error).split())[:_MOST_ERROR_LETTERS]
    text = text.encode(errors="replace").decode()  # JSON cannot hold a lone surrogate
    if isinstance(error, InputError):
        return text
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {text} ({Path(frame.filename).name}, line {frame.lineno})"
